"""From a raw scan to a corrected one, in files that any other tool can read."""

import logging
from pathlib import Path
from typing import Any

from dipy_xst import io
from dipy_xst.bundles import BundleOptions
from dipy_xst.bundles.options import DEFAULT_OPTIONS
from dipy_xst.core import Volume
from dipy_xst.core.store import Store
from dipy_xst.core.threads import thread_count
from dipy_xst.io.acquisition import CORRECTED_MARK
from dipy_xst.io.folders import check_inputs_kept, replacing
from dipy_xst.io.outputs import software_versions
from dipy_xst.io.region_headers import scan_mark
from dipy_xst.io.sidecars import phase_encoding
from dipy_xst.prepare.checks import correction_notes, t1_findings, t1_match
from dipy_xst.prepare.files import Files, as_files
from dipy_xst.prepare.inputs import read_inputs
from dipy_xst.prepare.stages import Stages
from dipy_xst.report.corrections import alignment_figure, correction_facts

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
SCAN, BVALS, BVECS = "corrected.nii.gz", "corrected.bval", "corrected.bvec"
MASK, DISPLACEMENT, RECORD = "mask.nii.gz", "displacement.nii.gz", "corrected.json"
T1, PICTURE, LESION = "t1_aligned.nii.gz", "alignment.png", "lesion_aligned.nii.gz"


def run_prepare(
    dwi: str | Path,
    out_dir: str | Path,
    *,
    options: BundleOptions = DEFAULT_OPTIONS,
    force: bool = False,
) -> dict[str, Any]:
    """Correct a scan, and write it with its table, mask and displacement map.

    Parameters
    ----------
    dwi : str or Path
        A diffusion scan.
    out_dir : str or Path
        The files appear there together, once they are all complete.
    options : BundleOptions, optional
        How to read and correct it, and its `mask`, `t1`, `images` and `lesion`.
    force : bool, optional
        Replace files of the same names.

    Returns
    -------
    dict
        The record of what was done, as in ``corrected.json``.
    """
    with as_files(dwi, options, Path(out_dir)) as files:
        return _run(files, Path(out_dir), force)


def _run(files: Files, out_dir: Path, force: bool) -> dict[str, Any]:
    dwi, options, shown = files.dwi, files.options, files.shown
    names = [SCAN, BVALS, BVECS, MASK, DISPLACEMENT, *[T1, PICTURE] * bool(options.t1)]
    names += [f"{name}_aligned.nii.gz" for name in options.images]
    names += [*[LESION] * bool(options.lesion), RECORD]
    io.check_outputs([out_dir / name for name in names], force=force)
    check_inputs_kept(files.paths(), [out_dir / name for name in names])
    stages = Stages(Store(), thread_count(options.nbr_threads))
    maps, _, corrections, spaces, drawings = stages.correct(read_inputs(files), options.register_t1)
    for move in drawings.moves:
        logger.info("The %s %s.", move.region, move)
    scan, grid, brain = maps.scan, maps.scan.grid, Volume(maps.mask, maps.scan.affine)
    match = t1_match(maps, drawings.t1) if drawings.t1 else None
    findings = [*drawings.findings, *t1_findings(match)]
    axis = phase_encoding(dwi).axis
    record: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "versions": software_versions(),
        "inputs": scan.sources | {"reverse": shown.reverse, "t1": shown.t1},
        # Under BIDS's name, so that the corrected scan has a sidecar too.
        **({} if axis is None else {"PhaseEncodingAxis": "ijk"[axis]}),
        "corrections": corrections.record(),
        "t1_to_scan": spaces.t1_to_scan,
        "t1_match": match,
        "images": spaces.images,
        "notes": correction_notes(corrections),
        "warnings": [*scan.warnings, *corrections.warnings, *(each.text for each in findings)],
        "files": names,
    }
    volumes = {MASK: brain, DISPLACEMENT: corrections.displacement(grid)}
    volumes |= {name: v for name, v in ((T1, drawings.t1), (LESION, drawings.lesion)) if v}
    volumes |= {f"{name}_aligned.nii.gz": image for name, image in drawings.images.items()}
    with replacing(out_dir, names, set(), force=force) as folder:
        io.save_volume(folder / SCAN, scan.data, scan.affine, description=CORRECTED_MARK)
        io.save_table(folder / BVALS, folder / BVECS, scan.gtab.bvals, scan.gtab.bvecs, grid)
        for name, volume in volumes.items():
            io.save_volume(folder / name, *volume, description=scan_mark(volume.affine, grid))
        if drawings.t1:
            fa = Volume(maps.fa, scan.affine)
            figure = alignment_figure(corrections, fa, brain, drawings.t1, options.radiological)
            figure.savefig(folder / PICTURE)
        io.write_json(folder / RECORD, record)
    for name, place in spaces.images.items():
        logger.info("Match with the image %s: %.2f.", name, place.match)
    for title, text in correction_facts(corrections, brain):
        logger.info("%s: %s.", title, text)
    for level, kind in ((logging.INFO, "notes"), (logging.WARNING, "warnings")):
        for text in record[kind]:
            logger.log(level, "%s", text)
    logger.info("Wrote %s.", out_dir / SCAN)
    return record
