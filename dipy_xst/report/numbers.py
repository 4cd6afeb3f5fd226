"""How the report writes a distance."""

import math
from collections.abc import Mapping

NOTHING = "–"


def millimetres(distance: float) -> str:
    """Rounded down, so that a margin is never overstated."""
    return NOTHING if math.isnan(distance) else f"{math.floor(distance * 10 + 1e-6) / 10:.1f}"


def margin_range(row: Mapping[str, float], joint: str) -> str:
    """The two ends of a margin's range, with `joint` between them."""
    if math.isnan(row["margin_mm"]):
        return NOTHING
    return f"{millimetres(row['margin_low_mm'])}{joint}{millimetres(row['margin_high_mm'])}"
