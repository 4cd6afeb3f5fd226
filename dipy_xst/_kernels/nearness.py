"""A distance map to scattered sources, each of which adds a distance of its own."""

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
