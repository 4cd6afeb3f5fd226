"""The compiled Gaussian blur against SciPy's."""

import numpy as np
import pytest
from scipy import ndimage

from dipy_xst.core.blurring import blur


@pytest.mark.parametrize("edge", ["reflect", "nearest", "constant"])
@pytest.mark.parametrize("seed", range(12))
def test_any_shape_order_and_width_gives_what_scipy_does(edge, seed):
    rng = np.random.default_rng(seed)
    shape = (*rng.choice([1, 2, 7, 45], 3), *[3] * (seed % 3 == 0))
    image = np.asarray(rng.standard_normal(shape, np.float32), order="CF"[seed % 2])
    sigmas, truncate = rng.choice([0, 0.1, 0.7, 2, 9], 3), rng.choice([2.0, 4.0])
    before = image.copy()
    expected = ndimage.gaussian_filter(image, sigmas, mode=edge, truncate=truncate, axes=(0, 1, 2))
    found = blur(image, sigmas, edge=edge, truncate=truncate)
    np.testing.assert_allclose(found, expected, atol=1e-6, strict=True)
    np.testing.assert_array_equal(image, before)


def test_a_mask_is_blurred_as_numbers():
    mask = np.zeros((21, 21, 21), bool)
    mask[10, 10, 10] = True
    assert blur(mask, 2).sum() == pytest.approx(1)
    assert blur(mask, 2).max() == pytest.approx((2 * np.pi * 2**2) ** -1.5, rel=1e-3)
