"""The evidence that a tract's regions lie where they should."""

from dataclasses import dataclass

import numpy as np

from dipy_xst.align import TemplateMap
from dipy_xst.analysis.lesion import Wall
from dipy_xst.bundles.definitions.shapes import Shape, coverage
from dipy_xst.bundles.extraction.tract import Tract
from dipy_xst.bundles.thresholds import REVIEW
from dipy_xst.core import Region
from dipy_xst.prepare.prepared import PreparedScan

Coverages = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Placement:
    """What is known of one region of one tract. What does not apply to it is NaN or False."""

    tract: Tract
    name: str
    coverage: float  # the share of the template's region that was scanned
    in_mask: float  # the share of that which the brain's mask holds
    tilt: float  # median degrees between its fibres and those that the definition expects
    wrong_side: float  # the share of a user's region that lies in the wrong hemisphere
    by_lesion: bool  # whether a template's region is within reach of the lesion

    @property
    def shape(self) -> Shape:
        """The region's definition."""
        return self.tract.bundle.regions[self.name]


def coverages(tract: Tract, prepared: PreparedScan) -> Coverages:
    """The `coverage` of each of the regions that a tract runs through."""
    bundle, brain = tract.bundle, prepared.volume(prepared.mask)
    return {
        name: coverage(bundle.regions[name], bundle.sides[tract.side], prepared.template, brain)
        for name in bundle.landmarks
    }


def check_placements(
    tract: Tract, prepared: PreparedScan, wall: Wall | None, covered: Coverages
) -> list[Placement]:
    """The evidence for each of the regions that a tract runs through."""
    sign, template = tract.bundle.sides[tract.side], prepared.template
    placements = []
    for name in tract.bundle.landmarks:
        shape, region, own = tract.bundle.regions[name], tract.regions[name], name in tract.replaced
        tilt = wrong_side = np.nan
        if shape.fibres:
            tilt = _tilt(region, np.multiply(shape.fibres, [sign or 1, 1, 1]), prepared)
        if own and (usual := sign * shape.hemisphere) and len(points := region.points()):
            on_left = template.left_share(points)
            wrong_side = on_left if usual > 0 else 1 - on_left
        by_lesion = (
            wall is not None and not own and wall.gap_to(region.masks[0]) <= REVIEW.lesion_reach
        )
        placements.append(Placement(tract, name, *covered[name], tilt, wrong_side, by_lesion))
    return placements


def least_in_view(covered: Coverages, tract: Tract, template: TemplateMap) -> float:
    """The share in view of the least covered of the template's regions; NaN if none tells."""
    shares = [in_view for name, (in_view, _) in covered.items() if name not in tract.replaced]
    return min(shares) if shares and template.found_head else np.nan


def _tilt(region: Region, expected: np.ndarray, prepared: PreparedScan) -> float:
    """The registration never sees fibre directions, so they are an independent check of it."""
    fibres = prepared.directions[region.touched_on(prepared.grid)] @ prepared.grid.rotation.T
    if not len(fibres):
        return np.nan
    expected = prepared.template.linear[:3, :3] @ expected
    cosine = np.median(np.abs(fibres @ expected)) / np.linalg.norm(expected)
    return float(np.degrees(np.arccos(min(cosine, 1))))
