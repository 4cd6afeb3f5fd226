"""Each fault of the manual's table is put into the shared run, and must come out as a warning."""

from dataclasses import replace

import numpy as np
import pytest
from nibabel.affines import from_matvec
from nibabel.streamlines import Tractogram

from dipy_xst import quality
from dipy_xst.analysis.lesion import Wall
from dipy_xst.bundles import BundleOptions, Drawings, Key, find_bundles, load_bundle
from dipy_xst.bundles.measures import measure_parts
from dipy_xst.bundles.review.region_checks import check_placements, coverages
from dipy_xst.bundles.rows import ESTIMATE
from dipy_xst.core import Region, Volume
from dipy_xst.prepare.checks import t1_match
from dipy_xst.quality.findings import status_of
from dipy_xst.report.document import write_report
from dipy_xst.report.sentences import sentences

VOXELS = [(1, 1, 1), (3, 3, 3), (0.9, 0.9, 7), (6, 1, 2)]
CLOSE, CLEAR = ({"margin_mm": low + 3, "margin_low_mm": low} for low in (4.0, 6.0))


def news(search, **changes):
    """The findings that `changes` add, as their status and their text."""
    added = [f for f in replace(search, **changes).findings if f not in search.findings]
    return status_of(added), " ".join(finding.text for finding in added)


def with_row(search, side, part, **changes):
    key = Key("cst", side, part)
    return {"rows": search.rows | {key: search.rows[key] | changes}}


def placed(search, lesion=None, replaced=frozenset(), regions=None, **changes):
    """The placements after `changes` to the prepared scan, and to the right side's regions."""
    prepared, (left, right) = replace(search.prepared, **changes), search.tracts
    right = replace(right, regions=right.regions | (regions or {}), replaced=replaced)
    wall = Wall(lesion) if lesion else None
    own = (check_placements(t, prepared, wall, coverages(t, prepared)) for t in (left, right))
    return {"placements": [placement for each in own for placement in each]}


def single_pass(search):
    sampled_only = {"repeatability", *ESTIMATE}
    rows = {
        key: {name: value for name, value in row.items() if name not in sampled_only}
        for key, row in search.rows.items()
    }
    return replace(search, rows=rows)


def voxel(size, face):
    """One voxel, whose upper face is centred on the world point `face`."""
    centre = np.subtract(face, [0, 0, size[2] / 2])
    return Volume(np.ones((1, 1, 1), bool), from_matvec(np.diag(np.array(size, float)), centre))


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({"match": {"left": 0.15, "right": 0.12}}, "unreliable", "could not be registered"),
        ({"linear": np.diag([0.3, 0.3, 0.3, 1])}, "unreliable", "could not be registered"),
        ({"linear": np.diag([1, 1, 1.25, 1])}, "unreliable", "could not be registered"),
        ({"match": {"left": 0.45, "right": 0.6}}, "caution", "left hemisphere matches"),
        ({"match": {"left": 0.6, "right": 0.3}}, "unreliable", "right hemisphere matches"),
        ({"match": {"left": 0.31, "right": 0.4}}, "unreliable", "left hemisphere matches"),
    ],
)
def test_a_poor_registration(search, changes, status, words):
    template = replace(search.prepared.template, **changes)
    found, text = news(search, prepared=replace(search.prepared, template=template))
    assert found == status
    assert words in text


@pytest.mark.parametrize(("slices", "status"), [(35, "unreliable"), (40, "caution")])
def test_a_scan_that_stops_below_the_vertex(search, slices, status):
    prepared = search.prepared
    scan = replace(prepared.scan, data=prepared.scan.data[:, :, :slices])
    cut = {name: getattr(prepared, name)[:, :, :slices] for name in ("directions", "mask")}
    found, text = news(search, **placed(search, scan=scan, **cut))
    assert found == status
    assert "does not cover all of the left corticospinal tract (leg" in text and "right c" in text
    assert "capsule" not in text


@pytest.mark.parametrize(
    ("key", "changes", "status", "words"),
    [
        (("left", "face"), {"streamlines": 0}, "caution", "tract (face) could not be traced well"),
        (("left", "leg"), {"streamlines": 19}, "caution", "left corticospinal tract (leg) could"),
        (("left", "leg"), {"share": 0.009}, "caution", "left corticospinal tract (leg) could"),
        (("right", "leg"), {"streamlines": 0}, "ok", ""),
        (("left", "whole"), {"streamlines": 19}, "unreliable", "does not show the left"),
        (("left", "whole"), {"per_seed": 0.0014}, "unreliable", "does not show the left"),
        (("right", "whole"), {"streamlines": 19}, "unreliable", "In the other hemisphere, the"),
        (
            ("left", "whole"),
            {"per_seed": 0.01} | CLOSE,
            "caution",
            "Far less was traced of the left",
        ),
        (("left", "whole"), {"per_seed": 0.01} | CLEAR, "ok", ""),
        (("left", "whole"), {"repeatability": 0.5}, "unreliable", "Another scan would draw the"),
        (("left", "hand"), {"repeatability": 0.5} | CLOSE, "caution", "tract (hand) could not be"),
        (("left", "hand"), {"repeatability": 0.5} | CLEAR, "ok", ""),
        (("left", "hand"), {"repeatability": 0.75} | CLOSE, "ok", ""),
        (("left", "other"), {"in_lesion": 1}, "ok", ""),
    ],
)
def test_missing_streamlines(search, key, changes, status, words):
    found, text = news(search, **with_row(search, *key, **changes))
    assert found == status
    assert words in text


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ({"directions": 19}, "only 19 directions"),
        ({"voxel_size_mm": [1.7, 1.7, 5.2]}, "1.7 × 1.7 × 5.2 mm"),
        ({"voxel_size_mm": [3, 1, 1]}, "3 × 1 × 1 mm"),
        ({"snr": 9.0}, "ratio of 9"),
        ({}, None),
    ],
)
def test_a_poor_protocol(search, facts, words):
    changed = replace(search, facts=search.facts | {"voxel_size_mm": [2.7] * 3} | facts)
    text = " ".join(changed.notes)
    assert (changed.status, bool(text)) == (search.status, bool(words))
    assert not words or words in text and "hand and face fibres may be missed" in text


@pytest.mark.parametrize("size", VOXELS)
def test_a_zone_named_for_the_side_of_the_body(search, head, size):
    swapped = {"hand": Region.of(voxel(size, head.to_scan([-34, -19, 60])))}
    status, text = news(search, **placed(search, regions=swapped, replaced={"hand"}))
    assert status == "unreliable"
    assert "right corticospinal tract (hand) lies mostly in the other hemisphere" in text


def test_a_mask_without_the_brainstem(search, head):
    above = head.to_mni(search.prepared.grid.centres())[..., 2] > -10
    status, text = news(search, **placed(search, mask=search.prepared.mask & above))
    assert status == "unreliable"
    assert "mask leaves out much of the left corticospinal tract (peduncle) and the right" in text


def test_a_t1_that_is_out_of_place(search):
    values, affine = search.drawings.t1
    match = t1_match(search.prepared, Volume(np.roll(values, 8, axis=1), affine))
    status, text = news(search, t1_match=match)
    assert status == "unreliable"
    assert "T1 does not line up" in text


def test_a_capsule_on_fibres_that_run_from_front_to_back(search):
    turned = search.prepared.directions[..., [0, 2, 1]]
    status, text = news(search, **placed(search, directions=turned))
    assert status == "unreliable"
    assert "do not run the usual way at the left corticospinal tract (capsule) and the" in text


@pytest.mark.parametrize("size", VOXELS)
@pytest.mark.parametrize("gap", [-0.5, 9.8, 10.3])
def test_a_lesion_is_near_a_region_by_their_surfaces(search, size, gap):
    zone = {"strip": Region.of(voxel(size, [120, 0, 200]))}
    lesion = voxel(size, [120, 0, 200 + gap + size[2]])
    changed = replace(search, **placed(search, lesion, regions=zone))
    assert any("regions that chose the right" in note for note in changed.notes) == (gap < 10)
    assert changed.warnings == search.warnings


@pytest.mark.parametrize("size", VOXELS)
def test_streamlines_that_end_at_the_lesion_are_warned_of_in_a_single_pass(search, size):
    search = single_pass(search)
    face, tract = np.array([60.0, 0, 10]), search.tracts[0]
    lines = [face + [[0, 0, 40], [0, 0, gap]] for gap in [4.8] * 25 + [5.2] * 4]
    parts = dict.fromkeys(tract.parts, Tractogram(lines, affine_to_rasmm=np.eye(4)))
    rows = measure_parts(replace(tract, parts=parts), search.prepared, voxel(size, face))
    assert rows[tract.key("other")]["stopped_at_lesion"] == 25
    text = news(search, rows=search.rows | rows)[1]
    assert "may belong to the left corticospinal tract reach the lesion" in text


def test_what_the_tracker_doubts_is_a_warning(search):
    assert news(search, tracker_warnings=["Too fine."]) == ("caution", "Too fine.")


def test_motion_is_a_warning_until_it_is_corrected(search):
    moved = replace(search.prepared, motion_mm=6.0)
    assert "up to 6 mm" in news(search, prepared=moved)[1]
    assert news(search, prepared=replace(moved, motion_corrected=True)) == ("ok", "")


def test_the_headline_never_overstates_a_margin(search):
    near = with_row(search, "left", "whole", margin_mm=7.58, margin_low_mm=2.19)
    assert (
        "7.5 mm, with a range of 2.1" in sentences(replace(search, **near), load_bundle("cst"))[-1]
    )


def test_one_warning_names_every_tract_with_its_fault_and_the_gravest_is_first(search):
    search = replace(search, drawings=Drawings(), tracker_warnings=["Too fine."])
    search = replace(search, **with_row(search, "right", "whole", **CLOSE))
    for side, part in (("left", "hand"), ("left", "face"), ("right", "leg")):
        search = replace(search, **with_row(search, side, part, streamlines=0))
    named = "the left corticospinal tract (hand, face) and the right corticospinal tract (leg)"
    assert [named in text for text in search.warnings] == [True, False]
    search = replace(search, **with_row(search, "right", "whole", support=0.1))
    assert "little support to the right" in search.warnings[0] and len(search.warnings) == 3


def test_the_headline_says_which_fibres_its_distance_lacks(search):
    for side in ("left", "right"):  # the shared run has too few seeds to repeat this well
        search = replace(search, **with_row(search, side, "whole", repeatability=0.9))
    zones, lesion = sentences(
        replace(search, **with_row(search, "left", "face", streamlines=0)), load_bundle("cst")
    )
    assert "reach 5 of the 6 motor zones. Its grade is good on" in zones
    assert "The face fibres were not well traced" in lesion


def test_with_no_region_at_all_the_report_opens_on_the_failures(search, tmp_path, monkeypatch):
    check = quality.TableCheck({}, warning="x is flipped")
    monkeypatch.setattr(quality, "check_table", lambda *_: check)
    grid = search.prepared.grid
    nothing = Region.of((np.zeros(grid.shape), grid.affine))
    regions = {("cst", t.side, name): nothing for t in search.tracts for name in t.regions}
    drawings = Drawings(lesion=search.drawings.lesion, regions=regions)
    options = BundleOptions(bootstrap=1)
    failed = find_bundles(search.prepared, search.bundles, drawings=drawings, options=options)
    write_report(tmp_path / "report.html", failed)

    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    top = page[: page.index("<figure>")]
    assert "Do not rely on this result" in top
    assert top.index("x is flipped") < top.index("does not show the left corticospinal tract")
    assert "no distance is known" in top


def test_a_single_pass_keeps_its_own_least_yield_and_its_rounded_percentile(search):
    single = single_pass(search)
    status, text = news(single, **with_row(single, "left", "whole", per_seed=0.019))
    assert status == "unreliable"
    assert "does not show the left" in text
    near = with_row(single, "left", "whole", lesion_min_mm=4.99, lesion_p5_mm=7.58)
    headline = sentences(replace(single, **near), load_bundle("cst"))[-1]
    assert "left corticospinal tract comes within 4.9 mm" in headline
    entered = with_row(single, "left", "whole", in_lesion=3, streamlines=900)
    assert (
        "3 of the 900 streamlines" in sentences(replace(single, **entered), load_bundle("cst"))[-1]
    )
    assert "95% of those streamlines stay 7.5 mm or more" in headline
