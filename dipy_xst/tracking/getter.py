"""The direction getter for DIPY's `LocalTracking`."""

import logging
import math
import threading
from typing import Any

import numpy as np
from dipy.tracking.direction_getter import DirectionGetter
from dipy.tracking.stopping_criterion import StoppingCriterion, StreamlineStatus

from dipy_xst.reconst import FibreModel
from dipy_xst.tracking.criteria import Limit, Picklable, members
from dipy_xst.tracking.engine import Engine, tracking_mask
from dipy_xst.tracking.scale import scale_warnings
from dipy_xst.tracking.settings import THRESHOLDS, TrackingSettings

logger = logging.getLogger(__name__)


def _numbers(vector: Any) -> list[float]:
    """As a list, by the way that is quickest for one of Cython's memory views."""
    try:
        return memoryview(vector).tolist()  # type: ignore[return-value]
    except (TypeError, NotImplementedError):
        return np.asarray(vector).tolist()


class _Run(threading.local):
    """What one thread's `LocalTracking` carries from one half of a streamline to the next."""

    engine: tuple[Any, Engine] | None = None
    way_back: tuple[list[float], list[float], list[float]] | None = None
    fibres: tuple[list[float], list[list[float]]] = ([], [])  # the last seed, and its directions

    def __reduce__(self) -> tuple[Any, ...]:
        return _Run, ()


class XSTDirectionGetter(Picklable, DirectionGetter):
    """Refit a model at every point, and follow the fibre nearest the incoming direction.

    Making one prepares the scan; use it for as many runs as you like, from any threads.

    Parameters
    ----------
    model : FibreModel
        `TwoTensorModel`, or any other model of this package.
    data : (X, Y, Z, N) ndarray
        The scan.
    mask : (X, Y, Z) ndarray, optional
        Keep streamlines inside it. Only the box around it is prepared, which is quicker.
    preset : {"default", "paper"} or TrackingSettings
        Gives the interpolation, the stepping scheme and the refit. The step and the stopping
        rules are those that the tracker is given.

    Examples
    --------
    >>> from dipy.tracking.local_tracking import LocalTracking
    >>> import dipy_xst as xst
    >>> from dipy_xst import sims
    >>> scan = sims.crossing(90, length=50, radius=4, snr=None)
    >>> getter = xst.XSTDirectionGetter(xst.TwoTensorModel(scan.gtab), scan.data, mask=scan.mask)
    >>> stop = xst.LinearityStoppingCriterion(0.2)
    >>> len(list(LocalTracking(getter, stop, [[0, 0, 0]], scan.affine, step_size=0.5)))
    2
    """

    def __init__(
        self,
        model: FibreModel,
        data: np.ndarray,
        *,
        mask: np.ndarray | None = None,
        preset: str | TrackingSettings = "default",
    ) -> None:
        if not isinstance(model, FibreModel):
            raise ValueError(f"expected a model of dipy_xst, not {type(model).__name__}")
        self.preset = preset
        if isinstance(preset, str):
            preset = TrackingSettings.preset(preset, method=model.method)
        if preset.method != model.method:
            raise ValueError(f"the settings are for {preset.method}, the model for {model.method}")
        data, mask = model.check_data(data, mask)
        if data.ndim != 4 or data.size == 0:
            raise ValueError(f"tracking needs a 4D scan, but the data has shape {data.shape}")
        self.model, self.settings = model, preset
        self.mask = np.ones(data.shape[:3], dtype=bool) if mask is None else mask
        self.field = model.field(data, mask, preset)
        self._rules: tuple[StoppingCriterion, np.ndarray] | None = None
        self._run = _Run()
        self.warnings: list[str] = []
        for name in filter(preset.is_own, model.option_names()):
            wanted = preset.model_options.get(name, getattr(preset, name, None))
            if getattr(model, name) not in (None, wanted):
                self._warn(f"The settings' {name} of {wanted} is not used: the model is {model!r}.")

    def __repr__(self) -> str:
        preset = self.preset if isinstance(self.preset, str) else "own"
        return f"<XSTDirectionGetter of {self.model!r}, {preset} settings, on {self.mask.shape}>"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_rules": None}

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            logger.warning(text)

    def engine(
        self,
        criterion: StoppingCriterion,
        settings: TrackingSettings,
        voxel_size: np.ndarray,
        step_size: float,
        max_points: int,
    ) -> Engine:
        """The integrator for one run. What is doubtful about it is logged, once."""
        for text in scale_warnings(voxel_size, settings.step_size and step_size):
            self._warn(text)
        used = {(e.setting, e.value) for e in members(criterion) if isinstance(e, Limit)}
        for name in filter(settings.is_own, THRESHOLDS):
            if (value := getattr(settings, name)) and (name, value) not in used:
                self._warn(f"The settings' {name} of {value:g} is not used: the criterion decides.")
        mask = self.rules(criterion)
        return Engine(self.field, criterion, mask, settings, voxel_size, step_size, max_points)

    def rules(self, criterion: StoppingCriterion) -> np.ndarray:
        """The voxels that a path may enter under `criterion`. The last are remembered."""
        last = self._rules
        if last is None or last[0] is not criterion:
            last = self._rules = (criterion, tracking_mask(criterion, self.mask))
        return last[1]

    def _fibres(self, point: Any) -> np.ndarray:
        x, y, z = _numbers(point)
        size = self.mask.shape
        if not (
            -0.5 <= x < size[0] - 0.5 and -0.5 <= y < size[1] - 0.5 and -0.5 <= z < size[2] - 0.5
        ):
            return np.empty((0, 3))
        return self.field.directions_at(x, y, z)

    def initial_direction(self, point: np.ndarray) -> np.ndarray:
        """The (N, 3) fibre directions at a point in voxels: two where fibres cross."""
        fibres = self._fibres(point)
        self._run.fibres = (_numbers(point), fibres.tolist())
        return fibres

    def get_direction(self, point: np.ndarray, direction: np.ndarray) -> int:
        """Set `direction` to the fibre nearest to it at `point`. Return 1 if there is none."""
        fibres = self._fibres(point)
        if len(fibres) == 0:
            return 1
        cosines = fibres @ direction
        best = np.argmax(np.abs(cosines))
        np.asarray(direction)[:] = math.copysign(1, cosines[best]) * fibres[best]
        return 0

    def generate_streamline(
        self,
        seed: np.ndarray,
        direction: np.ndarray,
        voxel_size: np.ndarray,
        step_size: float,
        stopping_criterion: StoppingCriterion,
        streamline: np.ndarray,
        stream_status: StreamlineStatus,
        fixedstep: bool,
    ) -> tuple[int, StreamlineStatus]:
        """Write half a streamline; `LocalTracking` calls this. Return its points and status."""
        if not fixedstep and self.settings.scheme != "voxel":
            raise ValueError(f"fixedstep=False does not apply to method {self.settings.method}")
        key = (stopping_criterion, step_size, len(streamline), _numbers(voxel_size))
        run = self._run
        if run.engine is None or run.engine[0] != key:
            steps = (np.asarray(voxel_size), step_size, len(streamline))
            run.engine = (key, self.engine(stopping_criterion, self.settings, *steps))
        engine = run.engine[1]

        point, heading = _numbers(seed), _numbers(direction)
        # LocalTracking reverses the first step in voxel units, which bends it where the voxels
        # are not cubes. The second half starts from the reverse of the first's heading instead.
        back, run.way_back = run.way_back, None
        returning = back is not None and back[0] == point and math.dist(back[1], heading) < 1e-6
        if back is not None and returning:
            heading = back[2]
        at, fibres = run.fibres
        points, reason = engine.trace_one(point, heading, fibres if at == point else ())
        count = len(points)
        np.asarray(streamline)[:count] = points
        if count > 1 and not returning:
            (x, y, z), (u, v, w) = points[:2].tolist()
            length = math.hypot(x - u, y - v, z - w)
            stated = [(x - u) / length, (y - v) / length, (z - w) / length]
            run.way_back = (point, stated, [-heading[0], -heading[1], -heading[2]])
        return count, engine.status_of[reason]
