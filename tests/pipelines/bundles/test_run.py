import csv
import json
import pickle

import nibabel as nib
import numpy as np
import pytest
from dipy.io.streamline import load_tractogram
from scipy.spatial import KDTree

from dipy_xst.pipelines.bundles import BundleResult
from dipy_xst.pipelines.cst import CstOptions, run_cst

SIDES = {"left": -1, "right": 1}


def streamlines(folder, name):
    """As DIPY reads them."""
    tractogram = load_tractogram(str(folder / f"{name}.trx"), "same", bbox_valid_check=False)
    return list(tractogram.streamlines)


def centre(path):
    image = nib.load(path)
    return nib.affines.apply_affine(image.affine, np.argwhere(image.get_fdata()).mean(axis=0))


@pytest.mark.parametrize("side", SIDES)
def test_each_part_follows_its_own_simulated_bundle(head, finished, side):
    for index, zone in enumerate(("leg", "hand", "face")):
        lines = streamlines(finished.folder, f"cst_{side}_{zone}")
        points = head.to_mni(np.concatenate(lines))
        truth = head.centre_lines[index] * [SIDES[side], 1, 1]
        assert len(lines) >= 20
        assert (SIDES[side] * points[:, 0] > -3).all()
        assert np.median(KDTree(truth).query(points)[0]) < 6
        assert np.median([KDTree(head.to_mni(line)).query(truth[-1])[0] for line in lines]) < 7
        assert all(line[0, 2] < line[-1, 2] for line in lines)


def test_what_was_drawn_on_the_t1_is_carried_to_the_scan(head, finished):
    for name, truth in (("lesion", head.lesion_centre), ("hand_left", [-34, -19, 60])):
        placed = head.to_mni(centre(finished.folder / f"regions/{name}.nii.gz"))
        assert np.linalg.norm(placed - truth) < 1.5


def test_a_lesion_on_the_left_is_reported_on_the_left_at_its_distance(head, finished):
    result = BundleResult.load(finished.folder)
    assert result.lesion_side == "left"
    for side in SIDES:
        points = head.to_mni(np.concatenate(streamlines(finished.folder, f"cst_{side}")))
        gap = np.linalg.norm(points - head.lesion_centre, axis=1).min() - head.lesion_radius
        assert result.measures[f"cst_{side}_lesion_min_mm"] == pytest.approx(gap, abs=2)
    assert result.measures["cst_left_lesion_p5_mm"] < result.measures["cst_right_lesion_min_mm"]


def test_the_table_the_summary_and_the_files_agree(finished):
    result = BundleResult.load(finished.folder)
    written = {p.relative_to(finished.folder).as_posix() for p in finished.folder.rglob("*.*")}
    assert written == set(result.files)
    with (finished.folder / "measures.csv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["grade"] for row in rows] == [result.grades.get(key, "") for key in result.rows]
    for row in rows:
        count = len(streamlines(finished.folder, row["bundle"])) if int(row["streamlines"]) else 0
        assert int(row["streamlines"]) == result.measures[f"{row['bundle']}_streamlines"] == count
    hand, whole = (result.measures[f"cst_right{part}_streamlines"] for part in ("_hand", ""))
    assert result.measures["cst_right_hand_share"] == pytest.approx(hand / whole)
    summary = json.loads((finished.folder / "summary.json").read_text())
    assert summary["format_version"] == 2
    assert summary["options"]["regions"]["hand_left"].endswith("above=3.1")


def test_the_rows_are_keyed_by_bundle_side_and_part(finished):
    result = BundleResult.load(finished.folder)
    parts = ("whole", "leg", "hand", "face", "other")
    assert list(result.rows) == [("cst", side, part) for side in SIDES for part in parts]
    np.testing.assert_equal(result.rows, finished.search.rows)
    hand = result.rows["cst", "left", "hand"]
    assert hand["streamlines"] == len(streamlines(finished.folder, "cst_left_hand"))
    assert hand["medial_count"] + hand["lateral_count"] >= hand["streamlines"]


def test_the_map_to_the_template_gives_each_voxels_true_position(head, finished):
    image = nib.load(finished.folder / "maps/to_template.nii.gz")
    brain = nib.load(finished.folder / "regions/brain.nii.gz").get_fdata() > 0
    truth = head.to_mni(nib.affines.apply_affine(image.affine, np.argwhere(brain)))
    assert image.shape == (*brain.shape, 3)
    assert np.median(np.linalg.norm(image.get_fdata()[brain] - truth, axis=1)) < 1.5


def test_profiles_start_at_the_peduncle_and_show_the_simulated_fa(head, finished):
    profile = BundleResult.load(finished.folder).profiles["fa"]["cst_left_hand"]
    start, end = head.to_mni(profile.centre[[0, -1]])
    assert start[2] == pytest.approx(-16, abs=3)
    assert end[2] > 50
    # Eigenvalues of 1.55, 0.35 and 0.35 give an FA of 0.74, less at a bundle's edge.
    assert 0.62 < np.median(profile.mean) < 0.76


def test_the_bootstrap_gives_confidences_and_a_map_of_each_side(head, finished):
    tract = load_tractogram(
        str(finished.folder / "cst_left_leg.trx"), "same", bbox_valid_check=False
    )
    confidence = tract.data_per_streamline["confidence"]
    assert 0 <= confidence.min() < confidence.max() <= 1
    stored = BundleResult.load(finished.folder).measures["cst_left_leg_confidence"]
    assert stored == pytest.approx(confidence.mean())
    for side, sign in SIDES.items():
        assert (
            sign * head.to_mni(centre(finished.folder / f"maps/probability_{side}.nii.gz"))[0] > 10
        )


def test_a_sound_head_has_no_warning_and_a_note_of_its_coarse_voxels(finished, search):
    result = BundleResult.load(finished.folder)
    assert (search.status, search.warnings) == ("ok", [])
    assert (result.status, result.warnings) == (finished.search.status, finished.search.warnings)
    assert [note[:23] for note in result.notes] == ["The scan has voxels of "]
    assert result.grades == finished.search.grades
    assert set(result.grades) == {key for key in result.rows if key.part != "other"}
    assert set(result.grades.values()) <= {"good", "fair"}


def test_a_real_oblique_scan_needs_no_option(shared_data, tmp_path):
    result = run_cst(shared_data / "brain_12dir_oblique/dwi.nii.gz", tmp_path)
    assert result.status != "unreliable"
    assert any("only 12 directions" in note for note in result.notes)
    left, right = (np.concatenate(streamlines(tmp_path, f"cst_{side}")) for side in SIDES)
    assert left[:, 0].mean() + 20 < right[:, 0].mean()
    for side in SIDES:
        assert result.measures[f"cst_{side}_hand_streamlines"] >= 20
    stored = BundleResult.load(tmp_path)
    np.testing.assert_equal(stored.measures, result.measures)
    assert pickle.loads(pickle.dumps(result)).warnings == stored.warnings


def test_options_survive_pickling():
    options = CstOptions(regions={"hand_left": "a.nii"}, exclude="b.nii", nbr_threads=1)
    assert pickle.loads(pickle.dumps(options)) == options
    assert options.exclude == ("b.nii",)


@pytest.mark.parametrize(
    ("chosen", "cause"),
    [
        ({"regions": {"hand": "a.nii"}}, "no region is called 'hand'"),
        ({"tract_format": "nii"}, "tract_format"),
        ({"seeds_per_voxel": 0}, "seeds_per_voxel"),
        ({"bootstrap": -1}, "bootstrap"),
        ({"method": "guess"}, "guess"),
        ({"preset": "best"}, "best"),
    ],
)
def test_bad_options_are_refused(chosen, cause):
    with pytest.raises(ValueError, match=cause):
        CstOptions(**chosen)


@pytest.mark.parametrize(
    ("chosen", "cause"),
    [
        ({"lesion": "absent.nii"}, "absent.nii"),
        ({"lesion": "sphere:900,0,0,5"}, "outside the scan"),
        ({"regions": {"face_left": "sphere:900,0,0,5"}}, "outside the scan"),
        ({"t1": "absent.nii"}, "absent.nii"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(head, tmp_path, chosen, cause):
    with pytest.raises(ValueError, match=cause):
        run_cst(head.dwi, tmp_path / "out", options=CstOptions(**chosen))
    assert not list(tmp_path.iterdir())
