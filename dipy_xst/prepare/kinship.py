"""Whether a region was drawn on the scan or on the T1, as far as its file can tell."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine

from dipy_xst.core import Grid
from dipy_xst.io.images import open_image
from dipy_xst.io.region_headers import scan_mark
from dipy_xst.prepare.options import Space

ON_LATTICE = 0.02  # voxels; headers are rounded, and a crop's origin with them
MOST_SUBDIVISIONS = 32
# From the weakest evidence to the strongest.
KINSHIPS = ("", "its voxels subdivide those of", "it has the voxels of", "it has the grid of")


def marked_grids(files: Iterable[Path], scan: Grid) -> list[Grid]:
    """The grids of those of `files` that a run on this scan wrote."""
    images = map(open_image, files)
    return [
        image.grid for image in images if image.description == scan_mark(image.grid.affine, scan)
    ]


def space_of(own: Grid, scan: Grid, t1: Grid, t1_to_scan: np.ndarray) -> tuple[Space, str] | None:
    """The image whose grid `own` is most akin to, and how; None if to neither, or to both alike."""
    images: dict[str, tuple[Space, Grid]] = {
        "the scan": ("scan", scan),
        "the T1": ("t1", t1),
        "the aligned T1": ("scan", Grid(t1.shape, t1_to_scan @ t1.affine)),
    }
    kinship = {name: _kinship(own, grid) for name, (_, grid) in images.items()}
    best = [name for name, degree in kinship.items() if degree == max(kinship.values())]
    if len({images[name][0] for name in best}) > 1:
        return None
    return images[best[0]][0], f"{KINSHIPS[kinship[best[0]]]} {best[0]}"


def _kinship(own: Grid, image: Grid) -> int:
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
