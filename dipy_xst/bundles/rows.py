"""The measures of one part: a flat `Row` for the files, and typed for the rules and report."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dipy_xst.analysis.margin import Margin

Row = dict[str, float]

MARGIN = ("margin_mm", "margin_low_mm", "margin_high_mm")
WALL, EDGE, WALL_IN_T1, NEAREST = (
    tuple(f"{name}_{axis}_mm" for axis in "xyz") for name in ("wall", "edge", "wall_t1", "nearest")
)
USUAL_PLACE = "population_zone_mm"
ESTIMATE = (*MARGIN, *WALL, *EDGE, *WALL_IN_T1, USUAL_PLACE)


class Marks(NamedTuple):
    """What decides a grade, each from 0 to 1."""

    repeatability: float
    support: float


class Gap(NamedTuple):
    """Of the streamlines themselves, to a lesion. With no streamline the distances are NaN."""

    least: float
    percentile: float
    inside: int
    stopped: int
    point: np.ndarray


class Effect(NamedTuple):
    """What a lesion has done to a part. Each field is a column of that name."""

    displaced_mm: float
    oedema_share: float
    core_share: float
    expected_core_share: float
    of_other_side: float
    stopped: int


class Estimate(NamedTuple):
    """A margin with its two ends, all NaN if it is unknown.

    `usual_place` is the distance to where the population has a part that was not measured.
    """

    margin: Margin
    wall: np.ndarray
    edge: np.ndarray
    wall_in_t1: np.ndarray
    usual_place: float

    @property
    def is_known(self) -> bool:
        """Whether the scan shows enough of the part to give it a margin."""
        return self.margin.figure >= 0


class Editing(NamedTuple):
    """What the user's exclusions and requirements did to a tract. Each field is a column."""

    removed_share: float
    unedited_margin_mm: float


@dataclass(frozen=True)
class PartMeasures:
    """What is known of one part of one tract.

    Attributes
    ----------
    streamlines, per_seed, volume_mm3, fa
    in_view : float
        The share of its least covered region that the scan takes in.
    share : float or None
        Of the whole tract's streamlines; None for the whole, and for the other streamlines.
    confidence : float or None
        None without a bootstrap.
    marks : Marks or None
        None for a single pass, and for the other streamlines.
    gap, effect, estimate : or None
        None without a lesion. Only what has `marks` has an `estimate`.
    editing : Editing or None
        None unless it is a whole tract with an exclusion or a requirement.
    """

    streamlines: int
    per_seed: float
    volume_mm3: float
    fa: float
    in_view: float
    share: float | None
    confidence: float | None
    marks: Marks | None
    gap: Gap | None
    effect: Effect | None
    estimate: Estimate | None
    editing: Editing | None

    @classmethod
    def of(cls, row: Mapping[str, float]) -> Self:
        """From a row of any release. This alone asks which columns it has."""

        def values(*names: str) -> list:
            return [row.get(name, math.nan) for name in names]

        def point(names: tuple[str, ...]) -> np.ndarray:
            return np.array(values(*names))

        marks = gap = estimate = None
        if "repeatability" in row:
            marks = Marks(row["repeatability"], row.get("support", 1.0))
        if "lesion_min_mm" in row:
            least, percentile = values("lesion_min_mm", "lesion_p5_mm")
            inside, stopped = (int(row.get(n, 0)) for n in ("in_lesion", "stopped_at_lesion"))
            gap = Gap(least, percentile, inside, stopped, point(NEAREST))
        if MARGIN[0] in row:
            wall, edge, in_t1 = map(point, (WALL, EDGE, WALL_IN_T1))
            estimate = Estimate(Margin(*values(*MARGIN)), wall, edge, in_t1, *values(USUAL_PLACE))
        return cls(
            streamlines=int(row.get("streamlines", 0)),
            per_seed=row.get("per_seed", math.nan),
            volume_mm3=row.get("volume_mm3", math.nan),
            fa=row.get("fa", math.nan),
            in_view=row.get("in_view", math.nan),
            share=row.get("share"),
            confidence=row.get("confidence"),
            marks=marks,
            gap=gap,
            effect=Effect(*values(*Effect._fields)) if Effect._fields[0] in row else None,
            estimate=estimate,
            editing=Editing(*values(*Editing._fields)) if Editing._fields[0] in row else None,
        )

    @property
    def margin(self) -> Margin:
        """A single pass has only its gap, with no range. All NaN if there is neither."""
        if self.estimate:
            return self.estimate.margin
        return Margin(self.gap.least if self.gap else math.nan, math.nan, math.nan)

    @property
    def least_distance(self) -> float:
        """The low end of the margin's range, or a single pass's gap; NaN if there is neither."""
        return self.margin.low if self.estimate else self.margin.figure

    @property
    def usual_place(self) -> float:
        """As of its `estimate`; NaN if it has none."""
        return self.estimate.usual_place if self.estimate else math.nan
