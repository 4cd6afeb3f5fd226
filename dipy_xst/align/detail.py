"""Aligning images of different contrast by the detail inside the brain.

The brain's outline is left out, because it lies at the cortex in one contrast and at the skull in
another. What is matched is the share of one image's detail that the others' detail explains.
"""

from collections.abc import Sequence

import numpy as np
from nibabel.affines import from_matvec
from scipy import fft, ndimage, optimize

from dipy_xst.align.resampling import in_view, resample
from dipy_xst.align.steps import RIGID, Steps
from dipy_xst.core import Grid, Volume
from dipy_xst.core.blurring import blur

BACKGROUND = 7.0  # mm of blur, which leaves the coil's shading and takes the anatomy
DARKEST = 0.02  # of the brightest voxels: it is added, so that noise in the air shows no detail
WIDEST_FLUID = 12.0  # mm
FARTHEST = 21.0  # mm along each axis, that a search for a shift reaches
KNOTS = 6  # of the curve from one contrast to another, which need not be monotonic


class Detail:
    """The detail of fixed `images` on a `grid`, at the voxels `inside`."""

    def __init__(self, images: Sequence[np.ndarray], inside: np.ndarray, grid: Grid) -> None:
        self.grid, self.inside, self.steps = grid, inside, Steps(grid, inside)
        self._share = self._blurred(np.ones(inside.sum(), np.float32))
        columns = []
        for image in images:
            own = image[inside]
            knots = np.unique(np.quantile(own, np.linspace(0.01, 0.99, KNOTS)))
            columns += [self.high_pass(np.interp(own, knots, hat)) for hat in np.eye(len(knots))]
        basis, sizes, _ = np.linalg.svd(np.stack(columns, axis=1), full_matrices=False)
        self._basis = np.ascontiguousarray(basis[:, sizes > 1e-3 * sizes[0] + 1e-6], np.float32)

    def high_pass(self, values: np.ndarray) -> np.ndarray:
        """Values at the voxels inside, less their background."""
        return values - self._blurred(values) / self._share

    def explained(self, image: np.ndarray) -> tuple[float, np.ndarray]:
        """The share of the detail of `image` that is explained, and its slope in each value."""
        detail = self.high_pass(image[self.inside])
        fitted, total = self._basis @ (self._basis.T @ detail), max(float(detail @ detail), 1e-20)
        share = float(fitted @ fitted) / total
        slope = 2 * (fitted - share * detail) / total
        return share, slope - self._blurred(slope / self._share)

    def score(self, moving: Volume, move: np.ndarray) -> float:
        """The share that is explained, counting what is out of view as unexplained."""
        seen = in_view(moving.grid, self.grid, move)[self.inside].mean()
        return float(seen * self.explained(resample(moving, self.grid, move, cubic=True))[0])

    def best(self, moving: Volume, starts: Sequence[np.ndarray]) -> np.ndarray:
        """The best move that `align` reaches from any of the `starts`."""
        moves = [self.align(moving, start) for start in np.unique(starts, axis=0)]
        return max(moves, key=lambda move: self.score(moving, move))

    def align(self, moving: Volume, start: np.ndarray) -> np.ndarray:
        """The rigid move, from the grid's world to that of `moving`, that explains most of it."""

        def cost(step: np.ndarray) -> tuple[float, np.ndarray]:
            image = resample(moving, self.grid, start @ self.steps.matrix(step), cubic=True)
            share, slope = self.explained(image)
            return -share, -(slope @ self.steps.jacobian(self.steps.gradient(image))).astype(float)

        options = {"maxfun": 25, "maxls": 8, "gtol": 1e-4, "ftol": 1e-5}
        best = optimize.minimize(
            cost, np.zeros(RIGID), jac=True, method="L-BFGS-B", options=options
        )
        return start @ self.steps.matrix(best.x)

    def _blurred(self, values: np.ndarray) -> np.ndarray:
        image = np.zeros(self.grid.shape, np.float32)
        image[self.inside] = values
        sigmas = BACKGROUND / self.grid.voxel_size
        return blur(image, sigmas, edge="constant", truncate=2.5)[self.inside]


def interior(mask: Volume, grid: Grid, depth: float) -> np.ndarray:
    """The voxels of `grid` that lie `depth` mm inside `mask`, or all in it if few do."""
    inside = (resample(mask, grid) > 0.5) & in_view(mask.grid, grid)
    deep = ndimage.distance_transform_edt(inside, grid.voxel_size) > depth
    return deep if deep.sum() > 0.2 * inside.sum() else inside


def best_shift(fixed: np.ndarray, moving: np.ndarray, grid: Grid) -> np.ndarray:
    """The move by whole voxels after which two images of a grid have the largest product."""
    product = fft.irfftn(np.conj(fft.rfftn(fixed)) * fft.rfftn(moving), grid.shape)
    reach = np.minimum(FARTHEST // grid.voxel_size, np.array(grid.shape) // 2).astype(int)
    near = product[np.ix_(*(np.arange(-far, far + 1) for far in reach))]
    voxels = np.unravel_index(near.argmax(), near.shape) - reach
    return from_matvec(np.eye(3), grid.affine[:3, :3] @ voxels)


def fluid(image: Volume, is_bright: bool) -> Volume:
    """From 0 to 1, how far each voxel is brighter, or darker, than the tissue on both its sides.

    That shows ventricles and sulci, whatever the shading, and leaves no halo at the brain's edge.
    """
    window = (2 * np.rint(WIDEST_FLUID / 2 / image.grid.voxel_size) + 1).astype(int)
    values = np.maximum(image.data, 0) + DARKEST * np.percentile(image.data, 99) + 1e-20
    tissue = (ndimage.grey_opening if is_bright else ndimage.grey_closing)(values, window)
    return Volume(1 - np.minimum(values / tissue, tissue / values), image.affine)
