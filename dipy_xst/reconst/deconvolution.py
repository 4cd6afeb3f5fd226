"""All the fibres of each voxel, by non-negative spherical deconvolution of every shell.

XST follows two fibres in a plane. This fit assumes neither, so it is a second opinion on a path.
DIPY's deconvolutions solve one voxel at a time, and take a minute or more for a brain.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dipy_xst._kernels import compiled, layout
from dipy_xst.core import Grid, Scan
from dipy_xst.core.segments import as_rows
from dipy_xst.core.shells import group_shells
from dipy_xst.reconst.scheme import spiral
from dipy_xst.reconst.single_tensor import SingleTensorModel

AXES = spiral(64)  # about 18° apart, in voxel axes
LOBE_POWER = 16  # as in the kernel
ISOTROPIC = (0.8e-3, layout.FREE_WATER_DIFFUSIVITY)  # mm²/s, of grey matter and of fluid
# Even the most anisotropic voxels hold fibres that are spread, so one fibre is sharper than they.
SHARPENING = 1.3
RIDGE = 0.02  # it shares a fibre between the axes beside it, where the signal leaves that open
KEPT_MODES = 3  # of the design, which hold the mean of a shell, are shrunk to the size of the next
PENALTY, ITERATIONS = 0.1, 20  # of the solver
CHUNK = 2048  # voxels, so that the solver stays in the cache


@dataclass(frozen=True, eq=False)
class FibreWeights:
    """The share of each voxel's unweighted signal that comes from fibres along each of `AXES`.

    Attributes
    ----------
    weights : (N + 1, 64) ndarray of float32
        A row for each voxel of `mask`, after one of zeros.
    mask : (X, Y, Z) ndarray of bool
    grid : Grid
    """

    weights: np.ndarray
    mask: np.ndarray
    grid: Grid

    @cached_property
    def strongest(self) -> np.ndarray:
        """For each voxel of the grid, the most that `along` gives in any direction."""
        lobes = ((AXES @ AXES.T) ** LOBE_POWER).astype(np.float32)
        parts = np.array_split(self.weights[1:], 1 + len(self.weights) // CHUNK)
        values = np.zeros(self.mask.shape, np.float32)
        values[self.mask] = np.concatenate([(lobes @ part.T).max(axis=0) for part in parts])
        return values

    def scaled(self, gains: np.ndarray) -> "FibreWeights":
        """With each voxel multiplied by its value in `gains`."""
        own = np.r_[0, gains[self.mask]].astype(np.float32)
        return replace(self, weights=self.weights * own[:, None])

    def along(self, points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The weight of the fibres that run with each point of world streamlines of `sizes`."""
        axes = np.array(self.grid.rotation @ AXES.T, np.float32, order="C")
        matrix = np.array(np.linalg.inv(self.grid.affine)[:3], np.float32, order="C")
        points, sizes = as_rows(np.asarray(points, np.float32)), np.array(sizes, np.int64)
        if sizes.sum() != len(points) or (sizes < 0).any():
            raise ValueError("the sizes do not add up to the number of points")
        lobe, out = np.empty(len(AXES), np.float32), np.empty(len(points), np.float32)
        if len(points):
            compiled("lobes").along(
                self.weights, self._rows, axes, matrix, points, sizes, lobe, out
            )
        return out

    @cached_property
    def _rows(self) -> np.ndarray:
        rows = np.zeros(self.mask.shape, np.int32)
        rows[self.mask] = np.arange(1, len(self.weights))
        return np.pad(rows, (0, 1), "edge")


def deconvolve(scan: Scan, mask: np.ndarray, single: np.ndarray) -> FibreWeights:
    """Fit the voxels of `mask`. The `single` ones each hold one fibre, and show its signal."""
    gtab, signals = scan.gtab, np.nan_to_num(scan.data[mask], posinf=0, neginf=0)
    bvals = gtab.bvals[~gtab.b0s_mask]
    atoms = np.r_[_response(scan.data[single], gtab), np.exp(-np.outer(ISOTROPIC, bvals))]
    atoms = np.c_[atoms, np.ones(len(atoms))]
    # The mean signal would otherwise outweigh its pattern, which alone tells the directions.
    _, sizes, modes = np.linalg.svd(atoms, full_matrices=False)
    balance = (modes.T * np.minimum(sizes[KEPT_MODES] / sizes.clip(1e-12), 1)) @ modes
    solve = NonNegative(atoms @ balance, RIDGE)
    balance = balance.astype(np.float32)
    weights = np.zeros((len(signals) + 1, len(AXES)), np.float32)
    for first in range(0, len(signals), CHUNK):
        measured = _attenuation(signals[first : first + CHUNK], gtab)
        measured = np.c_[measured, measured.any(axis=1)]
        weights[1 + first :][:CHUNK] = solve(measured @ balance)[:, : len(AXES)]
    return FibreWeights(weights, mask, scan.grid)


class NonNegative:
    """For many rows s, the x ≥ 0 with the least |x `atoms` - s|² + `ridge` |x|², by ADMM."""

    def __init__(self, atoms: np.ndarray, ridge: float, iterations: int = ITERATIONS) -> None:
        inverse = np.linalg.inv(atoms @ atoms.T + (ridge + PENALTY) * np.eye(len(atoms)))
        self._fit = (atoms.T @ inverse).astype(np.float32)
        self._pull, self._iterations = (PENALTY * inverse).astype(np.float32), iterations

    def __call__(self, signals: np.ndarray) -> np.ndarray:
        fitted = signals.astype(np.float32, copy=False) @ self._fit
        # The positive part of the state is the estimate, and the negative part the multiplier.
        state = fitted.copy()
        for _ in range(self._iterations):
            pulled = np.abs(state) @ self._pull
            np.minimum(state, 0, out=state)
            state += pulled
            state += fitted
        return np.maximum(state, 0, out=state)


def _attenuation(signals: np.ndarray, gtab: Any) -> np.ndarray:
    """The weighted volumes over the mean b0; zeros where there is no signal."""
    s0 = signals[:, gtab.b0s_mask].mean(axis=1, keepdims=True, dtype=np.float32)
    return (signals[:, ~gtab.b0s_mask] / np.where(s0 > 0, s0, np.inf)).clip(0, 1).astype("f4")


def _response(signals: np.ndarray, gtab: Any) -> np.ndarray:
    """The attenuation of one fibre along each of `AXES`, from voxels that hold a single one."""
    bvals, bvecs = gtab.bvals[~gtab.b0s_mask], gtab.bvecs[~gtab.b0s_mask]
    seen = (SingleTensorModel(gtab).fit(signals).principal_direction @ bvecs.T) ** 2
    measured, wanted = _attenuation(signals, gtab).clip(0.01), (AXES @ bvecs.T) ** 2
    response = np.empty(wanted.shape)
    for shell in group_shells(bvals):
        # What is left along the fibre is nearest the noise, and counts for least.
        cosines = seen[:, shell].ravel()
        trust = np.exp(-0.8e-3 * bvals[shell].mean() * cosines)
        design = np.c_[trust, trust * cosines]
        level, slope = np.linalg.lstsq(design, trust * np.log(measured[:, shell]).ravel())[0]
        plain, sharp = (np.exp(gain * slope * wanted[:, shell]) for gain in (1, SHARPENING))
        response[:, shell] = sharp * np.exp(level) * plain.mean() / sharp.mean()
    return response
