"""Finding a gradient table, reading its spelling, and knowing its frame."""

import itertools
import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dipy_xst.io import load_scan, read_text, save_table
from dipy_xst.io.formats.numbers import read_numbers

ORIENTATIONS = [
    "".join(codes)
    for axes in itertools.permutations(["LR", "PA", "IS"])
    for codes in itertools.product(*axes)
]


def test_x_is_negated_only_for_a_positive_determinant(helix, tmp_path):
    for codes, sign in (("RAS", -1), ("LAS", 1)):
        scan = load_scan(helix.stored_as(codes).save(tmp_path))
        stored = np.loadtxt(tmp_path / "dwi.bvec").T
        np.testing.assert_allclose(scan.gtab.bvecs, stored * [sign, 1, 1], atol=1e-6)
        assert any("Negated" in note for note in scan.conversions) == (sign < 0)


def test_every_voxel_order_size_and_gradient_order_gives_the_same_gradients(make_helix, tmp_path):
    rng = np.random.default_rng(1)
    for codes in ORIENTATIONS:
        scan = make_helix((5, 4, 3), rng.uniform(0.5, 5, 3), rng.uniform(-40, 40, 3))
        scan = scan.stored_as(codes).volumes(rng.permutation(25))
        scan.check(load_scan(scan.save(tmp_path)))


@pytest.mark.parametrize("codes", ["RAS", "LAS", "PSL", "IRA"])
def test_frames_agree_with_mrtrix(small, tmp_path, mrtrix, codes):
    scan = small.stored_as(codes)
    dwi, table = scan.save(tmp_path), tmp_path / "grad.b"
    fsl = ["-fslgrad", tmp_path / "dwi.bvec", tmp_path / "dwi.bval"]
    mrtrix("mrinfo", dwi, *fsl, "-export_grad_mrtrix", table)
    np.testing.assert_allclose(np.loadtxt(table)[:, :3], scan.world, atol=1e-5)
    scan.check(load_scan(dwi, bvecs=table))


@pytest.mark.parametrize("frame", ["fsl", "voxel", "world"])
def test_the_frame_can_be_named(small, tmp_path, frame):
    small.check(load_scan(small.save(tmp_path, bvecs=getattr(small, frame)), bvec_frame=frame))


def spell(table, rng):
    separator, point = [
        (" ", "."), ("\t", "."), ("   ", "."), (",", "."), (", ", "."), (";", "."),
        (";", ","), ("\t", ","), (" ", ","),
    ][rng.integers(9)]  # fmt: skip
    form = rng.choice(["{:.7f}", "{:.7e}", "{:+.8g}", '"{:.7f}"', "{:.7E}"])
    rows = table.T if rng.random() < 0.5 else table
    end = rng.choice(["", separator, " # note"])
    lines = [separator.join(form.format(x).replace(".", point) for x in row) + end for row in rows]
    lines.insert(rng.integers(len(lines) + 1), rng.choice(["", "# 1, 2; 3", "  ", "% x"]))
    lines.insert(0, rng.choice(["", "x y z", "Gradient table of scan 4"]))
    text = rng.choice(["\n", "\r\n", "\r"]).join(lines).replace("-", rng.choice(["-", "\u2212"]))
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32"]))


def test_every_spelling_gives_the_same_table(small, tmp_path):
    rng, dwi = np.random.default_rng(2), small.save(tmp_path)
    for _ in range(150):
        (tmp_path / "dwi.bval").write_bytes(spell(small.bvals[None], rng))
        (tmp_path / "dwi.bvec").write_bytes(spell(small.fsl, rng))
        small.check(load_scan(dwi))


@pytest.mark.parametrize("names", ["b z x y", "bval,Gz,Gx,Gy", "b (s/mm2);z_dir;bvec_x;Y (mm)"])
def test_named_columns_are_put_in_order(tmp_path, names):
    (tmp_path / "t").write_text(f"{names}\n1000 3 1 2\n")
    assert read_numbers(tmp_path / "t").tolist() == [[1, 2, 3, 1000]]


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le", "cp1252"])
def test_text_without_a_byte_order_mark(tmp_path, encoding):
    (tmp_path / "a").write_bytes("0 µ\r\n1".encode(encoding))
    assert read_text(tmp_path / "a") == "0 µ\n1"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("1 2\n3", "line 2 has 1 numbers, but line 1 has 2"),
        ("1,,2", "'' is not a number"),
        ("0 1000 1OOO", "'1OOO' is not a number"),
        ("1_000 0 0", "not a number"),
        ("1.000,5;2;3", "not a number"),
        ("\0\0\1\2", "not a text file"),
        pytest.param("1 " * 500_000, "too many characters", id="long"),
        pytest.param("1" * 9_000_000, "8 MB limit", id="huge"),
    ],
)
def test_what_is_not_a_table_is_refused(tmp_path, text, message):
    (tmp_path / "t").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_numbers(tmp_path / "t")


@pytest.mark.parametrize("names", ["s.1.bval s.1.bvec", "s.1.bvals s.1.bvecs", "bvals bvecs"])
def test_the_table_is_found_beside_the_image(small, tmp_path, names):
    dwi = small.save(tmp_path, "s.1.nii.gz")
    for old, new in zip(["s.1.bval", "s.1.bvec"], names.split(), strict=True):
        (tmp_path / old).rename(tmp_path / new)
    small.check(load_scan(dwi))


def test_an_mrtrix_table_is_found_and_is_in_the_world_frame(small, tmp_path):
    dwi = small.save(tmp_path)
    (tmp_path / "dwi.bvec").unlink()
    (tmp_path / "dwi.bval").unlink()
    with pytest.raises(ValueError, match=r"tried dwi\.bvec, dwi\.bvecs, dwi\.b, bvecs"):
        load_scan(dwi)
    np.savetxt(tmp_path / "dwi.b", np.column_stack([small.world, small.bvals]), header="history")
    small.check(load_scan(dwi))
    small.check(load_scan(dwi, bvals=tmp_path / "dwi.b"))
    small.check(load_scan(dwi, bvals=str(tmp_path / "dwi.b"), bvecs=str(tmp_path / "dwi.b")))


def test_counts_that_differ_are_all_named(small, tmp_path):
    dwi = small.but(bvals=small.bvals[:-1], world=small.world[:-2]).save(tmp_path)
    with pytest.raises(ValueError, match="25 volumes.*24 b-values.*23 vectors"):
        load_scan(dwi)


def test_swapped_tables_are_refused(small, tmp_path):
    with pytest.raises(ValueError, match="are bvals and bvecs swapped"):
        load_scan(small.save(tmp_path), bvals=tmp_path / "dwi.bvec", bvecs=tmp_path / "dwi.bval")


def test_a_saved_table_is_in_fsl_convention(small, tmp_path):
    scan = load_scan(small.save(tmp_path))
    save_table(tmp_path / "a.bval", tmp_path / "a.bvec", small.bvals, small.voxel, scan.grid)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "a.bvec").T, small.fsl, atol=1e-7)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "a.bval"), small.bvals)


@pytest.fixture
def before_eddy(small):
    """The vectors of a scan whose head nodded by 5 degrees, before they were turned with it."""
    vectors = small.fsl
    vectors[9:] = Rotation.from_euler("x", 5, degrees=True).apply(vectors[9:])
    return vectors


@pytest.mark.parametrize("name", ["data", "data.nii.gz"])
def test_the_vectors_that_eddy_rotated_are_taken(small, before_eddy, tmp_path, name):
    dwi = small.save(tmp_path, "data.nii.gz", bvecs=before_eddy)
    rotated = tmp_path / f"{name}.eddy_rotated_bvecs"
    np.savetxt(rotated, small.fsl.T)
    for bvals in (None, tmp_path / "data.bval"):
        scan = load_scan(dwi, bvals=bvals)
        small.check(scan)
        assert scan.sources["bvecs"] == str(rotated) and not scan.warnings
    (warning,) = load_scan(dwi, bvecs=tmp_path / "data.bvec").warnings
    assert f"{rotated.name} holds its vectors turned by up to 5 degrees" in warning


@pytest.mark.parametrize(
    ("name", "rotated", "doubted"),
    [
        ("raw.nii", "eddy.eddy_rotated_bvecs", False),
        ("eddy.eddy_outlier_free_data.nii", "eddy.eddy_rotated_bvecs", False),
        ("eddy_brain.nii", "eddy.eddy_rotated_bvecs", True),
        ("renamed.nii", "gone.eddy_rotated_bvecs", True),
        ("data.nii", "bvecs_rotated", True),
    ],
)
def test_rotated_vectors_of_another_name(small, before_eddy, tmp_path, name, rotated, doubted):
    dwi = small.save(tmp_path, name, bvecs=before_eddy)
    (tmp_path / "eddy.nii.gz").touch()
    np.savetxt(tmp_path / rotated, small.fsl.T)
    scan = load_scan(dwi)
    assert scan.sources["bvecs"].endswith(".bvec") and bool(scan.warnings) == doubted


@pytest.mark.parametrize("described", [True, False])
@pytest.mark.parametrize("with_mrtrix", [True, False])
def test_qsiprep_is_known_by_its_description_or_its_tables(small, tmp_path, described, with_mrtrix):
    true, folder = small.stored_as("LPS"), tmp_path / "sub-01" / "ses-1" / "dwi"
    folder.mkdir(parents=True)
    dwi = true.save(folder, "sub-01_space-ACPC_desc-preproc_dwi.nii", bvecs=true.voxel)
    if described:
        description = {"GeneratedBy": [{"Name": "qsiprep"}]}
        (tmp_path / "dataset_description.json").write_text(json.dumps(description))
    if with_mrtrix:
        np.savetxt(dwi.with_suffix(".b"), np.column_stack([true.world, true.bvals]))
    named = {"bvals": dwi.with_suffix(".bval"), "bvecs": dwi.with_suffix(".bvec")}
    for options in ({}, named):
        scan = load_scan(dwi, **options)
        if described or with_mrtrix:
            true.check(scan)
            assert "QSIPrep" in scan.conversions[0] and not scan.warnings
        else:
            assert "--bvec_frame voxel" in scan.warnings[0]
    true.check(load_scan(dwi, bvec_frame="voxel"))
    np.savetxt(folder / "corrected.bvec", true.fsl.T)
    true.check(load_scan(dwi, bvecs=folder / "corrected.bvec"))


def test_two_tables_that_disagree_get_a_warning(small, tmp_path):
    dwi = small.save(tmp_path)
    for vectors, warnings in (
        (small.world, 0),
        (-small.world, 0),
        (small.voxel, 1),
        (small.fsl, 1),
    ):
        np.savetxt(tmp_path / "dwi.b", np.column_stack([vectors, small.bvals]))
        scan = load_scan(dwi)
        small.check(scan)
        assert len(scan.warnings) == warnings
