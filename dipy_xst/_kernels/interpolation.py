"""The channels of a field between its voxels."""

import numpy as np
from numpy import float32 as f32

from .layout import CUBIC, TRILINEAR
from .vectors import larger, smaller


def lower_voxel(x: float) -> int:
    """floor(x) for x above -4, without the library call that plain x86-64 makes for it."""
    return int(x + f32(4)) - 4


def _reflected(i: int, size: int) -> int:
    """An index within the axis, mirrored about the image's edge."""
    inside = -1 - i if i < 0 else (2 * size - 1 - i if i >= size else i)
    return smaller(larger(inside, 0), size - 1)


def spline_weights(t: float) -> tuple:
    """Of a cubic B-spline's four coefficients, at `t` of the way between the middle two."""
    s = f32(1) - t
    sixth = f32(1.0 / 6.0)
    peak = f32(2.0 / 3.0)
    return (
        sixth * s * s * s,
        peak + t * t * (f32(0.5) * t - f32(1)),
        peak + s * s * (f32(0.5) * s - f32(1)),
        sixth * t * t * t,
    )


def spline_taps(i: int, size: int) -> tuple:
    """The indices of the four coefficients around the interval that starts at `i`."""
    if 0 < i < size - 2:
        return (i - 1, i, i + 1, i + 2)
    return (
        _reflected(i - 1, size),
        _reflected(i, size),
        _reflected(i + 1, size),
        _reflected(i + 2, size),
    )


def _column(plane: np.ndarray, y: int, zs: tuple, wz: tuple, c: int) -> float:
    return (
        wz[0] * plane[y, zs[0], c]
        + wz[1] * plane[y, zs[1], c]
        + wz[2] * plane[y, zs[2], c]
        + wz[3] * plane[y, zs[3], c]
    )


def _cubic(field: np.ndarray, point: tuple, out: np.ndarray) -> None:
    i = lower_voxel(point[0])
    j = lower_voxel(point[1])
    k = lower_voxel(point[2])
    wx = spline_weights(point[0] - f32(i))
    wy = spline_weights(point[1] - f32(j))
    wz = spline_weights(point[2] - f32(k))
    xs = spline_taps(i, field.shape[0])
    ys = spline_taps(j, field.shape[1])
    zs = spline_taps(k, field.shape[2])
    # Eight voxels a pass: more would not leave a register for each address.
    for part in range(8):
        plane = field[xs[part >> 1]]
        near = ys[2] if part & 1 else ys[0]
        far = ys[3] if part & 1 else ys[1]
        near_weight = wx[part >> 1] * (wy[2] if part & 1 else wy[0])
        far_weight = wx[part >> 1] * (wy[3] if part & 1 else wy[1])
        kept = f32(1) if part > 0 else f32(0)
        # omp simd
        for c in range(field.shape[3]):
            out[c] = (
                kept * out[c]
                + near_weight * _column(plane, near, zs, wz, c)
                + far_weight * _column(plane, far, zs, wz, c)
            )


def _add_voxel(field: np.ndarray, i: int, j: int, k: int, weight: float, out: np.ndarray) -> None:
    x = _reflected(i, field.shape[0])
    y = _reflected(j, field.shape[1])
    z = _reflected(k, field.shape[2])
    for c in range(field.shape[3]):
        out[c] += weight * field[x, y, z, c]


def interpolate(field: np.ndarray, point: tuple, kind: int, out: np.ndarray) -> None:
    """Write the channels of `field` at `point`, in voxels, to `out`, which must be finite."""
    if kind == CUBIC:
        _cubic(field, point, out)
        return
    for c in range(field.shape[3]):
        out[c] = f32(0)
    blend = kind == TRILINEAR
    shift = f32(0) if blend else f32(0.5)
    i = lower_voxel(point[0] + shift)
    j = lower_voxel(point[1] + shift)
    k = lower_voxel(point[2] + shift)
    for corner in range(8 if blend else 1):
        x = i + (corner >> 2)
        y = j + ((corner >> 1) & 1)
        z = k + (corner & 1)
        weight = (
            (f32(1) - abs(point[0] - f32(x)))
            * (f32(1) - abs(point[1] - f32(y)))
            * (f32(1) - abs(point[2] - f32(z)))
        )
        _add_voxel(field, x, y, z, weight if blend else f32(1), out)
