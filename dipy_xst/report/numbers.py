"""How the report writes a distance, and its place."""

import math
from collections.abc import Mapping

from dipy_xst.bundles import Key
from dipy_xst.bundles.findings import NEAR
from dipy_xst.bundles.margins import WALL_IN_T1

NOTHING = "–"


def millimetres(distance: float) -> str:
    """Rounded down, so that a margin is never overstated."""
    return NOTHING if math.isnan(distance) else f"{math.floor(distance * 10 + 1e-6) / 10:.1f}"


def margin_range(row: Mapping[str, float], joint: str) -> str:
    """The two ends of a margin's range, with `joint` between them."""
    if math.isnan(row["margin_mm"]):
        return NOTHING
    return f"{millimetres(row['margin_low_mm'])}{joint}{millimetres(row['margin_high_mm'])}"


def distance_cells(row: Mapping[str, float]) -> dict[str, str]:
    """A table's cells by their headings: the margin and its range, or a single pass's gap."""
    if "margin_mm" in row:
        return {"Margin, mm": millimetres(row["margin_mm"]), "Range, mm": margin_range(row, "–")}
    return {"Gap, mm": "enters" if row.get("in_lesion") else millimetres(row["lesion_min_mm"])}


def place_phrase(places: Mapping[Key, str], key: Key, row: Mapping[str, float]) -> str:
    """Where a part is nearest, in words and in RAS mm; empty if it is far or unknown."""
    if not 0 <= row.get("margin_mm", -1) <= NEAR:
        return ""
    point = ", ".join(str(round(row[name])) for name in WALL_IN_T1)
    return f"Nearest {places.get(key, 'at')} ({point})"
