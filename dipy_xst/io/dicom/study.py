"""One patient's series, and which of them are the scan, its reverse-phase partner and the T1."""

from difflib import SequenceMatcher
from functools import cached_property
from pathlib import Path

import numpy as np

from dipy_xst.core.shells import same_shell
from dipy_xst.io.dicom import contrast
from dipy_xst.io.dicom.anatomy import choose_t1, whole_heads
from dipy_xst.io.dicom.contrast import FEWEST_DIRECTIONS
from dipy_xst.io.dicom.convert import Converted, convert
from dipy_xst.io.dicom.outlines import Outlines, is_outline
from dipy_xst.io.dicom.series import Series, ask_for, list_series
from dipy_xst.io.dicom.sorting import find_series
from dipy_xst.io.dicom.sources import gather

SAME_AXIS = 0.9  # the cosine between two phase-encoding axes


class Study:
    """The series at `path`. What is unpacked or converted goes into the folder `scratch`."""

    def __init__(self, path: Path, scratch: Path) -> None:
        self._scratch, self._converted = scratch, dict[Series, Converted | ValueError]()
        self.series = find_series(gather(path, scratch / "files"))
        if not self.series:
            kind = "is a folder with" if path.is_dir() else "holds"
            raise ValueError(f"{kind} no DICOM image")
        self.patient = self.series[0].patient

    @cached_property
    def diffusion(self) -> list[Series]:
        """Its diffusion scans, and the b0s that may go with them."""
        sure = list(filter(contrast.is_weighted, self.series))
        return [each for each in self.series if each in sure or contrast.is_like(each, sure)]

    @cached_property
    def heads(self) -> dict[Series, str]:
        """Its anatomical images, each with its contrast."""
        return whole_heads([each for each in self.series if each not in self.diffusion])

    @cached_property
    def outlines(self) -> list[Outlines]:
        """Its SEGs and RTSTRUCTs."""
        return [Outlines(each) for each in self.series if is_outline(each)]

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

    def fault(self, series: Series) -> str:
        """Why it cannot be converted; empty if it can."""
        try:
            self.converted(series)
        except ValueError as error:
            return str(error).removeprefix(f"{series.title}: ")
        return ""

    def numbered(self, number: str) -> Series:
        """The series that a user has chosen."""
        for series in self.series:
            if series.number == number:
                return series
        raise ValueError(f"the study has no series {number!r}; it has {list_series(self.series)}")

    def scan(self, number: str | None = None, *, needs_table: bool = True) -> Series:
        """The diffusion scan. Of a pair with opposite phase encodings, the longer or the first."""
        found = [self.numbered(number)] if number is not None else self.long_diffusion_series()
        for series in found:
            try:
                self._check_scan(series, needs_table)
            except ValueError as error:
                hint = f", or {ask_for(found)}" if len(found) > 1 else ""
                raise ValueError(f"{error}{hint}") from None
        if not found:
            raise ValueError(f"the study has no diffusion scan; it has {list_series(self.series)}")
        first = max(found, key=lambda series: self.converted(series).directions)
        if len(found) > 2 or (len(found) == 2 and not set(found) <= {first, *self.partners(first)}):
            raise ValueError(f"the study has several diffusion scans; {ask_for(found)}")
        return first

    def polarity(self, scan: Series, series: Series) -> int | None:
        """Against the `scan`'s phase encoding: 1 for the same, -1 for the opposite, 0 for either.

        None if the series is of another visit, has other voxels, or is encoded across it.
        """
        alike = all(series[k] == scan[k] for k in ("StudyInstanceUID", "FrameOfReferenceUID"))
        if series is scan or not alike or self.fault(series):
            return None
        return _polarity(self.converted(scan), self.opposed(scan, series))

    def opposed(self, scan: Series, series: Series) -> Converted:
        """A series as an image; or, if it has both polarities, its half that opposes the `scan`."""
        own = self.converted(series)
        is_other = own.reverse and _polarity(self.converted(scan), own.reverse) == -1
        return own.reverse if own.reverse and is_other else own

    def partners(self, scan: Series) -> list[Series]:
        """The series that may have the opposite phase encoding, the likeliest first."""
        own, found = self.converted(scan), []
        for series in self.diffusion:
            if (sign := self.polarity(scan, series)) not in (-1, 0):
                continue
            other = self.opposed(scan, series)
            # A series of as many directions at another b-value is a scan of its own.
            lesser = other.directions < own.directions and (
                sign or other.directions <= FEWEST_DIRECTIONS
            )
            if other.has_b0 and (lesser or same_shell(other.bvalue, own.bvalue)):
                apart = abs(self.series.index(series) - self.series.index(scan))
                found.append(((not sign, apart), series))
        return [series for _, series in sorted(found, key=lambda pair: pair[0])]

    def lone_b0(self, scan: Series) -> Series | None:
        """For a scan with no b0, the series that holds its own."""
        own = self.converted(scan)

        def likeness(series: Series) -> tuple[int | None, float]:
            names = SequenceMatcher(None, series.description, scan.description).ratio()
            return self.polarity(scan, series), names

        found = [
            series
            for series in ([] if own.has_b0 else self.diffusion)
            if self.polarity(scan, series) in (0, 1)
            and not self.converted(series).bvalue
            and self.converted(series).grid == own.grid
        ]
        return max(found, key=likeness, default=None)

    def reverse(self, number: str | None = None) -> Series:
        """The series that is given as a reverse image."""
        alone = self.series * (len(self.series) == 1)
        found = [self.numbered(number)] if number else self.diffusion or alone
        if len(found) != 1:
            raise ValueError(
                f"the reverse image must be one series; {ask_for(found or self.series)}"
            )
        return found[0]

    def t1(self, scan: Series | None = None) -> Series | None:
        """The T1, if there is one. That of the visit of `scan` comes first."""
        return choose_t1(self.heads, scan)

    def anatomy(self, number: str | None = None) -> Series:
        """The series that is given as an image: the T1, or one that stands alone."""
        if number is not None:
            return self.numbered(number)
        images = [each for each in self.series if not is_outline(each)]
        if found := self.t1() or (images[0] if len(images) == 1 and not self.diffusion else None):
            return found
        raise ValueError(f"no series is seen to be a T1; {ask_for(self.series)}")

    def kind(self, series: Series) -> str:
        """A few words for a list of the study."""
        if is_outline(series):
            outlines = Outlines(series)
            image, names = outlines.drawn_on(self.series), [each.name for each in outlines.segments]
            where = f"series {image.number}" if image else "a series that is not here"
            return f"{outlines.kind} on {where}: {', '.join(names)}"
        if series in self.heads:
            return contrast.TITLES[self.heads[series]] + f"; {series.fault}" * bool(series.fault)
        if series not in self.diffusion:
            if series.is_derived or not series.is_mr_image:
                return "derived" if series.is_derived else "not an MR image"
            if kind := contrast.contrast_of(series):
                return f"{contrast.TITLES[kind]}, but {contrast.why_unfit(series)}"
            return "other"
        if fault := self.fault(series):
            return f"diffusion; {fault}"
        own = self.converted(series)
        if not own.directions:
            return f"diffusion, {own.volumes} volume{'s' * (own.volumes > 1)} with no direction"
        return f"diffusion, {own.directions} directions at up to b={own.bvalue:.0f}"

    def long_diffusion_series(self) -> list[Series]:
        """Those with enough volumes for a scan, sound or not."""
        found = [each for each in self.diffusion if each.volumes >= FEWEST_DIRECTIONS]
        # A run of b0s has no directions either, so stripped ones count only if all are.
        sound = [s for s in found if self._directions(s) >= FEWEST_DIRECTIONS]
        found = sound or [each for each in found if each.volumes > FEWEST_DIRECTIONS]
        originals = [each for each in found if not each.is_derived]
        return originals or found

    def _directions(self, series: Series) -> int:
        return series.volumes - 1 if self.fault(series) else self.converted(series).directions

    def _check_scan(self, series: Series, needs_table: bool) -> None:
        own = self.converted(series)
        if own.volumes + (not own.has_b0) <= FEWEST_DIRECTIONS:
            raise ValueError(
                f"{series.title}: has {own.volumes} volume(s), too few for a diffusion scan"
            )
        if needs_table and not own.directions:
            raise ValueError(
                f"{series.title}: has no gradient directions, so an anonymiser has probably "
                "stripped them; export it with its private tags, or give --bvals and --bvecs"
            )


def _polarity(own: Converted, other: Converted) -> int | None:
    if not np.allclose(own.grid.voxel_size, other.grid.voxel_size, rtol=0.02):
        return None
    if own.encoding.axis is None or other.encoding.axis is None:
        return 0 if own.grid == other.grid else None
    first, second = (each.grid.rotation[:, each.encoding.axis] for each in (own, other))
    sign = int(np.sign(first @ second)) * own.encoding.sign * other.encoding.sign
    return sign if abs(first @ second) > SAME_AXIS else None
