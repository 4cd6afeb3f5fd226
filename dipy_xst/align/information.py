"""The mutual information of two images, and its slope in a move of one of them.

DIPY's metric gives the same, but takes the slope of every cell of the histogram in every parameter.
Here each voxel's pull is found first, which is several times quicker.
"""

import numpy as np
from nibabel.affines import apply_affine, from_matvec

from dipy_xst.core import Volume

BINS, PADDING = 24, 2  # of the histogram along each image's values, and spare ones at each end
TAPS = np.arange(-1, 3)[:, None]  # the bins that a value is spread over, from its own
# A cubic B-spline's weights at those, as polynomials in the value's place within its bin.
SPLINE = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
SPLINE_SLOPE = SPLINE[:, 1:] * [1, 2, 3]


class MutualInformation:
    """Of the voxels of `static` that are `known`, and of `moving`. Both have the same `affine`."""

    def __init__(
        self, static: np.ndarray, moving: np.ndarray, known: np.ndarray, affine: np.ndarray
    ) -> None:
        self._to_voxels, self._shape = np.linalg.inv(affine), moving.shape
        self._points = np.ones((4, np.count_nonzero(known)))
        self._points[:3] = apply_affine(affine, np.argwhere(known)).T
        values = static[known].astype(float)
        self._rows = BINS * _bins(values, values.min(), np.ptp(values))[0]
        self._range = float(moving.min()), float(moving.max()) - float(moving.min())
        # In voxel coordinates, with zeros all round.
        self._moving = Volume(np.pad(moving.astype("f4"), 1), from_matvec(np.eye(3), [-1] * 3))

    def __call__(self, move: np.ndarray) -> tuple[float, np.ndarray]:
        """The information, if the 4 x 4 `move` takes the world of `static` to that of `moving`.

        The second value is its slope in each element of the first three rows of `move`.
        """
        voxels = self._points.T @ (self._to_voxels @ move)[:3].T
        columns, place = _bins(self._moving.sample(voxels).astype(float), *self._range)
        cells, powers = self._rows + columns + TAPS, np.ones((4, len(place)))
        for power in (1, 2, 3):
            powers[power] = powers[power - 1] * place
        counts = np.bincount(cells.ravel(), (SPLINE @ powers).ravel(), BINS**2)
        joint = counts.reshape(BINS, BINS) / len(place)
        chance = joint.sum(axis=0) * joint.sum(axis=1)[:, None]
        surprise = np.log(np.divide(joint, chance, np.ones_like(joint), where=joint > 1e-16))
        pull = np.einsum("tn,tn->n", surprise.take(cells), SPLINE_SLOPE @ powers[:3])
        pull *= (BINS - 2 * PADDING) / self._range[1] / len(place)
        slope = self._to_voxels[:3, :3].T @ ((self._gradient(voxels) * pull) @ self._points.T)
        return float(np.sum(joint * surprise)), slope

    def _gradient(self, voxels: np.ndarray) -> np.ndarray:
        """Of `moving` across one voxel, as (3, N). It is zero where that reaches outside."""
        gradient, ends = np.empty((3, len(voxels))), np.subtract(self._shape, 1)
        room = np.stack([np.minimum(x, end - x) for x, end in zip(voxels.T, ends, strict=True)])
        inside = room.min(axis=0) >= 0
        for axis, half in enumerate(np.eye(3) / 2):
            after, before = (
                self._moving.moved(from_matvec(np.eye(3), shift)).sample(voxels)
                for shift in (-half, half)
            )
            gradient[axis] = (after - before) * (inside & (room[axis] >= 0.5))
        return gradient


def _bins(values: np.ndarray, least: float, span: float) -> tuple[np.ndarray, np.ndarray]:
    """The bin of each value, and its place within that from 0 to 1."""
    inner = BINS - 2 * PADDING
    scaled = np.clip((values - least) * (inner / span), 0, inner)
    whole = np.minimum(scaled.astype(np.intp), inner - 1)
    return whole + PADDING, scaled - whole
