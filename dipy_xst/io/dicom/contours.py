"""The structures of an RT Structure Set (RTSTRUCT), whose contours are filled to give voxels."""

from collections.abc import Sequence

import numpy as np
from nibabel.affines import from_matvec
from pydicom import Dataset

from dipy_xst.core import Grid, Volume
from dipy_xst.core.limits import MAX_VOXELS, check_limit
from dipy_xst.io.dicom.series import LPS
from dipy_xst.io.dicom.tags import numbers_of

PIXEL, THICKEST_VOXEL = 0.5, 1.0  # mm
FLAT = 0.1  # mm, within which points lie in one plane
THICKEST_SLICE = 10.0  # mm; contours that are farther apart are of separate pieces
UNKNOWN_SLICE = 5.0  # mm
CLOSED, EXCLUSIVE = "CLOSED_PLANAR", "CLOSEDPLANAR_XOR"


def read_points(dataset: Dataset, numbers: Sequence[int]) -> np.ndarray | None:
    """The RAS points of the structures of these `numbers`; None unless they are only points."""
    contours = [contour for number in numbers for contour in _contours(dataset, number)]
    if {contour.get("ContourGeometricType") for contour in contours} != {"POINT"}:
        return None
    return np.concatenate(list(map(_points, contours)))


def read_contours(dataset: Dataset, numbers: Sequence[int], doubts: list[str]) -> list[Volume]:
    """A mask for each of the structures of these `numbers`, all on one grid in RAS mm.

    A contour stands for its whole slice, half of which lies on either side of it.
    """
    chosen = [_closed(dataset, number) for number in numbers]
    if not (every := [_points(contour) for own in chosen for contour in own]):
        raise ValueError("has no closed contour there")
    axes = _axes(max(every, key=lambda points: np.linalg.norm(_area(points))))
    if any(np.ptp(points @ axes[:, 0]) > 2 * FLAT for points in every):
        raise ValueError("its contours are not all parallel; give each structure on its own")
    sizes = [_thickness(own, dataset, axes[:, 0], doubts) if own else np.inf for own in chosen]
    step = min(sizes) / np.ceil(min(sizes) / THICKEST_VOXEL - 1e-3)
    local, voxel = np.concatenate(every) @ axes, np.array([step, PIXEL, PIXEL])
    # The voxels' faces lie where the slices' do.
    room = np.ceil((max(set(sizes) - {np.inf}) - min(sizes)) / 2 / step) * step
    start = local.min(axis=0) - ((min(sizes) - step) / 2 + room, PIXEL, PIXEL)
    shape = np.ceil((local.max(axis=0) + local.min(axis=0) - 2 * start) / voxel - 1e-3) + 1
    check_limit("voxels", len(chosen) * shape.prod(), MAX_VOXELS)
    grid = Grid(tuple(shape.astype(int)), from_matvec(axes * voxel, axes @ start))
    return [_filled(own, size / step, grid) for own, size in zip(chosen, sizes, strict=True)]


def _contours(dataset: Dataset, number: int | None) -> list[Dataset]:
    """Of one structure, or else of all."""
    return [
        contour
        for structure in dataset.get("ROIContourSequence", [])
        if number in (None, structure.get("ReferencedROINumber"))
        for contour in structure.get("ContourSequence", [])
    ]


def _closed(dataset: Dataset, number: int | None) -> list[Dataset]:
    contours = _contours(dataset, number)
    return [each for each in contours if each.get("ContourGeometricType") in (CLOSED, EXCLUSIVE)]


def _points(contour: Dataset) -> np.ndarray:
    values = numbers_of(contour, "ContourData")
    if not values or len(values) % 3:
        raise ValueError("one of its contours is damaged")
    return np.reshape(values, (-1, 3)) @ LPS[:3, :3]


def _area(points: np.ndarray) -> np.ndarray:
    """A vector at right angles to a contour, as long as its area is large."""
    own = points - points.mean(axis=0)
    return np.cross(own, np.roll(own, -1, axis=0)).sum(axis=0) / 2


def _axes(points: np.ndarray) -> np.ndarray:
    """As columns: the contour's normal, and two directions in its plane."""
    if not (area := np.linalg.norm(_area(points))):
        raise ValueError("its contours enclose nothing")
    normal = _area(points) / area
    first = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
    first /= np.linalg.norm(first)
    return np.column_stack([normal, first, np.cross(normal, first)])


def _thickness(
    own: Sequence[Dataset], dataset: Dataset, normal: np.ndarray, doubts: list[str]
) -> float:
    """The least gap between a structure's planes, or else between those of any structure."""
    for contours in (own, _closed(dataset, None)):
        heights = [_points(contour) @ normal for contour in contours]
        gaps = np.diff(np.sort([each.mean() for each in heights if np.ptp(each) <= 2 * FLAT]))
        if len(gaps := gaps[(gaps > 2 * FLAT) & (gaps <= THICKEST_SLICE)]):
            return float(np.mean(gaps[gaps < gaps.min() + FLAT]))
    doubts.append(f"is drawn in single slices, which are taken to be {UNKNOWN_SLICE:g} mm thick.")
    return UNKNOWN_SLICE


def _filled(contours: Sequence[Dataset], thickness: float, grid: Grid) -> Volume:
    """A contour inside another is a hole. Two that only overlap are both kept."""
    mask, planes = np.zeros(grid.shape, bool), dict[float, list[tuple[np.ndarray, bool]]]()
    for contour in contours:
        points = grid.to_voxels(_points(contour))
        level = points[:, 0].mean()
        level = next((at for at in planes if abs(at - level) * grid.voxel_size[0] < FLAT), level)
        inside = _inside(points[:, 1:], grid.shape[1:])
        planes.setdefault(level, []).append((inside, contour.ContourGeometricType == EXCLUSIVE))
    for level, shapes in planes.items():
        plane, drawn = np.zeros(grid.shape[1:], bool), list[np.ndarray]()
        for inside, is_exclusive in sorted(shapes, key=lambda shape: -shape[0].sum()):
            is_copy = any(np.array_equal(inside, each) for each in drawn)
            is_hole = not is_copy and plane[inside].all()
            plane = plane ^ inside if is_exclusive or is_hole else plane | inside * (not is_copy)
            drawn.append(inside)
        mask[np.abs(np.arange(len(mask)) - level) < (thickness + 1) / 2 - 0.1] |= plane
    return Volume(mask, grid.affine)


def _inside(corners: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The pixels whose centres a polygon holds; or those of its corners, if it is too thin."""
    crossings = np.zeros((shape[0], shape[1] + 1), int)
    start, end = corners, np.roll(corners, -1, axis=0)
    rows = np.arange(shape[0])[:, None]
    row, edge = np.nonzero((start[:, 0] <= rows) != (end[:, 0] <= rows))
    share = (row - start[edge, 0]) / (end[edge, 0] - start[edge, 0])
    column = np.ceil(start[edge, 1] + share * (end[edge, 1] - start[edge, 1])).astype(int)
    np.add.at(crossings, (row, column), 1)
    inside = np.cumsum(crossings, axis=1)[:, :-1] % 2 == 1
    if not inside.any():
        inside[tuple(np.rint(corners).astype(int).T)] = True
    return inside
