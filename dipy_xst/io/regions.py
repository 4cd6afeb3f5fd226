"""One syntax for a region, wherever a command takes one. See `read_region`."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dipy_xst.core import Grid, Region, Sphere, Volume
from dipy_xst.core.limits import check_limit
from dipy_xst.io import masks
from dipy_xst.io.formats.stored import StoredImage
from dipy_xst.io.images import open_image, open_volume
from dipy_xst.io.inputs import is_file
from dipy_xst.io.region_headers import place

logger = logging.getLogger(__name__)

Spec = str | Path | Sequence[str | Path]
Labels = dict[str, np.ndarray]  # the voxels of each label or segment, by its name

SYNTAX = (
    "FILE, FILE:labels=2,5-9, FILE:segment=NAME, FILE:above=3.1, FILE:below=-3.1 "
    "or sphere:X,Y,Z,RADIUS"
)
SELECTION = re.compile(
    r"(?P<file>.+):(?P<rule>labels|segment|above|below)=(?P<value>.*)", re.DOTALL
)
MAX_LABELS = 12  # an image with more is an atlas, and no lesion
MAX_JOINED = 200
MAX_PLUS_SIGNS = 8  # within one file name or sphere


@dataclass(frozen=True)
class _Image:
    text: str
    file: str
    rule: str | None = None
    value: str = ""

    def read(self, references: Sequence[Grid], labels: Labels | None = None) -> Region:
        """The region. If it has several labels, they are put in `labels`, and are then no doubt."""
        image = open_volume(self.file, or_layers=True)
        for note in image.notes:
            logger.info("%s: %s", self.file, note)
        layers, doubts, about_values = image.read(), list[str](), list[str]()
        try:
            grid = place(image, references, doubts)
            chosen = self._choose(image, layers, about_values)
        except ValueError as error:
            raise ValueError(f"{self.text}: {error}") from None
        if not chosen.any():
            raise ValueError(f"{self.text}: the region is empty")
        if labels is not None and self.rule not in ("above", "below"):
            labels.update(_labels_of(image, layers, chosen))
        doubts += [] if labels else about_values
        return _warned(Region((Volume(chosen, grid.affine),), self.text), doubts)

    def _choose(self, image: StoredImage, layers: np.ndarray, doubts: list[str]) -> np.ndarray:
        if self.rule == "segment" or image.n_volumes > 1 or (image.segments and not self.rule):
            return self._segments(image, layers, doubts)
        values, step = layers[..., 0], image.step
        if self.rule == "labels":
            return masks.labelled_voxels(values, step, self.value)
        if not self.rule:
            return masks.drawn_voxels(values, step, doubts)
        threshold = float(self.value)
        # Only a whole threshold hangs on rounding; and a p-value may be smaller than dust.
        if threshold == 0:
            values = masks.without_dust(values, step)
        elif threshold.is_integer() and (labels := masks.as_labels(values, step)) is not None:
            values = labels
        return values > threshold if self.rule == "above" else values < threshold

    def _segments(self, image: StoredImage, layers: np.ndarray, doubts: list[str]) -> np.ndarray:
        choice = f"FILE:segment=NAME chooses one, and {masks.list_segments(image.segments)}"
        if not self.rule:
            if len(image.segments) > 1:
                doubts.append(f"has several segments, and all are used; {choice}.")
            return np.asarray(masks.without_dust(layers, image.step).any(axis=3))
        if self.rule == "segment":
            segments = masks.named_segments(image.segments, self.value)
        elif self.rule == "labels":
            segments = []
            for wanted in masks.label_ranges(self.value):
                found = [segment for segment in image.segments if segment.label in wanted]
                # Each layer numbers its own segments.
                if not found or len({segment.label for segment in found}) < len(found):
                    raise ValueError(f"no one segment in its layers has that label; {choice}")
                segments += found
        else:
            raise ValueError(f"has layers of segments, which no threshold tells apart; {choice}")
        chosen = np.zeros(layers.shape[:3], bool)
        for name, layer, label in segments:
            if layer >= image.n_volumes or not (voxels := layers[..., layer] == label).any():
                raise ValueError(f"its segment {name!r} is empty")
            chosen |= voxels
        return chosen


def _labels_of(image: StoredImage, layers: np.ndarray, chosen: np.ndarray) -> Labels:
    """The labels or segments that make up `chosen`; none if there is one, or a great many."""
    found: Labels = {}
    if image.segments:
        for name, layer, label in image.segments[: MAX_LABELS + 1]:
            own = layers[..., min(layer, image.n_volumes - 1)] == label
            if own.any() and chosen[own].all():
                found[name] = own | found.get(name, False)
    elif (values := masks.as_labels(layers[..., 0], image.step)) is not None:
        used = np.unique(values[chosen])[: MAX_LABELS + 1]
        found = {f"label {value:.0f}": chosen & (values == value) for value in used}
    return found if 1 < len(found) <= MAX_LABELS else {}


def _warned(region: Region, doubts: Sequence[str]) -> Region:
    """`region` with `doubts` among its warnings. They are logged too."""
    warnings = [f"{region.source}: {doubt}" for doubt in doubts]
    for warning in warnings:
        logger.warning(warning)
    return replace(region, warnings=(*region.warnings, *warnings))


def _numbers(text: str, value: str, count: int) -> list[float]:
    try:
        numbers = [float(item) for item in value.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        raise ValueError(f"{text}: has a wrong or missing number; a region is {SYNTAX}")
    return numbers


def _part(text: str) -> Region | _Image:
    """One region. The name of a file that exists is never taken for syntax."""
    if is_file(text):
        return _Image(text, text)
    match = SELECTION.fullmatch(text)
    if match and is_file(match["file"]):
        if match["rule"] in ("above", "below"):
            _numbers(text, match["value"], 1)
        elif match["rule"] == "segment" and "+" in match["value"]:
            # Only the file can tell whether the plus sign is in a name, or starts another region.
            masks.named_segments(open_image(match["file"]).segments, match["value"])
        return _Image(text, *match.groups())
    if text.startswith("sphere:"):
        *centre, radius = _numbers(text, text.removeprefix("sphere:"), 4)
        if not 0 < radius < 1e6 or max(map(abs, centre)) > 1e6:
            raise ValueError(f"{text}: needs a radius above 0, and a centre in mm")
        return Region((Sphere(np.array(centre), radius),), text)
    if match or ":" not in text:
        raise ValueError(f"{match['file'] if match else text or repr(text)}: no such file")
    raise ValueError(f"{text}: no such file, and not a region, which is {SYNTAX}")


def _parts(text: str) -> list[Region | _Image]:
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


def _parse(spec: Spec) -> list[Region | _Image]:
    texts = [spec] if isinstance(spec, str | Path) else spec
    if not texts:
        raise ValueError("no region was given")
    return [part for text in texts for part in _parts(str(text))]


def _read_parts(spec: Spec, references: Sequence[Grid]) -> list[Region]:
    return [part.read(references) if isinstance(part, _Image) else part for part in _parse(spec)]


def read_region(spec: Spec, references: Sequence[Grid] = ()) -> Region:
    """Read a region as it was drawn.

    Parameters
    ----------
    spec : str, Path, or a sequence of them
        ``FILE`` (its nonzero voxels), ``FILE:labels=2,5-9``, ``FILE:segment=NAME``,
        ``FILE:above=3.1``, ``FILE:below=-3.1`` or ``sphere:X,Y,Z,RADIUS`` (world RAS mm).
        ``A+B``, or a sequence, joins regions.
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
    return Region.union(_read_parts(spec, references))


def read_labelled(spec: Spec, references: Sequence[Grid] = ()) -> tuple[Region, list[Labels]]:
    """As `read_region`, with the labels of each of its pieces that has several."""
    parts = _parse(spec)
    labels: list[Labels] = [{} for _ in parts]
    regions = [
        part.read(references, own) if isinstance(part, _Image) else part
        for part, own in zip(parts, labels, strict=True)
    ]
    return Region.union(regions), labels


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
    return _warned(region, doubts)


def region_files(spec: Spec) -> list[Path]:
    """The files that a region names, each once."""
    return list(dict.fromkeys(Path(part.file) for part in _parse(spec) if isinstance(part, _Image)))


def region_grid(spec: Spec) -> Grid | None:
    """The grid of a region's own files, from their headers alone.

    Returns
    -------
    Grid or None
        None if the region has no one grid: it holds a sphere, or joins files on several grids.
    """
    grids = [
        open_image(part.file).grid if isinstance(part, _Image) else None for part in _parse(spec)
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
    parts = [check_inside(part, grid) for part in _read_parts(spec, [grid])]
    return np.any([_sampled(part, grid) for part in parts], axis=0)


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
