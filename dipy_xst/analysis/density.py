"""How much of a tract there is, and where."""

import numpy as np

from dipy_xst.core import Grid
from dipy_xst.core.segments import Streamlines, point_batches, segment_batches
from dipy_xst.core.stretches import Stretches
from dipy_xst.core.visits import voxel_visits


def streamline_lengths(streamlines: Streamlines) -> np.ndarray:
    """Length in mm of each streamline."""
    lengths = np.zeros(len(streamlines))
    for first, points, sizes in point_batches(streamlines):
        lengths[first : first + len(sizes)] = Stretches.of(sizes).lengths(points)
    return lengths


def density_map(streamlines: Streamlines, affine: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Count the streamlines that cross each voxel.

    Unlike DIPY's function of this name, it follows the path between the points, and leaves out
    whatever lies beyond the grid.

    Parameters
    ----------
    streamlines : sequence of (N, 3) arrays
        In world RAS mm.
    affine : (4, 4) array
        From voxel indices to world mm.
    shape : tuple of 3 ints
        The size of the grid.

    Returns
    -------
    int32 array of `shape`
        A streamline counts once in a voxel, however often it enters.
    """
    counts = np.zeros(np.prod(shape), dtype=np.int32)
    for visits in voxel_visits(streamlines, affine, shape):
        np.add.at(counts, visits.voxel, np.int32(1))
    return counts.reshape(shape)


def counts_and_lengths(streamlines: Streamlines, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """From one pass: the `density_map`, and the mm of streamline in each voxel."""
    counts, lengths = np.zeros(grid.shape, np.int32), np.zeros(grid.shape)
    for visits in voxel_visits(streamlines, grid.affine, grid.shape):
        np.add.at(counts.reshape(-1), visits.voxel, np.int32(1))
        np.add.at(lengths.reshape(-1), visits.voxel, visits.length)
    return counts, lengths


def mask_volume(mask: np.ndarray, affine: np.ndarray) -> float:
    """Volume in mm³ of the non-zero voxels of a mask or a density map."""
    return float(np.count_nonzero(mask) * abs(np.linalg.det(affine[:3, :3])))


def tract_centre(streamlines: Streamlines) -> np.ndarray:
    """Centre of mass in world mm, each mm of streamline weighing the same; NaN if there is none."""
    moment, total = np.zeros(3), 0.0
    for segments in segment_batches(streamlines):
        lengths = segments.lengths
        moment += lengths @ (segments.start + segments.stop) / 2
        total += lengths.sum()
    return moment / total if total else np.full(3, np.nan)
