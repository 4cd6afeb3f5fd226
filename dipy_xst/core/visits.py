"""The voxels that streamlines cross, found exactly.

DIPY's `density_map` and `target` see only the voxels that hold a point, so their answer changes
with the step size and with compression.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dipy_xst._kernels import compiled
from dipy_xst._kernels.traversal import SHORTEST_VISIT_MM
from dipy_xst.core.segments import Streamlines, as_runs, point_batches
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


def voxel_visits(
    streamlines: Streamlines,
    affine: np.ndarray,
    shape: tuple[int, ...],
    mask: np.ndarray | None = None,
) -> Iterator[Visits]:
    """Yield the visits of batches of whole streamlines to the grid, or to a `mask` on it."""
    for first, points, sizes in point_batches(streamlines):
        found = _visits(points, as_runs(sizes), affine, shape, mask)
        yield found._replace(owner=first + found.owner)


def entering(points: np.ndarray, runs: np.ndarray, masks: Sequence[Volume]) -> np.ndarray:
    """Which lines visit any of `masks`. `runs` are their rows of `points`, as from `as_runs`."""
    enters = np.zeros(len(runs), bool)
    for mask, affine in masks:
        if len(left := np.flatnonzero(~enters)):
            found = _visits(points, runs[left], affine, mask.shape, mask, first_only=True)
            enters[left[found.owner]] = True
    return enters


def _visits(
    points: np.ndarray,
    runs: np.ndarray,
    affine: np.ndarray,
    shape: tuple[int, ...],
    mask: np.ndarray | None,
    *,
    first_only: bool = False,
) -> Visits:
    wanted = np.empty(0, bool) if mask is None else np.ravel(mask).astype(bool, copy=False)
    shape = tuple(map(int, shape))
    asked = (points, runs, _cell_matrix(affine), shape, wanted, first_only)
    scratch = np.empty(math.prod(shape), np.int64)
    room, count = 0, 2 * len(runs) if first_only else len(points)
    while count > room:
        room = count
        keys, mm = np.empty(room, np.int64), np.empty(room)
        count = compiled("traversal").traverse(*asked, keys, mm, scratch)
    real = mm[:count] >= SHORTEST_VISIT_MM
    return Visits(*np.divmod(keys[:count][real], len(scratch)), mm[:count][real])


def length_inside(streamlines: Streamlines, mask: Volume) -> np.ndarray:
    """The mm of each streamline in the voxels of `mask`."""
    lengths = np.zeros(len(streamlines))
    for visits in voxel_visits(streamlines, mask.affine, mask.data.shape, mask.data):
        np.add.at(lengths, visits.owner, visits.length)
    return lengths
