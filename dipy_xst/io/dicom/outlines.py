"""What a planning system has outlined: a SEG or an RTSTRUCT, and the series that it is drawn on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pydicom import uid

from dipy_xst.core import Volume
from dipy_xst.io.dicom import contours
from dipy_xst.io.dicom.contrast import MAKER
from dipy_xst.io.dicom.privacy import uid_digest
from dipy_xst.io.dicom.segments import read_segments
from dipy_xst.io.dicom.series import Series
from dipy_xst.io.dicom.tags import text_of
from dipy_xst.io.formats.stored import Segment
from dipy_xst.io.masks import list_segments, named_segments

FRAMES = ("FrameOfReferenceUID", "ReferencedFrameOfReferenceUID")
NOT_LESIONS = ("EXTERNAL", "SUPPORT")  # the skin and the couch


@dataclass(frozen=True, eq=False)
class Outlines:
    """The one file of a `series` of which `is_outline` holds."""

    series: Series

    @property
    def kind(self) -> str:
        return self.series["Modality"]

    @cached_property
    def segments(self) -> list[Segment]:
        """Each one's `label` is its number."""
        header, is_seg = self.series.header, self.kind == "SEG"
        items = header.get("SegmentSequence" if is_seg else "StructureSetROISequence", [])
        name, number = ("SegmentLabel", "SegmentNumber") if is_seg else ("ROIName", "ROINumber")
        return [
            Segment(self.series.printable(text_of(item, name)) or f"segment {own}", 0, int(own))
            for item in items
            # The segment 0 of a map of labels is its background.
            if (own := text_of(item, number)).isdecimal() and (int(own) or not is_seg)
        ]

    @cached_property
    def uids(self) -> dict[str, set[str]]:
        """Every UID within its sequences, by keyword. Programs differ in which they fill in."""
        found: dict[str, set[str]] = {key: {self.series[key]} for key in FRAMES}
        for sequence in (each for each in self.series.header if each.VR == "SQ"):
            for element in (each for item in sequence.value for each in item.iterall()):
                if element.VR == "UI":
                    found.setdefault(element.keyword, set()).add(str(element.value))
        return found

    @property
    def marks(self) -> frozenset[str]:
        """The digests of its own UID, and of those of the series that it names."""
        own = {self.series["SOPInstanceUID"], *self.uids.get("SeriesInstanceUID", ())}
        return frozenset(map(uid_digest, own - {""}))

    def drawn_on(self, study: Sequence[Series]) -> Series | None:
        """By the UIDs of a series or of its files; or else the only image in its frame."""
        images = [each for each in study if each["Rows"] and not is_outline(each)]
        files = self.uids.get("ReferencedSOPInstanceUID", set())
        frames = {each for key in FRAMES for each in self.uids[key]} - {""}
        for found in (
            [s for s in images if any(each["SOPInstanceUID"] in files for each in s.instances)],
            [s for s in images if s.uids & self.uids.get("SeriesInstanceUID", set())],
            [s for s in images if s["FrameOfReferenceUID"] in frames and not self._names_any],
        ):
            if len(found) == 1:
                return found[0]
        return None

    @property
    def _names_any(self) -> bool:
        return bool(self.uids.get("SeriesInstanceUID", set()) - {""})

    def chosen(self, names: str | None, doubts: list[str]) -> list[Segment]:
        """Those that `names` lists, or else all."""
        if names is not None:
            return named_segments(self.segments, names)
        choice = f"add :segment=NAME to choose; {list_segments(self.segments)}"
        kinds = self.series.header.get("RTROIObservationsSequence", [])
        if any(each.get("RTROIInterpretedType") in NOT_LESIONS for each in kinds):
            raise ValueError(f"outlines the whole head too, so {choice}")
        if len(self.segments) > 1:
            doubts.append(f"has several segments, and all are used; {choice}.")
        return self.segments

    def points(self, segments: Sequence[Segment]) -> np.ndarray | None:
        """In RAS mm; None unless the `segments` are only points."""
        return contours.read_points(self.series.header, [each.label for each in segments])

    def masks(self, segments: Sequence[Segment], doubts: list[str]) -> list[Volume]:
        """One for each, on one grid."""
        numbers = [each.label for each in segments]
        if self.kind == "SEG":
            return read_segments(self.series.instances[0], numbers, doubts)
        return contours.read_contours(self.series.header, numbers, doubts)


def is_outline(series: Series) -> bool:
    """A SEG of surfaces has no voxels, and is none."""
    is_surface = series["SOPClassUID"] == uid.SurfaceSegmentationStorage
    return series["Modality"] in ("SEG", "RTSTRUCT") and not is_surface


def find_outlines(study: Sequence[Series], number: str | None, names: str | None) -> Outlines:
    """The series of that `number`, or else the one that has the segments that `names` lists."""
    every = [Outlines(each) for each in study if is_outline(each) and number in (None, each.number)]
    if not every:
        surfaces = any(each["Modality"] == "SEG" for each in study if not is_outline(each))
        raise ValueError(
            f"holds no SEG or RTSTRUCT{f' as series {number}' * bool(number)}"
            + "; export a surface again as one of those" * surfaces
        )
    fitting = [each for each in every if names is None or _has(each, names)] or every
    # An export of ours holds the lesion too, and may have been filed with the study.
    fitting = [each for each in fitting if each.series["Manufacturer"] != MAKER] or fitting
    if len(fitting) > 1:
        listed = "; ".join(f"{o.series.title}: {list_segments(o.segments)}" for o in fitting)
        raise ValueError(f"choose an outline with :series=N:segment=NAME. It has {listed}")
    return fitting[0]


def _has(outlines: Outlines, names: str) -> bool:
    try:
        return bool(named_segments(outlines.segments, names))
    except ValueError:
        return False
