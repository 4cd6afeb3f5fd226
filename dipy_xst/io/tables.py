"""Gradient tables on disk: which one belongs to a scan, and the frame that their vectors are in."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from dipy_xst.core import Grid
from dipy_xst.io import table_files
from dipy_xst.io.formats.numbers import read_numbers
from dipy_xst.io.formats.stored import StoredImage, StoredTable
from dipy_xst.io.inputs import extension, reading, without_extension
from dipy_xst.io.outputs import atomic_path

Frame = Literal["fsl", "voxel", "world"]

SAME_VECTORS = 0.5  # degrees
HEAD_TURN = 30.0  # degrees; a table that differs by more was changed for another reason


def frame_to_voxel(frame: Frame, grid: Grid) -> np.ndarray:
    """The orthogonal matrix that takes a vector in `frame` to the voxel axes of `grid`."""
    if frame == "world":
        return grid.rotation.T
    # FSL's axes are always left-handed: it reverses the first axis of a right-handed image.
    mirrored = frame == "fsl" and np.linalg.det(grid.affine) > 0
    return np.diag([-1.0 if mirrored else 1.0, 1.0, 1.0])


def read_table(
    image: StoredImage, bvals: str | Path | None, bvecs: str | Path | None, frame: Frame | None
) -> StoredTable:
    """The table of `image`: from the named files, from its own header, or from beside it."""
    if frame not in (None, *get_args(Frame)):
        raise ValueError(f"bvec_frame must be fsl, voxel or world, not {frame!r}")
    if bvals and not bvecs and extension(bvals) == ".b":
        bvals, bvecs = None, bvals
    if image.own_table and all(Path(f) == image.path for f in (bvals, bvecs) if f):
        with reading(image.path), np.errstate(all="ignore"):
            if frame is not None:
                raise ValueError("its header states the gradients' frame, so leave out bvec_frame")
            return image.own_table()
    if not bvecs and (rotated := table_files.rotated_by_eddy(image.path)):
        note = f"Took the vectors in {rotated.name}, which eddy turned with the head."
        return _noted(_from_files(image, bvals, rotated, frame), note)
    file = Path(bvecs or table_files.find_table_file(("bvec", "b"), image.path, bvals))
    table = _from_files(image, bvals, file, frame)
    companion = table_files.beside(image.path, ".bvec")
    if frame is None and companion and companion.samefile(file):
        table = _in_its_makers_frame(image, table, bvals, named=bool(bvecs))
    return replace(table, warnings=[*table.warnings, *_unused_rotations(image, table, frame)])


def _in_its_makers_frame(
    image: StoredImage, table: StoredTable, bvals: str | Path | None, *, named: bool
) -> StoredTable:
    """A ``.bvec`` is in FSL's frame, unless QSIPrep wrote it: that one is in voxel axes."""
    name = Path(table.files[1]).name
    in_voxels, mrtrix = _from_files(image, table.files[0], table.files[1], "voxel"), None
    if file := table_files.beside(image.path, ".b"):
        with contextlib.suppress(ValueError):
            mrtrix = _from_files(image, bvals, file, None)
    conflict = _degrees_apart(table, mrtrix) if mrtrix else 0.0
    # Away from its data set, QSIPrep's work is known by its LPS voxels and its two tables.
    lps = image.grid.orientation == "LPS"
    if table_files.made_by_qsiprep(image.path) or (
        lps and mrtrix and conflict > SAME_VECTORS >= _degrees_apart(in_voxels, mrtrix)
    ):
        reason = f"QSIPrep writes {name} in voxel axes, not in FSL's frame"
        if mrtrix and not named:
            return _noted(mrtrix, f"Took the MRtrix table: {reason}.")
        return _noted(in_voxels, f"Read the vectors as they are stored: {reason}.")
    if file and conflict > SAME_VECTORS:
        doubt = (
            f"{name} is used, but {file.name} differs from it by up to {conflict:.0f} degrees. "
            "If that is the right table, name it with --bvecs; if not, remove it."
        )
    elif lps and not mrtrix and table_files.QSIPREP_NAME.search(without_extension(image.path)):
        doubt = (
            f"{name} is read in FSL's frame, but is named as by QSIPrep, whose vectors would then "
            "be mirrored. Give --bvec_frame voxel if QSIPrep wrote it, or else --bvec_frame fsl."
        )
    else:
        return table
    return replace(table, warnings=[doubt])


def _unused_rotations(image: StoredImage, table: StoredTable, frame: Frame | None) -> list[str]:
    """A warning if a table that looks like `table` after motion correction lies beside the scan."""
    used = Path(table.files[1]).name
    for file in [] if "rotated" in used.lower() else table_files.perhaps_rotated(image.path):
        with contextlib.suppress(ValueError):
            angle = _degrees_apart(table, _from_files(image, table.files[0], file, frame))
            if SAME_VECTORS < angle < HEAD_TURN:
                return [
                    f"{used} is used, but {file.name} holds its vectors turned by up to "
                    f"{angle:.0f} degrees. If this scan has been corrected for motion, "
                    "name that file with --bvecs."
                ]
    return []


def _noted(table: StoredTable, note: str) -> StoredTable:
    return replace(table, notes=[note, *table.notes])


def _degrees_apart(first: StoredTable, second: StoredTable) -> float:
    """The largest angle between the two gradient axes of any weighted volume."""
    with np.errstate(all="ignore"):
        weighted = first.bvals >= first.bvals.max() / 10  # the vector of a b0 means nothing
        a, b = (table.vectors[weighted] @ table.to_voxel.T for table in (first, second))
        across, along = np.linalg.norm(np.cross(a, b), axis=1), np.abs((a * b).sum(axis=1))
        return float(np.degrees(np.nan_to_num(np.arctan2(across, along)).max(initial=0)))


def _from_files(
    image: StoredImage, bvals: str | Path | None, bvecs: str | Path, frame: Frame | None
) -> StoredTable:
    rows = _vector_rows(bvecs, image.n_volumes)
    is_mrtrix = rows.shape[1] == 4
    if is_mrtrix and not bvals:
        bvals, values = bvecs, rows[:, 3]
    else:
        bvals = bvals or table_files.find_table_file(("bval",), image.path, bvecs)
        values = rows[:, 3] if is_mrtrix and Path(bvals) == Path(bvecs) else _bvalues(bvals)
    if not image.n_volumes == len(values) == len(rows):
        raise ValueError(
            f"the counts differ: {image.path} has {image.n_volumes} volumes, {bvals} has "
            f"{len(values)} b-values and {bvecs} has {len(rows)} vectors"
        )
    frame = frame or ("world" if is_mrtrix else "fsl")
    to_voxel = frame_to_voxel(frame, image.grid)
    notes = []
    if frame == "world":
        notes = ["Turned the gradients from world axes to voxel axes."]
    elif to_voxel[0, 0] < 0:
        notes = ["Negated the gradients' x: FSL's convention for a positive determinant."]
    return StoredTable(values, rows[:, :3], to_voxel, (bvals, bvecs), notes)


def _vector_rows(path: str | Path, n_volumes: int) -> np.ndarray:
    """One row for each volume: x, y, z, and then b if the table is MRtrix's."""
    numbers = read_numbers(path)
    layouts = [rows for rows in (numbers.T, numbers) if rows.shape[1] in (3, 4)]
    if not layouts:
        raise ValueError(
            f"{path}: has {numbers.shape[0]}x{numbers.shape[1]} numbers, but vectors need 3 rows "
            "or 3 columns (4 columns from MRtrix); are bvals and bvecs swapped?"
        )
    return min(layouts, key=lambda rows: len(rows) != n_volumes)


def _bvalues(path: str | Path) -> np.ndarray:
    numbers = read_numbers(path)
    if 1 not in numbers.shape:
        raise ValueError(
            f"{path}: has {numbers.shape[0]}x{numbers.shape[1]} numbers, but b-values need one row "
            "or one column; are bvals and bvecs swapped?"
        )
    return numbers.ravel()


def save_table(
    bvals_path: str | Path, bvecs_path: str | Path, bvals: np.ndarray, bvecs: np.ndarray, grid: Grid
) -> None:
    """Write a gradient table in FSL's convention.

    Parameters
    ----------
    bvals_path, bvecs_path : str or Path
        The two files.
    bvals : ndarray, shape (N,)
        In s/mm².
    bvecs : ndarray, shape (N, 3)
        In the voxel axes of `grid`, as in a DIPY gradient table.
    grid : Grid
        The grid of the image that the table belongs to.
    """
    rows = (np.asarray(bvecs) @ frame_to_voxel("fsl", grid)).T
    with atomic_path(bvals_path) as values, atomic_path(bvecs_path) as vectors:
        np.savetxt(values, np.atleast_2d(bvals), fmt="%.8g")
        np.savetxt(vectors, rows.round(8) + 0.0, fmt="%.8g")  # adding zero turns -0 into 0
