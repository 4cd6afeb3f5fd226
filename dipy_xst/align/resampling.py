"""Seeing an image on another grid, through a move and a displacement along one axis."""

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from dipy_xst._kernels import compiled
from dipy_xst.core import Grid, Volume

STILL = np.eye(4)
NO_SHIFTS = np.zeros((0, 0, 0), np.float32)


def resample(
    image: Volume,
    grid: Grid,
    move: np.ndarray = STILL,
    *,
    shifts: np.ndarray | None = None,
    axis: int = 0,
    cubic: bool = False,
) -> np.ndarray:
    """The values of `image` at the voxels of `grid`, as float32. Its edge continues outside.

    Each voxel first goes by its `shifts`, in mm along the grid's `axis`, and then by the 4 x 4
    `move` into the world of `image`.
    """
    matrix = np.linalg.solve(image.affine, move @ grid.affine)[:3]
    matrix = np.c_[matrix, matrix[:, axis] / grid.voxel_size[axis]]
    values = np.ascontiguousarray(image.data, np.float32)
    if cubic:
        values = ndimage.spline_filter(values, output=np.float32, mode="reflect")
    if shifts is not None and shifts.shape != grid.shape:
        raise ValueError(f"the shifts have shape {shifts.shape}, but the grid {grid.shape}")
    along = NO_SHIFTS if shifts is None else np.ascontiguousarray(shifts, np.float32)
    if not (np.isfinite(matrix).all() and np.isfinite(along).all()):
        raise ValueError("a move is not finite")
    out = np.empty(grid.shape, np.float32)
    compiled("resampling").resample(values, np.ascontiguousarray(matrix, "f4"), along, cubic, out)
    return out


def lattice(mask: Volume, spacing: float, margin: float) -> Grid:
    """A grid along the axes of `mask`, of `spacing` mm, that reaches `margin` mm beyond it."""
    axes = from_matvec(mask.grid.rotation)
    box = mask.cropped()
    corners = np.array([[0, 0, 0, 1], [*np.subtract(box.data.shape, 1), 1]]) @ box.affine.T
    own = Grid.around((corners @ axes)[:, :3], spacing, margin)
    return Grid(own.shape, axes @ own.affine)


def in_view(source: Grid, grid: Grid, move: np.ndarray = STILL) -> np.ndarray:
    """Whether `move` takes each voxel of `grid` to between the outermost centres of `source`."""
    matrix, indices = (
        np.linalg.solve(source.affine, move @ grid.affine),
        np.indices(grid.shape, sparse=True),
    )
    seen = np.ones(grid.shape, bool)
    for row, size in zip(matrix.astype(np.float32), source.shape, strict=False):
        place = row[0] * indices[0] + row[1] * indices[1] + (row[2] * indices[2] + row[3])
        seen &= (place > -0.25) & (place < size - 0.75)
    return seen
