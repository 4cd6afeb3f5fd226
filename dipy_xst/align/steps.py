"""Small moves of a head, as parameters that an optimiser can step in."""

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from dipy_xst.core import Grid

LEVER = 50.0  # mm from the centre, at which one unit of any parameter moves a point by 1 mm
RIGID = 6  # parameters: three shifts and three turns. Three more are an eddy current's.


class Steps:
    """Moves about the middle of the voxels `inside` a grid, along that grid's own axes."""

    def __init__(self, grid: Grid, inside: np.ndarray) -> None:
        self.grid, self.inside = grid, inside
        indices = np.argwhere(inside)
        self.frame = from_matvec(grid.rotation, apply_affine(grid.affine, indices.mean(axis=0)))
        self._levers = ((indices - indices.mean(axis=0)) * grid.voxel_size / LEVER).astype("f4")

    def gradient(self, image: np.ndarray) -> np.ndarray:
        """The slope of an image for each mm along each axis, at the voxels inside."""
        slopes = np.gradient(image, *self.grid.voxel_size.tolist())
        return np.stack([slope[self.inside] for slope in slopes], axis=1)

    def jacobian(self, gradient: np.ndarray, axis: int | None = None) -> np.ndarray:
        """How an image changes with each parameter; with an `axis`, the eddy current's too."""
        columns = [gradient, np.cross(self._levers, gradient)]
        return np.hstack(
            columns if axis is None else [*columns, gradient[:, [axis]] * self._levers]
        )

    def matrix(self, step: np.ndarray, axis: int | None = None) -> np.ndarray:
        """The move, in world mm, that the parameters stand for."""
        local = from_matvec(Rotation.from_rotvec(step[3:RIGID] / LEVER).as_matrix(), step[:3])
        if axis is not None:
            local[axis] += np.r_[step[RIGID:] / LEVER, 0] @ np.r_[local[:3], np.zeros((1, 4))]
        return self.frame @ local @ np.linalg.inv(self.frame)
