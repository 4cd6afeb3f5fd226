"""Distances to scattered points: as a map, and from scattered places."""

import numpy as np

from .vectors import dot, larger, load, moved, smaller, transformed

ADDED = 3  # the column after a source's position


def _offer(
    source: int,
    voxel: int,
    centre: tuple,
    sources: np.ndarray,
    owners: np.ndarray,
    least: np.ndarray,
) -> None:
    gap = moved(centre, -1.0, load(sources, source, 0))
    cost = np.sqrt(dot(gap, gap)) + sources[source, ADDED]
    if cost < least[voxel]:
        least[voxel], owners[voxel] = cost, source


def _sweep_row(
    i: int,
    j: int,
    forwards: bool,
    shape: tuple,
    affine: np.ndarray,
    sources: np.ndarray,
    owners: np.ndarray,
    least: np.ndarray,
) -> None:
    nx, ny, nz = shape
    for turn in range(nz):
        k = turn if forwards else nz - 1 - turn
        voxel, centre, last = (i * ny + j) * nz + k, transformed(affine, (i, j, k)), -1
        for a in range(larger(i - 1, 0), smaller(i + 2, nx)):
            for b in range(larger(j - 1, 0), smaller(j + 2, ny)):
                for c in range(larger(k - 1, 0), smaller(k + 2, nz)):
                    source = owners[(a * ny + b) * nz + c]
                    if source != last and source >= 0 and source != owners[voxel]:
                        _offer(source, voxel, centre, sources, owners, least)
                        last = source


# pythran export spread((int, int, int), float64[:,:] order(C), float64[:,:] order(C),
#                       int64[:,:] order(C), int64[:], float64[:])
def spread(
    shape: tuple,
    affine: np.ndarray,
    sources: np.ndarray,
    homes: np.ndarray,
    owners: np.ndarray,
    least: np.ndarray,
) -> None:
    """Lower `least` in each voxel to its best source's cost. `owners` starts at -1.

    A source is offered to its column of `homes`. Each voxel is then offered the sources of its
    neighbours, in one pass forwards and one backwards.
    """
    nx, ny, nz = shape
    for corner in range(homes.shape[0]):
        for source in range(homes.shape[1]):
            home = homes[corner, source]
            centre = transformed(affine, (home // (ny * nz), home // nz % ny, home % nz))
            _offer(source, home, centre, sources, owners, least)
    for turn in range(2 * nx * ny):
        forwards = turn < nx * ny
        row = turn if forwards else 2 * nx * ny - 1 - turn
        _sweep_row(row // ny, row % ny, forwards, shape, affine, sources, owners, least)


def _to_point(points: np.ndarray, row: int, place: tuple) -> float:
    """The square of the distance."""
    x, y, z = points[row, 0] - place[0], points[row, 1] - place[1], points[row, 2] - place[2]
    return x * x + y * y + z * z


def _to_box(boxes: np.ndarray, row: int, place: tuple) -> float:
    """The square of the distance. A row has the lowest corner, and then the highest."""
    x = max(max(boxes[row, 0] - place[0], place[0] - boxes[row, 3]), 0.0)
    y = max(max(boxes[row, 1] - place[1], place[1] - boxes[row, 4]), 0.0)
    z = max(max(boxes[row, 2] - place[2], place[2] - boxes[row, 5]), 0.0)
    return x * x + y * y + z * z


# pythran export search(float64[:,:] order(C), float64[:,:] order(C), int64[:,:] order(C), int,
#                       float64[:,:] order(C), int64[:])
def search(
    points: np.ndarray,
    boxes: np.ndarray,
    runs: np.ndarray,
    top: int,
    places: np.ndarray,
    found: np.ndarray,
) -> None:
    """Put in `found` the row of the nearest of the `points` to each of the `places`.

    The `boxes` from `top` on hold smaller ones, which hold the least, which hold points. `runs`
    has the first row of what each holds, and the row after its last.
    """
    best = 0
    for number in range(len(found)):
        place = (places[number, 0], places[number, 1], places[number, 2])
        least = _to_point(points, best, place)
        for large in range(top, boxes.shape[0]):
            if _to_box(boxes, large, place) >= least:
                continue
            for middle in range(runs[large, 0], runs[large, 1]):
                if _to_box(boxes, middle, place) >= least:
                    continue
                for small in range(runs[middle, 0], runs[middle, 1]):
                    if _to_box(boxes, small, place) >= least:
                        continue
                    for row in range(runs[small, 0], runs[small, 1]):
                        square = _to_point(points, row, place)
                        if square < least:
                            least, best = square, row
        found[number] = best
