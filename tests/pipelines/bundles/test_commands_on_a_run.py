"""The other commands know a run's spaces. The T1 lies about 25 mm from the scan."""

import json
import shutil

import numpy as np
import pytest

from dipy_xst import Case, io
from dipy_xst.workflows.measure import MeasureFlow
from dipy_xst.workflows.select import SelectFlow
from dipy_xst.workflows.track import TrackFlow

HAND = ("cst", "left", "hand")


def run(flow, *arguments):
    return flow.main([*map(str, arguments), "--force"])


@pytest.fixture
def measure(head, tmp_path):
    def figures(tract, *more):
        lesion = f"L={head.folder}/lesion.nii"
        given = ["--lesion", lesion, "--no_pictures", "--out_dir", tmp_path / "measures", *more]
        assert run(MeasureFlow, f"T={tract}", *given) == 0
        return json.loads((tmp_path / "measures/measures.json").read_text())["tracts"]["T"]

    return figures


def test_measure_gives_the_runs_distances_in_either_space(head, finished, measure, tmp_path):
    Case.open(finished.folder).save(tmp_path / "run", t1_space=True, tract_format="trk")
    row, means = finished.search.rows[HAND], []
    for file in (
        finished.folder / "cst_left_hand.trx",
        tmp_path / "run/t1_space/cst_left_hand.trk",
    ):
        maps = [f"T1={head.folder}/t1.nii", f"FA={finished.folder}/maps/fa.nii.gz"]
        found = measure(file, "--maps", *maps)
        for name in ("lesion_min_mm", "margin_mm", "margin_low_mm", "margin_high_mm"):
            assert found["lesions"]["L"][name] == pytest.approx(row[name], abs=0.02)
        assert found["maps"]["FA"]["mean"] == pytest.approx(row["fa"], abs=0.005)
        means.append(found["maps"]["T1"]["mean"])
    assert means[0] == pytest.approx(means[1], abs=0.1)


def test_a_selected_tract_keeps_its_space_while_its_run_can_be_found(
    finished, measure, tmp_path, capsys
):
    folder = shutil.copytree(finished.folder, tmp_path / "study/run")
    assert run(SelectFlow, folder / "cst_left_hand.trx", "--out_dir", tmp_path / "study/a") == 0
    assert (
        run(SelectFlow, tmp_path / "study/a/selected.trx", "--out_dir", tmp_path / "study/b") == 0
    )
    tract = (tmp_path / "study").rename(tmp_path / "moved") / "b/selected.trx"
    gap = pytest.approx(finished.search.rows[HAND]["lesion_min_mm"], abs=0.01)
    assert measure(tract)["lesions"]["L"]["lesion_min_mm"] == gap

    shutil.rmtree(tmp_path / "moved/run")
    assert run(MeasureFlow, tract, "--lesion", "sphere:60,0,0,5", "--out_dir", tmp_path) == 1
    assert "--run" in capsys.readouterr().err
    assert measure(tract, "--run", finished.folder)["lesions"]["L"]["lesion_min_mm"] == gap


def test_tracts_of_two_spaces_share_no_outline_from_the_t1(head, finished, tmp_path, capsys):
    other = shutil.copytree(finished.folder, tmp_path / "other")
    summary = json.loads((other / "summary.json").read_text())
    summary["registration"]["t1_to_scan"][0][3] += 3
    (other / "summary.json").write_text(json.dumps(summary))
    both = [finished.folder / "cst_left.trx", other / "cst_left.trx", "--no_pictures"]
    both += ["--out_dir", tmp_path, "--lesion"]
    assert run(MeasureFlow, *both, finished.folder / "regions/lesion.nii.gz") == 0
    assert run(MeasureFlow, *both, head.folder / "lesion.nii") == 1
    assert "different spaces" in capsys.readouterr().err


def test_a_tract_of_no_run_cannot_take_a_region_on_a_t1(finished, tmp_path, capsys):
    copy = shutil.copy(finished.folder / "cst_left.trx", tmp_path)
    assert run(SelectFlow, copy, "--include", "sphere:60,0,0,5@t1", "--out_dir", tmp_path) == 1
    assert "nothing tells where that lies" in capsys.readouterr().err


def test_seeds_on_the_t1_are_tracked_in_the_runs_corrected_scan(head, finished, tmp_path):
    capsule = head.to_scan(np.array([22.0, -15, 10]))
    seeds = "sphere:{},{},{},3@t1".format(*head.to_t1(capsule))
    assert run(TrackFlow, finished.folder, seeds, "--out_dir", tmp_path) == 0
    lines = io.load_tractogram(tmp_path / "tracks.trx")[0].streamlines
    assert len(lines) > 10
    assert max(np.linalg.norm(line - capsule, axis=1).min() for line in lines) < 4.5
    assert json.loads((tmp_path / "tracks.trx.json").read_text())["space"]["name"] == "scan"
    assert run(TrackFlow, finished.folder, seeds, "--max_bvalue", 900, "--out_dir", tmp_path) == 1
