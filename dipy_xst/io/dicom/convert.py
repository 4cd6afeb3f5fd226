"""One series as a NIfTI file, by dcm2niix."""

import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import dcm2niix
import numpy as np

from dipy_xst.core import Grid
from dipy_xst.io.dicom.headers import Series, text_of
from dipy_xst.io.formats.nifti import open_nifti
from dipy_xst.io.inputs import reading
from dipy_xst.io.sidecars import PhaseEncoding, phase_encoding

# No defaults file, a sidecar with no patient, and no compression.
OPTIONS = ("-g", "i", "-b", "y", "-ba", "y", "-z", "n")
PARTLY = 8  # its exit status when only some images were converted
BY_PRODUCTS = ("_ADC", "_ph", "_real", "_imaginary", "_Eq_1", "_Tilt_1")  # endings of its names
WEIGHTED = 50  # s/mm²


@dataclass(frozen=True)
class Converted:
    """An image, with its table and its sidecar beside it."""

    path: Path
    grid: Grid
    volumes: int
    directions: int  # weighted volumes that have one
    bvalue: float  # the highest
    encoding: PhaseEncoding


def convert(series: Series, folder: Path) -> Converted:
    """Convert `series` in a new scratch `folder`, or raise a `ValueError` that names the cause."""
    if series.fault:
        raise ValueError(f"{series.title}: {series.fault}; copy the series again")
    (folder / "in").mkdir(parents=True)
    for number, instance in enumerate(series.instances):
        _link(instance.path, folder / "in" / f"{number:06}.dcm")
    # Its messages may quote a header, so they are not passed on.
    command = [
        dcm2niix.bin,
        *OPTIONS,
        "-f",
        f"series{folder.name.replace('.', '-')}",
        "-o",
        str(folder),
        str(folder / "in"),
    ]
    status = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL).returncode
    shutil.rmtree(folder / "in")
    images = [path for path in folder.glob("*.nii") if not path.stem.endswith(BY_PRODUCTS)]
    uids = {text_of(instance.tags, "SeriesInstanceUID") for instance in series.instances}
    if len(uids) > 1 and (status or len(images) != 1):
        problem = "its files have many series UIDs, as a faulty anonymiser leaves them"
    elif status == PARTLY or (status and images):
        problem = "only part of it could be converted, so some of its files are damaged"
    elif status or not images:
        problem = f"dcm2niix could not convert it (exit status {status})"
    elif len(images) > 1:
        problem = f"it holds {len(images)} separate images, such as echoes, where one is needed"
    else:
        return _described(images[0])
    raise ValueError(f"{series.title}: {problem}")


def _link(file: Path, name: Path) -> None:
    try:
        os.symlink(file.resolve(), name)
    except OSError:  # Windows lets few users make one
        shutil.copyfile(file, name)


def _described(path: Path) -> Converted:
    with reading(path):
        image, directions, bvalue = open_nifti(path), 0, 0.0
    if path.with_suffix(".bval").exists() and path.with_suffix(".bvec").exists():
        bvals, bvecs = (np.loadtxt(path.with_suffix(s), ndmin=2) for s in (".bval", ".bvec"))
        directions = int(np.sum((bvals[0] > WEIGHTED) & bvecs.any(axis=0)))
        bvalue = float(bvals.max())
    return Converted(path, image.grid, image.n_volumes, directions, bvalue, phase_encoding(path))
