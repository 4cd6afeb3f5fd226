"""Gradient schemes, the signal of a fibre, and noise."""

import numpy as np
from dipy.core.gradients import GradientTable, gradient_table

from dipy_xst._kernels.layout import FREE_WATER_DIFFUSIVITY
from dipy_xst.reconst.scheme import spiral


def gradient_scheme(n_directions: int, bvalue: float = 1000.0, *, n_b0: int = 1) -> GradientTable:
    """One shell of evenly spread directions at `bvalue` s/mm², after `n_b0` unweighted volumes."""
    if n_directions < 1 or bvalue <= 0 or n_b0 < 0:
        raise ValueError("a scheme needs at least one direction and a positive b-value")
    points = spiral(n_directions)
    # The spiral crowds its own mirror image at the equator; repulsion evens that out.
    for _ in range(100):
        apart = points[:, None] - np.concatenate([points, -points])
        distance = np.maximum(np.linalg.norm(apart, axis=-1, keepdims=True), 1e-3)
        points += 0.5 * n_directions**-1.5 * (apart / distance**3).sum(axis=1)
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    bvals = np.concatenate([np.zeros(n_b0), np.full(n_directions, float(bvalue))])
    return gradient_table(bvals, bvecs=np.concatenate([np.zeros((n_b0, 3)), points]))


def fibre_signal(
    gtab: GradientTable, directions: np.ndarray, diffusivities: tuple[float, float]
) -> np.ndarray:
    """S/S0 of cylindrical tensors along `directions`, with (axial, radial) values in mm²/s."""
    axial, radial = diffusivities
    return np.exp(-gtab.bvals * (radial + (axial - radial) * (directions @ gtab.bvecs.T) ** 2))


def add_free_water(data: np.ndarray, gtab: GradientTable, share: np.ndarray) -> np.ndarray:
    """Replace a `share` (0 to 1, per voxel) of the unweighted signal by free water: oedema."""
    s0 = data[..., gtab.b0s_mask].mean(axis=-1, keepdims=True)
    water = s0 * np.exp(-gtab.bvals * FREE_WATER_DIFFUSIVITY).astype(np.float32)
    share = np.asarray(share, dtype=np.float32)[..., None]
    return (1 - share) * data + share * water


def add_noise(data: np.ndarray, sigma: float, *, random_seed: int = 0) -> np.ndarray:
    """The magnitude of `data` plus complex Gaussian noise, `sigma` in each channel."""
    rng = np.random.default_rng(random_seed)
    real, imaginary = np.float32(sigma) * rng.standard_normal((2, *data.shape), dtype=np.float32)
    return np.hypot(data + real, imaginary).astype(np.float32)
