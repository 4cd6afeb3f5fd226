"""``dipy_xst_bundles``: from a scan to any bundles and a report."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

from dipy_xst.io.tables import Frame
from dipy_xst.workflows.base import Command

if TYPE_CHECKING:
    from dipy_xst.pipelines.bundles import BundleResult


class BundlesFlow(Command):
    """The workflow of ``dipy_xst_bundles``."""

    result: "BundleResult"

    @classmethod
    def get_short_name(cls) -> str:
        return "xst_bundles"

    def run(
        self,
        dwi: str,
        *,
        bundles: Sequence[str] = ("cst", "arcuate", "ifof", "aslant", "optic"),
        lesion: str | Sequence[str] | None = None,
        oedema: str | None = None,
        t1: str | None = None,
        register_t1: bool = True,
        drawn_on: Literal["scan", "t1"] | None = None,
        region: Sequence[str] = (),
        exclude: Sequence[str] = (),
        mask: str | None = None,
        prepared: str | None = None,
        reverse: str | None = None,
        phase_axis: Literal["i", "j", "k"] | None = None,
        join: Sequence[str] = (),
        correct_motion: bool | None = None,
        correct_eddy: bool | None = None,
        correct_dropout: bool | None = None,
        correct_gain: bool | None = None,
        correct_distortion: bool | None = None,
        denoise: bool = False,
        bvals: str | None = None,
        bvecs: str | None = None,
        bvec_frame: Frame | None = None,
        b0_threshold: float = 50,
        max_bvalue: float | None = None,
        method: str = "xst",
        preset: str = "default",
        single_pass: bool = False,
        seeds_per_voxel: int | None = None,
        bootstrap: int = 0,
        random_seed: int = 0,
        nbr_threads: int = 0,
        tract_format: Literal["trx", "trk", "tck", "vtk", "vtp"] = "trx",
        radiological: bool = False,
        show_patient: bool = False,
        out_dir: str = "",
    ) -> None:
        """Find bundles on both sides of a scan, measure them, and write a report.

        Only the scan is needed: a template places the regions. Open report.html first, and
        read the warnings at its top. From Python, the outcome is left in `result`.

        Parameters
        ----------
        dwi : str
            The diffusion scan, or a DICOM study, whose reverse image and T1 are then used too.
        bundles : list of str, optional
            The names of built-in bundles, or TOML files that define your own.
        lesion : str, optional
            A region to measure each bundle's distance to. Give it again for another lesion. Each
            lesion, and each label of a label image, also gets a margin of its own.
        oedema : str, optional
            The lesion's oedema, such as tumour.nii.gz:labels=2. By default it is the label that
            is named so or wraps the others, with what the scan shows.
        t1 : str, optional
            An anatomical image, for the backdrop and to correct distortion by. The regions that
            were drawn on it move with it.
        register_t1 : bool, optional
            Register the T1 rigidly to the scan.
        drawn_on : str, optional
            With --t1, the image of every region that does not end in @scan or @t1. By default
            each region's grid tells.
        region : list of str, optional
            NAME=REGION replaces one of the template's regions. NAME is that of its file in
            regions/, such as hand_left, where left is the side of the brain.
        exclude : list of str, optional
            Drop the streamlines that enter any of these regions.
        mask : str, optional
            The brain. By default a mask is made.
        prepared : str, optional
            An earlier run's folder, whose registrations are used again if their inputs have not
            changed. By default the output folder.
        reverse : str, optional
            An image of the opposite phase encoding, to correct distortion by: one b0, or a whole
            series.
        phase_axis : str, optional
            The voxel axis of phase encoding. By default the sidecar tells, or else the images.
        join : list of str, optional
            More runs of the same visit, with the same voxels, to add to the scan.
        correct_motion : bool, optional
            Realign the volumes, and rotate their gradients. By default this and each other
            correction is made, unless the scan is known to be preprocessed.
        correct_eddy : bool, optional
            Undo the shear and scale of eddy currents. By default they go with motion.
        correct_dropout : bool, optional
            Replace slices that have lost their signal.
        correct_gain : bool, optional
            Even out the brightness of joined series.
        correct_distortion : bool, optional
            Undo susceptibility distortion, by --reverse or else against --t1.
        denoise : bool, optional
            Denoise the scan for tracking, by DIPY's MP-PCA.
        bvals, bvecs : str, optional
            The gradient table. By default its files are found beside the scan.
        bvec_frame : str, optional
            The vectors' axes. By default fsl, and world for an MRtrix table.
        b0_threshold : float, optional
            Up to this b-value, in s/mm^2, a volume counts as unweighted.
        max_bvalue : float, optional
            Use no shell above this b-value, in s/mm^2.
        method, preset : str, optional
            As in dipy_track_xst.
        single_pass : bool, optional
            Track each seed once and keep the strays, as --preset paper does. It is quicker, but
            repeats far less well, and gives no grades.
        seeds_per_voxel : int, optional
            In the seed region. By default their number does not depend on the voxel size.
        bootstrap : int, optional
            Track this many resampled scans, to give each streamline a confidence.
        random_seed : int, optional
            Of the sampling and the bootstrap.
        nbr_threads : int, optional
            Threads for tracking; 0 uses every core.
        tract_format : str, optional
            The format of the tracts; vtk suits 3D Slicer.
        radiological : bool, optional
            Show the subject's left on the right of the pictures.
        show_patient : bool, optional
            Put a DICOM scan's patient name, ID and date of birth in the report and the records.
        out_dir : str, optional
            The output folder. By default the current one.

        Notes
        -----
        A region is FILE, FILE:labels=2,5-9, FILE:segment=NAME, FILE:above=3.1 or
        sphere:X,Y,Z,RADIUS. End it in @scan or @t1 to say which image it was drawn on.

        DICOM is a folder, a DICOMDIR or a zip. Choose a series with STUDY:series=N, and leave out
        a study's own T1 or reverse image with --t1 none or --reverse none.

        Examples
        --------
        dipy_xst_bundles dwi.nii.gz --bundles cst optic mine.toml --out_dir tracts
        dipy_xst_bundles dwi.nii.gz --t1 t1.nii.gz --lesion tumour.nii.gz \\
            --region hand_left=fmri.nii.gz:above=3.1@t1 --out_dir tracts
        """
        given = locals() | {"regions": _named(region), "exclude": tuple(exclude)}
        # Imported late, so that --help does not wait for the registration's modules.
        from dipy_xst.pipelines.bundles import BundleOptions, run_bundles

        options = BundleOptions.of(given)
        self.result = run_bundles(dwi, out_dir, bundles=bundles, options=options, force=self.force)
        self.last_generated_outputs = {n: self.result.out_dir / n for n in self.result.files}


def _named(items: Sequence[str]) -> dict[str, str]:
    regions: dict[str, str] = {}
    for item in items:
        name, _, spec = item.partition("=")
        if not spec:
            raise ValueError(f"--region needs NAME=REGION, such as hand_left=hand.nii.gz: {item}")
        if name in regions:
            raise ValueError(f"--region gives {name} twice; join two regions as {name}=A+B")
        regions[name] = spec
    return regions
