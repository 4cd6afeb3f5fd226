"""The output folder, with the slow stages replaced by the shared run's."""

import json
import shutil
from dataclasses import replace

import pytest

from dipy_xst import Case
from dipy_xst.case import outputs
from dipy_xst.case.history import History, Step
from dipy_xst.pipelines.bundles import BundleResult
from dipy_xst.pipelines.cst import CstOptions, run_cst
from dipy_xst.prepare import Drawings, PreparedScan
from dipy_xst.report import document


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def earlier(finished, tmp_path, monkeypatch):
    """A folder with a finished run, in which another run has no T1 or lesion."""

    def of_files(files, *_):
        history = History([Step(None, Drawings())])
        state = replace(finished.state, first_options=files.shown, history=history)
        vars(state)["finder"] = finished.state.finder
        vars(state)["search"] = replace(finished.search, drawings=Drawings(), options=files.shown)
        return Case(state)

    def write_report(path, _, overview, **__):
        path.write_text("new")
        overview.write_text("new")
        return {}

    monkeypatch.setattr(Case, "of_files", of_files)
    monkeypatch.setattr(Case, "find", lambda case: case)
    monkeypatch.setattr(PreparedScan, "save", lambda _, path: path.write_text("new"))
    monkeypatch.setattr(document, "write_report", write_report)
    return shutil.copytree(finished.folder, tmp_path / "out")


def test_an_earlier_run_is_kept_without_force(earlier):
    with pytest.raises(ValueError, match="--force"):
        run_cst("dwi.nii", earlier, options=CstOptions(tract_format="tck"))


def test_a_forced_run_leaves_no_stale_file_and_spares_the_users_own(earlier):
    for name in ("notes.txt", "cst_left.trk"):
        (earlier / name).write_text("mine")
    shutil.copytree(earlier / "maps", earlier / ".partial-cst-killed")
    summary = json.loads((earlier / "summary.json").read_text())
    summary["files"].append("notes.txt")
    (earlier / "summary.json").write_text(json.dumps(summary))

    result = run_cst("dwi.nii", earlier, options=CstOptions(tract_format="tck"), force=True)

    left = {path.relative_to(earlier).as_posix() for path in contents(earlier)}
    assert left == {*result.files, "notes.txt", "cst_left.trk"}
    assert "cst_left.tck" in left
    assert not {"cst_left.trx", "fringe_left.trx", "regions/lesion.nii.gz"} & left


def test_a_failure_while_writing_leaves_the_earlier_run_whole(earlier, monkeypatch):
    def disk_full(*_, **__):
        raise OSError(28, "No space left on device")

    before = contents(earlier)
    monkeypatch.setattr(document, "write_report", disk_full)
    with pytest.raises(OSError, match="No space"):
        run_cst("dwi.nii", earlier, force=True)
    assert contents(earlier) == before


@pytest.mark.parametrize("fatal_move", [1, 20, 45])
def test_an_interrupt_during_the_exchange_is_undone(earlier, monkeypatch, fatal_move):
    before, move, count = contents(earlier), shutil.move, iter(range(1, 1000))

    def interrupted(source, target):
        move(source, target)
        if next(count) == fatal_move:
            raise KeyboardInterrupt

    monkeypatch.setattr(shutil, "move", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run_cst("dwi.nii", earlier, force=True)
    assert contents(earlier) == before


def test_of_two_runs_into_one_new_folder_the_later_is_refused(earlier, tmp_path, monkeypatch):
    out, save, seen = tmp_path / "new", outputs.save_summary, {}

    def overtaken(*arguments):
        monkeypatch.setattr(outputs, "save_summary", save)
        run_cst("dwi.nii", out, options=CstOptions(radiological=True))
        seen.update(contents(out))
        save(*arguments)

    monkeypatch.setattr(outputs, "save_summary", overtaken)
    with pytest.raises(ValueError, match="another run has written it"):
        run_cst("dwi.nii", out, options=CstOptions(nbr_threads=1))
    assert contents(out) == seen
    assert json.loads((out / "summary.json").read_text())["options"]["radiological"]


def test_an_input_in_the_output_folder_is_never_replaced(earlier):
    options = CstOptions(regions={"leg_left": f"{earlier}/regions/leg_left.nii.gz:above=0.5@scan"})
    with pytest.raises(ValueError, match="is an input"):
        run_cst("dwi.nii", earlier, options=options, force=True)


@pytest.mark.parametrize("text", ["[]", "{", '{"format_version": 3}', '{"format_version": 1}'])
def test_a_foreign_summary_is_refused(tmp_path, text):
    (tmp_path / "summary.json").write_text(text)
    with pytest.raises(ValueError, match="is not a summary"):
        BundleResult.load(tmp_path)
