"""One series as a NIfTI file, by dcm2niix. What that gives is held against the headers."""

import re
import shutil
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path

import dcm2niix
import numpy as np

from dipy_xst.core import Grid
from dipy_xst.io.dicom.scratch import ScratchFullError, check_room, is_full
from dipy_xst.io.dicom.series import Series
from dipy_xst.io.dicom.staging import stage
from dipy_xst.io.dicom.tags import WEIGHTED, has_both_polarities
from dipy_xst.io.formats.nifti import open_nifti, save_nifti
from dipy_xst.io.inputs import reading
from dipy_xst.io.sidecars import PhaseEncoding, phase_encoding

# No defaults file, a sidecar with no patient, and no compression.
OPTIONS = ("-g", "i", "-b", "y", "-ba", "y", "-z", "n")
PARTLY = 8  # its exit status when only some images were converted
# The endings of its names for other things than the image.
NOT_MAGNITUDE = re.compile(r"_(ph|real|imaginary)$")
BY_PRODUCT = re.compile(rf"{NOT_MAGNITUDE.pattern}|_(ADC|Eq_1|Tilt_1|ROI\d+)$")


@dataclass(frozen=True)
class Converted:
    """An image, with its table and its sidecar beside it."""

    path: Path
    grid: Grid
    volumes: int
    directions: int  # weighted volumes that have one
    bvalue: float  # the highest
    encoding: PhaseEncoding
    has_b0: bool = True
    reverse: "Converted | None" = None  # of a series that holds both polarities


def convert(series: Series, folder: Path) -> Converted:
    """Convert `series` in a new scratch `folder`, or raise a `ValueError` that names the cause."""
    if series.fault:
        raise ValueError(f"{series.title}: {series.fault}; copy the series again")
    try:
        return _checked(series, *_run(series, folder))
    except ValueError as error:
        # Each voxel may be written as four bytes.
        check_room(folder, int(4 * len(series.frames) * np.nan_to_num(_area(series))))
        raise ValueError(f"{series.title}: {error}") from None
    except OSError as error:
        if is_full(error):
            raise ScratchFullError from None
        raise
    finally:
        shutil.rmtree(folder / "in", ignore_errors=True)


def with_b0(scan: Converted, b0: Converted) -> Converted:
    """A scan that has no b0, after the volumes of another series on its grid."""
    path, count = scan.path.with_stem(f"{scan.path.stem}-joined"), b0.volumes
    data = np.concatenate([open_nifti(each.path).read(np.float32) for each in (b0, scan)], axis=3)
    save_nifti(path, data, scan.grid.affine, "")
    for suffix in (".bval", ".bvec"):
        table = np.loadtxt(scan.path.with_suffix(suffix), ndmin=2)
        np.savetxt(path.with_suffix(suffix), np.pad(table, [(0, 0), (count, 0)]))
    shutil.copyfile(scan.path.with_suffix(".json"), path.with_suffix(".json"))
    return replace(scan, path=path, volumes=scan.volumes + count, has_b0=True)


def _area(series: Series) -> float:
    return series.value("Rows") * series.value("Columns")


def _run(series: Series, folder: Path) -> tuple[list[Converted], int]:
    """Its magnitude images, and the number of volumes of phase and the like beside them."""
    stage(series, folder / "in")
    name = f"series{folder.name.replace('.', '-')}"
    command = [dcm2niix.bin, *OPTIONS, "-f", name, "-o", str(folder), str(folder / "in")]
    # Its messages may quote a header, so they are not passed on.
    status = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL).returncode
    made = sorted(folder.glob("*.nii"))
    images = [path for path in made if not BY_PRODUCT.search(path.stem)]
    if status == PARTLY or (status and images):
        raise ValueError("only part of it could be converted, so some of its files are damaged")
    if status or not made:
        raise ValueError(f"dcm2niix could not convert it (exit status {status})")
    if not images:
        raise ValueError("it is not a magnitude image")
    others = [_described(path) for path in made if NOT_MAGNITUDE.search(path.stem)]
    return list(map(_described, images)), sum(each.volumes for each in others)


def _checked(series: Series, images: list[Converted], beside: int) -> Converted:
    """The one image, or `ValueError` unless it has every slice and volume that the headers have."""
    first, *others = sorted(images, key=lambda each: (-each.directions, -each.volumes))
    if len(others) == 1 and first.encoding.sign * others[0].encoding.sign < 0:
        first = replace(first, reverse=others[0])
    elif others:
        raise ValueError(f"it holds {len(images)} separate images where one is needed")
    elif has_both_polarities(series.header):
        raise ValueError("its volumes have two polarities by turns, and could not be told apart")
    if not series.is_one_stack:
        return first
    volumes, slices = beside + sum(each.volumes for each in images), len(series.by_level)
    # It leaves out a volume that the scanner has computed, which has no direction.
    computed = sum(bool(each.bvalue and not each.direction) for each in series.weightings)
    has_slices = series.is_tiled or np.prod(first.grid.shape) == slices * _area(series)
    if not has_slices or not series.volumes - computed <= volumes <= series.volumes:
        raise ValueError(
            f"its headers tell of {series.volumes} volume(s){f' of {slices} slices' * (slices > 1)}"
            f", but dcm2niix made {volumes} of {' x '.join(map(str, first.grid.shape))} voxels"
        )
    return first


def _described(path: Path) -> Converted:
    with reading(path):
        image = open_nifti(path)
    found = Converted(path, image.grid, image.n_volumes, 0, 0.0, phase_encoding(path))
    if not (path.with_suffix(".bval").exists() and path.with_suffix(".bvec").exists()):
        return found
    bvals, bvecs = (np.loadtxt(path.with_suffix(s), ndmin=2) for s in (".bval", ".bvec"))
    directions = int(np.sum((bvals > WEIGHTED).ravel() & bvecs.reshape(3, -1).any(axis=0)))
    has_b0 = bool(bvals.min() <= WEIGHTED)
    return replace(found, directions=directions, bvalue=float(bvals.max()), has_b0=has_b0)
