"""The one estimate: against the synthetic head's known tract, and in every place that shows it."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from nibabel.affines import apply_affine
from nibabel.streamlines import Tractogram
from scipy.spatial import KDTree

from dipy_xst import io
from dipy_xst.bundles import Drawings, Key
from dipy_xst.bundles.lesions.effects import joint_effects
from dipy_xst.bundles.lesions.margins import Ruler
from dipy_xst.bundles.rows import MARGIN, WALL, WALL_IN_T1, PartMeasures
from dipy_xst.core import Grid, Region, Sphere, Volume
from dipy_xst.pipelines.bundles import BundleResult
from dipy_xst.report.answer import answer
from dipy_xst.report.contents import Contents
from dipy_xst.report.lesions import oedema_note

LEFT, RIGHT = Key("cst", "left", "whole"), Key("cst", "right", "whole")
TRACT_RADIUS = 6.0


def ball(head, mni, radius=5.0):
    centre = head.to_scan(np.array(mni, float))
    grid = Grid.around(centre[None], 0.5, radius + 1)
    return Volume(Region((Sphere(centre, radius),)).centres_on(grid), grid.affine)


def margins(search, lesion, tract=None, rows=None, prepared=None):
    ruler = Ruler.to(lesion, prepared or search.prepared, search.drawings)
    return ruler.margins(tract or search.tracts[1], search.rows | (rows or {}))


def test_the_margin_follows_the_true_gap(head, finished):
    axis, figures = KDTree(head.centre_lines[:3].reshape(-1, 3)), []
    for x in (37, 41, 45):
        true = axis.query([x, -15, 8])[0] - TRACT_RADIUS - 5
        rows = margins(finished.search, ball(head, (x, -15, 8)))
        figure, low, high = (rows[RIGHT][name] for name in MARGIN)
        assert low <= true <= high and figure == pytest.approx(true, abs=2.5)
        assert all(row["margin_mm"] >= figure for row in rows.values())
        assert all(row["margin_low_mm"] >= low for row in rows.values())
        figures.append(figure)
    assert np.diff(figures) == pytest.approx([4, 4], abs=1)


def test_uncorrected_distortion_widens_the_range_and_leaves_the_figure(head, finished):
    search, lesion = finished.search, ball(head, (45, -15, 8))

    def row(source):
        made = replace(search.prepared.corrections, distortion_from=source)
        return margins(search, lesion, prepared=replace(search.prepared, corrections=made))[RIGHT]

    straight, bent = row("reverse"), row("")
    assert bent["margin_mm"] == straight["margin_mm"]
    assert bent["margin_low_mm"] < straight["margin_low_mm"] - 1
    assert bent["margin_high_mm"] > straight["margin_high_mm"] + 1


def test_the_page_the_picture_and_the_files_show_one_estimate(head, finished):
    search, loaded = finished.search, BundleResult.load(finished.folder)
    row, entry = search.rows[LEFT], answer(search).entries[0]
    figure, low, high = (f"{np.floor(10 * row[name] + 1e-6) / 10:.1f}" for name in MARGIN)
    assert entry.cells[:2] == [figure, f"{low}–{high}"]
    gap = Contents(search).gap(search.tracts[0])
    assert gap.label == f"{figure} mm ({low}–{high})"
    assert np.linalg.norm(gap.tract - gap.lesion) == pytest.approx(row["margin_mm"], abs=0.03)
    for name in ("measures.csv", "lesions.csv"):
        with (finished.folder / name).open(encoding="utf-8-sig") as stream:
            lines = [r for r in csv.DictReader(stream) if r["side"] == "left"]
        (line,) = [r for r in lines if r["part"] in ("cst", "whole")]
        assert [float(line[key]) for key in MARGIN] == [row[key] for key in MARGIN]
        assert line["where"] == loaded.places[LEFT] and line["where"] in entry.details
    assert "front" in loaded.places[LEFT] and "medial" in loaded.places[LEFT]


def test_the_place_is_on_the_lesions_wall_in_the_t1_that_was_given(head, finished):
    row = finished.search.rows[LEFT]
    in_scan, in_t1 = (np.array([row[name] for name in names]) for names in (WALL, WALL_IN_T1))
    drawn = io.load_volume(head.folder / "lesion.nii").points()
    assert np.linalg.norm(in_t1 - drawn.mean(axis=0)) == pytest.approx(head.lesion_radius, abs=1.5)
    assert apply_affine(finished.search.prepared.t1_to_scan, in_t1) == pytest.approx(in_scan, 0.01)


def test_the_maps_give_the_margin_and_hold_the_true_tract(head, finished):
    distance, chance = (
        io.load_volume(finished.folder / f"maps/{name}_left.nii.gz")
        for name in ("distance", "chance")
    )
    row = finished.search.rows[LEFT]
    wall = np.array([row[name] for name in WALL])
    assert distance.sample(wall) == pytest.approx(row["margin_mm"], abs=0.6)
    centres = head.to_mni(chance.grid.centres())
    true = KDTree(head.centre_lines[3:].reshape(-1, 3)).query(centres)[0]
    likely = chance.data > 0.5
    assert np.mean(true[likely] < TRACT_RADIUS) == pytest.approx(
        chance.data[likely].mean(), abs=0.1
    )
    assert np.median(chance.data[(true < 3) & (np.abs(centres[..., 2]) < 15)]) > 0.7
    assert np.mean(chance.data[true > 20] > 0) < 0.01


def test_a_broken_part_leaves_no_margin_to_the_lesion_that_broke_it_alone(head, finished):
    search, tract = finished.search, finished.search.tracts[1]
    near, far = ball(head, (45, -15, 8)), ball(head, (30, 45, 10))
    stopped = Tractogram([head.to_scan(np.array([[25.0, -15, 0], [39, -15, 8]]))] * 25)
    tract = replace(tract, stopped=tract.stopped | {"face": stopped})
    face = tract.key("face")
    broken = {face: search.rows[face] | {"streamlines": 0, "stopped": 25}}
    rows = margins(search, near, tract, broken)
    assert [rows[key][name] for key in (face, RIGHT) for name in MARGIN[:2]] == [0] * 4
    assert rows[tract.key("leg")]["margin_mm"] > 5
    rows = margins(search, far, tract, broken)
    assert np.isnan(rows[face]["margin_mm"]) and rows[RIGHT]["margin_mm"] > 20


def test_a_tract_that_was_not_found_has_no_margin_in_the_files_either(head, finished):
    few = {RIGHT: finished.search.rows[RIGHT] | {"per_seed": 1e-4}}
    rows = margins(finished.search, ball(head, (45, -15, 8)), rows=few)
    assert np.isnan([row[name] for row in rows.values() for name in MARGIN]).all()


@pytest.mark.parametrize(
    ("whole", "part", "words"),
    [
        ({}, {}, []),
        ({}, {"oedema_share": 0.5}, ["in oedema"]),
        ({"margin_mm": 0.0, "margin_low_mm": 0.0}, {}, ["touches the lesion"]),
        ({"margin_low_mm": 0.0}, {"displaced_mm": 3.0}, ["may touch the lesion", "displaced"]),
        ({"margin_mm": 0.0}, {"streamlines": 0, "stopped": 600}, ["partly interrupted"]),
    ],
)
def test_what_befalls_a_part_is_told_of_its_tract(finished, whole, part, words):
    row, of = finished.search.rows[RIGHT], PartMeasures.of
    assert joint_effects(of(row | whole), [of(row), of(row | part)]) == words


def test_a_healthy_head_has_no_oedema_and_the_page_says_where_an_outline_is_from(finished):
    search, prepared = finished.search, finished.search.prepared
    assert not prepared.template.oedema.any() and "shows none" in answer(search).rest
    found = replace(prepared, template=replace(prepared.template, oedema=prepared.fa > 0.7))
    assert "outlined from the scan's diffusivity" in oedema_note(replace(search, prepared=found))
    drawn = Drawings(lesion=search.drawings.lesion, oedema=Region.of(search.drawings.lesion))
    assert oedema_note(replace(search, drawings=drawn)).endswith("outline that you gave.")
