import numpy as np
import pytest
from scipy.spatial import KDTree

from dipy_xst.core.point_search import PointSearch


@pytest.mark.parametrize("seed", range(12))
def test_it_finds_what_scipy_does(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=([1, 2, 50, 5000][seed % 4], 3))
    points *= rng.uniform(0.1, 60) / np.linalg.norm(points, axis=1, keepdims=True) ** (seed % 2)
    points += rng.uniform(-100, 100, 3)
    places = np.r_[rng.uniform(-150, 150, (300, 3)), points[:5]].astype(["f4", "f8"][seed % 2])

    gaps, index = PointSearch(points).query(places)

    true_gaps, true_index = KDTree(points).query(places)
    np.testing.assert_allclose(gaps, true_gaps, atol=1e-9)
    np.testing.assert_array_equal(index, true_index)
    assert len(PointSearch(points).query(places[:0])[0]) == 0
