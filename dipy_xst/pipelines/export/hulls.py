"""A safety hull: all that lies within some distance of a tract."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage
from scipy.spatial import KDTree

from dipy_xst.analysis.lesion import Wall
from dipy_xst.analysis.margin import MOST_HIDDEN
from dipy_xst.bundles import Key
from dipy_xst.bundles.lesions.margins import extent_of
from dipy_xst.bundles.rows import PartMeasures
from dipy_xst.case.saved import SavedRun
from dipy_xst.core import Grid

Width = float | Literal["range"]

RANGE: Literal["range"] = "range"
WIDEST = 30.0  # mm
STEP = 0.25  # mm: points are so near each other that a hull has no dents


def hull_width(given: float | str | None) -> Width | None:
    """What the user gave, or `ValueError`."""
    if given is None or given == RANGE:
        return None if given is None else RANGE
    try:
        width = float(str(given).removesuffix("mm"))
    except ValueError:
        width = np.nan
    if not 0 < width <= WIDEST:
        raise ValueError(f"hull must be range, or a width of up to {WIDEST:g} mm, not {given!r}")
    return width


def reach_of_range(run: SavedRun, key: Key) -> tuple[np.ndarray, float]:
    """The places that may hold a tract, in the scan's world; and the mm that its range adds.

    The range's near end is the gap between the lesion and these places, less those mm.
    """
    if not (run.options.sampled and (allowances := run.summary.get("allowances_mm"))):
        raise ValueError(
            "a single pass, and a run of an earlier release, have no range for a hull; give its "
            "width in mm"
        )
    points = extent_of(run.tract(key.bundle, key.side), key.part).points
    width = float(np.linalg.norm(list(allowances.values())))
    lesion = run.history.now.drawings.lesion
    if lesion and len(points):
        hidden = Wall(lesion).nearest(points)[1].min() - PartMeasures.of(run.rows[key]).margin.low
        width = float(np.clip(np.nan_to_num(hidden), width, width + MOST_HIDDEN))  # by oedema
    return points, width


def within(
    lines: Sequence[np.ndarray], more: Sequence[np.ndarray], width: float, grid: Grid
) -> np.ndarray:
    """The voxels whose centres lie within `width` mm of the `lines`, or of `more` points."""
    points = np.concatenate([*map(_along, lines), *more])
    points = points[np.unique(np.rint(points / STEP), axis=0, return_index=True)[1]]
    # A tract may run just outside the image, and its hull inside.
    pad = np.ceil(width / grid.voxel_size).astype(int) + 1
    cells = np.rint(grid.to_voxels(points)).astype(int)
    cells = cells[((cells >= -pad) & (cells < grid.shape + pad)).all(axis=1)]
    first = cells.min(axis=0) - pad
    far = np.ones(cells.max(axis=0) + pad + 1 - first, bool)
    far[tuple((cells - first).T)] = False
    rough, slack = ndimage.distance_transform_edt(far, grid.voxel_size), grid.voxel_size.max()
    voxels = np.argwhere(rough <= width + slack)
    is_sure, voxels = rough[tuple(voxels.T)] <= width - slack, voxels + first
    shell = apply_affine(grid.affine, voxels[~is_sure])
    is_sure[~is_sure] = KDTree(points).query(shell, distance_upper_bound=width + 1)[0] <= width
    mask = np.zeros(grid.shape, bool)
    mask[tuple(voxels[is_sure & ((voxels >= 0) & (voxels < grid.shape)).all(axis=1)].T)] = True
    return mask


def _along(line: np.ndarray) -> np.ndarray:
    lengths = np.r_[0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()]
    places = np.linspace(0, lengths[-1], int(lengths[-1] / (2 * STEP)) + 2)
    return np.column_stack([np.interp(places, lengths, axis) for axis in line.T])
