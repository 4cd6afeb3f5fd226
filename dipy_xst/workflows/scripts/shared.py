"""The options that several commands have, each described once."""

import inspect
import re
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeVar

Run = TypeVar("Run", bound=Callable[..., Any])

# The library's choices, which cannot be imported without NumPy. A test holds them equal.
Axis = Literal["i", "j", "k"]
Frame = Literal["fsl", "voxel", "world"]
TractFormat = Literal["trx", "trk", "tck", "vtk", "vtp"]
VtkSpace = Literal["ras", "lps"]
B0_THRESHOLD = 50

# The options under one heading of the help.
GRADIENTS = "bvals bvecs bvec_frame b0_threshold max_bvalue"
CORRECTIONS = (
    "correct_motion correct_eddy correct_dropout correct_gain correct_distortion phase_axis"
)
TRACKING = "method preset single_pass seeds_per_voxel bootstrap random_seed"

_PARAMETERS = """
dwi : str
    The diffusion scan, as NIfTI, NRRD or MRtrix .mif; or a DICOM study, whose anatomical images
    and reverse image are then used too.
image : list of str, optional
    Another image that a region was drawn on, as NAME=IMAGE, such as flair=flair.nii.gz. It may be
    a FLAIR, a T2, a T1 with contrast, or an fMRI's reference. End that region in @NAME.
find_images : bool, optional
    Register a DICOM study's other images. If False, leave out a DICOM study's FLAIR, T2 and
    further T1s.
mask : str, optional
    The brain, as a region. By default it is found in the scan.
bvals : str, optional
    The file of b-values, one for each volume. By default it is found beside the scan.
bvecs : str, optional
    The file of gradient directions, or an MRtrix .b table. By default it is found beside the scan.
bvec_frame : str, optional
    The axes in which the gradient directions are given. By default fsl, which dcm2niix writes,
    or world for an MRtrix table.
b0_threshold : float, optional
    The highest b-value, in s/mm^2, at which a volume counts as unweighted (a b0).
max_bvalue : float, optional
    Leave out the shells above this b-value, in s/mm^2. By default all are used.
reverse : str, optional
    An image taken with the opposite phase encoding, such as PA for an AP scan, to correct
    distortion by. It may be one b0 or a whole series.
phase_axis : str, optional
    The voxel axis of phase encoding. By default it is read from the scan's JSON file, or else
    estimated from the images.
join : list of str, optional
    More diffusion scans of the same visit, with the same voxels, to add to the first.
correct_motion : bool, optional
    Correct head motion. This and each other correction is made by default, unless the scan is
    known to be preprocessed. If False, leave head motion uncorrected.
correct_eddy : bool, optional
    Undo the shearing and stretching that eddy currents cause. By default this is done if motion
    is corrected. If False, leave eddy currents uncorrected.
correct_dropout : bool, optional
    Replace slices that have lost their signal. If False, keep such slices as they are.
correct_gain : bool, optional
    Even out the brightness of joined series. If False, keep each series' own brightness.
correct_distortion : bool, optional
    Undo susceptibility distortion, by the reverse image or else against the T1. If False, leave
    the distortion uncorrected.
denoise : bool, optional
    Denoise the scan before tracking, by DIPY's MP-PCA.
method : str, optional
    The fibre model: xst (two tensors), dti (one tensor), partition, fact, logeuclid, odf or ddi.
preset : str, optional
    The tracking settings: default for the most accurate, or paper for those of the method's paper.
single_pass : bool, optional
    Track each seed once and keep every streamline, as --preset paper does. It is quicker, but
    repeats far less well, and gives no grades.
seeds_per_voxel : int, optional
    The number of starting points in each voxel of a bundle's seed region. By default they are
    spaced alike at any voxel size.
bootstrap : int, optional
    Track again on this many copies of the scan that differ in their noise, to give each streamline
    a confidence.
random_seed : int, optional
    The seed of the random numbers. The same seed gives the same result.
nbr_threads : int, optional
    The number of processor cores to use; 0 uses them all.
tract_format : str, optional
    The file format of the tracts. Choose vtk for 3D Slicer.
vtk_space : str, optional
    The space of a .vtk or .vtp file that does not state its own. Give ras for a file from
    UKFTractography, SlicerDMRI or MRtrix.
run : str, optional
    The folder of the run that a tract came from, if its file has been copied away or saved by
    another program. End it in @t1 if the tract lies on the T1.
radiological : bool, optional
    Show the subject's left on the right of each picture.
out_dir : str, optional
    The folder for the results. By default the current one.
"""
_ENTRIES = {match[1]: match[0] for match in re.finditer(r"(\w+) : .*(\n .*)+", _PARAMETERS)}
_ENTRIES["regions"] = """A region is given in one of these ways::

    FILE                  a mask
    FILE:labels=2,5-9     some labels of a label image
    FILE:segment=NAME     one segment of a .seg.nrrd, a DICOM SEG or an RTSTRUCT
    STUDY:segment=NAME    the same, from among the files of a DICOM study
    POINTS:radius=5       balls about points: a .fcsv, a .mrk.json or a table
    FILE:above=3.1        a map above a threshold; below= works alike
    sphere:X,Y,Z,RADIUS   a sphere, in the scanner's RAS coordinates, in mm
    A+B                   two regions together"""
_ENTRIES["spaces"] = """With a run, or a tract that came from one, a region is placed as the
run places it. End it in @scan, @t1 or @NAME to say which image it was drawn on."""


def by_name(option: str, example: str, items: Sequence[str]) -> dict[str, str]:
    """The values of an `option` that takes several such as its `example`, NAME=VALUE."""
    named, kind = dict[str, str](), "IMAGE" if option == "image" else "REGION"
    for item in [items] if isinstance(items, str) else items:
        name, _, value = item.partition("=")
        if not (name and value):
            raise ValueError(f"--{option} needs NAME={kind}, such as {example}: {item}")
        if name in named:
            joined = f"; join two regions as {name}=A+B" * (kind == "REGION")
            raise ValueError(f"--{option} gives {name} twice{joined}")
        named[name] = value
    return named


def with_shared_options(run: Run) -> Run:
    """Replace each line such as ``{bvals, bvecs}`` in the docstring by those entries."""
    run.__doc__ = re.sub(
        r"^\{(.+)\}$",
        lambda match: "\n".join(_ENTRIES[name] for name in match[1].split(", ")),
        inspect.cleandoc(run.__doc__ or ""),
        flags=re.MULTILINE,
    )
    return run
