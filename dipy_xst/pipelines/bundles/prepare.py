"""From a scan to a `PreparedScan`. A stage whose inputs have not changed is not repeated."""

import hashlib
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dipy_xst._extras import require
from dipy_xst.align import PreparedScan, correct_motion, register_rigid, register_template
from dipy_xst.align.motion import estimate_motion
from dipy_xst.bundles import BundleOptions, Drawings
from dipy_xst.bundles.extraction import DEFAULT_OPTIONS
from dipy_xst.core import Region, Scan, Volume
from dipy_xst.io.outputs import software_versions
from dipy_xst.pipelines.bundles.inputs import Inputs, place_inputs, read_inputs
from dipy_xst.reconst import SingleTensorModel
from dipy_xst.segment import brain_mask

logger = logging.getLogger(__name__)

PREPARED = "prepared.npz"
STAGES = {
    "t1": "the T1's registration",
    "motion": "the motion and the maps",
    "template": "the template's registration",
}


def prepare_scan(dwi: str | Path, *, options: BundleOptions = DEFAULT_OPTIONS) -> PreparedScan:
    """Read a scan, mask it, measure its motion, fit a tensor and register the template.

    Parameters
    ----------
    dwi : str or Path
        A diffusion scan of the whole brain.
    options : BundleOptions, optional
        How to read it, and its `mask`, `t1`, `lesion`, `oedema`, `correct_motion` and
        `prepared`.

    Returns
    -------
    PreparedScan
    """
    require("cst", "Preparing a scan")
    inputs = read_inputs(dwi, [], replace(options, regions={}, exclude=()))
    return prepare(inputs, options, earlier_scan(options.prepared))[0]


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
    scan, stages = inputs.scan, _Stages(earlier)
    gtab, versions = scan.gtab, software_versions("nilearn")
    signal = _digest(scan.data, scan.affine, gtab.bvals, gtab.bvecs, gtab.b0s_mask, versions)

    t1_to_scan = np.eye(4)
    if inputs.t1 and options.register_t1:
        kept = stages.kept("t1", signal, *inputs.t1)
        t1_to_scan = kept.t1_to_scan if kept else _register_t1(inputs.t1, scan)
    drawings, mask = place_inputs(inputs, t1_to_scan)

    if kept := stages.kept("motion", signal, mask, options.correct_motion):
        scan = replace(scan, data=kept.scan.data, gtab=kept.scan.gtab)
        mask, motion = kept.mask, kept.motion_mm
        fa, md, directions, mean = kept.fa, kept.md, kept.directions, kept.signal
    else:
        mask = brain_mask(scan.data, gtab, scan.affine) if mask is None else mask
        scan, motion = _motion(scan, mask, options.correct_motion)
        fa, md, directions, mean = _maps(scan, mask)

    ignore = Region.of(drawings.lesion).centres_on(scan.grid) if drawings.lesion else None
    oedema = drawings.oedema.centres_on(scan.grid) if drawings.oedema else None
    if kept := stages.kept("template", stages.fingerprints["motion"], ignore, oedema):
        template = kept.template
    else:
        logger.info("Registering the template.")
        template = register_template(
            fa, md, mean, mask, scan.affine, ignore=ignore, directions=directions, oedema=oedema
        )
    prepared = PreparedScan(
        scan, mask, fa, md, directions, mean, motion, options.correct_motion,
        template, t1_to_scan, stages.fingerprints,
    )  # fmt: skip
    return prepared, drawings


class _Stages:
    """Tells which stages of an earlier preparation still hold."""

    def __init__(self, earlier: PreparedScan | None) -> None:
        self.earlier = earlier
        self.fingerprints: dict[str, str] = {}

    def kept(self, stage: str, *inputs: Any) -> PreparedScan | None:
        """The earlier scan, if it made `stage` from these very `inputs`."""
        self.fingerprints[stage] = _digest(*inputs)
        if self.earlier is None:
            return None
        if self.earlier.fingerprints.get(stage) == self.fingerprints[stage]:
            logger.info("Using %s from the prepared scan.", STAGES[stage])
            return self.earlier
        logger.info("The inputs or the software have changed: redoing %s.", STAGES[stage])
        return None


def _digest(*values: Any) -> str:
    digest = hashlib.sha256()
    for value in values:
        if isinstance(value, np.ndarray):
            # Transposed, an image that was read from a file is contiguous, and is not copied.
            digest.update(np.ascontiguousarray(value.T).data)
            value = (value.shape, value.dtype.str)
        digest.update(repr(value).encode())
    return digest.hexdigest()


def _register_t1(t1: Volume, scan: Scan) -> np.ndarray:
    logger.info("Registering the T1 to the b0.")
    b0 = Volume(scan.data[..., scan.gtab.b0s_mask.argmax()], scan.affine)
    return register_rigid(t1, b0, brain_mask(scan.data, scan.gtab, scan.affine))


def _motion(scan: Scan, mask: np.ndarray, correct: bool) -> tuple[Scan, float]:
    if not correct:
        return scan, float(estimate_motion(scan.data, scan.gtab, scan.affine, mask).max())
    logger.info("Correcting motion.")
    moved = correct_motion(scan.data, scan.gtab, scan.affine, mask)
    return replace(scan, data=moved.data, gtab=moved.gtab), float(moved.displacement.max())


def _maps(scan: Scan, mask: np.ndarray) -> tuple[np.ndarray, ...]:
    """FA, mean diffusivity, the principal direction and the mean weighted signal."""
    fit = SingleTensorModel(scan.gtab).fit(scan.data, mask=mask)
    weights = (~scan.gtab.b0s_mask / np.sum(~scan.gtab.b0s_mask)).astype(np.float32)
    return fit.fa, fit.md, fit.principal_direction, np.einsum("xyzn,n", scan.data, weights)
