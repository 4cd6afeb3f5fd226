"""What a model needs of a gradient table, and the constants that the kernels take from it."""

from typing import Any

import numpy as np

from dipy_xst._kernels import layout
from dipy_xst.core.shells import group_shells, same_shell
from dipy_xst.reconst.field import padded

_SAME_DIRECTION = np.cos(np.radians(2.0))
_GOLDEN_ANGLE = np.pi * (3.0 - np.sqrt(5.0))
_LEAST_IN_SHELL = 6  # directions, for their mean to tell a diffusivity
_LEAST_TISSUE_B = 600.0  # s/mm²: under it, fluid and blood flow set much of the decay


def spiral(count: int) -> np.ndarray:
    """`count` unit vectors that are spread about evenly over the upper half of the sphere."""
    height = (np.arange(count) + 0.5) / count
    turn, ring = _GOLDEN_ANGLE * np.arange(count), np.sqrt(1.0 - height**2)
    return np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])


def tensor_terms(bvecs: np.ndarray) -> np.ndarray:
    """For each vector g, the weights that give g'Dg from Dxx, Dyy, Dzz, Dxy, Dxz and Dyz."""
    x, y, z = bvecs.T
    return np.column_stack([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z])


def tensor_design(bvals: np.ndarray, bvecs: np.ndarray) -> np.ndarray:
    """The matrix that takes those six elements to log(S/S0)."""
    return -bvals[:, None] * tensor_terms(bvecs)


def count_directions(bvecs: np.ndarray) -> int:
    """How many unit `bvecs` differ by over 2°. Opposites are the same, and zeros are none."""
    bvecs = bvecs[bvecs.any(axis=1)]
    return sum(
        not (np.abs(bvecs[:index] @ vector) > _SAME_DIRECTION).any()
        for index, vector in enumerate(bvecs)
    )


def match_shells(data: np.ndarray, gtab: Any) -> np.ndarray:
    """A scan whose higher shells have, in each voxel, the mean diffusivity of its main low one.

    Tissue decays more slowly at a high b than any tensor does. A fit of two tensors would take
    that for a crossing, and its residual for noise. A scan of one shell is returned as it is.
    """
    bvals = np.where(gtab.b0s_mask, 0, gtab.bvals)
    shells = [shell for shell in group_shells(bvals) if len(shell) >= _LEAST_IN_SHELL]
    shells = [shell for shell in shells if bvals[shell].mean() >= _LEAST_TISSUE_B]
    if len(shells) < 2:
        return data
    matched = np.array(data, np.float32)
    for plane in matched:
        s0 = plane[..., gtab.b0s_mask].mean(axis=-1, keepdims=True)
        s0 = np.where(s0 > 0, s0, np.float32(np.nan))
        decays = [-np.log((plane[..., shell] / s0).clip(0.01, 1)) for shell in shells]
        rates = [
            decay.mean(axis=-1, keepdims=True).clip(1e-3) / bvals[shell].mean()
            for decay, shell in zip(decays, shells, strict=True)
        ]
        for shell, decay, rate in zip(shells[1:], decays[1:], rates[1:], strict=True):
            plane[..., shell] = np.nan_to_num(s0 * np.exp(-decay * (rates[0] / rate).clip(0.5, 2)))
    return matched


def check_scheme(gtab: Any, min_directions: int, method: str) -> None:
    """Raise `ValueError` unless `gtab` has a b0 and enough directions for `method`."""
    if not np.any(gtab.b0s_mask):
        raise ValueError("the gradient table has no b0 volume")
    bvecs = gtab.bvecs[~gtab.b0s_mask]
    if not (np.isfinite(bvecs).all() and np.isfinite(gtab.bvals).all()):
        raise ValueError("the gradient table holds NaN or infinite values")
    found = count_directions(bvecs)
    if found < min_directions:
        raise ValueError(
            f"method {method} needs at least {min_directions} distinct gradient directions, "
            f"and the scan has {found}"
        )
    if np.linalg.cond(tensor_terms(bvecs)) > 1e3:
        raise ValueError("the gradient directions lie on one plane or cone: no tensor fits them")


def check_single_shell(gtab: Any, method: str) -> None:
    """Raise `ValueError` unless the weighted volumes of `gtab` share one b-value."""
    bvals = gtab.bvals[~gtab.b0s_mask]
    if not same_shell(bvals.min(), bvals.max()):
        raise ValueError(
            f"method {method} needs a single shell, and the scan has b-values from "
            f"{bvals.min():.0f} to {bvals.max():.0f}"
        )


def signal_constants(bvals: np.ndarray, bvecs: np.ndarray) -> np.ndarray:
    """The kernels' `constants` for the weighted volumes, with `bvals` in ms/µm²."""
    bvecs = bvecs / np.linalg.norm(bvecs, axis=1, keepdims=True)
    constants = np.zeros((layout.SIGNAL_CONSTANT_ROWS, padded(len(bvals))), dtype=np.float32)
    used = constants[:, : len(bvals)]
    used[layout.GRADIENT : layout.GRADIENT + 3] = np.sqrt(bvals) * bvecs.T
    used[layout.WEIGHT] = 1
    used[layout.B_VALUE] = bvals
    # A high shell is nearer the noise floor, so it counts for less: by the signal that typical
    # tissue leaves. On one shell this is ordinary least squares.
    weights = np.exp(-0.7 * (bvals - bvals.min()))
    design = weights[:, None] * tensor_design(bvals, bvecs)
    used[layout.TENSOR_SOLVER :] = np.linalg.pinv(design) * weights
    return constants
