"""The one way from a bundle's definition to its tract on one side of a scan."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from nibabel.streamlines import Tractogram

from dipy_xst.analysis import density_map, split_by_target
from dipy_xst.analysis.selection import subset
from dipy_xst.bundles.definitions.bundle import OTHER, WHOLE, Bundle
from dipy_xst.bundles.definitions.shapes import place_shapes
from dipy_xst.bundles.extraction.course import Course
from dipy_xst.bundles.extraction.evidence import Evidence
from dipy_xst.bundles.extraction.region_moves import bare_core, move_region, without
from dipy_xst.bundles.extraction.sampling import (
    Sample,
    draw_sample,
    required_regions,
)
from dipy_xst.bundles.extraction.tract import Tract
from dipy_xst.bundles.extraction.weighing import weigh
from dipy_xst.bundles.options import TractOptions
from dipy_xst.bundles.review.grades import repeatability, support
from dipy_xst.core import Grid, Region
from dipy_xst.prepare.drawings import Drawings
from dipy_xst.prepare.prepared import PreparedScan
from dipy_xst.tracking import DiscardReason, Tracker, bootstrap, seeds_in

logger = logging.getLogger(__name__)


def seeds_per_voxel(bundle: Bundle, grid: Grid, options: TractOptions) -> int:
    """Of a single pass: the chosen number, or that which gives every scan the same density."""
    return options.seeds_per_voxel or max(round(grid.voxel_size.prod() / bundle.seed_spacing**3), 1)


def track_bundle(
    bundle: Bundle,
    side: str,
    prepared: PreparedScan,
    drawings: Drawings,
    options: TractOptions,
    trackers: Sequence[Tracker],
    evidence: Evidence,
) -> Tract:
    """Place a bundle's regions on one side of a scan, track it, and sort its streamlines."""
    logger.info("Tracking the %s.", bundle.spoken(side))
    shapes, template = {name: bundle.regions[name] for name in bundle.placed}, prepared.template
    sign = bundle.sides[side]
    masks = place_shapes(shapes, sign, template, prepared.mask, prepared.grid, evidence.sulci)
    own = drawings.regions_of(bundle, side)
    placed = {name: Region.of(prepared.volume(mask)) for name, mask in masks.items()} | own
    core = bare_core(drawings.core, prepared)
    # What a bundle must avoid, it must avoid in a lesion too.
    cleared = {name: masks[name] for name in bundle.landmarks if name not in own}
    regions = placed | without(cleared, core, prepared)
    exclude = [regions[name] for name in bundle.exclude]
    course, moved = Course(bundle, side, regions, template, frozenset(own)), dict[str, float]()
    if options.sampled:
        course, moved = move_region(course, prepared, trackers[0], placed=placed, core=core)
        tract = _stable_estimate(course, prepared, trackers, exclude, evidence, options)
    else:
        tract = _single_pass(course, prepared, trackers, exclude, options)
    return replace(tract, replaced=frozenset(own), bootstrapped=options.bootstrap > 0, moved=moved)


def sort_streamlines(lines: Tractogram, joins: np.ndarray, course: Course) -> dict[str, Tractogram]:
    """Give each part its own. What `joins` the bundle's end is the whole, and the rest `OTHER`."""
    whole = subset(lines, joins)
    zones = {name: course.regions[part.region] for name, part in course.bundle.parts.items()}
    parts = {WHOLE: whole, **split_by_target(whole, zones), OTHER: subset(lines, ~joins)}
    return {name: parts[name] for name in course.bundle.all_parts}


def _single_pass(
    course: Course,
    prepared: PreparedScan,
    trackers: Sequence[Tracker],
    exclude: Sequence[Region],
    options: TractOptions,
) -> Tract:
    """One streamline along each fibre of each seed, with none weighed or removed."""
    bundle, grid, (tracker,) = course.bundle, prepared.grid, trackers
    seeds = seeds_in(course.joined(bundle.seed), grid, seeds_per_voxel(bundle, grid, options))
    rules: dict[str, Any] = {"include": required_regions(course), "exclude": exclude}
    tracks = tracker.track(seeds, point_values=True, **rules)
    found, probability = tracks.tractogram, None
    if options.bootstrap:
        retracked = bootstrap(tracker, tracks, prepared.scan.data, **_resampling(options), **rules)
        probability = retracked.probability
        if len(found):
            found.data_per_streamline["confidence"] = retracked.confidence[:, None]
    parts = sort_streamlines(*course.follow(found, trim_end=False), course)
    per_seed = {name: len(part) / max(tracks.tally.seeds, 1) for name, part in parts.items()}
    return Tract(
        bundle, course.side, dict(course.regions), parts, per_seed, tracks.counts, probability
    )


def _stable_estimate(
    course: Course,
    prepared: PreparedScan,
    trackers: Sequence[Tracker],
    exclude: Sequence[Region],
    evidence: Evidence,
    options: TractOptions,
) -> Tract:
    """Of many possible streamlines, those that the scan bears out."""
    sample = draw_sample(course, prepared, trackers, exclude, evidence.tissues.passable, options)
    # The other streamlines are one more group, and those that were not wanted support nothing.
    groups = np.where(sample.joins, sample.groups, -1)[sample.wanted]
    joins, first_round = sample.joins[sample.wanted], sample.first_round[sample.wanted]
    copies = [joins & (sample.copies[sample.wanted] == copy) for copy in range(len(trackers))]
    lines, links, kept, fringe, kept_apart = weigh(
        sample.lines[sample.wanted], groups, course, evidence.fibres, copies
    )
    fringe &= joins
    saved = subset(lines, kept)
    if options.bootstrap and kept.any():
        chosen = np.flatnonzero(sample.wanted)[kept]
        confidence = _confidence(sample, chosen, prepared, trackers[0], options)
        saved.data_per_streamline["confidence"] = confidence[:, None]

    def parts_of(chosen: np.ndarray) -> dict[str, Tractogram]:
        bare = Tractogram(lines.streamlines[chosen], affine_to_rasmm=np.eye(4))
        return sort_streamlines(bare, joins[chosen], course)

    halves = [parts_of(own & kept_apart) for own in copies]
    graded = (WHOLE, *course.bundle.parts)
    first = {WHOLE: joins & first_round}
    for name, part in course.bundle.parts.items():
        first[name] = first[WHOLE] & course.regions[part.region].entered_by(lines.streamlines)
    shares = [
        density_map(lines.streamlines[own], prepared.grid.affine, prepared.grid.shape) / own.sum()
        for own in (kept & joins & (groups == group) for group in np.unique(groups[kept & joins]))
    ]
    return Tract(
        course.bundle,
        course.side,
        dict(course.regions),
        sort_streamlines(saved, joins[kept], course),
        {n: len(p) / max(sample.first_seeds, 1) for n, p in parts_of(kept & first_round).items()},
        sample.tracks.counts,
        np.max([np.zeros(prepared.grid.shape), *shares], axis=0).astype(np.float32),
        {name: repeatability(*(each[name].streamlines for each in halves)) for name in graded},
        {name: part for name, part in parts_of(fringe).items() if name in graded},
        support={name: support(links[own], sample.first_seeds) for name, own in first.items()},
    )


def _confidence(
    sample: Sample,
    chosen: np.ndarray,
    prepared: PreparedScan,
    tracker: Tracker,
    options: TractOptions,
) -> np.ndarray:
    """The bootstrap's, of the `chosen` streamlines of a sample."""
    unwanted = ~np.isin(np.arange(len(sample.tracks)), chosen)
    tracks = sample.tracks.without(unwanted, DiscardReason.MISSED_INCLUDED)
    # The map comes from the sample itself, so one seed is enough to track again for it.
    tracks = replace(tracks, all_seeds=tracks.seeds[:1])
    steady = tracker.with_settings(dispersion=None)
    return bootstrap(steady, tracks, prepared.scan.data, **_resampling(options)).confidence


def _resampling(options: TractOptions) -> dict[str, Any]:
    logger.info("Retracking a tract on %d bootstrap samples.", options.bootstrap)
    return {"samples": options.bootstrap, "random_seed": options.random_seed}
