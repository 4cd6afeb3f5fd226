import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec

from dipy_xst.align import TemplateMap, motor_regions
from dipy_xst.bundles import load_bundle
from dipy_xst.bundles.definitions.shapes import Shape, coverage
from dipy_xst.core import Grid, Volume

STILL = np.zeros((2, 2, 2, 3))
IDENTITY = TemplateMap(np.eye(4), STILL, STILL, np.eye(4), {})
AFFINE = from_matvec(2 * np.eye(3), [-78, -60, -31])
SHAPE = (79, 45, 60)


@pytest.fixture(scope="module")
def regions():
    return motor_regions(IDENTITY, np.ones(SHAPE, bool), AFFINE)


def points(region):
    return apply_affine(AFFINE, np.argwhere(region))


def test_each_region_is_on_its_own_side_and_mirrors_the_other(regions):
    for name in ("capsule", "peduncle", "leg", "hand", "face", "strip"):
        assert points(regions[f"{name}_left"])[:, 0].max() < 0
        np.testing.assert_array_equal(regions[f"{name}_left"], regions[f"{name}_right"][::-1])


def test_the_zones_are_separate_parts_of_the_strip_in_the_homunculus_order(regions):
    zones = [regions[f"{name}_right"] for name in ("leg", "hand", "face")]
    assert (np.sum(zones, axis=0) <= regions["strip_right"]).all()
    steps = np.diff([points(zone).mean(axis=0) for zone in zones], axis=0)
    assert (np.sign(steps) == [1, 1, -1]).all()


def test_the_capsule_lies_in_the_templates_white_matter(regions, tissues):
    _, white = tissues(points(regions["capsule_left"]))
    assert white.mean() > 0.7


def test_the_hand_zone_holds_the_centre_of_a_button_press_activation(regions):
    datasets = pytest.importorskip("nilearn.datasets")
    image = nib.load(datasets.load_sample_motor_activation_image())
    for sign, side in ((1, "right"), (-1, "left")):
        active = apply_affine(image.affine, np.argwhere(sign * image.get_fdata() > 7.5))
        centre = active[active[:, 2] > 40].mean(axis=0)
        assert np.linalg.norm(points(regions[f"hand_{side}"]) - centre, axis=1).min() < 2


@pytest.mark.parametrize(
    ("heights", "volume"),
    [((-np.inf, np.inf), np.pi * 25 * 10 + 4 / 3 * np.pi * 125), ((-2, 2), (np.pi * 25 + 100) * 4)],
)
def test_a_tube_has_its_analytic_volume(heights, volume):
    cloud = np.random.default_rng(0).uniform([-30, -10, -10], [-10, 20, 10], (200_000, 3))
    inside = Shape(path=((20, 0, 0), (20, 10, 0)), radius=5, z=heights).contains(cloud, -1)
    assert inside.mean() * 20 * 30 * 20 == pytest.approx(volume, rel=0.03)


def test_coverage_tells_what_a_short_scan_cuts_off():
    # These slices end at z = 10, the middle of the capsule.
    regions, grid = load_bundle("cst").regions, Grid((79, 45, 21), AFFINE)
    mask = Volume(grid.centres()[..., 0] < 0, grid.affine)
    assert coverage(regions["peduncle"], -1, IDENTITY, mask) == (1, 1)
    assert coverage(regions["capsule"], 1, IDENTITY, mask) == pytest.approx((0.5, 0), abs=0.11)
    assert coverage(regions["hand"], -1, IDENTITY, mask)[0] == 0


def test_a_ball_ends_at_the_midline_but_a_box_and_an_unpaired_ball_do_not():
    points = np.array([[-6.0, 0, 0], [-2, 0, 0], [2, 0, 0], [6, 0, 0], [9, 0, 0]])
    ball, box = Shape(path=((3, 0, 0),), radius=5.5), Shape(x=(-np.inf, -3))
    assert ball.contains(points, 1).tolist() == [0, 0, 1, 1, 0]
    assert ball.contains(points, -1).tolist() == [1, 1, 0, 0, 0]
    assert ball.contains(points, 0).tolist() == [0, 1, 1, 1, 0]
    assert box.contains(points, -1).tolist() == [0, 0, 0, 1, 1]
