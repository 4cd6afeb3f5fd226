"""One patient's series, and which of them are the scan, its reverse-phase partner and the T1."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dipy_xst.core.shells import same_shell
from dipy_xst.io.dicom.convert import Converted, convert
from dipy_xst.io.dicom.headers import Series, find_series
from dipy_xst.io.dicom.sources import gather

FEWEST_DIRECTIONS = 6
FEWEST_SLICES, THINNEST_STACK = 12, 70.0  # of a T1; the second is in mm
SAME_AXIS = 0.9  # the cosine between two phase-encoding axes
DIFFUSION_NAME = re.compile(r"dti|dwi|dki|dsi|diff|hardi|tensor|dmri|mddw|ep_b", re.I)
T1_NAME = re.compile(r"t1|mp.?rage|spgr|bravo|tfl|tfe", re.I)
OTHER_NAME = re.compile(
    r"t2|(?<!t1)(?<!t1.)flair|swi|tof|angio|loc(ali|\b|_)|scout|survey|map", re.I
)
SHORT_ECHO, SHORT_REPETITION, INVERSIONS = 30.0, 900.0, (300.0, 1400.0)  # ms, of a T1


class Study:
    """The series at `path`. What is unpacked or converted goes into the folder `scratch`."""

    def __init__(self, path: Path, scratch: Path) -> None:
        self._scratch, self._converted = scratch, dict[Series, Converted | ValueError]()
        self.series = find_series(gather(path, scratch / "files"))
        if not self.series:
            kind = "is a folder with" if path.is_dir() else "holds"
            raise ValueError(f"{kind} no DICOM image")
        self.patient = self.series[0].patient

    def converted(self, series: Series) -> Converted:
        """As an image, or `ValueError`."""
        if series not in self._converted:
            try:
                self._converted[series] = convert(series, self._scratch / series.number)
            except ValueError as error:
                self._converted[series] = error
        if isinstance(result := self._converted[series], ValueError):
            raise result
        return result

    def numbered(self, number: str) -> Series:
        """The series that a user has chosen."""
        for series in self.series:
            if series.number == number:
                return series
        raise ValueError(f"the study has no series {number!r}; it has {_listed(self.series)}")

    def scan(self, number: str | None = None, *, needs_table: bool = True) -> Series:
        """The diffusion scan. Of a pair with opposite phase encodings, the longer or the first."""
        found = [self.numbered(number)] if number is not None else self.long_diffusion_series()
        for series in found:
            try:
                self._check_scan(series, needs_table)
            except ValueError as error:
                hint = f", or {_ask(found)}" if len(found) > 1 else ""
                raise ValueError(f"{error}{hint}") from None
        if not found:
            raise ValueError(f"the study has no diffusion scan; it has {_listed(self.series)}")
        first = max(found, key=lambda series: self.converted(series).directions)
        if len(found) > 2 or (len(found) == 2 and not set(found) <= {first, *self.partners(first)}):
            raise ValueError(f"the study has several diffusion scans; {_ask(found)}")
        return first

    def partners(self, scan: Series) -> list[Series]:
        """The series that may have the opposite phase encoding, the likeliest first."""
        own, found = self.converted(scan), []
        for series in self.series:
            alike = all(series[k] == scan[k] for k in ("StudyInstanceUID", "FrameOfReferenceUID"))
            if series is scan or not alike or not _may_be_diffusion(series) or self._fault(series):
                continue
            other = self.converted(series)
            same_voxels = np.allclose(own.grid.voxel_size, other.grid.voxel_size, rtol=0.02)
            if not same_voxels or own.encoding.axis is None or other.encoding.axis is None:
                continue
            first, second = (each.grid.rotation[:, each.encoding.axis] for each in (own, other))
            sign = (first @ second) * own.encoding.sign * other.encoding.sign
            # A series of as many directions at another b-value is a scan of its own.
            lesser = other.directions < own.directions and (
                sign or other.directions <= FEWEST_DIRECTIONS
            )
            is_same = same_shell(other.bvalue, own.bvalue)
            # Where no polarity is stated, the images will show whether they are opposite.
            if abs(first @ second) > SAME_AXIS and sign <= 0 and (lesser or is_same):
                apart = abs(self.series.index(series) - self.series.index(scan))
                found.append(((not sign, apart), series))
        return [series for _, series in sorted(found, key=lambda pair: pair[0])]

    def reverse(self, number: str | None = None) -> Series:
        """The series that is given as a reverse image."""
        found = [self.numbered(number)] if number else list(filter(_may_be_diffusion, self.series))
        if len(found) != 1:
            raise ValueError(f"the reverse image must be one series; {_ask(found or self.series)}")
        return found[0]

    def t1(self, scan: Series | None = None) -> Series | None:
        """The T1, if there is one. That of the visit of `scan` comes first, and then a 3D one."""
        found = list(filter(_is_t1, self.series))
        preferences = (
            lambda series: scan and series["StudyInstanceUID"] == scan["StudyInstanceUID"],
            lambda series: series["MRAcquisitionType"] == "3D",
            lambda series: "ND" not in series.image_type,  # not corrected for the gradients' shape
        )
        for preference in preferences:
            found = list(filter(preference, found)) or found
        if len(found) > 1:
            how = _ask(found, "--t1 ") + ", or give --t1 none" if scan else _ask(found)
            raise ValueError(f"the study has several T1 series; {how}")
        return found[0] if found else None

    def anatomy(self, number: str | None = None) -> Series:
        """The series that is given as a T1. One that stands alone may have any contrast."""
        if number is not None:
            return self.numbered(number)
        images = [s for s in self.series if s.is_mr_image and not _may_be_diffusion(s)]
        if found := self.t1() or (images[0] if len(images) == len(self.series) == 1 else None):
            return found
        raise ValueError(f"no series is seen to be a T1; {_ask(self.series)}")

    def kind(self, series: Series) -> str:
        """A few words for a list of the study."""
        if series.is_derived or not series.is_mr_image:
            return "derived" if series.is_derived else "not an MR image"
        if not _may_be_diffusion(series):
            return ("T1" if _is_t1(series) else "other") + f"; {series.fault}" * bool(series.fault)
        if fault := self._fault(series):
            return f"diffusion; {fault}"
        own = self.converted(series)
        if not own.directions:
            return f"diffusion, {own.volumes} volume{'s' * (own.volumes > 1)} with no direction"
        return f"diffusion, {own.directions} directions at up to b={own.bvalue:.0f}"

    def long_diffusion_series(self) -> list[Series]:
        """Those with enough volumes for a scan, sound or not."""
        found = [s for s in self.series if _may_be_diffusion(s) and s.volumes > FEWEST_DIRECTIONS]
        # A run of b0s has no directions either, so stripped ones count only if all are.
        sound = [
            s for s in found if self._fault(s) or self.converted(s).directions >= FEWEST_DIRECTIONS
        ]
        return sound or found

    def _check_scan(self, series: Series, needs_table: bool) -> None:
        own = self.converted(series)
        if own.volumes <= FEWEST_DIRECTIONS:
            raise ValueError(
                f"{series.title}: has {own.volumes} volume(s), too few for a diffusion scan"
            )
        if needs_table and not own.directions:
            raise ValueError(
                f"{series.title}: has no gradient directions, so an anonymiser has probably "
                "stripped them; export it with its private tags, or give --bvals and --bvecs"
            )

    def _fault(self, series: Series) -> str:
        try:
            self.converted(series)
        except ValueError as error:
            return str(error).removeprefix(f"{series.title}: ")
        return ""


def _names(series: Series) -> str:
    keywords = ("SeriesDescription", "ProtocolName", "SequenceName", "PulseSequenceName")
    return " ".join(series[keyword] for keyword in keywords)


def _may_be_diffusion(series: Series) -> bool:
    """From the header alone. A spin-echo EPI may be a diffusion scan's reverse image."""
    if series.is_derived or not series.is_mr_image or "_sbref" in _names(series).lower():
        return False
    said = "DIFFUSION" in {*series.image_type, series["AcquisitionContrast"]}
    echoes = {*series["ScanningSequence"].split("\\")} >= {"EP", "SE"} or "epse" in _names(series)
    weighted = _number(series["DiffusionBValue"]) > 0
    return said or echoes or weighted or bool(DIFFUSION_NAME.search(_names(series)))


def _is_t1(series: Series) -> bool:
    unfit = series.image_type & {"LOCALIZER", "P", "PHASE", "MOSAIC"} or _may_be_diffusion(series)
    if (
        series.is_derived
        or not series.is_mr_image
        or unfit
        or OTHER_NAME.search(series["SeriesDescription"])
    ):
        return False
    echo = _number(series["EchoTime"] or series["EffectiveEchoTime"])
    inversion = _number(series["InversionTime"] or series["InversionTimes"])
    timing = _number(series["RepetitionTime"]) < SHORT_REPETITION
    timing |= INVERSIONS[0] <= inversion <= INVERSIONS[1]
    named = T1_NAME.search(_names(series)) or series["AcquisitionContrast"] == "T1"
    if echo >= SHORT_ECHO or not (named or (timing and echo < SHORT_ECHO)):
        return False
    heights, _ = series.levels
    whole = len(heights) >= FEWEST_SLICES and np.ptp(heights) >= THINNEST_STACK
    return bool(whole and series.is_one_stack and series.volumes == 1)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _listed(found: Sequence[Series]) -> str:
    return ", ".join(series.title.removeprefix("DICOM ") for series in found)


def _ask(found: Sequence[Series], option: str = "") -> str:
    return f"choose one of {_listed(found)}, as in {option}STUDY:series={found[0].number}"
