"""What the files around a scan tell of how it was acquired, and of what was done to it."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from dipy_xst.core import Grid, Scan, Volume
from dipy_xst.io.images import open_image
from dipy_xst.io.scan import ReadOptions, read_scan
from dipy_xst.io.sidecars import phase_encoding
from dipy_xst.io.table_files import rotated_by_eddy

CORRECTED_MARK = "dipy_xst 1: corrected scan"  # in a NIfTI header's description
PREPROCESSED_NAME = re.compile(r"(?<![a-z])(preproc(essed)?|eddy(?!_outlier_free))(?![a-z])", re.I)
RAW_NAME = re.compile(r"(?<![a-z])(no|not|non|un|pre|before|for)[-_]?(preproc|eddy)", re.I)
B0_SHARE = 0.7  # of the brightest volume of a series with no table; what is darker is weighted
SAME_AXES = 0.94  # the cosine of 20 degrees


def why_preprocessed(scan: Scan) -> str:
    """What shows that a scan has been corrected already; empty if nothing does."""
    path = Path(scan.sources["dwi"])
    if open_image(path).description == CORRECTED_MARK:
        return "dipy_xst_prepare wrote it"
    if rotated_by_eddy(path) or "rotated" in Path(scan.sources["bvecs"]).name.lower():
        return "its gradients have been rotated"
    named = PREPROCESSED_NAME.search(path.name) and not RAW_NAME.search(path.name)
    return "its name says so" if named else ""


def read_reverse(path: str | Path, options: ReadOptions) -> Scan | Volume:
    """A whole series if it has a gradient table of its own, or else the mean of its b0s."""
    image = open_image(path)
    if image.n_volumes > 6:
        try:
            return read_scan(path, ReadOptions(b0_threshold=options.b0_threshold))
        except ValueError:
            pass  # its b0s need no table
    data = np.nan_to_num(image.read(np.float32), posinf=0, neginf=0).clip(0)
    if not (levels := data.mean(axis=(0, 1, 2))).any():
        raise ValueError(f"{path}: the image is blank")
    return Volume(data[..., levels > B0_SHARE * levels.max()].mean(axis=3), image.grid.affine)


def can_join(first: Grid, other: Grid) -> bool:
    """Whether two runs have the same voxels, along nearly the same axes."""
    alike = first.shape == other.shape and np.allclose(
        first.voxel_size, other.voxel_size, rtol=1e-3
    )
    return alike and bool(np.diag(first.rotation.T @ other.rotation).min() >= SAME_AXES)


def join_scans(first: Scan, *others: Scan) -> Scan:
    """Runs of one visit as one scan on the first's grid, or `ValueError` if they do not share it.

    A run whose slices were planned anew is taken as a head that moved.
    """
    from dipy.core.gradients import gradient_table

    if not others:
        return first
    scans, grid, encoding = (first, *others), first.grid, phase_encoding(first.sources["dwi"])
    for other in others:
        name, own = other.sources["dwi"], phase_encoding(other.sources["dwi"])
        if not can_join(grid, other.grid):
            raise ValueError(f"{name}: has {other.grid}, so it cannot be joined to {grid}")
        if own.sign and encoding.sign and (own.axis, own.sign) != (encoding.axis, encoding.sign):
            raise ValueError(f"{name}: has another phase encoding; give it with --reverse instead")
    gtab = gradient_table(
        np.concatenate([scan.gtab.bvals for scan in scans]),
        bvecs=np.concatenate([scan.gtab.bvecs for scan in scans]),
        b0_threshold=first.gtab.b0_threshold,
    )
    offsets = np.cumsum([0, *(scan.data.shape[3] + len(scan.dropped) for scan in scans)])
    joined = f"Joined {', '.join(Path(scan.sources['dwi']).name for scan in others)} to it."
    return replace(
        first,
        data=np.concatenate([scan.data.T for scan in scans]).T,
        gtab=gtab,
        conversions=[*(text for scan in scans for text in scan.conversions), joined],
        dropped={
            int(o + i): v
            for o, s in zip(offsets, scans, strict=False)
            for i, v in s.dropped.items()
        },
        warnings=[text for scan in scans for text in scan.warnings],
    )
