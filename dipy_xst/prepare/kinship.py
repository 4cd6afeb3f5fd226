"""Which image a region was drawn on, as far as its file can tell."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine

from dipy_xst.core import Grid
from dipy_xst.io.region_parts import Clues
from dipy_xst.prepare.images import ImagePlace
from dipy_xst.prepare.options import SCAN, title_of

ON_LATTICE = 0.02  # voxels; headers are rounded, and a crop's origin with them
MOST_SUBDIVISIONS = 32
PARALLEL = 0.9999  # the cosine between two axes
WHOLE_HEAD = 150.0  # mm
# From the weakest evidence to the strongest.
KINSHIPS = ("", "its voxels subdivide those of", "it has the voxels of", "it has the grid of")


class Evidence(NamedTuple):
    """The images that a file points to, and why; and all that it does not speak against.

    It `is_foreign` if it was drawn on an image that is none of them.
    """

    best: list[str]
    reason: str
    possible: list[str]
    is_foreign: bool = False


def weigh_clues(
    clues: Clues, places: Mapping[str, ImagePlace], series: Mapping[str, frozenset[str]]
) -> Evidence:
    """Among the images at `places`. `series` has the UIDs' digests of those that came as DICOM."""
    if named := [name for name in places if clues.series & series.get(name, frozenset())]:
        return Evidence(named, "it refers to the DICOM series of " + _titles(named), named)
    if clues.is_ours:
        return Evidence([SCAN], "an earlier run on this scan wrote it", [SCAN])
    if clues.grid is None:
        return Evidence([], "", [])
    kin = [
        (kinship(clues.grid, place.grid), name, title_of(name)) for name, place in places.items()
    ]
    kin += [
        (
            kinship(clues.grid, place.aligned),
            SCAN,
            f"the aligned {title_of(name).removeprefix('the ')}",
        )
        for name, place in places.items()
        if not np.array_equal(place.to_scan, np.eye(4))
    ]
    possible = [name for degree, name, _ in kin if degree]
    # An outline of another series may have the voxels of one of ours, and still lie elsewhere.
    kin = [each for each in kin if each[0] and not (clues.series and each[1] in series)]
    top = max((degree for degree, *_ in kin), default=0)
    best = {name: title for degree, name, title in reversed(kin) if degree == top}
    reason = f"{KINSHIPS[top]} {' and '.join(reversed(best.values()))}" * bool(best)
    is_foreign = not possible and _is_acquired(clues.grid, [p.grid for p in places.values()])
    return Evidence(list(reversed(best)), reason, possible, is_foreign)


def _is_acquired(own: Grid, images: list[Grid]) -> bool:
    """Whether a scanner made the grid. A program makes a box of cubes, along axes that it has."""
    turns = [np.abs(own.rotation.T @ axes) for axes in (np.eye(3), *(g.rotation for g in images))]
    is_turned = all(turn.max(axis=0).min() < PARALLEL for turn in turns)
    is_whole = np.median(own.voxel_size * own.shape) > WHOLE_HEAD
    return bool(is_turned or is_whole or np.ptp(own.voxel_size) > ON_LATTICE * own.voxel_size[0])


def _titles(names: list[str]) -> str:
    return " and ".join(map(title_of, names))


def kinship(own: Grid, image: Grid) -> int:
    """An index of `KINSHIPS`. Cropping, padding and another voxel order keep a grid's voxels."""
    if own == image:
        return 3
    matrix = np.linalg.solve(own.affine, image.affine)
    steps = np.rint(matrix[:3, :3])  # own voxels for each of the image's
    along_axes = all((np.count_nonzero(steps, axis=axis) == 1).all() for axis in (0, 1))
    # The corners of the image must be corners of voxels of `own`.
    corners = apply_affine(matrix, np.vstack([np.zeros(3), np.diag(image.shape)]) - 0.5) + 0.5
    error = max(np.abs(corners - np.rint(corners)).max(), np.abs(matrix[:3, :3] - steps).max())
    finest = np.abs(steps).max()
    if not along_axes or error > ON_LATTICE or finest > MOST_SUBDIVISIONS:
        return 0
    return 2 if finest == 1 else 1
