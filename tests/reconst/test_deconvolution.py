"""The fibres of a voxel, against SciPy and against signals whose fibres are known."""

import numpy as np
import pytest
from dipy.core.gradients import gradient_table
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

from dipy_xst import sims
from dipy_xst.core import Grid, Scan
from dipy_xst.reconst.deconvolution import AXES, FibreWeights, NonNegative, deconvolve
from dipy_xst.reconst.field import sharpen, widen
from dipy_xst.reconst.scheme import match_shells, spiral

TURN = Rotation.from_euler("xz", [20, 35], degrees=True).as_matrix()
AFFINE = from_matvec(TURN * [-2, 2, 3], [5, -7, 9])


def scheme(shells):
    bvals = np.repeat([0, *shells], [1, *shells.values()])
    return gradient_table(bvals, bvecs=np.vstack([[0, 0, 0], *map(spiral, shells.values())]))


def test_the_solver_reaches_scipys_answer():
    rng = np.random.default_rng(0)
    atoms, signals = rng.normal(0, 0.3, (12, 8)), rng.normal(size=(20, 8))
    design = np.r_[atoms.T, 0.05**0.5 * np.eye(12)]
    expected = [optimize.nnls(design, np.r_[signal, np.zeros(12)])[0] for signal in signals]
    np.testing.assert_allclose(NonNegative(atoms, 0.05, 500)(signals), expected, atol=1e-3)


def test_the_weight_along_a_line_is_scipys_interpolation_on_an_oblique_grid():
    rng, shape = np.random.default_rng(1), (6, 7, 5)
    mask, grid = rng.random(shape) > 0.2, Grid(shape, AFFINE)
    dense = rng.random((*shape, len(AXES))).astype("f4") * mask[..., None]
    fibres = FibreWeights(np.r_[0 * dense[0, 0, :1], dense[mask]], mask, grid)
    for ends in rng.uniform(0, 4, (5, 2, 3)):
        voxels = np.linspace(*ends, 9)
        points = apply_affine(AFFINE, voxels)
        heading = np.diff(points[:2], axis=0)[0] @ grid.rotation
        lobe = (AXES @ heading / np.linalg.norm(heading)) ** 16
        expected = ndimage.map_coordinates(dense @ lobe, voxels.T, order=1)
        np.testing.assert_allclose(fibres.along(points, [9]), expected, rtol=1e-3)
    with pytest.raises(ValueError, match="do not add up"):
        fibres.along(points, [10])


def seen_at(gtab, angle, headings, water=0.0):
    """The weight along each of `headings`, over a lone fibre's, in a crossing of `angle`."""

    def axis(degrees):
        return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0]) @ TURN

    one, other = (sims.fibre_signal(gtab, axis(a), (1.7e-3, 0.3e-3)) for a in (0, angle))
    data = np.tile(1000 * one, (10, 10, 10, 1))
    data[5:] = sims.add_free_water(500 * (one + other), gtab, water)
    single = np.indices(data.shape[:3])[0] < 5
    scan = Scan(sims.add_noise(data, 20), np.eye(4), gtab)
    fibres = deconvolve(scan, np.ones(single.shape, bool), single)
    lines = [[x, 4.5, 4.5] + np.outer([-1, 0, 1], axis(a)) for x, a in [(2, 0), *headings]]
    values = fibres.along(np.concatenate(lines), np.full(len(lines), 3)).reshape(-1, 3).mean(1)
    return values[1:] / values[0]


def test_both_fibres_of_a_crossing_are_supported_and_a_course_between_them_is_not():
    first, between, second = seen_at(scheme({1000: 30}), 90, [(7, 0), (7, 45), (7, 90)])
    assert first == pytest.approx(0.5, abs=0.15)
    assert second == pytest.approx(0.5, abs=0.15)
    assert between < 0.2


def test_a_higher_shell_parts_a_narrower_crossing():
    def dip(shells):
        along, between = seen_at(scheme(shells), 60, [(7, 0), (7, 30)])
        return between / along

    assert dip({1000: 30, 2500: 45}) < 0.9 * dip({1000: 30})


def test_a_sharpened_scans_spline_passes_through_its_samples():
    data = np.random.default_rng(2).random((7, 6, 8, 2)).astype("f4")
    np.testing.assert_allclose(sharpen(data, 1), data, atol=1e-5)
    sharp = sharpen(data, 0)
    widen(sharp)
    places = np.indices(data.shape[:3])
    spline = ndimage.map_coordinates(
        sharp[..., 1], places, order=2, prefilter=False, mode="nearest"
    )
    np.testing.assert_allclose(spline, data[..., 1], atol=1e-4)


def test_matching_gives_a_higher_shell_the_decay_of_the_lower_and_keeps_its_pattern():
    gtab = scheme({1000: 30, 2500: 30})
    tensor = sims.fibre_signal(gtab, np.array([1.0, 0, 0]), (1.5e-3, 0.4e-3))
    slower = np.where(gtab.bvals > 2000, tensor**0.75, tensor)
    matched = match_shells(np.tile(800 * slower, (2, 2, 2, 1)), gtab)
    np.testing.assert_allclose(matched[1, 1, 1], 800 * tensor, rtol=1e-3)
    one = np.ones((2, 2, 2, 31))
    assert match_shells(one, scheme({1000: 30})) is one
