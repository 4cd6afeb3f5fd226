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


def rough_axis(scan: Scan, reverse: Scan | Volume, brain: Volume, axes: Sequence[int]) -> int:
    """The one of the voxel `axes` along which shifts best explain how the two b0s differ."""
    first = [_first_b0(scan)]
    second = _scaled([_first_b0(reverse)], first, brain)
    return min(axes, key=lambda axis: match_opposed(first, second, brain, axis, finest=ROUGH).left)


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
