"""Whether the header of a region agrees with the images that it may have been drawn on."""

import hashlib
from collections.abc import Sequence

import numpy as np

from dipy_xst.core import Grid
from dipy_xst.io.formats.stored import StoredImage, corners, greatest_shift

SAME_VOXELS = 0.5  # of a voxel: above what rounding, or removing a scan's shear, moves one
REMEDY = "save it again with the header of the image that it was drawn on"


def scan_mark(affine: np.ndarray, scan: Grid) -> str:
    """Header text which says that an image with this very `affine` lies in this scan's world."""
    # A header holds float32, and adding zero turns -0 into 0.
    numbers = np.array([affine, scan.affine], "<f4") + np.float32(0)
    return f"dipy_xst 1: in the space of scan {hashlib.sha256(numbers.tobytes()).hexdigest()[:16]}"


def place(image: StoredImage, references: Sequence[Grid], doubts: list[str]) -> Grid:
    """The grid of a region's `image`. Raise `ValueError` if its header is plainly not its own."""
    own = image.grid
    if any(_same_voxels(own, grid) for grid in references):
        return own
    if image.qform and any(_same_voxels(image.qform, grid) for grid in references):
        doubts.append(
            f"its qform puts it on the voxels of the scan or T1, but its sform is up to "
            f"{greatest_shift(own, image.qform):.1f} mm from there. The qform is used: "
            "copy the correct one over the other."
        )
        return image.qform
    doubts += image.warnings
    if not references or image.description == scan_mark(own.affine, references[0]):
        return own

    # A script that has only the array makes up an affine with no origin and no rotation.
    made_up = _has_no_position(own) and not all(map(_has_no_position, references))
    for grid, name in zip(
        references, ["the scan", "the T1", *["an image"] * len(references)], strict=False
    ):
        if sorted(own.shape) == sorted(grid.shape):
            order = "" if own.shape == grid.shape else " in another order of axes"
            fault = f"has the array size of {name}{order}, but"
            if made_up:
                raise ValueError(f"{fault} its header gives it no position: {REMEDY}")
            doubts.append(
                f"{fault} its header puts it up to {_mismatch(own, grid):.1f} mm from there. "
                f"The header is followed; if it is wrong, {REMEDY}."
            )
            return own
        if not _has_no_position(grid) and _same_voxels(Grid(grid.shape, own.affine), grid):
            doubts.append(
                f"has the affine of {name}, but another array size. If it was cropped or "
                "resampled without updating its header, it is misplaced."
            )
            return own
    if made_up and np.allclose(own.voxel_size, 1):
        doubts.append(f"its affine is the identity, so it is probably misplaced: {REMEDY}.")
    return own


def _has_no_position(grid: Grid) -> bool:
    """ITK's default is the identity in LPS, so the signs do not count."""
    return bool(np.allclose(grid.affine, np.diag(np.diag(grid.affine))))


def _mismatch(own: Grid, grid: Grid) -> float:
    """The farthest, in mm, that a corner of either grid is from the nearest corner of the other."""
    distances = np.linalg.norm(corners(own)[:, None] - corners(grid), axis=-1)
    return float(max(distances.min(axis=0).max(), distances.min(axis=1).max()))


def _same_voxels(own: Grid, grid: Grid) -> bool:
    """Whether both have their voxels in the same places, in whatever order."""
    nearest_axes = np.abs(own.rotation.T @ grid.rotation).argmax(axis=0)
    same_size = tuple(np.take(own.shape, nearest_axes)) == grid.shape
    return same_size and _mismatch(own, grid) < SAME_VOXELS * grid.voxel_size.min()
