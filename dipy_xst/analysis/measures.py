"""The single figures of one tract, under the names that every command gives them."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dipy_xst.analysis.density import counts_and_lengths, mask_volume, streamline_lengths
from dipy_xst.analysis.lesion import lesion_distance
from dipy_xst.analysis.profiles import tract_mean, weighted_mean
from dipy_xst.analysis.zones import zone_reach
from dipy_xst.core import Grid, VolumeLike
from dipy_xst.core.segments import Streamlines


def measure_tract(
    streamlines: Streamlines,
    grid: Grid,
    *,
    maps: Mapping[str, VolumeLike] | None = None,
    zones: Mapping[str, VolumeLike] | None = None,
    lesions: Mapping[str, VolumeLike] | None = None,
    midline: float = 0.0,
    normal: ArrayLike = (1.0, 0.0, 0.0),
    total: int | None = None,
    min_streamlines: int = 1,
    percentile: float = 5.0,
) -> dict[str, Any]:
    """Measure a tract's size, its means of maps, its reach into zones and its gaps to lesions.

    Parameters
    ----------
    streamlines : sequence of (N, 3) arrays
        In world RAS mm.
    grid : Grid
        The voxels that make up the volume.
    maps, zones, lesions : mapping of name to Volume, optional
        Each on any grid.
    midline, normal, total
        As in `zone_reach`.
    min_streamlines : int
        The streamlines that make a voxel part of the volume.
    percentile : float
        As in `lesion_distance`.

    Returns
    -------
    dict
        "streamlines", "volume_mm3", "length_mm" and "length_sd_mm". "maps", "zones" and
        "lesions" each hold the figures of every one that was given, under its name.
    """
    lengths = streamline_lengths(streamlines)
    counts, mm = counts_and_lengths(streamlines, grid)

    def mean(values: np.ndarray, affine: np.ndarray) -> float:
        if np.shape(values) == grid.shape and np.array_equal(affine, grid.affine):
            return weighted_mean(np.asarray(values), mm)
        return tract_mean(streamlines, values, affine)

    return {
        "streamlines": len(streamlines),
        "volume_mm3": mask_volume(counts >= min_streamlines, grid.affine),
        "length_mm": float(lengths.mean()) if len(lengths) else np.nan,
        "length_sd_mm": float(lengths.std()) if len(lengths) else np.nan,
        "maps": {name: {"mean": mean(*image)} for name, image in (maps or {}).items()},
        "zones": {
            name: asdict(
                zone_reach(streamlines, *zone, midline=midline, normal=normal, total=total)
            )
            for name, zone in (zones or {}).items()
        },
        "lesions": {
            name: _gaps(streamlines, lesion, percentile) for name, lesion in (lesions or {}).items()
        },
    }


def percentile_key(percentile: float) -> str:
    """The name of the gap at a percentile, such as "lesion_p5_mm"."""
    return f"lesion_p{percentile:g}_mm"


def _gaps(streamlines: Streamlines, lesion: VolumeLike, percentile: float) -> dict[str, float]:
    gap = lesion_distance(streamlines, *lesion, percentile=percentile)
    return {
        "lesion_min_mm": gap.minimum,
        percentile_key(percentile): gap.percentile,
        "in_lesion": gap.n_inside,
        **{f"nearest_{a}_mm": float(at) for a, at in zip("xyz", gap.tract_point, strict=True)},
    }
