"""The voxels that streamlines cross, found exactly.

DIPY's `density_map` and `target` see only the voxels that hold a point, so their answer changes
with the step size and with compression.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine

from dipy_xst._kernels import compiled
from dipy_xst._kernels.traversal import SHORTEST_VISIT_MM
from dipy_xst.core.grid import within
from dipy_xst.core.segments import Streamlines, point_batches
from dipy_xst.core.volume import Volume

# A path that lies exactly on a voxel face must fall on the same side of it in every voxel order,
# so it is moved in world space by a little more than the rounding of float32 coordinates.
TIE_BREAK_MM = np.array([1.0e-4, 1.3e-4, 1.7e-4])


class Visits(NamedTuple):
    """One row for each pair of a streamline and a voxel (flat index), with its length in mm."""

    owner: np.ndarray
    voxel: np.ndarray
    length: np.ndarray


def as_volume(array: np.ndarray, name: str, dtype: type = bool) -> np.ndarray:
    """`array` as a 3D array of `dtype`."""
    if np.ndim(array) != 3:
        raise ValueError(f"The {name} must be a 3D array, but has shape {np.shape(array)}")
    return np.asarray(array, dtype=dtype)


def _cell_matrix(affine: np.ndarray) -> np.ndarray:
    matrix = np.array(np.linalg.inv(affine), float, order="C")
    matrix[:3, 3] += matrix[:3, :3] @ TIE_BREAK_MM + 0.5
    return matrix


def to_cells(points: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """World points in coordinates whose floor is the index of their voxel."""
    return apply_affine(_cell_matrix(affine), points)


def on_grid(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Which of the coordinates from `to_cells` lie in a voxel."""
    return within(cells, (0, 0, 0), np.nextafter(shape, 0))


def voxel_visits(
    streamlines: Streamlines,
    affine: np.ndarray,
    shape: tuple[int, ...],
    mask: np.ndarray | None = None,
) -> Iterator[Visits]:
    """Yield the visits of batches of whole streamlines to the grid, or to a `mask` on it."""
    wanted = np.empty(0, bool) if mask is None else np.ravel(mask).astype(bool, copy=False)
    grid = (_cell_matrix(affine), tuple(map(int, shape)), wanted)
    for first, points, sizes in point_batches(streamlines):
        room, count = 0, len(points)
        while count > room:
            room = count
            keys, mm = np.empty(room, np.int64), np.empty(room)
            count = compiled("traversal").traverse(points, sizes, *grid, keys, mm)
        pairs, pair = np.unique(keys[:count], return_inverse=True)
        length = np.bincount(pair, weights=mm[:count], minlength=len(pairs))
        real = length >= SHORTEST_VISIT_MM
        owner, voxel = np.divmod(pairs[real], np.prod(shape))
        yield Visits(first + owner, voxel, length[real])


def length_inside(streamlines: Streamlines, mask: Volume) -> np.ndarray:
    """The mm of each streamline in the voxels of `mask`."""
    lengths = np.zeros(len(streamlines))
    for visits in voxel_visits(streamlines, mask.affine, mask.data.shape, mask.data):
        np.add.at(lengths, visits.owner, visits.length)
    return lengths
