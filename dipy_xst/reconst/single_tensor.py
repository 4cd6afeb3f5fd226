"""One tensor, fitted by log-linear least squares: the baseline that XST improves on."""

from functools import cached_property
from typing import Any

import numpy as np

from dipy_xst._kernels import layout
from dipy_xst.reconst.base import FibreModel
from dipy_xst.reconst.fit import FibreFit

# How Qazi 2009 tracks with one tensor and with two, and how the default preset does.
PAPER_TRACKING = {
    "interpolation": "spline",
    "scheme": "rk4",
    "step_size": 0.5,
    "cl_threshold": 0.2,
    "min_radius": 2.3,
}
DEFAULT_TRACKING = {
    **PAPER_TRACKING,
    "interpolation": "quadratic_spline",
    "scheme": "midpoint",
    "edge_steering": 0.1,
}


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.maximum(below, 1e-12)


class SingleTensorFit(FibreFit):
    """The fibres of a `FibreFit`, and the single tensor of each voxel.

    `fa`, `md`, `ad`, `rd`, `color_fa` and `evecs` are the single tensor's, as in DIPY.
    Its eigenvalues are `tensor_evals`, since `evals` has a row for each fibre.

    Parameters
    ----------
    model : FibreModel
        The model whose `fit` makes it.
    results, counts, rows : ndarray
        The kernel's result and number of fibres in each fitted voxel, and each voxel's row.

    Examples
    --------
    >>> from dipy_xst import SingleTensorModel, sims
    >>> gtab = sims.gradient_scheme(60)
    >>> signal = sims.fibre_signal(gtab, [[1, 0, 0]], (1.7e-3, 2e-4)).mean(axis=0)
    >>> fit = SingleTensorModel(gtab).fit(signal)
    >>> print(f"{fit.fa:.2f} {fit.ad:.4f} {fit.rd:.4f}")
    0.87 0.0017 0.0002
    """

    @property
    def S0(self) -> np.ndarray:
        """The mean unweighted signal."""
        return self._details(layout.S0)

    @property
    def residual(self) -> np.ndarray:
        """The root-mean-square error of the model's S/S0 over the weighted volumes."""
        return self._details(layout.RESIDUAL)

    @property
    def quadratic_form(self) -> np.ndarray:
        """(3, 3): the single tensor, in mm²/s."""
        elements = self._details(slice(layout.TENSOR, layout.TENSOR + 6))
        return elements[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]] * layout.DIFFUSIVITY_UNIT

    @cached_property
    def _eigensystem(self) -> tuple[np.ndarray, np.ndarray]:
        fitted = self.n_fibres > 0
        values, axes = (np.zeros((*self.shape, *last), np.float32) for last in [(3,), (3, 3)])
        rising, vectors = np.linalg.eigh(self.quadratic_form[fitted])
        values[fitted], axes[fitted] = np.maximum(rising[:, ::-1], 0), vectors[..., ::-1]
        return values, axes

    @property
    def tensor_evals(self) -> np.ndarray:
        """(3,): the single tensor's eigenvalues in mm²/s, falling and not below zero."""
        return self._eigensystem[0]

    @property
    def principal_direction(self) -> np.ndarray:
        """(3,): the single tensor's principal axis."""
        return self.evecs[..., 0]

    @property
    def evecs(self) -> np.ndarray:
        """(3, 3): the single tensor's axes in columns, as in DIPY. They go with `tensor_evals`."""
        return self._eigensystem[1]

    @property
    def ad(self) -> np.ndarray:
        """The single tensor's axial diffusivity, λ1, in mm²/s."""
        return self.tensor_evals[..., 0]

    @property
    def rd(self) -> np.ndarray:
        """The single tensor's radial diffusivity, (λ2 + λ3)/2, in mm²/s."""
        return self.tensor_evals[..., 1:].mean(axis=-1)

    @property
    def color_fa(self) -> np.ndarray:
        """(3,): `fa` times the size of the principal axis along each voxel axis."""
        return np.abs(self.principal_direction) * np.clip(self.fa, 0, 1)[..., None]

    @property
    def cl(self) -> np.ndarray:
        """The single tensor's linearity, (λ1 - λ2)/λ1 (Westin 2002)."""
        evals = self.tensor_evals
        return _ratio(evals[..., 0] - evals[..., 1], evals[..., 0])

    @property
    def cp(self) -> np.ndarray:
        """The single tensor's planarity, (λ2 - λ3)/λ1 (Westin 2002)."""
        evals = self.tensor_evals
        return _ratio(evals[..., 1] - evals[..., 2], evals[..., 0])

    @property
    def md(self) -> np.ndarray:
        """The single tensor's mean diffusivity, in mm²/s."""
        return self.tensor_evals.mean(axis=-1)

    @property
    def fa(self) -> np.ndarray:
        """The single tensor's fractional anisotropy."""
        evals = self.tensor_evals
        return 1.5**0.5 * _ratio(3**0.5 * evals.std(axis=-1), np.linalg.norm(evals, axis=-1))

    def predict(self, gtab: Any = None, *, S0: Any = None) -> np.ndarray:
        """The signal that the fit predicts, by default for the model's table and the fitted S0."""
        gtab = self.model.gtab if gtab is None else gtab
        s0 = self.S0 if S0 is None else np.asarray(S0)
        attenuation = self._attenuation(np.where(gtab.b0s_mask, 0, gtab.bvals), gtab.bvecs)
        return np.where(self.n_fibres > 0, s0, 0)[..., None] * attenuation

    def _attenuation(self, bvals: np.ndarray, bvecs: np.ndarray) -> np.ndarray:
        products = np.einsum("n,ni,nj->ijn", bvals, bvecs, bvecs)
        return np.exp(-np.tensordot(self.quadratic_form, products, axes=2))


class SingleTensorModel(FibreModel):
    """One tensor at every point, on the same kernels and integrator as XST.

    Parameters
    ----------
    gtab : GradientTable
        In voxel axes, with at least 6 directions.

    Examples
    --------
    >>> from dipy_xst import SingleTensorModel, sims
    >>> gtab = sims.gradient_scheme(60)
    >>> signal = sims.fibre_signal(gtab, [[1, 0, 0]], (1.7e-3, 2e-4)).mean(axis=0)
    >>> abs(SingleTensorModel(gtab).fit(signal).principal_direction).round(2).tolist()
    [1.0, 0.0, 0.0]
    """

    method = "dti"
    kernel = "single_tensor"
    fit_class = SingleTensorFit
    presets = {"default": DEFAULT_TRACKING, "paper": PAPER_TRACKING}
