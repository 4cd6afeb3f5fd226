"""The images and outlines that go with a scan."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, get_args

from nibabel.spatialimages import SpatialImage

from dipy_xst.align.options import CorrectionOptions
from dipy_xst.io.inputs import is_file
from dipy_xst.io.scan import OF_ONE_SCAN

Space = Literal["scan", "t1"]


@dataclass(frozen=True, kw_only=True)
class ImageOptions(CorrectionOptions):
    """A scan's other images, beside the options of `dipy_xst.align.CorrectionOptions`.

    A region is text in the syntax of `dipy_xst.io.read_region`. It may end in ``@scan`` or
    ``@t1``, for the image that it was drawn on. A nibabel image may stand for any file.

    Attributes
    ----------
    mask : region, optional
        The brain. By default a mask is made.
    t1 : str or Path, optional
        An anatomical image for the backdrop. It is registered rigidly to the scan, and the
        regions that were drawn on it move with it. It also shows the tissues and the distortion.
    register_t1 : bool
        False if the T1 and the regions are already aligned with the scan.
    drawn_on : {"scan", "t1"}, optional
        The image of every region that does not say. By default each one's grid tells.
    lesion : region or tuple of region, optional
        Distances are measured to it, and the template follows its push. Each separate mass and
        each label also gets a margin of its own.
    oedema : region, optional
        The lesion's oedema, inside `lesion` or apart from it. By default a label is taken for it
        if it is named so, or wraps the others.
    prepared : str or Path, optional
        An earlier run's folder, or its ``prepared.npz``. What still holds of it is used again.
    """

    mask: str | Path | None = field(default=None, metadata=OF_ONE_SCAN)
    t1: str | Path | None = field(default=None, metadata=OF_ONE_SCAN)
    register_t1: bool = True
    drawn_on: Space | None = field(default=None, metadata=OF_ONE_SCAN)
    lesion: str | Path | Sequence[str | Path] | None = field(default=None, metadata=OF_ONE_SCAN)
    oedema: str | Path | None = field(default=None, metadata=OF_ONE_SCAN)
    prepared: str | Path | None = field(default=None, metadata=OF_ONE_SCAN)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.drawn_on not in (None, *get_args(Space)):
            raise ValueError(f"drawn_on must be scan or t1, not {self.drawn_on!r}")
        if self.oedema and not self.lesion:
            raise ValueError("oedema belongs to a lesion: give that too")
        lesions = self.lesions
        object.__setattr__(self, "lesion", lesions[0] if len(lesions) == 1 else lesions or None)

    @property
    def lesions(self) -> tuple[str | Path, ...]:
        """Each region that `lesion` gives."""
        return as_tuple(self.lesion)

    def region_specs(self) -> list[str]:
        """The text of every region that is named, without its space."""
        return [split_space(spec)[0] for spec in (self.mask, *self.lesions, self.oedema) if spec]


def as_tuple(given: str | Path | Sequence[str | Path] | None) -> tuple[str | Path, ...]:
    """An option that takes one region or several."""
    is_one = isinstance(given, str | Path | SpatialImage)
    return () if not given else (given,) if is_one else tuple(given)  # type: ignore


def split_space(spec: str | Path) -> tuple[str, Space | None]:
    """A region's text without its closing ``@scan`` or ``@t1``, and that word."""
    for space in get_args(Space):
        if str(spec).lower().endswith(f"@{space}") and not is_file(spec):
            return str(spec).rpartition("@")[0], space
    return str(spec), None
