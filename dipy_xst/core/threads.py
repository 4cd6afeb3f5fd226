"""Work spread over threads, with its results in order."""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

Job = TypeVar("Job")
Result = TypeVar("Result")

_worker = threading.local()  # `abandoned`: an event for each map that this thread works for


def thread_count(nbr_threads: int) -> int:
    """The threads to use: one for each available core if `nbr_threads` is 0."""
    if not 0 <= nbr_threads <= 1024:
        raise ValueError(f"nbr_threads must be from 0 (every core) to 1024, not {nbr_threads}")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(nbr_threads) or cores or 1


def ordered_map(
    function: Callable[[Job], Result], jobs: Iterable[Job], threads: int, *, ahead: int = 0
) -> Iterator[Result]:
    """`map` on threads. Only a few jobs, or else `ahead`, run before the reader, to bound memory.

    If the reader stops, as at Ctrl-C, a job that runs a map of its own stops within that.
    """
    above = getattr(_worker, "abandoned", ())
    jobs = _until(above, jobs)
    if threads == 1:
        yield from map(function, jobs)
        return
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(
        threads, initializer=setattr, initargs=(_worker, "abandoned", (*above, abandoned))
    )
    pending: deque[Future[Result]] = deque()
    try:
        for job in jobs:
            pending.append(pool.submit(function, job))
            if len(pending) > (ahead or 2 * threads):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def _until(events: Iterable[threading.Event], jobs: Iterable[Job]) -> Iterator[Job]:
    for job in jobs:
        if any(event.is_set() for event in events):
            raise CancelledError
        yield job


@contextlib.contextmanager
def meanwhile(function: Callable[[], object], threads: int) -> Iterator[None]:
    """Fill a cache on another thread while the block runs, unless there may be only one thread.

    What `function` raises is dropped, since whatever needs that cache meets it again.
    """
    with ThreadPoolExecutor(1) as pool:
        if threads > 1:
            pool.submit(function)
        yield


def one_blas_thread() -> contextlib.AbstractContextManager[object]:
    """For a job with threads of its own. Between small products, BLAS's would spin on the cores."""
    return threadpool_limits(1, user_api="blas")
