"""Everything that decides how a scan is tracked."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from dipy_xst._kernels import layout
from dipy_xst.core.limits import MAX_POINTS
from dipy_xst.reconst import MODELS, PathGuidance
from dipy_xst.reconst.field import INTERPOLATIONS, Interpolation

SCHEMES = {
    "euler": layout.EULER,
    "midpoint": layout.MIDPOINT,
    "rk4": layout.RK4,
    "voxel": layout.VOXEL_TO_VOXEL,
}

_RANGES = {
    "step_size": (0.001, 10),
    "min_length": (0, 1e6),
    "max_length": (0.001, 1e6),
    "cl_threshold": (0, 1),
    "cp_threshold": (0, 1),
    "fa_threshold": (0, 1),
    "min_fraction": (0, 1),
    "min_radius": (0, 1e6),
    "max_angle": (0, 90),
    "edge_steering": (0, 1),
    "dispersion": (0, 1),
    "n_fibres": (1, 2),
}
_FOR_EVERY_METHOD = {"min_length", "max_length", "branch", "dispersion"}
THRESHOLDS = ("cl_threshold", "fa_threshold", "min_fraction", "min_radius", "max_angle")
_CAN_BE_OFF = (*THRESHOLDS, "edge_steering", "guidance")


def check_range(name: str, value: float) -> float:
    """Return `value`, or raise `ValueError` if it is out of range for the setting `name`."""
    low, high = _RANGES[name]
    if not low <= value <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {value:g}")
    return value


@dataclass(frozen=True, kw_only=True)
class TrackingSettings:
    """The settings of a run. Start from `preset`; None means that a rule is not used.

    Parameters
    ----------
    method : str
        A key of `dipy_xst.reconst.MODELS`.
    interpolation : {"nearest", "trilinear", "spline", "smoothing_spline", "quadratic_spline"}
        "spline" passes through the samples; "smoothing_spline" takes them as coefficients.
        Both are cubic. "quadratic_spline" smooths as the second does, from under half the voxels.
    scheme : {"euler", "midpoint", "rk4", "voxel"}
        How a step is taken. "voxel" goes from face to face, and has no `step_size`.
    step_size, min_length, max_length : float
        In mm. A shorter streamline is discarded, and a longer one is ended.
    cl_threshold, fa_threshold, min_fraction : float or None
        Stop where the followed fibre's linearity, anisotropy or fraction is lower.
    cp_threshold : float or None
        Fit two tensors where the single tensor is more planar.
    min_radius : float or None
        Stop at a tighter radius of curvature, in mm.
    max_angle : float or None
        Stop at a larger turn between two steps, in degrees.
    edge_steering : float or None
        The angle, in radians, by which a path is turned from the mask's edge beside it.
    guidance : PathGuidance or None
        Priors from the path for the two-tensor refit.
    n_fibres : int or None
        The number of fibres that DDI fits at every point, 1 or 2.
    branch : bool
        Start secondary paths along the fibres that the main path leaves aside.
    dispersion : float or None
        Turn the heading at random before each refit, by about this many radians over 1 mm. A
        guided fit follows it only as far as the signal allows. The turns depend on the seed alone.
    model_options : mapping
        Further keyword arguments of the method's model.

    Examples
    --------
    >>> from dipy_xst import TrackingSettings
    >>> settings = TrackingSettings.preset("paper", min_length=20, min_radius=False)
    >>> settings.scheme, settings.min_length, settings.min_radius
    ('rk4', 20, None)
    """

    method: str
    interpolation: Interpolation
    scheme: Literal["euler", "midpoint", "rk4", "voxel"]
    step_size: float | None = None
    min_length: float = 40.0
    max_length: float = 250.0
    cl_threshold: float | None = None
    cp_threshold: float | None = None
    fa_threshold: float | None = None
    min_fraction: float | None = None
    min_radius: float | None = None
    max_angle: float | None = None
    edge_steering: float | None = None
    guidance: PathGuidance | None = None
    n_fibres: int | None = None
    branch: bool = False
    dispersion: float | None = None
    model_options: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        _check_choice("method", self.method, MODELS)
        _check_choice("interpolation", self.interpolation, INTERPOLATIONS)
        _check_choice("scheme", self.scheme, SCHEMES)
        for name in self.model_options:
            _check_choice("model option", name, MODELS[self.method].option_names())
        for name in _RANGES:
            if getattr(self, name) is not None:
                check_range(name, getattr(self, name))
        if not isinstance(self.guidance, PathGuidance | None):
            raise ValueError(f"guidance must be a PathGuidance or None, not {self.guidance!r}")
        if (self.step_size is None) != (self.scheme == "voxel"):
            raise ValueError("every scheme needs a step_size, but for 'voxel', which has none")
        if self.min_length > self.max_length:
            raise ValueError(
                f"min_length ({self.min_length:g}) is above max_length ({self.max_length:g})"
            )
        if self.step_size and self.max_length / self.step_size >= MAX_POINTS:
            raise ValueError(
                f"too many points in a streamline: max_length / step_size is "
                f"{self.max_length / self.step_size:,.0f}, and the limit is {MAX_POINTS:,}"
            )
        if self.branch and (self.n_fibres or MODELS[self.method].max_fibres) == 1:
            raise ValueError(f"branch does not apply to method {self.method}: it has one fibre")

    @classmethod
    def preset(
        cls, name: str = "default", *, method: str = "xst", **overrides: Any
    ) -> "TrackingSettings":
        """The preset `name`, "default" or "paper", of a method.

        Parameters
        ----------
        name, method : str
            The preset, and a key of `dipy_xst.reconst.MODELS`.
        **overrides
            Fields, or options of the model. None keeps the preset's value. False switches off a
            threshold, `edge_steering` or `guidance`. One that the method does not use is a
            `ValueError`.

        Returns
        -------
        TrackingSettings
        """
        model = MODELS[_check_choice("method", method, MODELS)]
        values = dict(model.presets[_check_choice("preset", name, model.presets)])
        shared, own = [each.name for each in fields(cls)], model.option_names()
        for key, value in overrides.items():
            _check_choice("setting", key, dict.fromkeys(shared + own))
            if value is not None:
                if key not in _FOR_EVERY_METHOD.union(own, *model.presets.values()):
                    raise ValueError(f"{key} does not apply to method {method}")
                values[key] = None if value is False and key in _CAN_BE_OFF else value
        options = {key: values.pop(key) for key in list(values) if key not in shared}
        return cls(method=method, model_options=options, **values)

    def is_own(self, name: str) -> bool:
        """Whether the setting or model option `name` is in use, with a value of no preset."""
        value = self.model_options.get(name, getattr(self, name, None))
        return value not in (None, *(p.get(name) for p in MODELS[self.method].presets.values()))


def _check_choice(what: str, value: str, choices: Any) -> str:
    if value not in choices:
        raise ValueError(f"unknown {what} {value!r}: choose from {', '.join(choices)}")
    return value
