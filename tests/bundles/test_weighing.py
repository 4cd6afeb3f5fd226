"""Streamlines that are drawn by hand, through fibres that are known."""

import numpy as np
import pytest
from nibabel.streamlines import Tractogram

from dipy_xst import Tracker, sims
from dipy_xst.bundles import Bundle
from dipy_xst.bundles.extraction.course import Course
from dipy_xst.bundles.extraction.weighing import in_tissue, weigh
from dipy_xst.bundles.review.grades import grade_of, support
from dipy_xst.bundles.rows import PartMeasures
from dipy_xst.core import Grid, Region, Sphere, Volume
from dipy_xst.reconst.deconvolution import AXES, FibreWeights

GRID = Grid((80, 60, 12), np.eye(4))
BUNDLE = Bundle(name="straight", start="start", end=("end",), regions={})


def ball(centre, radius):
    return Region((Sphere(np.array(centre, float), radius),))


COURSE = Course(
    BUNDLE, "right", {"start": ball([5, 30, 6], 3), "end": ball([100, 30, 6], 35)}, None
)


def fibres(strength):
    """They run along x."""
    weights = np.zeros((strength.size + 1, len(AXES)), "f4")
    weights[1:, np.abs(AXES[:, 0]).argmax()] = strength.ravel()
    return FibreWeights(weights, np.ones(GRID.shape, bool), GRID)


def weighed(counts, strength, groups=(0, 0)):
    """Of two routes along x, at y = 15 and 45."""
    rng = np.random.default_rng(0)
    starts = [
        [5, y, 6] + rng.normal(0, [0, 1, 1], (n, 3)) for y, n in zip((15, 45), counts, strict=True)
    ]
    lines = [start + np.outer(np.arange(70), [1, 0, 0]) for start in np.concatenate(starts)]
    found = Tractogram(lines, affine_to_rasmm=np.eye(4))
    noisy = strength * rng.uniform(0.9, 1.1, GRID.shape)
    return weigh(found, np.repeat(groups, counts), COURSE, fibres(noisy))


def test_a_common_route_that_crosses_a_gap_loses_to_a_rarer_one_that_the_scan_supports():
    strength = np.ones(GRID.shape)
    strength[35:45, 30:] = 0
    result = weighed((190, 210), strength)
    assert result.kept[:190].mean() > 0.9
    assert result.kept[190:].mean() < 0.05  # those that make up the half
    assert support(result.links[:190], 10_000) > 0.7
    assert support(result.links[190:], 10_000) < 0.05


def test_a_weaker_part_is_judged_mostly_by_its_own_standard():
    strength = np.ones(GRID.shape)
    strength[:, 30:] = np.linspace(0.1, 1.2, 12)
    together, apart = (weighed((600, 200), strength, groups) for groups in ((1, 1), (1, 2)))
    assert together.kept[600:].sum() < 10 < apart.kept[600:].sum()


def test_a_streamline_that_runs_alone_is_not_kept_however_strong_its_fibres():
    strength = np.ones(GRID.shape)
    strength[:, 30:] = 2
    result = weighed((400, 1), strength)
    assert result.kept.any()
    assert not (result.kept | result.fringe)[-1]
    assert not (result.kept & result.fringe).any()


def test_a_streamline_that_strays_beyond_the_end_is_cut():
    lines = [[5, y, 6] + np.outer(np.arange(65), [1, 0, 0]) for y in np.linspace(28, 32, 200)]
    lines.append(np.r_[lines[-1], lines[-1][-1] + np.outer(np.arange(1, 25), [0.3, 0.9, 0])])
    strength = np.exp(GRID.centres()[..., 1].reshape(-1, 1) / 5)  # the stray has the most
    weights = np.r_[[[0]], strength].repeat(len(AXES), axis=1).astype("f4")
    everywhere = FibreWeights(weights, np.ones(GRID.shape, bool), GRID)
    found = Tractogram(lines, affine_to_rasmm=np.eye(4))
    result = weigh(found, np.zeros(len(lines), int), COURSE, everywhere)
    assert result.kept[-1]
    assert 65 <= len(result.lines.streamlines[-1]) < 80


def test_a_sample_is_weighed_apart_as_if_there_were_no_other():
    rng = np.random.default_rng(0)
    starts = [5, 30, 6] + rng.normal(0, [0, 4, 1], (600, 3))
    lines = [start + np.outer(np.arange(70), [1, 0, 0]) for start in starts]
    found, groups = Tractogram(lines, affine_to_rasmm=np.eye(4)), rng.integers(0, 2, 600)
    weights = fibres(np.linspace(0.2, 1.2, 60)[:, None] * np.ones(GRID.shape))
    samples = [starts[:, 1] < 30, starts[:, 1] >= 30]
    together = weigh(found, groups, COURSE, weights, samples)
    for own in samples:
        alone = weigh(found[own], groups[own], COURSE, weights).kept
        assert np.mean(together.kept_apart[own] == alone) > 0.97
        assert np.mean(together.kept[own] == alone) < 0.7


def test_support_is_not_bought_with_more_seeds():
    links = np.random.default_rng(0).uniform(0, 0.6, 4000)
    assert support(links, 100_000) == pytest.approx(support(links[:400], 10_000), abs=0.02)
    assert support(np.ones(2), 10_000) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("repeats", "supported", "grade"),
    [(0.9, 0.6, "good"), (0.9, 0.3, "fair"), (0.75, 0.6, "fair"), (0.9, 0.2, "poor")],
)
def test_the_grade_is_the_lower_of_the_two(repeats, supported, grade):
    row = {"streamlines": 500, "repeatability": repeats, "support": supported}
    assert grade_of(PartMeasures.of(row)) == grade


def test_a_streamline_ends_at_fluid_and_is_lost_if_it_needed_to_cross():
    scan = sims.tubes([np.linspace([-30, 0, 0], [30, 0, 0], 9)], radius=4, snr=None)
    tracker = Tracker.prepare(scan.data, scan.gtab, scan.affine, mask=scan.mask)
    tracks = tracker.track([[0, 0, 0], [0, 1, 0]], point_values=True)
    x = Grid(scan.mask.shape, scan.affine).centres()[..., 0]
    passable = Volume((x < 11) | (x > 15), scan.affine)
    cut = in_tissue(tracks, passable, [ball([-20, 0, 0], 3)])
    assert len(cut) == 2
    assert len(cut.values) == len(cut.points)
    assert cut.points[:, 0].max() == pytest.approx(11, abs=0.6)
    assert cut.points[:, 0].min() == tracks.points[:, 0].min()
    assert not len(in_tissue(tracks, passable, [ball([-20, 0, 0], 3), ball([25, 0, 0], 3)]))
