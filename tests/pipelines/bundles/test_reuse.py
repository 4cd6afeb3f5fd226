"""Which tracts a second run takes from the first, and that they are the same."""

import contextlib
import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from dipy_xst import io
from dipy_xst.bundles.find import Finder
from dipy_xst.case.saved import SavedRun
from dipy_xst.core import Region, Sphere, store
from dipy_xst.report import document, gallery
from dipy_xst.workflows.cst import CstFlow

BALL = Region((Sphere(np.zeros(3), 5.0),))
BOTH = ["left", "right"]


def reused(finished, folder=None, bundle=None, **changes):
    given = {name: getattr(finished.search, name) for name in ("prepared", "drawings", "options")}
    finder = Finder(**given | changes, store=store.Store())
    with contextlib.suppress(ValueError):
        SavedRun(folder or finished.folder).offer(finder.store)
    return [side for side in BOTH if finder.unedited(bundle or finished.search.bundles[0], side)]


def test_a_run_with_one_new_region_tracks_one_side_and_writes_the_other_as_it_was(
    head, finished, tmp_path, tracked
):
    regions = [f"hand_left={head.folder}/fmri.nii:above=3.1"]
    regions.append(f"face_right={finished.folder}/regions/hand_right.nii.gz")
    more = [word for region in regions for word in ("--region", region)]
    more += ["--bootstrap", "1", "--prepared", str(finished.folder), "--out_dir", str(tmp_path)]

    assert CstFlow.main([*finished.arguments, *more]) == 0

    assert tracked == ["cst_right"]
    left = ["cst_left.trx", "cst_left_hand.trx", "fringe_left.trx", "maps/probability_left.nii.gz"]
    for name in [*left, "cst_right_face.trx"]:
        same = (tmp_path / name).read_bytes() == (finished.folder / name).read_bytes()
        assert same == (name in left), name
    before, after = (
        json.loads((f / "summary.json").read_text()) for f in (finished.folder, tmp_path)
    )
    assert after["reuse"]["left"] == before["reuse"]["left"]
    for name in ("margin_mm", "margin_low_mm", "repeatability", "per_seed", "fa"):
        assert after["measures"][f"cst_left_{name}"] == before["measures"][f"cst_left_{name}"]


@pytest.mark.parametrize(
    ("change", "sides"),
    [
        ({"nbr_threads": 7, "radiological": True, "tract_format": "trk"}, BOTH),
        ({"random_seed": 1}, []),
        ({"method": "dti"}, []),
        ({"denoise": True}, []),
        ({"bootstrap": 2}, []),
        ({"seeds_per_voxel": 13}, []),
    ],
)
def test_an_option_that_changes_streamlines_has_them_tracked_again(finished, change, sides):
    assert reused(finished, options=replace(finished.search.options, **change)) == sides


def test_so_does_any_other_input_but_an_exclusion(finished):
    drawings, prepared = finished.search.drawings, finished.search.prepared
    (bundle,) = finished.search.bundles
    assert reused(finished, drawings=replace(drawings, regions={})) == ["right"]
    assert reused(finished, drawings=replace(drawings, exclude=[BALL])) == BOTH
    assert reused(finished, drawings=replace(drawings, lesion=None)) == []
    assert reused(finished, prepared=replace(prepared, fingerprints={"template": "0"})) == []
    assert reused(finished, bundle=replace(bundle, seed_spacing=9.0)) == []


def test_so_does_any_change_to_the_code(finished, monkeypatch, tmp_path):
    copy = shutil.copytree(Path(store.__file__).parents[1], tmp_path / "dipy_xst")
    monkeypatch.setattr(store, "__file__", str(copy / "core/store.py"))
    assert store.source_digest() == store.SOURCES in store.software()
    limits = copy / "bundles/thresholds.py"
    limits.write_text(limits.read_text("utf-8").replace("12_000", "12_001"), "utf-8")
    changed = store.source_digest(), *store.software()[1:]
    monkeypatch.setattr(store, "software", lambda: changed)
    assert reused(finished) == []


def cleaned(path):
    lines, grid = io.load_tractogram(path)
    io.save_tractogram(path, lines[1:], grid)


def emptied(path):
    volume = io.load_volume(path)
    io.save_volume(path, 0 * volume.data, volume.affine)


@pytest.mark.parametrize(
    ("name", "edit", "sides"),
    [
        ("cst_right_leg.trx", cleaned, ["left"]),
        ("regions/capsule_left.nii.gz", emptied, ["right"]),
        ("maps/probability_left.nii.gz", lambda path: path.unlink(), ["right"]),
        ("fringe_right.trx", lambda path: path.write_bytes(b"PK"), ["left"]),
        ("summary.json", lambda path: path.write_text('{"format_version": 1}'), []),
        ("summary.json", lambda path: path.write_text("["), []),
        ("case.npz", lambda path: path.write_bytes(b"PK"), []),
        ("report.html", lambda path: path.unlink(), BOTH),
    ],
)
def test_a_tract_whose_file_was_edited_or_lost_is_not_used(finished, tmp_path, name, edit, sides):
    folder = shutil.copytree(finished.folder, tmp_path / "copy")
    edit(folder / name)
    assert reused(finished, folder) == sides


def test_a_chapters_pictures_are_drawn_again_only_if_what_they_show_has_changed(
    finished, case, tmp_path, monkeypatch
):
    earlier = store.Store()
    SavedRun(finished.folder).offer(earlier)
    stored = set(SavedRun(finished.folder).file.pictures)
    assert len(stored) == 3
    for module in (document, gallery):
        monkeypatch.setattr(module, "address", lambda _: "newly drawn")

    def pictures(search):
        return set(document.write_report(tmp_path / "report.html", search, store=earlier))

    search, options = finished.search, finished.search.options
    assert pictures(replace(search, options=replace(options, nbr_threads=7))) == stored
    chapter = re.findall(
        'src="(data:image/jpeg[^"]+)"', (tmp_path / "report.html").read_text("utf-8")
    )
    assert set(chapter[1:]) == set(SavedRun(finished.folder).file.pictures.values())
    case.exclude(search.tracts[1].regions["face"], bundle="cst", side="right")
    for changed in (case.search, replace(search, options=replace(options, radiological=True))):
        assert not pictures(changed) & stored


DRAW_APART = """
import json, os, sys
from dipy_xst import Case
from dipy_xst.core.store import Store
from dipy_xst.report import gallery, pictures

search, store, draw = Case.open(sys.argv[1]).search, Store(), gallery.address
gallery.address = lambda sketch: (os.getpid(), draw(sketch))
with gallery.drawing_ahead(search, store, 2):
    drawn = gallery.Gallery(pictures.Pictures(search), store).addresses()
print(json.dumps([os.getpid(), list(drawn.values())]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_copies_of_the_process_draw_the_same_pictures(finished):
    command = [sys.executable, "-c", DRAW_APART, str(finished.folder)]
    parent, drawn = json.loads(subprocess.check_output(command))
    assert len({process for process, _ in drawn} - {parent}) == 2
    stored = SavedRun(finished.folder).file.pictures
    assert {picture for _, picture in drawn} == set(stored.values())
