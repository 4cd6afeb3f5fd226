"""The non-linear registration, against a known bend and against DIPY's own loop."""

import numpy as np
import pytest
from dipy.align.imwarp import SymmetricDiffeomorphicRegistration
from dipy.align.metrics import CCMetric
from scipy import ndimage

from dipy_xst.align import syn
from dipy_xst.align.contrast import GREY, template_contrast
from dipy_xst.core import Grid, Volume

GRID = Grid((40, 44, 36), np.diag([2.5, 2.5, 2.5, 1]))
POINTS = GRID.centres()
MIDDLE = (slice(8, -8),) * 3


def bend(points):
    return 3 * np.sin(np.roll(points, 1, axis=-1) / 25)


@pytest.fixture(scope="module")
def images():
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=GRID.shape), 1.5)
    static = ndimage.map_coordinates(texture, np.moveaxis(POINTS + bend(POINTS), -1, 0) / 2.5)
    return static.astype(np.float32), texture.astype(np.float32)


@pytest.fixture(scope="module")
def fields(images):
    return syn.register(*images, GRID.affine)


def error(field):
    return np.linalg.norm(field - bend(POINTS), axis=-1)[MIDDLE].mean()


def test_a_known_bend_is_found_about_as_well_as_dipy_finds_it(images, fields):
    metric = CCMetric(3, sigma_diff=syn.SMOOTHING, radius=syn.RADIUS)
    theirs = SymmetricDiffeomorphicRegistration(metric, level_iters=[30, 20, 8])
    theirs.verbosity = 0
    mapping = theirs.optimize(*images, static_grid2world=GRID.affine, moving_grid2world=GRID.affine)
    assert error(0) > 3
    assert error(fields[0]) < min(0.5, error(mapping.get_forward_field()) + 0.1)


def test_the_two_fields_undo_each_other(fields):
    there = POINTS + fields[0]
    back = there + Volume(fields[1], GRID.affine).sample(there)
    assert np.linalg.norm(back - POINTS, axis=-1)[MIDDLE].max() < 0.2


def test_threads_change_nothing(images, fields):
    np.testing.assert_array_equal(syn.register(*images, GRID.affine, threads=2), fields)


def test_the_template_is_the_one_that_nilearn_loads():
    datasets = pytest.importorskip("nilearn.datasets")
    grey, white = datasets.load_mni152_gm_template(), datasets.load_mni152_wm_template()
    ours = template_contrast()
    np.testing.assert_array_equal(ours.affine, white.affine)
    assert np.abs(ours.data - GREY * grey.get_fdata() - white.get_fdata()).max() < 1e-5
