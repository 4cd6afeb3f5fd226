"""How much of a voxelwise set of fibre weights lies along each step of a streamline."""

import numpy as np
from numpy import float32 as f32

from .vectors import clamp, dot, larger, load, load_column, moved, smaller, unit


def _lower(matrix: np.ndarray, axis: int, point: tuple, size: int) -> tuple:
    """The voxel below a world `point` along `axis`, and its share of the way to the next."""
    x = clamp(dot(load(matrix, axis, 0), point) + matrix[axis, 3], f32(0), f32(size - 1))
    low = larger(smaller(int(x), size - 2), 0)
    return (low, x - f32(low))


def _set_lobe(axes: np.ndarray, direction: tuple, lobe: np.ndarray) -> None:
    """The cosine to the power 16, which falls to a half at 17 degrees."""
    # omp simd
    for k in range(axes.shape[1]):
        cosine = dot(load_column(axes, 0, k), direction)
        second = cosine * cosine
        eighth = (second * second) * (second * second)
        lobe[k] = eighth * eighth


def _in_lobe(weights: np.ndarray, row: int, lobe: np.ndarray) -> float:
    total = f32(0)
    for k in range(lobe.shape[0]):
        total += weights[row, k] * lobe[k]
    return total


# pythran export along(float32[:,:] order(C), int32[:,:,:], float32[:,:] order(C),
#                      float32[:,:] order(C), float32[:,:] order(C), int64[:], float32[:],
#                      float32[:])
def along(
    weights: np.ndarray,
    rows: np.ndarray,
    axes: np.ndarray,
    matrix: np.ndarray,
    points: np.ndarray,
    sizes: np.ndarray,
    lobe: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each point of lines of `sizes`: the trilinear weight of the `axes` near its tangent.

    `rows` has each voxel's row of `weights`, and two voxels or more along each axis. `matrix`
    takes the points to its voxels, and `lobe` is scratch space.
    """
    first = 0
    for line in range(sizes.shape[0]):
        last = first + sizes[line] - 1
        for at in range(first, last + 1):
            ahead = load(points, smaller(at + 1, last), 0)
            behind = load(points, larger(at - 1, first), 0)
            _set_lobe(axes, unit(moved(ahead, f32(-1), behind)), lobe)
            point = load(points, at, 0)
            i, x = _lower(matrix, 0, point, rows.shape[0])
            j, y = _lower(matrix, 1, point, rows.shape[1])
            k, z = _lower(matrix, 2, point, rows.shape[2])
            total = f32(0)
            for corner in range(8):
                a = corner >> 2
                b = (corner >> 1) & 1
                c = corner & 1
                share = abs(f32(1 - a) - x) * abs(f32(1 - b) - y) * abs(f32(1 - c) - z)
                total += share * _in_lobe(weights, int(rows[i + a, j + b, k + c]), lobe)
            out[at] = total
        first = last + 1
