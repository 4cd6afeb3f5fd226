import numpy as np
import pytest
from dipy.core.gradients import gradient_table

from dipy_xst import sims
from dipy_xst.io import load_region, load_scan
from dipy_xst.segment import brain_mask

GTAB = gradient_table([0, 1000, 1000, 1000], bvecs=np.eye(4, 3, k=-1))
AFFINE = np.diag([3.0, 3, 4, 1])
X, Y, Z = np.meshgrid(*map(np.arange, [-90, -99, -88], [90, 102, 80], [3, 3, 4]), indexing="ij")
RADIUS = np.sqrt(X**2 + Y**2 + Z**2)
BRAIN = (RADIUS < 60) | ((np.hypot(X - 6, Y) < 10) & (Z < 0))
VENTRICLE = np.sqrt((X - 10) ** 2 + Y**2 + Z**2) < 20
SCALP = (RADIUS > 72) & (RADIUS < 78) & (Z > -40)
EYE = np.sqrt((X - 30) ** 2 + (Y - 80) ** 2 + (Z + 50) ** 2) < 12


def rician(b0, weighted, sigma):
    signal = np.stack([b0, weighted, weighted, weighted], axis=3)
    noise = np.random.default_rng(0).normal(0, sigma, (2, *signal.shape))
    return np.hypot(signal + noise[0], noise[1]).astype(np.float32)


@pytest.fixture(scope="module")
def head():
    parts = [VENTRICLE | EYE, BRAIN, SCALP]
    return rician(np.select(parts, [2500, 1000, 700]), np.select(parts, [60, 450, 300]), 20)


def test_the_brain_with_its_stem_and_ventricle_but_no_scalp_or_eye(head):
    mask = brain_mask(head, GTAB, AFFINE)
    assert mask[BRAIN].all()
    assert not mask[SCALP | EYE].any() and mask.sum() < 1.35 * BRAIN.sum()


def test_voxel_order_and_signal_scale_do_not_matter(head):
    other = brain_mask(head[::-1].transpose(2, 0, 1, 3) / 1024, GTAB, AFFINE[:, [2, 0, 1, 3]])
    np.testing.assert_array_equal(other.transpose(1, 2, 0)[::-1], brain_mask(head, GTAB, AFFINE))


def test_a_slab_keeps_its_ventricle(head):
    mask = brain_mask(head[:, :, 21:24], GTAB, AFFINE)
    assert mask[BRAIN[:, :, 21:24]].all() and not mask[EYE[:, :, 21:24]].any()


def test_a_stem_that_is_dark_only_at_high_b_is_kept():
    dim = BRAIN & (np.hypot(X - 6, Y) < 9) & (Z < 0)
    data = rician(1000 * BRAIN, np.select([dim, BRAIN], [10, 200]), 20)
    assert brain_mask(data, GTAB, AFFINE)[dim & (Z > -50)].all()


def test_a_wide_middle_that_the_coil_hardly_sees_is_kept():
    middle = BRAIN & (np.hypot(X - 6, Y) < 22) & (Z < 10)
    data = rician(
        np.select([middle, BRAIN], [300, 1000]), np.select([middle, BRAIN], [50, 300]), 30
    )
    mask = brain_mask(data, GTAB, AFFINE)
    assert mask[middle & (Z > -50)].all() and mask.sum() < 1.35 * BRAIN.sum()


def test_a_small_animal(head):
    mask = brain_mask(head, GTAB, AFFINE / 20)
    assert mask[BRAIN].all() and not mask[SCALP].any()


@pytest.mark.parametrize("sigma", [0, 50])
@pytest.mark.parametrize("water", [50, 450])
def test_a_phantom_without_background_is_all_tissue(sigma, water):
    data = rician(np.full(X.shape, 1000), np.where(BRAIN, 450, water), sigma)
    assert brain_mask(data, GTAB, AFFINE).all()


def test_thin_strands_are_kept():
    strands = (np.abs(Z) < 4) & ((np.abs(X) < 4) | (np.abs(Y - 30) < 4))
    assert brain_mask(rician(1000 * strands, 450 * strands, 0), GTAB, AFFINE)[strands].all()


def test_unusable_data_is_refused(head):
    for data in (head[..., 0], head[..., :3], head * 0, head * np.nan):
        with pytest.raises(ValueError, match="a brain mask needs"):
            brain_mask(data, GTAB, AFFINE)


@pytest.mark.parametrize(("name", "largest"), [("brain_32dir", 1.3), ("fibercup", 2.5)])
def test_real_scans_are_covered(shared_data, name, largest):
    scan = load_scan(shared_data / name / "dwi.nii.gz")
    mask = brain_mask(scan.data, scan.gtab, scan.affine)
    reference = load_region(shared_data / name / "mask.nii.gz", scan.grid)
    assert mask[reference].mean() > 0.995 and mask.sum() < largest * reference.sum()


def test_a_bright_neck_is_left_out_and_a_cyst_at_the_surface_is_kept():
    points = np.moveaxis(np.indices((60, 60, 70)), 0, -1) * 3.0 - [90, 90, 130]
    radius = np.linalg.norm(points, axis=-1)
    brain, cyst = radius < 66, np.linalg.norm(points - [50, 0, 15], axis=-1) < 20
    muscle = (np.linalg.norm(points[..., :2], axis=-1) < 60) & (points[..., 2] < -45) & ~brain
    gland = np.linalg.norm(points - [30, 20, -95], axis=-1) < 15
    kinds = [brain & cyst, brain, gland, muscle]
    b0, md = np.select(kinds, [250, 100, 90, 85], 2), np.select(kinds, [2.8, 0.75, 0.8, 1.3], 0)
    gtab = sims.gradient_scheme(6)
    data = sims.add_noise(b0[..., None] * np.exp(-gtab.bvals * md[..., None] / 1000), 1.5)

    mask = brain_mask(data, gtab, np.diag([3.0, 3, 3, 1]))

    assert mask[brain].mean() > 0.98 and mask[brain & cyst].mean() > 0.85
    assert not mask[radius > 78].any()
