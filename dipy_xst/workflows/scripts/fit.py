"""``dipy_fit_xst``: the two-tensor model's maps and peaks."""

import logging

from dipy_xst.workflows.scripts.base import Script
from dipy_xst.workflows.scripts.shared import B0_THRESHOLD, GRADIENTS, Frame, with_shared_options

logger = logging.getLogger(__name__)

# The attribute of the fit that each map holds.
MAPS = {
    "peaks_dirs": "directions",
    "peaks_values": "fractions",
    "n_fibres": "n_fibres",
    "axial_diffusivity": "axial_diffusivity",
    "radial_diffusivity": "radial_diffusivity",
    "cl": "cl",
    "cp": "cp",
    "fa": "fa",
    "md": "md",
    "residual": "residual",
}


class FitScript(Script):
    """The command ``dipy_fit_xst``."""

    headings = {"gradient table": GRADIENTS}

    @with_shared_options
    def run(
        self,
        dwi: str,
        bvals: str,
        bvecs: str,
        mask: str,
        *,
        bvec_frame: Frame | None = None,
        b0_threshold: float = B0_THRESHOLD,
        max_bvalue: float | None = None,
        cp_threshold: float = 0.1,
        out_dir: str = "",
        out_pam: str = "peaks.pam5",
    ) -> None:
        """Fit the constrained two-tensor model in every voxel of a mask.

        It writes DIPY's peaks, and these maps as .nii.gz: peaks_dirs (in voxel axes),
        peaks_values (the fractions), n_fibres, axial_diffusivity, radial_diffusivity, residual,
        and the single tensor's cl, cp, fa and md.

        Parameters
        ----------
        dwi : str
            The diffusion scan.
        bvals : str
            The file of b-values. Give - here and for BVECS to use the scan's own table.
        bvecs : str
            The file of gradient directions.
        mask : str
            The region to fit, such as a brain mask.
        {bvec_frame, b0_threshold, max_bvalue}
        cp_threshold : float, optional
            Fit two tensors where the single tensor's planarity (Cp, from 0 to 1) is above this.
        {out_dir}
        out_pam : str, optional
            The name of the peaks file.

        Examples
        --------
        Fit the whole brain, and write the maps to the folder fit::

            dipy_fit_xst dwi.nii.gz dwi.bval dwi.bvec mask.nii.gz --out_dir fit
        """
        from dipy_xst import io, quality
        from dipy_xst.io.peaks import save_peaks
        from dipy_xst.reconst import TwoTensorModel

        if not out_pam.endswith(".pam5"):
            raise ValueError(f"{out_pam}: the name of the peaks must end in .pam5")
        pam = self.output(out_dir, out_pam)
        paths = {name: self.output(out_dir, f"{name}.nii.gz") for name in MAPS}
        table = {"bvals": None, "bvecs": None} if bvals == bvecs == "-" else {}
        scan = io.read_scan(dwi, io.ReadOptions.of(locals() | table))
        region = io.load_region(mask, scan.grid)
        model = TwoTensorModel(scan.gtab, cp_threshold=cp_threshold)
        if warning := quality.check_table(scan, region).warning:
            logger.warning(warning)
        fit = model.fit(scan.data, mask=region)
        for name, attribute in MAPS.items():
            values = getattr(fit, attribute)
            # Viewers take the two directions as six volumes.
            flat = values.reshape(*fit.shape, -1) if values.ndim > 4 else values
            io.save_volume(paths[name], flat, scan.affine)
        save_peaks(pam, fit.peaks(), scan.affine)
        crossing = (fit.n_fibres == 2).sum()
        logger.info("Fitted %d voxels, %d of them with two fibres.", region.sum(), crossing)
        logger.info("Wrote the maps and the peaks to %s.", pam.parent)
