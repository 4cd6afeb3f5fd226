"""Which tracts a second run takes from the first, and that they are the same."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from dipy_xst import io
from dipy_xst.bundles import load_bundle, searching
from dipy_xst.case.saved import earlier_tracts, picture_marks
from dipy_xst.core import Region, Sphere
from dipy_xst.report.document import write_report
from dipy_xst.report.page import marked_pictures
from dipy_xst.workflows.cst import CstFlow

BALL = Region((Sphere(np.zeros(3), 5.0),))
BOTH = ["left", "right"]


def reused(finished, folder=None, **changes):
    given = {n: getattr(finished.search, n) for n in ("bundles", "prepared", "drawings", "options")}
    return [tract.side for tract in earlier_tracts(folder or finished.folder, **given | changes)]


def test_a_run_with_one_new_region_tracks_one_side_and_writes_the_other_as_it_was(
    head, finished, tmp_path, monkeypatch
):
    tracked, extract = [], searching.extract_bundle
    monkeypatch.setattr(
        searching, "extract_bundle", lambda *a, **k: tracked.append(a[1]) or extract(*a, **k)
    )
    regions = [f"hand_left={head.folder}/fmri.nii:above=3.1"]
    regions.append(f"face_right={finished.folder}/regions/hand_right.nii.gz")
    more = [word for region in regions for word in ("--region", region)]
    more += ["--bootstrap", "1", "--prepared", str(finished.folder), "--out_dir", str(tmp_path)]

    assert CstFlow.main([*finished.arguments, *more]) == 0

    assert tracked == ["right"]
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


def test_so_does_any_other_input(finished):
    drawings, prepared = finished.search.drawings, finished.search.prepared
    (bundle,) = finished.search.bundles
    assert reused(finished, drawings=replace(drawings, regions={})) == ["right"]
    assert reused(finished, drawings=replace(drawings, exclude=[BALL])) == []
    assert reused(finished, drawings=replace(drawings, lesion=None)) == []
    assert reused(finished, prepared=replace(prepared, fingerprints={"template": "0"})) == []
    assert reused(finished, bundles=[replace(bundle, seed_spacing=9.0)]) == []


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
        ("report.html", lambda path: path.unlink(), BOTH),
    ],
)
def test_a_tract_whose_file_was_edited_or_lost_is_not_used(finished, tmp_path, name, edit, sides):
    folder = shutil.copytree(finished.folder, tmp_path / "copy")
    edit(folder / name)
    assert reused(finished, folder) == sides


def test_a_chapters_pictures_are_drawn_again_only_if_what_they_show_has_changed(finished, tmp_path):
    search, before = finished.search, (finished.folder / "report.html").read_text(encoding="utf-8")
    marks, earlier = picture_marks(search), marked_pictures(finished.folder / "report.html")
    assert len(earlier) == 3
    # A picture that is taken over can be told from one that is drawn by this stand-in.
    stand_ins = dict.fromkeys(earlier, "data:image/jpeg;base64,OLD")
    write_report(tmp_path / "again.html", search, marks=marks, earlier=stand_ins)
    for address in earlier.values():
        before = before.replace(address, "data:image/jpeg;base64,OLD")
    assert (tmp_path / "again.html").read_text(encoding="utf-8") == before

    drawings, options = search.drawings, search.options
    for change in (
        {"drawings": replace(drawings, regions={})},
        {"drawings": replace(drawings, lesion=drawings.lesion.moved(np.diag([-1.0, 1, 1, 1])))},
        {"options": replace(options, radiological=not options.radiological)},
        {"options": replace(options, random_seed=1)},
        {"bundles": [*search.bundles, load_bundle("aslant")]},
    ):
        assert picture_marks(replace(search, **change))["cst"] != marks["cst"], change
    assert picture_marks(replace(search, options=replace(options, nbr_threads=7))) == marks
    assert marked_pictures(tmp_path / "absent.html") == {}
