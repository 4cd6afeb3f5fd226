"""How well the scan supports a part and how well it repeats, as numbers and as a word."""

from collections.abc import Mapping

import numpy as np

from dipy_xst.analysis import density_map, dice
from dipy_xst.core import Grid
from dipy_xst.core.segments import Streamlines, point_batches

CELL = 2.0  # mm
GOOD, POOR, NOT_FOUND, NOT_COVERED = "good", "poor", "not found", "not covered"
LEAST_IN_VIEW = 0.5  # of each of a tract's regions
BEST_SHARE, FEWEST_BEST = 0.002, 5  # of the seeds: the streamlines that set the support
# The least repeatability and the least support of each.
GRADES = {GOOD: (0.8, 0.4), "fair": (0.7, 0.27), POOR: (0.0, 0.0)}
FEW_STREAMLINES = 20
# For a whole tract. Sampling also seeds the cortex, loses many paths, and keeps only half.
FEW_PER_SEED, FEW_PER_SAMPLED_SEED = 0.02, 0.0015
SMALL_SHARE = 0.01  # of its tract, for a part


def repeatability(first: Streamlines, second: Streamlines) -> float:
    """The Dice overlap of the cells that two estimates visit; 0 if either is empty."""
    if not len(first) or not len(second):
        return 0.0
    grid = Grid.around(
        np.concatenate([p for lines in (first, second) for _, p, _ in point_batches(lines)]), CELL
    )
    return dice(*(density_map(lines, grid.affine, grid.shape) for lines in (first, second)))


def support(links: np.ndarray, seeds: int) -> float:
    """The mean weakest link of the best streamlines that so many `seeds` gave; 0 for any missing.

    Streamlines can be made to join any two regions, but not by a path that is strong all along.
    """
    count = max(round(BEST_SHARE * seeds), FEWEST_BEST)
    return float(np.sort(links)[-count:].clip(0, 1).sum() / count)


def is_covered(row: Mapping[str, float]) -> bool:
    """Whether the scan takes in enough of the tract that has these measures."""
    return not row.get("in_view", 1.0) < LEAST_IN_VIEW


def grade_of(row: Mapping[str, float]) -> str | None:
    """The grade of a part with these measures; None if it has no repeatability."""
    if "repeatability" not in row:
        return None
    if not is_covered(row):
        return NOT_COVERED
    if not row["streamlines"]:
        return NOT_FOUND
    measures = row["repeatability"], row["support"]
    return next(word for word, least in GRADES.items() if np.all(np.greater_equal(measures, least)))


def is_unsupported(row: Mapping[str, float]) -> bool:
    """Whether a part is poor for want of evidence, however well it repeats."""
    return grade_of(row) == POOR and row["support"] < GRADES["fair"][1]


def is_found(whole: Mapping[str, float]) -> bool:
    """Whether a tract has too many streamlines for them to be strays."""
    least = FEW_PER_SAMPLED_SEED if grade_of(whole) else FEW_PER_SEED
    return whole["streamlines"] >= FEW_STREAMLINES and whole["per_seed"] >= least


def is_sparse(part: Mapping[str, float]) -> bool:
    """Whether a part's streamlines are too few to show where its fibres run."""
    return part["streamlines"] < FEW_STREAMLINES or part["share"] < SMALL_SHARE


def is_weak(part: Mapping[str, float]) -> bool:
    """Whether a part is too sparse, or graded too low, to be planned on."""
    return is_sparse(part) or grade_of(part) == POOR
