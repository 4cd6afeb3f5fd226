"""What every model shares: a kernel that turns the signal at a point into a few fibres."""

import inspect
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from dipy.reconst.base import ReconstModel

from dipy_xst._kernels import declared, layout
from dipy_xst.core.grid import box_around
from dipy_xst.reconst.field import (
    FibreField,
    Interpolation,
    aligned_zeros,
    padded,
    prefilter,
    widen,
)
from dipy_xst.reconst.fit import FibreFit
from dipy_xst.reconst.scheme import check_scheme, signal_constants

_CHUNK = 8192  # voxels whose channels are held at once by `fit`
# Voxels kept around a mask. The prefilter's reach falls by 0.27 a voxel.
_MARGINS = {"nearest": 1, "trilinear": 2, "smoothing_spline": 3, "quadratic_spline": 3, "spline": 8}


class FibreModel(ReconstModel):
    """Base of the models that `XSTDirectionGetter` and `xst_tracking` can follow.

    By default the kernel is given the weighted volumes and the mean b0. A model that
    interpolates something else overrides `channels`, and replaces `constants` and `params`.

    Parameters
    ----------
    gtab : GradientTable
        In voxel axes.

    Examples
    --------
    >>> from dipy_xst import FibreModel, TwoTensorModel, sims
    >>> model = TwoTensorModel(sims.gradient_scheme(30), cp_threshold=0.05)
    >>> isinstance(model, FibreModel), model
    (True, TwoTensorModel(<31 volumes>, cp_threshold=0.05))
    """

    method: ClassVar[str]
    """The name that ``--method`` gives it."""
    kernel: ClassVar[str]
    min_directions: ClassVar[int] = 6
    max_fibres: int = 1
    fit_class: ClassVar[type[FibreFit]] = FibreFit
    presets: ClassVar[Mapping[str, Mapping[str, Any]]]
    """For "default" and "paper", the `TrackingSettings` that apply, and the model's options."""

    def __init__(self, gtab: Any) -> None:
        super().__init__(gtab)
        check_scheme(gtab, self.min_directions, self.method)
        self._b0s = np.asarray(gtab.b0s_mask, dtype=bool)
        bvals = gtab.bvals[~self._b0s] * layout.DIFFUSIVITY_UNIT
        self.constants = signal_constants(bvals, gtab.bvecs[~self._b0s])
        self.params = np.zeros(declared(self.kernel)[0])
        self.params[[layout.N_WEIGHTED, layout.MEAN_B]] = len(bvals), bvals.mean()

    def __repr__(self) -> str:
        options = "".join(f", {name}={getattr(self, name)!r}" for name in self.option_names())
        return f"{type(self).__name__}(<{len(self._b0s)} volumes>{options})"

    @property
    def work_rows(self) -> int:
        """The rows of scratch space that the kernel declares."""
        return declared(self.kernel)[1]

    @classmethod
    def option_names(cls) -> list[str]:
        """The model's own options: its keyword-only arguments, each kept as an attribute."""
        parameters = inspect.signature(cls.__init__).parameters.values()
        return [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]

    @classmethod
    def from_settings(cls, gtab: Any, settings: Any) -> "FibreModel":
        """The model that a `TrackingSettings` asks for."""
        return cls(gtab, **settings.model_options)

    def tracking_params(
        self, settings: Any, data: np.ndarray, mask: np.ndarray | None
    ) -> np.ndarray:
        """The kernel's `params` for tracking a scan under a `TrackingSettings`."""
        return self.params

    def channels(self, signals: np.ndarray) -> np.ndarray:
        """What is interpolated, from the finite float32 `signals` of N voxels, as (N, C)."""
        s0 = signals[:, self._b0s].mean(axis=1, keepdims=True)
        return np.concatenate([signals[:, ~self._b0s], s0], axis=1)

    def fit(self, data: np.ndarray, *, mask: np.ndarray | None = None) -> Any:
        """Fit one voxel, or every voxel of an array.

        Parameters
        ----------
        data : (..., N) ndarray
            The signal, with the volumes on the last axis.
        mask : ndarray, optional
            The voxels to fit. The others, and those with a NaN or no signal, get no fibre.

        Returns
        -------
        FibreFit
            Of the model's `fit_class`.
        """
        data, mask = self.check_data(data, mask)
        inside = np.ones(data.shape[:-1], dtype=bool) if mask is None else mask
        voxels = np.nonzero(np.atleast_1d(inside))
        n = len(voxels[0])
        # The last row stands for every voxel that was not fitted.
        results = np.zeros((n + 1, layout.RESULT_ROWS, layout.RESULT_COLUMNS), dtype=np.float32)
        counts = np.zeros(n + 1, dtype=np.int64)
        for start in range(0, n, _CHUNK):
            part = slice(start, min(start + _CHUNK, n))
            signals = np.atleast_2d(data)[tuple(axis[part] for axis in voxels)]
            values = self._padded_channels(signals[:, None, None])
            points = np.zeros((len(signals), 3))
            points[:, 0] = np.arange(len(signals))
            field = FibreField(self.kernel, values, self.constants, self.params, "nearest")
            results[part], counts[part] = field.probe(points)
        rows = np.full(inside.shape, n)
        rows[inside] = np.arange(n)
        return self.fit_class(self, results, counts, rows)

    def predict(self, model_params: Any, *, S0: Any = 1.0) -> np.ndarray:
        """The signal that fitted parameters give with this model's gradient table.

        Parameters
        ----------
        model_params : ndarray or FibreFit
            The `model_params` of a fit by a model of this kind, or that fit.
        S0 : float or ndarray
            The unweighted signal.

        Returns
        -------
        (..., N) ndarray
        """
        if not hasattr(self.fit_class, "predict"):
            raise ValueError(f"method {self.method} fits no model of the signal to predict from")
        values = np.asarray(getattr(model_params, "model_params", model_params), dtype=np.float32)
        shape = (layout.RESULT_ROWS, layout.RESULT_COLUMNS)
        if values.shape[-1:] != (np.prod(shape) + 1,):
            raise ValueError(f"an array of shape {values.shape} is not the model_params of a fit")
        counts = values[..., -1].astype(np.int64)
        rows = np.arange(counts.size).reshape(counts.shape)
        fit: Any = self.fit_class(self, values[..., :-1].reshape(-1, *shape), counts.ravel(), rows)
        return fit.predict(S0=S0)

    def field(self, data: np.ndarray, mask: np.ndarray | None, settings: Any) -> FibreField:
        """Prepare a 4D scan for tracking under a `TrackingSettings`, in the box around `mask`."""
        interpolation: Interpolation = settings.interpolation
        if mask is not None and not mask.any():
            raise ValueError("the mask is empty")
        inside = np.ones(data.shape[:3], bool) if mask is None else mask
        box = box_around(inside, _MARGINS[interpolation])
        values = self._padded_channels(data[box])
        if interpolation == "spline":
            prefilter(values)
        elif interpolation == "quadratic_spline":
            widen(values)
        params = self.tracking_params(settings, data[box], None if mask is None else mask[box])
        origin = tuple(axis.start for axis in box)
        return FibreField(self.kernel, values, self.constants, params, interpolation, origin)

    def check_data(
        self, data: np.ndarray, mask: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """`data` and `mask` as arrays, once they are known to agree with the table."""
        data = np.asarray(data)
        if data.ndim == 0 or data.shape[-1] != len(self._b0s):
            raise ValueError(
                f"the data has shape {data.shape}, but the gradient table has "
                f"{len(self._b0s)} volumes"
            )
        if mask is None:
            return data, None
        if np.shape(mask) != data.shape[:-1]:
            raise ValueError(f"the mask has shape {np.shape(mask)}, the data {data.shape[:-1]}")
        return data, np.asarray(mask) > 0

    def _padded_channels(self, data: np.ndarray) -> np.ndarray:
        """The channels of a 4D array, made a slab at a time to spare memory."""
        values = None
        slab = max(4 * _CHUNK // (data.shape[0] * data.shape[1]), 1)
        for z in range(0, data.shape[2], slab):
            with np.errstate(over="ignore"):
                block = np.array(data[:, :, z : z + slab], dtype=np.float32, order="C")
            signals = block.reshape(-1, block.shape[-1])
            # The kernels do not test for NaN, and the prefilter would spread one.
            if not np.isfinite(signals).all():
                signals[~np.isfinite(signals).all(axis=1)] = 0
            channels = self.channels(signals).reshape(*block.shape[:3], -1)
            if values is None:
                values = aligned_zeros(*data.shape[:3], padded(channels.shape[-1]))
            values[:, :, z : z + slab, : channels.shape[-1]] = channels
        assert values is not None
        return values
