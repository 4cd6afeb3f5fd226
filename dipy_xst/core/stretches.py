"""A stretch of each of many streamlines, whose points lie end to end in one array."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dipy_xst._kernels import compiled, reshaped


class Stretches(NamedTuple):
    """For each streamline, the rows from `first` up to `end`. A stretch may be empty.

    What is asked of each streamline then takes no pass over all points, which numpy is slow at.
    """

    first: np.ndarray
    end: np.ndarray

    @classmethod
    def of(cls, sizes: np.ndarray) -> Self:
        """The whole of each of the streamlines that have these `sizes`."""
        end = np.cumsum(sizes, dtype=np.int64)
        return cls(end - sizes, end)

    @property
    def sizes(self) -> np.ndarray:
        """The number of rows in each."""
        return np.maximum(self.end - self.first, 0)

    @property
    def runs(self) -> np.ndarray:
        """As a kernel takes them: the first row of each, and its size."""
        return np.column_stack([self.first, self.sizes]).astype(np.int64, copy=False)

    def only(self, chosen: np.ndarray) -> "Stretches":
        """Those of the `chosen` streamlines."""
        return Stretches(self.first[chosen], self.end[chosen])

    def rows(self) -> np.ndarray:
        """All of their rows, in order."""
        sizes = self.sizes
        return (self.first - Stretches.of(sizes).first).repeat(sizes) + np.arange(sizes.sum())

    def take(self, array: np.ndarray, backwards: np.ndarray | bool = False) -> np.ndarray:
        """A copy of their rows of `array`, end to end. Those that are `backwards` are reversed."""
        sizes, steps = self.sizes, np.where(backwards, -1, np.ones(len(self.first), np.int64))
        if np.any((sizes > 0) & ((self.first < 0) | (self.end > len(array)))):
            raise IndexError("a stretch lies beyond its array")
        starts = np.where(backwards, self.end - 1, self.first).astype(np.int64)
        if array.dtype != np.float32 or not array.flags.c_contiguous or not array.size:
            ranks = Stretches(0 * sizes, sizes).rows()
            return array.take(starts.repeat(sizes) + steps.repeat(sizes) * ranks, axis=0)
        taken = np.empty((sizes.sum(), *array.shape[1:]), np.float32)
        if taken.size:
            source, target = (reshaped(each, each.size) for each in (array, taken))
            gather = compiled("assembly").gather
            gather(source, array[0].size, starts, sizes.astype(np.int64), steps, target)
        return taken

    def lengths(self, points: np.ndarray, unit: ArrayLike = (1, 1, 1)) -> np.ndarray:
        """Of the line through each one's `points`, whose first three columns count in `unit`."""
        lengths = np.zeros(len(self.first))
        if self.sizes.any():
            rows = reshaped(points, *points.shape)
            compiled("assembly").measure(rows, self.runs, np.array(unit, float), lengths)
        return lengths

    def where(self, test: Callable[[np.ndarray], ArrayLike], points: np.ndarray) -> np.ndarray:
        """Those of their rows whose `points` pass the `test`, which is asked of no other."""
        packed, found = Stretches.of(self.sizes), np.flatnonzero(test(self.take(points)))
        counts = np.diff(np.searchsorted(found, packed.end), prepend=0)
        return found + (self.first - packed.first).repeat(counts)

    def first_of(self, rows: np.ndarray) -> np.ndarray:
        """In each, the first of the sorted `rows`; its `end` if it has none."""
        found = np.append(rows, np.iinfo(np.int64).max)[np.searchsorted(rows, self.first)]
        return np.minimum(found, self.end)

    def end_of(self, rows: np.ndarray) -> np.ndarray:
        """In each, the row after the last of the sorted `rows`; its `first` if it has none."""
        return np.maximum(np.append(-1, rows)[np.searchsorted(rows, self.end)] + 1, self.first)

    def least(self, values: np.ndarray, otherwise: float) -> np.ndarray:
        """The least of each one's `values`; `otherwise` if it is empty."""
        least, filled = np.full(len(self.first), otherwise, values.dtype), self.end > self.first
        bounds = np.column_stack(self.only(filled)).ravel()
        least[filled] = np.minimum.reduceat(np.append(values, values[:1]), bounds)[::2]
        return least
