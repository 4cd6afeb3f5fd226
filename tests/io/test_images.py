"""NIfTI and NRRD as they are stored, and as they are damaged."""

import gzip

import nibabel as nib
import nrrd
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dipy_xst.io import Grid, load_scan, load_volume, save_volume

FRAME = Rotation.from_euler("xyz", [30, 50, -70], degrees=True).as_matrix() * [1, 1, -1]


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image])
@pytest.mark.parametrize("dtype", ["<i2", ">i2", "<u2", ">f4", "<f8", ">i4"])
@pytest.mark.parametrize("peak", [1, 30_000])
def test_any_nifti_type_scale_and_byte_order(small, tmp_path, kind, dtype, peak):
    true = small.but(data=small.data * np.float32(peak / 1000))
    image = kind(true.data, true.affine, kind.header_class(endianness=dtype[0]))
    image.set_data_dtype(dtype)
    true.check(load_scan(true.save(tmp_path, "dwi.nii.gz", image=image)))


def test_only_a_qform(small, tmp_path):
    true = small.stored_as("LAS")
    image = nib.Nifti1Image(true.data, None)
    image.set_qform(true.affine, "scanner")
    true.check(load_scan(true.save(tmp_path, image=image)))


def test_volumes_along_the_fifth_axis(small, tmp_path):
    image = nib.Nifti1Image(small.data[:, :, :, None], small.affine)
    small.check(load_scan(small.save(tmp_path, image=image)))


@pytest.mark.parametrize("scale", [1e-3, 1])
def test_metres_are_converted_only_if_they_are_believable(small, tmp_path, scale):
    image = nib.Nifti1Image(small.data, np.diag([scale] * 3 + [1]) @ small.affine)
    image.header.set_xyzt_units("meter")
    small.check(load_scan(small.save(tmp_path, image=image)))


def test_an_image_that_cannot_tell_left_from_right_is_refused(small, tmp_path):
    image = nib.Nifti1Image(small.data, None)
    with pytest.raises(ValueError, match="neither an sform nor a qform"):
        load_scan(small.save(tmp_path, image=image))
    image.set_qform(small.affine * [-1, 1, 1, 1], "scanner")
    image.set_sform(small.affine, "scanner")
    with pytest.raises(ValueError, match="mirror images"):
        load_scan(small.save(tmp_path, image=image))
    nib.save(nib.AnalyzeImage(small.data, small.affine), tmp_path / "old.hdr")
    with pytest.raises(ValueError, match="left from right"):
        load_scan(tmp_path / "old.hdr")


@pytest.mark.parametrize("space", ["LPS", "RAS", "LAS"])
@pytest.mark.parametrize(
    ("name", "axis", "encoding"),
    [("a.nrrd", 0, "gzip"), ("a.nhdr", 3, "raw"), ("b.nhdr", 2, "bzip2"), ("a.nrrd", 3, "ascii")],
)
def test_nrrd_layouts_spaces_and_frames(make_helix, tmp_path, space, name, axis, encoding):
    true = make_helix((5, 4, 3), (2, 3, 4), (10, 20, 30), shells=(500, 2000)).stored_as("PSL")
    path = true.save_nrrd(tmp_path / name, space=space, axis=axis, frame=FRAME, encoding=encoding)
    true.check(load_scan(path))


def test_the_vectors_of_a_measurement_frame_are_its_columns(small, tmp_path):
    path = small.save_nrrd(tmp_path / "a.nhdr", space="RAS", **{"measurement frame": None})
    path.write_text(path.read_text().rstrip() + "\nmeasurement frame: (0,1,0) (0,0,1) (1,0,0)\n")
    # The stored x is along the first vector, world y; and so on.
    small.but(world=small.world[:, [2, 0, 1]]).check(load_scan(path))


def test_the_skewed_frame_that_dcm2niix_writes_for_unequal_voxels(small, tmp_path):
    linear = small.affine[:3, :3]
    skewed = {"measurement frame": (linear / np.array([[4], [5], [6]])).T}
    path = small.save_nrrd(tmp_path / "a.nrrd", space="RAS", frame=linear / [4, 5, 6], **skewed)
    small.check(load_scan(path))


def test_a_trace_volume_that_dcm2niix_calls_isotropic_is_left_out(small, tmp_path):
    scan = load_scan(small.save_nrrd(tmp_path / "a.nrrd", DWMRI_gradient_0007="isotropic"))
    assert list(scan.dropped) == [7] and scan.gtab.b0s_mask.sum() == 1


def test_nrrd_repeats_and_b_matrices(small, tmp_path):
    true = small.volumes([0, *range(25)])
    outer = np.outer(true.world[5], true.world[5])[np.triu_indices(3)]
    fields = {
        "DWMRI_NEX_0000": "2",
        "DWMRI_gradient_0001": None,
        "DWMRI_gradient_0005": None,
        "DWMRI_B-matrix_0005": " ".join(map(str, outer)),
    }
    scan = load_scan(true.save_nrrd(tmp_path / "a.nrrd", space="RAS", **fields))
    np.testing.assert_allclose(scan.gtab.bvals, true.bvals)
    np.testing.assert_allclose(np.abs((scan.gtab.bvecs * true.voxel).sum(axis=1))[2:], 1)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"DWMRI_gradient_0024": None}, "no valid DWMRI_gradient_0024"),
        ({"DWMRI_gradient_0025": "1 0 0"}, "more gradients"),
        ({"measurement frame": np.ones((3, 3))}, "measurement frame"),
        ({"DWMRI_b-value": None}, "no bvec file"),
    ],
)
def test_a_faulty_nrrd_table_is_refused(small, tmp_path, fields, message):
    with pytest.raises(ValueError, match=message):
        load_scan(small.save_nrrd(tmp_path / "a.nrrd", **fields))


def test_a_real_slicer_header(shared_data, tmp_path):
    header = shared_data / "slicer_nrrd" / "real_header_only.nhdr"
    with pytest.raises(ValueError, match="dwi.raw.gz is missing"):
        load_scan(header)
    (tmp_path / "a.nhdr").write_text(header.read_text().replace("144 144 85", "2 2 2"))
    (tmp_path / "dwi.raw.gz").write_bytes(gzip.compress(np.ones(8 * 59, "<i2").tobytes()))
    scan = load_scan(tmp_path / "a.nhdr")
    assert scan.grid.orientation == "LPI"
    assert scan.gtab.bvals.tolist() == [0] * 8 + [900] * 51
    # Frame and slices are both reversed in z, so the stored vectors are in voxel axes.
    np.testing.assert_allclose(scan.gtab.bvecs[10], [-0.208, 0.6055, 0.768], atol=1e-3)


@pytest.mark.parametrize("name", ["dwi.nii", "dwi.nii.gz", "dwi.nrrd"])
@pytest.mark.parametrize("kept", [0, 0.02, 0.9])
def test_a_truncated_file_is_refused(small, tmp_path, name, kept):
    path = small.save_nrrd(tmp_path / name) if "nrrd" in name else small.save(tmp_path, name)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match=name):
        load_scan(path)


def test_a_wrong_checksum_is_noticed(small, tmp_path):
    path = small.save(tmp_path, "dwi.nii.gz")
    raw = bytearray(path.read_bytes())
    raw[-6] ^= 1
    path.write_bytes(raw)
    with pytest.raises(ValueError, match="damaged"):
        load_scan(path)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((30000, 30000, 30000, 25), "too many voxels along one axis"),
        ((4000, 4000, 4000, 25), "too many voxels in one volume"),
        ((4, 4, 4, 30000), "too many volumes"),
        ((700, 700, 700, 25), "too many voxels times volumes"),
        ((300, 300, 300, 25), "cut short"),
    ],
)
def test_an_absurd_size_is_refused_from_the_header(small, tmp_path, shape, message):
    header = nib.Nifti1Image(small.data, small.affine).header
    header.set_data_shape(shape)
    header.set_data_offset(352)
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(1000)))
    with pytest.raises(ValueError, match=message):
        load_scan(tmp_path / "a.nii.gz")


def test_the_wrong_kind_of_file_is_named(small, tmp_path):
    dwi = small.save(tmp_path)
    save_volume(tmp_path / "mask.nii", small.inside, small.affine)
    (tmp_path / "a.mif").touch()
    for load, path, message in [
        (load_scan, tmp_path / "mask.nii", "is a 3D image"),
        (load_scan, tmp_path / "dwi.bvec", "right order"),
        (load_scan, tmp_path / "a.mif", "is empty"),
        (load_scan, tmp_path / "absent.nii", "no such file"),
        (load_scan, tmp_path, "is a folder"),
        (load_volume, dwi, "has 25 volumes"),
    ]:
        with pytest.raises(ValueError, match=message):
            load(path)


@pytest.mark.parametrize("dtype", [bool, np.int64, np.float64])
def test_a_saved_volume_is_read_by_nibabel_and_pynrrd(small, tmp_path, dtype):
    array = small.inside.astype(dtype)
    for name in ("a.nii.gz", "a.nrrd"):
        save_volume(tmp_path / name, array, small.affine)
        loaded, affine = load_volume(tmp_path / name)
        np.testing.assert_array_equal(loaded, array)
        assert Grid(loaded.shape, affine) == Grid(array.shape, small.affine)
    image = nib.load(tmp_path / "a.nii.gz")
    np.testing.assert_allclose(image.get_qform(), small.affine, atol=1e-4)
    np.testing.assert_array_equal(image.get_fdata(), array)
    values, header = nrrd.read(str(tmp_path / "a.nrrd"))
    np.testing.assert_array_equal(values, array)
    np.testing.assert_allclose(header["space origin"], small.affine[:3, 3] * [-1, -1, 1])


@pytest.mark.parametrize("name", ["a.mgz", "a.hdr", "A.NII.GZ"])
def test_other_containers(small, tmp_path, name):
    nib.save(nib.Nifti1Image(small.data[..., 1], small.affine), tmp_path / name)
    array, affine = load_volume(tmp_path / name)
    np.testing.assert_array_equal(array, small.data[..., 1])
    np.testing.assert_allclose(affine, small.affine, atol=1e-4)


@pytest.mark.parametrize("affine", [np.zeros((4, 4)), np.full((4, 4), np.nan), np.eye(3)])
def test_a_grid_needs_a_real_affine(affine):
    with pytest.raises(ValueError, match="affine"):
        Grid((2, 2, 2), affine)
