"""``dipy_xst_check``: what a scan holds, and whether its gradient table fits it."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dipy_xst.workflows.scripts.base import Script
from dipy_xst.workflows.scripts.shared import B0_THRESHOLD, GRADIENTS, Frame, with_shared_options

if TYPE_CHECKING:
    from dipy_xst.io import ReadOptions, Scan
    from dipy_xst.quality import TableCheck

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1


class CheckScript(Script):
    """The command ``dipy_xst_check``."""

    headings = {
        "gradient table": GRADIENTS,
        "file names": "out_picture out_summary out_bvals out_bvecs",
    }

    @with_shared_options
    def run(
        self,
        dwi: str,
        *,
        bvals: str | None = None,
        bvecs: str | None = None,
        bvec_frame: Frame | None = None,
        b0_threshold: float = B0_THRESHOLD,
        max_bvalue: float | None = None,
        mask: str | None = None,
        write_corrected: bool = False,
        out_dir: str = "",
        out_picture: str = "check.png",
        out_summary: str = "check.json",
        out_bvals: str = "corrected.bval",
        out_bvecs: str = "corrected.bvec",
    ) -> dict[str, Any]:
        """Say what a diffusion scan holds, and test its gradient table.

        A table with a flipped or swapped axis gives wrong tracts without any error, so the table
        is scored against every such variant, and drawn as colour FA. Lost slices and uneven
        brightness are reported too. Your files are never changed.

        Parameters
        ----------
        dwi : str
            The diffusion scan, as NIfTI, NRRD or MRtrix .mif; or a DICOM study, whose series are
            then listed.
        {bvals, bvecs, bvec_frame, b0_threshold, max_bvalue}
        mask : str, optional
            The region in which the scan is judged. By default the brain is found in the scan.
        write_corrected : bool, optional
            If another gradient table clearly fits best, write it, in FSL's convention.
        {out_dir}
        out_picture : str, optional
            The name of the picture.
        out_summary : str, optional
            The name of the summary.
        out_bvals : str, optional
            The name of the corrected table's b-values.
        out_bvecs : str, optional
            The name of the corrected table's directions.

        Returns
        -------
        dict
            The summary.

        Examples
        --------
        Check a scan, then look at check/check.png::

            dipy_xst_check dwi.nii.gz --out_dir check

        If the table is said to be wrong, run again to write a corrected one::

            dipy_xst_check dwi.nii.gz --out_dir check --write_corrected --force
        """
        from dipy_xst import io, quality
        from dipy_xst.io.dicom.sources import is_dicom
        from dipy_xst.quality.table_check import corrected_table
        from dipy_xst.segment import brain_mask

        picture = self.output(out_dir, out_picture, kind="picture")
        summary_path = self.output(out_dir, out_summary)
        table = [self.output(out_dir, name) for name in (out_bvals, out_bvecs) if write_corrected]
        io.check_outputs([summary_path, *table], force=self.force)  # no two may share a name
        options = io.ReadOptions.of(locals())
        scan = _listed_and_read(dwi, options) if is_dicom(dwi) else io.read_scan(dwi, options)
        inputs = {Path(path).resolve() for path in scan.sources.values()}
        for path in table:
            if path.resolve() in inputs:
                raise ValueError(f"{path}: is an input; give the corrected table another name")
        if mask:
            tissue = io.load_region(mask, scan.grid)
        else:
            tissue = brain_mask(scan.data, scan.gtab, scan.affine)
        check = quality.check_table(scan, tissue, quick=False)
        summary: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "inputs": {**scan.sources, "mask": mask},
            "scan": quality.describe_scan(scan, tissue),
            "table": {"best": check.best, "warning": check.warning, "scores": check.scores},
            "signal_warnings": quality.signal_warnings(scan, tissue),
        }
        for warning in summary["signal_warnings"]:
            logger.warning("%s", warning)
        print(
            _scan_text(summary["scan"]),
            _table_text(check, scan.sources["bvecs"]),
            sep="\n",
            flush=True,
        )

        # Imported late, so that a refusal does not wait for matplotlib.
        from dipy_xst.viz.check import save_check_picture

        save_check_picture(picture, scan, tissue, check)
        io.write_json(summary_path, summary)
        logger.info("Wrote %s and %s.", picture, summary_path)
        if table and check.correction is not None:
            io.save_table(table[0], table[1], *corrected_table(scan, check), scan.grid)
            logger.info("Wrote a corrected table. Use it with --bvals %s --bvecs %s", *table)
        elif table:
            logger.warning("No corrected table was written: no other table is clearly the best.")
        return summary


def _listed_and_read(dwi: str, options: "ReadOptions") -> "Scan":
    """The list comes first, so that it is there to choose from if the scan cannot be read."""
    from dipy_xst.io import read_scan
    from dipy_xst.io.dicom.session import dicom_session

    with dicom_session(options.bvals, options.bvecs) as session:
        from dipy_xst.io.dicom.remarks import on_outlines  # it needs the extra

        study, _ = session.study(dwi, "scan")
        rows = [("Series", "Files", "Description", "Content")]
        rows += [
            (s.number, str(len(s.instances)), s.description, study.kind(s)) for s in study.series
        ]
        widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
        for row in rows:
            print("".join(map(str.ljust, row, widths)).rstrip(), flush=True)
        for remark in on_outlines(study):
            print(remark.text, flush=True)
        file = session.scan(dwi, needs_table=not options.bvecs)
        return session.marked(read_scan(file, options))


def _scan_text(scan: dict[str, Any]) -> str:
    shells = "; ".join(
        "b={bvalue}: {volumes} volumes, {directions} distinct directions".format(**shell)
        for shell in scan["shells"]
    )
    lines = {
        "Grid": "{} x {} x {} voxels of ".format(*scan["shape"])
        + "{:.3g} x {:.3g} x {:.3g} mm".format(*scan["voxel_size_mm"]),
        "Orientation": f"{scan['orientation']}, {scan['obliquity_deg']:g} degrees oblique",
        "b0 volumes": scan["b0_volumes"],
        "Shells": shells,
        "Dropped volumes": ", ".join(map(str, scan["dropped_volumes"])) or "none",
        "Estimated SNR": f"{scan['snr']:.0f} at b=0" if scan["snr"] else "unknown",
    }
    return "\n".join(f"{title:<17}{text}" for title, text in lines.items())


def _table_text(check: "TableCheck", source: str) -> str:
    from dipy_xst.quality.table_check import AS_GIVEN

    rival, score = next(item for item in check.scores.items() if item[0] != AS_GIVEN)
    if check.correction is not None:
        verdict = "PROBABLY WRONG: look at the picture; --write_corrected writes the best table"
    elif check.warning:
        verdict = "PROBABLY WRONG, but this scan cannot tell which table is right"
    elif check.best:
        verdict = "fits the scan better than every flip and permutation"
    else:
        verdict = "no sign of a fault, but this scan cannot tell all the candidates apart"
    return (
        f"{'Gradients from':<17}{source}\n"
        f"{'Gradient table':<17}{verdict}\n"
        f"{'Scores':<17}as given 1.00; the best other, '{rival}', {score:.2f}"
    )
