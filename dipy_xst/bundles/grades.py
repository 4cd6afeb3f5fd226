"""How well a part repeats within a run, as a number and as a word."""

import numpy as np

from dipy_xst.analysis import density_map, dice
from dipy_xst.core import Grid
from dipy_xst.core.segments import Streamlines, point_batches

CELL = 2.0  # mm
POOR, NOT_FOUND, NOT_COVERED = "poor", "not found", "not covered"
LEAST_IN_VIEW = 0.5  # of each of a tract's regions
GRADES = {"good": 0.8, "fair": 0.7, POOR: 0.0}  # the least repeatability of each


def repeatability(first: Streamlines, second: Streamlines) -> float:
    """The Dice overlap of the cells that two estimates visit; 0 if either is empty."""
    if not len(first) or not len(second):
        return 0.0
    grid = Grid.around(
        np.concatenate([p for lines in (first, second) for _, p, _ in point_batches(lines)]), CELL
    )
    return dice(*(density_map(lines, grid.affine, grid.shape) for lines in (first, second)))


def is_covered(row: dict[str, float]) -> bool:
    """Whether the scan takes in enough of the tract that has these measures."""
    return not row.get("in_view", 1.0) < LEAST_IN_VIEW


def grade_of(row: dict[str, float]) -> str | None:
    """The grade of a part with these measures; None if it has no repeatability."""
    if "repeatability" not in row:
        return None
    if not is_covered(row):
        return NOT_COVERED
    if not row["streamlines"]:
        return NOT_FOUND
    return next(word for word, least in GRADES.items() if row["repeatability"] >= least)
