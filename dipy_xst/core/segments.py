"""Streamlines as straight segments, so that no measure depends on the spacing of their points."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from nibabel.streamlines import ArraySequence

from dipy_xst._kernels import reshaped
from dipy_xst.core.stretches import Stretches

Streamlines = Sequence[np.ndarray] | ArraySequence

POINTS_PER_BATCH = 200_000  # bounds the working memory, whatever the size of the tractogram


class Segments(NamedTuple):
    """Straight pieces in world mm, each with the index of the streamline that owns it."""

    start: np.ndarray
    stop: np.ndarray
    owner: np.ndarray

    @property
    def lengths(self) -> np.ndarray:
        return norms(self.stop - self.start)

    def where(self, keep: np.ndarray) -> "Segments":
        return Segments(*(array.compress(keep, axis=0) for array in self))

    def subdivided(self, longest: float) -> "Segments":
        """The same path, in pieces of at most `longest` mm."""
        counts = np.maximum(np.ceil(self.lengths / longest), 1).astype(int)
        if counts.max(initial=1) == 1:
            return self
        parent, rank = expand(counts)
        step = ((self.stop - self.start) / counts[:, None]).repeat(counts, axis=0)
        start = self.start.repeat(counts, axis=0) + rank[:, None] * step
        return Segments(start, start + step, self.owner[parent])


def expand(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List `counts[i]` children of each item i, as their parent and their rank from 0."""
    parent = np.repeat(np.arange(len(counts)), counts)
    return parent, np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]


def as_runs(sizes: np.ndarray) -> np.ndarray:
    """For lines of `sizes` that lie end to end: the first row of each, and its size."""
    return Stretches.of(sizes).runs


def as_sequence(rows: np.ndarray, sizes: np.ndarray) -> ArraySequence:
    """`rows` cut into runs of `sizes`, with no copy. nibabel has no public way to do so."""
    sequence = ArraySequence()
    if len(sizes):
        sequence._data, sequence._lengths = rows, sizes
        sequence._offsets = np.cumsum(sizes) - sizes
    return sequence


def as_rows(points: np.ndarray) -> np.ndarray:
    """Points of shape (..., 3) as the (N, 3) floats that a kernel takes, with no needless copy."""
    points = np.asarray(points)
    if points.shape[-1:] != (3,):
        raise ValueError(f"points must have shape (..., 3), not {points.shape}")
    if points.dtype != np.float32:
        points = points.astype(float, copy=False)
    return reshaped(points, points.size // 3, 3)


def norms(vectors: np.ndarray) -> np.ndarray:
    """The length of each row. `np.linalg.norm` is several times slower on short rows."""
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def in_ball(rng: np.random.Generator, count: int, radius: float) -> np.ndarray:
    """Random points that fill a ball about the origin evenly."""
    points = rng.standard_normal((count, 3))
    return points * (radius * np.cbrt(rng.random(count)) / norms(points))[:, None]


def rounded(values: np.ndarray, step: float) -> np.ndarray:
    """To the nearest multiple of `step`, as float32. A power of two leaves bytes that compress."""
    return (np.rint(values / step) * step).astype(np.float32, copy=False)


def packed(sequence: ArraySequence) -> tuple[np.ndarray, np.ndarray]:
    """The rows of `sequence` end to end, with no copy if they lie so already, and its sizes."""
    sizes = np.asarray(sequence._lengths, np.int64)
    firsts = np.asarray(sequence._offsets, np.int64)
    shifts = firsts - (np.cumsum(sizes) - sizes)
    if not len(sizes) or not np.ptp(shifts):
        return sequence._data[shifts.max(initial=0) :][: sizes.sum()], sizes
    return Stretches(firsts, firsts + sizes).take(sequence._data), sizes


def cut(sequence: ArraySequence, ranks: Stretches, backwards: np.ndarray | bool) -> ArraySequence:
    """A copy of a stretch of each line, counted from its own first row, and perhaps reversed."""
    rows = Stretches(sequence._offsets + ranks.first, sequence._offsets + ranks.end)
    return as_sequence(rows.take(sequence._data, backwards), rows.sizes)


def point_batches(streamlines: Streamlines) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield whole streamlines in batches: the index of the first, all points, and the sizes."""
    known = streamlines._lengths if isinstance(streamlines, ArraySequence) else None
    sizes = np.array(list(map(len, streamlines)) if known is None else known, np.int64)
    if not sizes.all():
        raise ValueError("A streamline has no points")
    batch = (np.cumsum(sizes) - sizes) // POINTS_PER_BATCH
    firsts = np.flatnonzero(np.diff(batch, prepend=-1)).tolist()
    for first, end in itertools.pairwise([*firsts, len(sizes)]):
        lines = streamlines[first:end]
        points = packed(lines)[0] if isinstance(lines, ArraySequence) else np.concatenate(lines)
        if points.ndim != 2 or points.shape[1] != 3 or not np.isfinite(points).all():
            raise ValueError("Each streamline must be an (N, 3) array of finite coordinates")
        yield first, as_rows(points), sizes[first:end].copy()


def segment_batches(streamlines: Streamlines) -> Iterator[Segments]:
    """Yield whole streamlines in batches; each ends with a segment of no length."""
    for first, points, sizes in point_batches(streamlines):
        start = points.astype(float)
        stop, last = np.roll(start, -1, axis=0), np.cumsum(sizes) - 1
        stop[last] = start[last]
        yield Segments(start, stop, first + np.repeat(np.arange(len(sizes)), sizes))


def endpoints(streamlines: Streamlines) -> np.ndarray:
    """The first and last point of each streamline, shape (N, 2, 3)."""
    return np.array([(line[0], line[-1]) for line in streamlines], dtype=float).reshape(-1, 2, 3)
