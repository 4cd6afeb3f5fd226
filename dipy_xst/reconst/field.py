"""A scan made ready for a model's kernel, which can then fit it at any point."""

import threading
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from dipy_xst._kernels import compiled, declared, layout, reshaped

Interpolation = Literal["nearest", "trilinear", "spline", "smoothing_spline", "quadratic_spline"]

INTERPOLATIONS: dict[str, int] = {
    "nearest": layout.NEAREST,
    "trilinear": layout.TRILINEAR,
    "spline": layout.CUBIC,
    "smoothing_spline": layout.CUBIC,
    "quadratic_spline": layout.QUADRATIC,
}

# A kernel has no bounds checks. One that declares too few rows writes to these, and is found out.
_SPARE_ROWS = 128
_WIDENING, _QUADRATIC = 1 / 18, 1 / 8  # of each neighbour: in `widen`, and in the spline at a voxel
_LEAST_WORK_WIDTH = 16  # `least_squares` keeps its square matrices in rows of `work`


def padded(n: int) -> int:
    """`n` rounded up to a whole number of vector lanes."""
    return -(-n // layout.LANES) * layout.LANES


def aligned_zeros(*shape: int) -> np.ndarray:
    """A float32 array that starts on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    raw = np.zeros(size + 16, dtype=np.float32)
    start = -raw.ctypes.data % 64 // 4
    # Pythran takes an array whose base is another array for a strided view.
    return np.ndarray(shape, np.float32, buffer=raw.data, offset=4 * start)


def prefilter(values: np.ndarray) -> None:
    """Turn samples into the coefficients of the cubic B-spline through them, in place."""
    from scipy.ndimage import spline_filter1d

    for axis in range(3):
        if values.shape[axis] > 1:
            spline_filter1d(values, order=3, axis=axis, output=values, mode="reflect")


def widen(values: np.ndarray) -> None:
    """Blur samples in place, so that their quadratic B-spline smooths as much as their cubic one.

    The two then pass the same variance of noise, and their weights differ by under 0.03.
    """
    share = np.float32(_WIDENING)

    def blur(block: np.ndarray) -> None:
        flow = block[1:] - block[:-1]
        flow *= share
        block[:-1] += flow
        block[1:] -= flow

    # A plane at a time stays in the cache.
    for plane in values:
        blur(plane)
        blur(plane.swapaxes(0, 1))
    for plane in values.swapaxes(0, 1):
        blur(plane)


def sharpen(data: np.ndarray, smoothing: ArrayLike) -> np.ndarray:
    """A scan of which "quadratic_spline" leaves a share `smoothing` of its blur along each axis.

    At 0 the spline passes through the samples, and at 1 the scan is unchanged.
    """
    sharp = np.nan_to_num(np.array(data, np.float32, order="C"), copy=False, posinf=0, neginf=0)
    for axis, share in enumerate(np.broadcast_to(smoothing, 3)):
        same = np.eye(size := sharp.shape[axis])
        steps = np.diff(same, axis=0)
        blur = (same - _QUADRATIC * steps.T @ steps) @ (same - _WIDENING * steps.T @ steps)
        matrix = np.linalg.solve(blur, share * blur + (1 - share) * same).astype(np.float32)
        for lines in np.moveaxis(sharp, ((axis + 1) % 3, axis), (0, 1)):
            lines[:] = (matrix @ lines.reshape(size, -1)).reshape(lines.shape)
    return sharp


class FibreField:
    """The arrays that a model's kernel works on. Threads may share one.

    Parameters
    ----------
    kernel : str
        The name of the model's file in ``_kernels``.
    values : (X, Y, Z, C) ndarray of float32
        The channels that are interpolated.
    constants, params : ndarray of float32
        The model's arrays for each channel, and its numbers.
    interpolation : str
        For "spline", `values` has been through `prefilter`; for "quadratic_spline", `widen`.
    origin : tuple of int
        The voxel of the scan at which `values` starts.
    """

    def __init__(
        self,
        kernel: str,
        values: np.ndarray,
        constants: np.ndarray,
        params: np.ndarray,
        interpolation: Interpolation,
        origin: tuple[int, ...] = (0, 0, 0),
    ) -> None:
        n_params, self._work_rows = declared(kernel)
        if len(params) < n_params:
            raise ValueError(f"the kernel {kernel}.py needs {n_params} params, not {len(params)}")
        self.name, self.kernel = kernel, compiled(f"{kernel}_entry")
        self.values = values
        self._runs = reshaped(values, *values.shape[:2], values[0, 0].size)
        self._made_from = (kernel, values, constants, params, interpolation, origin)
        self.control = np.zeros(layout.CONTROL_SLOTS, dtype=np.float32)
        self.control[layout.INTERPOLATION] = INTERPOLATIONS[interpolation]
        self.control[layout.FIELD_ORIGIN : layout.FIELD_ORIGIN + 3] = origin
        self.control[layout.FIELD_DEPTH] = values.shape[2]
        self._constants = aligned_zeros(*constants.shape)
        self._constants[:] = constants
        self._params = np.array(params, dtype=np.float32)
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, self._made_from

    def arguments(self, control: np.ndarray) -> tuple[np.ndarray, ...]:
        """What both entry points of a kernel start with, with this thread's scratch space."""
        try:
            scratch = self._local.scratch
        except AttributeError:
            width = max(self._constants.shape[1], _LEAST_WORK_WIDTH)
            scratch = self._local.scratch = (
                aligned_zeros(layout.SIGNAL_VOXELS * self.values.shape[3]),
                aligned_zeros(self._work_rows + _SPARE_ROWS, width),
                aligned_zeros(layout.RESULT_ROWS, layout.RESULT_COLUMNS),
                aligned_zeros(layout.STATE_SLOTS),
            )
        return (self._runs, self._constants, self._params, control, *scratch)

    def check_scratch(self) -> None:
        """Raise `ValueError` if the kernel wrote beyond the rows that it declared."""
        if (spare := self._local.scratch[1][self._work_rows :]).any():
            beyond = np.flatnonzero(spare.any(axis=1))
            raise ValueError(
                f"the kernel {self.name}.py declares WORK_ROWS = {self._work_rows}, "
                f"but writes to row {self._work_rows + beyond[-1]}"
            )

    def directions_at(self, x: float, y: float, z: float) -> np.ndarray:
        """The (N, 3) fibres at one point: `probe`, with its arrays kept between calls."""
        try:
            arguments = self._local.for_one
        except AttributeError:
            point = np.zeros((1, 3), dtype=np.float32)
            arguments = (*self.arguments(self.control), point, *self.probe(point))
            self._local.for_one = arguments
        point, results, counts = arguments[-3:]
        point[0] = (x, y, z)
        self.kernel.probe(*arguments)
        return results[0, : counts[0], :3].astype(float)

    def probe(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's result and its number of fibres at each of the (N, 3) points, in voxels."""
        points = np.array(points, dtype=np.float32, order="C")
        shape = (len(points), layout.RESULT_ROWS, layout.RESULT_COLUMNS)
        results = np.empty(shape, dtype=np.float32)
        counts = np.empty(len(points), dtype=np.int64)
        if len(points):
            self.kernel.probe(*self.arguments(self.control), points, results, counts)
            self.check_scratch()
        return results, counts


def _restored(kernel: str, values: np.ndarray, *rest: Any) -> FibreField:
    aligned = aligned_zeros(*values.shape)
    aligned[:] = values
    return FibreField(kernel, aligned, *rest)
