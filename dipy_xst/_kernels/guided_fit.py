"""The two-tensor fit along paths, which guide it. See `abreast` for what `fit_paths` does.

A fit is a long chain of scalar arithmetic, so each stage is done for every path at once, with one
path in each lane of a vector.
"""

import numpy as np
from numpy import float32 as f32

from .abreast import fit_paths as fit_in_turn
from .elementary import exp_negative, logarithm
from .interpolation import interpolate
from .layout import (
    ABREAST,
    B_VALUE,
    CHANNEL_ROWS,
    CHANNELS,
    CROSSING,
    FIRST_FIT_ROW,
    FIT_ALONG,
    FIT_AT,
    FOLLOWED,
    FOLLOWED_VALUES,
    FOUND,
    N_WEIGHTED,
    PATH_STATE,
    RUNNING,
    STEP,
    TENSOR_SOLVER,
)
from .linalg import eigensystem
from .planar_fit import along_fibres, guided_step, pair_signal, start_from
from .tensor import (
    anisotropy,
    attenuation,
    gradient,
    has_signal,
    linearity,
    non_negative,
)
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
    facing,
    inverse,
    larger,
    load_column,
    moved,
    ratio,
    scaled,
    step_above,
    store_column,
    unit,
)

# Rows of `paths` that last from one point to the next.
LAST_PAIRED = PATH_STATE  # 1 if it had two fibres, or else 0
LAST_OTHER = PATH_STATE + 1  # three rows
# Rows of `paths` that the stages of one fit hand on.
PER_UNWEIGHTED = FIRST_FIT_ROW  # 1/S0, or 0 where there is no signal
ELEMENTS = FIRST_FIT_ROW + 1  # six rows: the single tensor
EVALS = FIRST_FIT_ROW + 7  # three rows, as are the eigenvectors
E1 = FIRST_FIT_ROW + 10
E2 = FIRST_FIT_ROW + 13
E3 = FIRST_FIT_ROW + 16
WATER = FIRST_FIT_ROW + 19
FADE = FIRST_FIT_ROW + 20
VARIANCE = FIRST_FIT_ROW + 21
START = FIRST_FIT_ROW + 22  # six rows: a state of `planar_fit`
# The `sums` of `guided_step`, which follow one another.
SLOPE_SUMS = FIRST_FIT_ROW + 28
CURVATURE_SUMS = SLOPE_SUMS + 4
SCALE_SUMS = CURVATURE_SUMS + 10
NORM = SCALE_SUMS + 5
IN_HAND = NORM + 1  # a copy of the rows of one gradient
# From CHANNELS on, each gradient has CHANNEL_ROWS rows.
MEASURED = 0  # the signal, and then the attenuation
IN_E1 = 1  # the gradient's part along e1
IN_E2 = 2
FIBRE_A = 3  # the signal that this fibre would give alone
FIBRE_C = 4


def _first_row(k: int) -> int:
    return CHANNELS + CHANNEL_ROWS * k


def _load_five(paths: np.ndarray, row: int, lane: int) -> tuple:
    # Pythran joins tuples in a loop, which would keep the loop around it from vectorising.
    a, b, c = load_column(paths, row, lane)
    return (a, b, c, paths[row + 3, lane], paths[row + 4, lane])


def _load_six(paths: np.ndarray, row: int, lane: int) -> tuple:
    a, b, c, d, e = _load_five(paths, row, lane)
    return (a, b, c, d, e, paths[row + 5, lane])


def _store_six(paths: np.ndarray, row: int, lane: int, values: tuple) -> None:
    store_column(paths, row, lane, (values[0], values[1], values[2]))
    store_column(paths, row + 3, lane, (values[3], values[4], values[5]))


def _add_three(paths: np.ndarray, row: int, lane: int, scale: float, values: tuple) -> None:
    store_column(paths, row, lane, moved(load_column(paths, row, lane), scale, values))


def _clear_rows(paths: np.ndarray, first: int, end: int) -> None:
    for row in range(first, end):
        for lane in range(ABREAST):
            paths[row, lane] = f32(0)


def _fit_tensors(constants: np.ndarray, n: int, paths: np.ndarray) -> None:
    """As `fit_tensor` does for one. The signal becomes the attenuation."""
    _clear_rows(paths, ELEMENTS, ELEMENTS + 6)
    for k in range(n):
        diagonal = load_column(constants, TENSOR_SOLVER, k)
        off_diagonal = load_column(constants, TENSOR_SOLVER + 3, k)
        # omp simd
        for lane in range(ABREAST):
            relative = attenuation(
                paths[_first_row(k) + MEASURED, lane] * paths[PER_UNWEIGHTED, lane]
            )
            paths[_first_row(k) + MEASURED, lane] = relative
            value = logarithm(relative)
            _add_three(paths, ELEMENTS, lane, value, diagonal)
            _add_three(paths, ELEMENTS + 3, lane, value, off_diagonal)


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
        per_s0 = paths[PER_UNWEIGHTED, lane]
        water, fade = free_water(evals, settings)
        variance = noise_variance(evals, per_s0, settings)
        count = count_fibres(evals, water, variance, settings[MIN_PLANAR_SHARE], settings)
        heading = load_column(paths, FIT_ALONG, lane)
        along = unit((dot(heading, e1) + f32(TINY), dot(heading, e2), f32(0)))
        planar_share, excess = tensor_shape(evals)
        start = start_from(along[0], along[1], planar_share, excess)
        paths[FOUND, lane] = count * step_above(per_s0)
        store_column(paths, EVALS, lane, evals)
        store_column(paths, E1, lane, e1)
        store_column(paths, E2, lane, e2)
        store_column(paths, E3, lane, e3)
        store_column(paths, WATER, lane, (water, fade, variance))
        _store_six(paths, START, lane, start)


def _predict_fibres(constants: np.ndarray, n: int, paths: np.ndarray) -> None:
    """For each gradient: its parts in the plane, and the signal of each fibre of the start."""
    for k in range(n):
        g, b = gradient(constants, k), constants[B_VALUE, k]
        row = _first_row(k)
        # omp simd
        for lane in range(ABREAST):
            u, v = dot(g, load_column(paths, E1, lane)), dot(g, load_column(paths, E2, lane))
            start, radial = _load_six(paths, START, lane), b * paths[EVALS + 2, lane]
            a, c = along_fibres(start, u, v)
            paths[row + IN_E1, lane] = u
            paths[row + IN_E2, lane] = v
            paths[row + FIBRE_A, lane] = radial + start[5] * a * a
            paths[row + FIBRE_C, lane] = radial + start[5] * c * c
    # In a short loop of its own, the processor works on many of these long chains at once.
    for j in range(n):
        at = _first_row(j)
        # omp simd
        for each in range(ABREAST):
            paths[at + FIBRE_A, each] = exp_negative(paths[at + FIBRE_A, each])
            paths[at + FIBRE_C, each] = exp_negative(paths[at + FIBRE_C, each])


def _sum_products(n: int, paths: np.ndarray) -> None:
    """The sums over the gradients that `guided_step` needs, at each pair's start."""
    _clear_rows(paths, SLOPE_SUMS, NORM + 1)
    for k in range(n):
        row = _first_row(k)
        # clang vectorises the long loop only if all its rows are fixed.
        # omp simd
        for each in range(ABREAST):
            values = _load_five(paths, row, each)
            store_column(paths, IN_HAND, each, (values[0], values[1], values[2]))
            paths[IN_HAND + 3, each], paths[IN_HAND + 4, each] = values[3], values[4]
        # omp simd
        for lane in range(ABREAST):
            measured, u, v, whole_a, whole_c = _load_five(paths, IN_HAND, lane)
            a, c, f, d, whole = pair_signal(_load_six(paths, START, lane), u, v, whole_a, whole_c)
            error = measured - whole
            one = f32(1)
            _add_three(paths, SLOPE_SUMS, lane, error, (a, c, f))
            _add_three(paths, SLOPE_SUMS + 3, lane, one, (error * d, a * a, c * a))
            _add_three(paths, CURVATURE_SUMS + 2, lane, one, (c * c, f * a, f * c))
            _add_three(paths, CURVATURE_SUMS + 5, lane, one, (f * f, d * a, d * c))
            _add_three(paths, CURVATURE_SUMS + 8, lane, one, (d * f, d * d, whole * a))
            _add_three(paths, SCALE_SUMS + 1, lane, whole, (c, f, d))
            paths[SCALE_SUMS + 4, lane] += whole * error
            paths[NORM, lane] += whole * whole


def _refit_pairs(paths: np.ndarray, travelled: float, settings: tuple) -> None:
    """Move each pair from its start, with its second fibre drawn to that of the last point."""
    heading_weight = ratio(settings[HEADING_WEIGHT], travelled)
    crossing_weight = ratio(settings[CROSSING_WEIGHT], travelled)
    # omp simd
    for lane in range(ABREAST):
        start = _load_six(paths, START, lane)
        other = load_column(paths, LAST_OTHER, lane)
        e1, e2 = load_column(paths, E1, lane), load_column(paths, E2, lane)
        was = unit((dot(other, e1), dot(other, e2), f32(0)))
        cosine = was[0] * start[2] + was[1] * start[3]
        pull = _small_angle(cosine, was[1] * start[2] - was[0] * start[3])
        carried = crossing_weight * paths[LAST_PAIRED, lane]
        weights = (paths[VARIANCE, lane] * heading_weight, paths[VARIANCE, lane] * carried)
        sums = (
            _load_five(paths, SLOPE_SUMS, lane),  # of which four are used
            _load_five(paths, CURVATURE_SUMS, lane),
            _load_five(paths, CURVATURE_SUMS + 5, lane),
            _load_five(paths, SCALE_SUMS, lane),
            paths[NORM, lane] + f32(TINY),
        )
        _store_six(paths, START, lane, guided_step(start, sums, weights, pull))


def _mixed(share: float, a: tuple, b: tuple) -> tuple:
    """`a` if `share` is 1, and `b` if 0. Many choices on one condition would become a branch."""
    return moved(scaled(share, a), f32(1) - share, b)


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

        state = _load_six(paths, START, lane)
        a = in_plane(state[0], state[1], e1, e2)
        c = in_plane(state[2], state[3], e1, e2)
        swap = step_above(abs(dot(c, heading)) - abs(dot(a, heading)))
        # The plane has no prior, so the turn out of the last one is smoothed instead.
        lift = (f32(1) - gain) * dot(heading, e3)
        paired = moved(facing(_mixed(swap, c, a), heading), lift, e3)

        two = larger(paths[FOUND, lane] - f32(1), f32(0))
        rest = two * (swap * state[4] + (f32(1) - swap) * (f32(1) - state[4]))
        evals = _mixed(two, pair_evals(state[5], single[2]), single)
        cl = tissue_linearity(linearity(evals), evals[0], paths[WATER, lane], paths[FADE, lane])
        other = scaled(two, _mixed(swap, a, c))
        store_column(paths, FOLLOWED, lane, unit(_mixed(two, paired, alone)))
        store_column(paths, FOLLOWED_VALUES, lane, (f32(1) - rest, cl, anisotropy(evals)))
        store_column(paths, CROSSING, lane, scaled(step_above(rest), other))
        store_column(paths, LAST_OTHER, lane, other)
        paths[LAST_PAIRED, lane] = two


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
    n = int(params[N_WEIGHTED])
    for lane in range(ABREAST):
        paths[PER_UNWEIGHTED, lane] = f32(0)
        if paths[RUNNING, lane] > f32(0):
            interpolate(field, load_column(paths, FIT_AT, lane), control, signal)
            if has_signal(signal, params):
                paths[PER_UNWEIGHTED, lane] = inverse(signal[n])
                for k in range(n):
                    paths[_first_row(k) + MEASURED, lane] = signal[k]
    settings = load_settings(params)
    _fit_tensors(constants, n, paths)
    _plan(paths, settings)
    most = f32(0)
    for counted in range(ABREAST):
        most = larger(most, paths[FOUND, counted])
    if most > f32(1):
        _predict_fibres(constants, n, paths)
        _sum_products(n, paths)
        _refit_pairs(paths, control[STEP], settings)
    _finish(paths, control[STEP], settings)
