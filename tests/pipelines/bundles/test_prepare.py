"""Preparing the shared head: its file, and what a second run repeats."""

import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

from dipy_xst import analysis, io
from dipy_xst.bundles import Drawings, extract_bundle, find_bundles, load_bundle
from dipy_xst.bundles.extraction import sampling
from dipy_xst.core import store
from dipy_xst.pipelines.bundles import BundleOptions, BundleResult, prepare_scan
from dipy_xst.prepare.prepared import PreparedScan
from dipy_xst.prepare.raw import Signal
from dipy_xst.prepare.stages import offer_earlier
from dipy_xst.workflows.cst import CstFlow

CST = load_bundle("cst")
LEFT = ("cst", "left", "whole")
RIGID, MOTION, TEMPLATE = "_with_t1", "find_corrections", "register_template"


@pytest.fixture
def options(finished):
    return replace(finished.search.options, prepared=finished.folder)


def test_a_saved_scan_opens_exactly_and_gives_the_same_streamlines(finished, tmp_path):
    made = finished.search.prepared
    made = replace(made, scan=replace(made.scan, dropped={3: (1000.0, np.array([0.0, 0, 1]))}))
    made.save(tmp_path / "scan.npz")
    opened = PreparedScan.load(tmp_path / "scan.npz")

    def values(prepared):
        gtab = prepared.scan.gtab
        scan = vars(prepared.scan) | {"gtab": [gtab.bvals, gtab.bvecs, gtab.b0s_mask]}
        names = ("template", "corrections", "own_corrections", "t1_grid")
        parts = {name: vars(getattr(prepared, name)) for name in names}
        return vars(prepared) | {"scan": scan, "raw": prepared.raw.checksum} | parts

    np.testing.assert_equal(values(opened), values(made))
    options, drawings = BundleOptions(seeds_per_voxel=12), finished.search.drawings
    again = extract_bundle(CST, "right", opened, drawings=drawings, options=options)
    np.testing.assert_array_equal(
        again.parts["whole"].streamlines.get_data(),
        finished.search.tracts[1].parts["whole"].streamlines.get_data(),
    )


def test_a_scan_that_was_changed_by_hand_is_saved_as_it_now_is(finished, tmp_path):
    made = finished.search.prepared
    replace(made, scan=replace(made.scan, data=made.scan.data * 2)).save(tmp_path / "scan.npz")
    opened = PreparedScan.load(tmp_path / "scan.npz")
    np.testing.assert_array_equal(opened.scan.data, made.scan.data * 2)


@pytest.mark.parametrize("seed", range(6))
def test_any_signal_is_kept_to_the_last_bit_and_a_scanners_takes_half_the_room(seed):
    rng = np.random.default_rng(seed)
    data = (rng.integers(0, 4000, (30, 28, 26, 5)) * rng.uniform(0.01, 400)).astype("f4")
    assert Signal.of(data).values.nbytes == data.nbytes / 2
    one_off = data.copy()
    one_off[1, 1, 1, seed % 5] = np.nextafter(data[2, 2, 2, 0], np.float32(np.inf))
    for values in (data, one_off, rng.random(data.shape, "f4"), 0 * data):
        np.testing.assert_array_equal(Signal.of(values).data(), values)


def test_the_stages_one_by_one_give_the_commands_margins(finished):
    search = finished.search
    options = replace(search.options, bootstrap=0)
    found = find_bundles(search.prepared, [CST], options=options)
    assert found.measures[LEFT].margin == search.measures[LEFT].margin > (0, 0, 0)
    with pytest.raises(ValueError, match="was not prepared with this T1"):
        find_bundles(replace(search.prepared, fingerprints={}), [CST], options=options)


def test_a_corrected_region_repeats_no_registration(finished, stages, tmp_path):
    out = shutil.copytree(finished.folder, tmp_path / "out")
    image = nib.load(out / "regions/face_right.nii.gz")
    voxels = np.argwhere(image.get_fdata())
    half = image.get_fdata() * (np.arange(image.shape[2]) > np.median(voxels[:, 2]))
    nib.save(nib.Nifti1Image(half, image.affine), tmp_path / "face.nii")
    more = ["--region", f"face_right={tmp_path}/face.nii", "--out_dir", str(out), "--force"]

    assert CstFlow.main([*finished.arguments, *more]) == 0

    assert stages == []
    before, after = (BundleResult.load(folder).rows for folder in (finished.folder, out))
    face, leg = (("cst", "right", part) for part in ("face", "leg"))
    assert 0 < after[face]["streamlines"] != before[face]["streamlines"]
    # A tract's streamlines are weighed together, so the leg may gain or lose one or two.
    old, new = (
        {line.tobytes() for line in io.load_tractogram(f / "cst_right_leg.trx")[0].streamlines}
        for f in (finished.folder, out)
    )
    assert len(old & new) > 0.9 * len(old | new)
    assert after[leg]["fa"] == pytest.approx(before[leg]["fa"], rel=2e-3)
    np.testing.assert_array_equal(nib.load(out / "regions/face_right.nii.gz").get_fdata(), half)


@pytest.mark.parametrize(
    ("changes", "repeated"),
    [
        ({"exclude": ("sphere:90,0,0,5@scan",), "method": "dti", "denoise": True}, []),
        ({"lesion": "sphere:120,0,0,9@scan"}, [RIGID, TEMPLATE]),
        ({"lesion": None, "t1": None}, [TEMPLATE]),
        ({"mask": "sphere:90,0,0,60@scan"}, [TEMPLATE]),
        ({"correct_eddy": False}, [MOTION, RIGID, TEMPLATE]),
    ],
)
def test_only_the_stages_whose_inputs_changed_run_again(head, options, stages, changes, repeated):
    prepare_scan(head.dwi, options=replace(options, **changes))
    assert stages == repeated


@pytest.mark.parametrize(
    ("changed", "repeated"),
    [
        ("nothing", []),
        ("t1", [RIGID]),
        *((name, [MOTION, RIGID, TEMPLATE]) for name in ("voxel", "bvec", "software")),
    ],
)
def test_a_file_counts_by_its_content_and_not_its_name(
    head, options, stages, tmp_path, monkeypatch, changed, repeated
):
    for name, source in (("voxel", head.dwi), ("t1", options.t1)):
        image = nib.load(source)
        values = image.get_fdata(dtype="f4")
        values[20, 20, 20] += changed == name
        nib.save(nib.Nifti1Image(values, image.affine), tmp_path / f"{name}.nii")
    stem = head.dwi.removesuffix(".nii")
    shutil.copy(f"{stem}.bval", tmp_path / "voxel.bval")
    flip = [[-1 if changed == "bvec" else 1], [1], [1]]
    np.savetxt(tmp_path / "voxel.bvec", np.loadtxt(f"{stem}.bvec") * flip)
    if changed == "software":
        monkeypatch.setattr(store, "software", lambda: ("one constant has changed",))

    found = prepare_scan(tmp_path / "voxel.nii", options=replace(options, t1=tmp_path / "t1.nii"))

    assert stages == repeated
    assert found.scan.sources["dwi"] == str(tmp_path / "voxel.nii")


@pytest.mark.parametrize("damage", ["cut", "text", "foreign"])
def test_a_damaged_file_is_refused_if_it_was_named_and_else_ignored(finished, tmp_path, damage):
    path = tmp_path / "prepared.npz"
    np.savez(path, x=[1])
    if damage != "foreign":
        whole = (finished.folder / path.name).read_bytes()
        path.write_bytes(whole[: len(whole) // 2] if damage == "cut" else b"text")
    with pytest.raises(ValueError, match="prepared.npz: (cannot be read|is not a prepared scan)"):
        offer_earlier(store.Store(), tmp_path)
    assert offer_earlier(store.Store(), None, tmp_path) == tmp_path


def test_another_voxel_order_gives_the_same_tracts(head, finished, tmp_path):
    search, scan = finished.search, finished.search.prepared.scan
    nib.save(nib.load(head.dwi).as_reoriented([[2, -1], [0, -1], [1, 1]]), tmp_path / "dwi.nii")
    np.savetxt(tmp_path / "dwi.b", np.c_[scan.gtab.bvecs @ scan.grid.rotation.T, scan.gtab.bvals])
    options = replace(search.options, bootstrap=0)

    prepared = prepare_scan(tmp_path / "dwi.nii", options=options)

    for first in search.tracts:
        second = extract_bundle(
            CST, first.side, prepared, drawings=search.drawings, options=options
        )
        pair = [tract.parts["whole"].streamlines for tract in (first, second)]
        maps = [analysis.density_map(lines, scan.affine, scan.grid.shape) for lines in pair]
        assert analysis.dice(*maps) >= 0.87


def test_tracking_uses_the_denoised_scan(finished, monkeypatch):
    monkeypatch.setattr(sampling, "denoise", lambda data, mask: np.ones_like(data))
    for denoise in (False, True):
        options = BundleOptions(denoise=denoise, seeds_per_voxel=1)
        tract = extract_bundle(CST, "left", finished.search.prepared, options=options)
        assert (len(tract.parts["whole"]) == 0) == denoise


def test_an_excluded_region_removes_its_streamlines(finished):
    search, options = finished.search, BundleOptions(seeds_per_voxel=8)
    drawings = Drawings(exclude=[search.tracts[1].regions["face"]])
    parts = extract_bundle(CST, "right", search.prepared, drawings=drawings, options=options).parts
    assert len(parts["face"]) == 0
    assert len(parts["leg"]) > 0
