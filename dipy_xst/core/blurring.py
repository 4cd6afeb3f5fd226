"""Gaussian blur, with the result of SciPy's `gaussian_filter` in about half its time."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from dipy_xst._kernels import compiled, reshaped

STRIP = 8192  # values that are filtered at once, so that they stay in the cache
FEWEST_COLUMNS = 32
PAD_MODES: dict[str, Any] = {"reflect": "symmetric", "nearest": "edge", "constant": "constant"}


def blur(
    image: np.ndarray,
    sigmas: ArrayLike,
    *,
    edge: Literal["reflect", "nearest", "constant"] = "reflect",
    truncate: float = 4.0,
) -> np.ndarray:
    """`image` as float32, blurred along its first three axes by `sigmas` in voxels.

    Outside, it is mirrored, or goes on as its nearest voxel, or is zero. The Gaussian is cut off
    at `truncate` sigmas.
    """
    turned = image.ndim == 3 and image.flags.f_contiguous  # as one that was read from a file
    result = np.array(image.T if turned else image, np.float32, order="C")
    for axis, sigma in enumerate(np.broadcast_to(sigmas, 3).tolist()):
        if reach := int(truncate * sigma + 0.5):
            weights = np.exp(-0.5 * (np.arange(reach + 1) / sigma) ** 2)
            _filter(result, 2 - axis if turned else axis, weights / (2 * weights.sum() - 1), edge)
    return result.T if turned else result


def _filter(image: np.ndarray, axis: int, weights: np.ndarray, edge: str) -> None:
    size, reach = image.shape[axis], len(weights) - 1
    # Counted from 1 while they are padded, so that a padding of zeros becomes -1.
    sources = np.pad(np.arange(1, size + 1, dtype=np.int64), reach, PAD_MODES[edge]) - 1
    work = np.empty((2, len(sources) * max(STRIP // len(sources), FEWEST_COLUMNS)))
    lines = reshaped(image, math.prod(image.shape[:axis]), size, math.prod(image.shape[axis + 1 :]))
    compiled("smoothing").smooth(lines, weights, sources, work)
