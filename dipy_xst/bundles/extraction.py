"""The one way from a bundle's definition to its tract on one side of a scan."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from nibabel.streamlines import Tractogram

from dipy_xst.align import PreparedScan
from dipy_xst.analysis import density_map, split_by_target
from dipy_xst.analysis.extent import Extent
from dipy_xst.analysis.selection import subset
from dipy_xst.bundles.course import Course
from dipy_xst.bundles.definition import OTHER, WHOLE, Bundle
from dipy_xst.bundles.drawings import Drawings
from dipy_xst.bundles.evidence import Evidence, gather_evidence
from dipy_xst.bundles.grades import GOOD, grade_of, repeatability, support
from dipy_xst.bundles.names import Key
from dipy_xst.bundles.options import BundleOptions
from dipy_xst.bundles.sampling import Sample, draw_sample, make_trackers, required_regions
from dipy_xst.bundles.scouting import bare_core, scout, without
from dipy_xst.bundles.shapes import place_shapes
from dipy_xst.bundles.weighing import weigh
from dipy_xst.core import Grid, Region
from dipy_xst.tracking import DiscardReason, Tracker, bootstrap, seeds_in

logger = logging.getLogger(__name__)

DEFAULT_OPTIONS, NO_DRAWINGS = BundleOptions(), Drawings()
FRINGE_WEIGHT, STOPPED_WEIGHT, OTHER_WEIGHT = 0.1, 0.03, 0.003  # beside a kept streamline's
UNSEEN = 50  # streamlines added to a part's number, so that a handful never make a dense edge


@dataclass(frozen=True, repr=False)
class Tract:
    """One bundle, as it was found on one side.

    Attributes
    ----------
    bundle : Bundle
    side : {"left", "right", "both"}
    regions : dict of Region
        By their names in the definition.
    parts : dict of Tractogram
        For each of the bundle's `all_parts`. Every streamline runs from the start onwards.
    per_seed : dict of float
        Each part's streamlines for each seed, before any weak part was seeded again.
    counts : dict
        The tracker's.
    probability : ndarray or None
        On the scan's grid. A single pass has one only with a bootstrap.
    repeatability : dict of float
        For each part but `OTHER`, its Dice between two copies of the scan. A single pass has none.
    fringe : dict of Tractogram
        For those parts, the streamlines that were nearly kept.
    replaced : set of str
        The regions that the user gave.
    bootstrapped : bool
        Whether its streamlines have a confidence.
    moved : dict of float
        For a region that missed the bundle, the mm by which it was moved onto it.
    stopped, effects : dict
        For each part but `OTHER`, the streamlines that follow its course and stop at a lesion, and
        the measures of what that has done. They need the other side, so `find_bundles` adds them.
    support : dict of float
        For the parts that have a repeatability, how well the scan's fibres bear each out.
    """

    bundle: Bundle
    side: str
    regions: dict[str, Region]
    parts: dict[str, Tractogram]
    per_seed: dict[str, float]
    counts: dict[str, Any]
    probability: np.ndarray | None
    repeatability: dict[str, float] = field(default_factory=dict)
    fringe: dict[str, Tractogram] = field(default_factory=dict)
    replaced: frozenset[str] = frozenset()
    bootstrapped: bool = False
    moved: dict[str, float] = field(default_factory=dict)
    stopped: dict[str, Tractogram] = field(default_factory=dict)
    effects: dict[str, dict[str, float]] = field(default_factory=dict)
    support: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Tract: {self.bundle.spoken(self.side)}, {len(self.parts[WHOLE])} streamlines>"

    def key(self, part: str = WHOLE) -> Key:
        """The key of the results of one of its parts."""
        return Key(self.bundle.name, self.side, part)

    def marks(self, part: str) -> dict[str, float]:
        """The measures of one of its parts that decide the grade; none if it has no grade."""
        if part not in self.repeatability:
            return {}
        # One that a program made by hand may have no support.
        return {"repeatability": self.repeatability[part], "support": self.support.get(part, 1.0)}

    @property
    def unmeasured(self) -> list[str]:
        """The parts that scans often do not show, and that this one does not show well."""
        return [
            name
            for name, part in self.bundle.parts.items()
            if part.is_elusive
            and grade_of(self.marks(name) | {"streamlines": len(self.parts[name])}) != GOOD
        ]

    @property
    def usual_places(self) -> dict[str, str]:
        """For each `unmeasured` part that has one, the name of its zone in the population."""
        zones = {name: self.bundle.parts[name].expected for name in self.unmeasured}
        return {name: zone for name, zone in zones.items() if zone}

    @cached_property
    def extents(self) -> dict[str, Extent]:
        """For the whole and each part, all its streamlines by how likely they are to belong."""
        found = {}
        for part, fringe in self.fringe.items():
            own, whole = (1 / (len(self.parts[name]) + UNSEEN) for name in (part, WHOLE))
            kinds = [(self.parts[part], own), (fringe, FRINGE_WEIGHT * own)]
            # These are seeded alike for every part, so a weak part must not magnify them.
            kinds += [(self.stopped.get(part), STOPPED_WEIGHT * whole)]
            kinds += [(self.parts.get(OTHER), OTHER_WEIGHT * whole)] * (part == WHOLE)
            found[part] = Extent.union([Extent.of(t.streamlines, w) for t, w in kinds if t])
        return found


def seeds_per_voxel(bundle: Bundle, grid: Grid, options: BundleOptions) -> int:
    """Of a single pass: the chosen number, or that which gives every scan the same density."""
    return options.seeds_per_voxel or max(round(grid.voxel_size.prod() / bundle.seed_spacing**3), 1)


def extract_bundle(
    bundle: Bundle,
    side: str,
    prepared: PreparedScan,
    *,
    drawings: Drawings = NO_DRAWINGS,
    options: BundleOptions = DEFAULT_OPTIONS,
    trackers: Sequence[Tracker] = (),
    evidence: Evidence | None = None,
) -> Tract:
    """Place a bundle's regions on one side of a scan, track it, and sort its streamlines.

    Parameters
    ----------
    bundle : Bundle
    side : str
        One of the bundle's `sides`.
    prepared : PreparedScan
    drawings : Drawings, optional
        Regions in place of the template's, and regions to exclude.
    options : BundleOptions, optional
        Gives the method, the seeding and the bootstrap.
    trackers : sequence of Tracker, optional
        From `make_trackers` for these same inputs, to save making them again.
    evidence : Evidence, optional
        Likewise, from `gather_evidence`.

    Returns
    -------
    Tract
    """
    if side not in bundle.sides:
        raise ValueError(f"the side of {bundle.name} is {' or '.join(bundle.sides)}, not {side!r}")
    logger.info("Tracking the %s.", bundle.spoken(side))
    shapes, template = {name: bundle.regions[name] for name in bundle.placed}, prepared.template
    evidence, sign = evidence or gather_evidence(prepared, drawings), bundle.sides[side]
    masks = place_shapes(shapes, sign, template, prepared.mask, prepared.grid, evidence.sulci)
    own = drawings.regions_of(bundle, side)
    placed = {name: Region.of(prepared.volume(mask)) for name, mask in masks.items()} | own
    core = bare_core(drawings.core, prepared)
    # What a bundle must avoid, it must avoid in a lesion too.
    cleared = {name: masks[name] for name in bundle.landmarks if name not in own}
    regions = placed | without(cleared, core, prepared)
    exclude = [*drawings.exclude, *(regions[name] for name in bundle.exclude)]
    trackers = trackers or make_trackers(prepared, options, drawings)
    course, moved = Course(bundle, side, regions, template, frozenset(own)), dict[str, float]()
    if options.sampled:
        course, moved = scout(course, prepared, trackers[0], placed=placed, core=core)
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
    options: BundleOptions,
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
    options: BundleOptions,
) -> Tract:
    """Of many possible streamlines, those that the scan bears out."""
    sample = draw_sample(course, prepared, trackers, exclude, evidence.tissues.passable, options)
    # The other streamlines are one more group, and those that were not wanted support nothing.
    groups = np.where(sample.joins, sample.groups, -1)[sample.wanted]
    joins, first_round = sample.joins[sample.wanted], sample.first_round[sample.wanted]
    lines, links, kept, fringe = weigh(sample.lines[sample.wanted], groups, course, evidence.fibres)
    fringe &= joins
    saved = subset(lines, kept)
    if options.bootstrap and kept.any():
        chosen = np.flatnonzero(sample.wanted)[kept]
        confidence = _confidence(sample, chosen, prepared, trackers[0], options)
        saved.data_per_streamline["confidence"] = confidence[:, None]

    def parts_of(chosen: np.ndarray) -> dict[str, Tractogram]:
        bare = Tractogram(lines.streamlines[chosen], affine_to_rasmm=np.eye(4))
        return sort_streamlines(bare, joins[chosen], course)

    halves = []
    for copy in range(len(trackers)):
        own = joins & (sample.copies[sample.wanted] == copy)
        own[own] = weigh(lines[own], groups[own], course, evidence.fibres).kept
        halves.append(parts_of(own))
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
        {name: repeatability(*(half[name].streamlines for half in halves)) for name in graded},
        {name: part for name, part in parts_of(fringe).items() if name in graded},
        support={name: support(links[own], sample.first_seeds) for name, own in first.items()},
    )


def _confidence(
    sample: Sample,
    chosen: np.ndarray,
    prepared: PreparedScan,
    tracker: Tracker,
    options: BundleOptions,
) -> np.ndarray:
    """The bootstrap's, of the `chosen` streamlines of a sample."""
    unwanted = ~np.isin(np.arange(len(sample.tracks)), chosen)
    tracks = sample.tracks.without(unwanted, DiscardReason.MISSED_INCLUDED)
    # The map comes from the sample itself, so one seed is enough to track again for it.
    tracks = replace(tracks, all_seeds=tracks.seeds[:1])
    steady = tracker.with_settings(dispersion=None)
    return bootstrap(steady, tracks, prepared.scan.data, **_resampling(options)).confidence


def _resampling(options: BundleOptions) -> dict[str, Any]:
    logger.info("Retracking a tract on %d bootstrap samples.", options.bootstrap)
    return {"samples": options.bootstrap, "random_seed": options.random_seed}
