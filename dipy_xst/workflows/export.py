"""``dipy_xst_export``: from a result to DICOM, for a PACS or a navigation system."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from dipy_xst.workflows.base import Command


class ExportFlow(Command):
    """The workflow of ``dipy_xst_export``."""

    @classmethod
    def get_short_name(cls) -> str:
        return "xst_export"

    def run(
        self,
        results: Sequence[str],
        *,
        reference: str,
        bundles: Sequence[str] = (),
        parts: bool = False,
        allow_unreliable: bool = False,
        vtk_space: Literal["ras", "lps"] | None = None,
        out_dir: str = "dicom_export",
    ) -> dict[str, Any]:
        """Write tracts as DICOM, in the study and the frame of reference of a T1.

        It writes the T1 with the tracts burned in, a segmentation, the streamlines in two forms,
        and the report's first page, with a folder for each series. Nothing is sent anywhere.

        Parameters
        ----------
        results : list of str
            The output folder of dipy_xst_bundles or dipy_xst_cst; or tractograms, which must lie
            in the reference's space.
        reference : str
            The T1 as a DICOM folder, DICOMDIR or zip. A whole study will do, and STUDY:series=N
            chooses a series.
        bundles : list of str, optional
            Only these of the run's bundles, such as cst arcuate.
        parts : bool, optional
            Also export each part of a bundle, such as the hand's fibres, as a tract of its own.
        allow_unreliable : bool, optional
            Export a result that is marked unreliable. Every series then says so.
        vtk_space : str, optional
            The space of a VTK or VTP file that does not state its own.
        out_dir : str, optional
            The output folder.

        Returns
        -------
        dict
            The record of what was written.

        Examples
        --------
        dipy_xst_export tracts --reference study --out_dir for_navigation
        dipy_xst_export left.tck right.tck --reference study:series=6 --out_dir for_navigation
        """
        # Imported late, so that --help does not wait for the pipeline's modules.
        from dipy_xst.pipelines.export import run_export

        record = run_export(
            results,
            reference,
            out_dir,
            bundles=bundles,
            parts=parts,
            allow_unreliable=allow_unreliable,
            vtk_space=vtk_space,
            force=self.force,
        )
        folders = (each["folder"] for each in record["series"])
        self.last_generated_outputs = {name: Path(out_dir, name) for name in folders}
        return record
