"""Images in any supported format."""

import logging
import re
from pathlib import Path

import numpy as np

from dipy_xst.core import Grid, Volume
from dipy_xst.io.dicom.session import dicom_session
from dipy_xst.io.dicom.sources import is_dicom
from dipy_xst.io.formats.metaimage import open_metaimage
from dipy_xst.io.formats.mrtrix import open_mif
from dipy_xst.io.formats.nifti import open_mgh, open_nifti, other_of_pair, save_nifti
from dipy_xst.io.formats.nrrd import open_nrrd, save_nrrd
from dipy_xst.io.formats.stored import StoredImage
from dipy_xst.io.inputs import extension, first_bytes, is_file, reading
from dipy_xst.io.outputs import atomic_path, check_extension

logger = logging.getLogger(__name__)

# Each format is told by a pattern at the start of the file, once that is decompressed.
READERS = {
    rb"NRRD": open_nrrd,
    rb"mrtrix image": open_mif,
    rb".{344}n[+i]1\0|.{4}n[+i]2\0": open_nifti,
    rb"\0\0.\x01(\0\0..){4}\0\0\0.": open_mgh,
    rb"(\w+ *=[^\n]*\n)*NDims *=": open_metaimage,
}
CONVERT = "convert it to NIfTI"
REFUSALS = {
    rb"\x5c\x01\0\0.{344}|\0\0\x01\x5c.{344}": (
        "is an Analyze image, which does not tell left from right: convert it again from DICOM"
    ),
    rb".{128}DICM": f"is a DICOM file: {CONVERT} with dcm2niix",
    rb"\x01\0\0\0(..\0\0){4}.\0\0\0": f"is an MGH image in the wrong byte order: {CONVERT}",
    rb".{252}(\xef\xff\xe9\xb0|\x2a\xe3\x89\xb8)": f"is a GIPL image: {CONVERT}",
    rb"CDF[\x01\x02]|\x89HDF": f"is a MINC or HDF5 file: {CONVERT}",
    rb"\s*type *= *\w+-attribute": f"is an AFNI image: {CONVERT} with 3dAFNItoNIFTI",
    rb"# === DATA DESCRIPTION": f"is a Philips PAR file: {CONVERT} with dcm2niix",
    rb"# vtk DataFile|\s*<(\?xml|VTKFile)": (
        "is a VTK or XML file, not an oriented image: export a label map as NIfTI or NRRD"
    ),
    rb"PK\x03\x04|\x28\xb5\x2f\xfd|\xfd7zXZ": "is a zip, zstd or xz archive: unpack it first",
    rb"version https://git-lfs|/annex/objects": "stands in for a file that is not yet downloaded",
    rb"\Z": "is empty",
    rb"": (
        "is not a NIfTI, NRRD, MRtrix, MGH or MetaImage image, or is cut short; "
        "are the arguments in the right order?"
    ),
}


def open_image(path: str | Path) -> StoredImage:
    """Read and check the header of an image, but none of its voxels."""
    with reading(path) as file, np.errstate(all="ignore"):
        if extension(file) in (".img", ".img.gz") and is_file(other_of_pair(file, ".hdr")):
            file = other_of_pair(file, ".hdr")
        start = first_bytes(file)
        for pattern, reader in READERS.items():
            if re.match(pattern, start, re.DOTALL):
                return reader(file)
        raise ValueError(next(v for k, v in REFUSALS.items() if re.match(k, start, re.DOTALL)))


def open_volume(path: str | Path, *, or_layers: bool = False) -> StoredImage:
    """As `open_image`, for an image that must hold one volume, or perhaps layers of segments."""
    image = open_image(path)
    if image.n_volumes != 1 and not (or_layers and image.segments):
        what = "layers of segments" if image.segments else "volumes"
        raise ValueError(
            f"{path}: has {image.n_volumes} {what} where one 3D image is needed; "
            "are the arguments in the right order?"
        )
    return image


def load_volume(path: str | Path) -> Volume:
    """Read a 3D image, or a 4D image with one volume.

    Parameters
    ----------
    path : str or Path
        A NIfTI, NRRD, MRtrix, MGH or MetaImage file, or DICOM. Of a study with several series,
        the T1 is read, unless ``STUDY:series=N`` chooses another.

    Returns
    -------
    Volume
        The values, in the file's own voxel order and type (float32 if the file scales them).
    """
    if is_dicom(path):
        with dicom_session() as session:
            return load_volume(session.volume(path))
    image = open_volume(path)
    for note in image.notes:
        logger.info("%s: %s", path, note)
    for warning in image.warnings:
        logger.warning("%s: %s", path, warning)
    return Volume(image.read()[..., 0], image.grid.affine)


def load_reference(path: str | Path) -> tuple[Grid, Volume | None]:
    """The grid of a scan or of a 3D image, and the image if it is 3D."""
    if is_dicom(path):
        with dicom_session() as session:
            return load_reference(session.image(path))
    image = open_image(path)
    return image.grid, load_volume(path) if image.n_volumes == 1 else None


def save_volume(
    path: str | Path, array: np.ndarray, affine: np.ndarray, *, description: str = ""
) -> None:
    """Write an image, whole or not at all.

    Parameters
    ----------
    path : str or Path
        A ``.nii.gz``, ``.nii`` or ``.nrrd`` name.
    array : ndarray
        Three axes in space, then any others. Booleans are stored as uint8, floats as float32
        and 64-bit integers as int32, which every viewer reads.
    affine : ndarray, shape (4, 4)
        From voxel indices to world RAS mm.
    description : str, optional
        Up to 79 ASCII characters for the header.
    """
    save = save_nrrd if check_extension(path, "volume") == ".nrrd" else save_nifti
    array = np.asarray(array)
    grid = Grid(array.shape[:3], affine)
    if array.dtype == bool:
        array = array.astype(np.uint8)
    elif array.dtype.kind == "f":
        array = array.astype(np.float32, copy=False)
    elif array.dtype.itemsize == 8 and np.abs(array).max() < 2**31:
        array = array.astype(np.int32)
    with atomic_path(path) as temporary:
        save(temporary, array, grid.affine, description)
