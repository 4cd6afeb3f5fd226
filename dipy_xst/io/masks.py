"""From the values of an image to the voxels that were drawn, allowing for what befell them.

In doubt a voxel is kept: a lesion that is too large never overstates a margin.
"""

import re
from collections.abc import Sequence

import numpy as np

from dipy_xst.io.formats.stored import Segment

LABEL_RANGE = re.compile(r"\s*(\d{1,15})(?:-(\d{1,15}))?\s*", re.ASCII)
DUST = 1e-4  # of the largest value: far above float32's rounding, and far below a voxel's share
LABEL_ROUNDING = 1e-3
FAINT = 0.05  # of a mask's value; beyond its rim, a cubic spline rings at up to 3%
FLAT_TOP = 0.1  # of the brighter voxels: so many share the largest value in a mask, and not a map


def without_dust(values: np.ndarray, step: float) -> np.ndarray:
    """`values` with zeros for what rounding left, and for what is not finite.

    `step` is the gap between the values that the file can hold, as in `StoredImage.step`.
    """
    if values.dtype.kind != "f":
        return values
    values = np.nan_to_num(values, posinf=0, neginf=0)
    sizes = np.abs(values)
    # The cap keeps the label 1 beside labels in the thousands.
    values[sizes <= max(DUST * min(sizes.max(), 100), 0.501 * step)] = 0
    return values


def as_labels(values: np.ndarray, step: float) -> np.ndarray | None:
    """`values` as the whole numbers that they stand for; None if they stand for none."""
    if values.dtype.kind != "f":
        return values
    values = without_dust(values, step)
    filled = values[values != 0]
    allowed = max(LABEL_ROUNDING, min(0.501 * step, 0.25)) + 1e-6 * np.abs(filled)
    whole = (np.abs(filled - np.rint(filled)) <= allowed) & (np.abs(filled) > 0.5)
    return np.rint(values) if whole.all() else None


def drawn_voxels(values: np.ndarray, step: float, doubts: list[str]) -> np.ndarray:
    """The voxels of a mask, of all labels, or of a mask that has been interpolated."""
    values = without_dust(values, step)
    filled = values[values != 0].astype(float)
    if not filled.size or np.ptp(filled) <= LABEL_ROUNDING * np.abs(filled).max():
        return values != 0
    low, high = filled.min(), filled.max()
    if low > 0 and (labels := as_labels(filled, step)) is not None:
        if np.ptp(labels):
            doubts.append("has several labels, and all are used; FILE:labels=2,5 chooses some.")
        return values != 0
    if not _is_interpolated_mask(filled):
        raise ValueError(
            f"is a map with values from {low:.3g} to {high:.3g}, not a mask; "
            "give a threshold, as in FILE:above=0.5"
        )
    from scipy import ndimage  # slow to import, and seldom needed

    clear = values > FAINT * min(high, 1)
    doubts.append(
        "looks like an interpolated mask, or a map of partial volumes. Its partly filled voxels "
        "are used too, so it errs large; FILE:above=0.5 gives a threshold of your own."
    )
    return ndimage.binary_dilation(clear, np.ones((3, 3, 3)), mask=values > 0)


def _is_interpolated_mask(filled: np.ndarray) -> bool:
    """A mask keeps its flat top; or, under a spline, ripples about 1 with little undershoot."""
    high = filled.max()
    if high <= 0 or filled.min() < -0.3 * high:
        return False
    upper = filled[filled > high / 2]
    flat = np.count_nonzero(upper > (1 - DUST) * high) > max(FLAT_TOP * len(upper), 2)
    return bool(flat or (1 <= high < 1.5 and np.mean(np.abs(upper - 1) < 0.15) > 0.5))


def label_ranges(text: str) -> list[range]:
    """The labels in a list such as ``2,5-9``."""
    ranges = []
    for item in dict.fromkeys(text.split(",")):
        match = LABEL_RANGE.fullmatch(item)
        if not match:
            raise ValueError(
                f"{item!r} is not a label or a range such as 5-9; "
                "FILE:segment=NAME chooses a 3D Slicer segment by its name"
            )
        ranges.append(range(int(match[1]), int(match[2] or match[1]) + 1))
    return ranges


def labelled_voxels(values: np.ndarray, step: float, text: str) -> np.ndarray:
    """The voxels with any of the labels that `text` lists."""
    labels = as_labels(values, step)
    if labels is None:
        raise ValueError(
            "its values are not whole numbers, so not labels; resample labels by nearest "
            "neighbour, or give a threshold, as in FILE:above=0.5"
        )
    chosen = np.zeros(labels.shape, bool)
    for wanted in label_ranges(text):
        found = (labels >= wanted.start) & (labels < wanted.stop)
        if not found.any():
            span = f"{wanted.start}-{wanted.stop - 1}" if len(wanted) != 1 else wanted.start
            raise ValueError(f"no voxel has the label {span}; the largest is {labels.max():g}")
        chosen |= found
    return chosen


def named_segments(segments: Sequence[Segment], text: str) -> list[Segment]:
    """The segments whose names `text` lists. Case counts only where it tells two apart."""
    chosen = []
    for name in [text] if text in [segment.name for segment in segments] else text.split(","):
        found = [segment for segment in segments if segment.name == name.strip()]
        found = found or [s for s in segments if s.name.casefold() == name.strip().casefold()]
        if not found:
            raise ValueError(f"has no segment named {name!r}; {list_segments(segments)}")
        chosen += found
    return chosen


def list_segments(segments: Sequence[Segment]) -> str:
    """Their names, for a message."""
    names = ", ".join(repr(segment.name) for segment in segments)
    return f"its segments are {names}" if names else "only a .seg.nrrd, SEG or RTSTRUCT has any"
