"""Streamlines that can be had in the space of any of a patient's images."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from nibabel.streamlines import ArraySequence, Tractogram

from dipy_xst import io
from dipy_xst.core.segments import as_sequence, packed
from dipy_xst.prepare import Spaces
from dipy_xst.tracking.tracks import stateful


@dataclass(frozen=True, repr=False)
class CaseTract:
    """Streamlines of a `Case`.

    Attributes
    ----------
    name : str
        Such as "cst_left_hand".
    tractogram : nibabel Tractogram
        In the scan's RAS mm, with the values along each streamline.
    spaces : Spaces

    Examples
    --------
    >>> from dipy_xst import Case
    >>> Case.open("tracts").tract("cst", "left").save("cst.vtk", space="t1")  # doctest: +SKIP
    """

    name: str
    tractogram: Tractogram
    spaces: Spaces

    def __repr__(self) -> str:
        return f"<CaseTract {self.name}: {len(self)} streamlines>"

    def __len__(self) -> int:
        return len(self.tractogram)

    @property
    def streamlines(self) -> ArraySequence:
        """In the scan's RAS mm."""
        return self.tractogram.streamlines

    def to_sft(self, space: str = "scan") -> Any:
        """As DIPY's `StatefulTractogram`, in the RAS mm of the "scan", "t1" or another image."""
        return stateful(self._in(space), self.spaces.grid(space))

    def save(self, path: str | Path, space: str = "scan") -> None:
        """Write a .trx, .trk, .tck, .vtk or .vtp file on the "scan", "t1" or another image."""
        lines = self._in(space)
        if Path(path).suffix == ".tck":
            lines = Tractogram(lines.streamlines, affine_to_rasmm=np.eye(4))
        # Points that have been moved are no longer rounded, and so hardly compress.
        io.save_tractogram(path, lines, self.spaces.grid(space), compress=space == "scan")

    def _in(self, space: str) -> Tractogram:
        move, own = self.spaces.from_scan(space), self.tractogram
        if space == "scan" or not len(own):
            return own
        points, sizes = packed(own.streamlines)
        lines = as_sequence(apply_affine(move, points).astype(np.float32), sizes)
        values = dict(own.data_per_streamline), dict(own.data_per_point)
        return Tractogram(lines, *values, affine_to_rasmm=np.eye(4))
