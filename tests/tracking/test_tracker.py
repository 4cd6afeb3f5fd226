"""The batch tracker: its account of every seed, its filters, its threads and its branches."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from dipy.io.streamline import save_tractogram
from dipy.tracking.stopping_criterion import StoppingCriterion, StreamlineStatus
from dipy.tracking.streamline import length
from dipy.tracking.utils import target
from nibabel.affines import apply_affine, from_matvec

from dipy_xst import Region, RegionSeeds, StopReason, Tracker, TrackingSettings
from dipy_xst.core import Sphere
from dipy_xst.tracking.paths import MAX_BRANCHES


def assert_same(lines, others):
    assert len(lines) == len(others) > 0
    for line, other in zip(lines, others, strict=True):
        np.testing.assert_array_equal(line, other)


@pytest.fixture(scope="module")
def everywhere(sixty):
    return RegionSeeds(sixty.mask, sixty.affine, per_voxel=1)[::3]


@pytest.fixture(scope="module")
def tracker(sixty, prepare):
    return prepare(sixty, min_length=20)


@pytest.fixture(scope="module")
def tracks(tracker, everywhere):
    return tracker.track(everywhere, point_values=True)


@pytest.mark.parametrize("threads", [2, 5])
def test_threads_change_nothing(sixty, prepare, everywhere, tracks, threads):
    assert len(everywhere) > 3 * 512, "several batches are needed"
    other = prepare(sixty, min_length=20, nbr_threads=threads).track(everywhere, point_values=True)
    for name, values in vars(tracks).items():
        np.testing.assert_array_equal(getattr(other, name), values, err_msg=name)


def test_threads_do_not_reorder_the_calls_of_a_users_criterion(tracker, everywhere):
    class Tiring(StoppingCriterion):
        calls = 0

        def check_point(self, point):
            self.calls += 1
            return StreamlineStatus.TRACKPOINT if self.calls % 37 else StreamlineStatus.ENDPOINT

    one, four = (
        Tracker(tracker.getter, Tiring(), tracker.affine, nbr_threads=n).track(everywhere[:200])
        for n in (1, 4)
    )
    assert_same(one.streamlines, four.streamlines)


def test_a_streamline_does_not_depend_on_the_other_seeds(tracker, everywhere, tracks):
    for seed in tracks.seed_indices[::150]:
        alone = tracker.track(iter([everywhere[seed]]))
        assert_same(alone.streamlines, tracks.streamlines[tracks.seed_indices == seed])


def test_each_streamline_holds_its_seed_and_stays_in_the_mask(sixty, everywhere, tracks):
    np.testing.assert_array_equal(tracks.seeds, everywhere[tracks.seed_indices])
    pairs = zip(tracks.streamlines, tracks.seeds, strict=True)
    assert max(np.linalg.norm(line - seed, axis=1).min() for line, seed in pairs) < 1e-4
    voxels = apply_affine(np.linalg.inv(sixty.affine), tracks.points)
    assert sixty.mask[tuple(np.rint(voxels).astype(int).T)].mean() > 0.9999
    assert length(tracks.streamlines).min() > 20 - 1e-2
    assert 0 <= tracks.values.min() <= tracks.values.max() <= 1 + 1e-6


def test_regions_keep_what_dipy_selects_afterwards(sixty, tracker, everywhere, tracks):
    first, second, slab = sixty.ends == 1, sixty.ends == 2, np.zeros_like(sixty.mask)
    slab[:, :, slab.shape[2] // 2 + 2 :] = True
    wanted = list(target(target(tracks.streamlines, sixty.affine, first), sixty.affine, second))
    clear = list(target(wanted, sixty.affine, slab, include=False))
    assert len(clear) < len(wanted) < len(tracks)
    assert_same(tracker.track(everywhere, include=[first, second]).streamlines, wanted)
    kept = tracker.track(everywhere, include=[first, second], exclude=[slab])
    assert_same(kept.streamlines, clear)
    discarded = kept.counts["discarded"]
    # A path that is given up in the slab might have proved too short as well.
    early = tracks.counts["discarded"]["too_short"] - discarded["too_short"]
    entering = len(list(target(tracks.streamlines, sixty.affine, slab)))
    assert early >= 0 and discarded["entered_excluded"] == entering + early
    assert len(kept) + entering + discarded["missed_included"] == len(tracks)


@pytest.mark.parametrize("seed", range(3))
def test_giving_up_in_an_excluded_region_changes_no_kept_streamline(
    sixty, tracker, everywhere, tracks, seed
):
    specks = np.random.default_rng(seed).random(sixty.mask.shape) < 0.02
    clear = ~Region.of((specks, sixty.affine)).entered_by(tracks.streamlines)
    kept = tracker.track(everywhere, exclude=[specks])
    assert_same(kept.streamlines, tracks.streamlines[clear])
    assert kept.counts["stopped"]["excluded_region"] > 100
    assert StopReason.EXCLUDED_REGION not in kept.stop_reasons


@pytest.mark.parametrize(
    "settings",
    [{}, {"step_size": 7, "min_radius": False}, {"branch": True}, {"method": "fact"}],
    ids=str,
)
def test_any_regions_keep_what_testing_every_streamline_would(sixty, prepare, everywhere, settings):
    """The tracker tests only those that have come near, and can watch only so many regions."""
    tracker, rng = prepare(sixty, min_length=5, **settings), np.random.default_rng(0)
    seeds = everywhere[::4]
    lines = tracker.track(seeds).streamlines
    longest = max(lines, key=len)
    places = longest[rng.integers(1, len(longest), 8) - 1] + rng.uniform(-0.3, 0.3, (8, 3))
    balls = [Region((Sphere(place, 2.5),)) for place in places]
    specks = Region.of((rng.random((40, 40, 40)) < 0.002, from_matvec(1.3 * np.eye(3), [-26] * 3)))
    for include, exclude in [(balls, []), (balls[:1], [specks]), ([specks], balls[:2])]:
        wanted = [each.entered_by(lines) for each in include]
        wanted += [~each.entered_by(lines) for each in exclude]
        kept = tracker.track(seeds, include=include, exclude=exclude)
        assert_same(kept.streamlines, lines[np.all(wanted, axis=0)])


def test_a_sheet_far_thinner_than_a_step_stops_or_admits_all_that_cross_it(straight, prepare):
    affine = from_matvec(np.diag([0.01, 1, 1]), [5.23, 0.5, -2])
    sheet = Region.of((np.ones((1, 9, 5)), affine))
    tracker, seeds = prepare(straight), [[0, y, 0] for y in (-3, -1, 1, 2, 3)]
    assert tracker.track(seeds, include=[sheet]).seed_indices.tolist() == [2, 3, 4]
    assert tracker.track(seeds, exclude=[sheet]).seed_indices.tolist() == [0, 1]


@pytest.mark.parametrize("method", ["xst", "fact"])
def test_a_mask_finer_than_the_scan_holds_streamlines_as_it_was_drawn(straight, method):
    drawn = np.ones((1000, 9, 1), bool)  # a slab between two planes of voxel centres
    drawn[761] = False  # a gap of 0.02 mm, at x = 5.22
    slab = Region.of((drawn, from_matvec(np.diag([0.02, 1, 0.2]), [-10, -4, 0.4])))
    settings = TrackingSettings.preset(method=method, min_length=0)
    scan = (straight.data, straight.gtab, straight.affine)
    seeds = [[0.1, 0, 0.4], [0.1, 0, 0.1], [7.1, 2, 0.4]]
    tracks = Tracker.prepare(*scan, mask=slab, settings=settings).track(seeds)
    assert tracks.seed_indices.tolist() == [0, 2]
    assert tracks.counts["discarded"]["seed_outside_mask"] == 1
    assert set(tracks.stop_reasons.ravel()) == {StopReason.LEFT_MASK}
    for line, (low, high) in zip(tracks.streamlines, [(-10.01, 5.21), (5.23, 9.99)], strict=True):
        assert low <= line[:, 0].min() < low + 1 and high - 1 < line[:, 0].max() <= high


def test_to_sft_gives_dipy_the_same_points_and_values(sixty, tracker, tracks, tmp_path):
    points, sft = tracks.points.copy(), tracks.to_sft()
    sft.to_vox()
    np.testing.assert_array_equal(tracks.points, points)
    assert tuple(sft.dimensions) == sixty.mask.shape
    save_tractogram(sft, str(tmp_path / "t.trk"))
    saved = nib.streamlines.load(tmp_path / "t.trk").tractogram
    np.testing.assert_allclose(saved.streamlines.get_data(), points, atol=1e-3)
    np.testing.assert_array_equal(saved.data_per_point["cl"].get_data()[:, 0], tracks.values[:, 1])
    assert len(tracker.track([]).to_sft(nib.Nifti1Image(sixty.data, sixty.affine))) == 0


def test_every_seed_is_accounted_for(drawn, prepare):
    scan = drawn(lambda x, y: [(1, [1, 0, 0], (1.7, 0.2))])
    scan.data[scan.y > 4] = np.nan
    scan.mask = (scan.x < 15) & ((scan.y > -5) | (np.abs(scan.x) < 3))
    seeds = [[0.1, 0, 0], [18, 0, 0], [0, 1e9, 0], [0, 9, 0], [0.1, -8, 0]]
    counts = prepare(scan, min_length=10).track(seeds).counts
    assert (counts["seeds"], counts["kept"]) == (5, 1)
    found = {name: n for kind in ("stopped", "discarded") for name, n in counts[kind].items() if n}
    assert found == {
        "left_image": 1,
        "left_mask": 3,
        "seed_outside_mask": 2,
        "seed_without_fibre": 1,
        "too_short": 1,
    }


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_point_values_are_those_of_the_followed_fibre(drawn, prepare, preset):
    def fibres(x, y):
        share = np.where(x > 0, 0.6, 1.0)
        return [(share, [1, 0, 0], (1.7, 0.2)), (1 - share, [1, 3, 0], (1.7, 0.2))]

    tracker = prepare(drawn(fibres), preset)
    tracks = tracker.track([[-10, 0, 0]], point_values=True)
    x, tractogram = tracks.points[:, 0], tracks.tractogram
    values = {name: each[0][:, 0] for name, each in tractogram.data_per_point.items()}
    truth = {"fraction": np.where(x > 0, 0.6, 1), "cl": 1.5 / 1.7, "fa": 1.5 / np.sqrt(2.97)}
    for name, expected in truth.items():
        assert np.abs(values[name] - expected)[np.abs(x) > 3].max() < 0.03, name
    assert tractogram.data_per_streamline["stop_reasons"].tolist() == [[StopReason.LEFT_IMAGE] * 2]
    assert not tracker.track([[-10, 0, 0]]).tractogram.data_per_point


def test_a_streamline_is_ended_at_the_greatest_length(straight, prepare):
    seeds, along = [[-15, 0, 0], [15.2, 0, 0]], [[1, 0, 0]] * 2
    tracks = prepare(straight, max_length=12).track(seeds, directions=along)
    np.testing.assert_allclose(length(tracks.streamlines), 12, atol=1e-3)
    assert tracks.stop_reasons[1].tolist() == [StopReason.MAX_LENGTH, StopReason.LEFT_IMAGE]
    assert len(prepare(straight, max_length=12, min_length=12).track(seeds)) == 2


def test_tiny_steps_outgrow_the_first_buffer(straight, prepare):
    seeds = [[0, y, 0] for y in range(-4, 5)]
    tracks = prepare(straight, step_size=0.004, max_length=60).track(seeds)
    assert len(tracks.points) > 2**16
    for line, seed in zip(tracks.streamlines, seeds, strict=True):
        np.testing.assert_allclose(np.abs(np.diff(line[:, 0])), 0.004, atol=1e-4)
        np.testing.assert_allclose(line[:, 1], seed[1], atol=0.01)


def test_no_seeds_give_no_streamlines(tracker):
    empty = tracker.track([], point_values=True)
    assert len(empty) == len(empty.streamlines) == len(empty.tractogram) == 0


def test_branches_take_the_other_bundle_and_leave_the_main_paths_alone(sixty, prepare):
    seeds = RegionSeeds(sixty.seeds, sixty.affine, per_voxel=1)
    plain, branched = (prepare(sixty, branch=each).track(seeds) for each in (False, True))
    assert_same(branched.streamlines[~branched.is_branch], plain.streamlines)
    assert sixty.score(plain.streamlines)["invalid"] < 5
    assert sixty.score(branched.streamlines[branched.is_branch])["invalid"] > 40
    steps = [np.linalg.norm(np.diff(line, axis=0), axis=1) for line in branched.streamlines]
    np.testing.assert_allclose(np.concatenate(steps), 0.5, atol=1e-3)


def test_branches_are_bounded_where_fibres_cross_everywhere(drawn, prepare):
    scan = drawn(lambda x, y: [(0.5, axis, (1.7, 0.2)) for axis in ([1, 0, 0], [1, 3, 0])])
    tracker = prepare(scan, branch=True, step_size=0.1, max_length=45)
    tracks = tracker.track([[0, 0, 0]], directions=[[1, 0, 0]])
    assert MAX_BRANCHES < tracks.is_branch.sum() <= 2 * MAX_BRANCHES
    assert length(tracks.streamlines).max() < 45.01


def test_the_scans_scale_does_not_matter(sixty, prepare, everywhere, tracks):
    scaled = prepare(replace(sixty, data=sixty.data / 1024), min_length=20).track(everywhere[:200])
    assert_same(scaled.streamlines, tracks.streamlines[tracks.seed_indices < 200])


@pytest.mark.parametrize(
    ("seeds", "options", "cause"),
    [
        ([[0, 0]], {}, "shape"),
        ([[0, np.nan, 0]], {}, "finite"),
        ([[0, 0, 0]], {"directions": np.eye(3)}, "1 seeds but 3 directions"),
        ([[0, 0, 0]], {"include": [np.ones((2, 2, 2))]}, "a region has shape"),
    ],
)
def test_bad_seeds_and_regions_are_refused_before_tracking(tracker, seeds, options, cause):
    with pytest.raises(ValueError, match=cause):
        tracker.batches(seeds, **options)


def test_a_bad_affine_or_thread_count_is_refused(tracker):
    for affine in (np.eye(3), np.zeros((4, 4)), np.full((4, 4), np.nan)):
        with pytest.raises(ValueError, match="affine"):
            Tracker(tracker.getter, tracker.criterion, affine)
    with pytest.raises(ValueError, match="nbr_threads"):
        Tracker(tracker.getter, tracker.criterion, np.eye(4), nbr_threads=-1)
