"""A scan with all that is slow to work out about it, and its file."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from dipy.core.gradients import GradientTable, gradient_table

from dipy_xst._released import prepared_from_version_1
from dipy_xst.align import Corrections, TemplateMap
from dipy_xst.core import Grid, Scan, Volume
from dipy_xst.core.threads import thread_count
from dipy_xst.io.archive import Kind, load_archive, save_archive
from dipy_xst.io.inputs import reading
from dipy_xst.prepare.images import ImagePlace
from dipy_xst.prepare.raw import RawScan, Signal, checksum

PREPARED, FORMAT_VERSION = "prepared.npz", 2
GRID = Kind("grid", Grid, "shape affine")
KINDS = (
    GRID,
    Kind("gradients", GradientTable, "bvals bvecs b0_threshold", gradient_table),
    Kind("image", ImagePlace, "grid to_scan by_scan match source is_found key"),
    Kind("signal", Signal, "values levels"),
    Kind("template", TemplateMap, "linear warp inverse_warp grid_affine match push oedema undrawn"),
    Kind(
        "corrections",
        Corrections,
        "head whole gains dropouts slice_axis phase_axis axis_from motion_mm eddy_mm made shifts "
        "distortion_from preprocessed notes warnings",
    ),
)
OF_SCAN = ("affine", "sources", "conversions", "dropped", "table_axes", "warnings")
OF_PREPARED = (
    *("mask", "fa", "md", "directions", "motion_mm", "motion_corrected", "template"),
    *("t1_to_scan", "t1_grid", "fingerprints", "corrections", "own_corrections", "images"),
)


class Corrected(NamedTuple):
    """A scan as far as it can be prepared with no template. The fields are a `PreparedScan`'s."""

    scan: Scan
    mask: np.ndarray
    fa: np.ndarray
    md: np.ndarray
    directions: np.ndarray
    signal: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class PreparedScan:
    """A scan that is ready for any bundle. A `dipy_xst.Case` has one.

    Attributes
    ----------
    scan : Scan
        After any correction.
    mask, fa, md, signal : (X, Y, Z) ndarray
        The brain, the single tensor's FA and mean diffusivity in mm²/s, and the mean of the
        weighted volumes. All are on the scan's grid.
    directions : (X, Y, Z, 3) ndarray
        The single tensor's principal axis, in voxel axes.
    motion_mm : float
        The farthest that the head moved, before any correction.
    motion_corrected : bool
    template : TemplateMap
    t1_to_scan : (4, 4) ndarray
        From the world of a T1 to that of the scan; the identity if none was registered.
    fingerprints : dict of str
        For each stage, such as "t1" or "template", a digest of all that it was made from.
    corrections : Corrections or None
        What was done to `scan`. A file from before there were corrections has none.
    own_corrections : Corrections or None
        Those that were found before any T1 was looked at.
    t1_grid : Grid or None
        As in the T1's own file.
    raw : RawScan or None
        The scan before its corrections, which is what its file holds.
    images : dict of str to ImagePlace
        Where each anatomical image but the T1 lies.
    """

    scan: Scan
    mask: np.ndarray
    fa: np.ndarray
    md: np.ndarray
    directions: np.ndarray
    signal: np.ndarray
    motion_mm: float
    motion_corrected: bool
    template: TemplateMap
    t1_to_scan: np.ndarray
    fingerprints: dict[str, str]
    corrections: Corrections | None = None
    own_corrections: Corrections | None = None
    t1_grid: Grid | None = None
    raw: RawScan | None = None
    images: dict[str, ImagePlace] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<PreparedScan of {self.scan!r}>"

    @property
    def grid(self) -> Grid:
        """The scan's voxel grid."""
        return self.scan.grid

    @property
    def maps(self) -> Corrected:
        """All of it that needs no template."""
        return Corrected(self.scan, self.mask, self.fa, self.md, self.directions, self.signal)

    def volume(self, values: np.ndarray) -> Volume:
        """An array on the scan's grid, such as `fa`, in its place in the world."""
        return Volume(values, self.scan.affine)

    def to_template(self) -> Volume:
        """Three volumes with the MNI position in mm of each voxel."""
        return self.volume(self.template.to_template(self.grid.centres()).astype(np.float32))

    def save(self, path: str | Path) -> None:
        """Write it as a ``.npz`` file, whole or not at all. Every value is kept exactly."""
        raw = self.raw if self.raw and self.raw.checksum == checksum(self.scan) else None
        content = {
            "scan": {name: getattr(self.scan, name) for name in OF_SCAN},
            "is_raw": raw is not None,
            "signal": raw.signal if raw else Signal.of(self.scan.data),
            "gradients": (raw or self.scan).gtab,
            "mean_signal": self.signal,
            **{name: getattr(self, name) for name in OF_PREPARED},
        }
        save_archive(path, FORMAT_VERSION, content, KINDS)

    @classmethod
    def load(cls, path: str | Path, *, nbr_threads: int = 0) -> Self:
        """Open what `save` wrote in any release, or raise a `ValueError` that says why not.

        The corrections are applied on `nbr_threads` cores, or on all if that is 0.
        """
        readers = {1: prepared_from_version_1}
        with reading(path):
            stored = load_archive(path, "prepared scan", FORMAT_VERSION, KINDS, earlier=readers)
            scan, raw = _scan(stored), None
            if stored["is_raw"]:
                scan = stored["corrections"].apply(scan, thread_count(nbr_threads))
                raw = RawScan(stored["signal"], stored["gradients"], checksum(scan))
            own = {name: stored[name] for name in OF_PREPARED if name in stored}
            return cls(scan, signal=stored["mean_signal"], raw=raw, **own)


def _scan(stored: dict[str, Any]) -> Scan:
    scan = Scan(stored["signal"].data(), gtab=stored["gradients"], **stored["scan"])
    return replace(scan, dropped={i: (b, np.array(v)) for i, (b, v) in scan.dropped.items()})
