"""Each answer is held against a plain loop over the streamlines."""

import numpy as np
import pytest

from dipy_xst.core.stretches import Stretches


@pytest.fixture(params=range(8))
def drawn(request):
    """Stretches within lines of any size, some empty or inside out, and the rows of each."""
    rng = np.random.default_rng(request.param)
    sizes = rng.integers(1, 9, rng.integers(1, 30))
    first, end = Stretches.of(sizes).first + rng.integers(0, sizes + 1, (2, len(sizes)))
    points = rng.normal(size=(sizes.sum(), 3)).astype(np.float32)
    return Stretches(first, end), [range(a, b) for a, b in zip(first, end, strict=True)], points


@pytest.mark.parametrize("kind", ["f4", "f8", "columns", "flat"])
def test_their_rows_are_taken_either_way(drawn, kind):
    stretches, rows, points = drawn
    special = {"columns": points[:, :2], "flat": points[:, 0].copy()}
    array = special[kind] if kind in special else points.astype(kind)
    backwards = np.arange(len(rows)) % 3 == 0
    wanted = [r for own, back in zip(rows, backwards, strict=True) for r in own[:: 1 - 2 * back]]
    np.testing.assert_array_equal(stretches.take(array, backwards), array[wanted])
    assert stretches.rows().tolist() == [row for own in rows for row in own]


def test_the_first_and_last_rows_that_pass_a_test(drawn):
    stretches, rows, points = drawn
    passing = [[row for row in own if points[row, 0] > 0.3] for own in rows]
    found = stretches.where(lambda own: own[:, 0] > 0.3, points)
    assert found.tolist() == [row for own in passing for row in own]
    for among in (found, np.flatnonzero(points[:, 0] > 0.3)):
        answers = zip(stretches.first_of(among), stretches.end_of(among), strict=True)
        for (first, end), own, span in zip(answers, passing, rows, strict=True):
            assert (first, end) == ((own[0], own[-1] + 1) if own else (span.stop, span.start))


def test_their_least_values_and_their_lengths(drawn):
    stretches, rows, points = drawn
    least = [min(points[own, 1], default=7) for own in rows]
    np.testing.assert_array_equal(stretches.least(points[:, 1], 7), least)
    steps = [np.diff(points[own] * [1, 2, 3], axis=0) for own in rows]
    lengths = [np.linalg.norm(own, axis=1).sum() for own in steps]
    np.testing.assert_allclose(stretches.lengths(points, (1, 2, 3)), lengths, rtol=1e-5)


@pytest.mark.parametrize(("first", "end"), [(-1, 2), (2, 5)])
def test_rows_beyond_the_array_are_refused(first, end):
    with pytest.raises(IndexError):
        Stretches(np.array([first]), np.array([end])).take(np.zeros((4, 3), np.float32))
