"""The images and outlines that go with a scan."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from nibabel.spatialimages import SpatialImage

from dipy_xst.align.options import CorrectionOptions
from dipy_xst.io.scan import OF_ONE_SCAN

SCAN, T1, TRUSTED = "scan", "t1", "trusted"
NONE = "none"  # in place of a T1 or a reverse image, so that a study's own is not used
IMAGE_NAME = re.compile(r"[a-z][a-z0-9_]{0,29}", re.IGNORECASE | re.ASCII)
ENDING = re.compile(rf"(.+)@({IMAGE_NAME.pattern})(:{TRUSTED})?", re.IGNORECASE | re.DOTALL)


class Stated(NamedTuple):
    """The image that a region is said to be drawn on, even against its file if it `is_trusted`."""

    name: str
    is_trusted: bool = False

    def __str__(self) -> str:
        return f"@{self.name}" + f":{TRUSTED}" * self.is_trusted


@dataclass(frozen=True, kw_only=True)
class ImageOptions(CorrectionOptions):
    """A scan's other images, beside the options of `dipy_xst.align.CorrectionOptions`.

    A region is text in the syntax of `dipy_xst.io.read_region`. It may end in ``@scan``, ``@t1``
    or ``@NAME``, for the image that it was drawn on. A nibabel image may stand for any file.

    Attributes
    ----------
    mask : region, optional
        The brain. By default a mask is made.
    t1 : str or Path, optional
        An anatomical image for the backdrop. It is registered rigidly to the scan, and the
        regions that were drawn on it move with it. It also shows the tissues and the distortion.
    images : mapping of name to str or Path
        More images that regions were drawn on, such as ``{"flair": "flair.nii.gz"}``. Each is
        registered rigidly, and checked.
    find_images : bool
        Whether a DICOM study's FLAIR, T2 and other T1s are added to the `images`.
    register_t1 : bool
        False if the T1, the other images and the regions are already aligned with the scan.
    drawn_on : str, optional
        The image of every region that does not say. By default each one's file tells.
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
    images: Mapping[str, str | Path] = field(default_factory=dict, metadata=OF_ONE_SCAN)
    find_images: bool = True
    register_t1: bool = True
    drawn_on: str | None = field(default=None, metadata=OF_ONE_SCAN)
    lesion: str | Path | Sequence[str | Path] | None = field(default=None, metadata=OF_ONE_SCAN)
    oedema: str | Path | None = field(default=None, metadata=OF_ONE_SCAN)
    prepared: str | Path | None = field(default=None, metadata=OF_ONE_SCAN)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.drawn_on is not None and not IMAGE_NAME.fullmatch(self.drawn_on):
            raise ValueError(f"drawn_on must be scan, t1 or an image's name, not {self.drawn_on!r}")
        object.__setattr__(self, "images", _by_name(self.images))
        if self.oedema and not self.lesion:
            raise ValueError("oedema belongs to a lesion: give that too")
        lesions = self.lesions
        object.__setattr__(self, "lesion", lesions[0] if len(lesions) == 1 else lesions or None)

    @property
    def lesions(self) -> tuple[str | Path, ...]:
        """Each region that `lesion` gives."""
        return as_tuple(self.lesion)

    @property
    def anatomy(self) -> list[str]:
        """The names of the T1 and of the other images."""
        return [*[T1] * bool(self.t1), *self.images]

    def region_specs(self) -> list[str]:
        """The text of every region that is named, without its space."""
        return [split_space(spec)[0] for spec in (self.mask, *self.lesions, self.oedema) if spec]


def as_tuple(given: str | Path | Sequence[str | Path] | None) -> tuple[str | Path, ...]:
    """An option that takes one region or several."""
    is_one = isinstance(given, str | Path | SpatialImage)
    return () if not given else (given,) if is_one else tuple(given)  # type: ignore


def _by_name(images: Mapping[str, str | Path]) -> dict[str, str | Path]:
    for name in images:
        if not IMAGE_NAME.fullmatch(name):
            raise ValueError(f"an image's name is up to 30 letters, digits and _, not {name!r}")
        if name.lower() in (SCAN, T1, NONE):
            raise ValueError(f"an image cannot be called {name}; the T1 is given with --t1")
    if len(named := {name.lower(): image for name, image in images.items()}) < len(images):
        raise ValueError("two images have the same name")
    return named


def title_of(image: str) -> str:
    """What a message calls the image of that name."""
    return {SCAN: "the scan", T1: "the T1"}.get(image, f"the image {image}")


def split_stated(spec: str | Path) -> tuple[str, Stated | None]:
    """A region's text without its closing ``@NAME``, and that. A file's name is kept whole."""
    if (match := ENDING.fullmatch(str(spec))) and not os.path.exists(spec):
        return match[1], Stated(match[2].lower(), bool(match[3]))
    return str(spec), None


def split_space(spec: str | Path) -> tuple[str, str | None]:
    """As `split_stated`, with the image's name alone."""
    text, stated = split_stated(spec)
    return text, stated.name if stated else None
