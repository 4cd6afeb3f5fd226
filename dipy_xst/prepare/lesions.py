"""From the regions that were given as lesions to the things that get a margin each."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from dipy_xst.core import Grid, Region, Volume
from dipy_xst.core.region import Piece
from dipy_xst.io.region_parts import Labels
from dipy_xst.prepare.drawings import Lesion

OEDEMA = re.compile(r"(?<![a-z])(o?edem|ödem|œdem)", re.IGNORECASE)
SPECK = 50.0  # mm³: a smaller piece counts only in the margin to the whole lesion
MOST_MASSES = 8  # of one mask, the largest
WRAPS = 0.6  # of the outer surface that oedema holds, and of the other labels' that it hides


def name_lesions(
    pieces: Sequence[tuple[Piece, Labels]], oedema: Region | None, grid: Grid
) -> list[Lesion]:
    """Each separate mass and each label, and the `oedema` if that was given apart."""
    lesions: list[Lesion] = []
    for number, (piece, labels) in enumerate(pieces, start=1):
        whole, several = Region((piece,)).as_volume(grid), len(pieces) > 1
        name = f"lesion {number}" if several else "lesion"
        own = list(_labelled(whole, labels, oedema, f" of {name}" * several))
        solid = [lesion.mask.data for lesion in own if not lesion.is_oedema]
        core = Volume(np.any(solid, axis=0), whole.affine) if solid else whole
        masses = core.pieces(SPECK)[:MOST_MASSES]
        if 1 < len(masses) != len(solid):
            joint = "." if several else " "
            own += [Lesion(f"{name}{joint}{n}", mass) for n, mass in enumerate(masses, start=1)]
        lesions += [
            replace(each, mask=each.mask.cropped()) for each in own or [Lesion(name, whole)]
        ]
    if oedema and not any(lesion.is_oedema for lesion in lesions):
        lesions.append(Lesion("oedema", oedema.as_volume(grid).cropped(), is_oedema=True))
    return lesions


def _labelled(whole: Volume, labels: Labels, oedema: Region | None, owner: str) -> Iterator[Lesion]:
    """Oedema is what the user says, or else what is named so, or else what wraps the rest."""
    named = [name for name in labels if OEDEMA.search(name)]
    for name, voxels in labels.items():
        mask = Volume(voxels, whole.affine)
        if oedema:
            is_oedema = bool(oedema.contains(mask.points()).mean() > 0.5)
        else:
            is_oedema = name in named if named else _wraps(voxels, whole.data)
        yield Lesion(name + owner, mask, is_oedema)


def _wraps(label: np.ndarray, whole: np.ndarray) -> bool:
    (box,) = ndimage.find_objects(whole.astype(np.uint8))
    label, whole = label[box], whole[box]
    others = whole & ~label
    outer, inner = (mask & ~ndimage.binary_erosion(mask) for mask in (whole, others))
    return bool(inner.any() and label[outer].mean() >= WRAPS and (~outer)[inner].mean() >= WRAPS)
