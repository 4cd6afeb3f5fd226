"""A `Case` on the shared head, whose T1 lies about 25 mm from its scan."""

import json
import re
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from dipy.io.streamline import load_tractogram
from scipy.spatial import KDTree

import dipy_xst as xst
from dipy_xst import io
from dipy_xst.pipelines.bundles import BundleResult
from dipy_xst.workflows.bundles import BundlesFlow

MANUAL = Path(__file__).resolve().parents[3] / "docs/python.md"
FACE = (45, -5, 32)  # on the right face fibres, in the template


def sphere(head, mni, radius, space="scan"):
    centre = head.to_scan(np.array(mni, float))
    return "sphere:{},{},{},{}@{}".format(
        *(head.to_t1(centre) if space == "t1" else centre), radius, space
    )


def corner(case):
    return "sphere:{},{},{},2@scan".format(*case.spaces.scan.centres()[1, 1, 1])


def test_the_manuals_first_example_runs_and_gives_the_commands_margins(head, tmp_path, monkeypatch):
    code = re.search(r"^```python\n(.*?)^```", MANUAL.read_text("utf-8"), flags=re.M | re.S)[1]
    monkeypatch.chdir(tmp_path)
    for ending in ("bval", "bvec"):
        shutil.copy(head.dwi.replace(".nii", f".{ending}"), f"dwi.{ending}")
    # The example's places are those of a head that lies about the scanner's centre.
    images = {"dwi": head.dwi, "t1": head.folder / "t1.nii", "tumour": head.folder / "lesion.nii"}
    for name, path in images.items():
        image = nib.load(path)
        affine = image.affine - np.pad([[70.0], [0], [-10]], ((0, 1), (3, 0)))
        io.save_volume(f"{name}.nii.gz", image.get_fdata(), affine)
    io.save_volume("needle.nii.gz", np.roll(image.get_fdata(), 8, axis=1), affine)

    exec(code, names := {})

    given = (
        "dwi.nii.gz --t1 t1.nii.gz --lesion tumour.nii.gz@t1 --bundles cst arcuate --out_dir run"
    )
    assert BundlesFlow.main(given.split()) == 0
    case, command = names["case"], BundleResult.load("run")
    np.testing.assert_equal(case.result.rows, command.rows)
    row = command.rows["cst", "left", "hand"]
    assert case.margin("cst", "left", "hand") == (
        row["margin_mm"],
        row["margin_low_mm"],
        row["margin_high_mm"],
    )
    assert case.result.files == command.files and row["margin_mm"] > 0


def test_images_in_memory_give_what_their_files_do(head, finished, stages):
    def in_memory(path):
        image = nib.load(path)
        return nib.Nifti1Image(image.get_fdata(dtype="f4"), image.affine)

    t1, lesion = (in_memory(head.folder / f"{name}.nii") for name in ("t1", "lesion"))
    case = xst.Case.prepare(
        in_memory(head.dwi), gtab=io.load_scan(head.dwi).gtab, t1=t1, lesion=lesion
    )
    np.testing.assert_allclose(case.prepared.fa, finished.search.prepared.fa, atol=1e-4)
    assert case.prepared.scan.sources["dwi"] == "scan in memory"
    assert "a lesion of 2." in case._repr_html_() and repr(case) == "<Case with no bundles yet>"
    loaded = xst.Case.prepare(nib.load(head.dwi), prepared=finished.folder)
    assert loaded.prepared.scan.sources["dwi"] == head.dwi
    with pytest.raises(ValueError, match="^scan in memory: .*(gradient|bval)"):
        xst.Case.prepare(in_memory(head.dwi))


@pytest.mark.parametrize("opened", [False, True])
def test_the_margin_to_the_runs_own_outline_is_the_runs(head, finished, case, opened, tracked):
    case = xst.Case.open(finished.folder) if opened else case
    for part in ("whole", "leg", "hand"):
        stated = finished.search.measures["cst", "left", part].margin
        assert case.margin("cst", "left", part) == stated
        for outline in (f"{head.folder}/lesion.nii@t1", finished.folder / "regions/lesion.nii.gz"):
            assert case.margin("cst", "left", part, to=outline) == pytest.approx(stated, abs=0.02)
    assert tracked == []


def test_a_margin_to_any_region_follows_the_true_gap_in_either_space(head, case):
    for x in (40, 46):
        true = KDTree(head.centre_lines.reshape(-1, 3)).query([x, -15, 8])[0] - 6 - 4
        on_scan, on_t1 = (
            case.margin("cst", "right", to=sphere(head, (x, -15, 8), 4, space))
            for space in ("scan", "t1")
        )
        assert on_t1.low <= true <= on_t1.high
        assert on_scan.figure == pytest.approx(on_t1.figure, abs=1.5)


@pytest.mark.parametrize("ending", ["trx", "trk", "tck"])
def test_a_tract_in_the_t1s_space_lies_where_the_t1_has_it(head, case, tmp_path, ending):
    tract, t1 = case.tract("cst", "right", "hand"), str(head.folder / "t1.nii")
    tract.save(path := tmp_path / f"hand.{ending}", "t1")
    true = head.to_t1(tract.streamlines.get_data())
    for sft in (tract.to_sft("t1"), load_tractogram(str(path), t1, bbox_valid_check=False)):
        assert np.linalg.norm(sft.streamlines.get_data() - true, axis=1).max() < 1.5
        np.testing.assert_allclose(sft.affine, nib.load(t1).affine, atol=1e-4)
    np.testing.assert_array_equal(
        tract.to_sft().streamlines.get_data(), tract.streamlines.get_data()
    )


def test_an_exclusion_changes_one_tract_and_only_takes_streamlines_away(head, case, tracked):
    before, place = case.search, sphere(head, FACE, 10, "t1")
    near = case.margin("cst", "right", to=sphere(head, (58, -3, 42), 3))

    edit = case.exclude(place, bundle="cst", side="right")

    ball, old = case.region(place).pieces[0], before.tracts[1].parts["whole"].streamlines
    gaps = np.array([np.linalg.norm(line - ball.centre, axis=1).min() for line in old])
    left = {line.tobytes() for line in case.tract("cst", "right").streamlines}
    kept = np.array([line.tobytes() in left for line in old])
    assert kept[gaps > 10.6].all() and not kept[gaps < 10].any() and 0 < kept.sum() == len(left)
    assert case.search.tracts[0] is before.tracts[0] and tracked == []
    assert case.margin("cst", "right", to=sphere(head, (58, -3, 42), 3)).figure > near.figure + 5
    assert (
        not case.search.tracts[1].probability[case.region(place).centres_on(case.spaces.scan)].any()
    )
    assert case.edits == [edit] == [xst.Edit("exclude", place, "cst", "right")]

    edited = case.search.rows
    assert case.undo() == edit and case.edits == []
    np.testing.assert_equal(case.search.rows, before.rows)
    assert case.redo() == edit
    np.testing.assert_equal(case.search.rows, edited)


def test_a_requirement_keeps_what_an_exclusion_drops(head, case):
    place, counts = sphere(head, FACE, 8), []
    for edit in (case.require, case.exclude):
        edit(place, bundle="cst", side="right")
        counts.append(len(case.tract("cst", "right")))
        case.undo()
    assert min(counts) > 0 and sum(counts) == len(case.tract("cst", "right"))


def test_an_edit_that_leaves_nothing_is_blamed_for_it_and_gives_no_margin(case):
    case.exclude(case.prepared.volume(case.prepared.mask), bundle="cst", side="left")
    assert case.result.status == "unreliable" and not case.margin("cst", "left").figure > 0
    assert "regions leave almost nothing of the left" in case.result.warnings[0]


def test_the_first_page_tells_what_a_margin_was_before_an_edit(head, case, tmp_path):
    before = case.margin("cst", "left").figure
    edge = case.search.measures["cst", "left", "whole"].estimate.edge
    case.exclude(sphere(head, head.to_mni(edge), 7), bundle="cst", side="left")
    assert case.margin("cst", "left").figure > before
    case.save(tmp_path, t1_space=True)
    summary = json.loads((tmp_path / "summary.json").read_text())
    (entry,) = [each for each in summary["first_page"]["entries"] if "Left" in each["name"]]
    assert re.search(rf"Edited: \d+% .* was {int(before * 10) / 10} mm before", entry["details"])
    assert "Excluded from the left corticospinal tract" in (tmp_path / "report.html").read_text(
        "utf-8"
    )

    opened = xst.Case.open(tmp_path)
    assert opened.edits == case.edits and opened.margin("cst", "left") == case.margin("cst", "left")
    lines = io.load_tractogram(tmp_path / "t1_space/cst_left.trx")[0].streamlines.get_data()
    np.testing.assert_allclose(
        lines, opened.tract("cst", "left").to_sft("t1").streamlines.get_data(), atol=1e-3
    )
    opened.undo()
    assert opened.margin("cst", "left").figure == before


def test_an_opened_run_is_edited_without_tracking_anything(head, finished, tracked, caplog):
    case = xst.Case.open(finished.folder)
    case.exclude(sphere(head, FACE, 10), bundle="cst", side="right")
    assert tracked == [] and "another version" not in caplog.text
    case.undo()
    np.testing.assert_equal(case.search.rows, finished.search.rows)


def test_the_command_line_names_the_tract_of_an_exclusion(head, finished, case, tracked, tmp_path):
    place = sphere(head, FACE, 10)
    more = ["--bootstrap", "1", "--region", f"hand_left={head.folder}/fmri.nii:above=3.1"]
    more += ["--bundles", "cst", "--prepared", str(finished.folder), "--out_dir", str(tmp_path)]
    assert BundlesFlow.main([*finished.arguments, *more, "--require", place]) == 1
    assert BundlesFlow.main([*finished.arguments, *more, "--exclude", f"cts={place}"]) == 1
    assert BundlesFlow.main([*finished.arguments, *more, "--exclude", f"cst_right={place}"]) == 0
    case.exclude(place, bundle="cst", side="right")
    np.testing.assert_equal(BundleResult.load(tmp_path).rows, case.search.rows)
    assert tracked == []


def test_a_zone_is_replaced_or_added(head, case, tracked):
    place, face = sphere(head, (52, -4, 36), 8), len(case.tract("cst", "right", "face"))
    case.replace_zone(place, bundle="cst", side="right", zone="leg")
    assert tracked == ["cst_right"]
    assert case.region(place).entered_by(case.tract("cst", "right", "leg").streamlines).all()
    case.undo()
    case.add_zone(place, bundle="cst", side="right", zone="tongue")
    for side, sign in (("left", -1), ("right", 1)):
        ends = head.to_mni(
            np.array([line[-1] for line in case.tract("cst", side, "tongue").streamlines])
        )
        assert len(ends) > face / 4
        assert np.linalg.norm(np.median(ends, axis=0) - [52 * sign, -4, 36]) < 8
    case.undo()
    assert "tongue" not in case.bundles["cst"].parts


def test_the_lesion_is_changed_or_removed(head, case, stages):
    before = case.margin("cst", "left")
    case.set_lesion(sphere(head, (42, -15, 8), 4, "t1"))
    assert case.result.lesion_side == "right" and stages == ["register_template"]
    assert case.margin("cst", "right").figure < 12 < case.margin("cst", "left").figure
    assert [move.region for move in case.search.drawings.moves].count("lesion") == 1
    case.set_lesion(None)
    with pytest.raises(ValueError, match="has no lesion"):
        case.margin("cst", "left")
    case.undo(), case.undo()
    assert case.margin("cst", "left") == before


def test_streamlines_through_a_place_go_to_the_tract_that_runs_there(head, case):
    place = sphere(head, (22, -15, 10), 3, "t1")
    found = case.through(place)
    assert list(found) == ["cst_right", "unassigned"] and len(found["cst_right"]) > 500
    assert case.region(place).entered_by(found["cst_right"].streamlines).all()
    beside = case.through(sphere(head, (30, 35, 10), 3))
    assert list(beside) == ["unassigned"] and len(beside["unassigned"]) > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.margin("optic", "left"), "call find first"),
        (lambda c: c.margin("cst", "links"), "left or right"),
        (lambda c: c.tract("cst", "left", "foot"), "has no part 'foot'"),
        (lambda c: c.tract("cst", "left").to_sft("mni"), "scan or t1"),
        (lambda c: c.exclude("sphere:900,0,0,3@scan", bundle="cst"), "outside the scan"),
        (lambda c: c.exclude("absent.nii", bundle="cst"), "no such file"),
        (lambda c: c.exclude(np.ones((3, 3, 3)), bundle="cst"), "give a nibabel image"),
        (lambda c: c.replace_zone("x", bundle="cst", side="left", zone="foot"), "no region"),
        (lambda c: c.add_zone("x", bundle="cst", side="left", zone="Hand"), "already"),
        (lambda c: c.add_zone("x", bundle="cst", side="left", zone="../x"), "letters"),
        (lambda c: c.add_zone(corner(c), bundle="cst", side="left", zone="air"), "outside the b"),
        (lambda c: c.set_lesion(c.prepared.volume(0 * c.prepared.fa)), "lesion is empty"),
        (lambda c: c.set_lesion(None, oedema="x"), "belongs to a lesion"),
        (lambda c: c.undo(), "no edit to undo"),
        (lambda c: c.redo(), "no edit to redo"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(finished, case, call, message):
    with pytest.raises(ValueError, match=message):
        call(case)
    assert case.edits == [] and case.search is finished.search


def test_a_notebook_shows_the_margins_and_keeps_text_as_text(finished, case):
    for each in (case, xst.Case.open(finished.folder)):
        page = each._repr_html_()
        assert f">{int(case.margin('cst', 'left').figure * 10) / 10}<" in page
        assert "=1&lt;b&gt;" in page and "data:image/jpeg" in page
