"""The voxels that straight segments cross (Amanatides and Woo 1987), in float64.

A cell coordinate is one whose floor is the index of the voxel.
"""

import numpy as np

from .vectors import clamp, dot, larger, load, moved, smaller, transformed

SHORTEST_VISIT_MM = 1e-3  # touching an edge or a corner is not a visit
NEVER = 1e30


def _length(points: np.ndarray, row: int) -> float:
    step = moved(load(points, row + 1, 0), -1.0, load(points, row, 0))
    return np.sqrt(dot(step, step))


def _is_a_point(points: np.ndarray, first: int, last: int) -> bool:
    total = 0.0
    while first < last and total < SHORTEST_VISIT_MM:
        total += _length(points, first)
        first += 1
    return total < SHORTEST_VISIT_MM


def _misses(a: float, b: float, size: int) -> bool:
    return (larger(a, b) < 0.0) | (smaller(a, b) >= size)


def _next_face(start: float, span: float, cell: int) -> float:
    """The share of a segment at which it leaves `cell` along one axis."""
    return (cell + (1.0 if span > 0.0 else 0.0) - start) / span


def _cell(x: float, size: int) -> int:
    """floor(x), but all that lies before the grid is one cell, and so is all beyond it."""
    return int(clamp(x, -1.0, float(size)) + 1.0) - 1


def _passes_none(wanted: np.ndarray, shape: tuple, a: tuple, b: tuple) -> bool:
    """A quick test for the usual segment, which stays in its cell or crosses one face."""
    nx, ny, nz = shape
    first, last = (a[0] * ny + a[1]) * nz + a[2], (b[0] * ny + b[1]) * nz + b[2]
    near = abs(a[0] - b[0]) + abs(a[1] - b[1]) + abs(a[2] - b[2]) <= 1
    # A cell beyond the grid has the index of some other voxel, which can only fail the test.
    top = wanted.shape[0] - 1
    return near & (not wanted[clamp(first, 0, top)]) & (not wanted[clamp(last, 0, top)])


def _record(
    visits: np.ndarray,
    mm: np.ndarray,
    last_row: np.ndarray,
    count: int,
    key: int,
    voxel: int,
    length: float,
) -> int:
    """Add `length` to the row that has `key`, or else to a new one. Return the number of rows."""
    # `last_row` starts as any numbers, so the row that it names must prove itself.
    row = last_row[voxel]
    if 0 <= row < smaller(count, mm.shape[0]) and visits[row] == key:
        mm[row] += length
        return count
    if count < mm.shape[0]:
        visits[count], mm[count], last_row[voxel] = key, length, count
    return count + 1


def _is_beyond(a: tuple, b: tuple, shape: tuple) -> bool:
    return (
        _misses(a[0], b[0], shape[0])
        | _misses(a[1], b[1], shape[1])
        | _misses(a[2], b[2], shape[2])
    )


# pythran export traverse(float64[:,:] order(C) or float32[:,:] order(C), int64[:,:] order(C),
#                         float64[:,:] order(C), (int, int, int), bool[:], bool,
#                         int64[:], float64[:], int64[:])
def traverse(
    points: np.ndarray,
    runs: np.ndarray,
    matrix: np.ndarray,
    shape: tuple,
    wanted: np.ndarray,
    first_only: bool,
    visits: np.ndarray,
    mm: np.ndarray,
    last_row: np.ndarray,
) -> int:
    """List each voxel that a line passes through, as line * voxels + voxel, and its length there.

    `runs` has each line's first row of `points` and its size. `matrix` takes those to cell
    coordinates. `wanted` is a flat mask, or is empty for every voxel. With `first_only`, a line is
    left once it has made a visit. `last_row` is scratch space, with an element for each voxel.
    Return the size of the list; if `visits` is too short for it, a size that is enough.
    """
    nx, ny, nz = shape
    count = 0
    for line in range(runs.shape[0]):
        first = runs[line, 0]
        end = first + runs[line, 1]
        lone = _is_a_point(points, first, end - 1)
        b = transformed(matrix, load(points, first, 0))
        visited = False
        for row in range(first, first + 1 if lone else end - 1):
            a = b
            b = a if lone else transformed(matrix, load(points, row + 1, 0))
            if _is_beyond(a, b, shape):
                continue
            i, j, k = _cell(a[0], nx), _cell(a[1], ny), _cell(a[2], nz)
            to_i, to_j, to_k = _cell(b[0], nx), _cell(b[1], ny), _cell(b[2], nz)
            if wanted.shape[0] > 0 and _passes_none(wanted, shape, (i, j, k), (to_i, to_j, to_k)):
                continue
            length = SHORTEST_VISIT_MM if lone else _length(points, row)
            done = 0.0
            while True:
                x = NEVER if i == to_i else _next_face(a[0], b[0] - a[0], i)
                y = NEVER if j == to_j else _next_face(a[1], b[1] - a[1], j)
                z = NEVER if k == to_k else _next_face(a[2], b[2] - a[2], k)
                leaves = clamp(smaller(x, smaller(y, z)), done, 1.0)
                voxel = (i * ny + j) * nz + k
                inside = 0 <= i < nx and 0 <= j < ny and 0 <= k < nz
                if inside and (wanted.shape[0] == 0 or wanted[voxel]):
                    key, part = line * nx * ny * nz + voxel, (leaves - done) * length
                    count = _record(visits, mm, last_row, count, key, voxel, part)
                    visited = visited or part >= SHORTEST_VISIT_MM
                done = leaves
                if i != to_i and x <= y and x <= z:
                    i += 1 if to_i > i else -1
                elif j != to_j and y <= z:
                    j += 1 if to_j > j else -1
                elif k != to_k:
                    k += 1 if to_k > k else -1
                else:
                    break
            if first_only and visited:
                break
    return count
