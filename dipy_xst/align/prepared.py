"""A scan with all that is slow to work out about it, and its file."""

import json
import zipfile
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from dipy.core.gradients import gradient_table

from dipy_xst.align.corrections import Corrections
from dipy_xst.align.template_map import TemplateMap
from dipy_xst.core import Grid, Scan, Volume
from dipy_xst.core.limits import MAX_SAMPLES, check_limit
from dipy_xst.io import atomic_path
from dipy_xst.io.inputs import reading

FORMAT_VERSION = 1
HEADER = "header.json"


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
    """A scan that is ready for any bundle. `dipy_xst.pipelines.bundles.prepare_scan` makes it.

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

    def __repr__(self) -> str:
        return f"<PreparedScan of {self.scan!r}>"

    @property
    def grid(self) -> Grid:
        """The scan's voxel grid."""
        return self.scan.grid

    def volume(self, values: np.ndarray) -> Volume:
        """An array on the scan's grid, such as `fa`, in its place in the world."""
        return Volume(values, self.scan.affine)

    def to_template(self) -> Volume:
        """Three volumes with the MNI position in mm of each voxel."""
        return self.volume(self.template.to_template(self.grid.centres()).astype(np.float32))

    def save(self, path: str | Path) -> None:
        """Write it as a ``.npz`` file, whole or not at all. Every value is kept exactly."""
        gtab, dropped = self.scan.gtab, self.scan.dropped
        parts = {
            "prepared": vars(self) | {"scan": None, "template": None, "corrections": None},
            "corrections": vars(self.corrections) if self.corrections else {},
            "template": vars(self.template),
            "gtab": {"bvals": gtab.bvals, "bvecs": gtab.bvecs, "b0_threshold": gtab.b0_threshold},
            "scan": vars(self.scan)
            | {"gtab": None, "dropped": [[i, b, *vector] for i, (b, vector) in dropped.items()]},
        }
        header: dict[str, Any] = {"format_version": FORMAT_VERSION}
        # A warp or a resampled scan would take seconds to compress, and would hardly shrink.
        with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            for part, values in parts.items():
                header[part] = {k: v for k, v in values.items() if not isinstance(v, np.ndarray)}
                for name in sorted(values.keys() - header[part].keys()):
                    with archive.open(f"{part}.{name}.npy", "w", force_zip64=True) as stream:
                        np.save(stream, values[name])
            archive.writestr(HEADER, json.dumps(header, default=float))

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Open what `save` wrote, or raise a `ValueError` that says why not."""
        with reading(path) as file, zipfile.ZipFile(file) as archive:
            names = set(archive.namelist())
            check_limit("bytes", sum(i.file_size for i in archive.infolist()), 8 * MAX_SAMPLES)
            header = json.loads(archive.read(HEADER)) if HEADER in names else {}
            if header.get("format_version") != FORMAT_VERSION:
                raise ValueError(f"is not a prepared scan in format {FORMAT_VERSION}")

            def part(name: str, keys: list[str]) -> dict[str, Any]:
                members = {key: f"{name}.{key}.npy" for key in keys}
                arrays = {k: np.load(archive.open(m)) for k, m in members.items() if m in names}
                return dict(header[name], **arrays)

            def built(kind: Any, name: str, **given: Any) -> Any:
                return kind(**part(name, [field.name for field in fields(kind)]) | given)

            gtab = gradient_table(**part("gtab", ["bvals", "bvecs"]))
            dropped = {i: (b, np.array(vector)) for i, b, *vector in header["scan"]["dropped"]}
            scan = built(Scan, "scan", gtab=gtab, dropped=dropped)
            corrections = built(Corrections, "corrections") if header.get("corrections") else None
            template = built(TemplateMap, "template")
            return built(cls, "prepared", scan=scan, template=template, corrections=corrections)
