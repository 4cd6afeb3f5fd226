import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import pytest
from dipy.workflows.workflow import Workflow

from dipy_xst import __version__
from dipy_xst._extras import MissingExtraError
from dipy_xst.workflows import cli
from dipy_xst.workflows.base import Command
from dipy_xst.workflows.scripts.check import CheckScript


@pytest.fixture
def flow(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    class Flow(Command):
        headings = {"rare options": "method absent step"}

        def run(
            self,
            scan: str,
            *,
            include: Sequence[str] = (),
            centre: tuple[float, ...] = (0.0,),
            step: float | None = None,
            count: int = 3,
            method: Literal["a", "b"] = "a",
            fast: bool = False,
            plot: bool = True,
            denoise: bool | None = None,
            out_name: str = "a.json",
        ):
            """Do one thing.

            Parameters
            ----------
            count : int, optional
                How many, in %.
            plot, denoise : bool, optional
                Do it. If False, leave
                it undone.

            Examples
            --------
            flow scan.nii --count 2
            """
            Flow.seen = dict(locals())
            logging.getLogger("dipy_xst.flow").info("working")
            self.output("", out_name).write_text(scan)

    return Flow


def test_every_kind_of_option(flow):
    words = "[a]*.nii --include A B --step -1e-3 --include C --centre -3 4.5 --no_plot --no_denoise"
    assert flow.main(words.split()) == 0
    expected = {
        "scan": "[a]*.nii",
        "include": ["A", "B", "C"],
        "centre": [-3, 4.5],
        "step": -0.001,
        "count": 3,
        "fast": False,
        "plot": False,
        "denoise": False,
    }
    assert expected.items() <= flow.seen.items()
    assert flow.main(["x", "--force", "--fast"]) == 0
    assert {"step": None, "plot": True, "denoise": None, "fast": True}.items() <= flow.seen.items()


@pytest.mark.parametrize(
    "words", ["", "x --step nan", "x --count 1.5", "x --method c", "x --cou 1"]
)
def test_a_wrong_command_line_gets_one_line(flow, capsys, words):
    with pytest.raises(SystemExit, match="2"):
        flow.main(words.split())
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_help_and_version(flow, capsys):
    for option in ("--help", "--version"):
        with pytest.raises(SystemExit, match="0"):
            flow.main([option])
    text = capsys.readouterr().out
    for part in ("Do one thing.", "How many, in %. (default: 3)", "flow scan.nii --count 2"):
        assert part in text
    assert text.endswith(f"dipy_xst {__version__}\n")


def test_the_help_is_grouped_and_each_switch_has_its_own_sentence(flow):
    text = " ".join(flow.parser("flow").format_help().split())
    assert text.startswith("usage: flow SCAN [options] Do one thing. required: SCAN common options")
    assert "--no_plot Leave it undone. --denoise Do it. --no_denoise Leave it undone." in text
    assert "rare options: --method {a,b} (default: a) --step X options of every command" in text


def test_existing_output_is_an_error_until_forced(flow, capsys):
    assert flow.main(["first"]) == 0
    assert flow.main(["second", "--log_level", "error"]) == 1
    assert capsys.readouterr().err == (
        "working\nERROR: a.json already exists: add --force to replace it\n"
    )
    with pytest.raises(ValueError, match="already exists"):
        flow().run("second")
    assert Path("a.json").read_text() == "first"
    forced = flow(force=True)
    forced.run("third")
    assert isinstance(forced, Workflow)
    assert forced.last_generated_outputs["a.json"].read_text() == "third"


def test_the_log_file(flow):
    flow.main(["x", "--log_file", "logs/a.log"])
    assert Path("logs/a.log").read_text() == "working\n"


@pytest.mark.parametrize(
    ("error", "line"),
    [
        (ValueError("two\nlines"), "two lines"),
        (OSError(28, "No space left", "a.trk"), "a.trk: No space left"),
        (MissingExtraError("pip install x"), "pip install x"),
        (MemoryError(), "out of memory."),
    ],
)
def test_a_failure_is_one_line(capsys, error, line):
    class Failing(Command):
        def run(self):
            raise error

    assert Failing.main([]) == 1
    assert capsys.readouterr().err == f"ERROR: {line}\n"


def test_an_interrupt_gives_status_130(monkeypatch):
    def run(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(CheckScript, "run", run)
    monkeypatch.setattr(sys, "argv", ["dipy_xst_check"])
    assert cli.check() == 130
