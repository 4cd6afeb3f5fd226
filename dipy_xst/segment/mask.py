"""A brain mask from the diffusion scan itself."""

from typing import TYPE_CHECKING

import numpy as np
from dipy.segment.threshold import otsu
from scipy import ndimage

if TYPE_CHECKING:
    from dipy.core.gradients import GradientTable

SMOOTHING = 2.0  # mm, the Gaussian's standard deviation
NECK = 4.0  # mm: a bridge thinner than twice this does not join the scalp or an eye to the brain
CLEFT = 10.0  # mm: the brain is closed across a gap up to twice as wide
MAX_BACKGROUND = 0.35  # of the tissue's b0 signal; anything brighter is tissue too
MIN_DEEP = 0.2  # the same for what the brain encloses
MIN_BESIDE = 0.35  # of the brightest weighted signal nearby; anything darker is scalp or bone
MUSCLE_DECAY = 1.4  # times the diffusivity of the brain
MIN_KEPT = 0.4  # of the bright voxels; if the rules for a head leave fewer, this is none
MIN_PIECE = 0.2  # of the largest piece
MIN_SOLID = 0.7  # of the bright voxels, which a head keeps when its bridges are cut


def brain_mask(data: np.ndarray, gtab: "GradientTable", affine: np.ndarray) -> np.ndarray:
    """Find the brain, with its stem and cortex, in a diffusion scan.

    The mean weighted image is thresholded, since scalp and eyes are dark in it. Muscle is
    taken out, thin bridges are cut, the large pieces kept, and their clefts and holes filled.
    Where nothing is dark enough to be background, as in many phantoms, the mask is every voxel
    with signal.

    Parameters
    ----------
    data : ndarray, shape (X, Y, Z, N)
        The signal, which must be finite.
    gtab : GradientTable
    affine : ndarray, shape (4, 4)
        From voxel indices to mm. The result does not depend on the voxel order.

    Returns
    -------
    ndarray of bool, shape (X, Y, Z)
    """
    b0s = gtab.b0s_mask
    if data.ndim != 4 or data.shape[3] != len(b0s) or b0s.all() or not b0s.any():
        raise ValueError("a brain mask needs 4D data with b0 and weighted volumes, as in gtab")
    return tissue_mask(_mean(data, b0s), _mean(data, ~b0s), affine)


def tissue_mask(b0: np.ndarray, weighted: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """`brain_mask`, from the means of the unweighted and of the weighted volumes."""
    # Transposed, a scan read from a file is in C order, in which SciPy's filters are quickest.
    b0, weighted = b0.T, weighted.T
    if not np.isfinite(b0 + weighted).all() or not b0.max() > 0:
        raise ValueError("a brain mask needs finite data with some signal")
    size = np.linalg.norm(np.asarray(affine)[:3, :3], axis=0)[::-1]
    # Lengths are for a human head; a smaller field of view shrinks them in proportion.
    size = size / min(1.0, (size * b0.shape).max() / 150)
    smooth = ndimage.gaussian_filter(weighted, SMOOTHING / size, truncate=2.0)
    smooth = np.sqrt(smooth.clip(0, None))
    bright = smooth > otsu(smooth) if smooth.min() < smooth.max() else b0 > 0
    typical = np.median(b0[bright])
    background = MAX_BACKGROUND * typical
    if bright.all() or np.median(b0[~bright]) > background:
        return (b0 > 0).T

    (box,) = ndimage.find_objects(bright.view(np.uint8))
    box = tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in box)
    tissue = _cut_bridges(_brain_like(bright[box], b0[box], smooth[box] ** 2, size), size)
    # Far from the coil, as in the midbrain, tissue can be dark at high b but not in the b0.
    tissue |= _closed(tissue, size) & (b0[box] > background)
    tissue = _filled(tissue)
    dim = ndimage.gaussian_filter(b0[box], SMOOTHING / size) > MIN_DEEP * typical
    if (middle := _lost_middle(tissue, dim, size)).any():
        tissue = _filled(tissue | middle)
    mask = np.zeros_like(bright)
    mask[box] = ndimage.binary_dilation(tissue)
    return (mask & (b0 + weighted > 0)).T


def _mean(data: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    total = np.zeros_like(data[..., 0], np.float32)
    for volume in np.flatnonzero(volumes):
        total += data[..., volume]
    return total / np.float32(volumes.sum())


def _window(radius: float, size: np.ndarray) -> np.ndarray:
    """The sides, in voxels, of a box that reaches `radius` mm from its centre."""
    return 2 * np.maximum(np.rint(radius / size + 1e-3), 1).astype(int) + 1


def _brain_like(
    bright: np.ndarray, b0: np.ndarray, weighted: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """The `bright` voxels without scalp and muscle, which a coil beside them makes bright too."""
    b0 = ndimage.gaussian_filter(b0, SMOOTHING / size, truncate=2.0)
    beside = ndimage.maximum_filter(weighted, _window(CLEFT, size))
    # The strongest pile-ups of a distorted scan would otherwise outshine the cortex around them.
    beside = np.minimum(beside, np.percentile(weighted[bright], 95))
    decay = np.log(np.maximum(b0, 1e-20) / np.maximum(weighted, 1e-20))
    # Oedema and most tumours diffuse as freely as muscle, but are bright in the b0.
    muscle = (decay > MUSCLE_DECAY * np.median(decay[bright])) & (b0 < np.median(b0[bright]))
    kept = bright & (weighted > MIN_BESIDE * beside) & ~muscle
    return kept if kept.sum() > MIN_KEPT * bright.sum() else bright


def _cut_bridges(tissue: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The large, solid pieces of `tissue`."""
    window = _window(NECK, size)
    labels, _ = ndimage.label(ndimage.minimum_filter(tissue, window))
    volumes = np.bincount(labels[labels > 0], minlength=1)
    core = (volumes > MIN_PIECE * volumes.max())[labels]
    solid = tissue & ndimage.maximum_filter(core, window + 2)
    # A physical phantom is made of thin strands, which must not be cut.
    return solid if solid.sum() > MIN_SOLID * tissue.sum() else tissue.copy()


def _closed(tissue: np.ndarray, size: np.ndarray) -> np.ndarray:
    """`tissue` with its clefts, except those near the sides of the array."""
    window = _window(CLEFT, size)
    return ndimage.minimum_filter(ndimage.maximum_filter(tissue, window), window, mode="constant")


def _lost_middle(tissue: np.ndarray, dim: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The solid `dim` voxels that `tissue` surrounds: in a noisy scan, the whole brainstem."""
    reach = np.logical_or.accumulate
    between = [reach(tissue, n) & np.flip(reach(np.flip(tissue, n), n), n) for n in range(3)]
    axes = np.sum(between, axis=0) * (dim & ~tissue)
    # It starts where there is tissue on both sides along two axes, and goes on while one has.
    return ndimage.binary_propagation(_solid(axes > 1, size), mask=_solid(axes > 0, size))


def _solid(voxels: np.ndarray, size: np.ndarray) -> np.ndarray:
    """`voxels` without their thin layers."""
    window = _window(NECK, size)
    return voxels & ndimage.maximum_filter(ndimage.minimum_filter(voxels, window), window + 2)


def _filled(tissue: np.ndarray) -> np.ndarray:
    # Background reaches an edge of the array. A ventricle may reach a face, as it does in a slab.
    labels, count = ndimage.label(~tissue)
    outside = np.zeros(count + 1, bool)
    for axis in range(3):
        outside[np.moveaxis(labels, axis, 2)[np.ix_([0, -1], [0, -1])]] = True
    return tissue | ~outside[labels]
