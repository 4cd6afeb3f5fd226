"""Two straight bundles that cross stand for the limbs of a loop, whose tip is then known."""

import numpy as np
import pytest

from dipy_xst import Tracker, sims
from dipy_xst.bundles import Bundle, BundleOptions
from dipy_xst.bundles.course import Course
from dipy_xst.bundles.hairpins import track_hairpins
from dipy_xst.core import Region, Sphere

RADIUS = 3.0
BUNDLE = Bundle(name="loop", start="start", end=("end",), regions={})


def hairpins(outgoing, returning, exclude=()):
    scan = sims.tubes([outgoing, returning], radius=RADIUS, snr=40)
    settings = BundleOptions().settings()
    tracker = Tracker.prepare(scan.data, scan.gtab, scan.affine, mask=scan.mask, settings=settings)
    regions = {"start": ball(outgoing[0], 4), "end": ball(returning[0], 4)}
    seeds = np.random.default_rng(0).uniform([-8, -16, -2], [8, 20, 2], (1500, 3))
    course = Course(BUNDLE, "right", regions, None)
    return track_hairpins(course, ball([0, 2, 0], 19), tracker, seeds, exclude)


def ball(centre, radius):
    return Region((Sphere(np.array(centre, float), radius),))


def crossing_at(tip):
    ends = ([-14, -20], [10, 14]), ([22, -40], [-9, 16])
    return [np.linspace([*a, 0], [*b, 0], 50) + [0, tip, 0] for a, b in ends]


@pytest.mark.parametrize("tip", [-5, 6])
def test_the_tip_is_where_the_limbs_cross_and_not_where_the_zone_ends(tip):
    outgoing, returning = crossing_at(tip)
    tracks = hairpins(outgoing, returning)
    lines = tracks.streamlines
    assert len(lines) == tracks.counts["kept"] > 50
    assert tracks.values.shape == tracks.points.shape
    assert np.median([line[:, 1].max() for line in lines]) == pytest.approx(tip, abs=2)
    assert max(line[:, 1].max() for line in lines) < tip + 3 * RADIUS
    for line in lines:
        assert np.linalg.norm(line[[0, -1]] - [outgoing[0], returning[0]], axis=1).max() < 10
        assert np.linalg.norm(np.diff(line, axis=0), axis=1).max() < 2


def test_limbs_that_never_meet_give_no_loop():
    outgoing, returning = crossing_at(0)
    assert not len(hairpins(outgoing[:8], returning))


def test_an_excluded_region_drops_a_loop_but_not_for_what_lies_beyond_its_tip():
    limbs = crossing_at(0)
    assert not len(hairpins(*limbs, exclude=[ball(limbs[0][12], 6)]))
    assert len(hairpins(*limbs, exclude=[ball(limbs[0][-1], 5)])) == len(hairpins(*limbs))
