"""Valid images in the less usual forms that each format allows."""

import bz2
import gzip
import zlib

import nibabel as nib
import numpy as np
import pytest

from dipy_xst.io import load_scan, load_volume, save_volume


def assert_is(path, array, affine):
    found = load_volume(path)
    np.testing.assert_allclose(found.data, array, rtol=1e-6)
    np.testing.assert_allclose(found.affine, affine, atol=1e-3)


@pytest.fixture
def volume(small):
    return np.arange(210, dtype="<i2").reshape(small.inside.shape), small.affine


@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("mricron.voi", gzip.compress),
        ("zipped.nii", gzip.compress),
        ("plain.nii.gz", bytes),
        ("a.nii.bz2", bz2.compress),
        ("a.nrrd", bytes),
        ("nameless", bytes),
    ],
)
@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image, nib.MGHImage])
def test_a_format_is_told_by_its_content(volume, tmp_path, name, pack, kind):
    (tmp_path / name).write_bytes(pack(kind(*volume).to_bytes()))
    assert_is(tmp_path / name, *volume)


@pytest.mark.parametrize("name", ["a.img", "a.hdr", "a.img.gz"])
def test_a_pair_opens_by_either_name(volume, tmp_path, name):
    nib.save(nib.Nifti1Pair(*volume), tmp_path / name)
    assert_is(tmp_path / name, *volume)


@pytest.mark.parametrize(
    "fields",
    [
        {"vox_offset": 0},
        {"scl_slope": 0, "scl_inter": 7},
        {"scl_slope": 1, "scl_inter": np.nan},
        {"dim": [4, 7, 6, 5, 0, 0, 0, 0]},
        {"quatern_b": 3},
        {"srow_x": 0, "srow_y": 0, "srow_z": 0},
        {"sform_code": 0, "pixdim": [0, 4, -5, 6, 0, 0, 0, 0]},
    ],
)
def test_nifti_headers_that_the_reference_library_accepts(volume, tmp_path, caplog, fields):
    save_volume(tmp_path / "a.nii", *volume)
    raw = (tmp_path / "a.nii").read_bytes()
    header = nib.Nifti1Header(raw[:348])
    for name, value in fields.items():
        header[name] = value
    (tmp_path / "a.nii").write_bytes(header.binaryblock + raw[348:])
    assert_is(tmp_path / "a.nii", *volume)
    assert "WARNING" not in caplog.text


def test_a_scan_whose_forms_disagree_gets_a_warning(small, tmp_path, caplog):
    image = nib.Nifti1Image(small.data, small.affine)
    image.set_qform(small.affine + 9 * np.eye(4, k=3), "scanner")
    scan = load_scan(small.save(tmp_path, image=image))
    small.check(scan)
    assert "sform and qform are up to 9.0 mm apart" in scan.warnings[0]
    assert [r.message for r in caplog.records if r.levelname == "WARNING"] == scan.warnings


def test_our_own_sheared_image_has_no_qform_to_disagree(volume, tmp_path, caplog):
    sheared = volume[1] @ (np.eye(4) + 0.4 * np.diag([1, 0, 0], k=1))
    save_volume(tmp_path / "a.nii", volume[0], sheared)
    assert_is(tmp_path / "a.nii", volume[0], sheared)
    assert nib.load(tmp_path / "a.nii").header["qform_code"] == 0 and not caplog.text


NRRD = """NRRD0005
type: short
dimension: 3
space: left-posterior-superior
sizes: 7 6 5
space directions: (2,0,0) (0,0,3) (0,4,0)
space origin: (1,2,3)
endian: little
"""
NRRD_AFFINE = [[-2, 0, 0, -1], [0, 0, -4, -2], [0, 3, 0, 3], [0, 0, 0, 1]]


@pytest.mark.parametrize(
    ("fields", "encode"),
    [
        ("encoding: gzip\nbyteskip: -1", lambda raw: gzip.compress(b"a header" + raw)),
        ("encoding: gz\nbyte skip: 3", lambda raw: gzip.compress(b"abc" + raw)),
        ("encoding: bzip2\nbyte skip: -1", lambda raw: bz2.compress(b"abc" + raw)),
        ("encoding: raw\nbyte skip: -1", lambda raw: b"\x1f\x8b\x08" + raw),
        ("Encoding: RAW\nLine Skip: 2\nbyte skip: 1", lambda raw: b"one\ntwo\n!" + raw),
        ("encoding: hex", lambda raw: raw.hex("\n", 35).upper().encode()),
        ("encoding: txt", lambda raw: b", ".join(b"%d" % n for n in np.frombuffer(raw, "<i2"))),
        ("encoding: raw\nspace:=right-anterior-superior\nsizes:=a: b\n# type: float", bytes),
    ],
)
@pytest.mark.parametrize("detached", [False, True])
def test_nrrd_encodings_skips_and_keys(volume, tmp_path, fields, encode, detached):
    data = encode(volume[0].tobytes("F"))
    (tmp_path / "two words").write_bytes(data)
    end = b"\ndatafile: two words" if detached else b"\n\n" + data
    (tmp_path / "a").write_bytes((NRRD + fields).encode() + end)
    assert_is(tmp_path / "a", volume[0], NRRD_AFFINE)


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("signed char", "i1"),
        ("uint8_t", "u1"),
        ("signed short int", "i2"),
        ("unsigned short", "u2"),
        ("INT", "i4"),
        ("uint32", "u4"),
        ("long long", "i8"),
        ("unsigned long long int", "u8"),
        ("float", "f4"),
        ("double", "f8"),
    ],
)
def test_nrrd_types_in_the_other_byte_order(tmp_path, name, code):
    values = (np.arange(-4, 4) * 3).astype(f">{code}")
    header = (
        f"NRRD0005\ntype: {name}\nsizes: 2 2 2\nencoding: raw\nendian: big\nspace: RAS\n"
        "space directions: (1,0,0) (0,1,0) (0,0,1)\n\n"
    ).encode()
    (tmp_path / "a").write_bytes(header + values.tobytes())
    np.testing.assert_array_equal(load_volume(tmp_path / "a").data.ravel("F"), values)
    if values.itemsize > 1:
        (tmp_path / "a").write_bytes(header.replace(b"endian: big\n", b"") + values.tobytes())
        with pytest.raises(ValueError, match="'endian' field"):
            load_volume(tmp_path / "a")


@pytest.mark.parametrize(
    "files", ["s%02d 10 2 -2", "s%02d 10 2 -2 2", "LIST\ns10\ns08\ns06\ns04\ns02\n"]
)
def test_nrrd_with_a_file_for_each_slice(volume, tmp_path, files):
    for z in range(5):
        (tmp_path / f"s{10 - 2 * z:02d}").write_bytes(b"!" + volume[0][..., z].tobytes("F"))
    (tmp_path / "a.nhdr").write_text(f"{NRRD}encoding: raw\nbyte skip: 1\ndata file: {files}")
    assert_is(tmp_path / "a.nhdr", volume[0], NRRD_AFFINE)
    (tmp_path / "s06").unlink()
    with pytest.raises(ValueError, match="s06 is missing"):
        load_volume(tmp_path / "a.nhdr")


@pytest.mark.parametrize(
    "changes",
    [
        {"\n": "\r\n", ",": ", ", "short": "Signed Short", "little": "Little"},
        {"left-posterior-superior": "LPS", "space origin": "spaceorigin"},
        {"7 6 5": "1 7 6 5 1", "(2,0,0)": "none (2,0,0)", "(0,4,0)": "(0,4,0) none"},
        {"superior": "superior-time", ")": ",0)", "6 5": "6 5 1", "4,0,0)": "4,0,0) (0,0,0,1)"},
    ],
)
def test_nrrd_spellings(volume, tmp_path, changes):
    header = f"{NRRD}encoding: raw\n\n"
    for old, new in changes.items():
        header = header.replace(old, new)
    (tmp_path / "a.nrrd.gz").write_bytes(gzip.compress(header.encode() + volume[0].tobytes("F")))
    assert_is(tmp_path / "a.nrrd.gz", volume[0], NRRD_AFFINE)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mif", ""),
        ("a.mif.gz", "-strides -2,3,-4,1 -datatype float64be"),
        ("a b.mih", "-strides 4,-1,3,-2 -datatype uint16 -scaling -5,0.02"),
    ],
)
def test_mrtrix_images_with_their_gradients(small, tmp_path, mrtrix, name, options):
    fsl = ["-fslgrad", tmp_path / "dwi.bvec", tmp_path / "dwi.bval"]
    mrtrix("mrconvert", small.save(tmp_path), *fsl, tmp_path / name, *options.split())
    scan = load_scan(tmp_path / name)
    true = small.stored_as(scan.grid.orientation)
    true.check(scan)
    assert scan.sources["bvecs"] == str(tmp_path / name)
    true.check(load_scan(tmp_path / name, bvals=tmp_path / name, bvecs=tmp_path / name))
    mrtrix("mrinfo", tmp_path / name, "-export_grad_fsl", tmp_path / "v", tmp_path / "b")
    true.check(load_scan(tmp_path / name, bvals=tmp_path / "b", bvecs=tmp_path / "v"))


@pytest.mark.parametrize("name", ["mask.mif", "mask.mif.gz"])
def test_an_mrtrix_mask_of_bits(small, tmp_path, mrtrix, name):
    true = small.stored_as("PSL")
    save_volume(tmp_path / "mask.nii", true.inside, true.affine)
    mrtrix("mrconvert", tmp_path / "mask.nii", tmp_path / name, "-datatype", "bit")
    assert_is(tmp_path / name, true.inside, true.affine)


@pytest.mark.parametrize("attached", [False, True])
def test_metaimage(volume, tmp_path, attached):
    data = zlib.compress(volume[0].astype(">u2").tobytes("F"))
    (tmp_path / "a.zraw").write_bytes(data)
    header = (
        "ObjectType = Image\nNDims = 3\nBinaryData = True\nBinaryDataByteOrderMSB = True\n"
        "CompressedData = True\nTransformMatrix = 0 1 0 0 0 1 1 0 0\nOffset = 1 2 3\n"
        "ElementSpacing = 2 3 4\nDimSize = 7 6 5\nElementType = MET_USHORT\nElementDataFile = "
    )
    (tmp_path / "a.mha").write_bytes(
        header.encode() + (b"LOCAL\n" + data if attached else b"a.zraw")
    )
    # Each three numbers of the matrix are the direction of one axis, in LPS.
    affine = [[0, 0, -4, -1], [-2, 0, 0, -2], [0, 3, 0, 3], [0, 0, 0, 1]]
    assert_is(tmp_path / "a.mha", volume[0], affine)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bytes(128) + b"DICM", "no DICOM image"),
        (b"# vtk DataFile Version 3.0", "label map"),
        (b"PK\x03\x04", "damaged or cut short"),
        (b"version https://git-lfs.github.com/spec/v1", "not yet downloaded"),
        (NRRD.replace("space: left", "content: left").encode() + b"encoding: raw", "left cannot"),
        (b"mrtrix image\ndim: 1,1,1\nvox: 1,1,1\nlayout: 0,1,2\ndatatype: Bit\nfile: . 0", "left"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    (tmp_path / "a.nii").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        load_volume(tmp_path / "a.nii")
