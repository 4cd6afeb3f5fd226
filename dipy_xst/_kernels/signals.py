"""The signal at the point of each path that is traced abreast, read from the field.

Reading is the slowest part of a fit, since a scan does not stay in the processor's cache. So
the voxels that a path's next step will add are asked for a step early.
"""

import numpy as np
from numpy import float32 as f32

from .interpolation import (
    blend_voxels,
    channel_count,
    field_size,
    interpolate,
    nearest_centre,
    room_around,
    three_weights,
)
from .layout import (
    ABREAST,
    FIELD_ORIGIN,
    FIRST_FIT_ROW,
    FIT_ALONG,
    FIT_AT,
    INTERPOLATION,
    QUADRATIC,
    RUNNING,
    STEP,
)
from .stepping import voxels_per_mm
from .vectors import dot, load_column, load_slots, moved, prefetch, product, smaller, store_column

# Rows of `paths` that say where the quadratic spline is read. All but the last two are three.
VOXEL = FIRST_FIT_ROW
X_WEIGHTS = VOXEL + 3
Y_WEIGHTS = VOXEL + 6
Z_WEIGHTS = VOXEL + 9
NEXT_VOXEL = VOXEL + 12
ROOM = VOXEL + 15  # positive if the field has all of its voxels
MOVING_ON = VOXEL + 16  # positive if the next step needs other voxels, and the field has them
FIRST_FREE_ROW = VOXEL + 17

CACHE_LINE = 16  # values


def place_splines(field: np.ndarray, control: np.ndarray, paths: np.ndarray) -> None:
    origin, size = load_slots(control, FIELD_ORIGIN), field_size(field, control)
    quadratic = f32(int(control[INTERPOLATION]) == QUADRATIC)
    step, per_mm = quadratic * control[STEP], voxels_per_mm(control)
    # omp simd
    for lane in range(ABREAST):
        point = moved(load_column(paths, FIT_AT, lane), f32(-1), origin)
        voxel = nearest_centre(point)
        store_column(paths, VOXEL, lane, voxel)
        store_column(paths, X_WEIGHTS, lane, three_weights(point[0] - voxel[0]))
        store_column(paths, Y_WEIGHTS, lane, three_weights(point[1] - voxel[1]))
        store_column(paths, Z_WEIGHTS, lane, three_weights(point[2] - voxel[2]))
        paths[ROOM, lane] = quadratic * room_around(voxel, size)
        velocity = product(load_column(paths, FIT_ALONG, lane), per_mm)
        ahead = nearest_centre(moved(point, step, velocity))
        change = moved(ahead, f32(-1), voxel)
        store_column(paths, NEXT_VOXEL, lane, ahead)
        has_room = smaller(room_around(ahead, size), paths[RUNNING, lane])
        paths[MOVING_ON, lane] = has_room * dot(change, change)


def _indices(paths: np.ndarray, row: int, lane: int) -> tuple:
    return (int(paths[row, lane]), int(paths[row + 1, lane]), int(paths[row + 2, lane]))


def read_signal(
    field: np.ndarray, control: np.ndarray, paths: np.ndarray, lane: int, signal: np.ndarray
) -> None:
    """What `interpolate` gives for one path, once `place_splines` has been called."""
    if paths[ROOM, lane] > f32(0):
        i, j, k = _indices(paths, VOXEL, lane)
        weights = (
            load_column(paths, X_WEIGHTS, lane),
            load_column(paths, Y_WEIGHTS, lane),
            load_column(paths, Z_WEIGHTS, lane),
        )
        blend_voxels(field, (i - 1, i, i + 1), (j - 1, j, j + 1), (k - 1, 3), weights, signal)
    else:
        interpolate(field, load_column(paths, FIT_AT, lane), control, signal)


def _fetch_run(field: np.ndarray, i: int, j: int, first: int, count: int) -> None:
    for value in range(first, first + count, CACHE_LINE):
        prefetch(field[i, j, value])
    prefetch(field[i, j, first + count - 1])


def fetch_ahead(field: np.ndarray, signal: np.ndarray, paths: np.ndarray, lane: int) -> None:
    """Ask for each face that a path's 3 x 3 x 3 voxels will gain at its next step.

    Call it between other work, since a processor can wait for only so many lines at once.
    """
    if paths[MOVING_ON, lane] > f32(0):
        n, was = channel_count(signal), _indices(paths, VOXEL, lane)
        i, j, k = _indices(paths, NEXT_VOXEL, lane)
        if i != was[0]:
            for y in range(j - 1, j + 2):
                _fetch_run(field, i + (1 if i > was[0] else -1), y, (k - 1) * n, 3 * n)
        if j != was[1]:
            for x in range(i - 1, i + 2):
                _fetch_run(field, x, j + (1 if j > was[1] else -1), (k - 1) * n, 3 * n)
        if k != was[2]:
            for row in range(3):
                for column in range(3):
                    first = (k + (1 if k > was[2] else -1)) * n
                    _fetch_run(field, i - 1 + row, j - 1 + column, first, n)
