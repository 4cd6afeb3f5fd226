"""A scan's distortion, from a b0 or a whole series with the opposite phase encoding."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from dipy_xst.align.opposed import Opposed, match_opposed
from dipy_xst.align.resampling import in_view, resample
from dipy_xst.align.volumes import find_moves, mean_volume
from dipy_xst.core import Scan, Volume
from dipy_xst.core.shells import group_shells, same_shell
from dipy_xst.segment import brain_mask

FEWEST_DIRECTIONS = 10  # for a mean that does not depend on which they are
ROUGH = 7.0  # mm: fine enough to tell the axis
UNLIKE = 0.25  # of the signal of tissue; true pairs are left with under 0.1, and a T1 with 0.4
MUCH_FINER = 4.5  # voxels in one of the scan's, as a T2 has. It is like a b0 with no distortion
CLEARLY = 0.62  # of another fit's misfit; true pairs give 0.4 to 0.5, and false ones about 1
LEAST_SPREAD = 0.25  # mm, of the shifts within the brain; one that is the same everywhere is a move


def judge_reverse(
    scan: Scan, reverse: Scan | Volume, brain: Volume, axes: Sequence[int], in_plane: Sequence[int]
) -> tuple[int, str]:
    """The one of the voxel `axes` along which the two b0s differ; and why they are no pair, if so.

    Opposite distortions differ along one axis. A head that has moved, slices that were turned
    and noise are explained as well by shifts across it, along another of those `in_plane`.
    """

    def fit(image: Volume, axis: int) -> Opposed:
        second = _scaled([_first_b0(reverse)], [image], brain)
        return match_opposed([image], second, brain, axis, finest=ROUGH)

    fits = {axis: fit(_first_b0(scan), axis) for axis in dict.fromkeys([*axes, *in_plane])}
    axis = min(axes, key=lambda axis: fits[axis].misfit)
    own, across = fits[axis], min(fits[each].misfit for each in in_plane if each != axis)
    weighted = Volume(scan.mean_weighted(), scan.affine)
    sizes = scan.grid.voxel_size.prod() / reverse.grid.voxel_size.prod()
    if (
        sizes > MUCH_FINER
        or own.misfit > UNLIKE
        or fit(weighted, axis).misfit < CLEARLY * own.misfit
    ):
        return axis, "it does not look like a b0 of this head"
    is_bent = own.shifts.sample(brain.points()).std() >= LEAST_SPREAD
    if not is_bent or own.misfit > CLEARLY * across:
        return axis, "it does not differ from the scan as one of the opposite phase encoding would"
    return axis, ""


def against_reverse(
    scan: Scan,
    moves: np.ndarray,
    gains: np.ndarray,
    reverse: Scan | Volume,
    brain: Volume,
    axis: int,
    ratio: float,
    threads: int,
) -> Opposed:
    """Match the mean b0s; and the mean weighted images, if both scans have the same shell."""
    if isinstance(reverse, Volume):
        kinds, second = [scan.gtab.b0s_mask], [reverse]
    else:
        pairs = [(scan.gtab.b0s_mask, reverse.gtab.b0s_mask), *_shared_shell(scan, reverse)]
        kinds, own = map(list, zip(*pairs, strict=True))
        mask = brain_mask(reverse.data, reverse.gtab, reverse.affine)
        along = int(np.abs(reverse.grid.rotation.T @ scan.grid.rotation[:, axis]).argmax())
        found, even = find_moves(reverse, mask, [along], threads).whole, np.ones(len(own[0]))
        second = [mean_volume(reverse, kind, found, even) for kind in own]
    first = [mean_volume(scan, kind, moves, gains) for kind in kinds]
    return match_opposed(first, _scaled(second, first, brain), brain, axis, ratio=ratio)


def _shared_shell(scan: Scan, reverse: Scan) -> list[tuple[np.ndarray, np.ndarray]]:
    """The volumes of each in the lowest shell that both have, with enough directions; or none."""
    for shell in group_shells(scan.gtab.bvals * ~scan.gtab.b0s_mask):
        b = scan.gtab.bvals[shell].mean()
        own, other = (same_shell(each.gtab.bvals, b) for each in (scan, reverse))
        if min(own.sum(), other.sum()) >= FEWEST_DIRECTIONS:
            return [(own, other)]
    return []


def _first_b0(scan: Scan | Volume) -> Volume:
    if isinstance(scan, Volume):
        return scan
    return Volume(scan.data[..., scan.gtab.b0s_mask.argmax()], scan.affine)


def _scaled(images: Sequence[Volume], like: Sequence[Volume], brain: Volume) -> list[Volume]:
    """Each image at the other's gain. Distortion moves signal, but keeps its sum."""
    around = ndimage.binary_dilation(brain.data, iterations=4) & in_view(images[0].grid, brain.grid)
    sums = [float(resample(image, brain.grid)[around].sum()) for image in images]
    return [
        Volume(image.data * np.float32(other.data[around].sum() / max(own, 1e-20)), image.affine)
        for image, other, own in zip(images, like, sums, strict=True)
    ]
