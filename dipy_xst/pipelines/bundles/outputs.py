"""The files of a run: their names, and what goes in them."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

import numpy as np
from nibabel.streamlines import Tractogram

from dipy_xst import io
from dipy_xst.align import PreparedScan
from dipy_xst.bundles import WHOLE, Bundle, BundleOptions, Key, Search
from dipy_xst.bundles.maps import MAPS, tract_maps
from dipy_xst.bundles.margins import allowances
from dipy_xst.bundles.names import FRINGE, STOPPED, label
from dipy_xst.bundles.options import TractFormat
from dipy_xst.core import Volume
from dipy_xst.io.outputs import software_versions
from dipy_xst.io.placement import scan_mark
from dipy_xst.pipelines.bundles.prepare import PREPARED
from dipy_xst.pipelines.bundles.result import FORMAT_VERSION, SUMMARY, BundleResult, save_summary
from dipy_xst.pipelines.bundles.reuse import RECORD, reuse_record
from dipy_xst.report.answer import answer

logger = logging.getLogger(__name__)

REPORT, MEASURES, LESIONS = "report.html", "measures.csv", "lesions.csv"
OVERVIEW = "overview.png"
USUAL_PLACES = "population_zones"  # in the summary
LESIONS_VERSION = 1
OEDEMA_LABEL, UNDRAWN_LABEL = 1, 2  # of maps/abnormal
VOLUME = re.compile(r"(regions|maps)/\w+\.nii\.gz")


def output_names(bundles: Sequence[Bundle], options: BundleOptions) -> list[str]:
    """The files of a run, relative to its folder. The summary is last."""
    tracts, regions = [], []
    maps = ["fa", "md", "to_template", "abnormal", *["t1_aligned"] * bool(options.t1)]
    for bundle in bundles:
        for side in bundle.sides:
            tracts += [Key(bundle.name, side, part).name for part in bundle.all_parts]
            tracts += [label(bundle.name, FRINGE, side)] * options.sampled
            tracts += [label(bundle.name, STOPPED, side)] * bool(options.lesion)
            regions += [label(bundle.name, name, side) for name in bundle.placed]
            maps += [label(bundle.name, "probability", side)] * options.maps_probability
            maps += [label(bundle.name, kind, side) for kind in MAPS] * options.sampled
    regions += ["brain", *["lesion"] * bool(options.lesion)]
    return [
        *(f"{name}.{options.tract_format}" for name in tracts),
        *(f"regions/{name}.nii.gz" for name in regions),
        *(f"maps/{name}.nii.gz" for name in maps),
        *[LESIONS] * bool(options.lesion),
        *(PREPARED, MEASURES, OVERVIEW, REPORT, SUMMARY),
    ]


def earlier_names(out_dir: Path) -> set[str]:
    """What an earlier run wrote. Only a name that a run could write is believed."""
    try:
        result = BundleResult.load(out_dir)
    except ValueError:
        return set()
    stems = [key.name for key in result.rows]
    stems += [label(k.bundle, word, k.side) for k in result.rows for word in (FRINGE, STOPPED)]
    names = [name for name in stems if re.fullmatch(r"\w+", name)]
    known = {f"{name}.{kind}" for name in names for kind in get_args(TractFormat)}
    known |= {PREPARED, MEASURES, LESIONS, OVERVIEW, REPORT, SUMMARY}
    return {name for name in map(str, result.files) if name in known or VOLUME.fullmatch(name)}


def save_search(folder: Path, search: Search, result: BundleResult) -> None:
    """Write all but the report."""
    prepared, labels = search.prepared, {"scan": search.prepared.scan.sources["dwi"]}
    for tract in search.tracts:
        named = {tract.key(part).name: tractogram for part, tractogram in tract.parts.items()}
        if tract.fringe:
            named[label(tract.bundle.name, FRINGE, tract.side)] = tract.fringe[WHOLE]
        if tract.stopped:
            named[label(tract.bundle.name, STOPPED, tract.side)] = tract.stopped[WHOLE]
        for name, tractogram in named.items():
            path = folder / f"{name}.{search.options.tract_format}"
            bare = Tractogram(tractogram.streamlines, affine_to_rasmm=np.eye(4))
            io.save_tractogram(path, bare if path.suffix == ".tck" else tractogram, prepared.grid)
    if search.options.tract_format == "tck":
        logger.warning("A .tck file holds points alone; use .trx to keep the values along them.")
    _save_volumes(folder, search)
    prepared.save(folder / PREPARED)
    labels["status"] = search.status
    io.write_csv(folder / MEASURES, [_line(key, search, labels) for key in search.rows])
    if result.lesions:
        version = {"format_version": LESIONS_VERSION}
        io.write_csv(folder / LESIONS, [row | version for row in result.lesions])
    save_summary(folder, result, _record(search))


def _line(key: Key, search: Search, labels: dict[str, str]) -> dict[str, Any]:
    part = key.bundle if key.part == WHOLE else key.part
    names = {"bundle": key.name, "side": key.side, "part": part, "definition": key.bundle}
    words = {"grade": search.grades.get(key, "")}
    if search.drawings.lesion:
        words["effects"] = ", ".join(search.effects.get(key, []))
    place = {"where": search.places.get(key, "")} if search.drawings.lesion else {}
    return labels | names | {"format_version": FORMAT_VERSION} | words | search.rows[key] | place


def _abnormal(prepared: PreparedScan) -> Volume:
    labels, template = np.zeros(prepared.grid.shape, np.uint8), prepared.template
    for value, voxels in ((OEDEMA_LABEL, template.oedema), (UNDRAWN_LABEL, template.undrawn)):
        if voxels is not None:
            labels[voxels] = value
    return prepared.volume(labels)


def _save_volumes(folder: Path, search: Search) -> None:
    prepared, grid = search.prepared, search.prepared.grid
    volumes = {
        "regions/brain": prepared.volume(prepared.mask),
        "regions/lesion": search.drawings.lesion,
        "maps/fa": prepared.volume(prepared.fa),
        "maps/md": prepared.volume(prepared.md),
        "maps/to_template": prepared.to_template(),
        "maps/abnormal": _abnormal(prepared),
        "maps/t1_aligned": search.drawings.t1,
    }
    for tract in search.tracts:
        bundle, side = tract.bundle.name, tract.side
        for name, region in tract.regions.items():
            volumes[f"regions/{label(bundle, name, side)}"] = region.as_volume(grid)
        if (probability := tract.probability) is not None:
            volumes[f"maps/{label(bundle, 'probability', side)}"] = prepared.volume(probability)
        maps = tract_maps(tract, search.rows[tract.key()], prepared, search.drawings)
        volumes |= {f"maps/{label(bundle, kind, side)}": each for kind, each in maps.items()}
    for name, volume in volumes.items():
        if volume is not None:
            path, text = folder / f"{name}.nii.gz", scan_mark(volume.affine, grid)
            io.save_volume(path, *volume, description=text)


def _record(search: Search) -> dict[str, Any]:
    prepared, coverage = search.prepared, {}
    tilts: dict[str, dict[str, float]] = {}
    for placement in search.placements:
        bundle, name, side = placement.tract.bundle.name, placement.name, placement.tract.side
        coverage[label(bundle, name, side)] = placement.coverage
        if placement.shape.fibres:
            tilts.setdefault(label(bundle, name, "tilt_deg"), {})[side] = placement.tilt
    return {
        "versions": software_versions("nilearn"),
        "inputs": prepared.scan.sources,
        "options": search.options,
        "settings": search.settings,
        "bundles": search.bundles,
        "first_page": answer(search),
        "scan": {**search.facts, "motion_mm": prepared.motion_mm},
        "corrections": prepared.corrections and prepared.corrections.record(),
        "registration": {
            "match": prepared.template.match,
            "template_to_scan": prepared.template.linear,
            **tilts,
            "coverage": coverage,
            "t1_match": search.t1_match,
            "t1_to_scan": prepared.t1_to_scan,
            "moves": search.drawings.moves,
        },
        "anatomy": search.anatomy,
        "allowances_mm": allowances(prepared, search.drawings),
        USUAL_PLACES: {
            tract.key().name: {
                part: label(tract.bundle.name, name, tract.side)
                for part, name in tract.usual_places.items()
            }
            for tract in search.tracts
            if tract.usual_places
        },
        "moved_regions_mm": {
            label(tract.bundle.name, name, tract.side): distance
            for tract in search.tracts
            for name, distance in tract.moved.items()
        },
        "counts": {label(tract.bundle.name, tract.side): tract.counts for tract in search.tracts},
        RECORD: reuse_record(search),
    }
