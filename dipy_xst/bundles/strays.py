"""Removing a bundle's strays, each part by its own standard, so that a weak one is not erased."""

import numpy as np
from nibabel.streamlines import Tractogram

from dipy_xst.analysis.support import point_support
from dipy_xst.bundles.course import Course, flat, take_points
from dipy_xst.core.segments import expand, norms

MIN_SUPPORT = 0.12  # of the typical density, all along a streamline that is kept
FRINGE_SUPPORT = 0.02  # the same for the fringe, which only widens a margin's range
TIP = 3.0  # mm of each end that are not judged: there the blur has half as much to gather


def groups_of(lines: Tractogram, course: Course) -> np.ndarray:
    """For each streamline, 1 + the index of the last part that it is in, or 0 if it is in none."""
    groups = np.zeros(len(lines), int)
    for number, part in enumerate(course.bundle.parts.values(), start=1):
        groups[course.regions[part.region].entered_by(lines.streamlines)] = number
    return groups


def judge(lines: Tractogram, groups: np.ndarray, course: Course) -> tuple[Tractogram, np.ndarray]:
    """The streamlines, and the least support of each between the bundle's start and its tip.

    What lies before the start is cut where it strays, since the rest may still be sound.
    """
    if not len(lines):
        return lines, np.zeros(0)
    points, sizes = flat(lines)
    level, (owner, rank) = course.start_indices(lines), expand(sizes)
    progress = (rank - level[owner]) / np.maximum(sizes - level, 1)[owner]
    support = np.zeros(len(points))
    for group in np.unique(groups):
        own = groups[owner] == group
        support[own] = point_support(
            points.compress(own, axis=0), sizes[groups == group], progress[own]
        )
    firsts = np.cumsum(sizes) - sizes
    at_tip = norms(points - points[firsts + sizes - 1].repeat(sizes, axis=0)) < TIP
    least = np.minimum.reduceat(np.where((progress < 0) | at_tip, 1, support), firsts)
    astray = (progress < 0) & (support < MIN_SUPPORT)
    first = np.maximum.reduceat(np.where(astray, rank + 1, 0), firsts)
    return take_points(lines, np.flatnonzero(rank >= first[owner]), sizes - first), least
