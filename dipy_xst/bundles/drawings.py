"""What the user gives beside the scan, in the scan's world space."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from dipy_xst.align import PreparedScan
from dipy_xst.bundles.definition import Bundle
from dipy_xst.bundles.names import label
from dipy_xst.core import Grid, Region, Volume
from dipy_xst.quality.findings import Finding

RegionKey = tuple[str, str, str]  # a bundle, a side and the name of one of its regions


@dataclass(frozen=True)
class Move:
    """What became of a region when the T1 was registered: `shift_mm` is 0 if it stayed."""

    region: str
    source: str
    drawn_on: str
    reason: str
    shift_mm: float
    widened: bool = False

    def __str__(self) -> str:
        if self.widened:
            return (
                f"was taken as drawn on the scan ({self.reason}), and was widened to cover its "
                "place both before and after the correction of distortion"
            )
        if self.drawn_on == "scan":
            return f"stayed where it is, as drawn on the scan: {self.reason}"
        return f"was moved {self.shift_mm:.1f} mm with the T1: {self.reason}"


@dataclass(frozen=True)
class Lesion:
    """One of several lesions, or one label of a lesion."""

    name: str
    mask: Volume
    is_oedema: bool = False


@dataclass(frozen=True)
class Drawings:
    """The user's T1 and regions, each on the grid where it was drawn.

    Attributes
    ----------
    t1, lesion : Volume, optional
        `lesion` is all that the margins are measured to.
    regions : dict of (bundle, side, name) to Region
        In place of the template's.
    exclude : sequence of Region
    moves : sequence of Move
    findings : sequence of Finding
        Doubts that arose while they were read.
    lesions : sequence of Lesion
        The separate masses and the labels of `lesion`, and its oedema.
    oedema : Region, optional
        It may lie inside `lesion`, or outside.
    """

    t1: Volume | None = None
    lesion: Volume | None = None
    regions: dict[RegionKey, Region] = field(default_factory=dict)
    exclude: Sequence[Region] = ()
    moves: Sequence[Move] = ()
    findings: Sequence[Finding] = ()
    lesions: Sequence[Lesion] = ()
    oedema: Region | None = None

    def regions_of(self, bundle: Bundle, side: str) -> dict[str, Region]:
        """The `regions` of one tract, by their names in its definition."""
        return {
            key[2]: each for key, each in self.regions.items() if key[:2] == (bundle.name, side)
        }

    def all_oedema(self, prepared: PreparedScan) -> Region | None:
        """What was drawn, and what the scan shows beside the lesion; None if there is neither."""
        regions, found = [self.oedema] if self.oedema else [], prepared.template.oedema
        if found is not None and found.any():
            regions.append(Region.of(prepared.volume(found)))
        return Region.union(regions) if regions else None

    @cached_property
    def core(self) -> Volume | None:
        """The lesion without its oedema; None if nothing is left."""
        if self.lesion is None or self.oedema is None:
            return self.lesion
        mask, affine = self.lesion.cropped()
        solid = mask & ~self.oedema.centres_on(Grid(mask.shape, affine))
        return Volume(solid, affine) if solid.any() else None


def region_keys(bundles: Sequence[Bundle], names: Iterable[str]) -> dict[str, RegionKey]:
    """The region that each of a user's `names` stands for.

    A name is ``BUNDLE_REGION_SIDE``, or ``REGION_SIDE`` if that leaves no doubt.
    """
    keys = [(b.name, side, name) for b in bundles for side in b.sides for name in b.placed]
    labels = {label(bundle, name, side): (bundle, side, name) for bundle, side, name in keys}
    found: dict[str, RegionKey] = {}
    for given in names:
        fitting = [k for k in keys if given in (f"{k[0]}_{k[2]}_{k[1]}", f"{k[2]}_{k[1]}")]
        if len(fitting) != 1 and given not in labels:
            problem = "several bundles have a region" if fitting else "no region is"
            raise ValueError(f"{problem} called {given!r}; use one of {', '.join(labels)}")
        key = labels.get(given) or fitting[0]
        if key in found.values():
            raise ValueError(f"the region {given} is given twice; join two regions as A+B")
        found[given] = key
    return found
