"""Every measure of some tracts, from their files."""

import itertools
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from nibabel.streamlines import ArraySequence
from scipy.ndimage import center_of_mass

from dipy_xst import analysis, io
from dipy_xst.bundles import OTHER
from dipy_xst.bundles.rows import MARGIN
from dipy_xst.case.origins import Origin, check_unmoved, origin_of, shared_origin
from dipy_xst.case.saved import SavedRun
from dipy_xst.core import Region, Volume
from dipy_xst.io.formats.vtk import VtkSpace
from dipy_xst.io.images import load_reference
from dipy_xst.pipelines.tract_inputs import check_covers, tract_region

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class MeasureFiles:
    """What to measure: files or regions, each under its name. See ``dipy_xst_measure``."""

    tracts: Mapping[str, str]
    maps: Mapping[str, str]
    zones: Mapping[str, str]
    lesions: Mapping[str, str]
    reference: str | None
    mask: str | None
    vtk_space: VtkSpace | None = None
    run: str | None = None


@dataclass(frozen=True)
class MeasureSettings:
    """How to measure. See ``dipy_xst_measure``."""

    axis: str | None
    n_points: int
    min_streamlines: int
    percentile: float
    midline: float | None
    left_right: bool

    def __post_init__(self) -> None:
        if self.min_streamlines < 1:
            raise ValueError(f"--min_streamlines must be 1 or more, not {self.min_streamlines}")


@dataclass(frozen=True)
class Scene:
    """The contents of `MeasureFiles`, with the grid on which voxels are counted."""

    tracts: dict[str, ArraySequence]
    maps: dict[str, Volume]
    zones: dict[str, Volume]
    lesions: dict[str, Volume]
    grid: io.Grid
    mask: np.ndarray | None
    backdrop: Volume | None
    origins: dict[str, Origin] = field(default_factory=dict)  # of the tracts that came from a run


@dataclass(frozen=True)
class TractMeasures:
    """One tract's single figures, density, areas, and two kinds of profile for each map."""

    figures: dict[str, Any]
    density: np.ndarray
    areas: analysis.SliceProfile
    profiles: dict[str, analysis.Profile]
    slices: dict[str, analysis.SliceProfile]


@dataclass(frozen=True)
class Measures:
    """The measures of each tract and of each pair, with the midline (world x, mm) in use."""

    tracts: dict[str, TractMeasures]
    agreement: list[dict[str, Any]]
    asymmetry: dict[str, Any]
    midline: float | None


def load_scene(files: MeasureFiles) -> Scene:
    """Read every input, and check that they lie in one place."""
    loaded = {n: io.load_tractogram(p, vtk_space=files.vtk_space) for n, p in files.tracts.items()}
    origins = {}
    if files.maps or files.zones or files.lesions or files.mask:
        opened = cache(SavedRun)
        found = {n: origin_of(files.tracts[n], files.run, loaded[n][1], opened) for n in loaded}
        origins = {name: each for name, each in found.items() if each}
    origin = shared_origin(origins.values())
    maps = {n: (origin.image if origin else io.load_volume)(p) for n, p in files.maps.items()}
    map_grids = {name: volume.grid for name, volume in maps.items()}
    grids = [grid for _, grid in loaded.values() if grid] + list(map_grids.values())
    backdrop = next(iter(maps.values()), None)
    if files.reference:
        grid, image = load_reference(files.reference)
        grids, backdrop = [grid, *grids], image or backdrop
    grids += [origin.run.spaces.grid(origin.space)] if origin else []
    if not grids:
        raise ValueError(
            "The tractograms store no grid: name an image of the scan with --reference"
        )
    grid = grids[0]
    for name, (tractogram, _) in loaded.items():
        check_covers(files.tracts[name], tractogram, grid, files.reference or "the scan")
        for map_name, map_grid in map_grids.items():
            if map_grid != grid:
                check_covers(files.tracts[name], tractogram, map_grid, files.maps[map_name])
    scene = Scene(
        tracts={name: tractogram.streamlines for name, (tractogram, _) in loaded.items()},
        maps=maps,
        zones={
            n: tract_region(spec, grid, origin).as_volume(grid) for n, spec in files.zones.items()
        },
        lesions={name: _lesion(spec, grid, origin) for name, spec in files.lesions.items()},
        grid=grid,
        mask=_mask(files.mask, grid, origin) if files.mask else None,
        backdrop=backdrop,
        origins=origins if origin else {},
    )
    if not origin:
        given = (*maps.values(), *scene.zones.values(), *scene.lesions.values())
        check_unmoved(origins.values(), [each.grid for each in given])
    return scene


def _lesion(spec: str, grid: io.Grid, origin: Origin | None) -> Volume:
    if origin is None:
        return tract_region(spec, grid, None).as_volume(grid)
    # In the scan's space, a sphere gets the very voxels that the run gave it.
    own = origin.case.region(spec, sets_margin=True).as_volume(origin.run.spaces.scan)
    return own.moved(np.linalg.inv(origin.to_scan))


def _mask(spec: str, grid: io.Grid, origin: Origin | None) -> np.ndarray:
    return origin.region(spec).centres_on(grid) if origin else io.load_region(spec, grid)


def _margin(origin: Origin | None, lesion: Volume) -> dict[str, float]:
    """The run's margin and its range, for one of its own tracts. They need more than one file."""
    if not (origin and origin.key and origin.run.has_scan and origin.run.options.sampled):
        return {}
    if origin.key.part == OTHER:
        return {}
    margin = origin.case.margin(*origin.key, to=Region.of(lesion.moved(origin.to_scan)))
    return dict(zip(MARGIN, margin, strict=True))


def measure_scene(scene: Scene, settings: MeasureSettings) -> Measures:
    """Measure each tract, and compare each pair."""
    if settings.left_right:
        _check_sides(scene.tracts)
    midline = settings.midline
    if midline is None and scene.zones:
        midline = _estimate_midline(scene)
    tracts = {}
    for name, streamlines in scene.tracts.items():
        if len(streamlines) == 0:
            logger.warning("%s has no streamlines, so most of its measures are empty.", name)
        tracts[name] = _measure_tract(streamlines, scene, settings, midline or 0.0)
        for lesion, volume in scene.lesions.items():
            tracts[name].figures["lesions"][lesion] |= _margin(scene.origins.get(name), volume)

    masks = {name: tract.density >= settings.min_streamlines for name, tract in tracts.items()}
    agreement = [
        {
            "tracts": [first, second],
            "dice": analysis.dice(masks[first], masks[second]),
            "kappa": analysis.cohen_kappa(masks[first], masks[second], mask=scene.mask),
        }
        for first, second in itertools.combinations(masks, 2)
    ]
    asymmetry = _asymmetry(*(t.figures for t in tracts.values())) if settings.left_right else {}
    if not scene.origins and any(each.grid != scene.grid for each in scene.lesions.values()):
        logger.info("Each lesion is taken to be aligned with the tracts. If not, give --run.")
    return Measures(tracts, agreement, asymmetry, midline)


def _measure_tract(
    streamlines: ArraySequence, scene: Scene, settings: MeasureSettings, midline: float
) -> TractMeasures:
    affine, axis = scene.grid.affine, settings.axis or "z"
    density = analysis.density_map(streamlines, affine, scene.grid.shape)
    profiles, slices = {}, {}
    for name, (values, own) in scene.maps.items():
        profiles[name] = analysis.tract_profile(
            streamlines, values, own, n_points=settings.n_points, axis=settings.axis
        )
        same = io.Grid(values.shape, own) == scene.grid
        counts = density if same else analysis.density_map(streamlines, own, values.shape)
        slices[name] = analysis.slice_profile(
            counts >= settings.min_streamlines, own, values=values, axis=axis
        )
    figures = analysis.measure_tract(
        streamlines,
        scene.grid,
        maps=scene.maps,
        zones=scene.zones,
        lesions=scene.lesions,
        midline=midline,
        min_streamlines=settings.min_streamlines,
        percentile=settings.percentile,
    )
    areas = analysis.slice_profile(density >= settings.min_streamlines, affine, axis=axis)
    return TractMeasures(figures, density, areas, profiles, slices)


def _check_sides(tracts: Mapping[str, ArraySequence]) -> None:
    if len(tracts) != 2:
        raise ValueError(f"--left_right needs two tracts, the left one first, not {len(tracts)}")
    (first, left), (second, right) = ((n, analysis.tract_centre(t)[0]) for n, t in tracts.items())
    if left > right:
        raise ValueError(
            f"--left_right needs the left tract first, but {first} lies {left - right:.1f} mm "
            f"to the right of {second}"
        )


def _asymmetry(left: dict[str, Any], right: dict[str, Any]) -> dict[str, Any]:
    sizes = ("streamlines", "length_mm", "volume_mm3")
    means = {
        name: {"mean": analysis.asymmetry(left["maps"][name]["mean"], right["maps"][name]["mean"])}
        for name in left["maps"]
    }
    return {**{size: analysis.asymmetry(left[size], right[size]) for size in sizes}, "maps": means}


def _estimate_midline(scene: Scene) -> float:
    image = scene.backdrop if scene.mask is None else Volume(scene.mask, scene.grid.affine)
    if image is not None:
        weights = np.maximum(np.nan_to_num(image[0], posinf=0), 0).astype(float)
        if weights.any():
            midline = float(apply_affine(image[1], center_of_mass(weights))[0])
            logger.info("The midline is taken at the image's centre of mass, x = %.1f mm.", midline)
            return midline
    midline = float(apply_affine(scene.grid.affine, (np.array(scene.grid.shape) - 1) / 2)[0])
    logger.warning(
        "The midline is taken at the middle of the grid, x = %.1f mm. If the head is off centre, "
        "medial and lateral may be swapped: give --mask or --midline.",
        midline,
    )
    return midline
