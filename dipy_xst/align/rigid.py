"""Rigid registration of two images of one head."""

from collections.abc import Sequence

import numpy as np
from dipy.align.transforms import RigidTransform3D
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from dipy_xst.align.similarity import optimise
from dipy_xst.core import Grid, Volume, VolumeLike

SPACINGS = (8.0, 4.0, 2.5)  # mm
MARGIN = 12.0  # mm of image around the brain, for it to move into
START_HEIGHTS = (0, 25, 50)  # mm: a neck in the image puts its centre of mass below the brain's


class RigidTarget:
    """A fixed image at one resolution, that other images are aligned with."""

    def __init__(self, fixed: Volume, brain: Volume, spacing: float) -> None:
        grid = Grid.around(brain.points(), spacing, MARGIN)
        self.spacing, self.affine, self.points = spacing, grid.affine, grid.centres()
        self.image = self._sampled(fixed, self.points)
        # One voxel more than the brain, because its edge says much about its place.
        near = ndimage.binary_dilation(brain.sample(self.points) > 0.5)
        self.known = near & fixed.grid.contains(self.points)

    def _sampled(self, volume: Volume, points: np.ndarray) -> np.ndarray:
        values = volume.blurred(self.spacing).sample(points)
        # A few bright voxels would crowd all the others into one bin of the histogram.
        return np.minimum(values, np.percentile(values, 99.5))

    def align(self, moving: Volume, starts: Sequence[np.ndarray]) -> np.ndarray:
        """The matrix from fixed to `moving` world mm that is reached from the best of `starts`."""
        results = []
        for start in starts:
            image = self._sampled(moving, apply_affine(start, self.points))
            step, score = optimise(self.image, image, self.known, self.affine, RigidTransform3D())
            results.append((score, start @ step))
        return max(results, key=lambda result: result[0])[1]


def register_rigid(moving: VolumeLike, fixed: VolumeLike, mask: np.ndarray) -> np.ndarray:
    """Register one image of a head to another of any contrast, such as a T1 to a b0.

    Parameters
    ----------
    moving, fixed : Volume or (3D array, affine)
        They may come from different sessions, and `moving` may show the skull and neck.
    mask : ndarray of bool
        The brain, on the grid of `fixed`.

    Returns
    -------
    ndarray, shape (4, 4)
        The rotation and shift from world mm of `moving` to world mm of `fixed`.
    """
    if np.shape(mask) != fixed[0].shape or not np.any(mask):
        raise ValueError("the mask must have the shape of the fixed image, and a voxel")
    values = np.nan_to_num(np.asarray(moving[0], np.float32), posinf=0, neginf=0)
    if values.ndim != 3 or np.ptp(values) == 0:
        raise ValueError("the image to register must be 3D, and not blank")
    head = apply_affine(moving[1], ndimage.center_of_mass(values > values.mean()))
    shift = head - apply_affine(fixed[1], ndimage.center_of_mass(mask))
    starts = [np.eye(4), *(from_matvec(np.eye(3), shift + [0, 0, z]) for z in START_HEIGHTS)]
    for spacing in SPACINGS:
        target = RigidTarget(Volume(*fixed), Volume(mask, fixed[1]), spacing)
        starts = [target.align(Volume(values, moving[1]), starts)]
    return np.linalg.inv(starts[0])
