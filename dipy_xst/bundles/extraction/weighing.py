"""Keeping a streamline for the evidence that the scan gives it."""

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
from dipy_xst.core.segments import as_runs, expand, norms
from dipy_xst.core.visits import entering
from dipy_xst.reconst.deconvolution import FibreWeights
from dipy_xst.tracking import DiscardReason, Tracks


class Weighed(NamedTuple):
    """Streamlines, with each one's weakest link, and whether it is kept or nearly so."""

    lines: Tractogram
    links: np.ndarray
    kept: np.ndarray
    fringe: np.ndarray


def weigh(lines: Tractogram, groups: np.ndarray, course: Course, fibres: FibreWeights) -> Weighed:
    """Keep the streamlines that the scan's fibres bear out best, less those that run alone.

    Each of the `groups` has a standard of its own, so that a weak part is not erased. What lies
    beyond the bundle's start or end is cut where it runs alone, since the rest may be sound.
    """
    if not len(lines):
        return Weighed(lines, np.zeros(0), np.zeros(0, bool), np.zeros(0, bool))
    points, sizes = flat(lines)
    level, (owner, rank) = course.start_indices(lines), expand(sizes)
    firsts, progress = np.cumsum(sizes) - sizes, rank - level[owner]
    progress = progress / np.maximum(sizes - level, 1)[owner]
    step = float(np.median(norms(np.diff(points, axis=0))))
    judged = (progress >= 0) & (step * np.minimum(rank, sizes[owner] - 1 - rank) >= WEIGHING.tip)

    def least(values: np.ndarray) -> np.ndarray:
        return np.minimum.reduceat(np.where(judged, values, values.max()), firsts)

    def first_where(holds: np.ndarray) -> np.ndarray:
        return np.minimum.reduceat(np.where(holds, rank, sizes[owner]), firsts)

    evidence = np.log(fibres.along(points, sizes) + WEIGHING.floor)
    links = least(ndimage.uniform_filter1d(evidence, 2 * int(WEIGHING.stretch / step / 2) + 1))
    scores = links + WEIGHING.course_weight * np.add.reduceat(evidence, firsts) / sizes
    good, fair = (
        scores >= _standard(scores, groups, share) for share in (WEIGHING.kept, WEIGHING.fringe)
    )
    density = np.zeros(len(points))
    for group in np.unique(groups[fair]):
        own = fair & (groups == group)
        at = own[owner]
        density[at] = point_support(points[at], sizes[own], progress[at], among=good[own])
    at_end = course.joined(course.bundle.ends).contains(points) & (progress > 0)
    before, beyond = progress < 0, rank > first_where(at_end)[owner]
    company = least(np.where(beyond, np.inf, density))
    kept, alone = good & (company >= WEIGHING.min_density), density < WEIGHING.min_density
    first = np.maximum.reduceat(np.where(alone & before, rank + 1, 0), firsts)
    end = first_where(alone & beyond)
    rows = np.flatnonzero((rank >= first[owner]) & (rank < end[owner]))
    cut = take_points(lines, rows, end - first)
    return Weighed(
        cut,
        np.exp(links) - WEIGHING.floor,
        kept,
        fair & ~kept & (company >= WEIGHING.fringe_density),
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
    (owner, rank), closed = expand(tracks.sizes), ~passable.nearest(tracks.points)
    # One point alone may only graze a voxel's corner.
    closed &= np.roll(closed, 1) | np.roll(closed, -1)
    stretch = np.cumsum(closed | (rank == 0))
    lengths = np.bincount(stretch, ~closed)[stretch] * ~closed
    firsts = np.cumsum(tracks.sizes) - tracks.sizes
    longest = lengths == np.maximum.reduceat(lengths, firsts)[owner]
    kept = (stretch == np.maximum.reduceat(stretch * longest, firsts)[owner]) & ~closed
    sizes, points = np.bincount(owner[kept], minlength=len(tracks)), tracks.points[kept]
    values = None if tracks.values is None else tracks.values[kept]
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
    rank, firsts = expand(sizes)[1], np.cumsum(sizes) - sizes
    lasts = [np.zeros(len(lines))]
    for zone in (course.regions[name] for name in course.bundle.zones):
        last = np.maximum.reduceat(rank * zone.contains(points), firsts)
        lasts.append(zone.entered_by(lines.streamlines) * (1 + last))
    return np.argmax(lasts, axis=0)
