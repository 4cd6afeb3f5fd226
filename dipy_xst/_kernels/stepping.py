"""The geometry of a step: its length, the mask's edge, and the curvature that it makes."""

import numpy as np
from numpy import float32 as f32

from .interpolation import lower_voxel, nearest_voxel
from .layout import MASKED_OUT, VOXEL_SIZE
from .vectors import (
    TINY,
    dot,
    inverse,
    larger,
    load,
    load_slots,
    moved,
    prefetch,
    product,
    ratio,
    smaller,
    unit,
)

OUTSIDE = -1


def voxels_per_mm(control: np.ndarray) -> tuple:
    size = load_slots(control, VOXEL_SIZE)
    return (inverse(size[0]), inverse(size[1]), inverse(size[2]))


def _has_voxel(mask: np.ndarray, i: int, j: int, k: int) -> bool:
    return 0 <= i < mask.shape[0] and 0 <= j < mask.shape[1] and 0 <= k < mask.shape[2]


def _mask_value(mask: np.ndarray, i: int, j: int, k: int) -> int:
    return int(mask[i, j, k]) if _has_voxel(mask, i, j, k) else OUTSIDE


def mask_at(mask: np.ndarray, point: tuple) -> int:
    """The value of `mask` in the voxel that holds `point`, or OUTSIDE."""
    i, j, k = nearest_voxel(point)
    return _mask_value(mask, i, j, k)


def fetch_mask(mask: np.ndarray, point: tuple) -> None:
    """Ask a step early for the mask at `point`, since the scan has pushed it out of the cache."""
    i, j, k = nearest_voxel(point)
    if _has_voxel(mask, i, j, k):
        prefetch(mask[i, j, k])


def steered(mask: np.ndarray, point: tuple, direction: tuple, strength: float) -> tuple:
    """`direction`, turned away from masked-out voxels beside the path by about `strength` radians.

    A mask's edge is a staircase, which cuts off paths that run parallel to the true surface.
    """
    i = lower_voxel(point[0])
    j = lower_voxel(point[1])
    k = lower_voxel(point[2])
    outward = (f32(0), f32(0), f32(0))
    for corner in range(8):
        a = corner >> 2
        b = (corner >> 1) & 1
        c = corner & 1
        if _mask_value(mask, i + a, j + b, k + c) <= MASKED_OUT:
            u = f32(1) - abs(point[0] - f32(i + a))
            v = f32(1) - abs(point[1] - f32(j + b))
            w = f32(1) - abs(point[2] - f32(k + c))
            side = (f32(2 * a - 1), f32(2 * b - 1), f32(2 * c - 1))
            outward = moved(outward, f32(1), product(side, (v * w, u * w, u * v)))
    return unit(moved(direction, -strength, moved(outward, -dot(outward, direction), direction)))


def to_voxel_face(point: tuple, velocity: tuple, reach: float) -> float:
    """The mm until the path is `reach` voxels from its voxel's centre along some axis."""
    distance = f32(1e9)
    for axis in range(3):
        offset = point[axis] - f32(lower_voxel(point[axis] + f32(0.5)))
        ahead = reach - offset if velocity[axis] > f32(0) else reach + offset
        distance = smaller(distance, ratio(ahead, larger(abs(velocity[axis]), f32(TINY))))
    return larger(distance, f32(0))


def earlier_point(path: np.ndarray, first: int, index: int, stride: tuple) -> tuple:
    """Point `index` of the half at row `first`, continued straight backwards by `stride` a step."""
    return moved(load(path, first + larger(index, 0), 0), f32(smaller(index, 0)), stride)


def least_cosine(chord: float, radius: float) -> float:
    """Of the turn between two chords of `chord` mm on a circle of at least `radius` mm."""
    return f32(1) - ratio(chord * chord, f32(2) * larger(radius * radius, f32(TINY)))


def turns_sharply(a: tuple, b: tuple, c: tuple, voxel_size: tuple, cosine: float) -> bool:
    """Whether the path through three points, in voxels, turns by more than `cosine` allows."""
    before = product(moved(b, f32(-1), a), voxel_size)
    after = product(moved(c, f32(-1), b), voxel_size)
    along = dot(before, after)
    return along * abs(along) < cosine * abs(cosine) * dot(before, before) * dot(after, after)
