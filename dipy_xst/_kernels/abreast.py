"""Any model's fit for the paths that are traced abreast, one path after another.

`fit_paths` fits each running column of `paths` at FIT_AT, and fills its rows from FOUND to
CROSSING. A model can have a quicker one of its own, as `guided_fit` is for two tensors.
"""

import numpy as np
from numpy import float32 as f32

from .interpolation import interpolate
from .layout import (
    ABREAST,
    CROSSING,
    FIT_ALONG,
    FIT_AT,
    FOLLOWED,
    FOLLOWED_VALUES,
    FOUND,
    FRACTION,
    PATH_STATE,
    RUNNING,
    STATE_SLOTS,
    STEP,
)
from .vectors import dot, load, load_column, store_column


def _nearest_fibre(result: np.ndarray, n_fibres: int, heading: tuple) -> int:
    best = 0
    for row in range(1, n_fibres):
        if abs(dot(load(result, row, 0), heading)) > abs(dot(load(result, best, 0), heading)):
            best = row
    return best


def _strongest_other(result: np.ndarray, n_fibres: int, fibre: int) -> tuple:
    direction = (f32(0), f32(0), f32(0))
    strongest = f32(0)
    for other in range(n_fibres):
        if other != fibre and result[other, FRACTION] > strongest:
            strongest = result[other, FRACTION]
            direction = load(result, other, 0)
    return direction


def fit_paths(
    fit_point: object,
    field: np.ndarray,
    constants: np.ndarray,
    params: np.ndarray,
    control: np.ndarray,
    signal: np.ndarray,
    work: np.ndarray,
    result: np.ndarray,
    path_state: np.ndarray,
    paths: np.ndarray,
) -> None:
    step = control[STEP]
    for lane in range(ABREAST):
        if paths[RUNNING, lane] == f32(0):
            continue
        for slot in range(STATE_SLOTS):
            path_state[slot] = paths[PATH_STATE + slot, lane]
        heading = load_column(paths, FIT_ALONG, lane)
        interpolate(field, load_column(paths, FIT_AT, lane), control, signal)
        n_fibres = fit_point(signal, constants, params, work, result, path_state, heading, step)
        for kept in range(STATE_SLOTS):
            paths[PATH_STATE + kept, lane] = path_state[kept]
        fibre = _nearest_fibre(result, n_fibres, heading)
        paths[FOUND, lane] = f32(n_fibres)
        store_column(paths, FOLLOWED, lane, load(result, fibre, 0))
        store_column(paths, FOLLOWED_VALUES, lane, load(result, fibre, FRACTION))
        store_column(paths, CROSSING, lane, _strongest_other(result, n_fibres, fibre))
