"""The things that a region is made of: images, DICOM outlines, lists of points, and spheres."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dipy_xst.core import Grid, Region, Sphere, Volume
from dipy_xst.io import masks
from dipy_xst.io.dicom.privacy import Patient
from dipy_xst.io.dicom.session import open_session
from dipy_xst.io.dicom.sources import split_series
from dipy_xst.io.formats.stored import StoredImage
from dipy_xst.io.images import open_volume
from dipy_xst.io.points import named_points, read_points
from dipy_xst.io.region_headers import place, scan_mark

logger = logging.getLogger(__name__)

Labels = dict[str, np.ndarray]  # the voxels of each label or segment, by its name

MAX_LABELS = 12  # an image with more is an atlas, and no lesion
POINT_RADIUS = 8.0  # mm: from a point on the cortex, to the white matter beneath it


class Clues(NamedTuple):
    """What a region's file tells of the image that it was drawn on."""

    grid: Grid | None = None
    is_ours: bool = False  # whether a run on this scan wrote it
    series: frozenset[str] = frozenset()  # digests of DICOM UIDs, if it is an outline
    patient: Patient | None = None


class Reading(NamedTuple):
    """A part as it was drawn, with its labels if it has several."""

    region: Region
    labels: Labels
    clues: Clues = Clues()


@dataclass(frozen=True)
class SpherePart:
    text: str
    sphere: Sphere
    file: None = None

    def read(self, references: Sequence[Grid], labelled: bool = False) -> Reading:
        return Reading(Region((self.sphere,), self.text), {})


@dataclass(frozen=True)
class PointsPart:
    """A ball about each point of a list, or about those whose labels `names` lists."""

    text: str
    file: str
    names: str | None = None
    radius: float = POINT_RADIUS

    def read(self, references: Sequence[Grid], labelled: bool = False) -> Reading:
        points = read_points(self.file, doubts := list[str]())
        try:
            points = points if self.names is None else named_points(points, self.names)
        except ValueError as error:
            raise ValueError(f"{self.file}: {error}") from None
        balls = tuple(Sphere(point.position, self.radius) for point in points)
        return Reading(warned(Region(balls, self.text), doubts), {})


@dataclass(frozen=True)
class OutlinePart:
    """The segments that `names` lists, or else all, of a SEG or an RTSTRUCT at `source`."""

    text: str
    source: str  # a file, or a study that may end in ":series=N"
    names: str | None = None

    @property
    def file(self) -> str:
        return str(split_series(self.source)[0])

    def read(self, references: Sequence[Grid], labelled: bool = False) -> Reading:
        doubts, about_labels = list[str](), list[str]()
        with open_session() as session:
            outlines = session.outlines(self.source, self.names)
            clues = Clues(series=outlines.marks, patient=outlines.series.patient)
            try:
                chosen = outlines.chosen(self.names, about_labels)
                if (points := outlines.points(chosen)) is not None:
                    balls = tuple(Sphere(point, POINT_RADIUS) for point in points)
                    return Reading(Region(balls, self.text), {}, clues)
                found = zip(chosen, outlines.masks(chosen, doubts), strict=True)
                labels: Labels = {}
                for (name, *_), (voxels, affine) in found:
                    if voxels.any():
                        labels[name], last = voxels | labels.get(name, False), affine
                    elif self.names is not None:
                        raise ValueError(f"its segment {name!r} is empty")
                if not labels:
                    raise ValueError("the region is empty")
            except ValueError as error:
                raise ValueError(f"{self.text}: {error}") from None
            except (AttributeError, LookupError, TypeError):
                raise ValueError(f"{self.text}: lacks what a {outlines.kind} must have") from None
            whole = Volume(np.any(list(labels.values()), axis=0), last)
            clues = clues._replace(grid=whole.grid if outlines.kind == "SEG" else None)
            labels = labels if labelled and 1 < len(labels) <= MAX_LABELS else {}
            doubts += [] if labels else about_labels
            return Reading(warned(Region((whole,), self.text), doubts), labels, clues)


@dataclass(frozen=True)
class ImagePart:
    """The voxels of an image that a `rule` chooses, or else all that are drawn."""

    text: str
    file: str
    rule: str | None = None
    value: str = ""

    def read(self, references: Sequence[Grid], labelled: bool = False) -> Reading:
        """If it is `labelled`, its labels are kept, and are then no doubt."""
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
        has_labels = labelled and self.rule not in ("above", "below")
        labels = _labels_of(image, layers, chosen) if has_labels else {}
        doubts += [] if labels else about_values
        is_ours = any(image.description == scan_mark(grid.affine, scan) for scan in references[:1])
        region = warned(Region((Volume(chosen, grid.affine),), self.text), doubts)
        return Reading(region, labels, Clues(grid, is_ours))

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


def warned(region: Region, doubts: Sequence[str]) -> Region:
    """`region` with `doubts` among its warnings. They are logged too."""
    warnings = [f"{region.source}: {doubt}" for doubt in doubts]
    for warning in warnings:
        logger.warning(warning)
    return replace(region, warnings=(*region.warnings, *warnings))


Part = SpherePart | PointsPart | OutlinePart | ImagePart
