"""One DICOM file: the few attributes by which it is sorted, and its slices."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pydicom
from pydicom import Dataset

from dipy_xst.io.dicom.tags import (
    PATIENT_TAGS,
    WEIGHTING_TAGS,
    Weighting,
    holder,
    numbers_of,
    text_of,
    weighting_of,
)

PLANE = ("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing")
TAGS: list = [
    *PATIENT_TAGS,
    *PLANE,
    *WEIGHTING_TAGS,
    *["SpecificCharacterSet", "SOPClassUID", "SOPInstanceUID", "StudyInstanceUID"],
    *["SeriesInstanceUID", "SeriesNumber", "SeriesDescription", "Modality", "ImageType"],
    *["InstanceNumber", "AcquisitionNumber", "TemporalPositionIdentifier", "EchoNumbers"],
    *["AcquisitionDate", "AcquisitionTime"],
    *["NumberOfFrames", "Rows", "Columns", "BitsAllocated", "LossyImageCompression"],
]
END_OF_FRAGMENTS = b"\xfe\xff\xdd\xe0"  # closes compressed pixels


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """A file, the `TAGS` of its header, and whether it ends before its pixels do."""

    path: Path
    tags: Dataset
    cut_short: bool

    def __getitem__(self, keyword: str) -> str:
        return text_of(self.tags, keyword)

    def count(self, keyword: str = "InstanceNumber") -> int | None:
        """An attribute that is a whole number."""
        return int(text) if (text := self[keyword]).isdecimal() and len(text) <= 12 else None

    @property
    def image_type(self) -> set[str]:
        return set(self["ImageType"].upper().split("\\"))

    def header(self) -> Dataset:
        """All of its attributes but the pixels."""
        return pydicom.dcmread(self.path, stop_before_pixels=True, force=True)

    @cached_property
    def frames(self) -> list["Frame"]:
        """Those that have a place, in the file's order."""
        classic = "ImagePositionPatient" in self.tags and "NumberOfFrames" not in self.tags
        return list(self._frames(self.tags if classic else self.header()))

    def _frames(self, header: Dataset) -> Iterator["Frame"]:
        for index in range(len(header.get("PerFrameFunctionalGroupsSequence", [None]))):
            position, axes, spacing = (
                np.array(numbers_of(holder(header, keyword, index), keyword)) for keyword in PLANE
            )
            if (position.size, axes.size, spacing.size) == (3, 6, 2):
                weighting = weighting_of(header, index)
                yield Frame(self, index + 1, position, axes.reshape(2, 3), spacing, weighting)


class Frame(NamedTuple):
    """One slice. Its geometry is in LPS mm, as DICOM has it."""

    instance: Instance
    number: int  # within its file, from 1
    position: np.ndarray
    orientation: np.ndarray  # along a row, and then down a column
    spacing: np.ndarray  # between rows, and between columns
    weighting: Weighting


def is_packed(dataset: Dataset) -> bool:
    """Whether its pixels are compressed, or all of it is deflated."""
    syntax = dataset.file_meta.get("TransferSyntaxUID")
    is_known = bool(syntax) and syntax.is_transfer_syntax
    return is_known and (syntax.is_compressed or syntax.is_deflated)


def read_instance(path: Path) -> Instance | None:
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
            stream.seek(max(stream.tell(), path.stat().st_size - 4096))
            end = stream.read()
        if not (text_of(tags, "SOPInstanceUID") and text_of(tags, "SeriesInstanceUID")):
            return None
        bits = math.prod(int(tags.get(k) or 0) for k in ("Rows", "Columns", "BitsAllocated"))
        if is_packed(tags):
            is_open = tags.file_meta.TransferSyntaxUID.is_compressed and END_OF_FRAGMENTS not in end
            return Instance(path, tags, bool(bits) and is_open)
        return Instance(path, tags, 8 * left < bits * int(tags.get("NumberOfFrames") or 1))
    except PermissionError:
        raise ValueError("has a file that you may not read") from None
    except MemoryError:
        raise
    except Exception:  # pydicom meets a foreign file with almost any exception
        return None
