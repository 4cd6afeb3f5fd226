"""From a prepared scan to its `Search`: tracking and measuring, spread over the cores."""

import itertools
import logging
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

from dipy_xst import quality
from dipy_xst.bundles.definitions.bundle import WHOLE, Bundle
from dipy_xst.bundles.definitions.names import Key
from dipy_xst.bundles.extraction.evidence import Evidence, gather_evidence
from dipy_xst.bundles.extraction.extract import track_bundle
from dipy_xst.bundles.extraction.filters import filtered
from dipy_xst.bundles.extraction.sampling import make_trackers
from dipy_xst.bundles.extraction.tract import Tract
from dipy_xst.bundles.lesions.effects import (
    Expected,
    beneath_wall,
    displacements,
    expected_parts,
    with_effects,
)
from dipy_xst.bundles.lesions.margins import Ruler, allowances
from dipy_xst.bundles.lesions.outline import Outline
from dipy_xst.bundles.lesions.stopped import distance_to, find_stopped
from dipy_xst.bundles.measures import Profiles, depth_map, measure_parts, profile_parts
from dipy_xst.bundles.options import BundleOptions
from dipy_xst.bundles.review.region_checks import (
    Coverages,
    Placement,
    check_placements,
    coverages,
    least_in_view,
)
from dipy_xst.bundles.rows import Editing, PartMeasures, Row
from dipy_xst.bundles.search import Search
from dipy_xst.core import Region
from dipy_xst.core.progress import with_progress
from dipy_xst.core.store import Store, digest
from dipy_xst.core.threads import ordered_map, thread_count
from dipy_xst.prepare.checks import t1_match
from dipy_xst.prepare.drawings import Drawings
from dipy_xst.prepare.prepared import PreparedScan
from dipy_xst.tracking import Tracker

logger = logging.getLogger(__name__)

MOST_AT_ONCE = 4  # tracts that are extracted together, each with its sample in memory

T = TypeVar("T")
Wanted = tuple[Bundle, str]  # and its side


class Shown(NamedTuple):
    """A tract with its fibres that stop, and what else needs only the lesion it was traced with."""

    tract: Tract
    expected: Expected
    displaced: dict[str, float]


class Estimated(NamedTuple):
    """One tract after the user's edits, with its margins and just the measures that they need."""

    tract: Tract
    rows: dict[Key, Row]


class Measured(NamedTuple):
    """One tract after the user's edits, with all that is known of it."""

    tract: Tract
    placements: list[Placement]
    rows: dict[Key, Row]
    profiles: dict[Key, Profiles]


class Finder:
    """Finds bundles in one scan with one set of drawings, and makes nothing that `store` has.

    A tract is tracked, then `shown`, then `estimated` and then `measured`. The first two use the
    outline that it is `traced` with, which is the lesion unless that has been painted since.
    """

    def __init__(
        self,
        prepared: PreparedScan,
        drawings: Drawings,
        options: BundleOptions,
        store: Store,
        traced: Outline | None = None,
    ) -> None:
        self.prepared, self.drawings, self.options, self.store = prepared, drawings, options, store
        self.traced = traced.within(drawings) if traced else drawings
        self.threads = thread_count(options.nbr_threads)
        # A T1 that was registered is in the prepared scan's digests already.
        t1 = drawings.t1 and ("t1" in prepared.fingerprints or drawings.t1)
        self._scan = digest(prepared.fingerprints, t1)
        self._shared = digest(self._scan, _outlines(self.traced), options.deciding)
        painted = _outlines(drawings) if traced else None
        self.lesion_digest = digest(self._shared, painted, allowances(prepared, drawings))
        self._keys: dict[tuple[str, str], tuple[Bundle | None, str]] = {}
        self._filters: dict[tuple[str, str], str] = {}

    def tract_key(self, bundle: Bundle, side: str) -> str:
        """The digest of all that a tract is tracked from. No exclusion has a part in that."""
        known, key = self._keys.get((bundle.name, side), (None, ""))
        if known != bundle:
            own = {name: r.masks for name, r in self.drawings.regions_of(bundle, side).items()}
            key = digest(self._shared, bundle, side, own)
            self._keys[bundle.name, side] = bundle, key
        return key

    @cached_property
    def tools(self) -> tuple[list[Tracker], Evidence]:
        """What every bundle is tracked and weighed with."""
        makers: list[Callable[[], Any]] = [
            partial(make_trackers, self.prepared, self.options, self.traced),
            partial(gather_evidence, self.prepared, self.traced),
        ]
        trackers, evidence = self.store.made(
            self._shared, lambda: [*ordered_map(operator.call, makers, self.threads)], slot="tools"
        )
        return trackers, evidence

    def search(self, bundles: Sequence[Bundle]) -> Search:
        """Extract, measure and review them."""
        prepared, t1, (trackers, evidence) = self.prepared, self.drawings.t1, self.tools
        wanted, missing = self._wanted(bundles)
        # A tract is measured against its twin, so a bundle waits for both of its sides.
        ready = [each for each in wanted if all(each[0] is not bundle for bundle, _ in missing)]

        def check_scan() -> tuple[dict[str, Any], str | None, float | None]:
            facts = quality.describe_scan(prepared.scan, prepared.mask)
            warning = quality.check_table(prepared.scan, prepared.mask).warning
            return facts, warning, t1_match(prepared, t1) if t1 else None

        # What needs no new tract fills the pauses between rounds of tracking.
        jobs: list[Callable[[], Any]] = [
            partial(self._track, missing, then=self.measured),
            lambda: self._each(self.measured, ready, max(self.threads - len(missing), 1)),
            partial(self.store.made, self._scan, check_scan),
        ]
        *_, (facts, warning, match) = ordered_map(operator.call, jobs, min(self.threads, 2))
        if missing:
            logger.info("Measuring the tracts.")
        measured = self._each(self.measured, wanted, self.threads)
        return Search(
            prepared=prepared,
            drawings=self.drawings,
            options=self.options,
            bundles=list(bundles),
            tracts=[each.tract for each in measured],
            rows={key: row for each in measured for key, row in each.rows.items()},
            profiles={key: own for each in measured for key, own in each.profiles.items()},
            placements=[placement for each in measured for placement in each.placements],
            facts=facts,
            table_warning=warning,
            t1_match=match,
            settings=trackers[0].settings,
            tracker_warnings=list(trackers[0].warnings),
            anatomy=evidence.record(),
            digests={(b.name, side): self._key("measured", b, side) for b, side in wanted},
        )

    def estimates(self, bundles: Sequence[Bundle]) -> list[Estimated]:
        """Extract them, and give their margins far sooner than `search` does."""
        wanted, missing = self._wanted(bundles)
        self._track(missing)
        if self.drawings.lesion:  # or each thread would make its own
            list(ordered_map(operator.call, [self._ruler, self._inside], self.threads))
        return self._each(self.estimated, wanted, self.threads)

    def unedited(self, bundle: Bundle, side: str) -> Tract:
        """A tract that has been tracked, before any exclusion or requirement."""
        return self.store.get(self.tract_key(bundle, side))

    def _wanted(self, bundles: Sequence[Bundle]) -> tuple[list[Wanted], list[Wanted]]:
        """All of their tracts, and those that have not been tracked."""
        wanted = [(bundle, side) for bundle in bundles for side in bundle.sides]
        return wanted, [each for each in wanted if self.unedited(*each) is None]

    def _track(self, wanted: Sequence[Wanted], then: Callable[..., Any] | None = None) -> None:
        """Tracts are found side by side, which keeps every core busy between rounds of tracking.

        While the last are found, a core that is free does `then` for each of the earlier ones.
        """
        trackers, evidence = self.tools
        at_once = max(min(self.threads, len(wanted), MOST_AT_ONCE), 1)
        shared = [tracker.with_threads(self.threads // at_once) for tracker in trackers]

        done = itertools.count(1)

        def track(bundle: Bundle, side: str) -> None:
            given = self.prepared, self.traced, self.options
            tract = track_bundle(bundle, side, *given, shared, evidence)
            self.store.put(self.tract_key(bundle, side), tract)
            logger.info("Tracked the %s (%d of %d).", bundle.spoken(side), next(done), len(wanted))

        def follow_up(bundle: Bundle, side: str) -> None:
            if then and not self._wanted([bundle])[1]:
                then(bundle, side)

        jobs = [partial(job, *each) for job in (track, follow_up) for each in wanted]
        list(ordered_map(operator.call, jobs, at_once, ahead=len(jobs)))

    def shown(self, bundle: Bundle, side: str, *, edited: bool = True) -> Shown:
        """A tract that has been tracked, with what the user's filters leave unless not `edited`."""
        prepared, core = self.prepared, self.traced.core or self.traced.lesion

        def as_tracked() -> Shown:
            tract = self.unedited(bundle, side)
            if self.drawings.lesion is None:
                return Shown(tract, {}, {})
            expected = expected_parts(bundle, self._twin(bundle, side), prepared.template)
            distance = core and self.once("distance", partial(distance_to, core, prepared))
            stopped = find_stopped(tract, expected, distance, self.tools[0][0])
            displaced = displacements(tract, prepared.template)
            return Shown(replace(tract, stopped=stopped), expected, displaced)

        def as_edited() -> Shown:
            tract = filtered(before.tract, self.drawings.filters_of(bundle, side), prepared.grid)
            displaced = displacements(tract, prepared.template) if before.displaced else {}
            return Shown(tract, before.expected, displaced)

        before = self.store.made(self._key("shown", bundle, side, False), as_tracked)
        return self.store.made(self._key("shown", bundle, side, edited), as_edited)

    def estimated(self, bundle: Bundle, side: str, *, edited: bool = True) -> Estimated:
        """A tract that has been tracked, with its effects and margins."""

        def estimate() -> Estimated:
            tract, expected, displaced = self.shown(bundle, side, edited=edited)
            in_view = least_in_view(self._coverages(tract), tract, self.prepared.template)
            rows: dict[Key, Row] = {
                tract.key(part): {"streamlines": len(lines), "per_seed": tract.per_seed[part]}
                | tract.marks(part)
                | {"in_view": in_view}
                for part, lines in tract.parts.items()
            }
            if self.drawings.lesion:
                ruler, twin = self._ruler(), self._twin(bundle, side)
                tract = with_effects(tract, twin, expected, displaced, self._inside(), ruler.oedema)
                for part, effect in tract.effects.items():
                    rows[tract.key(part)] |= effect
                distances = ruler.margins(tract, rows) if tract.extents else ruler.gaps(tract)
                for own, margin in distances.items():
                    rows[own] |= margin
            if edited and self.drawings.filters_of(bundle, side):
                whole = PartMeasures.of(
                    self.estimated(bundle, side, edited=False).rows[tract.key()]
                )
                removed = (whole.streamlines - len(tract.parts[WHOLE])) / max(whole.streamlines, 1)
                rows[tract.key()] |= Editing(removed, whole.margin.figure)._asdict()
            return Estimated(tract, rows)

        return self.store.made(self._key("estimated", bundle, side, edited), estimate)

    def measured(self, bundle: Bundle, side: str) -> Measured:
        """A tract that has been tracked, with all that is known of it."""

        def measure() -> Measured:
            prepared, (tract, estimates) = self.prepared, self.estimated(bundle, side)
            wall = self._ruler().wall if self.drawings.lesion else None
            placements = check_placements(tract, prepared, wall, self._coverages(tract))
            rows = measure_parts(tract, prepared, wall.lesion if wall else None)
            for key, row in rows.items():
                row |= {name: value for name, value in estimates[key].items() if name not in row}
            depth = self.once("depth", partial(depth_map, prepared))
            return Measured(tract, placements, rows, profile_parts(tract, prepared, depth))

        return self.store.made(self._key("measured", bundle, side), measure)

    def once(self, name: str, make: Callable[[], T]) -> T:
        """Something of the whole scan, kept until the tracts are traced with another lesion."""
        return self.store.made(digest(self._shared, name), make, slot=name)

    def of_tract(self, name: str, tract: Tract, make: Callable[[], T]) -> T:
        """Something of one tract's streamlines, kept until those change."""
        key = digest(name, self.tract_digest(tract))
        return self.store.made(key, make, slot=f"{name} {tract.key().name}")

    def tract_digest(self, tract: Tract) -> str:
        """It changes with the streamlines that are `shown`."""
        return self._key("shown", tract.bundle, tract.side)

    def _key(self, stage: str, bundle: Bundle, side: str, edited: bool = True) -> str:
        if (bundle.name, side) not in self._filters:
            own = [(f.region.masks, f.required) for f in self.drawings.filters_of(bundle, side)]
            self._filters[bundle.name, side] = digest(own) if own else ""
        has_lesion = self.drawings.lesion is not None
        pair = [self.tract_key(bundle, each) for each in (bundle.sides if has_lesion else [side])]
        lesion = has_lesion if stage == "shown" else self.lesion_digest
        return digest(stage, pair, side, self._filters[bundle.name, side] * edited, lesion)

    def _coverages(self, tract: Tract) -> Coverages:
        key = digest("coverages", self.tract_key(tract.bundle, tract.side))
        return self.store.made(key, partial(coverages, tract, self.prepared))

    def _twin(self, bundle: Bundle, side: str) -> Tract | None:
        return next((self.unedited(bundle, each) for each in bundle.sides if each != side), None)

    def _ruler(self) -> Ruler:
        assert self.drawings.lesion
        make = partial(Ruler.to, self.drawings.lesion, self.prepared, self.drawings)
        return self.store.made(digest(self.lesion_digest, "ruler"), make, slot="ruler")

    def _inside(self) -> Region:
        def make() -> Region:
            core = self.drawings.core or self.drawings.lesion
            assert core
            return beneath_wall(core)

        return self.store.made(digest(self.lesion_digest, "inside"), make, slot="inside")

    @staticmethod
    def _each(function: Callable[..., T], jobs: Sequence[tuple], threads: int) -> list[T]:
        done = ordered_map(lambda job: function(*job), jobs, threads)
        return list(with_progress(done, len(jobs), "Tracts measured"))


def _outlines(drawings: Drawings) -> list[Any]:
    return [each and Region.of(each).masks for each in (drawings.lesion, drawings.oedema)]
