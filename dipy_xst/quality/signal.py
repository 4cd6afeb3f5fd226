"""Faults of a scan's brightness: slices that lost their signal, and series of uneven gain."""

import itertools

import numpy as np
from dipy.core.gradients import GradientTable
from scipy import ndimage

from dipy_xst.align.prediction import prediction_weights
from dipy_xst.core import Grid, Scan
from dipy_xst.core.shells import group_shells
from dipy_xst.reconst.scheme import tensor_terms

UNEVEN = 0.06  # in the logarithm, between two b0s; a scanner drifts by less
LEAST_LOSS, SURE_LOSS = 0.18, 0.45  # in the logarithm: against the slices beside it, and alone
TYPICAL_ERRORS = 7.0
NEIGHBOURS = 5  # slices
SMALL, LARGE = 0.1, 0.5  # of the largest slice's area
FEWEST_VOXELS = 300  # of a slice
MOST_NAMED = 6


def slice_axis(grid: Grid) -> int:
    """The voxel axis with the thickest voxels, or else the one that is nearest to vertical."""
    sizes = grid.voxel_size
    return int(np.argmax((sizes > 0.98 * sizes.max()) * (1 + np.abs(grid.rotation[2]))))


def slice_levels(scan: Scan, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The logarithm of each slice's mean signal in each volume, and each slice's voxel count."""
    axis = slice_axis(scan.grid)
    data, mask = np.moveaxis(scan.data, axis, 0), np.moveaxis(np.asarray(mask, bool), axis, 0)
    areas, means = mask.sum(axis=(1, 2)), np.zeros((len(mask), data.shape[3]))
    for number in np.flatnonzero(areas):
        means[number] = np.einsum("xyn,xy", data[number], mask[number].astype("f4")) / areas[number]
    return np.log(np.maximum(means, 1e-6 * means.max() + 1e-30)), areas


def find_gains(levels: np.ndarray, areas: np.ndarray, gtab: GradientTable) -> np.ndarray:
    """Each volume's gain against the first's. Only a step between two b0s shows one."""
    levels, gains = levels[areas >= LARGE * areas.max()], np.zeros(levels.shape[1])
    # The median over slices is not swayed by a few that are lost.
    volumes = np.median(levels - levels.mean(axis=1, keepdims=True), axis=0)
    for earlier, later in itertools.pairwise(np.flatnonzero(gtab.b0s_mask)):
        if abs(step := volumes[later] - volumes[earlier]) > UNEVEN:
            gains[_start_of(step, range(later, earlier, -1), volumes - gains, gtab) :] += step
    return np.exp(gains)


def _start_of(step: float, candidates: range, volumes: np.ndarray, gtab: GradientTable) -> int:
    """The volume at which a `step` fits best; the first candidate, unless another is far better."""
    weighted = ~gtab.b0s_mask
    shells = [np.isin(np.arange(len(volumes)), s) for s in group_shells(gtab.bvals * weighted)]
    angular = tensor_terms(gtab.bvecs) * gtab.bvals[:, None] / gtab.bvals.max()
    design = np.c_[np.transpose(shells), angular][weighted]

    def misfit(start: int) -> float:
        evened = (volumes - step * (np.arange(len(volumes)) >= start))[weighted]
        return float(np.sum((evened - design @ np.linalg.lstsq(design, evened)[0]) ** 2))

    best = min(candidates, key=misfit)
    return best if misfit(best) < misfit(candidates[0]) - step**2 / 4 else candidates[0]


def find_dropouts(levels: np.ndarray, areas: np.ndarray, gtab: GradientTable) -> np.ndarray:
    """The volume and the number of each slice that is far darker than the other volumes predict."""
    used = np.flatnonzero(areas >= max(SMALL * areas.max(), FEWEST_VOXELS))
    if len(used) < NEIGHBOURS:
        return np.zeros((0, 2), int)
    b0s, own = gtab.b0s_mask, levels[used]
    own = own - np.median(own - np.median(own, axis=1, keepdims=True), axis=0)
    errors = own - np.median(own[:, ~b0s], axis=1, keepdims=True)
    # A lost slice must not darken the predictions of the others.
    plain = errors[:, ~b0s].clip(-2 * LEAST_LOSS)
    errors[:, ~b0s] -= plain @ prediction_weights(gtab).T
    if b0s.sum() > 1:
        errors[:, b0s] = own[:, b0s] - np.quantile(own[:, b0s], 0.75, axis=1, keepdims=True)
    # A head that moved changes the slices smoothly, and most at either end.
    dips = ndimage.grey_closing(errors, (NEIGHBOURS, 1), mode="nearest") - errors
    typical = np.median(np.abs(errors[:, ~b0s]), axis=1, keepdims=True)
    lone = b0s & (b0s.sum() == 1)  # its fluid makes it unlike the rest
    least = np.maximum(np.where(lone, SURE_LOSS, LEAST_LOSS), TYPICAL_ERRORS * typical)
    large = (areas[used] >= LARGE * areas.max())[:, None] & ~lone
    lost = ((dips > least) & (lone | (-errors > least / 2))) | (
        large & (-errors > least + SURE_LOSS)
    )
    volumes, numbers = np.nonzero(lost.T)
    return np.c_[volumes, used[numbers]]


def file_numbers(scan: Scan) -> np.ndarray:
    """The number that each of a scan's volumes has in its file, counting from 0."""
    count = scan.data.shape[3]
    return np.setdiff1d(np.arange(count + len(scan.dropped)), list(scan.dropped))[:count]


def name_dropouts(dropouts: np.ndarray, scan: Scan) -> str:
    """Such as "Signal was lost in slice 20 of volume 3 (counting from 0)"."""
    numbers, named = file_numbers(scan), []
    for volume in np.unique(dropouts[:, 0]):
        slices = dropouts[dropouts[:, 0] == volume, 1].tolist()
        listed = ", ".join(map(str, slices))
        named.append(f"slice{'s' * (len(slices) > 1)} {listed} of volume {numbers[volume]}")
    more = f"; and in {len(named) - MOST_NAMED} more volumes" if len(named) > MOST_NAMED else ""
    return f"Signal was lost in {'; '.join(named[:MOST_NAMED])}{more} (counting from 0)"


def name_gains(gains: np.ndarray, scan: Scan) -> str:
    """Such as "The gain is uneven: from volume 7 on, the brightness is 125% of the first's"."""
    numbers, starts = file_numbers(scan), np.flatnonzero(np.diff(gains)) + 1
    steps = [f"{gains[start]:.0%} from volume {numbers[start]}" for start in starts[:MOST_NAMED]]
    return (
        f"The gain is uneven, as in joined series: against the first b0, the brightness is "
        f"{', and '.join(steps)} (counting from 0)"
    )


def signal_warnings(scan: Scan, mask: np.ndarray) -> list[str]:
    """Warnings of lost slices and uneven gain, for a command that corrects neither."""
    levels, areas = slice_levels(scan, mask)
    gains, dropouts = find_gains(levels, areas, scan.gtab), find_dropouts(levels, areas, scan.gtab)
    faults = [name_gains(gains, scan)] if np.ptp(gains) else []
    faults += [name_dropouts(dropouts, scan)] if len(dropouts) else []
    return [
        f"{fault}. That bends or stops tracts; dipy_xst_prepare corrects it." for fault in faults
    ]
