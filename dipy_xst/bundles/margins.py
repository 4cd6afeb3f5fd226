"""The margins of a tract's parts to a lesion. What the scan cannot show counts in them too."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dipy_xst import analysis
from dipy_xst.analysis.lesion import near_lesion, nearest_distances, surface_points
from dipy_xst.bundles.definition import WHOLE
from dipy_xst.bundles.drawings import Lesion
from dipy_xst.bundles.effects import FEW_STREAMLINES
from dipy_xst.bundles.extraction import Tract
from dipy_xst.bundles.names import Key
from dipy_xst.bundles.stumps import STOP_DISTANCE
from dipy_xst.core import Grid, Volume

MARGIN = ("margin_mm", "margin_low_mm", "margin_high_mm")
USUAL_PLACE = "population_zone_mm"  # to the usual place of a part that was not measured
WALL_SPACING = 1.0  # mm


class LesionMargins(NamedTuple):
    """One lesion or label, where it is, and each part's distances to it."""

    lesion: Lesion
    place: str
    rows: dict[Key, dict[str, float]]


def margin_row(tract: Tract, part: str, lesion: Volume, grid: Grid) -> dict[str, float]:
    """A part's margin and its range; nothing for a single pass, which has no fringe."""
    if part not in tract.fringe:
        return {}
    lines, fringe = list(tract.parts[part].streamlines), tract.fringe[part].streamlines
    stumps = _stopped_by(tract.stopped[part].streamlines, lesion) if tract.stopped else []
    side = grid.voxel_size.max()
    margin = analysis.lesion_margin(lines + stumps, lesion, voxel_size=side, fringe=fringe)
    if stumps:
        # They may go on to the wall unseen. If they are all that is left of the part, they do.
        figure = margin.figure if len(lines) >= FEW_STREAMLINES else 0.0
        margin = margin._replace(figure=figure, low=0.0)
    row = dict(zip(MARGIN, margin, strict=True))
    if any(each.expected for name, each in tract.bundle.parts.items() if part in (WHOLE, name)):
        gaps = [_gap(place.as_volume(grid), lesion) for place in tract.usual_places(part).values()]
        row[USUAL_PLACE] = float(np.fmin.reduce([np.nan, *gaps]))
        row["margin_low_mm"] = float(np.fmin(margin.low, row[USUAL_PLACE]))
    return row


def distances_to(
    lesion: Volume, tracts: Sequence[Tract], grid: Grid
) -> Iterator[tuple[Key, dict[str, float]]]:
    """For each part of each tract, its margin and the gap of its nearest streamline."""
    for tract in tracts:
        for part in (WHOLE, *tract.bundle.parts):
            (gap,) = nearest_distances(tract.parts[part].streamlines, lesion, 1).tolist() or [
                np.nan
            ]
            yield tract.key(part), margin_row(tract, part, lesion, grid) | {"lesion_min_mm": gap}


def _gap(place: Volume, lesion: Volume) -> float:
    """From wall to wall; 0 if they overlap."""
    if not place.data.any():
        return np.nan
    own, wall = (surface_points(*v.cropped(), spacing=WALL_SPACING)[0] for v in (place, lesion))
    if place.nearest(wall).any() or lesion.nearest(own).any():
        return 0.0
    return round(float(KDTree(own).query(wall)[0].min()), 2)


def _stopped_by(stumps: Sequence[np.ndarray], lesion: Volume) -> list[np.ndarray]:
    """Those that end at this lesion, unless they are so few that they may be strays."""
    if len(stumps) < FEW_STREAMLINES:
        return []
    near = near_lesion(np.array([line[-1] for line in stumps]), lesion, STOP_DISTANCE)
    return list(itertools.compress(stumps, near)) if near.sum() >= FEW_STREAMLINES else []
