"""Reading back the tracts of an earlier run, so that only those whose inputs changed are tracked.

A run's summary holds two digests for each tract: of all that it was made from, and of the tract
itself. One that reads back in any other way, as after an edit of its file, is tracked again.
"""

import json
import logging
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.streamlines import Tractogram

from dipy_xst import io
from dipy_xst._kernels import active_build
from dipy_xst.align import CorrectionOptions, PreparedScan
from dipy_xst.analysis import split_by_target
from dipy_xst.bundles import WHOLE, Bundle, BundleOptions, Drawings, Key, Search, Tract
from dipy_xst.bundles.names import FRINGE, label
from dipy_xst.core import Region
from dipy_xst.core.segments import packed
from dipy_xst.io.outputs import software_versions
from dipy_xst.pipelines.bundles.result import SUMMARY
from dipy_xst.pipelines.bundles.stages import fingerprint

logger = logging.getLogger(__name__)

RECORD = "reuse"  # its key in the summary
NUMBERS = ("per_seed", "repeatability", "support", "moved")  # of a tract; no file holds them
# These options change no streamline, or do so only through the prepared scan and the drawings.
INDIRECT = {
    *(field.name for field in fields(CorrectionOptions)),
    *("mask", "t1", "register_t1", "drawn_on", "lesion", "oedema", "regions", "exclude"),
    *("prepared", "nbr_threads", "tract_format", "radiological", "show_patient"),
}


def reuse_record(search: Search) -> dict[str, Any]:
    """What `earlier_tracts` needs beside the files of `search`."""
    context = (search.prepared, search.drawings, search.options)
    return {
        label(tract.bundle.name, tract.side): {
            "inputs": _inputs(tract.bundle, tract.side, *context),
            "content": _content(tract),
            **{name: getattr(tract, name) for name in NUMBERS},
        }
        for tract in search.tracts
    }


def picture_marks(search: Search) -> dict[str, str]:
    """For each bundle's name, a digest of all that the pictures of its chapter are drawn from."""
    context = (search.prepared, search.drawings, search.options)
    # A bundle with no colour of its own takes one that the others leave.
    shared = fingerprint(
        (search.drawings.lesion, search.options.radiological, search.bundles),
        software_versions("matplotlib"),
    )
    return {
        bundle.name: fingerprint(shared, [_inputs(bundle, side, *context) for side in bundle.sides])
        for bundle in search.bundles
    }


def earlier_tracts(
    folder: Path,
    bundles: Sequence[Bundle],
    prepared: PreparedScan,
    drawings: Drawings,
    options: BundleOptions,
) -> list[Tract]:
    """The tracts in `folder` that tracking would give again, to the last bit."""
    try:
        summary = json.loads(io.read_text(folder / SUMMARY))
    except ValueError:
        return []
    found = []
    for bundle, side in ((each, side) for each in bundles for side in each.sides):
        name = label(bundle.name, side)
        try:
            record = summary[RECORD][name]
            if record["inputs"] != _inputs(bundle, side, prepared, drawings, options):
                continue
            stored = {key: _floats(record[key]) for key in NUMBERS}
            stored["counts"] = summary["counts"][name]
            tract = _read(folder, bundle, side, prepared, drawings, options, stored)
            if record["content"] == _content(tract):
                logger.info("Using the %s from the earlier run.", bundle.spoken(side))
                found.append(tract)
        except (ValueError, LookupError, TypeError, AttributeError):
            continue  # a run of an older release, or one whose files are gone
    return found


def _read(
    folder: Path,
    bundle: Bundle,
    side: str,
    prepared: PreparedScan,
    drawings: Drawings,
    options: BundleOptions,
    stored: dict[str, Any],
) -> Tract:
    """A tract from its files, and from the fields that the summary has `stored`."""

    def lines(name: str) -> Tractogram:
        return io.load_tractogram(folder / f"{name}.trx")[0]

    def voxels(kind: str, name: str) -> np.ndarray:
        path = folder / kind / f"{label(bundle.name, name, side)}.nii.gz"
        return io.load_volume(path).data.reshape(prepared.grid.shape)

    own = drawings.regions_of(bundle, side)
    regions = {
        name: own[name]
        if name in own and name not in stored["moved"]
        else Region.of(prepared.volume(voxels("regions", name)))
        for name in bundle.placed
    }
    fringe = {}
    if options.sampled:
        whole = lines(label(bundle.name, FRINGE, side))
        zones = {name: regions[part.region] for name, part in bundle.parts.items()}
        fringe = {WHOLE: whole, **split_by_target(whole, zones)}
    return Tract(
        bundle,
        side,
        regions,
        {part: lines(Key(bundle.name, side, part).name) for part in bundle.all_parts},
        probability=voxels("maps", "probability") if options.maps_probability else None,
        fringe=fringe,
        replaced=frozenset(own),
        bootstrapped=options.bootstrap > 0,
        **stored,
    )


def _floats(stored: dict[str, Any]) -> Any:
    return {name: np.nan if value is None else value for name, value in stored.items()}


def _inputs(
    bundle: Bundle, side: str, prepared: PreparedScan, drawings: Drawings, options: BundleOptions
) -> str:
    return fingerprint(
        (prepared.fingerprints, active_build(), bundle, side, drawings.core),
        # A T1 that was registered is in the prepared scan's digests already.
        None if options.register_t1 else drawings.t1,
        drawings.oedema and (drawings.lesion, drawings.oedema.pieces),
        {name: region.pieces for name, region in drawings.regions_of(bundle, side).items()},
        [region.pieces for region in drawings.exclude],
        {name: value for name, value in vars(options).items() if name not in INDIRECT},
        options.settings(),
    )


def _content(tract: Tract) -> str:
    def arrays(lines: Tractogram) -> Any:
        per_point = [(name, packed(each)[0]) for name, each in sorted(lines.data_per_point.items())]
        return packed(lines.streamlines), per_point, sorted(lines.data_per_streamline.items())

    return fingerprint(
        {name: arrays(part) for name, part in tract.parts.items() if len(part)},
        {name: arrays(part) for name, part in tract.fringe.items() if len(part)},
        {name: region.pieces for name, region in tract.regions.items()},
        [{k: float(v) for k, v in getattr(tract, name).items()} for name in NUMBERS],
        (tract.probability, json.dumps(tract.counts, default=int)),
    )
