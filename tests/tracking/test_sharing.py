"""Between processes and threads: what is pickled or shared gives the same streamlines."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from dipy.tracking.local_tracking import LocalTracking
from dipy.tracking.stopping_criterion import BinaryStoppingCriterion

import dipy_xst as xst
from dipy_xst import sims
from dipy_xst.reconst import MODELS


def copied(thing):
    """As Dask sends it: the arrays travel apart, and arrive read-only."""
    buffers = []
    stream = pickle.dumps(thing, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(stream, buffers=[bytes(buffer.raw()) for buffer in buffers])


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.fixture(scope="module")
def scan():
    return sims.crossing(70, length=50, radius=4, gtab=sims.gradient_scheme(20))


@pytest.fixture(scope="module")
def seeds(scan):
    return xst.RegionSeeds(scan.seeds, scan.affine, per_voxel=2)


def local(getter, criterion, seeds, affine, step=0.5):
    return np.concatenate(list(LocalTracking(getter, criterion, seeds, affine, step)))


@pytest.mark.parametrize("copy", [pickled, copied])
@pytest.mark.parametrize("method", MODELS)
def test_a_tracker_its_model_and_its_fit_pickle_after_use(scan, seeds, prepare, method, copy):
    tracker = prepare(scan, method=method)
    model, tracks = tracker.getter.model, tracker.track(seeds)
    local(tracker.getter, tracker.criterion, seeds[:2], scan.affine)
    np.testing.assert_array_equal(copy(tracker).track(copy(seeds)).points, copy(tracks).points)
    fit = model.fit(scan.data[scan.seeds])
    for other in (copy(fit), copy(model).fit(scan.data[scan.seeds])):
        np.testing.assert_array_equal(other.directions, fit.directions)
    for each in (tracker, tracker.getter, model, fit, tracks, seeds):
        assert len(repr(each)) < 400 and " at 0x" not in repr(each)


def test_every_criterion_pickles_and_still_stops_where_it_did(scan, seeds, prepare):
    getter = prepare(scan).getter
    near, fit = scan.mask & (np.indices(scan.mask.shape)[0] < 20), getter.model.fit(scan.data)
    criteria = [
        xst.LinearityStoppingCriterion(0.8),
        xst.LinearityStoppingCriterion(0.7, fit=fit),
        xst.CurvatureStoppingCriterion(60),
        xst.FractionStoppingCriterion(0.6),
        xst.AnisotropyStoppingCriterion(0.8),
        xst.AngleStoppingCriterion(0.5),
        xst.MaskStoppingCriterion(near),
        xst.RegionStoppingCriterion((near, scan.affine), scan.affine),
        xst.CombinedStoppingCriterion(xst.AngleStoppingCriterion(), BinaryStoppingCriterion(near)),
    ]
    unstopped = local(getter, xst.FractionStoppingCriterion(0), seeds, scan.affine)
    for criterion in criteria:
        expected = local(getter, criterion, seeds, scan.affine)
        assert len(expected) < len(unstopped), criterion
        found = local(pickled(getter), pickled(criterion), seeds, scan.affine)
        np.testing.assert_array_equal(found, expected)
    points = np.argwhere(scan.mask)[::9].astype(float, order="C")
    for mapped in (criteria[1], criteria[6]):
        assert list(map(copied(mapped).check_point, points)) == list(
            map(mapped.check_point, points)
        )
    tracker = xst.Tracker(getter, BinaryStoppingCriterion(near), scan.affine)
    np.testing.assert_array_equal(pickled(tracker).track(seeds).points, tracker.track(seeds).points)


def test_threads_share_a_getter_with_their_own_criteria_and_steps(scan, prepare):
    getter, affine = prepare(scan).getter, scan.affine @ np.diag([1, 1.5, 2, 1])
    points, x = xst.RegionSeeds(scan.seeds, affine, per_voxel=8), np.indices(scan.mask.shape)[0]
    jobs = [(xst.MaskStoppingCriterion(x < 12 + 3 * i), 0.3 + 0.1 * i) for i in range(4)]

    def run(job):
        return local(getter, job[0], points, affine, job[1])

    expected, interval = list(map(run, jobs)), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(run, jobs))
    finally:
        sys.setswitchinterval(interval)
    for lines, alone in zip(found, expected, strict=True):
        np.testing.assert_array_equal(lines, alone)
