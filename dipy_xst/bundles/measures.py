"""The rows and profiles of a tract's parts."""

import numpy as np
from scipy import ndimage

from dipy_xst import analysis
from dipy_xst.analysis.lesion import near_lesion
from dipy_xst.analysis.margin import NEAR_RANK
from dipy_xst.analysis.profiles import equal_nodes, profile_at
from dipy_xst.bundles.definitions.bundle import OTHER, WHOLE
from dipy_xst.bundles.definitions.names import Key
from dipy_xst.bundles.extraction.course import centres, flat, nearest_indices
from dipy_xst.bundles.extraction.tract import Tract
from dipy_xst.bundles.rows import Row
from dipy_xst.bundles.thresholds import STOPPING
from dipy_xst.core import Volume
from dipy_xst.core.segments import as_sequence
from dipy_xst.core.stretches import Stretches
from dipy_xst.prepare.prepared import PreparedScan

Profiles = dict[str, analysis.Profile]  # by map

RIM = 5.0  # mm below the mask's surface, where fluid and motion make FA meaningless


def measure_parts(tract: Tract, prepared: PreparedScan, lesion: Volume | None) -> dict[Key, Row]:
    """A row of numbers for each part."""
    normal, midline = prepared.template.midplane
    zones = {name: tract.regions[part.region] for name, part in tract.bundle.parts.items()}

    def measured(part: str) -> Row:
        tractogram = tract.parts[part]
        lines = tractogram.streamlines
        row = analysis.measure_tract(
            lines,
            prepared.grid,
            maps=_maps(prepared),
            zones={part: zones[part].as_volume(prepared.grid)} if part in zones else {},
            lesions={part: lesion} if lesion else {},
            midline=midline,
            normal=normal,
            total=len(tract.parts[WHOLE]),
        )
        row["per_seed"] = tract.per_seed[part]
        row |= tract.marks(part)
        row |= {name: figures["mean"] for name, figures in row.pop("maps").items()}
        row |= row.pop("zones").get(part, {}) | row.pop("lesions").get(part, {})
        row.pop("count", None)  # all of a part's streamlines enter its zone
        if tract.bootstrapped:
            confidence = tractogram.data_per_streamline.get("confidence", [])
            row["confidence"] = float(np.mean(confidence)) if len(confidence) else np.nan
        if lesion:
            row |= tract.effects.get(part, {})
        if lesion and part == OTHER:
            tips = np.reshape([line[-1] for line in lines], (-1, 3))
            row["stopped_at_lesion"] = int(near_lesion(tips, lesion, STOPPING.distance).sum())
        if part in zones and (mark := tract.bundle.parts[part].behind):
            row[behind_key(mark)] = _behind(tract, part, mark, prepared)
        return row

    return {tract.key(part): measured(part) for part in tract.parts}


def behind_key(region: str) -> str:
    """The name of a part's distance behind a region, such as "to_temporal_pole_mm"."""
    return f"to_{region}_mm"


def _behind(tract: Tract, part: str, region: str, prepared: PreparedScan) -> float:
    """From front to back, the mm from a region's centre to the part's third foremost streamline."""
    (points, sizes), template = flat(tract.parts[part]), prepared.template
    if len(sizes) < NEAR_RANK or part in tract.unmeasured:
        return np.nan
    scale = np.linalg.norm(template.linear[:3, 1])
    forward = template.linear[:3, 1] / scale
    if region in tract.replaced:
        gaps = (tract.regions[region].points().mean(axis=0) - points) @ forward
    else:
        # Its voxels would not do: the brain's mask cuts off a region at the surface.
        mark = tract.bundle.regions[region].samples(tract.bundle.sides[tract.side]).mean(axis=0)
        gaps = (template.to_scan(mark[None]) - points) @ forward
        if not (prepared.corrections and prepared.corrections.distortion_from):
            # Distortion can lengthen a lobe by 10 mm, and the template's registration undoes that.
            gaps = np.minimum(gaps, scale * (mark[1] - template.to_template(points)[:, 1]))
    fronts = np.minimum.reduceat(gaps, np.cumsum(sizes) - sizes)
    return round(float(np.sort(fronts)[NEAR_RANK - 1]), 2)


def depth_map(prepared: PreparedScan) -> Volume:
    """How far, in mm, each voxel lies below the surface of the brain's mask."""
    depth = ndimage.distance_transform_edt(np.pad(prepared.mask, 1), prepared.grid.voxel_size)
    return prepared.volume(depth[1:-1, 1:-1, 1:-1].astype(np.float32))


def profile_parts(tract: Tract, prepared: PreparedScan, depth: Volume) -> dict[Key, Profiles]:
    """Each part's profiles, from its start to the brain's rim, so that they compare."""
    start, profiles = centres(tract.regions, [tract.bundle.start]), {}
    for part in (WHOLE, *tract.bundle.parts):
        points, sizes = flat(tract.parts[part])
        whole = Stretches.of(sizes)
        onwards = Stretches(whole.first + nearest_indices(points, sizes, start), whole.end)
        # A streamline ends at its last deep point, unless it has none.
        ends = onwards.end_of(np.flatnonzero(depth.sample(points) >= RIM))
        kept = Stretches(onwards.first, np.where(ends > onwards.first, ends, whole.end))
        nodes = equal_nodes(as_sequence(kept.take(points), kept.sizes))
        profiles[tract.key(part)] = {
            name: profile_at(nodes, volume) for name, volume in _maps(prepared).items()
        }
    return profiles


def _maps(prepared: PreparedScan) -> dict[str, Volume]:
    return {"fa": prepared.volume(prepared.fa), "md": prepared.volume(prepared.md)}
