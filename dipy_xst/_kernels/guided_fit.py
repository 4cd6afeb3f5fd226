"""The two-tensor fit along paths, which guide it. See `abreast` for what `fit_paths` does.

A loop over the gradients fills a vector with one path's gradients. All the rest is a long chain
of scalar arithmetic, so it is done for every path at once, with one path in each lane.
"""

import numpy as np
from numpy import float32 as f32

from .abreast import fit_paths as fit_in_turn
from .interpolation import interpolate
from .layout import (
    ABREAST,
    ATTENUATION,
    CROSSING,
    DETAILS,
    FIRST_FIT_ROW,
    FIT_ALONG,
    FIT_AT,
    FOLLOWED,
    FOLLOWED_VALUES,
    FOUND,
    PATH_STATE,
    RUNNING,
    S0,
    STEP,
)
from .linalg import eigensystem
from .planar_fit import PAIR_ROWS, guided_step, normal_sums, set_plane, start_from
from .tensor import anisotropy, fit_tensor, has_signal, linearity, non_negative, padded_count
from .two_tensor import (
    CROSSING_WEIGHT,
    HEADING_WEIGHT,
    MIN_PLANAR_SHARE,
    SMOOTHING,
    USE_PATH,
    count_fibres,
    free_water,
    in_plane,
    load_settings,
    noise_variance,
    pair_evals,
    tensor_shape,
    tissue_linearity,
)
from .vectors import (
    TINY,
    dot,
    either,
    facing,
    load_column,
    moved,
    ratio,
    scaled,
    store_column,
    unit,
)

# Rows of `paths` that last from one point to the next.
LAST_COUNT = PATH_STATE
LAST_OTHER = PATH_STATE + 1  # three rows
# Rows of `paths` that the stages of one fit hand on.
UNWEIGHTED = FIRST_FIT_ROW  # 0 where there is no signal
ELEMENTS = FIRST_FIT_ROW + 1  # six rows: the single tensor
EVALS = FIRST_FIT_ROW + 7  # three rows, as are the eigenvectors
E1 = FIRST_FIT_ROW + 10
E2 = FIRST_FIT_ROW + 13
E3 = FIRST_FIT_ROW + 16
WATER = FIRST_FIT_ROW + 19
FADE = FIRST_FIT_ROW + 20
VARIANCE = FIRST_FIT_ROW + 21
START = FIRST_FIT_ROW + 22  # six rows: a state of `planar_fit`
SLOPE_SUMS = FIRST_FIT_ROW + 28  # five rows
SCALE_SUMS = FIRST_FIT_ROW + 33  # five rows
CURVATURE_SUMS = FIRST_FIT_ROW + 38  # ten rows
NORM = FIRST_FIT_ROW + 48


def _load_five(paths: np.ndarray, row: int, lane: int) -> tuple:
    return load_column(paths, row, lane) + (paths[row + 3, lane], paths[row + 4, lane])


def _load_six(paths: np.ndarray, row: int, lane: int) -> tuple:
    return load_column(paths, row, lane) + load_column(paths, row + 3, lane)


def _store_all(paths: np.ndarray, row: int, lane: int, values: tuple) -> None:
    for index in range(len(values)):
        paths[row + index, lane] = values[index]


def _copy_row(work: np.ndarray, source: int, target: int, n: int) -> None:
    # omp simd
    for k in range(n):
        work[target, k] = work[source, k]


def _small_angle(cosine: float, sine: float) -> float:
    """The angle of an axis, from -90 to 90 degrees, to 0.03 radians."""
    x = abs(cosine)
    return ratio((-sine if cosine < f32(0) else sine) * f32(1.5), f32(0.96) + x * f32(0.54))


def _plan(paths: np.ndarray, settings: tuple) -> None:
    """From each single tensor: the number of fibres, and a pair that starts from the heading."""
    # omp simd
    for lane in range(ABREAST):
        values, e1, e2, e3 = eigensystem(_load_six(paths, ELEMENTS, lane))
        evals = non_negative(values)
        s0 = paths[UNWEIGHTED, lane]
        water, fade = free_water(evals, settings)
        variance = noise_variance(evals, s0 if s0 > f32(0) else f32(1), settings)
        count = count_fibres(evals, water, variance, settings[MIN_PLANAR_SHARE], settings)
        heading = load_column(paths, FIT_ALONG, lane)
        along = unit((dot(heading, e1) + f32(TINY), dot(heading, e2), f32(0)))
        planar_share, excess = tensor_shape(evals)
        start = start_from(along[0], along[1], planar_share, excess)
        paths[FOUND, lane] = count if s0 > f32(0) else f32(0)
        store_column(paths, EVALS, lane, evals)
        store_column(paths, E1, lane, e1)
        store_column(paths, E2, lane, e2)
        store_column(paths, E3, lane, e3)
        store_column(paths, WATER, lane, (water, fade, variance))
        _store_all(paths, START, lane, start)


def _stepped(paths: np.ndarray, lane: int, travelled: float, settings: tuple) -> tuple:
    """The refitted pair, with its second fibre drawn to that of the last point."""
    start = _load_six(paths, START, lane)
    other = load_column(paths, LAST_OTHER, lane)
    e1, e2 = load_column(paths, E1, lane), load_column(paths, E2, lane)
    was = unit((dot(other, e1), dot(other, e2), f32(0)))
    cosine = was[0] * start[2] + was[1] * start[3]
    pull = _small_angle(cosine, was[1] * start[2] - was[0] * start[3])
    scale = ratio(paths[VARIANCE, lane], travelled)
    carried = settings[CROSSING_WEIGHT] if paths[LAST_COUNT, lane] > f32(1) else f32(0)
    sums = (
        _load_five(paths, SLOPE_SUMS, lane),
        _load_five(paths, CURVATURE_SUMS, lane) + _load_five(paths, CURVATURE_SUMS + 5, lane),
        _load_five(paths, SCALE_SUMS, lane),
        paths[NORM, lane] + f32(TINY),
    )
    return guided_step(start, sums, (scale * settings[HEADING_WEIGHT], scale * carried), pull)


def _finish(paths: np.ndarray, travelled: float, settings: tuple) -> None:
    """Work out both one fibre and a pair for each path, and keep what `_plan` chose."""
    # The share of a turn that is taken at once.
    gain = ratio(travelled, travelled + settings[SMOOTHING])
    # omp simd
    for lane in range(ABREAST):
        heading = load_column(paths, FIT_ALONG, lane)
        e1, e2 = load_column(paths, E1, lane), load_column(paths, E2, lane)
        e3, single = load_column(paths, E3, lane), load_column(paths, EVALS, lane)
        alone = moved(scaled(f32(1) - gain, heading), gain, facing(e1, heading))

        state = _stepped(paths, lane, travelled, settings)
        a = in_plane(state[0], state[1], e1, e2)
        c = in_plane(state[2], state[3], e1, e2)
        swap = abs(dot(c, heading)) > abs(dot(a, heading))
        # The plane has no prior, so the turn out of the last one is smoothed instead.
        lift = (f32(1) - gain) * dot(heading, e3)
        paired = moved(facing(either(swap, c, a), heading), lift, e3)
        fraction = f32(1) - state[4] if swap else state[4]

        count = paths[FOUND, lane]
        two = count > f32(1)
        evals = either(two, pair_evals(state[5], single[2]), single)
        cl = tissue_linearity(linearity(evals), evals[0], paths[WATER, lane], paths[FADE, lane])
        other = either(two, either(swap, a, c), (f32(0), f32(0), f32(0)))
        values = (fraction if two else f32(1), cl, anisotropy(evals))
        store_column(paths, FOLLOWED, lane, unit(either(two, paired, alone)))
        store_column(paths, FOLLOWED_VALUES, lane, values)
        store_column(paths, CROSSING, lane, scaled(f32(1) if fraction < f32(1) else f32(0), other))
        store_column(paths, LAST_OTHER, lane, other)
        paths[LAST_COUNT, lane] = count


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
    if params[USE_PATH] == f32(0):
        fit_in_turn(
            fit_point, field, constants, params, control, signal, work, result, path_state, paths
        )
        return
    n = padded_count(params)
    settings = load_settings(params)
    for lane in range(ABREAST):
        paths[UNWEIGHTED, lane] = f32(0)
        if paths[RUNNING, lane] > f32(0):
            interpolate(field, load_column(paths, FIT_AT, lane), control, signal)
            if has_signal(signal, params):
                _store_all(
                    paths, ELEMENTS, lane, fit_tensor(signal, constants, params, work, result)
                )
                paths[UNWEIGHTED, lane] = result[DETAILS, S0]
                _copy_row(work, ATTENUATION, PAIR_ROWS + lane, n)
    _plan(paths, settings)
    for pair in range(ABREAST):
        if paths[FOUND, pair] > f32(1):
            e1, e2 = load_column(paths, E1, pair), load_column(paths, E2, pair)
            _copy_row(work, PAIR_ROWS + pair, ATTENUATION, n)
            set_plane(constants, n, e1, e2, paths[EVALS + 2, pair], work)
            slope, curvature, scale, norm = normal_sums(_load_six(paths, START, pair), n, work)
            _store_all(paths, SLOPE_SUMS, pair, slope)
            _store_all(paths, SCALE_SUMS, pair, scale)
            _store_all(paths, CURVATURE_SUMS, pair, curvature)
            paths[NORM, pair] = norm
    _finish(paths, control[STEP], settings)
