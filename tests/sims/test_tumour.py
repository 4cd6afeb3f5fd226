import numpy as np
import pytest
from dipy.reconst.dti import TensorModel

from dipy_xst import sims
from dipy_xst.core import Grid

GRID = Grid.around(np.zeros((1, 3)), 2.0, 30)
GTAB = sims.gradient_scheme(20)
UPRIGHT = np.tile(100 * sims.fibre_signal(GTAB, np.eye(3)[2], (1.6e-3, 3e-4)), (*GRID.shape, 1))


@pytest.mark.parametrize("seed", range(4))
def test_it_is_not_round_and_pushes_all_tissue_out_of_itself(seed):
    tumour = sims.Tumour((3, -2, 1), 12, random_seed=seed)
    points = np.random.default_rng(seed).uniform(-25, 25, (2000, 3))
    wall = np.linalg.norm(points - tumour.origin, axis=1) - tumour.gap(points)
    assert wall.max() > 1.4 * wall.min()
    assert tumour.gap(tumour.moved(points)).min() > -1e-6
    still = sims.Tumour((3, -2, 1), 12, displacing=0)
    np.testing.assert_allclose(still.moved(points), points, atol=1e-6)


def test_the_fibres_follow_the_lines_that_they_lay_on():
    tumour = sims.Tumour((0, 0, 0), 12, oedema_mm=0)
    data, labels = tumour.grow(UPRIGHT, GTAB, GRID.affine)
    line = tumour.moved(np.linspace([9, 4, -20], [9, 4, 20], 41))
    tangents = np.gradient(line, axis=0)
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    voxels = tuple(np.rint(GRID.to_voxels(line)).astype(int).T)
    axes = TensorModel(GTAB).fit(data[voxels]).evecs[..., 0]
    errors = np.degrees(np.arccos(np.abs(np.sum(axes * tangents, axis=1)).clip(0, 1)))
    assert np.degrees(np.arccos(tangents[:, 2].min())) > 15 > 5 > np.median(errors)
    assert set(np.unique(labels)) == {0, 1}


def test_the_core_has_fibres_only_if_it_infiltrates_and_oedema_is_wet():
    fits = []
    for left in (0, 0.7):
        tumour = sims.Tumour((0, 0, 0), 10, displacing=0, fibres_left=left)
        data, labels = tumour.grow(UPRIGHT, GTAB, GRID.affine, snr=100)
        fits.append([TensorModel(GTAB).fit(data[labels == label]) for label in (1, 2)])
    (solid, oedema), (infiltrated, _) = fits
    assert np.median(solid.fa) < 0.08 < 0.2 < np.median(infiltrated.fa)
    assert np.median(oedema.md) > 1e-3


@pytest.mark.parametrize("wrong", [{"radius": 0}, {"displacing": 1.2}, {"origin": (0, 0, 500)}])
def test_a_wrong_tumour_is_refused(wrong):
    with pytest.raises(ValueError, match="tumour|displacing"):
        sims.Tumour(**{"origin": (0, 0, 0), "radius": 5} | wrong).grow(UPRIGHT, GTAB, GRID.affine)
