"""From a prepared scan to its `Search`: tracking and measuring, spread over the cores."""

import logging
import operator
from collections.abc import Callable, Container, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from dipy_xst import quality
from dipy_xst.align import PreparedScan
from dipy_xst.bundles.definition import Bundle
from dipy_xst.bundles.drawings import Drawings
from dipy_xst.bundles.effects import with_effects
from dipy_xst.bundles.evidence import Evidence, gather_evidence
from dipy_xst.bundles.extraction import DEFAULT_OPTIONS, NO_DRAWINGS, Tract, extract_bundle
from dipy_xst.bundles.margins import Ruler
from dipy_xst.bundles.measures import Profiles, Row, depth_map, measure_parts, profile_parts
from dipy_xst.bundles.names import Key
from dipy_xst.bundles.options import BundleOptions
from dipy_xst.bundles.placement import Placement, check_placements, least_in_view
from dipy_xst.bundles.sampling import make_trackers
from dipy_xst.bundles.search import Search
from dipy_xst.core import Volume
from dipy_xst.quality.findings import t1_match
from dipy_xst.tracking import Tracker
from dipy_xst.tracking.threads import ordered_map, thread_count

logger = logging.getLogger(__name__)

MOST_AT_ONCE = 4  # tracts that are extracted together, each with its sample in memory


def find_bundles(
    prepared: PreparedScan,
    bundles: Sequence[Bundle],
    *,
    drawings: Drawings = NO_DRAWINGS,
    options: BundleOptions = DEFAULT_OPTIONS,
    known: Sequence[Tract] = (),
) -> Search:
    """Extract, measure and review bundles. Nothing is read or written.

    Parameters
    ----------
    prepared : PreparedScan
    bundles : sequence of Bundle
    drawings : Drawings, optional
        The user's T1, lesion and regions. The files that `options` name are not read here.
    options : BundleOptions, optional
    known : sequence of Tract, optional
        Tracts that were extracted from these very inputs before. They are only measured.

    Returns
    -------
    Search
    """
    threads = thread_count(options.nbr_threads)
    makers: list[Callable[[], Any]] = [
        partial(make_trackers, prepared, options, drawings),
        partial(gather_evidence, prepared, drawings),
    ]
    trackers, evidence = ordered_map(operator.call, makers, threads)
    wanted = [(bundle, side) for bundle in bundles for side in bundle.sides]
    found = {(tract.bundle.name, tract.side): tract for tract in known}
    missing = [(bundle, side) for bundle, side in wanted if (bundle.name, side) not in found]
    # A tract is measured against its twin, so a bundle waits for both of its sides.
    waiting = {bundle.name for bundle, _ in missing}
    alone, depth = trackers[0].with_threads(1), depth_map(prepared)
    ruler = Ruler.to(drawings.lesion, prepared, drawings) if drawings.lesion else None

    def measure(names: Container[str], threads: int) -> dict[tuple[str, str], _Measured]:
        def one(key: tuple[str, str]) -> _Measured:
            tract = found[key]
            twin = next((found[key[0], s] for s in tract.bundle.sides if s != tract.side), None)
            tract = with_effects(tract, twin, drawings, prepared, alone)
            return _measured(tract, prepared, ruler, depth)

        keys = [(bundle.name, side) for bundle, side in wanted if bundle.name in names]
        return dict(zip(keys, ordered_map(one, keys, threads), strict=True))

    # What needs no new tract fills the pauses between rounds of tracking.
    jobs: list[Callable[[], Any]] = [
        lambda: list(_extracted(missing, prepared, drawings, options, trackers, evidence)),
        lambda: measure({b.name for b in bundles} - waiting, max(threads - len(missing), 1)),
        lambda: quality.describe_scan(prepared.scan, prepared.mask),
        lambda: quality.check_table(prepared.scan, prepared.mask).warning,
        lambda: t1_match(prepared, drawings.t1) if drawings.t1 else None,
    ]
    new, done, facts, table_warning, match = ordered_map(operator.call, jobs, min(threads, 2))
    found |= {(tract.bundle.name, tract.side): tract for tract in new}
    logger.info("Measuring the tracts.")
    done |= measure(waiting, threads)
    measured = [done[bundle.name, side] for bundle, side in wanted]
    return Search(
        prepared,
        drawings,
        options,
        list(bundles),
        [each.tract for each in measured],
        {key: row for each in measured for key, row in each.rows.items()},
        {key: profiles for each in measured for key, profiles in each.profiles.items()},
        [placement for each in measured for placement in each.placements],
        facts,
        table_warning,
        match,
        trackers[0].settings,
        list(trackers[0].warnings),
        evidence.record(),
    )


def _extracted(
    wanted: Sequence[tuple[Bundle, str]],
    prepared: PreparedScan,
    drawings: Drawings,
    options: BundleOptions,
    trackers: Sequence[Tracker],
    evidence: Evidence,
) -> Iterator[Tract]:
    """Tracts are found side by side, which keeps every core busy between rounds of tracking."""
    threads = thread_count(options.nbr_threads)
    at_once = max(min(threads, len(wanted), MOST_AT_ONCE), 1)
    shared = [tracker.with_threads(threads // at_once) for tracker in trackers]
    extract = partial(
        extract_bundle, drawings=drawings, options=options, trackers=shared, evidence=evidence
    )
    tracts = ordered_map(lambda job: extract(job[0], job[1], prepared), wanted, at_once)
    for done, tract in enumerate(tracts, start=1):
        name = tract.bundle.spoken(tract.side)
        logger.info("Tracked the %s (%d of %d).", name, done, len(wanted))
        yield tract


class _Measured(NamedTuple):
    tract: Tract
    placements: list[Placement]
    rows: dict[Key, Row]
    profiles: dict[Key, Profiles]


def _measured(
    tract: Tract, prepared: PreparedScan, ruler: Ruler | None, depth: Volume
) -> _Measured:
    lesion = ruler.wall.lesion if ruler else None
    placements = check_placements(tract, prepared, ruler.wall if ruler else None)
    in_view = {"in_view": least_in_view(placements, prepared.template)}
    rows = {key: row | in_view for key, row in measure_parts(tract, prepared, lesion).items()}
    for key, margin in ruler.margins(tract, rows).items() if ruler else ():
        rows[key] |= margin
    return _Measured(tract, placements, rows, profile_parts(tract, prepared, depth))
