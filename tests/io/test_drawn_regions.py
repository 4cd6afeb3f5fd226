"""Regions whose header or values have suffered on the way, and Slicer's segmentations."""

import nibabel as nib
import nrrd
import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from dipy_xst.io import Grid, load_region, read_region, save_volume
from dipy_xst.io.images import open_image
from dipy_xst.io.region_headers import scan_mark

TILT = Rotation.from_euler("x", 12, degrees=True).as_matrix()
SCAN = Grid((20, 22, 16), from_matvec(TILT * [-2, 2, 3], [20, -25, -18]))
T1 = Grid((30, 31, 32), from_matvec(np.eye(3), [-15, -15, -15]))
DRAWN = np.zeros(SCAN.shape, bool)
DRAWN[5:12, 7:14, 5:10] = DRAWN[12:15, 9, 7] = True  # a block with a thin spur


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(values, affine=SCAN.affine, rule="", *, qform=None, dtype=None):
    image = nib.Nifti1Image(values.astype(np.float32), affine, dtype=dtype)
    image.set_qform(qform, 0 if qform is None else 1)
    image.to_filename("a.nii")
    region = read_region(f"a.nii{rule}", [SCAN, T1])
    return region.pieces[0], " ".join(region.warnings)


@pytest.mark.parametrize("sizes", [(1, 1, 1), (2, 2, 3), (-1, -1, 1)])
@pytest.mark.parametrize("values", [DRAWN, DRAWN.T, np.ones(T1.shape)])
def test_an_array_saved_with_a_made_up_affine_is_refused(sizes, values):
    with pytest.raises(ValueError, match="a.nii: has the array size of the .* no position"):
        read(values, np.diag([*sizes, 1.0]))


@pytest.mark.parametrize(
    ("values", "affine", "message"),
    [
        (DRAWN, SCAN.affine * [-1, 1, 1, 1], "size of the scan, but"),
        (DRAWN, np.diag([-1, -1, 1, 1]) @ SCAN.affine, "size of the scan, but"),
        (DRAWN, SCAN.affine + 2 * np.eye(4, k=3), "up to 2.0 mm from there"),
        (DRAWN, T1.affine, "size of the scan, but"),
        (DRAWN.T, SCAN.affine, "in another order of axes"),
        (np.ones(T1.shape), T1.affine + 5 * np.eye(4, k=3), "size of the T1"),
        (DRAWN[3:, 4:], SCAN.affine, "cropped or resampled"),
        (DRAWN[3:, 4:], np.eye(4), "the identity"),
    ],
)
def test_a_header_that_contradicts_a_reference_gets_a_warning(values, affine, message):
    assert message in read(values, affine)[1]


def test_no_right_header_gets_a_warning():
    rng = np.random.default_rng(0)
    for grid in (SCAN, T1) * 10:
        image = nib.Nifti1Image(np.ones(grid.shape), grid.affine.round(3))
        image = image.as_reoriented(np.column_stack([rng.permutation(3), rng.choice([-1, 1], 3)]))
        for stored in (image, image.slicer[2:9, 1:, 3:]):
            assert not read(stored.get_fdata(), stored.affine, qform=stored.affine)[1]


def test_a_region_that_a_run_moved_passes_back_without_a_warning():
    moved = T1.affine + 5 * np.eye(4, k=3)
    save_volume("a.nii", np.ones(T1.shape, bool), moved, description=scan_mark(moved, SCAN))
    assert not read_region("a.nii", [SCAN, T1]).warnings


def test_of_two_forms_the_one_on_the_scan_is_used():
    elsewhere = SCAN.affine + 7 * np.eye(4, k=3)
    piece, warning = read(DRAWN, elsewhere, qform=SCAN.affine)
    assert piece.grid == SCAN and "sform is up to 7.0 mm from there" in warning
    piece, warning = read(DRAWN, SCAN.affine, qform=elsewhere)
    assert piece.grid == SCAN and not warning
    piece, warning = read(DRAWN[1:], elsewhere, qform=SCAN.affine)
    assert piece.grid == Grid((19, 22, 16), elsewhere) and "7.0 mm apart" in warning


@pytest.mark.parametrize("peak", [1e-6, 0.5, 1, 255, 14175])
@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "u1"])
def test_rounding_and_scale_factors_add_no_voxel(peak, dtype):
    dusty = peak * (DRAWN + np.random.default_rng(0).normal(0, 1e-7, SCAN.shape))
    for rule in ("", ":above=0"):
        piece, warning = read(dusty, rule=rule, dtype=dtype)
        assert np.array_equal(piece.data, DRAWN) and not warning


@pytest.mark.parametrize(("dtype", "other"), [("f4", 14175), ("i2", 2035), ("i1", 41)])
def test_inexact_labels(dtype, other):
    labels = ndimage.affine_transform(DRAWN + other * np.roll(DRAWN, 7, 1) * 1.0, np.eye(3))
    assert np.array_equal(read(labels, rule=":labels=1", dtype=dtype)[0].data, DRAWN)
    assert np.array_equal(read(labels, rule=":above=1", dtype=dtype)[0].data, labels > 1.5)
    assert np.array_equal(read(labels, dtype=dtype)[0].data, labels > 0.5)


@pytest.mark.parametrize(("order", "low", "high"), [(1, 0, 1), (3, 0, 1), (3, -1, 2), (5, -1, 2)])
def test_an_interpolated_mask_is_never_smaller_than_it_was_drawn(order, low, high):
    rng = np.random.default_rng(order)
    for _ in range(5):
        turn = Rotation.from_rotvec(rng.normal(0, 0.05, 3)).as_matrix()
        move = from_matvec(turn, rng.uniform(-0.5, 0.5, 3))
        blurred = ndimage.affine_transform(DRAWN * 1.0, move, order=order).clip(low, high)
        nearest = ndimage.affine_transform(DRAWN, move, order=0)
        piece, warning = read(blurred)
        assert piece.data[nearest].all() and "interpolated" in warning
        assert ndimage.distance_transform_edt(~nearest)[piece.data].max() < order + 2


def test_a_faint_label_survives_interpolation_beside_a_bright_one():
    blurred = ndimage.shift(100.0 * DRAWN + np.roll(DRAWN, 8, 1), 0.3, order=1)
    assert np.array_equal(read(blurred)[0].data, blurred > 0.01)
    with pytest.raises(ValueError, match="nearest neighbour"):
        read(blurred, rule=":labels=1")


def test_a_map_is_not_taken_for_a_mask():
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SCAN.shape), 1)
    score = noise / noise.std()
    for values in (score, score * (score > 1), np.abs(score) / np.abs(score).max(), 9 + score):
        with pytest.raises(ValueError, match="give a threshold"):
            read(values)
    p_values = 10.0 ** -np.abs(3 * score)
    assert np.array_equal(read(p_values, rule=":below=1e-6")[0].data, p_values < 1e-6)


SEGMENTS = {
    "Tumour": DRAWN,
    "hand: M1+S1, left": np.roll(DRAWN, 8, 1),
    "oedema": np.roll(DRAWN, 2, 2),
}


def save_segmentation(layers, places=None):
    lps = np.diag([-1, -1, 1]) @ SCAN.affine[:3]
    directions = np.vstack([np.full((np.ndim(layers) - 3, 3), np.nan), lps[:, :3].T])
    header = {"space": "LPS", "space directions": directions, "space origin": lps[:, 3]}
    for n, name in enumerate(list(SEGMENTS)[: len(places or layers)]):
        header[f"Segment{n}_Name"] = name
        if places:
            header[f"Segment{n}_Layer"], header[f"Segment{n}_LabelValue"] = places[n]
    nrrd.write("a.seg.nrrd", np.array(layers, np.uint8), header)


@pytest.mark.parametrize("shared_layers", [True, False])
def test_segments_that_overlap(shared_layers):
    tumour, hand, oedema = SEGMENTS.values()
    if shared_layers:
        save_segmentation([tumour + 2 * hand, oedema], [(0, 1), (0, 2), (1, 1)])
        assert np.array_equal(load_region("a.seg.nrrd:labels=2"), hand)
    else:
        save_segmentation([tumour, hand, oedema])
    for rule, expected in {
        ":segment=oedema": oedema,
        ":segment=tumour,oedema": tumour | oedema,
        ":segment=hand: M1+S1, left": hand,
        ":segment=Tumour+a.seg.nrrd:segment=oedema": tumour | oedema,
        "": tumour | hand | oedema,
    }.items():
        assert np.array_equal(load_region(f"a.seg.nrrd{rule}", SCAN), expected)
    assert "'oedema'" in read_region("a.seg.nrrd").warnings[0]
    for rule in (":labels=1", ":labels=7", ":segment=cyst", ":above=0"):
        with pytest.raises(ValueError, match="its segments are 'Tumour', "):
            read_region(f"a.seg.nrrd{rule}")


def test_segments_in_one_layer():
    save_segmentation(5 * DRAWN, [(0, 5), (0, 6)])
    for rule in (":segment=Tumour", ":labels=5"):
        assert np.array_equal(load_region(f"a.seg.nrrd{rule}"), DRAWN)
    with pytest.raises(ValueError, match="left' is empty"):
        read_region("a.seg.nrrd:segment=hand: M1+S1, left")


def test_the_benchmark_files_raise_no_doubt(shared_data):
    for dwi in shared_data.glob("**/dwi.nii.gz"):
        image = open_image(dwi)
        assert not image.warnings
        for file in [*dwi.parent.glob("[ms]*.nii.gz"), *dwi.parent.glob("rois/leg*")]:
            assert not read_region(file, [image.grid]).warnings
