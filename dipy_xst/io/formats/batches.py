"""Streamlines as flat arrays, which is how every tractogram format is written and read."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from nibabel.affines import apply_affine
from nibabel.streamlines import ArraySequence, Tractogram

from dipy_xst.core.segments import as_sequence, packed

BATCH_POINTS = 500_000


@dataclass(frozen=True)
class Batch:
    """Streamlines end to end. Each array of values has a row for each point, or streamline."""

    points: np.ndarray
    lengths: np.ndarray
    per_point: dict[str, np.ndarray] = field(default_factory=dict)
    per_streamline: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def columns(self) -> tuple[dict[str, int], dict[str, int]]:
        """The width of each per-point value, and of each per-streamline value."""
        return (
            {name: values.shape[1] for name, values in self.per_point.items()},
            {name: values.shape[1] for name, values in self.per_streamline.items()},
        )

    def to_tractogram(self) -> Tractogram:
        """The same streamlines, sharing this batch's memory."""
        if self.lengths.sum() != len(self.points) or (self.lengths < 0).any():
            raise ValueError("its streamlines do not add up to its points")
        return Tractogram(
            self._sequence(self.points),
            data_per_streamline=self.per_streamline,
            data_per_point={name: self._sequence(rows) for name, rows in self.per_point.items()},
            affine_to_rasmm=np.eye(4),
        )

    def _sequence(self, rows: np.ndarray) -> ArraySequence:
        if len(rows) != len(self.points):
            raise ValueError("its per-point values do not match its points")
        return as_sequence(rows, self.lengths.astype(np.intp))


def split_batches(tractogram: Tractogram) -> Iterator[Batch]:
    """`tractogram` in world mm, in batches of bounded size, without any empty streamline."""
    if tractogram.affine_to_rasmm is None:
        raise ValueError("the tractogram's space is unknown: set its affine_to_rasmm")
    lengths = tractogram.streamlines._lengths.astype(np.intp)
    filled = np.flatnonzero(lengths)
    breaks = np.flatnonzero(np.diff(np.cumsum(lengths[filled]) // BATCH_POINTS)) + 1
    for chosen in np.split(filled, breaks) if len(filled) else ():
        points = _rows(tractogram.streamlines, chosen)
        if not np.array_equal(tractogram.affine_to_rasmm, np.eye(4)):
            points = apply_affine(tractogram.affine_to_rasmm, points)
        yield Batch(
            points.astype(np.float32, copy=False),
            lengths[chosen],
            {name: _rows(rows, chosen) for name, rows in sorted(tractogram.data_per_point.items())},
            {name: rows[chosen] for name, rows in sorted(tractogram.data_per_streamline.items())},
        )


def _rows(sequence: ArraySequence, chosen: np.ndarray) -> np.ndarray:
    rows, _ = packed(sequence[chosen])
    return rows.reshape(len(rows), -1)
