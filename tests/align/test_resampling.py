import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from dipy_xst.align.anatomical import inverse_shifts
from dipy_xst.align.resampling import in_view, resample
from dipy_xst.core import Grid, Volume


@pytest.mark.parametrize("cubic", [False, True])
@pytest.mark.parametrize("axis", range(3))
def test_it_agrees_with_scipy(pose, cubic, axis):
    rng = np.random.default_rng(axis)
    image = Volume(rng.random((17, 19, 15)), pose([5, 0, 20], [-9, 3, 1]) @ np.diag([-2, 2, 3, 1]))
    grid = Grid((12, 14, 9), from_matvec(np.diag([2.5, 2, 3]), [-42, -3, 2]))
    move, shifts = pose([3, -4, 2], [1, 2, -1]), rng.uniform(-2, 2, grid.shape)
    places = apply_affine(move, grid.centres() + shifts[..., None] * np.eye(3)[axis])
    indices = image.grid.to_voxels(places).clip(0, np.subtract(image.grid.shape, 1))
    exact = ndimage.map_coordinates(
        image.data, np.moveaxis(indices, -1, 0), order=3 if cubic else 1, mode="reflect"
    )
    assert 0.2 < in_view(image.grid, grid, move).mean() < 1
    found = resample(image, grid, move, shifts=shifts, axis=axis, cubic=cubic)
    np.testing.assert_allclose(found, exact, atol=1e-4)


def test_a_move_that_is_not_finite_is_refused():
    image = Volume(np.ones((3, 3, 3)), np.eye(4))
    with pytest.raises(ValueError, match="not finite"):
        resample(image, image.grid, shifts=np.full((3, 3, 3), np.nan))


def test_the_inverse_of_a_stretch_is_its_reciprocal():
    grid = Grid.around(np.zeros((1, 3)), 2.0, 30)
    y = grid.centres()[..., 1].astype("f4")
    np.testing.assert_allclose(inverse_shifts(0.25 * y, grid, 1), (1 / 1.25 - 1) * y, atol=0.02)
