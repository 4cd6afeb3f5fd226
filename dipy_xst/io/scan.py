"""Reading a diffusion scan and its gradient table."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from dipy_xst.core import Grid, Scan
from dipy_xst.core.shells import LEAST_WIDTH, group_shells
from dipy_xst.io import gradients
from dipy_xst.io.dicom.session import dicom_session
from dipy_xst.io.dicom.sources import is_dicom
from dipy_xst.io.formats.stored import StoredImage
from dipy_xst.io.images import open_image
from dipy_xst.io.inputs import reading
from dipy_xst.io.tables import Frame, read_table

logger = logging.getLogger(__name__)

HIGH_B = 3100.0  # s/mm²: above a nominal 3000, tissue departs far from a tensor's decay
DIPY_SHEAR = 1e-5  # mm²: DIPY's LocalTracking refuses more
MAX_SHEAR_SHIFT = 0.25  # voxels
OF_ONE_SCAN = {"of_one_scan": True}
"""Marks an option that names one patient's files or places, so that no study can share it."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a diffusion scan.

    Parameters
    ----------
    bvals, bvecs : str or Path, optional
        FSL's two files, or an MRtrix table as `bvecs`. By default the table comes from the
        image's header, or from the files beside the image.
    bvec_frame : {"fsl", "voxel", "world"}, optional
        The axes of the vectors. By default "fsl" for three columns and "world" for four.
    b0_threshold : float, optional
        The highest b-value, in s/mm², that counts as unweighted.
    max_bvalue : float, optional
        Leave out the shells above this b-value, in s/mm². By default all are kept.

    Examples
    --------
    >>> from dipy_xst.io import ReadOptions
    >>> ReadOptions.of({"max_bvalue": 1500, "out_dir": "tracts"}).max_bvalue
    1500
    """

    bvals: str | Path | None = field(default=None, metadata=OF_ONE_SCAN)
    bvecs: str | Path | None = field(default=None, metadata=OF_ONE_SCAN)
    bvec_frame: Frame | None = None
    b0_threshold: float = 50
    max_bvalue: float | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        """The options that are among `arguments`, such as a workflow's ``locals()``."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    @classmethod
    def of_one_scan(cls) -> list[str]:
        """The names of the options that belong to one patient's files or places."""
        return [each.name for each in fields(cls) if each.metadata == OF_ONE_SCAN]


def load_scan(dwi: str | Path, **options: Any) -> Scan:
    """As `read_scan`, with the fields of `ReadOptions` as keywords."""
    return read_scan(dwi, ReadOptions(**options))


def read_scan(dwi: str | Path, options: ReadOptions) -> Scan:
    """Read a diffusion scan and its gradient table, or raise a `ValueError` that says why not.

    Parameters
    ----------
    dwi : str or Path
        A 4D image; or DICOM as a folder, a DICOMDIR or a zip, which may end in ``:series=N``.
    options : ReadOptions

    Returns
    -------
    Scan
    """
    if is_dicom(dwi):
        with dicom_session(options.bvals, options.bvecs) as session:
            file = session.scan(dwi, needs_table=not options.bvecs)
            return session.marked(read_scan(file, options))
    b0_threshold = options.b0_threshold
    if not 0 <= b0_threshold < np.inf:
        raise ValueError(f"b0_threshold must be zero or more, not {b0_threshold}")
    image = open_image(dwi)
    if image.n_volumes == 1:
        raise ValueError(
            f"{dwi}: is a 3D image, but a diffusion scan has many volumes; "
            "are the arguments in the right order?"
        )
    table = read_table(image, options.bvals, options.bvecs, options.bvec_frame)
    notes = [*image.notes, *table.notes]
    with reading(dwi):
        affine = _without_shear(image.grid, notes)
        values, vectors = gradients.normalise(table.bvals, table.vectors, b0_threshold, notes)
        vectors = _unit(vectors @ table.to_voxel.T)
        high = _high_shells(values, vectors, options.max_bvalue, notes)
        gradients.check_directions(vectors[~high])
        data = _read_signal(image, notes)
        values, keep = _sort_volumes(data, values, vectors, high, notes)

    # Imported late: it takes a third of a second, which a refusal need not wait for.
    from dipy.core.gradients import gradient_table

    gtab = gradient_table(values[keep], bvecs=vectors[keep], b0_threshold=min(b0_threshold, 50))
    dropped = {int(i): (float(values[i]), vectors[i]) for i in np.flatnonzero(~keep)}
    sources = {"dwi": str(dwi), "bvals": str(table.files[0]), "bvecs": str(table.files[1])}
    warnings = [f"{dwi}: {text}" for text in (*image.warnings, *table.warnings)]
    data = _compact(data, keep)
    scan = Scan(data, affine, gtab, sources, notes + warnings, dropped, table.to_voxel, warnings)
    _log(scan)
    return scan


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)


def _without_shear(grid: Grid, notes: list[str]) -> np.ndarray:
    linear = grid.affine[:3, :3]
    if np.abs(np.triu(linear.T @ linear, 1)).max() <= DIPY_SHEAR:
        return grid.affine
    affine = grid.affine.copy()
    affine[:3, :3] = grid.rotation * grid.voxel_size
    change, centre = linear - affine[:3, :3], (np.array(grid.shape) - 1) / 2
    affine[:3, 3] += change @ centre
    shift = np.linalg.norm(np.abs(change) @ centre)
    if shift > MAX_SHEAR_SHIFT * grid.voxel_size.min():
        raise ValueError(
            "its voxel axes are not at right angles, which leaves the gradients' frame "
            "undefined: use the scan from before its header was transformed"
        )
    notes.append(f"Removed rounding shear from the affine; no voxel moved over {shift:.2g} mm.")
    return affine


def _high_shells(
    bvals: np.ndarray, vectors: np.ndarray, max_bvalue: float | None, notes: list[str]
) -> np.ndarray:
    """The volumes above `max_bvalue`, allowing for the scatter of b within a shell."""
    if max_bvalue is None:
        return np.zeros(len(bvals), bool)
    high = (bvals > max_bvalue + LEAST_WIDTH / 2) & vectors.any(axis=1)
    if not max_bvalue > 0 or (high.any() and not vectors[~high].any()):
        raise ValueError(f"max_bvalue, {max_bvalue:g}, is below every shell")
    if high.any():
        notes.append(f"Left out {high.sum()} volumes with b above {max_bvalue:g} s/mm².")
    return high


def _read_signal(image: StoredImage, notes: list[str]) -> np.ndarray:
    data = image.read(np.float32)
    not_finite = negative = 0
    for volume in data.T:
        # The extremes are quick to find, and a NaN fails both comparisons.
        if not (volume.min() >= 0 and volume.max() < np.inf):
            unusable = ~np.isfinite(volume)
            volume[unusable] = 0
            not_finite += int(np.count_nonzero(unusable))
            negative += int(np.count_nonzero(volume < 0))
            np.maximum(volume, 0, out=volume)
    if not_finite or negative:
        notes.append(f"Set {not_finite:,} NaN or infinite and {negative:,} negative values to 0.")
    return data


def _sort_volumes(
    data: np.ndarray, bvals: np.ndarray, vectors: np.ndarray, high: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The b-values once the image has had its say, and which volumes to keep."""
    brightness = gradients.volume_brightness(data)
    blank = np.array([not (mean or data[..., i].any()) for i, mean in enumerate(brightness)])
    if blank.all():
        raise ValueError("every voxel is zero")
    b0s = gradients.find_unlabelled_b0s(bvals, vectors, brightness)
    bvals = np.where(b0s, 0.0, bvals)
    derived = (bvals > 0) & ~vectors.any(axis=1)
    for volumes, note in (
        (b0s, "Took {} as b0: b is above 0, but with no direction and a b0's brightness."),
        (derived, "Left out {}: with b above 0 and no direction, it is a trace or ADC image."),
        (blank, "Left out {}: every voxel is zero."),
    ):
        if volumes.any():
            notes.append(note.format(gradients.name_volumes(volumes)))
    keep = ~(high | derived | blank)
    gradients.check_directions(vectors[keep])
    gradients.check_b0s(bvals, brightness, keep)
    return bvals, keep


def _compact(data: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """The kept volumes, moved to the front in place so that the scan is not copied."""
    for target, source in enumerate(np.flatnonzero(keep)):
        if target != source:
            data[..., target] = data[..., source]
    return data[..., : keep.sum()]


def _log(scan: Scan) -> None:
    bvals = scan.gtab.bvals
    shells = [f"{len(s)} at b={bvals[s].mean():.0f}" for s in group_shells(bvals)]
    logger.info(
        "Read %s with gradients from %s: %s voxels; volumes: %d at b=0, %s.",
        scan.sources["dwi"],
        " and ".join(dict.fromkeys(Path(scan.sources[key]).name for key in ("bvals", "bvecs"))),
        "x".join(map(str, scan.grid.shape)),
        np.count_nonzero(bvals == 0),
        ", ".join(shells),
    )
    for note in scan.conversions:
        logger.log(logging.WARNING if note in scan.warnings else logging.INFO, note)
    # Each voxel with no b0 signal is background, or a hole that no model can fit.
    empty = np.count_nonzero(scan.data[..., np.argmin(bvals)] == 0)
    if empty:
        logger.info("%s voxels have no signal in the first b0.", f"{empty:,}")
    if len(shells) > 1:
        logger.info("All %d shells are used, each volume at its own b-value.", len(shells))
    if bvals.max() > HIGH_B:
        logger.warning(
            "%d volumes have b above 3000 s/mm², where a tensor describes tissue poorly. "
            "They are used; --max_bvalue leaves them out.",
            np.count_nonzero(bvals > HIGH_B),
        )
