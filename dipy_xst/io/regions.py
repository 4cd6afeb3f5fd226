"""One syntax for a region, wherever a command takes one. See `read_region`."""

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dipy_xst.core import Grid, Region, Sphere, Volume
from dipy_xst.core.limits import check_limit
from dipy_xst.io import masks
from dipy_xst.io.dicom.sources import is_dicom, split_series
from dipy_xst.io.images import open_image
from dipy_xst.io.inputs import is_file
from dipy_xst.io.points import is_point_list
from dipy_xst.io.region_parts import (
    POINT_RADIUS,
    ImagePart,
    Labels,
    OutlinePart,
    Part,
    PointsPart,
    Reading,
    SpherePart,
    warned,
)

Spec = str | Path | Sequence[str | Path]

SYNTAX = (
    "FILE, FILE:labels=2,5-9, FILE:segment=NAME, FILE:above=3.1, FILE:below=-3.1 "
    "or sphere:X,Y,Z,RADIUS"
)
SELECTION = re.compile(
    r"(?P<file>.+):(?P<rule>labels|segment|above|below)=(?P<value>.*)", re.DOTALL
)
POINTS = re.compile(r"(?P<file>.+?)(:points=(?P<names>[^:+]*))?(:radius=(?P<radius>[^:+]*))?")
MAX_JOINED = 200
MAX_PLUS_SIGNS = 8  # within one file name or sphere
MAX_POINT_RADIUS = 50.0  # mm


def _numbers(text: str, value: str, count: int) -> list[float]:
    try:
        numbers = [float(item) for item in value.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        raise ValueError(f"{text}: has a wrong or missing number; a region is {SYNTAX}")
    return numbers


def _part(text: str) -> Part:
    """One region. The name of a file that exists is never taken for syntax."""
    if is_file(text) and is_point_list(text):
        return PointsPart(text, text)
    if is_dicom(text) and "+" not in (split_series(text)[1] or ""):
        return OutlinePart(text, text)
    if is_file(text):
        return ImagePart(text, text)
    if (points := POINTS.fullmatch(text)) and is_point_list(points["file"]):
        if is_file(points["file"]):
            return _points(text, *points.group("file", "names", "radius"))
        raise ValueError(f"{points['file']}: no such file")
    match = SELECTION.fullmatch(text)
    if match and is_dicom(match["file"]):
        return _outline(text, *match.groups())
    if match and is_file(match["file"]):
        if is_point_list(match["file"]):
            raise ValueError(f"{text}: points are chosen by FILE:points=LABEL, or FILE:radius=5")
        if match["rule"] in ("above", "below"):
            _numbers(text, match["value"], 1)
        elif match["rule"] == "segment" and "+" in match["value"]:
            # Only the file can tell whether the plus sign is in a name, or starts another region.
            masks.named_segments(open_image(match["file"]).segments, match["value"])
        return ImagePart(text, *match.groups())
    if text.startswith("sphere:"):
        *centre, radius = _numbers(text, text.removeprefix("sphere:"), 4)
        if not 0 < radius < 1e6 or max(map(abs, centre)) > 1e6:
            raise ValueError(f"{text}: needs a radius above 0, and a centre in mm")
        return SpherePart(text, Sphere(np.array(centre), radius))
    if match or ":" not in text:
        raise ValueError(f"{match['file'] if match else text or repr(text)}: no such file")
    raise ValueError(f"{text}: no such file, and not a region, which is {SYNTAX}")


def _points(text: str, file: str, names: str | None, radius: str | None) -> PointsPart:
    (size,) = [POINT_RADIUS] if radius is None else _numbers(text, radius, 1)
    if not 0 < size <= MAX_POINT_RADIUS:
        raise ValueError(f"{text}: the radius must be above 0, and at most {MAX_POINT_RADIUS:g} mm")
    return PointsPart(text, file, names, size)


def _outline(text: str, source: str, rule: str, names: str) -> OutlinePart:
    if rule != "segment":
        raise ValueError(f"{text}: a DICOM outline's parts are chosen by :segment=NAME")
    # A name such as "GTV+5mm" has a plus sign too, but no region follows that.
    _, *rest = names.split("+")
    if any(os.path.exists(re.split(":", each)[0]) or each.startswith("sphere:") for each in rest):
        raise ValueError(f"{text}: is several regions")
    return OutlinePart(text, source, names)


def _parts(text: str) -> list[Part]:
    """Split `text` at each plus sign that is not inside a file's name or a number."""
    if "\n" in text and not is_file(text):
        raise ValueError(f"{text!r}: a region cannot hold a line break")
    pieces, parts = text.split("+"), []
    check_limit("joined regions", len(pieces), MAX_JOINED)
    while pieces:
        for count in range(min(len(pieces), MAX_PLUS_SIGNS + 1), 0, -1):
            candidate = "+".join(pieces[:count])
            # A list of labels holds no plus sign, so one after it starts the next region.
            if count > 1 and re.search(r":labels=[^:/]*\+", candidate) and not is_file(candidate):
                continue
            try:
                parts.append(_part(candidate))
            except ValueError:
                if count == 1:
                    raise
            else:
                del pieces[:count]
                break
    return parts


def parse_region(spec: Spec) -> list[Part]:
    """The parts of a region, none of which has been read."""
    texts = [spec] if isinstance(spec, str | Path) else spec
    if not texts:
        raise ValueError("no region was given")
    return [part for text in texts for part in _parts(str(text))]


def read_parts(spec: Spec, references: Sequence[Grid], labelled: bool = False) -> list[Reading]:
    """As `read_region`, part by part. The first of the `references` is the scan's."""
    return [part.read(references, labelled) for part in parse_region(spec)]


def read_region(spec: Spec, references: Sequence[Grid] = ()) -> Region:
    """Read a region as it was drawn.

    Parameters
    ----------
    spec : str, Path, or a sequence of them
        ``FILE`` (its nonzero voxels), ``FILE:labels=2,5-9``, ``FILE:segment=NAME``,
        ``FILE:above=3.1``, ``FILE:below=-3.1`` or ``sphere:X,Y,Z,RADIUS`` (world RAS mm).
        A DICOM SEG or RTSTRUCT, or a study that holds one, takes ``:segment=NAME``. A list of
        points takes ``:points=LABEL`` and then ``:radius=5``. ``A+B``, or a sequence, joins
        regions.
    references : sequence of Grid, optional
        The grids that it may have been drawn on: the scan's, and perhaps a T1's. A header that
        contradicts them gets a warning, or is refused if it gives no position at all.

    Returns
    -------
    Region
        Each mask is on the whole grid of its file, and none is empty. Any doubt is logged, and
        kept in its `warnings`. Whether it lies in the scan is for `check_inside` to tell.

    Examples
    --------
    >>> from dipy_xst.io import read_region
    >>> read_region("sphere:20,-15,10,6+sphere:-20,-15,10,6")
    <Region 'sphere:20,-15,10,6+sphere:-20,-15,10,6' of 2 piece(s)>
    """
    return Region.union([part.region for part in read_parts(spec, references)])


def read_labelled(spec: Spec, references: Sequence[Grid] = ()) -> tuple[Region, list[Labels]]:
    """As `read_region`, with the labels of each of its pieces that has several."""
    parts = read_parts(spec, references, labelled=True)
    labels = [part.labels for part in parts for _ in part.region.pieces]
    return Region.union([part.region for part in parts]), labels


def check_inside(region: Region, grid: Grid, *, notable_share: float = 0.5) -> Region:
    """Refuse a region of which a piece lies wholly outside the scan.

    Parameters
    ----------
    region : Region
    grid : Grid
        The scan's.
    notable_share : float, optional
        Warn if more than this share of a piece lies outside.

    Returns
    -------
    Region
        `region`, with any such warning added.
    """
    doubts = []
    for number, piece in enumerate(region.pieces, start=1):
        if isinstance(piece, Sphere):
            lattice = Grid.around(piece.centre[None], piece.radius / 10, piece.radius).centres()
            points, remedy = lattice[piece.nearest(lattice)], "its centre is in world RAS mm"
        else:
            points, remedy = piece.cropped().points(), "is it registered to the scan?"
        outside = 1 - grid.contains(points).mean()
        name = "it" if len(region.pieces) == 1 else f"its part {number}"
        if outside == 1 and not Region((piece,)).touched_on(grid).any():
            subject = "" if name == "it" else f"{name} "
            raise ValueError(f"{region.source}: {subject}lies outside the scan; {remedy}")
        if outside > notable_share:
            doubts.append(f"{outside:.0%} of {name} lies outside the scan.")
    return warned(region, doubts)


def region_files(spec: Spec) -> list[Path]:
    """The files that a region names, each once."""
    return list(dict.fromkeys(Path(part.file) for part in parse_region(spec) if part.file))


def region_grid(spec: Spec) -> Grid | None:
    """The grid of a region's own files, from their headers alone.

    Returns
    -------
    Grid or None
        None if the region has no one grid: it is not all images, or they have several grids.
    """
    grids = [
        open_image(part.file).grid if isinstance(part, ImagePart) else None
        for part in parse_region(spec)
    ]
    return grids[0] if all(grid == grids[0] for grid in grids) else None


def load_region(spec: Spec, grid: Grid | None = None) -> np.ndarray:
    """Read a region as a mask.

    Parameters
    ----------
    spec : str, Path, or a sequence of them
        As for `read_region`.
    grid : Grid, optional
        Sample the region at this grid's voxel centres, in world space, by nearest neighbour.
        By default `region_grid`.

    Returns
    -------
    ndarray of bool
        Never empty: a part that is empty or outside `grid` raises `ValueError`.
    """
    grid = grid or region_grid(spec)
    if grid is None:
        raise ValueError(f"{spec}: has no grid of its own, so it needs a reference image")
    parts = [check_inside(part.region, grid) for part in read_parts(spec, [grid])]
    pieces = [Region((piece,), part.source) for part in parts for piece in part.pieces]
    return np.any([_sampled(piece, grid) for piece in pieces], axis=0)


def _sampled(part: Region, grid: Grid) -> np.ndarray:
    (piece,) = part.pieces
    if isinstance(piece, Volume) and piece.grid == grid:
        return piece.data
    mask = part.centres_on(grid)
    if not mask.any() and isinstance(piece, Sphere) and grid.contains(piece.centre):
        nearest = np.rint(grid.to_voxels(piece.centre)).clip(0, np.subtract(grid.shape, 1))
        mask[tuple(nearest.astype(int))] = True
    if not mask.any():
        raise ValueError(f"{part.source}: is too small to cover the centre of any scan voxel")
    return mask
