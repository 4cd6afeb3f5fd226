"""Distances to scattered points: as a map, and from scattered places."""

import numpy as np

ADDED = 3  # the column after a source's position


def _offer(
    source: int, voxel: int, centres: np.ndarray, sources: np.ndarray, least: np.ndarray
) -> bool:
    x = centres[voxel, 0] - sources[source, 0]
    y = centres[voxel, 1] - sources[source, 1]
    z = centres[voxel, 2] - sources[source, 2]
    cost = np.sqrt(x * x + y * y + z * z) + sources[source, ADDED]
    if cost < least[voxel]:
        least[voxel] = cost
        return True
    return False


# pythran export spread((int, int, int), float64[:,:] order(C), float64[:,:] order(C),
#                       int64[:,:] order(C), int64[:], float64[:])
def spread(
    shape: tuple,
    centres: np.ndarray,
    sources: np.ndarray,
    homes: np.ndarray,
    owners: np.ndarray,
    least: np.ndarray,
) -> None:
    """Lower `least` in each voxel to its best source's cost. `owners` starts at -1.

    A source is offered to its column of `homes`. Each voxel is then offered the sources of its
    neighbours, in one pass forwards and one backwards.
    """
    for corner in range(homes.shape[0]):
        for source in range(homes.shape[1]):
            if _offer(source, homes[corner, source], centres, sources, least):
                owners[homes[corner, source]] = source
    count = len(least)
    for turn in range(2 * count):
        voxel = turn if turn < count else 2 * count - 1 - turn
        i, j, k = voxel // (shape[1] * shape[2]), voxel // shape[2] % shape[1], voxel % shape[2]
        for a in range(max(i - 1, 0), min(i + 2, shape[0])):
            for b in range(max(j - 1, 0), min(j + 2, shape[1])):
                for c in range(max(k - 1, 0), min(k + 2, shape[2])):
                    source = owners[(a * shape[1] + b) * shape[2] + c]
                    is_new = source >= 0 and source != owners[voxel]
                    if is_new and _offer(source, voxel, centres, sources, least):
                        owners[voxel] = source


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
