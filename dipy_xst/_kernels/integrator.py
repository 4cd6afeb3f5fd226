"""The one integrator. It follows the fibres that any model's `fit_point` finds.

    fit_point(signal, constants, params, work, result, path_state, heading, travelled)

`signal` holds the field's channels at the point. The fibres go to the rows of `result`, and their
number is returned. `work` is scratch space. `heading` is the path's unit direction, and
`travelled` the mm since the last fit; where there is no path both are zero. `path_state` is
zeroed at the start of each half of a streamline, and is the model's own after that.

A model's file also declares N_PARAMS, the slots of `params`, and WORK_ROWS, the rows of `work`.

ABREAST halves are traced in step, each in a column of `paths`. When one ends, the next takes its
column. No half depends on which column it has, or on the others.
"""

import numpy as np
from numpy import float32 as f32

from .interpolation import interpolate
from .layout import (
    ABREAST,
    CHORD,
    CONTINUE,
    CROSSING,
    DISPERSION,
    EDGE_STEERING,
    EXCLUDED,
    FIRST_ROW,
    FIRST_STRIDE,
    FIT_ALONG,
    FIT_AT,
    FOLLOWED,
    FOLLOWED_VALUES,
    FOUND,
    FRACTION,
    HALF,
    HEADING,
    IN_EXCLUDED,
    IN_MASK,
    INTERIOR,
    KIND_BITS,
    LEFT_IMAGE,
    LEFT_MASK,
    LOW_CL,
    LOW_FA,
    LOW_FRACTION,
    MARKS,
    MASKED_OUT,
    MAX_LENGTH,
    MAX_POINTS,
    MIDPOINT,
    MIN_CL,
    MIN_COSINE,
    MIN_FA,
    MIN_FRACTION,
    MIN_RADIUS,
    N_POINTS,
    NO_FIBRE,
    OTHER,
    PASSED,
    PATH_COLUMNS,
    PATH_STATE,
    POINT,
    RANDOM_STATE,
    REASON,
    REMAINING,
    RESULT_COLUMNS,
    RESULT_ROWS,
    RK4,
    RUNNING,
    SCHEME,
    SHARP_ANGLE,
    SHARP_CURVE,
    SLOPE,
    SLOPES,
    START_ROW,
    STATE_SLOTS,
    STEP,
    TAKEN,
    TOO_LONG,
    VOXEL_SIZE,
    VOXEL_TO_VOXEL,
)
from .random_numbers import first_state, random_vector
from .stepping import (
    OUTSIDE,
    earlier_point,
    fetch_mask,
    least_cosine,
    mask_at,
    steered,
    to_voxel_face,
    turns_sharply,
    voxels_per_mm,
)
from .vectors import (
    dot,
    facing,
    larger,
    load,
    load_column,
    load_slots,
    moved,
    prefetch,
    product,
    ratio,
    scaled,
    smaller,
    store,
    store_column,
    unit,
)

# A voxel-to-voxel step lands this far past a face, in voxels, so that rounding cannot undo it.
FACE_MARGIN = 1e-4
# Two voxels whose fibres point at each other would otherwise trap a path on their shared face.
SHORTEST_STEP = 0.1  # mm
ROWS_AHEAD = 4


def _clear(result: np.ndarray, path_state: np.ndarray) -> None:
    for slot in range(STATE_SLOTS):
        path_state[slot] = f32(0)
    for row in range(RESULT_ROWS):
        for column in range(RESULT_COLUMNS):
            result[row, column] = f32(0)


def _reason_to_stop_at(value: int) -> int:
    """From the mask's value at a point."""
    return LEFT_IMAGE if value == OUTSIDE else (LEFT_MASK if value == MASKED_OUT else CONTINUE)


def _kind(mask: np.ndarray, point: tuple) -> int:
    return mask_at(mask, point) & KIND_BITS


def _turns_back(point: tuple, velocity: tuple) -> bool:
    """Whether a path that has just crossed a face is heading back through it."""
    return to_voxel_face(point, velocity, f32(0.5) - f32(3.0 * FACE_MARGIN)) == f32(0)


def _failed_threshold(paths: np.ndarray, lane: int, control: np.ndarray) -> int:
    fraction, cl, fa = load_column(paths, FOLLOWED_VALUES, lane)
    if cl < control[MIN_CL]:
        return LOW_CL
    if fa < control[MIN_FA]:
        return LOW_FA
    return LOW_FRACTION if fraction < control[MIN_FRACTION] else CONTINUE


def _record_fibres(path: np.ndarray, row: int, paths: np.ndarray, lane: int) -> None:
    store(path, row, FRACTION, load_column(paths, FOLLOWED_VALUES, lane))
    store(path, row, OTHER, load_column(paths, CROSSING, lane))


def _fetch_row(path: np.ndarray, row: int) -> None:
    """A write that must wait for its place in memory holds up all that follow it."""
    prefetch(path[int(smaller(row, path.shape[0] - 1)), 0])


def _end(
    paths: np.ndarray, progress: np.ndarray, lane: int, halves: np.ndarray, size: int, reason: int
) -> None:
    half = progress[HALF, lane]
    paths[RUNNING, lane] = f32(0)
    halves[half, MARKS] = progress[PASSED, lane]
    halves[half, N_POINTS] = size
    halves[half, REASON] = reason


def _begin(
    control: np.ndarray,
    starts: np.ndarray,
    half: int,
    paths: np.ndarray,
    progress: np.ndarray,
    lane: int,
) -> None:
    start = load(starts, half, 0)
    heading = unit(load(starts, half, HEADING))
    paths[RUNNING, lane] = f32(1)
    paths[REMAINING, lane] = starts[half, MAX_LENGTH]
    store_column(paths, POINT, lane, start)
    store_column(paths, FIT_ALONG, lane, heading)
    velocity = product(heading, voxels_per_mm(control))
    store_column(paths, FIRST_STRIDE, lane, scaled(control[STEP], velocity))
    for slot in range(STATE_SLOTS):
        paths[PATH_STATE + slot, lane] = f32(0)
    progress[HALF, lane] = half
    progress[TAKEN, lane] = 0
    progress[RANDOM_STATE, lane] = first_state(start, heading)


def _draw_headings(turn: float, paths: np.ndarray, progress: np.ndarray) -> None:
    """Only the heading is drawn. The step follows the fibre that is then fitted from it."""
    for drawn in range(ABREAST):
        state, numbers = random_vector(progress[RANDOM_STATE, drawn])
        progress[RANDOM_STATE, drawn] = state
        store_column(paths, SLOPE, drawn, numbers)
    # omp simd
    for lane in range(ABREAST):
        heading, push = load_column(paths, FIT_ALONG, lane), load_column(paths, SLOPE, lane)
        turned = moved(heading, turn, moved(push, -dot(push, heading), heading))
        store_column(paths, FIT_ALONG, lane, unit(turned))


def _aim(ahead: float, along: int, per_mm: tuple, paths: np.ndarray) -> None:
    """Fit each path next `ahead` mm from its point, in the direction of the rows `along`."""
    # omp simd
    for lane in range(ABREAST):
        velocity = product(load_column(paths, along, lane), per_mm)
        store_column(paths, FIT_AT, lane, moved(load_column(paths, POINT, lane), ahead, velocity))


def _add_slopes(kept: float, weight: float, paths: np.ndarray) -> None:
    # omp simd
    for lane in range(ABREAST):
        slope = facing(load_column(paths, FOLLOWED, lane), load_column(paths, FIT_ALONG, lane))
        total = moved(scaled(kept, load_column(paths, SLOPES, lane)), weight, slope)
        store_column(paths, SLOPE, lane, slope)
        store_column(paths, SLOPES, lane, total)


def _judge_fits(
    stage: int,
    control: np.ndarray,
    paths: np.ndarray,
    progress: np.ndarray,
    path: np.ndarray,
    halves: np.ndarray,
) -> None:
    """Record what was fitted, and end each path whose fit fails."""
    for lane in range(ABREAST):
        if paths[RUNNING, lane] == f32(0):
            continue
        count = progress[TAKEN, lane]
        reason = NO_FIBRE if paths[FOUND, lane] == f32(0) else CONTINUE
        if stage == 0 and reason == CONTINUE:
            reason = _failed_threshold(paths, lane, control)
            if reason == CONTINUE or count == 0:
                _record_fibres(path, progress[START_ROW, lane] + count, paths, lane)
        if reason != CONTINUE:
            # A point that fails is left out; a voxel's face ends the last good voxel's piece.
            keep = stage > 0 or count == 0 or int(control[SCHEME]) == VOXEL_TO_VOXEL
            _end(paths, progress, lane, halves, count + 1 if keep else count, reason)


def _step(
    control: np.ndarray,
    per_mm: tuple,
    lag: int,
    cosine: float,
    mask: np.ndarray,
    paths: np.ndarray,
    progress: np.ndarray,
    lane: int,
    path: np.ndarray,
) -> tuple:
    """Add a point to a path. Return its size, and any reason to end."""
    scheme, first, count = int(control[SCHEME]), progress[START_ROW, lane], progress[TAKEN, lane]
    point = load_column(paths, POINT, lane)
    here = progress[IN_MASK, lane] & KIND_BITS
    # One point alone might only graze the region.
    if here == EXCLUDED and count > 1 and _kind(mask, load(path, first + count - 2, 0)) == here:
        return count, IN_EXCLUDED
    direction = load_column(paths, SLOPE, lane)
    if scheme == RK4:
        direction = unit(load_column(paths, SLOPES, lane))
    if count > 1 and dot(direction, load_column(paths, FIT_ALONG, lane)) < control[MIN_COSINE]:
        return count, SHARP_ANGLE
    store_column(paths, FIT_ALONG, lane, direction)
    if here != INTERIOR and control[EDGE_STEERING] > f32(0):
        direction = steered(mask, point, direction, control[EDGE_STEERING])
    velocity = product(direction, per_mm)
    length = control[STEP]
    if scheme == VOXEL_TO_VOXEL:
        length = to_voxel_face(point, velocity, f32(0.5) + f32(FACE_MARGIN))
        if length < f32(SHORTEST_STEP) and _turns_back(point, velocity):
            length = f32(SHORTEST_STEP)
    paths[REMAINING, lane] -= length
    if paths[REMAINING, lane] < f32(0) or count >= int(control[MAX_POINTS]):
        return count, TOO_LONG
    target = moved(point, length, velocity)
    if control[MIN_RADIUS] > f32(0):
        stride = load_column(paths, FIRST_STRIDE, lane)
        far = earlier_point(path, first, count - 2 * lag, stride)
        near = earlier_point(path, first, count - lag, stride)
        if turns_sharply(far, near, target, load_slots(control, VOXEL_SIZE), cosine):
            return count, SHARP_CURVE
    progress[IN_MASK, lane] = mask_at(mask, target)
    progress[PASSED, lane] |= larger(progress[IN_MASK, lane], 0)
    fetch_mask(mask, moved(target, length, velocity))
    at_target = _reason_to_stop_at(progress[IN_MASK, lane])
    if at_target != CONTINUE:
        if scheme != VOXEL_TO_VOXEL:
            return count, at_target
        target = moved(point, to_voxel_face(point, velocity, f32(0.5) - f32(FACE_MARGIN)), velocity)
    store_column(paths, POINT, lane, target)
    store(path, first + count, 0, target)
    _fetch_row(path, first + count + ROWS_AHEAD)
    if scheme == VOXEL_TO_VOXEL:
        _record_fibres(path, first + count, paths, lane)
    return count + 1, at_target


def trace_halves(
    fit_paths: object,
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
    progress: np.ndarray,
    mask: np.ndarray,
    starts: np.ndarray,
    path: np.ndarray,
    first: int,
    halves: np.ndarray,
) -> None:
    """Trace a half from each start. From row `first`, `path` has MAX_POINTS rows for each."""
    per_mm = voxels_per_mm(control)
    scheme = int(control[SCHEME])
    step = control[STEP]
    # The direction jumps where the number of fibres changes, so curvature is measured between
    # chords of a fixed length, whatever the step.
    lag = larger(int(ratio(control[CHORD], step) + f32(0.5)), 1)
    cosine = least_cosine(f32(lag) * step, control[MIN_RADIUS])
    turn = control[DISPERSION] * np.sqrt(step)
    _clear(result, path_state)
    begun = 0
    while True:
        running = 0
        for free in range(ABREAST):
            while paths[RUNNING, free] == f32(0) and begun < starts.shape[0]:
                row = first + begun * int(control[MAX_POINTS])
                halves[begun, FIRST_ROW] = row
                for column in range(PATH_COLUMNS):
                    path[row, column] = starts[begun, column] if column < 3 else f32(0)
                _begin(control, starts, begun, paths, progress, free)
                progress[START_ROW, free] = row
                progress[IN_MASK, free] = mask_at(mask, load(starts, begun, 0))
                progress[PASSED, free] = larger(progress[IN_MASK, free], 0)
                at_start = _reason_to_stop_at(progress[IN_MASK, free])
                if at_start != CONTINUE:
                    _end(paths, progress, free, halves, 1, at_start)
                begun += 1
                for early in range(ROWS_AHEAD + 1):
                    _fetch_row(path, row + int(control[MAX_POINTS]) + early)
            running += int(paths[RUNNING, free])
        if running == 0:
            break
        if turn > f32(0):
            _draw_headings(turn, paths, progress)
        for stage in range(4 if scheme == RK4 else 1):
            # MIDPOINT reaches the middle of the step along the last step's direction, which
            # makes it second order at one fit a step.
            half_way = scheme == MIDPOINT or stage == 1 or stage == 2
            ahead = f32(0.5) * step if half_way else (step if stage == 3 else f32(0))
            _aim(ahead, SLOPE if stage > 0 else FIT_ALONG, per_mm, paths)
            fit_paths(
                fit_point, field, constants, params, control, signal, work, result, path_state,
                paths,
            )  # fmt: skip
            _judge_fits(stage, control, paths, progress, path, halves)
            _add_slopes(f32(smaller(stage, 1)), f32(2) if half_way else f32(1), paths)
        for lane in range(ABREAST):
            if paths[RUNNING, lane] > f32(0):
                progress[TAKEN, lane] += 1
                size, reason = _step(
                    control, per_mm, lag, cosine, mask, paths, progress, lane, path
                )
                if reason != CONTINUE:
                    _end(paths, progress, lane, halves, size, reason)


def probe_points(
    fit_point: object,
    field: np.ndarray,
    constants: np.ndarray,
    params: np.ndarray,
    control: np.ndarray,
    signal: np.ndarray,
    work: np.ndarray,
    result: np.ndarray,
    path_state: np.ndarray,
    points: np.ndarray,
    results: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fit the model at each point on its own."""
    no_path = (f32(0), f32(0), f32(0))
    for i in range(points.shape[0]):
        _clear(result, path_state)
        interpolate(field, load(points, i, 0), control, signal)
        counts[i] = fit_point(signal, constants, params, work, result, path_state, no_path, f32(0))
        for row in range(RESULT_ROWS):
            for column in range(RESULT_COLUMNS):
                results[i, row, column] = result[row, column]
