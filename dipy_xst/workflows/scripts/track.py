"""``dipy_track_xst``: tractography from a scan and a seed region."""

import logging
from collections.abc import Sequence
from typing import Any, Literal

from dipy_xst.workflows.scripts.base import Script
from dipy_xst.workflows.scripts.shared import B0_THRESHOLD, GRADIENTS, Frame, with_shared_options

logger = logging.getLogger(__name__)


class TrackScript(Script):
    """The command ``dipy_track_xst``."""

    headings = {
        "gradient table": GRADIENTS,
        "tracking": (
            "method preset seeds_per_voxel both_ways branch denoise step_size cp_threshold n_fibres"
        ),
        "where streamlines stop": (
            "min_length max_length cl_threshold min_radius min_fraction fa_threshold max_angle"
        ),
        "confidence and detail": "bootstrap random_seed out_probability point_values",
        "speed": "nbr_threads",
    }

    @with_shared_options
    def run(
        self,
        dwi: str,
        seeds: str,
        *,
        mask: str | None = None,
        bvals: str | None = None,
        bvecs: str | None = None,
        bvec_frame: Frame | None = None,
        b0_threshold: float = B0_THRESHOLD,
        max_bvalue: float | None = None,
        method: str = "xst",
        preset: Literal["default", "paper"] = "default",
        include: Sequence[str] = (),
        exclude: Sequence[str] = (),
        both_ways: bool = False,
        seeds_per_voxel: int = 9,
        step_size: float | None = None,
        min_length: float = 40,
        max_length: float = 250,
        cl_threshold: float | None = None,
        cp_threshold: float | None = None,
        min_radius: float | None = None,
        min_fraction: float | None = None,
        fa_threshold: float | None = None,
        max_angle: float | None = None,
        n_fibres: int | None = None,
        branch: bool = False,
        denoise: bool = False,
        bootstrap: int = 0,
        random_seed: int = 0,
        point_values: bool = False,
        nbr_threads: int = 0,
        out_dir: str = "",
        out_tractogram: str = "tracks.trx",
        out_probability: str = "probability.nii.gz",
    ) -> dict[str, Any]:
        """Track fibres through crossings, from a seed region of a diffusion scan.

        To find the known bundles with no region of your own, use dipy_xst_bundles. A threshold
        that is not given takes the value of the method's preset.

        Parameters
        ----------
        dwi : str
            The diffusion scan, as NIfTI, NRRD or MRtrix .mif; a DICOM study; or the folder of a
            run of dipy_xst_bundles, to track in its corrected scan.
        seeds : str
            The region in which streamlines start (see the notes), or the word brain for the whole
            mask.
        mask : str, optional
            The region to track in. By default the brain is found in the scan.
        {bvals, bvecs, bvec_frame, b0_threshold, max_bvalue, method, preset}
        include : list of str, optional
            Keep only the streamlines that enter all of these regions.
        exclude : list of str, optional
            Drop the streamlines that enter any of these regions.
        both_ways : bool, optional
            Seed the first --include region too, and keep only what joins it to SEEDS.
        seeds_per_voxel : int, optional
            The number of starting points in each voxel of SEEDS. Their places are fixed, so a run
            can be repeated.
        step_size : float, optional
            The distance between a streamline's points, in mm (xst: 0.5).
        min_length : float, optional
            Drop the streamlines that are shorter than this, in mm.
        max_length : float, optional
            End a streamline at this length, in mm.
        cl_threshold : float, optional
            Stop where the followed tensor's linearity (Cl, from 0 to 1) is below this (xst and
            dti: 0.2).
        cp_threshold : float, optional
            Fit two tensors where the single tensor's planarity (Cp, from 0 to 1) is above this
            (xst: 0.03, and 0.1 in the paper).
        min_radius : float, optional
            Stop at a bend with a smaller radius than this, in mm (xst and dti: 2.3).
        min_fraction : float, optional
            Stop where the followed tensor's share of the signal is below this (xst: 0.1).
        fa_threshold : float, optional
            Stop where the anisotropy is below this (for methods other than xst and dti).
        max_angle : float, optional
            Stop at a larger turn between two steps, in degrees (for methods other than xst and
            dti).
        n_fibres : int, optional
            The number of fibres that the method ddi fits, 1 or 2.
        branch : bool, optional
            Also follow the fibres that each path leaves aside. Use it with --include.
        {denoise}
        bootstrap : int, optional
            Track again on this many copies of the scan that differ in their noise, to give each
            streamline a confidence and to map the probability of connection.
        {random_seed}
        point_values : bool, optional
            Save each point's Cl, FA and fraction, and why each end stopped.
        {nbr_threads, out_dir}
        out_tractogram : str, optional
            The name of the result, ending in .trx, .trk, .tck, .vtk or .vtp.
        out_probability : str, optional
            The name of the bootstrap's map.

        Returns
        -------
        dict
            The counts of the summary.

        Notes
        -----
        {regions}

        {spaces}

        Examples
        --------
        Track from the internal capsule, and keep what passes the peduncle::

            dipy_track_xst dwi.nii.gz capsule.nii.gz --include peduncle.nii.gz \\
                --out_dir cst

        Track from a sphere of radius 5 mm, and give each streamline a confidence::

            dipy_track_xst dwi.nii.gz sphere:-22,-14,8,5 --bootstrap 30 \\
                --out_tractogram left.trk

        Track the whole brain by FACT, and keep what passes two regions::

            dipy_track_xst dwi.nii.gz brain --method fact \\
                --include capsule.nii.gz peduncle.nii.gz
        """
        from dipy_xst import io
        from dipy_xst.core.threads import thread_count
        from dipy_xst.pipelines.track import TrackJob, remedy, scan_to_track, summary, track_scan
        from dipy_xst.tracking import TrackingSettings

        settings = TrackingSettings.preset(
            preset,
            method=method,
            step_size=step_size,
            min_length=min_length,
            max_length=max_length,
            cl_threshold=cl_threshold,
            cp_threshold=cp_threshold,
            min_radius=min_radius,
            min_fraction=min_fraction,
            fa_threshold=fa_threshold,
            max_angle=max_angle,
            n_fibres=n_fibres,
            branch=branch,
        )
        job = TrackJob(
            seeds=str(seeds),
            mask=mask,
            include=include,
            exclude=exclude,
            both_ways=both_ways,
            seeds_per_voxel=seeds_per_voxel,
            settings=settings,
            denoise=denoise,
            bootstrap=bootstrap,
            random_seed=random_seed,
            point_values=point_values,
            nbr_threads=thread_count(nbr_threads),
        )
        tractogram = self.output(out_dir, out_tractogram, kind="tractogram")
        self.output(out_dir, f"{out_tractogram}.json")
        probability = self.output(out_dir, out_probability, kind="volume") if bootstrap else None
        scan, origin = scan_to_track(dwi, io.ReadOptions.of(locals()))
        tally = track_scan(scan, job, tractogram, probability, origin)
        print(summary(tally), flush=True)
        if tally.kept == 0:
            logger.warning(remedy(tally))
        logger.info("Wrote %s.", tractogram)
        return tally.as_dict()
