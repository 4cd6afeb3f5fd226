"""Asking for memory a step early. A scan is far larger than the cache, so a path would wait."""

import numpy as np
from numpy import float32 as f32

from .interpolation import nearest_voxel
from .layout import FIELD_DEPTH, FIELD_ORIGIN
from .stepping import has_voxel
from .vectors import load_slots, moved

CACHE_LINE = 16  # floats


def prefetch(element: float) -> None:
    """Ask for an array's element to be brought into the cache. The build supplies the body."""


def _fetch_run(field: np.ndarray, x: int, y: int, start: int, size: int) -> None:
    for at in range(start, start + size, CACHE_LINE):
        prefetch(field[x, y, at])
    prefetch(field[x, y, start + size - 1])


def fetch_field(
    field: np.ndarray, point: tuple, stride: tuple, control: np.ndarray, n: int
) -> None:
    """The voxels, of `n` channels, that the quadratic spline takes in over one more `stride`."""
    here = moved(point, f32(-1), load_slots(control, FIELD_ORIGIN))
    was = nearest_voxel(here)
    i, j, k = nearest_voxel(moved(here, f32(1), stride))
    di, dj, dk = i - was[0], j - was[1], k - was[2]
    if (di | dj | dk) == 0:
        return
    depth = int(control[FIELD_DEPTH])
    if not (0 < i < field.shape[0] - 1 and 0 < j < field.shape[1] - 1 and 0 < k < depth - 1):
        return
    if di != 0:
        for y in range(j - 1, j + 2):
            _fetch_run(field, i + 1 if di > 0 else i - 1, y, (k - 1) * n, 3 * n)
    if dj != 0:
        for x in range(i - 1, i + 2):
            _fetch_run(field, x, j + 1 if dj > 0 else j - 1, (k - 1) * n, 3 * n)
    if dk != 0:
        for row in range(i - 1, i + 2):
            for column in range(j - 1, j + 2):
                _fetch_run(field, row, column, (k + 1 if dk > 0 else k - 1) * n, n)


def fetch_mask(mask: np.ndarray, point: tuple) -> None:
    i, j, k = nearest_voxel(point)
    if has_voxel(mask, i, j, k):
        prefetch(mask[i, j, k])
