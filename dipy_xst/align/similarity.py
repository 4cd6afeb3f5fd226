"""Making two images alike by their mutual information, and telling how alike they are."""

import numpy as np
from dipy.align.transforms import Transform
from nibabel.affines import apply_affine, from_matvec
from scipy.optimize import minimize

from dipy_xst.align.information import MutualInformation
from dipy_xst.core.blurring import blur

DETAIL_SIGMAS = (1.5, 8.0)  # mm: the band that holds gyri and nuclei, but not the brain's outline
LEVER = 40.0  # mm from the centre of the head along each axis
STOPPING = {"maxfun": 40, "maxls": 5, "ftol": 1e-5}


def optimise(
    static: np.ndarray,
    moving: np.ndarray,
    known: np.ndarray,
    affine: np.ndarray,
    transform: Transform,
) -> tuple[np.ndarray, float]:
    """Align two images of one grid by their mutual information where `static` is `known`.

    Returns the matrix from world points of `static` to those of `moving`, and the information.
    """
    if not known.any() or np.ptp(static[known]) == 0 or np.ptp(moving) == 0:
        return np.eye(4), 0.0
    # A transform turns about the world's origin, and converges badly unless that is in the head.
    centring = from_matvec(np.eye(3), -apply_affine(affine, (np.array(static.shape) - 1) / 2))
    information = MutualInformation(static, moving, known, centring @ affine)
    # AffineRegistration weighs a radian like a millimetre, and its first step can leave the
    # head. Here one unit of any parameter moves the cortex by about one voxel.
    identity = transform.get_identity_parameters()
    rates = np.linalg.norm(transform.jacobian(identity, np.full(3, LEVER)), axis=0)
    units = affine[0, 0] / rates

    def cost(steps: np.ndarray) -> tuple[float, np.ndarray]:
        parameters = identity + steps * units
        value, slope = information(transform.param_to_matrix(parameters))
        # A transform's Jacobian is affine in the point, so four points tell the matrix's.
        *axes, shift = (transform.jacobian(parameters, point) for point in np.eye(4, 3))
        change = np.stack([*np.subtract(axes, shift), shift], axis=1)
        return -value, -np.tensordot(slope, change) * units

    result = minimize(cost, 0 * identity, jac=True, method="L-BFGS-B", options=STOPPING)
    matrix = transform.param_to_matrix(identity + result.x * units)
    return np.linalg.solve(centring, matrix @ centring), -float(result.fun)


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's r of two flat arrays; 0 if either is empty or constant."""
    if first.size == 0 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])


def detail_correlation(
    first: np.ndarray, second: np.ndarray, inside: np.ndarray, sizes: np.ndarray
) -> float:
    """Correlation of the anatomical detail of two images, `inside` a mask; voxel `sizes` in mm."""
    fine, coarse = (sigma / sizes for sigma in DETAIL_SIGMAS)
    share = np.maximum(blur(inside, coarse), 1e-6)

    def detail(image: np.ndarray) -> np.ndarray:
        background = blur(image * inside, coarse) / share
        return blur((image - background) * inside, fine)[inside]

    return correlation(detail(first), detail(second))
