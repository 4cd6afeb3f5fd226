"""One series: its slices and volumes, counted by their places and their gradients."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel.affines import from_matvec
from pydicom import Dataset

from dipy_xst.core import Grid
from dipy_xst.io.dicom.files import Frame, Instance
from dipy_xst.io.dicom.privacy import Patient
from dipy_xst.io.dicom.tags import PRIVATE, Weighting, holder, numbers_of, patient_of, text_of

LPS = np.diag([-1.0, -1.0, 1.0, 1.0])  # between RAS and DICOM's patient axes, either way
MAPS = {"ADC", "EADC", "TRACEW", "FA", "COLFA", "EXP", "TENSOR", "TENSOR_B0"}  # in ImageType
DERIVED = {"DERIVED", *MAPS}
TILED = {"MOSAIC", "VFRAME"}  # Siemens's and UIH's words for a whole volume in one picture
SAME_PLACE = 0.05  # mm between two slices
SAME_TURN = 1e-2  # between the components of their axes
UNEVEN = 0.2  # of the usual distance between slices


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """Its `number` is the scanner's, with ".2" and so on where several series share that.

    `mended` tells what was put right when its files were sorted.
    """

    number: str
    instances: Sequence[Instance]
    mended: Sequence[str] = ()

    @cached_property
    def header(self) -> Dataset:
        """All of the first file's."""
        return self.instances[0].header()

    def __getitem__(self, keyword: str) -> str:
        """An attribute of the first file, or else of its first frame."""
        return text_of(holder(self.header, keyword), keyword)

    def value(self, *keywords: str) -> float:
        """The first of these attributes that is a number other than 0; or else NaN."""
        found = (v for k in keywords for v in numbers_of(holder(self.header, k), k) if v)
        return next(found, np.nan)

    @cached_property
    def patient(self) -> Patient:
        return patient_of(self.instances[0].tags)

    @cached_property
    def uids(self) -> set[str]:
        """Each series UID that one of its files has."""
        return {instance["SeriesInstanceUID"] for instance in self.instances}

    def printable(self, text: str) -> str:
        """Free text of its header, without the patient."""
        words = self.patient.removed_from(text)
        return "".join(letter if letter.isprintable() else " " for letter in words)[:64]

    @property
    def description(self) -> str:
        return self.printable(self["SeriesDescription"] or self["ProtocolName"])

    @property
    def title(self) -> str:
        return f"DICOM series {self.number}" + f" ({self.description})" * bool(self.description)

    @property
    def image_type(self) -> set[str]:
        return self.instances[0].image_type

    @property
    def is_derived(self) -> bool:
        return bool(self.image_type & DERIVED)

    @property
    def is_tiled(self) -> bool:
        return bool(self.image_type & TILED)

    @property
    def is_mr_image(self) -> bool:
        return self["Modality"] == "MR" and bool(self["Rows"]) and self["SamplesPerPixel"] != "3"

    @cached_property
    def frames(self) -> list[Frame]:
        """Those that have a place, in order along their common normal."""
        frames = [frame for instance in self.instances for frame in instance.frames]
        normal = np.cross(*frames[0].orientation) if frames else np.zeros(3)
        return sorted(frames, key=lambda frame: frame.position @ normal)

    @cached_property
    def is_one_stack(self) -> bool:
        """Whether it has slices, and all are parallel."""
        turns = [np.abs(f.orientation - self.frames[0].orientation).max() for f in self.frames]
        return bool(turns) and max(turns) < SAME_TURN

    @cached_property
    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        """Each distinct height of its slices in mm, and the number of frames there."""
        if not self.frames:
            return np.zeros(0), np.zeros(0, int)
        normal = np.cross(*self.frames[0].orientation)
        heights = np.array([frame.position for frame in self.frames]) @ normal
        firsts = np.flatnonzero(np.diff(heights, prepend=-np.inf) > SAME_PLACE)
        return heights[firsts], np.diff(firsts, append=len(heights))

    @cached_property
    def by_level(self) -> list[list[Frame]]:
        """The frames at each height, in the order of their files. Tiled ones are one level."""
        ends = np.cumsum([0, *([len(self.frames)] if self.is_tiled else self.levels[1])])
        order = {instance: index for index, instance in enumerate(self.instances)}
        return [
            sorted(self.frames[start:end], key=lambda frame: (order[frame.instance], frame.number))
            for start, end in zip(ends, ends[1:], strict=False)
        ]

    @property
    def volumes(self) -> int:
        return max(map(len, self.by_level), default=0)

    @cached_property
    def _gradients(self) -> list[list[Weighting]]:
        return [[frame.weighting for frame in row] for row in self.by_level]

    @property
    def weightings(self) -> list[Weighting]:
        """Of each volume, as far as the headers state them."""
        return max(self._gradients, key=len, default=[])

    @property
    def shares_gradients(self) -> bool:
        """Whether the slices of a volume state one gradient. Some scanners give each its own."""
        return len({each for row in self._gradients for each in row}) < 1.5 * self.volumes

    @property
    def grid(self) -> Grid | None:
        """Indexed by slice, row and column, in RAS mm; None unless it is one 3D image."""
        frames = self.frames
        if not self.is_one_stack or self.volumes != 1 or len(frames) < 2:
            return None
        first, (along, down) = frames[0], frames[0].orientation
        step = (frames[-1].position - first.position) / (len(frames) - 1)
        axes = np.column_stack([step, down * first.spacing[0], along * first.spacing[1]])
        try:
            shape = len(frames), int(self["Rows"]), int(self["Columns"])
            return Grid(shape, LPS @ from_matvec(axes, first.position))
        except ValueError:
            return None

    @property
    def fault(self) -> str:
        """What is missing from it; empty if nothing is seen to be."""
        if short := sum(instance.cut_short for instance in self.instances):
            return f"{short} of its files {'is' if short == 1 else 'are'} cut short"
        heights, counts = self.levels
        if self.is_tiled or not self.is_one_stack:
            return ""
        if lost := int((counts.max() - counts).sum()):
            return f"slices are missing: it has {counts.sum()}, and needs {counts.sum() + lost}"
        gaps = np.diff(heights)
        if len(gaps) and np.ptp(gaps) > UNEVEN * np.median(gaps):
            return (
                f"slices are missing: they lie from {gaps.min():.3g} to {gaps.max():.3g} mm apart"
            )
        if self.shares_gradients and len({tuple(sorted(row)) for row in self._gradients}) > 1:
            return "slices are missing: not all of them are there with every gradient"
        return ""

    @property
    def lost_volumes(self) -> int:
        """How many whole volumes it lacks, where its files are numbered evenly enough to tell."""
        rows = [[frame.instance for frame in row] for row in self.by_level]
        if self.fault or self.volumes < 4 or len(set(rows[0])) < self.volumes:
            return 0
        whole_files = len(self.instances) == self.volumes
        stated = self.value("NumberOfTemporalPositions") if whole_files else np.nan
        if stated >= self.volumes:
            return int(stated) - self.volumes
        # A PACS may number the files anew, but it leaves the scanner's count of acquisitions.
        # The numbers that Philips gives its files, which have its own b-value, count nothing.
        is_counted = PRIVATE["philips"][0][0] not in self.instances[0].tags
        for keyword in ("AcquisitionNumber", *["InstanceNumber"] * is_counted):
            steps = np.diff(np.sort([[each.count(keyword) or 0 for each in row] for row in rows]))
            if steps.all():
                return _skipped(steps)
        return 0


def _skipped(steps: np.ndarray) -> int:
    """From the steps between volumes at each level. A loss is a longer step at every one."""
    ((usual, count),) = Counter(steps[0].tolist()).most_common(1)
    is_even = (steps == steps[0]).all() and not (steps % usual).any()
    return int((steps[0] // usual - 1).sum()) if is_even and 2 * count > steps.shape[1] else 0


def list_series(found: Sequence[Series]) -> str:
    """For a message."""
    return ", ".join(series.title.removeprefix("DICOM ") for series in found)


def ask_for(found: Sequence[Series], option: str = "") -> str:
    """How to choose among them."""
    return f"choose one of {list_series(found)}, as in {option}STUDY:series={found[0].number}"
