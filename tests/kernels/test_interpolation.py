"""What the compiled kernels read between voxels, against SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import correlate1d, map_coordinates

from dipy_xst import sims
from dipy_xst.reconst import SingleTensorModel
from dipy_xst.tracking import TrackingSettings

GTAB = sims.gradient_scheme(9)
SCIPY = {
    "nearest": {"order": 0},
    "trilinear": {"order": 1},
    "spline": {"order": 3},
    "smoothing_spline": {"order": 3, "prefilter": False},
    "quadratic_spline": {"order": 2, "prefilter": False},
}


def sampled(data, points, kind, mask=None):
    """The volumes of `data` at `points`, as the kernel hands them to a model."""
    settings = replace(TrackingSettings.preset(method="dti"), interpolation=kind)
    field = SingleTensorModel(GTAB).field(data, mask, settings)
    signal = field.arguments(field.control)[4]
    rows = []
    for point in points:
        field.probe([point])
        rows.append(np.roll(signal[: data.shape[3]], 1))  # the kernel keeps the b0 last
    return np.array(rows)


def expected(data, points, kind):
    for axis in range(3 * (kind == "quadratic_spline")):
        data = correlate1d(data, np.array([1, 16, 1]) / 18, axis, mode="reflect")
    volumes = np.moveaxis(data, -1, 0)
    options = {"mode": "reflect", **SCIPY[kind]}
    return np.column_stack([map_coordinates(each, points.T, **options) for each in volumes])


@pytest.mark.parametrize("kind", SCIPY)
@pytest.mark.parametrize("shape", [(9, 8, 7), (6, 5, 3), (2, 7, 6), (6, 1, 5), (1, 1, 1)])
def test_any_point_up_to_the_images_edge(kind, shape):
    rng = np.random.default_rng(0)
    data = rng.uniform(100, 200, (*shape, 10))
    corners = np.where(np.indices((2, 2, 2)).reshape(3, -1).T, np.array(shape) - 0.501, -0.499)
    points = np.vstack([corners, rng.uniform(-0.5, np.array(shape) - 0.5, (100, 3))])
    np.testing.assert_allclose(sampled(data, points, kind), expected(data, points, kind), rtol=1e-4)


@pytest.mark.parametrize("kind", ["nearest", "trilinear", "spline"])
def test_a_voxels_centre_gives_its_samples(kind):
    data = np.random.default_rng(1).uniform(100, 200, (14, 12, 13, 10))
    voxels = np.indices(data.shape[:3]).reshape(3, -1).T[::37]
    np.testing.assert_allclose(sampled(data, voxels, kind), data[tuple(voxels.T)], rtol=1e-4)


def test_the_quadratic_spline_smooths_noise_as_the_cubic_one_does():
    rng = np.random.default_rng(3)
    data, points = rng.normal(100, 1, (12, 12, 12, 10)), rng.uniform(1, 10, (300, 3))
    quadratic = sampled(data, points, "quadratic_spline")
    cubic = expected(data, points, "smoothing_spline")
    assert quadratic.std() == pytest.approx(cubic.std(), rel=0.03)
    assert (quadratic - cubic).std() < 0.1 * cubic.std()


@pytest.mark.parametrize("kind", SCIPY)
def test_cropping_to_a_mask_changes_nothing_inside_it(kind):
    rng = np.random.default_rng(2)
    data = rng.uniform(100, 200, (28, 24, 14, 10))
    mask = np.zeros(data.shape[:3], dtype=bool)
    mask[12:16, 20:24, :3] = True
    points = rng.uniform([11.5, 19.5, -0.5], [15.5, 23.5, 2.5], (100, 3))
    np.testing.assert_allclose(
        sampled(data, points, kind, mask), expected(data, points, kind), rtol=1e-4
    )


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e300])
def test_a_bad_sample_does_not_spread_through_the_spline(bad):
    data = np.full((20, 5, 5, 10), 100.0)
    data[2, 2, 2, 4] = bad
    values = sampled(data, np.array([[2.3, 2, 2], [12.3, 2, 2]]), "spline")
    assert np.isfinite(values).all()
    np.testing.assert_allclose(values[1], 100, rtol=1e-4)
