"""Writing a case as a run's folder."""

import logging
import operator
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dipy_xst import io
from dipy_xst.bundles import WHOLE, Key, Search
from dipy_xst.bundles.definitions.names import FRINGE, STOPPED, label
from dipy_xst.bundles.extraction.tract import Tract
from dipy_xst.bundles.find import MOST_AT_ONCE
from dipy_xst.bundles.lesions.maps import tract_maps
from dipy_xst.bundles.lesions.margins import allowances
from dipy_xst.case.history import CASE, CaseFile
from dipy_xst.case.located import CaseTract
from dipy_xst.case.names import (
    LESIONS,
    MEASURES,
    OEDEMA_LABEL,
    OVERVIEW,
    PATHS,
    REPORT,
    T1_FOLDER,
    UNDRAWN_LABEL,
    check_folder,
    earlier_names,
)
from dipy_xst.case.result import FORMAT_VERSION, BundleResult, save_summary
from dipy_xst.case.saved import REUSE, USUAL_PLACES, tract_record
from dipy_xst.case.state import SOFTWARE, State
from dipy_xst.core import Volume
from dipy_xst.core.progress import with_progress
from dipy_xst.core.segments import packed, rounded
from dipy_xst.core.store import digest
from dipy_xst.core.threads import ordered_map, thread_count
from dipy_xst.io.folders import replacing
from dipy_xst.io.outputs import software_versions
from dipy_xst.io.region_headers import scan_mark
from dipy_xst.prepare.prepared import PREPARED, PreparedScan
from dipy_xst.report.answer import answer

logger = logging.getLogger(__name__)

VERSIONS = {LESIONS: 1, PATHS: 1}


def save_case(state: State, out_dir: Path, inputs: Iterable[Path], force: bool) -> BundleResult:
    """Write every file or none. None of the `inputs` is replaced."""
    from dipy_xst.report.document import write_report  # these need the extra
    from dipy_xst.report.gallery import drawing_ahead

    search, has_paths = state.search, bool(state.paths)
    files = check_folder(out_dir, search.bundles, state.options, inputs, force, has_paths=has_paths)
    result = BundleResult.of(search, out_dir, files)
    logger.info("Writing the tracts and the report.")
    with replacing(out_dir, files, earlier_names(out_dir), force=force) as folder:
        report, overview = folder / REPORT, folder / OVERVIEW
        # Compressing releases the GIL, so it goes on while the report is drawn.
        writers: list[Callable[[], Any]] = [
            partial(_save_results, folder, state, result),
            partial(write_report, report, search, overview, store=state.store),
        ]
        folder.mkdir()
        threads = thread_count(search.options.nbr_threads)
        with drawing_ahead(search, state.store, threads - 1):
            _, pictures = ordered_map(operator.call, writers, threads)
        stopped = {
            tract.key(part).name: packed(lines.streamlines)
            for tract in search.tracts
            for part, lines in tract.stopped.items()
        }
        given = state.history, state.first_options, list(state.definitions)
        CaseFile(*given, stopped, pictures).save(folder / CASE)
    return result


def _save_results(folder: Path, state: State, result: BundleResult) -> None:
    search = state.search
    _save_tracts(folder, state)
    _save_volumes(folder, search)
    search.prepared.save(folder / PREPARED)
    labels = {"scan": search.prepared.scan.sources["dwi"], "status": search.status}
    io.write_csv(folder / MEASURES, [_line(key, search, labels) for key in search.rows])
    for name, rows in ((LESIONS, result.lesions), (PATHS, result.paths)):
        if rows:
            io.write_csv(folder / name, [row | {"format_version": VERSIONS[name]} for row in rows])
    save_summary(folder, result, _record(search) | _reuse_record(state))


def _save_tracts(folder: Path, state: State) -> None:
    options = state.options

    def save(tract: Tract) -> None:
        named = {tract.key(part).name: tractogram for part, tractogram in tract.parts.items()}
        if tract.fringe:
            named[label(tract.bundle.name, FRINGE, tract.side)] = tract.fringe[WHOLE]
        if tract.stopped:
            named[label(tract.bundle.name, STOPPED, tract.side)] = tract.stopped[WHOLE]
        for name, tractogram in named.items():
            lines, file = (
                CaseTract(name, tractogram, state.spaces),
                f"{name}.{options.tract_format}",
            )
            lines.save(folder / file)
            if options.t1_space:
                lines.save(folder / T1_FOLDER / file, "t1")

    _for_each_tract(save, state.search, "Tracts written")
    if options.tract_format == "tck":
        logger.warning("A .tck file holds points alone; use .trx to keep the values along them.")


def _reuse_record(state: State) -> dict[str, Any]:
    """What a later run needs, to tell which of the files still hold."""
    finder = state.finder
    tracts = {
        label(b.name, side): tract_record(finder.unedited(b, side), finder.tract_key(b, side))
        for b in state.bundles.values()
        for side in b.sides
    }
    return {
        "edits": state.history.edits,
        "grid": state.spaces.scan,
        "t1_found": state.spaces.t1_found,
        SOFTWARE: digest(),
        REUSE: tracts,
    }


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
    """A tract's are made and written before the next one's, so that few are in memory at once."""
    prepared = search.prepared

    def save(volumes: dict[str, Volume | None]) -> None:
        for name, volume in volumes.items():
            if volume is not None:
                path, text = folder / f"{name}.nii.gz", scan_mark(volume.affine, prepared.grid)
                io.save_volume(path, *volume, description=text)

    save(
        {
            "regions/brain": prepared.volume(prepared.mask),
            "regions/lesion": search.drawings.lesion,
            "maps/fa": prepared.volume(prepared.fa),
            "maps/md": prepared.volume(prepared.md),
            "maps/to_template": prepared.volume(rounded(prepared.to_template().data, 1 / 32)),
            "maps/abnormal": _abnormal(prepared),
            **{f"maps/{name}_aligned": image for name, image in search.drawings.anatomy.items()},
        }
    )
    _for_each_tract(lambda tract: save(_tract_volumes(tract, search)), search, "Tracts mapped")


def _tract_volumes(tract: Tract, search: Search) -> dict[str, Volume | None]:
    prepared, bundle, side = search.prepared, tract.bundle.name, tract.side
    regions = {name: region.as_volume(prepared.grid) for name, region in tract.regions.items()}
    maps = tract_maps(tract, search.measures[tract.key()], prepared, search.drawings)
    if tract.probability is not None:
        maps["probability"] = prepared.volume(tract.probability)
    return {
        f"{folder}/{label(bundle, name, side)}": volume
        for folder, volumes in (("regions", regions), ("maps", maps))
        for name, volume in volumes.items()
    }


def _for_each_tract(save: Callable[[Tract], None], search: Search, stage: str) -> None:
    threads = min(thread_count(search.options.nbr_threads), MOST_AT_ONCE)
    list(with_progress(ordered_map(save, search.tracts, threads), len(search.tracts), stage))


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
            "images": prepared.images,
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
    }
