import re
import types
from pathlib import Path

import pytest

from dipy_xst.bundles import built_in_bundles
from dipy_xst.pipelines import bundles
from dipy_xst.workflows.bundles import BundlesFlow
from dipy_xst.workflows.cst import CstFlow


@pytest.fixture
def calls(monkeypatch):
    made = []

    def run_bundles(dwi, out_dir, **keywords):
        made.append((dwi, out_dir, keywords))
        return types.SimpleNamespace(out_dir=Path(out_dir), files=["report.html"])

    monkeypatch.setattr(bundles, "run_bundles", run_bundles)
    return made


def test_the_commands_defaults_are_the_librarys(calls):
    assert CstFlow.main(["dwi.nii"]) == 0
    assert calls == [
        ("dwi.nii", "", {"bundles": ["cst"], "options": bundles.BundleOptions(), "force": False})
    ]


def test_the_general_command_finds_every_built_in_bundle_by_default(calls):
    assert BundlesFlow.main(["dwi.nii"]) == 0
    assert list(calls[0][2]["bundles"]) == built_in_bundles()


def test_options_reach_the_pipeline(calls):
    line = "dwi.nii --region hand_left=f.nii:above=3 leg_right=a=b.nii --exclude x.nii y.nii"
    line += " --t1 t1.nii --no_register_t1 --correct_motion --tract_format tck --force"
    assert CstFlow.main(line.split()) == 0
    expected = bundles.BundleOptions(
        regions={"hand_left": "f.nii:above=3", "leg_right": "a=b.nii"},
        exclude=("x.nii", "y.nii"),
        t1="t1.nii",
        register_t1=False,
        correct_motion=True,
        tract_format="tck",
    )
    assert calls[0][2] == {"bundles": ["cst"], "options": expected, "force": True}


def test_the_short_form_has_every_option_but_the_choice_of_bundles(calls, capsys):
    flags = []
    for flow in (BundlesFlow, CstFlow):
        with pytest.raises(SystemExit):
            flow.main(["--help"])
        flags.append(set(re.findall(r"--\w+", capsys.readouterr().out)))
    assert flags[0] - flags[1] == {"--bundles"}
    assert BundlesFlow.main(["dwi.nii", "--bundles", "cst", "mine.toml", "--denoise"]) == 0
    assert calls[0][2]["bundles"] == ["cst", "mine.toml"]
    assert calls[0][2]["options"].denoise


@pytest.mark.parametrize(
    ("regions", "cause"),
    [
        ("hand.nii", "NAME=REGION"),
        ("leg_left=a leg_left=b", "twice"),
    ],
)
def test_a_bad_region_is_one_line_of_error(calls, capsys, regions, cause):
    assert CstFlow.main(["dwi.nii", "--region", *regions.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not calls
