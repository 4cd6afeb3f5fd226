"""The two-tensor fit along paths, which guide it. See `abreast` for what `fit_paths` does.

A vector serves in two ways. The small algebra of a fit is a long chain, so it is done for every
path at once, with one path in each lane. The sums over the gradients are done for one path at a
time, with one gradient in each lane, and so cost nothing for a path that does not need them.
"""

import numpy as np
from numpy import float32 as f32

from .abreast import fit_paths as fit_in_turn
from .elementary import exp_negative, logarithm
from .layout import (
    ABREAST,
    B_VALUE,
    CROSSING,
    FIT_ALONG,
    FOLLOWED,
    FOLLOWED_VALUES,
    FOUND,
    N_WEIGHTED,
    PATH_STATE,
    RUNNING,
    STEP,
    WEIGHT,
)
from .linalg import eigensystem
from .planar_fit import (
    along_fibres,
    curvature,
    guided_step,
    pair_signal,
    start_from,
)
from .signals import FIRST_FREE_ROW, fetch_ahead, place_splines, read_signal
from .tensor import (
    LEAST_SIGNAL,
    anisotropy,
    attenuation,
    gradient,
    linearity,
    non_negative,
    padded_count,
    solve_tensor,
)
from .two_tensor import (
    CROSSING_WEIGHT,
    HEADING_WEIGHT,
    MIN_PLANAR_SHARE,
    ROWS_OF_PATH,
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
PER_UNWEIGHTED = FIRST_FREE_ROW  # 1/S0, or 0 where there is no signal
ELEMENTS = FIRST_FREE_ROW + 1  # six rows: the single tensor
EVALS = FIRST_FREE_ROW + 7  # three rows, as are the eigenvectors
E1 = FIRST_FREE_ROW + 10
E2 = FIRST_FREE_ROW + 13
E3 = FIRST_FREE_ROW + 16
WATER = FIRST_FREE_ROW + 19
FADE = FIRST_FREE_ROW + 20
VARIANCE = FIRST_FREE_ROW + 21
START = FIRST_FREE_ROW + 22  # six rows: a state of `planar_fit`
# The `sums` of `guided_step`, which follow one another.
SLOPE_SUMS = FIRST_FREE_ROW + 28
CURVATURE_SUMS = SLOPE_SUMS + 4
SCALE_SUMS = CURVATURE_SUMS + 10
NORM = SCALE_SUMS + 5

# Each path has ROWS_OF_PATH rows of `work`, with a column for each gradient.
MEASURED = 0  # the signal, and then the attenuation
IN_E1 = 1  # the gradient's part along e1
IN_E2 = 2
OF_A = 3  # minus the log of the signal that this fibre would give alone
OF_C = 4
PREDICTED = 5
# These take the place of rows that are not yet needed, or are no longer.
LOGARITHM = IN_E1
JACOBIAN = IN_E1  # four rows


def _first_row(lane: int) -> int:
    return ROWS_OF_PATH * lane


def _listed(lanes: int, index: int) -> int:
    """From a list of lanes that has four bits for each. A test of each lane is often misguessed."""
    return (lanes >> (4 * index)) & 15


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


def _read_signals(
    field: np.ndarray,
    params: np.ndarray,
    control: np.ndarray,
    signal: np.ndarray,
    work: np.ndarray,
    paths: np.ndarray,
) -> None:
    """Each path's weighted signal, and its 1/S0."""
    n, unweighted = padded_count(params), larger(int(params[N_WEIGHTED]), 0)
    place_splines(field, control, paths)
    for lane in range(ABREAST):
        if paths[RUNNING, lane] == f32(0):
            paths[PER_UNWEIGHTED, lane] = f32(0)
            continue
        read_signal(field, control, paths, lane, signal)
        paths[PER_UNWEIGHTED, lane] = signal[unweighted]
        # omp simd
        for c in range(n):
            work[_first_row(lane) + MEASURED, c] = signal[c]
    # omp simd
    for each in range(ABREAST):
        s0, least = paths[PER_UNWEIGHTED, each], f32(LEAST_SIGNAL)
        paths[PER_UNWEIGHTED, each] = step_above(s0 - least) * inverse(larger(s0, least))


def _fit_tensors(
    field: np.ndarray,
    constants: np.ndarray,
    n: int,
    signal: np.ndarray,
    work: np.ndarray,
    paths: np.ndarray,
) -> None:
    """As `fit_tensor` does for one."""
    for lane in range(ABREAST):
        fetch_ahead(field, signal, paths, lane)
        row, scale = _first_row(lane), paths[PER_UNWEIGHTED, lane]
        if scale > f32(0):
            # omp simd
            for k in range(n):
                relative = attenuation(work[row + MEASURED, k] * scale)
                work[row + MEASURED, k] = relative
                work[row + LOGARITHM, k] = logarithm(relative)
    for each in range(ABREAST):
        if paths[PER_UNWEIGHTED, each] > f32(0):
            tensor = solve_tensor(constants, n, work, _first_row(each) + LOGARITHM)
            _store_six(paths, ELEMENTS, each, tensor)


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


def _project(constants: np.ndarray, n: int, work: np.ndarray, paths: np.ndarray, lane: int) -> None:
    """For each gradient: its parts in the plane, and minus the log of each fibre's signal."""
    e1, e2, row = load_column(paths, E1, lane), load_column(paths, E2, lane), _first_row(lane)
    start, radial = _load_six(paths, START, lane), paths[EVALS + 2, lane]
    # omp simd
    for k in range(n):
        g = gradient(constants, k)
        u, v, across = dot(g, e1), dot(g, e2), constants[B_VALUE, k] * radial
        a, c = along_fibres(start, u, v)
        work[row + IN_E1, k], work[row + IN_E2, k] = u, v
        work[row + OF_A, k] = across + start[5] * a * a
        work[row + OF_C, k] = across + start[5] * c * c


def _linearise(
    constants: np.ndarray, n: int, work: np.ndarray, paths: np.ndarray, lane: int
) -> None:
    """The Jacobian and the prediction. In the padding both are zero, so it adds to no sum."""
    start, row = _load_six(paths, START, lane), _first_row(lane)
    # omp simd
    for k in range(n):
        u, v = work[row + IN_E1, k], work[row + IN_E2, k]
        of_a, of_c = exp_negative(work[row + OF_A, k]), exp_negative(work[row + OF_C, k])
        a, c, f, d, whole = pair_signal(start, u, v, of_a, of_c)
        store_column(work, row + JACOBIAN, k, (a, c, f))
        work[row + JACOBIAN + 3, k] = d
        work[row + PREDICTED, k] = whole * constants[WEIGHT, k]


def _sum_products(n: int, work: np.ndarray, paths: np.ndarray, lane: int) -> None:
    """The sums over the gradients that `guided_step` needs."""
    row = _first_row(lane)
    ea = ec = ef = ed = wa = wc = wf = wd = we = ww = f32(0)
    for k in range(n):
        whole = work[row + PREDICTED, k]
        error = work[row + MEASURED, k] - whole
        (a, c, f), d = load_column(work, row + JACOBIAN, k), work[row + JACOBIAN + 3, k]
        ea += error * a
        ec += error * c
        ef += error * f
        ed += error * d
        wa += whole * a
        wc += whole * c
        wf += whole * f
        wd += whole * d
        we += whole * error
        ww += whole * whole
    h = curvature(n, work, row + JACOBIAN)
    _store_six(paths, SLOPE_SUMS, lane, (ea, ec, ef, ed, h[0], h[1]))
    _store_six(paths, CURVATURE_SUMS + 2, lane, (h[2], h[3], h[4], h[5], h[6], h[7]))
    _store_six(paths, CURVATURE_SUMS + 8, lane, (h[8], h[9], wa, wc, wf, wd))
    paths[SCALE_SUMS + 4, lane], paths[NORM, lane] = we, ww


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
    n, settings = padded_count(params), load_settings(params)
    _read_signals(field, params, control, signal, work, paths)
    _fit_tensors(field, constants, n, signal, work, paths)
    _plan(paths, settings)
    # A stage is done for every path before the next, so that the processor overlaps their chains.
    pairs = lanes = 0
    for lane in range(ABREAST):
        is_pair = int(paths[FOUND, lane] > f32(1))
        lanes |= (is_pair * lane) << (4 * pairs)
        pairs += is_pair
    for a in range(pairs):
        _project(constants, n, work, paths, _listed(lanes, a))
    for b in range(pairs):
        _linearise(constants, n, work, paths, _listed(lanes, b))
    for c in range(pairs):
        _sum_products(n, work, paths, _listed(lanes, c))
    if pairs > 0:
        _refit_pairs(paths, control[STEP], settings)
    _finish(paths, control[STEP], settings)
