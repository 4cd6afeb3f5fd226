"""The batch tracker: many seeds at a time, on every core."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from dipy.tracking.stopping_criterion import StoppingCriterion, StreamlineStatus
from nibabel.affines import apply_affine, voxel_sizes

from dipy_xst._kernels import compiled, layout
from dipy_xst.core import Grid, Region, Volume
from dipy_xst.core.segments import as_runs
from dipy_xst.core.threads import ordered_map, thread_count
from dipy_xst.core.visits import entering
from dipy_xst.reconst import MODELS
from dipy_xst.tracking.criteria import (
    CombinedStoppingCriterion,
    RegionStoppingCriterion,
    criterion_for,
    picklable,
)
from dipy_xst.tracking.engine import Engine, may_enter
from dipy_xst.tracking.getter import XSTDirectionGetter
from dipy_xst.tracking.paths import MAX_BRANCHES, Candidates, trace_candidates
from dipy_xst.tracking.seeds import Seeds, is_resolved, voxels_of
from dipy_xst.tracking.settings import MAX_POINTS, TrackingSettings
from dipy_xst.tracking.tracks import DiscardReason, StopReason, Tally, Tracks

_EXCLUDED, _MISSED = DiscardReason.ENTERED_EXCLUDED, DiscardReason.MISSED_INCLUDED
_BATCH_POINTS = 2**18  # the most that a batch's main paths could hold; this bounds its memory
_LEAST_BATCH = 64  # seeds that are worth a thread
_VOXEL_STEP = 0.2  # mm: well under the mean voxel-to-voxel step, to size the path's buffer


class Tracker:
    """A prepared scan that tracks any seeds, with no set-up repeated.

    Parameters
    ----------
    getter : XSTDirectionGetter
        The scan and its model. `prepare` makes it, and the criterion, from settings.
    criterion : StoppingCriterion
        Where to stop.
    affine : (4, 4) ndarray
        From the scan's voxel indices to world mm.
    settings : TrackingSettings, optional
        Gives the step, the lengths and branching. By default the getter's.
    nbr_threads : int
        0 uses every core. The result does not depend on it.

    Examples
    --------
    >>> import dipy_xst as xst
    >>> from dipy_xst import sims
    >>> scan = sims.crossing(90, length=50, radius=4, snr=None)
    >>> tracker = xst.Tracker.prepare(scan.data, scan.gtab, scan.affine, mask=scan.mask)
    >>> tracker.track([[-15, 0, 0], [0, 0, 0]])
    <Tracks: 3 streamlines from 2 seeds>
    """

    def __init__(
        self,
        getter: XSTDirectionGetter,
        criterion: StoppingCriterion,
        affine: np.ndarray,
        *,
        settings: TrackingSettings | None = None,
        nbr_threads: int = 0,
    ) -> None:
        self._grid = Grid(getter.mask.shape, affine)
        affine = self._grid.affine
        self.getter, self.criterion, self.affine = getter, criterion, affine
        self.settings = settings = settings or getter.settings
        self.nbr_threads, self._threads_asked = thread_count(nbr_threads), nbr_threads
        step = settings.step_size or _VOXEL_STEP
        max_points = min(int(settings.max_length / step) + 2, MAX_POINTS)
        self._engine = getter.engine(criterion, settings, voxel_sizes(affine), step, max_points)
        self._to_voxels = np.linalg.inv(affine)

    def __repr__(self) -> str:
        return f"Tracker({self.getter!r}, {self.criterion!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        make = partial(type(self), settings=self.settings, nbr_threads=self._threads_asked)
        return make, (self.getter, picklable(self.criterion), self.affine)

    @property
    def warnings(self) -> list[str]:
        """What was logged as doubtful, such as a step that does not fit the voxels."""
        return self.getter.warnings

    @classmethod
    def prepare(
        cls,
        data: np.ndarray,
        gtab: Any,
        affine: np.ndarray,
        *,
        mask: Region | np.ndarray | None = None,
        settings: TrackingSettings | None = None,
        nbr_threads: int = 0,
    ) -> "Tracker":
        """The tracker that `settings` describes, with its model and its stopping rules.

        Parameters
        ----------
        data, gtab, affine
            The scan, with its gradients in voxel axes.
        mask : Region or (X, Y, Z) ndarray, optional
            Keep streamlines inside it: inside a `Region` as it was drawn.
        settings : TrackingSettings, optional
            By default XST's default preset.
        nbr_threads : int
            0 uses every core.

        Returns
        -------
        Tracker
        """
        settings = settings or TrackingSettings.preset()
        model = MODELS[settings.method].from_settings(gtab, settings)
        criterion = criterion_for(settings)
        if isinstance(mask, Region):
            grid = Grid(np.shape(data)[:3], affine)
            if not all(is_resolved(piece, grid) for piece in mask.pieces):
                drawn = RegionStoppingCriterion(mask, affine)
                criterion = CombinedStoppingCriterion(criterion, drawn)
            mask = voxels_of(mask, grid)
        getter = XSTDirectionGetter(model, data, mask=mask, preset=settings)
        return cls(getter, criterion, affine, nbr_threads=nbr_threads)

    def with_settings(self, **changes: Any) -> "Tracker":
        """A tracker of the same scan and rules, with another step, length or dispersion."""
        settings, threads = replace(self.settings, **changes), self._threads_asked
        return type(self)(
            self.getter, self.criterion, self.affine, settings=settings, nbr_threads=threads
        )

    def with_threads(self, nbr_threads: int) -> "Tracker":
        """The same tracker on another number of threads."""
        other = object.__new__(type(self))  # `copy` would go by `__reduce__`, and prepare it anew
        vars(other).update(vars(self))
        other.nbr_threads, other._threads_asked = thread_count(nbr_threads), nbr_threads
        return other

    def track(self, seeds: Any, **options: Any) -> Tracks:
        """Track `seeds` and return all that is kept. The options are those of `batches`."""
        return Tracks.concatenate(list(self.batches(seeds, **options)))

    def batches(
        self,
        seeds: Any,
        *,
        include: Sequence[Region | np.ndarray] = (),
        exclude: Sequence[Region | np.ndarray] = (),
        directions: np.ndarray | None = None,
        point_values: bool = False,
        return_all: bool | None = None,
    ) -> Iterator[Tracks]:
        """Track `seeds` a batch at a time, so that memory does not grow with their number.

        Parameters
        ----------
        seeds : (N, 3) array_like, RegionSeeds or what `seeds_in` gives
            In world mm.
        include, exclude : sequence of Region or of ndarray of bool
            A streamline must enter each of the first, and none of the second, at a point or
            between two. An array is a mask on the scan's grid.
        directions : (N, 3) ndarray, optional
            In voxel axes. Start only along the fibre nearest to each, not along every fibre.
        point_values : bool
            Also give the followed fibre's fraction, Cl and FA at each point.
        return_all : bool, optional
            As for `xst_tracking`.

        Returns
        -------
        iterator of Tracks
            In the order of the seeds.
        """
        if not isinstance(seeds, Seeds):
            seeds = _as_points(seeds, "seeds")
        if directions is not None:
            directions = _as_points(directions, "directions")
            if len(directions) != len(seeds):
                raise ValueError(f"there are {len(seeds)} seeds but {len(directions)} directions")
        regions = [list(map(self._as_region, each)) for each in (include, exclude)]
        engine, bad_ends = self._engine_for(*regions), self._bad_ends(return_all)
        size = _BATCH_POINTS // self._engine.max_points
        size = int(np.clip(size // MAX_BRANCHES if self.settings.branch else size, 1, 1024))
        # A few seeds are shared out too, unless that would reorder branches or a criterion's calls.
        if not (self.settings.branch or self._engine.custom):
            size = min(size, max(-(-len(seeds) // self.nbr_threads), _LEAST_BATCH))

        def run(start: int) -> Tracks:
            part = slice(start, start + size)
            wanted = None if directions is None else directions[part]
            batch = self._batch(engine, seeds[part], wanted, point_values, bad_ends, *regions)
            batch.seed_indices += start
            return batch

        # A user's criterion may keep state or draw random numbers, so it is called in order.
        threads = 1 if self._engine.custom or len(seeds) <= size else self.nbr_threads
        return ordered_map(run, range(0, max(len(seeds), 1), size), threads)

    def _engine_for(self, include: Sequence[Region], exclude: Sequence[Region]) -> Engine:
        """One that watches for all of `exclude` together, and then for each of `include`.

        It wastes no time on a path that has entered an excluded mask on the scan's own grid.
        """
        if not include and not exclude:
            return self._engine
        watched = [self._touched(regions) for regions in (exclude, *([each] for each in include))]
        # A branch may leave such a path, and a user's criterion may count on seeing all of it.
        pieces = [] if self.settings.branch or self._engine.custom else Region.union(exclude).pieces
        own = tuple(each for each in pieces if isinstance(each, Volume) and each.grid == self._grid)
        return self._engine.watching(Region(own).centres_on(self._grid), watched)

    def _touched(self, regions: Sequence[Region]) -> np.ndarray:
        """The voxels that hold any part of what a streamline can enter in the `regions`."""
        pieces = [
            piece if isinstance(piece, Volume) else mask
            for region in regions
            for piece, mask in zip(region.pieces, region.masks, strict=True)
        ]
        return Region(tuple(pieces)).touched_on(self._grid)

    def _bad_ends(self, return_all: bool | None) -> list[int]:
        """The reasons to stop for which a streamline is discarded."""
        statuses = [] if return_all else [StreamlineStatus.INVALIDPOINT]
        if not return_all and (return_all is not None or self._engine.anatomy):
            statuses.append(StreamlineStatus.TRACKPOINT)
        return [reason for reason in StopReason if self._engine.status_of[reason] in statuses]

    def _as_region(self, region: Region | np.ndarray) -> Region:
        if isinstance(region, Region):
            return region
        if np.shape(region) != (shape := self._grid.shape):
            raise ValueError(f"a region has shape {np.shape(region)}, the scan {shape}")
        return Region.of((np.asarray(region) > 0, self.affine))

    def _first_steps(
        self, points: np.ndarray, wanted: np.ndarray | None, tally: Tally
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each streamline to start: the index of its seed, and its direction."""
        mask = self._engine.mask
        voxels = np.floor(points + 0.5)
        inside = np.flatnonzero(np.all((voxels >= 0) & (voxels < mask.shape), axis=1))
        inside = inside[mask[tuple(voxels[inside].astype(int).T)] != layout.MASKED_OUT]
        for each in self._engine.regions:
            inside = inside[each.region.contains(apply_affine(each.affine, points[inside]))]
        results, counts = self._engine.field.probe(points[inside])
        fibres = results[:, : layout.MAX_FIBRES, :3]
        chosen = np.arange(layout.MAX_FIBRES) < counts[:, None]
        if wanted is not None:
            cosines = np.einsum("nfi,ni->nf", fibres, wanted[inside])
            fibres = np.where(cosines[..., None] < 0, -fibres, fibres)
            chosen &= np.arange(layout.MAX_FIBRES) == np.abs(cosines).argmax(axis=1)[:, None]
        tally.discarded[DiscardReason.SEED_OUTSIDE_MASK] = len(points) - len(inside)
        tally.discarded[DiscardReason.SEED_WITHOUT_FIBRE] = int(np.sum(counts == 0))
        return inside[np.nonzero(chosen)[0]], fibres[chosen]

    def _discard_reasons(self, lines: Candidates, bad_ends: list[int]) -> np.ndarray:
        """The `DiscardReason` of each candidate, or 0, before any region is asked."""
        discards = np.zeros(len(lines.lengths), dtype=int)
        # The allowance keeps rounding from deciding a length that is a whole number of steps.
        short = (lines.lengths < self.settings.min_length - 1e-3) | (lines.lengths == 0)
        discards[short] = DiscardReason.TOO_SHORT
        discards[np.isin(lines.reasons, bad_ends).any(axis=1)] = DiscardReason.INVALID_END
        discards[(lines.reasons == StopReason.EXCLUDED_REGION).any(axis=1)] = _EXCLUDED
        return discards

    def _apply_regions(
        self,
        lines: Candidates,
        discards: np.ndarray,
        include: Sequence[Region],
        exclude: Sequence[Region],
    ) -> None:
        """Add to `discards` each line that enters an excluded region or misses an included one."""
        near = may_enter(lines.marks, 0)
        hopeful = np.ones(len(discards), bool)
        for index in range(len(include)):
            hopeful &= may_enter(lines.marks, 1 + index)
        asked = np.flatnonzero((discards == 0) & (near | hopeful))
        points, sizes, _ = self._joined(lines.pieces[asked], point_values=False)
        runs = as_runs(sizes)
        for region in exclude:
            left = (discards[asked] == 0) & near[asked]
            discards[asked[left][entering(points, runs[left], region.masks)]] = _EXCLUDED
        discards[(discards == 0) & ~hopeful] = _MISSED
        for region in include:
            left = discards[asked] == 0
            discards[asked[left][~entering(points, runs[left], region.masks)]] = _MISSED

    def _batch(
        self,
        engine: Engine,
        seeds: np.ndarray,
        wanted: np.ndarray | None,
        point_values: bool,
        bad_ends: list[int],
        include: Sequence[Region],
        exclude: Sequence[Region],
    ) -> Tracks:
        tally = Tally(seeds=len(seeds))
        voxels = apply_affine(self._to_voxels, seeds)
        seed_of, headings = self._first_steps(voxels, wanted, tally)
        max_length, branch = self.settings.max_length, self.settings.branch
        lines = trace_candidates(engine, voxels[seed_of], headings, max_length, branch=branch)
        discards = self._discard_reasons(lines, bad_ends)
        if include or exclude:
            self._apply_regions(lines, discards, include, exclude)
        tally.stopped = _count(lines.reasons, StopReason)
        tally.discarded.update(_count(discards, DiscardReason))

        kept = np.flatnonzero(discards == 0)
        tally.kept, origins = len(kept), lines.origins[kept]
        points, sizes, values = self._joined(lines.pieces[kept], point_values)
        return Tracks(
            points=points,
            sizes=sizes,
            values=values if point_values else None,
            seed_indices=seed_of[origins],
            seeds=seeds[seed_of[origins]],
            directions=headings[origins],
            stop_reasons=lines.reasons[kept],
            is_branch=kept >= len(seed_of),
            tally=tally,
            all_seeds=seeds,
            all_directions=wanted,
            grid=self._grid,
        )

    def _joined(self, pieces: np.ndarray, point_values: bool) -> tuple[np.ndarray, ...]:
        """The world points of streamlines end to end, their sizes, and any values."""
        sizes = pieces[:, [layout.BACK_POINTS, layout.STEM_POINTS, layout.BRANCH_POINTS]].sum(1)
        points = np.empty((sizes.sum(), 3), dtype=np.float32)
        values = np.empty((len(points) if point_values else 0, 3), dtype=np.float32)
        if len(pieces):
            affine = np.array(self.affine, dtype=np.float32, order="C")
            compiled("assembly").join(self._engine.path, pieces, affine, points, values)
        return points, sizes, values


def _count(codes: np.ndarray, reasons: Any) -> Counter[Any]:
    counts = np.bincount(codes.ravel()).tolist()
    return Counter({reasons(code): n for code, n in enumerate(counts) if code and n})


def _as_points(values: Any, name: str) -> np.ndarray:
    points = np.asarray(values if hasattr(values, "__len__") else list(values), dtype=float)
    if points.size and (points.ndim > 2 or points.shape[-1:] != (3,)):
        raise ValueError(f"{name} must have shape (N, 3), not {points.shape}")
    if not np.isfinite(points).all():
        raise ValueError(f"{name} must be finite")
    return points.reshape(-1, 3)
