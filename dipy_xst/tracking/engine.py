"""The compiled integrator, bound to a field and a stopping criterion."""

import copy
import itertools
import threading
from collections.abc import Sequence

import numpy as np
from dipy.tracking.stopping_criterion import (
    AnatomicalStoppingCriterion,
    BinaryStoppingCriterion,
    StoppingCriterion,
    StreamlineStatus,
)
from scipy import ndimage

from dipy_xst._kernels import layout
from dipy_xst.core.grid import box_around
from dipy_xst.core.stretches import Stretches
from dipy_xst.reconst.field import FibreField, aligned_zeros
from dipy_xst.tracking.criteria import (
    CHORD,
    Limit,
    RegionStoppingCriterion,
    is_custom,
    mask_of,
    members,
)
from dipy_xst.tracking.settings import SCHEMES, TrackingSettings

_ANY_LENGTH = 1e9  # mm
_REASON_OF_STATUS = {
    StreamlineStatus.OUTSIDEIMAGE: layout.LEFT_IMAGE,
    StreamlineStatus.ENDPOINT: layout.OTHER_CRITERION,
}
# As in DIPY, a path that ended with no criterion's consent is left at a TRACKPOINT.
_STATUS_OF_REASON = {
    **{reason: status for status, reason in _REASON_OF_STATUS.items()},
    layout.INVALID_POINT: StreamlineStatus.INVALIDPOINT,
    layout.TOO_LONG: StreamlineStatus.TRACKPOINT,
    layout.NO_FIBRE: StreamlineStatus.TRACKPOINT,
}


def tracking_mask(criterion: StoppingCriterion, allowed: np.ndarray) -> np.ndarray:
    """The voxels that are `allowed` and in each mask of `criterion`, with their edge marked."""
    for each in members(criterion):
        if isinstance(each, BinaryStoppingCriterion) and not is_custom(each):
            allowed = allowed & mask_of(each, allowed)
    interior = np.pad(allowed, 1)
    for _ in range(3):
        interior = np.moveaxis(interior[:-2] & interior[1:-1] & interior[2:], 0, -1)
    mask = np.full(allowed.shape, layout.MASKED_OUT, dtype=np.uint8)
    mask[allowed] = layout.AT_EDGE
    mask[interior] = layout.INTERIOR
    return mask


class Engine:
    """Traces halves of streamlines: paths that run one way from a start. Threads may share one.

    Our own criteria become bounds that the kernel tests. Any other but a mask is `custom`: it is
    called from Python on each finished half. If one is anatomical, as DIPY's ACT is, then it
    alone can call an end an ENDPOINT.

    Parameters
    ----------
    field, criterion, settings
    mask : ndarray
        From `tracking_mask`.
    voxel_size : (3,) ndarray
        In mm.
    step_size : float
        In mm. The scheme "voxel" does not use it.
    max_points : int
        Of one half.
    """

    def __init__(
        self,
        field: FibreField,
        criterion: StoppingCriterion,
        mask: np.ndarray,
        settings: TrackingSettings,
        voxel_size: np.ndarray,
        step_size: float,
        max_points: int,
    ) -> None:
        self.field, self.mask, self.max_points = field, mask, max_points
        parts = list(members(criterion))
        self.custom = list(filter(is_custom, parts))
        self.regions = [each for each in parts if isinstance(each, RegionStoppingCriterion)]
        self.anatomy = [each for each in parts if isinstance(each, AnatomicalStoppingCriterion)]
        own_stop = StreamlineStatus.TRACKPOINT if self.anatomy else StreamlineStatus.ENDPOINT
        reasons = range(layout.IN_EXCLUDED + 1)
        self.status_of = [_STATUS_OF_REASON.get(reason, own_stop) for reason in reasons]
        self.voxel_size = np.array(voxel_size, dtype=np.float32)
        self.step = None if settings.scheme == "voxel" else float(step_size)
        self._control = control = field.control.copy()
        control[layout.VOXEL_SIZE : layout.VOXEL_SIZE + 3] = voxel_size
        control[layout.SCHEME] = SCHEMES[settings.scheme]
        control[layout.STEP] = step_size
        control[layout.MAX_POINTS] = max_points
        control[layout.CHORD] = CHORD
        control[layout.DISPERSION] = settings.dispersion or 0
        # Steering from the edge of whole voxels could lead a path out of a finer region.
        control[layout.EDGE_STEERING] = 0 if self.regions else settings.edge_steering or 0
        for each in parts:
            if isinstance(each, Limit):
                control[each.slot] = max(each.bound, control[each.slot])
        if settings.scheme == "voxel" and control[layout.MIN_RADIUS]:
            raise ValueError("a curvature criterion needs equal steps: use AngleStoppingCriterion")
        self._local = threading.local()

    @property
    def path(self) -> np.ndarray:
        """This thread's buffer of points, whose rows the last `trace` refers to."""
        return self._local.path

    def watching(self, excluded: np.ndarray, watched: Sequence[np.ndarray]) -> "Engine":
        """The same engine, which gives up a path once it has run into the `excluded` voxels.

        Its halves tell which of the `watched` masks they `may_enter`.
        """
        other, allowed = copy.copy(self), self.mask != layout.MASKED_OUT
        other.mask = self.mask.copy()
        other.mask[excluded & allowed] = layout.EXCLUDED
        # All of a step lies within half its length of one of its ends.
        reach = 1 + (0.51 * (self.step or 0) / self.voxel_size).astype(int)
        for index, voxels in enumerate(watched[: layout.MOST_MARKS]):
            box = box_around(voxels, reach.max())
            near = ndimage.maximum_filter(voxels[box], 2 * reach + 1)
            other.mask[box][near & allowed[box]] |= layout.FIRST_MARK << index
        return other

    def lengths(self, rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The mm of runs of `counts` points from these `rows` of `path`."""
        if self.step:
            return self.step * (counts - 1)
        return Stretches(rows, rows + counts).lengths(self.path, self.voxel_size)

    def trace(self, starts: np.ndarray, first_row: int = 0) -> np.ndarray:
        """Trace a half from each of `starts` into `path`, keeping its rows before `first_row`."""
        local = self._local
        if not hasattr(local, "path"):
            local.path = np.empty((0, layout.PATH_COLUMNS), dtype=np.float32)
            local.arguments = self._arguments()
        # Each half has room for its longest, though few of those rows are ever touched.
        if len(local.path) < (rows := first_row + len(starts) * self.max_points):
            larger = np.empty((3 * rows, layout.PATH_COLUMNS), dtype=np.float32)
            larger[:first_row] = local.path[:first_row]
            local.path = larger
        halves = np.empty((len(starts), layout.HALF_COLUMNS), dtype=np.int64)
        if len(starts):
            self.field.kernel.trace(
                *local.arguments, self.mask, starts, local.path, first_row, halves
            )
            self.field.check_scratch()
            self._cut(local.path, halves)
        return halves

    def _arguments(self) -> tuple[np.ndarray, ...]:
        """Those of the kernel that stay the same, with scratch space for this thread."""
        paths = aligned_zeros(layout.PATH_ROWS, layout.ABREAST)
        progress = np.zeros((layout.PROGRESS_ROWS, layout.ABREAST), dtype=np.int64)
        return (*self.field.arguments(self._control), paths, progress)

    def trace_one(
        self, point: list[float], heading: list[float], others: Sequence[list[float]] = ()
    ) -> tuple[np.ndarray, int]:
        """The points of one half, limited only by `max_points`, and why it ended.

        Its reverse, and both ways along the `others`, are traced abreast of it for little more
        time, and wait for the next calls. The arrays are kept, since they cost more than a half.
        """
        local = self._local
        if not hasattr(local, "for_one"):
            starts = np.full((layout.ABREAST, layout.START_COLUMNS), _ANY_LENGTH, dtype=np.float32)
            path = np.empty((len(starts) * self.max_points, layout.PATH_COLUMNS), dtype=np.float32)
            halves = np.empty((len(starts), layout.HALF_COLUMNS), dtype=np.int64)
            local.for_one = (*self._arguments(), self.mask), starts, path, halves
            local.waiting = {}
        arguments, starts, path, halves = local.for_one
        if (wanted := (*point, *heading)) not in local.waiting:
            rows: list[tuple[float, ...]] = []
            for x, y, z in (heading, *(other for other in others if other != heading)):
                rows += (*point, x, y, z), (*point, -x, -y, -z)
            traced = halves[: len(rows)]
            starts[: len(rows), :6] = rows
            self.field.kernel.trace(*arguments, starts[: len(rows)], path, 0, traced)
            local.waiting = dict(zip(rows, traced.tolist(), strict=True))
        first, count, reason, _ = half = local.waiting.pop(wanted)
        if self.regions or self.custom:
            self._cut(path, cut := np.array([half]))
            first, count, reason, _ = cut[0].tolist()
        return path[first : first + count, :3], reason

    def _cut(self, path: np.ndarray, halves: np.ndarray) -> None:
        """Apply the criteria that the kernel does not."""
        for region in self.regions if len(halves) else ():
            traced = stretches_of(halves)
            rows = traced.rows()
            exits = rows[1:][region.steps_out(path[rows, :3])]
            counts = Stretches(traced.first + 1, traced.end).first_of(exits) - traced.first
            cut = counts < halves[:, layout.N_POINTS]
            halves[cut, layout.N_POINTS], halves[cut, layout.REASON] = counts[cut], layout.LEFT_MASK
        for half in halves if self.custom else ():
            first = half[layout.FIRST_ROW]
            points = path[first : first + half[layout.N_POINTS], :3].astype(float)
            half[layout.N_POINTS], half[layout.REASON] = self._end(points, half[layout.REASON])

    def _end(self, points: np.ndarray, reason: int) -> tuple[int, int]:
        """The number of `points` before the first that a custom criterion refuses, and why."""
        for (count, point), each in itertools.product(enumerate(points[1:], 1), self.custom):
            status = each.check_point(point)
            if status != StreamlineStatus.TRACKPOINT:
                if status not in tuple(StreamlineStatus):
                    raise ValueError(f"check_point must return a StreamlineStatus, not {status!r}")
                unasked = self.anatomy and each not in self.anatomy
                if unasked and status == StreamlineStatus.ENDPOINT and not self._in_target(point):
                    status = StreamlineStatus.INVALIDPOINT
                return count, _REASON_OF_STATUS.get(status, layout.INVALID_POINT)
        # The point at which a path failed is left out, and it may be the first in grey matter.
        failed = reason not in (layout.LEFT_IMAGE, layout.TOO_LONG)
        arrived = failed and self._in_target(2 * points[-1] - points[-2:][0])
        return len(points), layout.OTHER_CRITERION if arrived else reason

    def _in_target(self, point: np.ndarray) -> bool:
        return any(each.check_point(point) == StreamlineStatus.ENDPOINT for each in self.anatomy)


def stretches_of(halves: np.ndarray) -> Stretches:
    """Their rows of the path buffer."""
    first = halves[:, layout.FIRST_ROW]
    return Stretches(first, first + halves[:, layout.N_POINTS])


def next_row(halves: np.ndarray, default: int = 0) -> int:
    """The first row of the path buffer after `halves`."""
    return int(stretches_of(halves).end[-1]) if len(halves) else default


def may_enter(marks: np.ndarray, index: int) -> np.ndarray:
    """False for the `marks` of a path that is sure to miss the watched mask of this `index`."""
    if index >= layout.MOST_MARKS:
        return np.ones(len(marks), bool)
    return marks & (layout.FIRST_MARK << index) > 0


def make_starts(
    points: np.ndarray, headings: np.ndarray, max_lengths: np.ndarray | float
) -> np.ndarray:
    """The `starts` of `Engine.trace`: points in voxels, directions, and the mm each may run."""
    starts = np.empty((len(points), layout.START_COLUMNS), dtype=np.float32)
    starts[:, :3] = points
    starts[:, layout.HEADING : layout.HEADING + 3] = headings
    starts[:, layout.MAX_LENGTH] = max_lengths
    return starts
