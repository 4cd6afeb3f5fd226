"""A scan as the scanner gave it. It takes a fifth of the room of the corrected one in a file."""

import zlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from dipy_xst.core import Scan

if TYPE_CHECKING:
    from dipy.core.gradients import GradientTable

LEVELS = 2**16


@dataclass(frozen=True, eq=False)
class Signal:
    """A scan's values, exactly. Scanners give 16 bits, so each is an index into its `levels`.

    Attributes
    ----------
    values : ndarray
        With shape (2, N, Z, Y, X), the low and the high byte of each index: apart, they compress
        better. If there are no `levels`, the values themselves.
    levels : ndarray or None
    """

    values: np.ndarray
    levels: np.ndarray | None

    @classmethod
    def of(cls, data: np.ndarray) -> Self:
        """From a scan's `data`, which is not negative."""
        seen = np.unique(data[::2, ::2, :, -1])
        step = np.diff(seen).min() if len(seen) > 1 else 1.0
        if not data.max() < step * (LEVELS - 1):
            return cls(data, None)
        levels, known = np.zeros(LEVELS, data.dtype), np.zeros(LEVELS, bool)
        planes = np.empty((2, *data.T.shape), np.uint8)
        for number, volume in enumerate(data.T):
            index, before = (volume / step + 0.5).astype(np.intp), (known.copy(), levels.copy())
            levels[index], known[index] = volume, True
            is_exact = np.array_equal(levels.take(index), volume)
            if not is_exact or (levels != before[1])[before[0]].any():
                return cls(data, None)
            planes[0, number], planes[1, number] = index & 255, index >> 8
        return cls(planes, levels)

    def data(self) -> np.ndarray:
        """What it was made of."""
        if self.levels is None:
            return self.values
        volumes = np.empty(self.values.shape[1:], self.levels.dtype)
        for volume, low, high in zip(volumes, *self.values, strict=True):
            self.levels.take(high.astype(np.intp) << 8 | low, out=volume)
        return volumes.T


@dataclass(frozen=True, eq=False)
class RawScan:
    """The `signal` and the `gtab` before any correction, and a checksum of what those then gave."""

    signal: Signal
    gtab: "GradientTable"
    checksum: int

    @classmethod
    def of(cls, raw: Scan, corrected: Scan) -> Self:
        """From the scan before and after."""
        return cls(Signal.of(raw.data), raw.gtab, checksum(corrected))


def checksum(scan: Scan) -> int:
    """Of its signal and its gradients."""
    signal = zlib.crc32(np.ascontiguousarray(scan.data.T).data)
    return zlib.crc32(np.c_[scan.gtab.bvals, scan.gtab.bvecs].tobytes(), signal)
