"""Fibres that turn back within a voxel or two, as Meyer's loop does.

No tracker follows such a turn on a clinical scan: it runs on with the straight fibres that share
the voxel. Both limbs can be followed up to the turn, though, and they are joined where they cross.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from dipy_xst.bundles.course import Course, centres, nearest_indices
from dipy_xst.core import Region
from dipy_xst.core.segments import expand, norms
from dipy_xst.tracking import DiscardReason, Tracker, Tracks

SHORTEST = 10.0  # mm, of a limb
MEETING = 0.75  # mm between two limbs that cross
# Limbs that run side by side are the same straight fibres, and show no turn. Those of a loop are
# at least OPENING mm apart at BEHIND mm from its tip.
BEHIND, OPENING = 8.0, 5.0
DETOUR = 1.25  # a limb's greatest length to the turn, over the straight distance
NEIGHBOURS = 4  # outgoing limbs that are tried at each point of a returning one
ROUNDING = 1.5  # mm, the standard deviation by which the corner is smoothed


class _Places(NamedTuple):
    """Where limbs may turn. Rows are those of the tracks' points."""

    owner: np.ndarray
    row: np.ndarray
    far_row: np.ndarray  # of the limb's other end
    behind: np.ndarray  # the point that lies BEHIND mm towards that end


def track_hairpins(
    course: Course, zone: Region, tracker: Tracker, seeds: np.ndarray, exclude: Sequence[Region]
) -> Tracks:
    """Streamlines that run from a bundle's start, turn back in `zone`, and go on to its end.

    Each keeps the seed of its returning limb.
    """
    bundle = course.bundle
    start, onward = course.regions[bundle.start], course.joined(bundle.through or bundle.ends)
    tracks = tracker.with_settings(min_length=SHORTEST).track(
        seeds, include=[Region.union([start, onward])], point_values=True
    )
    if not len(tracks):
        return tracks
    lines = tracks.streamlines
    leaves = start.entered_by(lines)
    required = [*(course.regions[name] for name in bundle.through), course.joined(bundle.ends)]
    returns = ~leaves & np.all([region.entered_by(lines) for region in required], axis=0)
    origin = centres(course.regions, [bundle.start])
    out = _places(tracks, leaves, origin, zone, to_tip=False)
    waypoint = centres(course.regions, bundle.through[:1] or bundle.ends)
    back = _places(tracks, returns, waypoint, zone, to_tip=True)
    joined = _joined(tracks, *_meetings(tracks.points, out, back, origin))
    for region in exclude if len(joined) else ():
        joined = joined.without(
            region.entered_by(joined.streamlines), DiscardReason.ENTERED_EXCLUDED
        )
    return joined


def _places(
    tracks: Tracks, chosen: np.ndarray, anchor: np.ndarray, zone: Region, *, to_tip: bool
) -> _Places:
    """The points in `zone` that the `chosen` streamlines reach directly from the `anchor`.

    A limb ends at the anchor, or goes on past it `to_tip`.
    """
    points, sizes = tracks.points, tracks.sizes
    firsts, owner = np.cumsum(sizes) - sizes, expand(sizes)[0]
    along = np.cumsum(norms(np.diff(points, axis=0, prepend=points[:1])))
    rows = np.flatnonzero(chosen[owner])
    rows = rows[zone.contains(points[rows])]
    anchors = (firsts + nearest_indices(points, sizes, anchor))[owner[rows]]
    length = along[anchors] - along[rows]
    chord = np.linalg.norm(points[anchors] - points[rows], axis=1)
    direct = (np.abs(length) >= BEHIND) & (np.abs(length) <= DETOUR * chord)
    rows, anchors, way = rows[direct], anchors[direct], np.sign(length[direct])
    behind = np.searchsorted(along, along[rows] + way * BEHIND).clip(max=len(points) - 1)
    tips = firsts[owner[rows]] + (way > 0) * (sizes[owner[rows]] - 1)
    return _Places(owner[rows], rows, tips if to_tip else anchors, points[behind])


def _meetings(
    points: np.ndarray, out: _Places, back: _Places, origin: np.ndarray
) -> tuple[_Places, _Places]:
    """For each returning limb that crosses outgoing ones, one such crossing at random."""
    mine = theirs = np.zeros(0, int)
    if len(out.row) and len(back.row):
        gaps, nearest = KDTree(points[out.row]).query(
            points[back.row], NEIGHBOURS, distance_upper_bound=MEETING
        )
        mine, column = np.nonzero(np.isfinite(gaps))
        theirs = nearest[mine, column]
        limbs = out.behind[theirs], back.behind[mine]
        inner, outer = (np.linalg.norm(limb - origin, axis=1) for limb in limbs)
        is_loop = (np.linalg.norm(limbs[0] - limbs[1], axis=1) >= OPENING) & (outer > inner)
        order = np.random.default_rng(0).permutation(np.flatnonzero(is_loop))
        order = order[np.unique(back.owner[mine[order]], return_index=True)[1]]
        mine, theirs = mine[order], theirs[order]
    return _Places(*(a[theirs] for a in out)), _Places(*(a[mine] for a in back))


def _joined(tracks: Tracks, out: _Places, back: _Places) -> Tracks:
    """The returning limbs, each with its outgoing limb put before it."""
    unused = ~np.isin(np.arange(len(tracks)), back.owner)
    kept = tracks.without(unused, DiscardReason.MISSED_INCLUDED)
    if not len(kept):
        return kept
    rows, lines = [], []
    for first, turn, again, last in zip(out.far_row, out.row, back.row, back.far_row, strict=True):
        own = np.r_[_between(first, turn)[:-1], _between(again, last)]
        rows.append(own)
        lines.append(_rounded(tracks.points[own], abs(turn - first)))
    return replace(
        kept,
        points=np.concatenate(lines),
        sizes=np.array([len(own) for own in rows], kept.sizes.dtype),
        values=None if tracks.values is None else tracks.values[np.concatenate(rows)],
    )


def _between(first: int, last: int) -> np.ndarray:
    way = 1 if last >= first else -1
    return np.arange(first, last + way, way)


def _rounded(line: np.ndarray, corner: int) -> np.ndarray:
    """`line`, smoothed around its point `corner`, which stays where it is."""
    step = np.linalg.norm(np.diff(line, axis=0), axis=1).mean()
    smooth = ndimage.gaussian_filter1d(line, ROUNDING / step, axis=0, mode="nearest")
    # Smoothing alone would pull the tip back, and so overstate a margin in front of it.
    weight = np.exp(-0.5 * ((np.arange(len(line)) - corner) * step / (2 * ROUNDING)) ** 2)[:, None]
    return (line + weight * (smooth - line + line[corner] - smooth[corner])).astype(line.dtype)
