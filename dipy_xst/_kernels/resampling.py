"""One volume, seen through an affine and a displacement along one axis."""

import numpy as np
from numpy import float32 as f32

from .interpolation import lower_voxel, spline_taps, spline_weights
from .vectors import clamp


def _linear(image: np.ndarray, x: float, y: float, z: float) -> float:
    i, j, k = lower_voxel(x), lower_voxel(y), lower_voxel(z)
    u, v, w = x - f32(i), y - f32(j), z - f32(k)
    i1 = min(i + 1, image.shape[0] - 1)
    j1 = min(j + 1, image.shape[1] - 1)
    k1 = min(k + 1, image.shape[2] - 1)
    a = image[i, j, k] + w * (image[i, j, k1] - image[i, j, k])
    b = image[i, j1, k] + w * (image[i, j1, k1] - image[i, j1, k])
    c = image[i1, j, k] + w * (image[i1, j, k1] - image[i1, j, k])
    d = image[i1, j1, k] + w * (image[i1, j1, k1] - image[i1, j1, k])
    near, far = a + v * (b - a), c + v * (d - c)
    return near + u * (far - near)


def _cubic(image: np.ndarray, x: float, y: float, z: float) -> float:
    i, j, k = lower_voxel(x), lower_voxel(y), lower_voxel(z)
    wx, xs = spline_weights(x - f32(i)), spline_taps(i, image.shape[0])
    wy, ys = spline_weights(y - f32(j)), spline_taps(j, image.shape[1])
    wz, zs = spline_weights(z - f32(k)), spline_taps(k, image.shape[2])
    total = f32(0)
    for a in range(4):
        for b in range(4):
            total += (wx[a] * wy[b]) * (
                wz[0] * image[xs[a], ys[b], zs[0]]
                + wz[1] * image[xs[a], ys[b], zs[1]]
                + wz[2] * image[xs[a], ys[b], zs[2]]
                + wz[3] * image[xs[a], ys[b], zs[3]]
            )
    return total


def _coordinate(matrix: np.ndarray, row: int, index: tuple, along: float, size: int) -> float:
    moved = matrix[row, 0] * index[0] + matrix[row, 1] * index[1] + matrix[row, 2] * index[2]
    return clamp(moved + matrix[row, 3] + matrix[row, 4] * along, f32(0), f32(size - 1))


# pythran export resample(float32[:,:,:] order(C), float32[:,:] order(C), float32[:,:,:] order(C),
#                         bool, float32[:,:,:] order(C))
def resample(
    image: np.ndarray, matrix: np.ndarray, shifts: np.ndarray, cubic: bool, out: np.ndarray
) -> None:
    """Fill `out` from `image`, or from its spline's coefficients if `cubic`.

    The 3 x 5 `matrix` takes (i, j, k, 1, shift) of a voxel of `out` to indices of `image`, whose
    edge continues outside. `shifts` has the shape of `out`, or else is empty.
    """
    shifted = shifts.shape[0] > 0
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                index = (f32(i), f32(j), f32(k))
                along = shifts[i, j, k] if shifted else f32(0)
                x = _coordinate(matrix, 0, index, along, image.shape[0])
                y = _coordinate(matrix, 1, index, along, image.shape[1])
                z = _coordinate(matrix, 2, index, along, image.shape[2])
                out[i, j, k] = _cubic(image, x, y, z) if cubic else _linear(image, x, y, z)
