"""Maps over threads, one inside another."""

import itertools
import threading

import pytest

from dipy_xst.core.threads import meanwhile, ordered_map


@pytest.mark.parametrize("threads", [1, 3])
def test_nested_maps_keep_their_order(threads):
    def row(n):
        return list(ordered_map(lambda m: n * m, range(7), threads))

    assert list(ordered_map(row, range(9), 2)) == [[n * m for m in range(7)] for n in range(9)]


@pytest.mark.parametrize("threads", [1, 2])
def test_an_error_in_one_job_stops_the_endless_map_of_another(threads):
    begun = threading.Event()

    def job(n):
        if n == 0:
            begun.wait()
            raise KeyError("first")
        for _ in ordered_map(lambda _: begun.set(), itertools.count(), threads):
            pass

    with pytest.raises(KeyError, match="first"):
        list(ordered_map(job, range(2), 2))


@pytest.mark.parametrize(("threads", "calls"), [(1, 0), (2, 1)])
def test_work_is_done_meanwhile_only_with_a_thread_to_spare(threads, calls):
    done = []
    with meanwhile(lambda: done.append(1) or 1 / 0, threads):
        pass
    assert len(done) == calls
