"""What a user should know of the series that were taken from a study, and of the others."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from dipy_xst.io.dicom.anatomy import days_apart
from dipy_xst.io.dicom.contrast import MAKER, T1, T1_CONTRAST, TITLES, contrast_of, why_unfit
from dipy_xst.io.dicom.series import Series
from dipy_xst.io.dicom.study import Study
from dipy_xst.io.masks import list_segments

SAME_WEEK = 7  # days, within which a tumour has seldom changed


class Remark(NamedTuple):
    text: str
    is_doubt: bool = False


def on_taken(series: Series, scan: Series | None) -> Iterator[Remark]:
    """What was mended, what is lacking, and whether it is of the visit of the `scan`."""
    yield from (Remark(f"Of {series.title}, {text}.") for text in series.mended)
    if lost := series.lost_volumes:
        yield Remark(f"{series.title} lacks {lost} volume(s), to judge by their numbers.", True)
    if any(each["LossyImageCompression"] == "01" for each in series.instances):
        yield Remark(f"{series.title} has been compressed with loss; export it without.", True)
    if scan is None:
        return
    days = days_apart(series, scan)
    if days or series["StudyInstanceUID"] != scan["StudyInstanceUID"]:
        text = (
            f"{series.title} is of another visit than the scan"
            + f", {days} day(s) apart" * bool(days)
        )
        is_old = (days or 0) > SAME_WEEK
        yield Remark(f"{text}." + " The lesion may have changed in between." * is_old, is_old)


def on_passed_over(
    study: Study, scan: Series, taken: Collection[Series], lacks_t1: bool
) -> Iterator[Remark]:
    """Each series that might have been wanted, and why it was not taken."""
    for series in (each for each in study.series if each not in taken):
        kind, said = contrast_of(series), f"{series.title} was passed over"
        if series in study.diffusion:
            own = None if study.fault(series) else study.converted(series)
            is_part = bool(own and not own.has_b0 and study.polarity(scan, series) in (0, 1))
            is_lost = not own and series["StudyInstanceUID"] == scan["StudyInstanceUID"]
            advice = " It has no b0, so it may be a part of the scan." * is_part
            yield Remark(f"{said} ({study.kind(series)}).{advice}", is_part or is_lost)
        elif series in study.heads:
            is_elsewhere = series["StudyInstanceUID"] != scan["StudyInstanceUID"]
            why = series.fault or ("it is of another visit" if is_elsewhere else "")
            yield Remark(f"{said} ({TITLES[kind]}){f': {why}' * bool(why)}.")
        elif kind and not series.is_derived and len(series.frames) > 3:
            is_wanted = lacks_t1 and kind in (T1, T1_CONTRAST)
            advice = (
                f" There is no other T1; --t1 STUDY:series={series.number} takes it all the same."
            )
            text = f"{said} ({TITLES[kind]}): {why_unfit(series)}.{advice * is_wanted}"
            yield Remark(text, is_wanted)


def on_outlines(study: Study, taken: Collection[Series] = ()) -> Iterator[Remark]:
    """How to use each outline that was not."""
    for outlines in study.outlines:
        series, segments = outlines.series, outlines.segments
        if series not in taken and segments and series["Manufacturer"] != MAKER:
            number = f":series={series.number}" * (len(study.outlines) > 1)
            name = segments[0].name if len(segments) == 1 else "NAME"
            yield Remark(
                f"{series.title} holds outlines, which were not used: {list_segments(segments)}. "
                f'To measure to one, give --lesion "STUDY{number}:segment={name}".'
            )
