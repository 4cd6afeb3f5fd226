"""From a prepared scan to its `Search`: tracking and measuring, spread over the cores."""

import logging
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from dipy_xst import quality
from dipy_xst.bundles.definitions.bundle import WHOLE, Bundle
from dipy_xst.bundles.definitions.names import Key
from dipy_xst.bundles.extraction.evidence import Evidence, gather_evidence
from dipy_xst.bundles.extraction.extract import track_bundle
from dipy_xst.bundles.extraction.filters import filtered
from dipy_xst.bundles.extraction.sampling import make_trackers
from dipy_xst.bundles.extraction.tract import Tract
from dipy_xst.bundles.lesions.effects import beneath_wall, with_effects, with_stopped
from dipy_xst.bundles.lesions.margins import Ruler
from dipy_xst.bundles.measures import Profiles, depth_map, measure_parts, profile_parts
from dipy_xst.bundles.options import BundleOptions
from dipy_xst.bundles.review.region_checks import Placement, check_placements, least_in_view
from dipy_xst.bundles.rows import Editing, PartMeasures, Row
from dipy_xst.bundles.search import Search
from dipy_xst.core import Region
from dipy_xst.core.store import Store, digest
from dipy_xst.core.threads import ordered_map, thread_count
from dipy_xst.prepare.checks import t1_match
from dipy_xst.prepare.drawings import Drawings
from dipy_xst.prepare.prepared import PreparedScan
from dipy_xst.tracking import Tracker

logger = logging.getLogger(__name__)

MOST_AT_ONCE = 4  # tracts that are extracted together, each with its sample in memory

Wanted = tuple[Bundle, str]  # and its side


class Measured(NamedTuple):
    """One tract after the user's edits, with all that is known of it."""

    tract: Tract
    placements: list[Placement]
    rows: dict[Key, Row]
    profiles: dict[Key, Profiles]


class Finder:
    """Finds bundles in one scan with one set of drawings, and makes nothing that `store` has."""

    def __init__(
        self, prepared: PreparedScan, drawings: Drawings, options: BundleOptions, store: Store
    ) -> None:
        self.prepared, self.drawings, self.options, self.store = prepared, drawings, options, store
        self.threads = thread_count(options.nbr_threads)
        # A T1 that was registered is in the prepared scan's digests already.
        t1 = drawings.t1 and ("t1" in prepared.fingerprints or drawings.t1)
        self._scan = digest(prepared.fingerprints, t1)
        outlines = [each and Region.of(each).masks for each in (drawings.lesion, drawings.oedema)]
        self._shared = digest(self._scan, outlines, options.deciding)
        self._keys: dict[tuple[str, str], tuple[Bundle | None, str]] = {}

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
            partial(make_trackers, self.prepared, self.options, self.drawings),
            partial(gather_evidence, self.prepared, self.drawings),
        ]
        trackers, evidence = self.store.made(
            self._shared, lambda: [*ordered_map(operator.call, makers, self.threads)], slot="tools"
        )
        return trackers, evidence

    def search(self, bundles: Sequence[Bundle]) -> Search:
        """Extract, measure and review them."""
        prepared, t1, (trackers, evidence) = self.prepared, self.drawings.t1, self.tools
        wanted = [(bundle, side) for bundle in bundles for side in bundle.sides]
        missing = [each for each in wanted if self.store.get(self.tract_key(*each)) is None]
        # A tract is measured against its twin, so a bundle waits for both of its sides.
        ready = [each for each in wanted if all(each[0] is not bundle for bundle, _ in missing)]

        def check_scan() -> tuple[dict[str, Any], str | None, float | None]:
            facts = quality.describe_scan(prepared.scan, prepared.mask)
            warning = quality.check_table(prepared.scan, prepared.mask).warning
            return facts, warning, t1_match(prepared, t1) if t1 else None

        # What needs no new tract fills the pauses between rounds of tracking.
        jobs: list[Callable[[], Any]] = [
            partial(self._track, missing),
            lambda: list(self._measure(ready, max(self.threads - len(missing), 1))),
            partial(self.store.made, self._scan, check_scan),
        ]
        *_, (facts, warning, match) = ordered_map(operator.call, jobs, min(self.threads, 2))
        if missing:
            logger.info("Measuring the tracts.")
        measured = list(self._measure(wanted, self.threads))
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
            digests={(b.name, side): self._measured_key(b, side) for b, side in wanted},
        )

    def unedited(self, bundle: Bundle, side: str) -> Tract:
        """A tract that has been tracked, before any exclusion or requirement."""
        return self.store.get(self.tract_key(bundle, side))

    def _track(self, wanted: Sequence[Wanted]) -> None:
        """Tracts are found side by side, which keeps every core busy between rounds of tracking."""
        trackers, evidence = self.tools
        at_once = max(min(self.threads, len(wanted), MOST_AT_ONCE), 1)
        shared = [tracker.with_threads(self.threads // at_once) for tracker in trackers]

        def track(each: Wanted) -> Tract:
            return track_bundle(*each, self.prepared, self.drawings, self.options, shared, evidence)

        for done, tract in enumerate(ordered_map(track, wanted, at_once), start=1):
            self.store.put(self.tract_key(tract.bundle, tract.side), tract)
            name = tract.bundle.spoken(tract.side)
            logger.info("Tracked the %s (%d of %d).", name, done, len(wanted))

    def _measured_key(self, bundle: Bundle, side: str, *, edited: bool = True) -> str:
        filters = self.drawings.filters_of(bundle, side) if edited else []
        sides = bundle.sides if self.drawings.lesion else [side]
        pair = [self.tract_key(bundle, each) for each in sides]
        return digest(pair, side, [(each.region.masks, each.required) for each in filters])

    def _measure(self, wanted: Sequence[Wanted], threads: int) -> Iterator[Measured]:
        return ordered_map(lambda each: self._edited(*each), wanted, threads)

    def _edited(self, bundle: Bundle, side: str) -> Measured:
        prepared, drawings = self.prepared, self.drawings
        twin = next((self.unedited(bundle, each) for each in bundle.sides if each != side), None)

        def as_tracked() -> Measured:
            tracker = self.tools[0][0].with_threads(1)
            tract = with_stopped(self.unedited(bundle, side), twin, drawings, prepared, tracker)
            return self._measured(tract, twin)

        def as_edited() -> Measured:
            tract = filtered(before.tract, drawings.filters_of(bundle, side), prepared.grid)
            after = self._measured(tract, twin, before.placements, self.threads)
            whole = PartMeasures.of(before.rows[tract.key()])
            removed = (whole.streamlines - len(tract.parts[WHOLE])) / max(whole.streamlines, 1)
            after.rows[tract.key()] |= Editing(removed, whole.margin.figure)._asdict()
            return after

        before = self.store.made(self._measured_key(bundle, side, edited=False), as_tracked)
        return self.store.made(self._measured_key(bundle, side), as_edited)

    def _measured(
        self,
        tract: Tract,
        twin: Tract | None,
        placements: Sequence[Placement] = (),
        threads: int = 1,
    ) -> Measured:
        prepared, drawings, lesion = self.prepared, self.drawings, self.drawings.lesion
        ruler = lesion and self._once("ruler", partial(Ruler.to, lesion, prepared, drawings))
        wall, depth = (
            ruler.wall if ruler else None,
            self._once("depth", partial(depth_map, prepared)),
        )
        if ruler and (core := drawings.core or lesion):
            inside = self._once("inside", partial(beneath_wall, core))
            tract = with_effects(tract, twin, inside, ruler.oedema, prepared.template)
        placements = [replace(each, tract=tract) for each in placements]
        placements = placements or check_placements(tract, prepared, wall)
        in_view = {"in_view": least_in_view(placements, prepared.template)}
        rows = measure_parts(tract, prepared, wall.lesion if wall else None, threads)
        rows = {key: row | in_view for key, row in rows.items()}
        for key, margin in ruler.margins(tract, rows).items() if ruler else ():
            rows[key] |= margin
        return Measured(tract, placements, rows, profile_parts(tract, prepared, depth))

    def _once(self, name: str, make: Callable[[], Any]) -> Any:
        return self.store.made(digest(self._shared, name), make, slot=name)
