"""``dipy_xst_export``: from a result to DICOM, for a PACS or a navigation system."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dipy_xst.workflows.scripts.base import Script
from dipy_xst.workflows.scripts.shared import VtkSpace, with_shared_options


class ExportScript(Script):
    """The command ``dipy_xst_export``."""

    headings = {"special cases": "allow_unreliable run vtk_space"}

    @with_shared_options
    def run(
        self,
        results: Sequence[str],
        *,
        reference: str,
        bundles: Sequence[str] = (),
        parts: bool = False,
        hull: str | None = None,
        allow_unreliable: bool = False,
        vtk_space: VtkSpace | None = None,
        run: str | None = None,
        out_dir: str = "dicom_export",
    ) -> dict[str, Any]:
        """Write tracts as DICOM, for a PACS or a navigation system.

        It writes the T1 with the tracts burned in, a segmentation, the streamlines in two forms,
        and the report's first page, with a folder for each series. They belong to the T1's study
        and frame of reference. Nothing is sent anywhere.

        Parameters
        ----------
        results : list of str
            The folder of results from dipy_xst_bundles or dipy_xst_cst; or tract files. Those
            that did not come from a run must be aligned with the reference.
        reference : str
            The patient's T1, as a DICOM folder, DICOMDIR or zip. A whole study will do, and
            STUDY:series=N chooses a series, such as a FLAIR that the run has registered.
        bundles : list of str, optional
            Export only these bundles, such as cst arcuate. By default all are exported.
        parts : bool, optional
            Also export each part of a bundle, such as the hand's fibres, as a tract of its own.
        hull : str, optional
            Add a safety hull around each tract. Give its width in mm, such as 5; or range, for
            one that reaches as near to the lesion as the margin's range does.
        allow_unreliable : bool, optional
            Export a result even if it is marked unreliable. Every series then says so.
        {vtk_space, run}
        out_dir : str, optional
            The folder for the DICOM series.

        Returns
        -------
        dict
            The record of what was written.

        Examples
        --------
        Export the folder of results, tracts, onto the T1 of a DICOM study::

            dipy_xst_export tracts --reference study --out_dir for_navigation

        Export two tracts from another program onto series 6::

            dipy_xst_export left.tck right.tck --reference study:series=6
        """
        from dipy_xst.pipelines.export import run_export

        record = run_export(
            results,
            reference,
            out_dir,
            bundles=bundles,
            parts=parts,
            hull=hull,
            allow_unreliable=allow_unreliable,
            vtk_space=vtk_space,
            run=run,
            force=self.force,
        )
        folders = (each["folder"] for each in record["series"])
        self.last_generated_outputs = {name: Path(out_dir, name) for name in folders}
        return record
