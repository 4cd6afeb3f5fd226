"""The headers of NIfTI-1, NIfTI-2 and FreeSurfer images."""

import contextlib
import math
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.freesurfer import mghformat

from dipy_xst.core import Grid
from dipy_xst.io.compression import gzip
from dipy_xst.io.formats.stored import StoredImage, VoxelFile, greatest_shift, in_millimetres
from dipy_xst.io.inputs import first_bytes, is_file, without_extension

FORMS_AGREE = 0.5  # voxels
QUATERNION_ROUNDING = 2e-3  # radians, which a float32 qform can reach near a half turn


def other_of_pair(path: Path, suffix: str) -> Path:
    """The ``.hdr`` or ``.img`` file, as `suffix` says, that goes with `path`."""
    stem = without_extension(path)
    names = [stem + case(suffix + end) for end in ("", ".gz") for case in (str.lower, str.upper)]
    return next(filter(is_file, map(path.with_name, names)), path.with_name(names[0]))


def open_nifti(path: Path) -> StoredImage:
    """Read and check the header of a NIfTI file. Its extensions are not read."""
    start = first_bytes(path)
    kind = nib.Nifti2Header if start[4:7] in (b"n+2", b"ni2") else nib.Nifti1Header
    header: Any = kind(start[: kind.sizeof_hdr], check=False)
    offset = int(header["vox_offset"])
    if header["magic"] == kind.single_magic:
        file = VoxelFile(path, max(offset, kind.single_vox_offset))
    else:
        file = VoxelFile(other_of_pair(path, ".img"), offset)
    # As the format's own library reads them: an unused axis may have the size 0, and a scale
    # factor that is 0 or not finite is none.
    shape = (*map(int, header.get_data_shape()), 1, 1)
    volumes = [size or 1 for size in shape[3:]]
    slope, intercept = np.nan_to_num([header["scl_slope"], header["scl_inter"]], posinf=0, neginf=0)
    # ITK keeps its volumes along the fifth axis.
    if sum(size != 1 for size in volumes) > 1:
        raise ValueError(f"has the shape {shape[:-2]}, which is not a series of 3D volumes")
    notes: list[str] = []
    grid, qform = _placements(header, shape[:3], notes)
    return StoredImage(
        path,
        grid,
        math.prod(volumes),
        header.get_data_dtype(),
        [file],
        slope=float(slope or 1),
        intercept=float(intercept if slope else 0),
        notes=notes,
        description=header["descrip"].item().decode(errors="replace"),
        qform=qform,
    )


def _placements(header: Any, shape: tuple[int, ...], notes: list[str]) -> tuple[Grid, Grid | None]:
    """The grid of the sform, or else of the qform; and the qform's, if it contradicts that."""
    Grid(shape, np.eye(4))  # refuses an absurd shape, which is no fault of either form
    handedness, *sizes = header["pixdim"]
    header["pixdim"] = [-1 if handedness < 0 else 1, *(abs(size) or 1 for size in sizes)]
    unit = {1: "meter", 3: "micron"}.get(int(header["xyzt_units"]) % 8, "mm")
    grids: list[Grid] = []
    for name, read in (("sform", header.get_sform), ("qform", header.get_qform)):
        if header[f"{name}_code"] > 0:
            with contextlib.suppress(ValueError):  # a form may be marked as set, yet left blank
                grids.append(Grid(shape, in_millimetres(read(), unit, [] if grids else notes)))
    if not grids:
        raise ValueError(
            "has neither an sform nor a qform that is valid, so left cannot be told from right: "
            "convert it again from DICOM, or set its orientation"
        )
    first, last = grids[0], grids[-1]
    if np.linalg.det(first.affine) * np.linalg.det(last.affine) < 0:
        raise ValueError(
            "its sform and qform are mirror images, so left cannot be told from right: "
            "copy the correct one over the other"
        )
    return first, None if _forms_agree(first, last) else last


def _forms_agree(sform: Grid, qform: Grid) -> bool:
    rounding = QUATERNION_ROUNDING * np.linalg.norm(sform.voxel_size * sform.shape)
    return bool(greatest_shift(sform, qform) <= max(FORMS_AGREE * sform.voxel_size.min(), rounding))


def open_mgh(path: Path) -> StoredImage:
    """Read and check the header of a FreeSurfer image."""
    start = first_bytes(path, mghformat.header_dtype.itemsize)
    if np.frombuffer(start, mghformat.header_dtype)["goodRASFlag"] <= 0:
        raise ValueError("states no orientation, so left cannot be told from right")
    header: Any = mghformat.MGHHeader(start)
    *shape, volumes = map(int, header["dims"])
    grid, file = Grid(tuple(shape), header.get_affine()), VoxelFile(path, mghformat.DATA_OFFSET)
    return StoredImage(path, grid, volumes, header.get_data_dtype(), [file])


def save_nifti(path: Path, array: np.ndarray, affine: np.ndarray, description: str) -> None:
    """Write `array` with both forms set, since programs differ in which one they trust."""
    image = nib.Nifti1Image(array, affine, dtype=array.dtype)
    image.set_sform(affine, "scanner")
    image.set_qform(affine, "scanner")
    if not _forms_agree(*(Grid(array.shape[:3], form) for form in (affine, image.get_qform()))):
        image.set_qform(None)  # it cannot hold shear
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = description
    if path.suffix.lower() != ".gz":
        image.to_filename(path)
        return
    # With no name and no date, equal images give equal files.
    with path.open("wb") as file, gzip.GzipFile("", "wb", 1, file, mtime=0) as stream:
        stream.write(image.to_bytes())
