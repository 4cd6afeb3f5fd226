"""The values of an image at scattered points. A `matrix` takes the points to its voxels."""

import numpy as np
from numpy import float32 as f32

from .vectors import clamp, larger, load, smaller, transformed


def _between(x: float, size: int) -> tuple:
    """The voxels on either side of `x`, and its share of the way to the second."""
    inside = clamp(x, 0.0, float(size - 1))
    # Bounded again as an integer, so that not even NaN can index outside the image.
    low = larger(smaller(int(inside), size - 1), 0)
    return (low, smaller(low + 1, size - 1), f32(inside - low))


def _along(image: np.ndarray, i: int, j: int, z: tuple, channel: int) -> float:
    return (f32(1) - z[2]) * image[i, j, z[0], channel] + z[2] * image[i, j, z[1], channel]


def _across(image: np.ndarray, i: int, y: tuple, z: tuple, channel: int) -> float:
    near, far = _along(image, i, y[0], z, channel), _along(image, i, y[1], z, channel)
    return near + y[2] * (far - near)


# pythran export sample(float32[:,:,:,:], float64[:,:] order(C),
#                       float64[:,:] order(C) or float32[:,:] order(C), float32[:,:] order(C))
def sample(image: np.ndarray, matrix: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    """A row of `out` for each point: the trilinear value of each channel. The edge continues."""
    for row in range(points.shape[0]):
        point = transformed(matrix, load(points, row, 0))
        x = _between(point[0], image.shape[0])
        y = _between(point[1], image.shape[1])
        z = _between(point[2], image.shape[2])
        for channel in range(image.shape[3]):
            near, far = _across(image, x[0], y, z, channel), _across(image, x[1], y, z, channel)
            out[row, channel] = near + x[2] * (far - near)


def _cell(x: float, size: int) -> int:
    """floor(x), or -1 outside the grid."""
    cell = int(clamp(x, -1.0, float(size)) + 1.0) - 1
    return cell if 0 <= cell < size else -1


# pythran export locate((int, int, int), float64[:,:] order(C),
#                       float64[:,:] order(C) or float32[:,:] order(C), int64[:])
def locate(shape: tuple, matrix: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    """The flat index of the voxel at the floor of each point's coordinates, or -1 outside."""
    for row in range(points.shape[0]):
        point = transformed(matrix, load(points, row, 0))
        i = _cell(point[0], shape[0])
        j = _cell(point[1], shape[1])
        k = _cell(point[2], shape[2])
        out[row] = -1 if smaller(i, smaller(j, k)) < 0 else (i * shape[1] + j) * shape[2] + k
