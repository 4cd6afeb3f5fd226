"""Mutual information and its slope, against DIPY's metric."""

import numpy as np
import pytest
from dipy.align.imaffine import MutualInformationMetric
from dipy.align.transforms import AffineTransform3D
from nibabel.affines import from_matvec
from scipy import ndimage

from dipy_xst.align.information import BINS, MutualInformation


@pytest.mark.parametrize("seed", range(4))
def test_the_value_and_the_slope_are_dipys(seed):
    rng = np.random.default_rng(seed)
    moving = np.abs(ndimage.gaussian_filter(rng.standard_normal((20, 23, 18)), 2))
    moving = np.pad(moving, 3)
    static = np.cos(20 * moving) + rng.normal(0, 0.05, moving.shape)  # another contrast
    known = rng.random(moving.shape) < 0.8
    affine, move = from_matvec(3 * np.eye(3), [-36, -40, -33]), np.eye(4)
    move[:3] += rng.normal(0, [0.02, 0.02, 0.02, 1], (3, 4))
    metric = MutualInformationMetric(nbins=BINS)
    grids = {"static_grid2world": affine, "moving_grid2world": affine}
    metric.setup(AffineTransform3D(), static, moving, static_mask=known.astype("i4"), **grids)
    distance, gradient = metric.distance_and_gradient(move[:3].ravel())
    value, slope = MutualInformation(static, moving, known, affine)(move)
    assert value == pytest.approx(-distance, rel=1e-5) and value > 0.1
    np.testing.assert_allclose(slope.ravel(), -gradient, atol=1e-4 * np.abs(gradient).max())
