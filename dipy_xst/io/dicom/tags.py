"""Attributes of a header, wherever each vendor and each kind of file keeps them."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pydicom
from pydicom import Dataset

from dipy_xst.io.dicom.privacy import Patient

PATIENT_TAGS = ("PatientName", "PatientID", "PatientBirthDate")
# Where an enhanced file keeps what a classic one has at its top level.
GROUPS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "PixelSpacing": "PixelMeasuresSequence",
    "SliceThickness": "PixelMeasuresSequence",
    "SpacingBetweenSlices": "PixelMeasuresSequence",
    "DiffusionBValue": "MRDiffusionSequence",
    "EffectiveEchoTime": "MREchoSequence",
    "RepetitionTime": "MRTimingAndRelatedParametersSequence",
    "InversionTimes": "MRModifierSequence",
    "ReferencedSegmentNumber": "SegmentIdentificationSequence",
}
TEXT = ""  # in place of a binary type
# By a word of the maker's name: the private b-value, the parts of the direction, and their types.
PRIVATE = {
    "siemens": ((0x0019100C, TEXT), [(0x0019100E, "<f8")]),
    "ge": ((0x00431039, TEXT), [(0x001910BB + axis, TEXT) for axis in range(3)]),
    "philips": ((0x20011003, "<f4"), [(0x200510B0 + axis, "<f4") for axis in range(3)]),
    "uih": ((0x00651009, "<f8"), [(0x00651037, "<f8")]),
}
WEIGHTING_TAGS = [
    *["Manufacturer", "DiffusionBValue", "DiffusionGradientOrientation", "MRDiffusionSequence"],
    *["DiffusionDirectionality", "ImageComments", "SequenceName"],
    *(tag for bvalue, parts in PRIVATE.values() for tag, _ in (bvalue, *parts)),
]
GE_OFFSET = 1e9  # which some of its versions add to the b-value
GE_SEQUENCE, GE_MODE = 0x0019109C, 0x001910B3
CANON_COMMENT = re.compile(r"b=(\d+)(?:\((-?[\d.]+),(-?[\d.]+),(-?[\d.]+)\))?")
SIEMENS_SEQUENCE = re.compile(r"[_a-z]b(\d+)(?:#\d+|t)")
WEIGHTED = 50  # s/mm²


class Weighting(NamedTuple):
    """A b-value, and a direction in the vendor's own axes. That is empty if none is stated."""

    bvalue: float
    direction: tuple[float, ...]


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
    values = value if isinstance(value, pydicom.multival.MultiValue | list) else [value]
    return "\\".join("" if each is None else str(each).strip(" \0") for each in values)


def numbers_of(dataset: Dataset, tag: str | int, binary: str = TEXT) -> list[float]:
    """An attribute's numbers, if it has any. A PACS may have left a private one as mere bytes."""
    try:
        value = dataset[tag].value
        if isinstance(value, bytes):
            value = np.frombuffer(value, binary) if binary else value.strip(b" \0").split(b"\\")
        return [number for each in np.ravel(value) if np.isfinite(number := float(each))]
    except Exception:
        return []


def patient_of(dataset: Dataset) -> Patient:
    return Patient(*(text_of(dataset, keyword) for keyword in PATIENT_TAGS))


def holder(header: Dataset, keyword: str, frame: int = 0) -> Dataset:
    """What has an attribute: a functional group of an enhanced file's frame, or its header."""
    own = header.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
    for groups in (*own, *header.get("SharedFunctionalGroupsSequence", []), header):
        for group in groups.get(GROUPS[keyword], []) if keyword in GROUPS else ():
            if keyword in group:
                return group
    return header


def has_both_polarities(header: Dataset) -> bool:
    """Whether it is of GE's sequence epi_pepolar, set to reverse every other volume."""
    name = header.get(GE_SEQUENCE)
    return "epi_pepolar" in str(name and name.value) and numbers_of(header, GE_MODE) in ([2], [3])


def weighting_of(header: Dataset, frame: int = 0) -> Weighting:
    """By the public attributes, or else by the vendor's own."""
    own = holder(header, "DiffusionBValue", frame)
    bvalue = numbers_of(own, "DiffusionBValue")
    inner = own.get("DiffusionGradientDirectionSequence") or [own]
    direction = numbers_of(inner[0], "DiffusionGradientOrientation")
    maker = re.findall(r"[a-z]+", text_of(header, "Manufacturer").lower())
    for private, parts in (PRIVATE[word] for word in maker if word in PRIVATE):
        bvalue = bvalue or numbers_of(header, *private)
        direction = direction or [value for part in parts for value in numbers_of(header, *part)]
    if comment := CANON_COMMENT.match(text_of(header, "ImageComments")):
        bvalue = bvalue or [float(comment[1])]
        with contextlib.suppress(ValueError):
            direction = direction or [float(part) for part in comment.groups()[1:] if part]
    if name := SIEMENS_SEQUENCE.search(text_of(header, "SequenceName")):
        bvalue = bvalue or [float(name[1])]
    if text_of(own, "DiffusionDirectionality") == "ISOTROPIC":  # computed by the scanner
        return Weighting(max(*bvalue, 0, WEIGHTED + 1), ())
    if not bvalue or bvalue[0] % GE_OFFSET <= WEIGHTED:
        return Weighting(0.0, ())
    rounded = tuple(round(part, 3) for part in direction)
    return Weighting(round(bvalue[0] % GE_OFFSET), rounded if any(rounded) else ())
