"""The series among a heap of files, from their headers alone."""

import contextlib
import math
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pydicom
from pydicom import Dataset

from dipy_xst.io.dicom.privacy import Patient

PATIENT_TAGS = ("PatientName", "PatientID", "PatientBirthDate")
TAGS = [
    *PATIENT_TAGS,
    *[
        "SpecificCharacterSet",
        "SOPClassUID",
        "SOPInstanceUID",
        "StudyInstanceUID",
        "SeriesInstanceUID",
    ],
    *[
        "SeriesNumber",
        "SeriesDescription",
        "InstanceNumber",
        "ImageType",
        "NumberOfFrames",
        "Rows",
        "Columns",
    ],
    *["BitsAllocated", "ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing"],
]
# Where an enhanced file keeps what a classic one has at its top level.
GROUPS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "PixelSpacing": "PixelMeasuresSequence",
    "DiffusionBValue": "MRDiffusionSequence",
    "EffectiveEchoTime": "MREchoSequence",
    "RepetitionTime": "MRTimingAndRelatedParametersSequence",
    "InversionTimes": "MRModifierSequence",
}
DERIVED = {"DERIVED", "ADC", "EADC", "TRACEW", "FA", "COLFA", "EXP", "TENSOR", "TENSOR_B0"}
SAME_PLACE = 0.05  # mm between two slices
UNEVEN = 0.2  # of the usual distance between slices


class Instance(NamedTuple):
    """A file, the `TAGS` of its header, and whether it ends before its pixels do."""

    path: Path
    tags: Dataset
    cut_short: bool


class Frame(NamedTuple):
    """One slice. Its geometry is in LPS mm, as DICOM has it."""

    instance: Instance
    number: int  # within its file, from 1
    position: np.ndarray
    orientation: np.ndarray  # along a row, and then down a column
    spacing: np.ndarray  # between rows, and between columns


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """pydicom warns of an invalid value by quoting it, and that may be a name."""
    with warnings.catch_warnings(), pydicom.config.disable_value_validation():
        # Some of its warnings are charged to its caller.
        warnings.filterwarnings("ignore", module=r"pydicom|highdicom|dipy_xst\.io\.dicom")
        was, pydicom.config.logger.disabled = pydicom.config.logger.disabled, True
        try:
            yield
        finally:
            pydicom.config.logger.disabled = was


def text_of(dataset: Dataset, keyword: str) -> str:
    """An attribute as text, with a backslash between several values; empty if it is unreadable."""
    try:
        value = dataset.get(keyword)
    except Exception:  # pydicom decodes a value when it is first asked for
        return ""
    values = value if isinstance(value, pydicom.multival.MultiValue) else [value]
    return "\\".join("" if each is None else str(each).strip(" \0") for each in values)


def patient_of(dataset: Dataset) -> Patient:
    return Patient(*(text_of(dataset, keyword) for keyword in PATIENT_TAGS))


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """Its `number` is the scanner's, with ".2" and so on where several series share that."""

    number: str
    instances: Sequence[Instance]

    @cached_property
    def header(self) -> Dataset:
        """All of the first file's."""
        return _header(self.instances[0].path)

    def __getitem__(self, keyword: str) -> str:
        """An attribute of the first file, or else of its first frame."""
        return text_of(_holder(self.header, keyword), keyword)

    @cached_property
    def patient(self) -> Patient:
        return patient_of(self.instances[0].tags)

    @property
    def description(self) -> str:
        """Printable, and without the patient."""
        words = self.patient.removed_from(self["SeriesDescription"] or self["ProtocolName"])
        return "".join(letter if letter.isprintable() else " " for letter in words)[:64]

    @property
    def title(self) -> str:
        return f"DICOM series {self.number}" + f" ({self.description})" * bool(self.description)

    @property
    def image_type(self) -> set[str]:
        return set(self["ImageType"].upper().split("\\"))

    @property
    def is_derived(self) -> bool:
        return bool(self.image_type & DERIVED)

    @property
    def is_mr_image(self) -> bool:
        return self["Modality"] == "MR" and bool(self["Rows"]) and self["SamplesPerPixel"] != "3"

    @cached_property
    def frames(self) -> list[Frame]:
        """Those that have a place, in order along their common normal."""
        frames = [frame for instance in self.instances for frame in _frames(instance)]
        normal = np.cross(*frames[0].orientation) if frames else np.zeros(3)
        return sorted(frames, key=lambda frame: frame.position @ normal)

    @cached_property
    def is_one_stack(self) -> bool:
        """Whether it has slices, and all are parallel."""
        turns = [np.abs(f.orientation - self.frames[0].orientation).max() for f in self.frames]
        return bool(turns) and max(turns) < 1e-2

    @cached_property
    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        """Each distinct height of its slices in mm, and the number of frames there."""
        if not self.frames:
            return np.zeros(0), np.zeros(0, int)
        heights = np.array([f.position for f in self.frames]) @ np.cross(
            *self.frames[0].orientation
        )
        firsts = np.flatnonzero(np.diff(heights, prepend=-np.inf) > SAME_PLACE)
        return heights[firsts], np.diff(firsts, append=len(heights))

    @property
    def volumes(self) -> int:
        """A mosaic has one frame for each."""
        return len(self.instances) if "MOSAIC" in self.image_type else self.levels[1].max(initial=0)

    @property
    def fault(self) -> str:
        """What is missing from it; empty if nothing is seen to be."""
        if short := sum(instance.cut_short for instance in self.instances):
            return f"{short} of its files {'is' if short == 1 else 'are'} cut short"
        heights, counts = self.levels
        if "MOSAIC" in self.image_type or not self.is_one_stack:
            return ""
        if lost := int((counts.max() - counts).sum()):
            return f"slices are missing: it has {counts.sum()}, and needs {counts.sum() + lost}"
        gaps = np.diff(heights)
        if len(gaps) and np.ptp(gaps) > UNEVEN * np.median(gaps):
            return (
                f"slices are missing: they lie from {gaps.min():.3g} to {gaps.max():.3g} mm apart"
            )
        return ""

    @property
    def skipped_numbers(self) -> int:
        """How many files its instance numbers lack, which shows a loss of whole volumes."""
        texts = [text_of(instance.tags, "InstanceNumber") for instance in self.instances]
        numbers = sorted({int(text) for text in texts if text.isdecimal()})
        if len(numbers) < len(texts) or 1 not in np.diff(numbers):
            return 0  # they do not count its files
        # A series with a file for each volume may say how many it has.
        stated = self["NumberOfTemporalPositions"] if len(numbers) == self.volumes else ""
        return max(numbers[-1] - numbers[0] + 1, int(stated) if stated.isdecimal() else 0) - len(
            numbers
        )


def find_series(files: Sequence[Path]) -> list[Series]:
    """By their numbers. `ValueError` if the files are of more than one patient."""
    instances = {each.tags.SOPInstanceUID: each for file in files if (each := _instance(file))}
    everyone = {patient_of(instance.tags) for instance in instances.values()}
    if any(one.differs_from(other) for one in everyone for other in everyone):
        raise ValueError("holds files of more than one patient: give each a folder of their own")
    # An anonymiser may give each file its own series UID, so a number and a name decide.
    groups, found = defaultdict(list), list[Series]()
    for instance in instances.values():
        text, name = (text_of(instance.tags, k) for k in ("SeriesNumber", "SeriesDescription"))
        number = int(text) if re.fullmatch(r"\d{1,12}", text) else 0
        derived = bool(DERIVED & set(text_of(instance.tags, "ImageType").upper().split("\\")))
        groups[number, derived, text_of(instance.tags, "StudyInstanceUID"), name].append(instance)
    taken = Counter[int]()
    for (number, *_), members in sorted(groups.items()):
        for own in _by_uid(members):
            taken[number] += 1
            series = Series(str(number), sorted(own, key=_instance_number))
            found.append(
                series
                if taken[number] == 1
                else replace(series, number=f"{number}.{taken[number]}")
            )
    return found


def _by_uid(members: list[Instance]) -> list[list[Instance]]:
    """The members by their series UID, unless there are so many that those are scrambled."""
    uids = defaultdict(list)
    for instance in members:
        uids[text_of(instance.tags, "SeriesInstanceUID")].append(instance)
    return [members] if len(uids) > 4 else [uids[uid] for uid in sorted(uids)]


def _instance_number(instance: Instance) -> int:
    text = text_of(instance.tags, "InstanceNumber")
    return int(text) if text.isdecimal() else 0


def _header(path: Path) -> Dataset:
    return pydicom.dcmread(path, stop_before_pixels=True, force=True)


def _instance(path: Path) -> Instance | None:
    """None for what is not DICOM, and for a DICOMDIR."""
    try:
        with path.open("rb") as stream:
            start = stream.read(132)
            # A file with no preamble starts with an attribute of group 2 or 8.
            if start[128:] != b"DICM" and start[:2] not in (b"\x02\0", b"\x08\0"):
                return None
            stream.seek(0)
            tags = pydicom.dcmread(stream, stop_before_pixels=True, force=True, specific_tags=TAGS)
            left = path.stat().st_size - stream.tell()
        if not (text_of(tags, "SOPInstanceUID") and text_of(tags, "SeriesInstanceUID")):
            return None
        syntax = tags.file_meta.get("TransferSyntaxUID")
        packed = (
            syntax and syntax.is_transfer_syntax and (syntax.is_compressed or syntax.is_deflated)
        )
        bits = math.prod(int(tags.get(k) or 0) for k in ("Rows", "Columns", "BitsAllocated"))
        return Instance(
            path, tags, not packed and 8 * left < bits * int(tags.get("NumberOfFrames") or 1)
        )
    except PermissionError:
        raise ValueError("has a file that you may not read") from None
    except MemoryError:
        raise
    except Exception:  # pydicom meets a foreign file with almost any exception
        return None


def _holder(header: Dataset, keyword: str, frame: int = 0) -> Dataset:
    """What has an attribute: a functional group of an enhanced file's frame, or its header."""
    own = header.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
    for groups in (*own, *header.get("SharedFunctionalGroupsSequence", [])):
        for group in groups.get(GROUPS[keyword], []) if keyword in GROUPS else ():
            if keyword in group:
                return group
    return header


def _frames(instance: Instance) -> Iterator[Frame]:
    classic = "ImagePositionPatient" in instance.tags and "NumberOfFrames" not in instance.tags
    header = instance.tags if classic else _header(instance.path)
    for index in range(len(header.get("PerFrameFunctionalGroupsSequence", [None]))):
        position, orientation, spacing = (
            np.array(_holder(header, keyword, index).get(keyword) or [], float)
            for keyword in ("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing")
        )
        if (position.size, orientation.size, spacing.size) == (3, 6, 2):
            yield Frame(instance, index + 1, position, orientation.reshape(2, 3), spacing)
