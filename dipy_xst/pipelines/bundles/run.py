"""The whole job, from a scan's file to a folder of results."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dipy_xst._extras import require
from dipy_xst.bundles import Bundle, BundleOptions
from dipy_xst.bundles.definitions.names import BUILT_IN
from dipy_xst.bundles.definitions.reading import load_bundles
from dipy_xst.bundles.edits import region_keys, zone_edits
from dipy_xst.bundles.options import DEFAULT_OPTIONS
from dipy_xst.case import Case
from dipy_xst.case.names import REPORT, check_folder
from dipy_xst.case.result import BundleResult
from dipy_xst.prepare import PreparedScan
from dipy_xst.prepare.files import as_files

logger = logging.getLogger(__name__)


def run_bundles(
    dwi: str | Path,
    out_dir: str | Path,
    *,
    bundles: Sequence[str | Path | Bundle] = BUILT_IN,
    options: BundleOptions = DEFAULT_OPTIONS,
    force: bool = False,
) -> BundleResult:
    """Find bundles in a scan, measure them, and write a report.

    Bad input raises `ValueError`. A doubtful result does not: read its `status` and `warnings`.
    Needs the ``cst`` extra.

    Parameters
    ----------
    dwi : str or Path
        A diffusion scan of the whole brain, or a DICOM study that has one.
    out_dir : str or Path
        The results appear there together, once they are all complete.
    bundles : sequence of str, Path or Bundle, optional
        The names of built-in bundles, or TOML files. By default all that are built in.
    options : BundleOptions, optional
    force : bool, optional
        Replace an earlier run in `out_dir`, and remove those of its files that this run lacks.
        What still holds of its prepared scan and its tracts is used again.

    Returns
    -------
    BundleResult
    """
    require("cst", "Finding bundles")
    out_dir, chosen = Path(out_dir), load_bundles(bundles)
    region_keys(chosen, options.regions)  # a wrong name is told before a missing file
    zone_edits(options, chosen)
    with as_files(dwi, options, out_dir) as files:
        check_folder(out_dir, chosen, files.options, files.paths(), force)
        result = Case.of_files(files, chosen, out_dir).find().save(out_dir, force=force)
        for warning in result.warnings:
            logger.warning("%s", warning)
        logger.info("Wrote %s (status: %s).", out_dir / REPORT, result.status)
    return result


def prepare_scan(dwi: str | Path, *, options: BundleOptions = DEFAULT_OPTIONS) -> PreparedScan:
    """Read a scan, correct it, mask it, fit a tensor and register the template.

    Parameters
    ----------
    dwi : str or Path
        A diffusion scan of the whole brain.
    options : BundleOptions, optional
        How to read and correct it, and all that `dipy_xst.prepare.ImageOptions` has.

    Returns
    -------
    PreparedScan
    """
    require("cst", "Preparing a scan")
    with as_files(dwi, replace(options, regions={}, zones={}, exclude=(), require=())) as files:
        return Case.of_files(files, []).prepared
