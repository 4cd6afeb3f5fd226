"""A subject's T1 and lesion mask, wherever a BIDS study keeps them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from dipy_xst.io.bids.names import entities, images_in
from dipy_xst.io.inputs import without_extension

LESION = re.compile(r"lesion|tumou?r", re.IGNORECASE)
OEDEMA = re.compile(r"o?edema", re.IGNORECASE)
MASK_SUFFIXES = ("mask", "roi", "dseg", "seg", "lesion")
OWN_SPACES = {"", "orig", "t1w", "individual", "native", "anat", "acpc", "dwi"}
ON_OTHER_IMAGE = re.compile(r"(^|_|-)(T2w|FLAIR)(_|$)")


class Anatomy(NamedTuple):
    """The files that go with one diffusion scan. `unused` are masks in a space that we lack."""

    t1: Path | None
    lesions: tuple[Path, ...]
    oedema: Path | None
    unused: tuple[Path, ...]


def find_anatomy(root: Path, subject: str, session: str, *, preprocessed: bool) -> Anatomy:
    """Those of the scan's own session, or else of no session. Another visit's are never used.

    Masks may lie in the study or in any of its derivatives, but the study's own come first.
    Raises `ValueError` if several derivatives have one.
    """
    owner = Path(f"sub-{subject}")
    places = [owner / f"ses-{session}", owner] if session else [owner]
    t1s = [f for place in places for f in images_in(root / place / "anat") if _is_t1(f)]
    masks = _masks(root, places) or _from_derivatives(root, places)
    if not masks and preprocessed and root.parent.name == "derivatives":
        # Preprocessing moves the head, so the raw study's masks no longer fit.
        raw = root.parent.parent
        return Anatomy(t1s[0] if t1s else None, (), None, tuple(_masks(raw, places)))
    usable = [mask for mask in masks if _in_own_space(mask)]
    wet = [mask for mask in usable if _is_oedema(mask)]
    if len(wet) > 1:
        raise ValueError(f"{' and '.join(f.name for f in wet)} are both its oedema; keep one")
    # Oedema that is all that was drawn is still what must be kept clear of.
    lesions = [mask for mask in usable if mask not in wet] or wet
    oedema = wet[0] if wet else None
    return Anatomy(_drawn_on(t1s, usable), tuple(lesions), oedema, () if usable else tuple(masks))


def _is_t1(path: Path) -> bool:
    name = without_extension(path)
    magnitude = entities(name).get("part", "mag") == "mag"
    return name.endswith("_T1w") and magnitude and _in_own_space(path)


def _in_own_space(path: Path) -> bool:
    name = without_extension(path)
    space = entities(name).get("space", "").lower()
    return space in OWN_SPACES and not ON_OTHER_IMAGE.search(name)


def _description(path: Path) -> str:
    """The words of a name that may say what a mask is of."""
    name = without_extension(path)
    own = [entities(name).get(key, "") for key in ("label", "desc", "seg")]
    return " ".join([*own, name.rpartition("_")[2]])


def _is_oedema(path: Path) -> bool:
    return bool(OEDEMA.search(_description(path)))


def _masks(root: Path, places: Sequence[Path]) -> list[Path]:
    for place in places:
        found = [
            path
            for kind in ("anat", "dwi")
            for path in images_in(root / place / kind)
            if without_extension(path).rpartition("_")[2] in MASK_SUFFIXES
            and (LESION.search(_description(path)) or _is_oedema(path))
        ]
        if found:
            return found
    return []


def _from_derivatives(root: Path, places: Sequence[Path]) -> list[Path]:
    found = {
        f.name: masks for f in sorted(root.glob("derivatives/*")) if (masks := _masks(f, places))
    }
    if len(found) > 1:
        raise ValueError(
            f"the derivatives {' and '.join(found)} each have a lesion mask for it; put the one "
            "to use in the subject's own anat folder"
        )
    return next(iter(found.values()), [])


def _drawn_on(t1s: Sequence[Path], masks: Sequence[Path]) -> Path | None:
    """The T1 whose name shares most with the masks', such as a run; else the first."""
    wanted = {pair for mask in masks for pair in entities(without_extension(mask)).items()}

    def likeness(t1: Path) -> tuple[int, int]:
        own = set(entities(without_extension(t1)).items())
        return len(own & wanted), -len(own - wanted)

    return max(t1s, key=likeness, default=None)
