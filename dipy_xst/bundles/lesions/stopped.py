"""The fibres that set out along a bundle's course, and stop at a lesion."""

from collections.abc import Mapping, Sequence

import numpy as np
from nibabel.streamlines import Tractogram
from scipy import ndimage

from dipy_xst.analysis import density_map
from dipy_xst.bundles.definitions.bundle import WHOLE
from dipy_xst.bundles.extraction.tract import Tract
from dipy_xst.bundles.thresholds import STOPPING
from dipy_xst.core import Region, Volume
from dipy_xst.prepare.prepared import PreparedScan
from dipy_xst.tracking import Tracker


def find_stopped(
    tract: Tract,
    expected: Mapping[str, Sequence[np.ndarray]],
    core: Volume,
    prepared: PreparedScan,
    tracker: Tracker,
) -> dict[str, Tractogram]:
    """For each part, streamlines from its start or its end to the `core`, in that order.

    They keep to the part's own course, or to that `expected` from the other side.
    """
    grid, bundle = prepared.grid, tract.bundle
    inside = Region.of(core).touched_on(grid)
    distance = prepared.volume(ndimage.distance_transform_edt(~inside, grid.voxel_size))
    visited = {
        part: density_map([*lines, *tract.parts[part].streamlines], grid.affine, grid.shape) > 0
        for part, lines in expected.items()
    }
    voxels = np.argwhere(visited[WHOLE] & ~inside & (distance.data <= STOPPING.seed_distance))
    halves = _towards(distance, voxels, tracker) if len(voxels) else []
    stopped = {}
    for part in expected:
        has_end = part != WHOLE and not bundle.parts[part].turns
        ends = [bundle.parts[part].region] if has_end else bundle.ends
        anchors = Region.union([tract.regions[name] for name in (bundle.start, *ends)])
        lines = []
        if halves and visited[part].any():
            gaps = ndimage.distance_transform_edt(~visited[part], grid.voxel_size)
            lines = _anchored(halves, anchors, prepared.volume(gaps <= STOPPING.slack))
        stopped[part] = Tractogram(lines, affine_to_rasmm=np.eye(4))
    return stopped


def _towards(distance: Volume, voxels: np.ndarray, tracker: Tracker) -> list[np.ndarray]:
    """Streamlines from seeds in `voxels` that end at the lesion, each turned to end there."""
    rng = np.random.default_rng(0)
    indices = rng.choice(voxels, STOPPING.seeds) + rng.uniform(-0.5, 0.5, (STOPPING.seeds, 3))
    seeds = indices @ distance.affine[:3, :3].T + distance.affine[:3, 3]
    lines = list(
        tracker.with_settings(min_length=STOPPING.shortest).track(seeds).tractogram.streamlines
    )
    if not lines:
        return []
    tips = distance.sample(np.array([(line[0], line[-1]) for line in lines]))
    return [
        line if last <= first else line[::-1]
        for line, (first, last) in zip(lines, tips, strict=True)
        if min(first, last) <= STOPPING.distance
    ]


def _anchored(lines: list[np.ndarray], anchors: Region, course: Volume) -> list[np.ndarray]:
    """The stretch of each line from the `anchors` to its end, if that keeps to the `course`."""
    points, cuts = np.concatenate(lines), np.cumsum([len(line) for line in lines])[:-1]
    kept = []
    at_anchor, on_course = (
        np.split(v, cuts) for v in (anchors.contains(points), course.nearest(points))
    )
    for line, anchored, within in zip(lines, at_anchor, on_course, strict=True):
        if not anchored.any():
            continue
        # Back from the lesion, as far as the first anchor that it meets reaches.
        last = np.flatnonzero(anchored)[-1]
        first = np.flatnonzero(np.r_[True, ~anchored[:last]])[-1]
        long_enough = np.linalg.norm(line[-1] - line[first]) >= STOPPING.shortest
        if long_enough and within[first:].mean() >= STOPPING.on_course and within[-1]:
            kept.append(line[first:])
    return kept
