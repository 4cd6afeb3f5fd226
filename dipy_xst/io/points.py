"""Lists of points, such as where stimulation found a function: 3D Slicer's markups, or a table."""

import csv
import json
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dipy_xst.core.limits import check_limit
from dipy_xst.io.inputs import extension, read_text, reading

EXTENSIONS = (".fcsv", ".json", ".csv", ".tsv", ".txt")
MAX_POINTS, MOST_TITLES = 500, 20
TO_RAS = {"RAS": (1, 1, 1), "LPS": (-1, -1, 1)}
FCSV_SYSTEMS = {"0": "RAS", "1": "LPS"}
FCSV_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
FCSV_STATUS, PLACED = 14, "2"  # a column that 3D Slicer 5 adds, and its value for a placed point
MM_PER_UNIT = {"mm": 1.0, "um": 1e-3}
NUMERALS = str.maketrans(",\N{MINUS SIGN}", ".-")
AXES = {"ras": "RAS", "lps": "LPS", "xyz": ""}
LABELS = ("label", "name", "function", "muscle", "site", "id")
UNSTATED = (
    "does not say which way its axes run, and is taken as RAS: x grows to the patient's right. "
    "DICOM and navigation systems use LPS. Head the columns r,a,s or l,p,s to say which."
)


class Point(NamedTuple):
    """A label, which may be empty, and a place in RAS mm."""

    label: str
    position: np.ndarray


def is_point_list(path: str | Path) -> bool:
    """By its name. No format of images has such an extension."""
    return extension(path) in EXTENSIONS


def read_points(path: str | Path, doubts: list[str]) -> list[Point]:
    """The points that have been placed, or `ValueError`."""
    text = read_text(path)
    with reading(path):
        if text.lstrip().startswith("{"):
            points = _markups(text)
        elif extension(path) == ".fcsv" or text.startswith("# Markups"):
            points = _fiducials(text)
        else:
            points = _table(text, doubts)
        check_limit("points", len(points), MAX_POINTS)
        if not points:
            raise ValueError("holds no point")
        if not np.all(np.abs([point.position for point in points]) < 1e6):
            raise ValueError("has a point whose place is not a number of mm")
    return points


def named_points(points: list[Point], names: str) -> list[Point]:
    """Those whose labels `names` lists. "hand" also stands for "Hand-2" and "hand 3"."""
    chosen = []
    for name in names.split(","):
        pattern = re.compile(rf"{re.escape(name.strip())}([-_ ]\d+|(?<!\d)\d+)?", re.IGNORECASE)
        if not (found := [point for point in points if pattern.fullmatch(point.label)]):
            labels = ", ".join(map(repr, list(dict.fromkeys(p.label for p in points))[:20]))
            raise ValueError(f"has no point labelled {name!r}; its labels are {labels}")
        chosen += found
    return chosen


def _in_ras(values: list, system: str) -> np.ndarray:
    if system.upper() not in TO_RAS:
        raise ValueError(f"its coordinates are in {system!r}, and must be in RAS or LPS")
    try:
        return (
            np.array([float(str(v).translate(NUMERALS)) for v in values]) * TO_RAS[system.upper()]
        )
    except ValueError:
        raise ValueError(f"has a point that is not three numbers: {str(values)[:60]}") from None


def _markups(text: str) -> list[Point]:
    if "markups" not in (content := json.loads(text)):
        raise ValueError("is JSON, but not markups of 3D Slicer")
    points = []
    for markup in content["markups"]:
        if markup.get("type") in ("ROI", "Plane"):
            raise ValueError(f"holds a {markup['type']}, and not points; export it as a label map")
        unit = markup.get("coordinateUnits", "mm")
        if (scale := MM_PER_UNIT.get(unit if isinstance(unit, str) else unit[0])) is None:
            raise ValueError(f"its unit is {unit}, and must be mm")
        system = markup.get("coordinateSystem", "LPS")
        points += [
            Point(str(point.get("label", "")), scale * _in_ras(point["position"], system))
            for point in markup.get("controlPoints", [])
            if point.get("positionStatus", "defined") == "defined"
        ]
    return points


def _fiducials(text: str) -> list[Point]:
    header = dict(re.findall(r"^#\s*(\w+)\s*=\s*(.*?)\s*$", text, re.MULTILINE))
    system = header.get("CoordinateSystem", "RAS").rstrip(",")  # as a spreadsheet pads it
    names = re.split(r"\s*,\s*", header.get("columns", FCSV_COLUMNS))
    points = []
    for row in csv.reader(_lines(text)):
        if row[FCSV_STATUS : FCSV_STATUS + 1] in ([], [""], [PLACED]):
            own = dict(zip(names, row, strict=False))
            place = _in_ras([own.get(axis) for axis in "xyz"], FCSV_SYSTEMS.get(system, system))
            points.append(Point(own.get("label", ""), place))
    return points


def _lines(text: str) -> list[str]:
    return [line for line in text.split("\n") if line.strip(" \t,;") and not line.startswith("#")]


def _table(text: str, doubts: list[str]) -> list[Point]:
    if not (lines := [line for line in _lines(text) if not line.startswith("sep=")]):
        return []
    # A title may stand above the header.
    for start, line in enumerate(lines):
        mark = next((mark for mark in "\t;," if mark in line), None)
        rows = (
            list(csv.reader(lines[start:], delimiter=mark))
            if mark
            else list(map(str.split, lines[start:]))
        )
        names = [re.sub(r"[\W_]*mm\W*$", "", cell.strip().lower()) for cell in rows[0]]
        if not start and len(names) == 3 and all(re.fullmatch(r"[-+\d.,e]+", n) for n in names):
            rows = [names := list("xyz"), *rows]
        if axes := next((axes for axes in AXES if set(axes) <= set(names)), None):
            break
        if start == MOST_TITLES or start == len(lines) - 1:
            raise ValueError("is not a table of points, whose columns are headed r,a,s or l,p,s")
    assert axes
    doubts += [] if AXES[axes] else [UNSTATED]
    label = next((name for name in LABELS if name in names), "")
    cells = [dict(zip(names, map(str.strip, row), strict=False)) for row in rows[1:]]
    cells = [own for own in cells if own.get("defined") != "0"]  # as 3D Slicer marks one
    placed = [own for own in cells if "n/a" not in map(own.get, axes)]  # as BIDS does
    doubts += [f"{len(cells) - len(placed)} of its rows have no place."] * (placed != cells)
    return [
        Point(own.get(label, ""), _in_ras([own.get(axis) for axis in axes], AXES[axes] or "RAS"))
        for own in placed
    ]
