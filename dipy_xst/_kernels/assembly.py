"""Loops over traced points: lengths, distances and world coordinates."""

import numpy as np
from numpy import float32 as f32

from .layout import (
    BACK_POINTS,
    BACK_ROW,
    BRANCH_POINTS,
    BRANCH_ROW,
    FRACTION,
    STEM_POINTS,
    STEM_ROW,
)
from .vectors import (
    dot,
    larger,
    load,
    load_slots,
    moved,
    prefetch,
    product,
    smaller,
    store,
    transformed,
)


def _size(pieces: np.ndarray, line: int) -> int:
    return pieces[line, BACK_POINTS] + pieces[line, STEM_POINTS] + pieces[line, BRANCH_POINTS]


def _row(pieces: np.ndarray, line: int, index: int) -> int:
    """The row of `path` that holds a streamline's point."""
    back = pieces[line, BACK_POINTS]
    if index < back:
        return pieces[line, BACK_ROW] + back - index
    past_stem = index - back - pieces[line, STEM_POINTS]
    if past_stem < 0:
        return pieces[line, STEM_ROW] + index - back
    return pieces[line, BRANCH_ROW] + past_stem


# pythran export measure(float32[:,:] order(C) or float64[:,:] order(C), int64[:,:] order(C),
#                        float64[:], float64[:])
def measure(path: np.ndarray, runs: np.ndarray, voxel_size: np.ndarray, mm: np.ndarray) -> None:
    """The length of each run of rows of `path`, given as its first row and its number of rows."""
    scale = load_slots(voxel_size, 0)
    for run in range(runs.shape[0]):
        total = 0.0
        for row in range(runs[run, 0] + 1, runs[run, 0] + runs[run, 1]):
            step = product(moved(load(path, row, 0), f32(-1), load(path, row - 1, 0)), scale)
            total += np.sqrt(dot(step, step))
        mm[run] = total


# pythran export nearest(float32[:,:] order(C), int64[:,:] order(C), float32[:,:] order(C),
#                        float64[:])
def nearest(points: np.ndarray, runs: np.ndarray, targets: np.ndarray, gaps: np.ndarray) -> None:
    """The distance from each of `targets` to the nearest of its own run of `points`."""
    for run in range(runs.shape[0]):
        least = f32(1e30)
        for row in range(runs[run, 0], runs[run, 0] + runs[run, 1]):
            gap = moved(load(points, row, 0), f32(-1), load(targets, run, 0))
            least = smaller(least, dot(gap, gap))
        gaps[run] = np.sqrt(least)


# pythran export join(float32[:,:] order(C), int64[:,:] order(C), float32[:,:] order(C),
#                     float32[:,:] order(C), float32[:,:] order(C))
def join(
    path: np.ndarray, pieces: np.ndarray, affine: np.ndarray, points: np.ndarray, values: np.ndarray
) -> None:
    """Write the streamlines' world points end to end, and their values if `values` has rows."""
    out = 0
    for line in range(pieces.shape[0]):
        # Each half lies apart from the others, and may have left the cache since it was traced.
        following = int(smaller(line + 1, pieces.shape[0] - 1))
        for ahead in range(0, _size(pieces, following), 2):
            prefetch(path[_row(pieces, following, ahead), 0])
        for index in range(_size(pieces, line)):
            row = _row(pieces, line, index)
            store(points, out, 0, transformed(affine, load(path, row, 0)))
            if values.shape[0] > 0:
                store(values, out, 0, load(path, row, FRACTION))
            out += 1


# pythran export nearest_ranks(float64[:,:] order(C) or float32[:,:] order(C), int64[:],
#                              float64[:,:] order(C), int64[:])
def nearest_ranks(
    points: np.ndarray, sizes: np.ndarray, targets: np.ndarray, ranks: np.ndarray
) -> None:
    """For each line of `sizes` points, the index in it of the first nearest to any of `targets`."""
    first = 0
    for line in range(sizes.shape[0]):
        least = 1e300
        for rank in range(sizes[line]):
            for target in range(targets.shape[0]):
                gap = moved(load(targets, target, 0), -1.0, load(points, first + rank, 0))
                if dot(gap, gap) < least:
                    least = dot(gap, gap)
                    ranks[line] = rank
        first += sizes[line]


# pythran export gather(float32[:], int, int64[:], int64[:], int64[:], float32[:])
def gather(
    source: np.ndarray,
    width: int,
    starts: np.ndarray,
    sizes: np.ndarray,
    steps: np.ndarray,
    target: np.ndarray,
) -> None:
    """Copy runs of rows of `width` values, end to end. Each goes by its step, which is 1 or -1."""
    out = 0
    for run in range(sizes.shape[0]):
        first, count = larger(starts[run] * width, 0), sizes[run] * width
        if steps[run] > 0:
            # omp simd
            for value in range(count):
                target[larger(out, 0) + value] = source[first + value]
        else:
            for offset in range(0, count, width):
                for column in range(width):
                    target[out + offset + column] = source[first - offset + column]
        out += count


# pythran export deposit(float64[:,:] order(C) or float32[:,:] order(C), int64[:], float,
#                        float64[:,:] order(C), float64[:,:,:,:])
def deposit(
    points: np.ndarray, sizes: np.ndarray, longest: float, matrix: np.ndarray, sums: np.ndarray
) -> None:
    """Cut lines of `sizes` into pieces of at most `longest`, and add each to its middle's cell.

    `matrix` takes the points to coordinates whose floor is a cell of `sums`, which must hold them
    all. Its last axis has the sum of the pieces' lengths, and then of length times middle.
    """
    end = 0
    for line in range(sizes.shape[0]):
        end += sizes[line]
        for row in range(end - sizes[line], end - 1):
            start = moved((0.0, 0.0, 0.0), 1.0, load(points, row, 0))
            span = moved(load(points, row + 1, 0), -1.0, start)
            length = np.sqrt(dot(span, span))
            count = larger(int(np.ceil(length / longest)), 1)
            for piece in range(count):
                middle = moved(start, (piece + 0.5) / count, span)
                cell = transformed(matrix, middle)
                i, j, k = int(cell[0]), int(cell[1]), int(cell[2])
                sums[i, j, k, 0] += length / count
                for axis in range(3):
                    sums[i, j, k, 1 + axis] += length / count * middle[axis]
