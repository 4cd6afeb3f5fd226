"""How much of a voxelwise set of fibre weights lies along each step of a streamline."""

import numpy as np
from numpy import float32 as f32

from .vectors import clamp, dot, larger, load, load_column, moved, smaller, transformed, unit


def _lower(coordinate: float, size: int) -> tuple:
    """The voxel below a `coordinate`, and its share of the way to the next."""
    x = clamp(coordinate, f32(0), f32(size - 1))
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


def _along_z(weights: np.ndarray, pair: tuple, z: float, axis: int) -> float:
    return weights[pair[0], axis] + z * (weights[pair[1], axis] - weights[pair[0], axis])


def _pair(rows: np.ndarray, i: int, j: int, k: int) -> tuple:
    return (int(rows[i, j, k]), int(rows[i, j, k + 1]))


def _in_lobe(weights: np.ndarray, rows: np.ndarray, point: tuple, lobe: np.ndarray) -> float:
    i, x = _lower(point[0], rows.shape[0])
    j, y = _lower(point[1], rows.shape[1])
    k, z = _lower(point[2], rows.shape[2])
    a, b = _pair(rows, i, j, k), _pair(rows, i, j + 1, k)
    c, d = _pair(rows, i + 1, j, k), _pair(rows, i + 1, j + 1, k)
    u, v, total = f32(1) - x, f32(1) - y, f32(0)
    for axis in range(lobe.shape[0]):
        near = v * _along_z(weights, a, z, axis) + y * _along_z(weights, b, z, axis)
        far = v * _along_z(weights, c, z, axis) + y * _along_z(weights, d, z, axis)
        total += (u * near + x * far) * lobe[axis]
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
            out[at] = _in_lobe(weights, rows, transformed(matrix, load(points, at, 0)), lobe)
        first = last + 1
