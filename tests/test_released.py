"""What earlier releases had still works."""

import ast
import importlib
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dipy_xst import Case, _released
from dipy_xst.core import Grid
from dipy_xst.pipelines.bundles import BundleResult

ENDS = ("", "_low", "_high")


def test_every_old_name_and_module_leads_somewhere():
    for package, names in _released.MOVED.items():
        module = importlib.import_module(package)
        assert all(getattr(module, name) and name in module.__all__ for name in names)
    for old, new in _released.MOVED_MODULES.items():
        assert importlib.import_module(old) is importlib.import_module(new)
    assert importlib.import_module("dipy_xst.pipelines.cst").CstResult is BundleResult
    with pytest.raises(AttributeError, match="dipy_xst.io"):
        _ = importlib.import_module("dipy_xst.io").never_was


def test_an_old_module_can_be_the_first_import():
    subprocess.run([sys.executable, "-c", "import dipy_xst.tracking.threads"], check=True)


def test_a_pickle_that_names_an_old_module_opens():
    grid = Grid((2, 3, 4), np.eye(4))
    assert pickle.loads(pickle.dumps(grid, 0).replace(b"core.grid", b"io.grid")) == grid


def test_the_package_itself_uses_no_old_name():
    old = {f"{package}.{name}" for package, names in _released.MOVED.items() for name in names}
    old |= set(_released.MOVED_MODULES)
    for path in Path(_released.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not old & {node.module, *(f"{node.module}.{a.name}" for a in node.names)}, (
                    path
                )
            elif isinstance(node, ast.Attribute):
                assert f"dipy_xst.{ast.unparse(node)}" not in old, path


@pytest.fixture
def released(shared_data):
    folder = shared_data.parent / "released"
    return folder if folder.is_dir() else pytest.skip("the releases' own files are absent")


def test_a_run_of_the_first_release_opens_as_a_case(released):
    case = Case.open(released / "0d2515c/cst")
    stored = case.result.measures["cst_left_hand_lesion_min_mm"]
    assert case.margin("cst", "left", "hand").figure == stored > 0
    again = case.margin("cst", "left", "hand", to="sphere:-36,20,25,7").figure
    assert again == pytest.approx(stored, abs=0.6)
    assert len(case.tract("cst", "left").to_sft()) == case.result.measures["cst_left_streamlines"]
    assert "Left corticospinal tract" in case._repr_html_()
    with pytest.raises(ValueError, match="has no prepared.npz"):
        case.find("cst")


def test_a_run_of_the_second_release_opens_as_a_case_and_can_be_edited(released, tmp_path, caplog):
    case = Case.open(released / "74ae349/tracts")
    stored = case.result.rows["cst", "right", "whole"]
    assert case.margin("cst", "right") == tuple(stored[f"margin{end}_mm"] for end in ENDS)
    far = case.margin("cst", "right", to="sphere:-36,0,55,8@t1")
    assert far.low <= stored["margin_mm"] <= far.high
    assert case.tract("mine", "left").to_sft("t1").is_bbox_in_vox_valid()

    case.exclude("sphere:-36,0,55,12@t1", bundle="cst", side="left")
    assert "another version of the software" in caplog.text
    assert case.save(tmp_path).rows["cst", "left", "whole"]["in_lesion"] == 0
    assert list(Case.open(tmp_path).bundles) == ["cst", "mine"]


def test_a_summary_of_the_first_format_gains_its_rows(tmp_path):
    measures = {"cst_left_streamlines": 60, "cst_left_hand_medial_share": 17 / 60}
    measures |= {"cst_left_leg_fa": None, "other_right_in_lesion": 2, "asymmetry_cst_fa": 0.05}
    summary = {"files": [], "status": "ok", "warnings": [], "profiles": {}, "lesion_side": None}
    text = json.dumps({"format_version": 1, "measures": measures, **summary})
    (tmp_path / "summary.json").write_text(text)

    result = BundleResult.load(tmp_path)

    assert result.rows["cst", "left", "whole"] == {"streamlines": 60}
    assert result.rows["cst", "left", "hand"]["medial_count"] == 17
    assert np.isnan(result.rows["cst", "left", "leg"]["fa"])
    assert result.rows["cst", "right", "other"] == {"in_lesion": 2}
    assert result.measures["asymmetry_cst_fa"] == 0.05
