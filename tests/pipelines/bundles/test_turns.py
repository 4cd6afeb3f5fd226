"""A loop whose tip is known, laid in the synthetic head."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from dipy_xst import sims
from dipy_xst.bundles import BundleOptions, Drawings, find_bundles, load_bundle
from dipy_xst.bundles.lesions.margins import Ruler
from dipy_xst.core import Region, Sphere
from dipy_xst.report.answer import answer
from dipy_xst.report.contents import Contents
from dipy_xst.report.scene import viewer_scene
from dipy_xst.report.sentences import sentences

DEFINITION = """
name = "hook"
start = "inner"
end = "outer"
regions.inner = { path = [[16, -50, 30]], radius = 6 }
regions.outer = { path = [[40, -50, 30]], radius = 6 }
regions.front = { path = [[28, -10, 30], [28, 15, 30]], radius = 14 }
regions.pole = { path = [[28, 40, 30]], radius = 4 }
regions.usual = { path = [[20, 10, 30], [36, 10, 30]], radius = 5, title = "loop's usual place" }
[parts.loop]
title = "The loop"
region = "front"
turns = true
behind = "pole"
expected = "usual"
"""


def searched(head, finished, tmp_path, tip, drawings=None):
    """With a loop on the right alone, whose centre line reaches y = `tip`."""
    turn = np.linspace(0, np.pi, 60)
    limb = np.linspace(-56, tip - 12, 80, endpoint=False)
    x = np.r_[16 + 0 * limb, 28 - 12 * np.cos(turn), 40 + 0 * limb]
    y = np.r_[limb, tip - 12 + 12 * np.sin(turn), limb[::-1]]
    line, prepared = head.to_scan(np.c_[x, y, 30 + 0 * x]), finished.search.prepared
    scan, tangents = prepared.scan, np.gradient(line, axis=0) @ prepared.grid.rotation
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    gap, nearest = KDTree(line).query(scan.grid.centres())
    signal = sims.fibre_signal(scan.gtab, tangents[nearest], (1.55e-3, 0.35e-3))
    signal[gap > 5] = np.exp(-scan.gtab.bvals * 0.85e-3)
    data = np.where((gap < 12)[..., None], sims.add_noise(1000 * signal, 10), scan.data)
    (path := tmp_path / "hook.toml").write_text(DEFINITION)
    return find_bundles(
        replace(prepared, scan=replace(scan, data=data)),
        [load_bundle(path)],
        drawings=drawings or Drawings(),
        options=BundleOptions(seeds_per_voxel=80),
    )


@pytest.mark.parametrize("tip", [0, 12])
def test_a_loop_that_the_scan_shows_is_measured_and_one_that_it_lacks_is_not(
    head, finished, tmp_path, tip
):
    search = searched(head, finished, tmp_path, tip)
    left, right = (search.rows["hook", side, "loop"]["to_pole_mm"] for side in ("left", "right"))
    assert right == pytest.approx(40 - tip - 4, abs=3)  # the front of the tube
    assert math.isnan(left)
    assert (
        "The loop was not measured in this patient on the left" in answer(search).entries[0].details
    )
    assert (
        f"was traced to {right:.0f} mm behind the pole" in sentences(search, search.bundles[0])[0]
    )
    contents = Contents(search)
    assert [len(contents.usual_places(tract)) for tract in search.tracts] == [1, 0]
    assert "in the population" in viewer_scene(contents, np.zeros(3))["usual"]["title"]


def test_a_pole_that_the_user_marks_is_taken_where_it_is(head, finished, tmp_path):
    pole = Region((Sphere(head.to_scan(np.array([28.0, 30, 30])), 2),))
    drawings = Drawings(regions={("hook", "right", "pole"): pole})
    row = searched(head, finished, tmp_path, 0, drawings).rows["hook", "right", "loop"]
    assert row["to_pole_mm"] == pytest.approx(30 - 4, abs=3)


def test_the_populations_zone_lowers_the_range_alone_and_only_if_it_stands_in(
    head, finished, tmp_path
):
    ball = Region((Sphere(head.to_scan(np.array([28.0, 26, 30])), 5),))
    search = searched(head, finished, tmp_path, -6)
    ruler = Ruler.to(ball.as_volume(search.prepared.grid), search.prepared, search.drawings)
    seen = search.tracts[1]
    unseen = replace(seen, support=seen.support | {"loop": 0.1})
    measured, guessed = (ruler.margins(t, search.rows)[t.key()] for t in (seen, unseen))
    assert measured["margin_mm"] == guessed["margin_mm"] == pytest.approx(21 + 6 - 4, abs=3)
    assert measured["margin_low_mm"] > 15
    assert math.isnan(measured["population_zone_mm"])
    assert guessed["margin_low_mm"] == guessed["population_zone_mm"] == pytest.approx(6, abs=3)
