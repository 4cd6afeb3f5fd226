"""``dipy_xst_prepare``: a corrected scan, for any other tool."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from dipy_xst.io.tables import Frame
from dipy_xst.workflows.base import Command


class PrepareFlow(Command):
    """The workflow of ``dipy_xst_prepare``."""

    @classmethod
    def get_short_name(cls) -> str:
        return "xst_prepare"

    def run(
        self,
        dwi: str,
        *,
        reverse: str | None = None,
        t1: str | None = None,
        lesion: str | Sequence[str] | None = None,
        drawn_on: Literal["scan", "t1"] | None = None,
        phase_axis: Literal["i", "j", "k"] | None = None,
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
        b0_threshold: float = 50,
        max_bvalue: float | None = None,
        nbr_threads: int = 0,
        radiological: bool = False,
        out_dir: str = "",
    ) -> dict[str, Any]:
        """Correct a raw diffusion scan, and write it with its table, mask and displacement map.

        Motion, eddy currents, lost slices and uneven gain are corrected from the scan alone, and
        distortion by --reverse or --t1. The scan is resampled once. dipy_xst_cst makes the same
        corrections itself.

        Parameters
        ----------
        dwi : str
            The diffusion scan, or a DICOM study, whose reverse image and T1 are then used too.
        reverse : str, optional
            An image of the opposite phase encoding: one b0, or a whole series.
        t1 : str, optional
            An anatomical image. It is aligned with the scan and drawn over it, and shows the
            distortion if there is no --reverse.
        lesion : str, optional
            A region that is left out when the scan is compared with the T1.
        drawn_on : str, optional
            The image that the lesion and the mask were drawn on. By default their grids tell.
        phase_axis : str, optional
            The voxel axis of phase encoding. By default the sidecar tells, or else the images.
        join : list of str, optional
            More runs of the same visit, with the same voxels, to add to the scan.
        mask : str, optional
            The brain. By default a mask is made.
        correct_motion, correct_eddy, correct_dropout, correct_gain, correct_distortion : optional
            Make this correction. By default each is made, unless the scan is known to be
            preprocessed.
        bvals : str, optional
            The b-values. By default they are found beside the scan.
        bvecs : str, optional
            The vectors, or an MRtrix .b table. By default they are found beside the scan.
        bvec_frame : str, optional
            The vectors' axes. By default fsl, and world for an MRtrix table.
        b0_threshold : float, optional
            Up to this b-value, in s/mm^2, a volume counts as unweighted.
        max_bvalue : float, optional
            Use no shell above this b-value, in s/mm^2.
        nbr_threads : int, optional
            0 uses every core.
        radiological : bool, optional
            Show the subject's left on the right of the picture.
        out_dir : str, optional
            The output folder. By default the current one.

        Returns
        -------
        dict
            The record of what was done.

        Examples
        --------
        dipy_xst_prepare dwi.nii.gz --reverse b0_pa.nii.gz --out_dir prepared
        dipy_xst_prepare run1.nii.gz --join run2.nii.gz --t1 t1.nii.gz --out_dir prepared
        """
        given = dict(locals())
        # Imported late, so that --help does not wait for the registration's modules.
        from dipy_xst.bundles import BundleOptions
        from dipy_xst.pipelines.prepare import run_prepare

        record = run_prepare(dwi, out_dir, options=BundleOptions.of(given), force=self.force)
        self.last_generated_outputs = {name: Path(out_dir, name) for name in record["files"]}
        return record
