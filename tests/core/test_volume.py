"""Reading a volume at scattered points, against SciPy."""

import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.ndimage import map_coordinates
from scipy.spatial.transform import Rotation

from dipy_xst import Volume


def drawn(seed):
    """An oblique volume in any memory order, and points in and around it, in voxels too."""
    rng = np.random.default_rng(seed)
    shape, order = rng.integers(1, 9, 3), rng.permutation(3)
    data = rng.uniform(1, 2, shape[order]).transpose(np.argsort(order))[:: rng.choice([-1, 1])]
    turn = Rotation.from_rotvec(rng.normal(size=3)).as_matrix()
    affine = from_matvec(turn * rng.uniform(0.5, 3, 3), rng.normal(0, 50, 3))
    voxels = rng.uniform(-2, shape + 1, (5, 40, 3))
    return Volume(data, affine), apply_affine(affine, voxels), np.moveaxis(voxels, -1, 0)


@pytest.mark.parametrize("seed", range(12))
def test_samples_are_trilinear_and_the_edge_continues(seed):
    volume, points, voxels = drawn(seed)
    expected = map_coordinates(volume.data, voxels, order=1, mode="nearest")
    np.testing.assert_allclose(volume.sample(points), expected, rtol=1e-5)
    np.testing.assert_allclose(volume.sample(np.float32(points)), expected, rtol=1e-4)
    two = Volume(np.stack([volume.data, -volume.data], axis=-1), volume.affine)
    np.testing.assert_allclose(two.sample(points), np.stack([expected, -expected], -1), rtol=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_the_nearest_voxel_is_the_one_that_holds_the_point(seed):
    volume, points, voxels = drawn(seed)
    expected = map_coordinates(volume.data, voxels, order=0, mode="grid-constant")
    np.testing.assert_array_equal(volume.nearest(points), expected)


@pytest.mark.parametrize("far", [np.inf, -np.inf, 1e300, np.nan])
def test_a_point_that_is_nowhere_is_outside(far):
    volume, points = Volume(np.ones((3, 4, 5)), np.eye(4)), np.array([[far, 1, 1], [1, 1, 1]])
    assert volume.nearest(points).tolist() == [0, 1]
    assert volume.sample(points)[1] == 1


def test_no_points_give_no_values():
    volume = Volume(np.ones((3, 4, 5)), np.eye(4))
    assert volume.sample(np.zeros((0, 3))).shape == volume.nearest(np.zeros((0, 3))).shape == (0,)
