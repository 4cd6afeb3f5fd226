"""`XSTDirectionGetter` under DIPY's `LocalTracking`, beside `xst_tracking`."""

import numpy as np
import pytest
from dipy.reconst.dti import TensorModel
from dipy.tracking.direction_getter import DirectionGetter
from dipy.tracking.local_tracking import LocalTracking
from dipy.tracking.streamline import length

import dipy_xst as xst

NEVER = xst.FractionStoppingCriterion(0)
AXES = np.array([[1, 0, 0], [np.cos(1.2), np.sin(1.2), 0]])


@pytest.fixture(scope="module")
def planar(drawn):
    return drawn(lambda x, y: [(0.5, axis, (1.7, 0.2)) for axis in AXES])


def getter_of(scan, **options):
    return xst.XSTDirectionGetter(xst.TwoTensorModel(scan.gtab), scan.data, **options)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_planar_seed_gives_two_streamlines(planar, straight, preset, degrees_between):
    seed = np.zeros((1, 3))
    for scan, axes in [(planar, AXES), (straight, AXES[:1])]:
        getter = getter_of(scan, preset=preset)
        local = list(LocalTracking(getter, NEVER, seed, scan.affine, 0.5))
        for lines in (local, xst.xst_tracking(seed, NEVER, scan.affine, getter=getter)):
            chords = sorted((line[-1] - line[0] for line in lines), key=lambda c: abs(c[1]))
            assert len(chords) == len(axes)
            assert degrees_between(chords, axes).max() < 1
            assert np.linalg.norm(chords, axis=1).min() > 20


def test_halves_that_were_traced_ahead_are_the_batch_trackers(sixty):
    seeds = np.random.default_rng(0).uniform(-6, 6, (12, 3)).repeat(2, axis=0)
    getter = getter_of(sixty, mask=sixty.mask)
    local = list(LocalTracking(getter, NEVER, seeds, sixty.affine, 0.5))
    batch = xst.xst_tracking(seeds, NEVER, sixty.affine, getter=getter, min_len=0)
    assert len(local) == len(batch) > len(seeds)
    for ours, theirs in zip(local, batch, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=0.01)


@pytest.mark.parametrize("form", [list, memoryview, lambda a: memoryview(a[::-1].copy()[::-1])])
def test_a_direct_caller_may_give_its_vectors_in_any_form(straight, form):
    seed = np.array(straight.data.shape[:3]) / 2

    def half(given):
        vectors, line = map(given, (seed, np.eye(3)[0], np.ones(3))), np.zeros((9, 3))
        getter_of(straight).generate_streamline(*vectors, 0.5, NEVER, memoryview(line), 0, True)
        return line

    np.testing.assert_allclose(half(form), seed + np.outer(np.arange(9), [0.5, 0, 0]), atol=0.02)


def test_get_direction_takes_the_nearest_fibre_and_its_sign(planar):
    getter = getter_of(planar)
    assert isinstance(getter, DirectionGetter)
    for axis in [*AXES, *-AXES]:
        direction = axis + [0.1, -0.1, 0.2]
        assert getter.get_direction(np.array([20.0, 10, 2]), direction) == 0
        np.testing.assert_allclose(direction, axis, atol=0.02)
    assert getter.get_direction(np.array([41.0, 10, 2]), direction) == 1
    assert getter.initial_direction(np.array([-1.0, 10, 2])).shape == (0, 3)


@pytest.fixture(scope="module")
def circles(drawn):
    """Fibres on circles about the z axis, in voxels that are not cubes."""

    def fibres(x, y):
        return [(1, np.concatenate([1e-6 - y, x, 0 * x], axis=-1), (1.7, 0.2))]

    return drawn(fibres, shape=(41, 27, 3), voxel_size=(1.0, 1.5, 3.0))


@pytest.mark.parametrize("step", [0.25, 1.0])
def test_the_defaults_smoothing_widens_a_turn_by_at_most_its_length_a_radian(circles, step):
    options = {"getter": getter_of(circles), "step_size": step, "max_len": 15 * np.pi}
    (line,) = xst.xst_tracking([[9, 12, 0]], NEVER, circles.affine, **options)
    drift = np.linalg.norm(line, axis=1) - 15
    assert -0.1 < drift.min() <= drift.max() < np.pi * xst.PathGuidance().smoothing + 0.1


UNSMOOTHED = xst.TrackingSettings.preset(guidance=xst.PathGuidance(smoothing=0))


@pytest.mark.parametrize("preset", [UNSMOOTHED, "paper"], ids=["midpoint", "rk4"])
@pytest.mark.parametrize("step", [0.25, 1.0])
def test_a_circle_is_followed_in_steps_of_the_size_asked(circles, preset, step):
    scan, seed = circles, np.array([[9.0, 12.0, 0.0]])
    getter = getter_of(scan, preset=preset)
    (batch,) = xst.xst_tracking(seed, NEVER, scan.affine, getter=getter, step_size=step, max_len=90)
    arc = xst.MaskStoppingCriterion(scan.y > -10)
    (local,) = LocalTracking(getter, arc, seed, scan.affine, step)
    assert len(batch) == round(90 / step) + 1
    for line in (batch, local):
        np.testing.assert_allclose(np.linalg.norm(np.diff(line, axis=0), axis=1), step, rtol=1e-3)
        assert np.abs(np.linalg.norm(line, axis=1) - 15).max() < 0.15


def test_one_getter_serves_runs_with_other_steps_and_criteria(straight):
    getter, seed = getter_of(straight), np.array([[0.1, 0, 0]])
    for reach, step in [(5, 0.5), (12, 0.5), (12, 2.0), (5, 0.5)]:
        criterion = xst.MaskStoppingCriterion(np.abs(straight.x) <= reach)
        (line,) = LocalTracking(getter, criterion, seed, straight.affine, step)
        assert reach + 0.5 - step <= line[:, 0].max() < reach + 0.5
        assert np.abs(np.diff(line[:, 0])) == pytest.approx(step, abs=1e-3)


def test_local_trackings_own_options_hold(planar):
    getter, seed = getter_of(planar, mask=planar.x < 8), np.zeros((1, 3))

    def run(**options):
        return list(LocalTracking(getter, NEVER, seed, planar.affine, 0.5, **options))

    assert max(line[:, 0].max() for line in run()) == pytest.approx(7.25, abs=0.26)
    assert len(run(max_cross=1)) == 1
    (line,) = run(unidirectional=True, initial_directions=-AXES[None, :1])
    np.testing.assert_allclose(line[[0, -1], 0], [0, -20.25], atol=0.3)
    assert all(len(line) <= 21 for line in run(maxlen=10))


def test_xst_tracking_takes_from_the_settings_what_it_is_not_given(straight):
    def lengths(settings, **options):
        scan = {"model": xst.TwoTensorModel(straight.gtab), "data": straight.data}
        found = [
            xst.xst_tracking([[0.1, 0, 0]], NEVER, straight.affine, **how, **options)
            for how in (
                {**scan, "preset": settings},
                {"getter": getter_of(straight, preset=settings)},
            )
        ]
        first, second = ([round(length(line)) for line in lines] for lines in found)
        assert first == second
        return first

    short, long = xst.TrackingSettings.preset(min_length=5, max_length=12), {"min_length": 60}
    assert lengths(short) == [12]
    assert lengths(short, max_len=20) == [20]
    assert lengths(xst.TrackingSettings.preset(**long)) == []
    assert lengths(xst.TrackingSettings.preset(**long), min_len=2, max_len=30) == [30]
    assert lengths("default", max_len=30) == [30]


def test_a_setting_that_goes_unused_is_logged(straight, caplog):
    strict = xst.TrackingSettings.preset(cl_threshold=0.95, min_length=0)
    getter = getter_of(straight, preset=strict)
    assert len(xst.xst_tracking([[0, 0, 0]], None, straight.affine, getter=getter)) == 0
    assert not caplog.text
    assert len(xst.xst_tracking([[0, 0, 0]], NEVER, straight.affine, getter=getter)) == 1
    assert "cl_threshold of 0.95 is not used" in caplog.text
    one = xst.TrackingSettings.preset(method="ddi", n_fibres=1)
    xst.XSTDirectionGetter(xst.DDIModel(straight.gtab), straight.data, preset=one)
    assert "n_fibres of 1 is not used" in caplog.text


@pytest.mark.parametrize(
    ("sides", "step", "expected"),
    [
        ((0.15, 0.15, 0.15), 0.5, ["step", "lengths"]),
        ((0.1, 0.1, 20 / 3), 0.5, ["step", "lengths"]),
        ((2, 0.3, 2), 0.05, ["lengths"]),
        ((2000, 2000, 2000), 0.5, ["lengths"]),
        ((1, 1, 5), 2, ["step"]),
        ((0.86, 0.86, 5), 0.5, []),
    ],
)
def test_lengths_that_do_not_fit_the_voxels_are_logged(straight, caplog, sides, step, expected):
    affine, seeds = np.diag([*sides, 1.0]), np.zeros((1, 3))
    first, second = getter_of(straight), getter_of(straight)
    for _ in range(2):
        list(LocalTracking(first, NEVER, seeds, affine, step))
        xst.xst_tracking(seeds, NEVER, affine, getter=second, step_size=step)
    assert [text.split()[1] for text in caplog.messages] == 2 * expected


def test_what_cannot_be_tracked_is_refused(straight):
    model, data = xst.TwoTensorModel(straight.gtab), straight.data
    wrong = {
        "a model of dipy_xst": (TensorModel(straight.gtab), data, {}),
        "4D": (model, data[0], {}),
        "33 volumes": (model, data[..., 1:], {}),
        "mask is empty": (model, data, {"mask": straight.x > 99}),
        "unknown preset": (model, data, {"preset": "best"}),
        "are for dti": (model, data, {"preset": xst.TrackingSettings.preset(method="dti")}),
    }
    for cause, (each, scan, options) in wrong.items():
        with pytest.raises(ValueError, match=cause):
            xst.XSTDirectionGetter(each, scan, **options)
    for options in ({}, {"model": model}, {"data": data, "getter": getter_of(straight)}):
        with pytest.raises(ValueError, match="either model and data"):
            xst.xst_tracking([[0, 0, 0]], NEVER, straight.affine, **options)
