"""From a scan to a `PreparedScan`. A stage whose inputs have not changed is not repeated."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from dipy_xst._extras import require
from dipy_xst.align import Corrections, PreparedScan, register_template
from dipy_xst.align.anatomical import ScanLikeT1
from dipy_xst.align.contrast import scan_contrast
from dipy_xst.align.prepared import Corrected
from dipy_xst.align.template import load_template
from dipy_xst.bundles import BundleOptions, Drawings
from dipy_xst.bundles.extraction import DEFAULT_OPTIONS
from dipy_xst.core import Region, Scan, Volume
from dipy_xst.io.outputs import software_versions
from dipy_xst.pipelines.bundles.correct import against_t1, find_corrections, without_t1
from dipy_xst.pipelines.bundles.dicom import as_files
from dipy_xst.pipelines.bundles.inputs import Inputs
from dipy_xst.pipelines.bundles.placing import place_inputs
from dipy_xst.pipelines.bundles.stages import Stages
from dipy_xst.reconst import SingleTensorModel
from dipy_xst.segment import brain_mask
from dipy_xst.tracking.threads import meanwhile, one_blas_thread, thread_count

logger = logging.getLogger(__name__)

PREPARED = "prepared.npz"


def prepare_scan(dwi: str | Path, *, options: BundleOptions = DEFAULT_OPTIONS) -> PreparedScan:
    """Read a scan, correct it, mask it, fit a tensor and register the template.

    Parameters
    ----------
    dwi : str or Path
        A diffusion scan of the whole brain.
    options : BundleOptions, optional
        How to read and correct it, and its `mask`, `t1`, `lesion`, `oedema` and `prepared`.

    Returns
    -------
    PreparedScan
    """
    require("cst", "Preparing a scan")
    with one_blas_thread(), as_files(dwi, options) as files:
        inputs = files.read([], regions={}, exclude=())
        return prepare(inputs, files.options, earlier_scan(options.prepared))[0]


def earlier_scan(given: str | Path | None, out_dir: Path | None = None) -> PreparedScan | None:
    """The prepared scan that the user named, or else one that lies in `out_dir` and opens."""
    if given:
        return PreparedScan.load(Path(given, PREPARED) if Path(given).is_dir() else given)
    if out_dir is not None and (out_dir / PREPARED).is_file():
        try:
            return PreparedScan.load(out_dir / PREPARED)
        except ValueError as error:
            logger.info("Preparing the scan afresh. %s", error)
    return None


def prepare(
    inputs: Inputs, options: BundleOptions, earlier: PreparedScan | None
) -> tuple[PreparedScan, Drawings]:
    """The prepared scan, and what the user drew in its space."""
    stages = Stages(earlier)
    # An earlier scan may spare the registration.
    with meanwhile(load_template, 1 if earlier else thread_count(options.nbr_threads)):
        maps, corrections, t1_to_scan, drawings = correct(inputs, options, stages)
    grid = maps.scan.grid
    ignore = Region.of(drawings.lesion).centres_on(grid) if drawings.lesion else None
    oedema = drawings.oedema.centres_on(grid) if drawings.oedema else None
    if kept := stages.kept("template", stages.fingerprints["maps"], ignore, oedema):
        template = kept.template
    else:
        logger.info("Registering the template.")
        template = register_template(
            maps.fa, maps.md, maps.signal, maps.mask, grid.affine,
            ignore=ignore, directions=maps.directions, oedema=oedema,
            nbr_threads=options.nbr_threads,
        )  # fmt: skip
    prepared = PreparedScan(
        *maps, corrections.motion_mm, "motion" in corrections.made,
        template, t1_to_scan, stages.fingerprints, corrections,
    )  # fmt: skip
    return prepared, drawings


def correct(
    inputs: Inputs, options: BundleOptions, stages: Stages
) -> tuple[Corrected, Corrections, np.ndarray, Drawings]:
    """The corrected scan, what was done to it, the T1's move onto it, and the user's drawings."""
    scan, known, threads = inputs.scan, inputs.acquisition, thread_count(options.nbr_threads)
    # What is drawn on a T1 has no place until that is registered.
    own = None if inputs.t1 or not inputs.mask else place_inputs(inputs, np.eye(4))[1]
    bends = "distortion" in known.wanted and known.reverse is None
    drawn = [(each.region.pieces, each.stated) for each in inputs.lesions] if bends else []
    kept = stages.kept("corrections", scan, known, own, software_versions("nilearn"))
    if kept and kept.corrections:
        corrections = without_t1(kept.corrections)
    else:
        rough = brain_mask(scan.data, scan.gtab, scan.affine) if own is None else own
        corrections = find_corrections(scan, rough, known, threads)
    t1_to_scan, made = np.eye(4), stages.fingerprints["corrections"]
    if inputs.t1 and options.register_t1:
        if (kept := stages.kept("t1", made, inputs.t1, drawn)) and kept.corrections:
            corrections, t1_to_scan = kept.corrections, kept.t1_to_scan
        else:
            corrections, t1_to_scan = _with_t1(inputs, inputs.t1, options, corrections, bends)
    drawings, mask = place_inputs(inputs, t1_to_scan, corrections)
    for move in drawings.moves:
        logger.info("The %s %s.", move.region, move)
    if kept := stages.kept("maps", made, corrections.shifts, mask):
        scan = replace(scan, data=kept.scan.data, gtab=kept.scan.gtab)
        maps = Corrected(scan, kept.mask, kept.fa, kept.md, kept.directions, kept.signal)
    else:
        maps = _with_maps(corrections.apply(scan, threads), mask)
    return maps, corrections, t1_to_scan, drawings


def _with_t1(
    inputs: Inputs, t1: Volume, options: BundleOptions, corrections: Corrections, bends: bool
) -> tuple[Corrections, np.ndarray]:
    """Register the T1 to a trial of the corrected scan, and then perhaps bend that to it."""
    trial = _with_maps(corrections.apply(inputs.scan, thread_count(options.nbr_threads)), None)
    scan, grid = trial.scan, trial.scan.grid
    contrast = scan_contrast(trial.fa, trial.md, trial.signal, trial.mask)
    b0 = scan.data[..., scan.gtab.b0s_mask.argmax()]
    like = ScanLikeT1.of(contrast, b0, trial.md, Volume(trial.mask, grid.affine))
    logger.info("Registering the T1.")
    t1_to_scan = like.register(t1)
    if not bends:
        return corrections, t1_to_scan
    lesion = place_inputs(inputs, t1_to_scan)[0].lesion
    return against_t1(corrections, like, t1, t1_to_scan, lesion, inputs.acquisition.axes, grid)


def _with_maps(scan: Scan, mask: np.ndarray | None) -> Corrected:
    """With its own mask unless one is given, the single tensor, and the mean weighted signal."""
    mask = brain_mask(scan.data, scan.gtab, scan.affine) if mask is None else mask
    fit = SingleTensorModel(scan.gtab).fit(scan.data, mask=mask)
    weights = (~scan.gtab.b0s_mask / np.sum(~scan.gtab.b0s_mask)).astype(np.float32)
    mean = np.einsum("xyzn,n", scan.data, weights)
    return Corrected(scan, mask, fit.fa, fit.md, fit.principal_direction, mean)
