"""Copies of a scan with its noise drawn afresh, from its own residuals."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dipy_xst.core.shells import group_shells

_CHUNK = 16384  # voxels
_LEAST_SPARE = 4  # residual degrees of freedom that a shell must have


def _smoother(bvecs: np.ndarray) -> np.ndarray | None:
    """The matrix from a shell's signals to their least-squares fit by a smooth function.

    Even polynomials of degree 4 on the sphere describe crossings; few directions allow only 2.
    """
    x, y, z = (bvecs / np.linalg.norm(bvecs, axis=1, keepdims=True)).T
    for degree in (4, 2):
        powers = [(i, j, degree - i - j) for i in range(degree + 1) for j in range(degree + 1 - i)]
        design = np.column_stack([x**i * y**j * z**k for i, j, k in powers])
        smoother = design @ np.linalg.pinv(design, rcond=1e-3)
        if len(bvecs) - round(np.trace(smoother)) >= _LEAST_SPARE:
            return smoother.astype(np.float32)
    return None


def resampled_scans(
    data: np.ndarray, gtab: Any, mask: np.ndarray, *, samples: int, random_seed: int = 0
) -> Iterator[np.ndarray]:
    """Yield `samples` bootstrap copies of a scan, each in the same array as the last.

    In each voxel of `mask`, every shell is replaced by a smooth fit, plus its residuals drawn with
    replacement and with random signs. The drawn noise takes the place of the measured noise, and
    has its size. A shell with too few volumes to tell noise from signal is left as it is.
    """
    shells = group_shells(gtab.bvals * ~gtab.b0s_mask)
    fits = [(s, matrix) for s in shells if (matrix := _smoother(gtab.bvecs[s])) is not None]
    if not fits:
        raise ValueError("no shell has enough volumes to estimate the noise for a bootstrap")
    rng = np.random.default_rng(random_seed)
    voxels = np.nonzero(mask)
    copy = np.array(data, dtype=np.float32)
    for _ in range(samples):
        for start in range(0, len(voxels[0]), _CHUNK):
            part = tuple(axis[start : start + _CHUNK] for axis in voxels)
            signals = np.asarray(data[part], dtype=np.float32)
            for shell, smoother in fits:
                fitted = signals[:, shell] @ smoother
                # The fit takes up a share of the noise: each volume's leverage.
                left = np.sqrt(np.maximum(1 - np.diag(smoother), 1e-3))
                residuals = (signals[:, shell] - fitted) / left
                draws = rng.integers(2 * len(shell), size=residuals.shape)
                noise = np.take_along_axis(np.hstack([residuals, -residuals]), draws, 1)
                signals[:, shell] = fitted + noise
            copy[part] = signals
        yield copy
