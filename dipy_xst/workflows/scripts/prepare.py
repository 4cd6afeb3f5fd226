"""``dipy_xst_prepare``: a corrected scan, for any other tool."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dipy_xst.workflows.scripts.base import Script
from dipy_xst.workflows.scripts.shared import (
    B0_THRESHOLD,
    CORRECTIONS,
    GRADIENTS,
    Axis,
    Frame,
    by_name,
    with_shared_options,
)


class PrepareScript(Script):
    """The command ``dipy_xst_prepare``."""

    headings = {
        "regions": "lesion mask drawn_on image find_images",
        "corrections": CORRECTIONS,
        "gradient table": GRADIENTS,
        "picture and speed": "radiological nbr_threads",
    }

    @with_shared_options
    def run(
        self,
        dwi: str,
        *,
        reverse: str | None = None,
        t1: str | None = None,
        image: Sequence[str] = (),
        find_images: bool = True,
        lesion: str | Sequence[str] | None = None,
        drawn_on: str | None = None,
        phase_axis: Axis | None = None,
        join: Sequence[str] = (),
        mask: str | None = None,
        correct_motion: bool | None = None,
        correct_eddy: bool | None = None,
        correct_dropout: bool | None = None,
        correct_gain: bool | None = None,
        correct_distortion: bool | None = None,
        bvals: str | None = None,
        bvecs: str | None = None,
        bvec_frame: Frame | None = None,
        b0_threshold: float = B0_THRESHOLD,
        max_bvalue: float | None = None,
        nbr_threads: int = 0,
        radiological: bool = False,
        out_dir: str = "",
    ) -> dict[str, Any]:
        """Correct a raw diffusion scan, and write it with its table, mask and displacement map.

        Motion, eddy currents, lost slices and uneven brightness are corrected from the scan alone,
        and distortion by --reverse or --t1. The scan is resampled once. Use this to prepare a scan
        for another program: dipy_xst_bundles and dipy_xst_cst make the same corrections themselves.

        Parameters
        ----------
        {dwi, reverse}
        t1 : str, optional
            An anatomical image. It is aligned with the scan and drawn over it. Without --reverse,
            distortion is corrected against it.
        {image, find_images}
        lesion : str, optional
            A region that is left out when the scan is compared with the T1.
        drawn_on : str, optional
            The image on which the lesion and the mask were drawn. By default this is told from
            their files.
        {phase_axis, join, mask}
        {correct_motion, correct_eddy, correct_dropout, correct_gain, correct_distortion}
        {bvals, bvecs, bvec_frame, b0_threshold, max_bvalue}
        {nbr_threads, radiological, out_dir}

        Returns
        -------
        dict
            The record of what was done.

        Notes
        -----
        {regions}

        Examples
        --------
        Correct a scan, with a b0 of the opposite phase encoding for its distortion::

            dipy_xst_prepare dwi.nii.gz --reverse b0_pa.nii.gz --out_dir prepared

        Join two runs, and correct their distortion against a T1::

            dipy_xst_prepare run1.nii.gz --join run2.nii.gz --t1 t1.nii.gz \\
                --out_dir prepared
        """
        given = locals() | {"images": by_name("image", "flair=flair.nii.gz", image)}
        from dipy_xst.bundles import BundleOptions
        from dipy_xst.pipelines.prepare import run_prepare

        record = run_prepare(dwi, out_dir, options=BundleOptions.of(given), force=self.force)
        self.last_generated_outputs = {name: Path(out_dir, name) for name in record["files"]}
        return record
