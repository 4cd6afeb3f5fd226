"""A tract as two images: the distance to it, and the chance that a place holds it."""

import numpy as np
from scipy.special import expit

from dipy_xst.align import PreparedScan
from dipy_xst.analysis.extent import DENSE, Extent
from dipy_xst.bundles.definition import WHOLE
from dipy_xst.bundles.drawings import Drawings
from dipy_xst.bundles.effects import INTERRUPTED, effects_of
from dipy_xst.bundles.extraction import Tract
from dipy_xst.bundles.grades import is_found
from dipy_xst.bundles.margins import ONE_IN_TWENTY, Row, allowance, extent_of
from dipy_xst.core import Volume

MAPS = ("distance", "chance")
SPACING = 2.0  # mm
# A logistic regression on simulated brains: the log odds are linear in these three measures.
LOG_ODDS, PER_DENSITY, PER_TYPICAL, PER_SUPPORT = 0.0, 1.15, -2.8, 1.6


def tract_maps(
    tract: Tract, whole: Row, prepared: PreparedScan, drawings: Drawings
) -> dict[str, Volume]:
    """The `MAPS` on the scan's grid; NaN if the course is not known. A single pass has none."""
    if not tract.extents:
        return {}
    grid = prepared.grid
    if not is_found(whole) or INTERRUPTED in effects_of(whole):
        return dict.fromkeys(MAPS, prepared.volume(np.full(grid.shape, np.nan, np.float32)))
    spread = allowance(prepared, drawings) / ONE_IN_TWENTY
    chance = _chance(tract.extents[WHOLE], whole["support"], spread).sample(grid.centres())
    distance = np.floor(10 * extent_of(tract).distance_map(grid)) / 10
    return {"distance": prepared.volume(distance), "chance": prepared.volume(chance.round(2))}


def _chance(extent: Extent, support: float, spread: float) -> Volume:
    """A narrow bundle is dense throughout, so a density counts against the bundle's typical one."""
    density, affine = extent.density_map(SPACING, spread)
    typical = np.average(extent.densities, weights=extent.shares)
    odds = LOG_ODDS + PER_TYPICAL * np.log10(typical / DENSE) + PER_SUPPORT * support
    return Volume(expit(odds + PER_DENSITY * np.log10(density / DENSE + 1e-9)), affine)
