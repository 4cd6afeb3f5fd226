"""Taking from a finished tract the streamlines that a user has ruled out. The rest stay."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from nibabel.streamlines import Tractogram

from dipy_xst.analysis import density_map
from dipy_xst.analysis.selection import subset
from dipy_xst.bundles.definitions.bundle import WHOLE
from dipy_xst.bundles.extraction.tract import Tract
from dipy_xst.core import Grid
from dipy_xst.prepare.drawings import Filter


def passing(lines: Tractogram, filters: Sequence[Filter]) -> np.ndarray:
    """Whether each streamline enters every region that is required, and no other."""
    kept = np.ones(len(lines), bool)
    for each in filters:
        kept &= each.region.entered_by(lines.streamlines) == each.required
    return kept


def filtered(tract: Tract, filters: Sequence[Filter], grid: Grid) -> Tract:
    """`tract` without the streamlines that fail any of the `filters`. `grid` is the scan's."""
    if not filters:
        return tract

    def kept(parts: Mapping[str, Tractogram], rules: Sequence[Filter]) -> dict[str, Tractogram]:
        return {n: subset(p, passing(p, rules)) if len(p) else p for n, p in parts.items()}

    parts, probability = kept(tract.parts, filters), tract.probability
    # Fibres that stop at a lesion might have gone on to a required region.
    exclusions = [each for each in filters if not each.required]
    if probability is not None:
        before, after = (
            density_map(each[WHOLE].streamlines, grid.affine, grid.shape)
            for each in (tract.parts, parts)
        )
        left = np.divide(after, before, np.ones(grid.shape, np.float32), where=before > 0)
        for each in exclusions:
            left[each.region.centres_on(grid) & (before == 0)] = 0
        probability = probability * left
    return replace(
        tract,
        parts=parts,
        fringe=kept(tract.fringe, filters),
        stopped=kept(tract.stopped, exclusions),
        probability=probability,
    )
