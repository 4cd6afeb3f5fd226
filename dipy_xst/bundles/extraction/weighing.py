"""Keeping a streamline for the evidence that the scan gives it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from nibabel.streamlines import Tractogram
from scipy import ndimage

from dipy_xst.analysis.support import point_support
from dipy_xst.bundles.extraction.course import Course, flat, take_points
from dipy_xst.bundles.thresholds import WEIGHING
from dipy_xst.core import Region, Volume
from dipy_xst.core.segments import as_runs, norms
from dipy_xst.core.stretches import Stretches
from dipy_xst.core.visits import entering
from dipy_xst.reconst.deconvolution import FibreWeights
from dipy_xst.tracking import DiscardReason, Tracks


class Weighed(NamedTuple):
    """Streamlines, with each one's weakest link, and whether it is kept or nearly so.

    `kept_apart` tells whether it would be kept among those of its own sample alone.
    """

    lines: Tractogram
    links: np.ndarray
    kept: np.ndarray
    fringe: np.ndarray
    kept_apart: np.ndarray


def weigh(
    lines: Tractogram,
    groups: np.ndarray,
    course: Course,
    fibres: FibreWeights,
    samples: Sequence[np.ndarray] = (),
) -> Weighed:
    """Keep the streamlines that the scan's fibres bear out best, less those that run alone.

    Each of the `groups` has a standard of its own, so that a weak part is not erased. What lies
    beyond the bundle's start or end is cut where it runs alone, since the rest may be sound.
    Each of the `samples` marks some of the streamlines, to be weighed apart as well.
    """
    kept_apart = np.zeros(len(lines), bool)
    if not len(lines):
        return Weighed(lines, np.zeros(0), kept_apart, kept_apart.copy(), kept_apart)
    points, sizes = flat(lines)
    whole = Stretches.of(sizes)
    start = whole.first + course.start_indices(lines)
    after = Stretches(start + 1, whole.end)
    arrival = after.first_of(after.where(course.joined(course.bundle.ends).contains, points))
    step = float(np.median(norms(np.diff(points, axis=0))))
    tip = math.ceil(WEIGHING.tip / step)
    judged = Stretches(np.maximum(start, whole.first + tip), whole.end - tip)

    evidence = np.log(fibres.along(points, sizes) + WEIGHING.floor)
    smoothed = ndimage.uniform_filter1d(evidence, 2 * int(WEIGHING.stretch / step / 2) + 1)
    links = judged.least(smoothed, smoothed.max())
    scores = links + WEIGHING.course_weight * np.add.reduceat(evidence, whole.first) / sizes

    def best(among: np.ndarray, share: float) -> np.ndarray:
        chosen = among.copy()
        chosen[among] = scores[among] >= _standard(scores[among], groups[among], share)
        return chosen

    def support_of(asked: np.ndarray, lending: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each point, and the least for each streamline as far as its arrival."""
        density = np.zeros(len(points), np.float32)
        for group in np.unique(groups[asked]):
            own = asked & (groups == group)
            rows, counts = whole.only(own).rows(), sizes[own]
            progress = (rows - start[own].repeat(counts)) / (whole.end - start)[own].repeat(counts)
            own_points = whole.only(own).take(points)
            density[rows] = point_support(own_points, counts, progress, among=lending[own])
        inner = Stretches(judged.first, np.minimum(judged.end, arrival + 1))
        return density, inner.least(density, np.inf)

    for sample in filter(np.any, samples):
        good = best(sample, WEIGHING.kept)
        kept_apart |= good & (support_of(good, good)[1] >= WEIGHING.min_density)
    good, fair = (best(sizes > 0, share) for share in (WEIGHING.kept, WEIGHING.fringe))
    density, company = support_of(fair, good)
    kept = good & (company >= WEIGHING.min_density)
    alone = np.flatnonzero(density < WEIGHING.min_density)
    first = Stretches(whole.first, start).end_of(alone)
    end = Stretches(arrival + 1, whole.end).first_of(alone)
    return Weighed(
        take_points(lines, Stretches(first - whole.first, end - whole.first)),
        np.exp(links) - WEIGHING.floor,
        kept,
        fair & ~kept & (company >= WEIGHING.fringe_density),
        kept_apart,
    )


def _standard(scores: np.ndarray, groups: np.ndarray, share: float) -> np.ndarray:
    """For each streamline, the score that it needs. Group -1 is no part of the bundle."""
    needed, whole = np.zeros(len(scores)), groups >= 0
    for group in np.unique(groups):
        own, highest = np.quantile(scores[groups == group], [1 - share, 1 - share * WEIGHING.least])
        common = np.quantile(scores[whole], 1 - share) if group >= 0 else own
        needed[groups == group] = min(own + WEIGHING.shared * (common - own), highest)
    return needed


def in_tissue(tracks: Tracks, passable: Volume, include: Sequence[Region]) -> Tracks:
    """The longest stretch of each that is `passable`, if that still enters all of `include`."""
    if not len(tracks):
        return tracks
    whole, closed = Stretches.of(tracks.sizes), ~passable.nearest(tracks.points)
    # One point alone may only graze a voxel's corner.
    stops = np.flatnonzero(closed & (np.roll(closed, 1) | np.roll(closed, -1)))
    pieces = Stretches(np.sort(np.r_[whole.first, stops + 1]), np.sort(np.r_[whole.end, stops]))
    # Each streamline has one piece more than it has stops. Of equal pieces, the last is taken.
    count, firsts = len(pieces.first), np.arange(len(tracks)) + np.searchsorted(stops, whole.first)
    kept = pieces.only(np.maximum.reduceat(pieces.sizes * count + np.arange(count), firsts) % count)
    sizes, points = kept.sizes, kept.take(tracks.points)
    values = None if tracks.values is None else kept.take(tracks.values)
    lost = sizes < 2
    for region in include:
        left = np.flatnonzero(~lost)
        lost[left] = ~entering(points, as_runs(sizes)[left], region.masks)
    cut = replace(tracks, points=points, sizes=sizes, values=values)
    return cut.without(lost, DiscardReason.INVALID_END)


def groups_of(lines: Tractogram, course: Course) -> np.ndarray:
    """For each streamline, 1 + the index of the zone that it is in last, or 0 if it is in none."""
    if not len(lines) or not course.bundle.zones:
        return np.zeros(len(lines), int)
    points, sizes = flat(lines)
    whole, lasts = Stretches.of(sizes), [np.zeros(len(lines))]
    for zone in (course.regions[name] for name in course.bundle.zones):
        last = whole.end_of(np.flatnonzero(zone.contains(points))) - whole.first
        lasts.append(zone.entered_by(lines.streamlines) * np.maximum(last, 1))
    return np.argmax(lasts, axis=0)
