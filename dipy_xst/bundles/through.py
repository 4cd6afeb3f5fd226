"""New streamlines through one place, each with the tract whose rules it keeps."""

from collections.abc import Sequence

import numpy as np
from nibabel.streamlines import Tractogram

from dipy_xst.analysis.selection import subset
from dipy_xst.bundles.extraction.course import Course
from dipy_xst.bundles.extraction.filters import passing
from dipy_xst.bundles.extraction.sampling import required_regions, seed_supply
from dipy_xst.bundles.extraction.tract import Tract
from dipy_xst.bundles.extraction.weighing import in_tissue
from dipy_xst.bundles.find import Finder
from dipy_xst.core import Region
from dipy_xst.prepare.drawings import Filter

SEEDS = 2000
UNASSIGNED = "unassigned"


def streamlines_through(
    place: Region, tracts: Sequence[Tract], finder: Finder
) -> dict[str, Tractogram]:
    """By the name of each of the `tracts` that has any, and then the `UNASSIGNED`.

    They are not weighed, as a tract's are: each is only a path that the scan allows.
    """
    prepared, ((tracker, *_), evidence) = finder.prepared, finder.tools
    rng = np.random.default_rng(finder.options.random_seed)
    seeds = seed_supply(place, prepared, rng, SEEDS, white_only=False)(SEEDS)
    tracks = tracker.track(seeds, include=[place], point_values=True)
    left, found = in_tissue(tracks, evidence.tissues.passable, [place]).tractogram, {}
    for tract in tracts:
        bundle, side = tract.bundle, tract.side
        course = Course(bundle, side, tract.regions, prepared.template, tract.replaced)
        lines, joins = course.follow(left, trim_end=True)
        rules = [
            Filter(each, True, bundle.name, side) for each in (place, *required_regions(course))
        ]
        rules += [Filter(tract.regions[name], False, bundle.name, side) for name in bundle.exclude]
        joins &= passing(lines, [*rules, *finder.drawings.filters_of(bundle, side)])
        if joins.any():
            found[tract.key().name], left = subset(lines, joins), subset(left, ~joins)
    return found | {UNASSIGNED: left}
