"""The whole job, from a scan's file to a folder of results."""

import logging
import operator
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from dipy_xst._extras import require
from dipy_xst.bundles import Bundle, BundleOptions, find_bundles
from dipy_xst.bundles.drawings import region_keys
from dipy_xst.bundles.extraction import DEFAULT_OPTIONS
from dipy_xst.bundles.names import BUILT_IN
from dipy_xst.bundles.reading import load_bundles
from dipy_xst.bundles.shapes import template_brain
from dipy_xst.pipelines.bundles.dicom import Files, as_files
from dipy_xst.pipelines.bundles.folder import check_folder, replacing
from dipy_xst.pipelines.bundles.outputs import (
    OVERVIEW,
    REPORT,
    earlier_names,
    output_names,
    save_search,
)
from dipy_xst.pipelines.bundles.prepare import earlier_scan, prepare
from dipy_xst.pipelines.bundles.result import BundleResult
from dipy_xst.pipelines.bundles.reuse import earlier_tracts, picture_marks
from dipy_xst.tracking.threads import meanwhile, one_blas_thread, ordered_map, thread_count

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
    with one_blas_thread(), as_files(dwi, options, out_dir) as files:
        return _run(files, out_dir, chosen, force)


def _run(files: Files, out_dir: Path, chosen: list[Bundle], force: bool) -> BundleResult:
    # They need the extra.
    from dipy_xst.report.document import write_report
    from dipy_xst.report.page import marked_pictures

    options = files.options
    names = output_names(chosen, options)
    check_folder(files.dwi, out_dir, names, options, force)
    threads, earlier = thread_count(options.nbr_threads), Path(options.prepared or out_dir)
    earlier = earlier.parent if earlier.is_file() else earlier
    # Even a scan that is prepared already has its regions held against the template.
    with meanwhile(template_brain, threads):
        inputs = files.read(chosen)
        prepared, drawings = prepare(inputs, options, earlier_scan(options.prepared, out_dir))
        del inputs  # after a correction, it holds a second copy of the scan
        known = earlier_tracts(earlier, chosen, prepared, drawings, options)
        search = find_bundles(prepared, chosen, drawings=drawings, options=files.shown, known=known)
    result = BundleResult.of(search, out_dir, names)
    logger.info("Writing the tracts and the report.")
    pictures = {"marks": picture_marks(search), "earlier": marked_pictures(earlier / REPORT)}
    with replacing(out_dir, names, earlier_names(out_dir)) as folder:
        # Compressing releases the GIL, so it goes on while the report is drawn.
        writers = [
            partial(save_search, folder, search, result),
            partial(write_report, folder / REPORT, search, folder / OVERVIEW, **pictures),
        ]
        folder.mkdir()
        list(ordered_map(operator.call, writers, threads))
    for warning in result.warnings:
        logger.warning("%s", warning)
    logger.info("Wrote %s (status: %s).", out_dir / REPORT, result.status)
    return result
