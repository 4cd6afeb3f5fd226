"""Giving each job to a worker, and seeing it to its end."""

import contextlib
import logging
import os
import secrets
import time
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask
import psutil
from dask.system import CPU_COUNT
from dask.utils import parse_timedelta
from distributed import KilledWorker
from distributed.protocol.pickle import dumps
from distributed.system import MEMORY_LIMIT

from dipy_xst.io.images import open_image
from dipy_xst.pipelines.cohort import remote
from dipy_xst.pipelines.cohort.cluster import in_background, join, scheduler_lost, start_local
from dipy_xst.pipelines.cohort.jobs import Job, Process, execute, forget
from dipy_xst.pipelines.cohort.options import CohortOptions
from dipy_xst.pipelines.cohort.workers import Needs, Workers, remote_call

logger = logging.getLogger(__name__)

BASE_MEMORY = 2**30  # bytes for a scan of any size: the libraries, the template, the report
BYTES_PER_SAMPLE = 24  # six float32 copies of the scan, as denoising and the bootstrap hold
POLL_INTERVAL = 0.02  # s between looks at the running jobs
WORKERS_DIED = "every worker that took this scan died or froze; it may need more memory"


@dataclass(eq=False)
class Attempt:
    """A job that has been given to a worker."""

    job: Job
    worker: str
    task: Any  # Dask's future
    started: float
    reply: Any = None  # the future of fetching what the task returned


def run_jobs(
    jobs: Sequence[Job], process: Process, options: CohortOptions, out_dir: Path, *, redo: bool
) -> Generator[tuple[Job, str], None, None]:
    """Yield each job as it ends, with the cause of its failure or else an empty text.

    With `redo`, finished jobs count as not done from the moment that there is a fit worker.
    """
    if not jobs:
        return
    memory = BASE_MEMORY + BYTES_PER_SAMPLE * max(map(_samples, jobs))
    timeout = options.scheduler_timeout or parse_timedelta(
        dask.config.get("distributed.comm.timeouts.connect")
    )
    if options.scheduler:
        # Each of a worker's threads takes a scan of its own.
        connection, threads = join(options.scheduler, timeout), 1
    else:
        cores = min(options.cst.nbr_threads or CPU_COUNT, CPU_COUNT)
        available = min(MEMORY_LIMIT, psutil.virtual_memory().available)
        most = min(options.nbr_workers or cores, len(jobs))
        count, threads = share_out(cores, available, memory, most)
        logger.info("Starting %d worker(s) of %d thread(s).", count, threads)
        connection = start_local(count, timeout)
    with connection as cluster, _marker_in(out_dir) as marker:
        needs = Needs(
            remote.software(), _readable_inputs(jobs), [str(out_dir), str(marker)], memory
        )
        workers = Workers(cluster, needs, options.worker_timeout)
        while not workers.free(Counter()):
            workers.check_wait(working=False)
            time.sleep(POLL_INTERVAL)
            workers.refresh()
        for job in jobs if redo else ():
            forget(job)
        yield from Dispatcher(workers, process, threads, options.scan_timeout).run(jobs)


def share_out(cores: int, memory: int, each: int, most: int) -> tuple[int, int]:
    """The workers, and the threads of each, for jobs that need `each` of `memory` bytes."""
    workers = max(1, min(cores, memory // each, most))
    return workers, cores // workers


class Dispatcher:
    """Gives out no more jobs than can run, each to one fit worker.

    Dask blames a worker's death on every task that was queued there, so a scan that kills its
    worker would otherwise take the next one down with it.
    """

    def __init__(self, workers: Workers, process: Process, threads: int, timeout: float) -> None:
        self.workers, self.process, self.threads, self.timeout = workers, process, threads, timeout
        self.waiting: deque[Job] = deque()
        self.running: list[Attempt] = []
        self.overdue: list[Attempt] = []  # given up, but a thread cannot be stopped from outside
        self.losses: Counter[Path] = Counter()  # of workers, by the job's folder
        self.prepared: set[Path] = set()  # the scans of which a job has ended
        self.worker_freed = False

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, str]]:
        """Yield each job as it ends, with the cause of its failure or else an empty text."""
        self.waiting.extend(jobs)
        while self.waiting or self.running:
            # The worker that a job has left may be dead, and must then not get the next.
            self.workers.refresh(at_once=self.worker_freed)
            self.worker_freed = False
            self.overdue = [
                a for a in self.overdue if not a.task.done() and a.worker in self.workers.known
            ]
            taken = Counter(attempt.worker for attempt in (*self.running, *self.overdue))
            for address in self.workers.free(taken):
                if job := self._next():
                    self.running.append(self._submit(job, address))
            self.workers.check_wait(working=bool(self.running))
            time.sleep(POLL_INTERVAL)
            for attempt in list(self.running):
                if (cause := self._check(attempt)) is not None:
                    self.prepared.add(attempt.job.scan.dwi)
                    yield attempt.job, cause

    def _next(self) -> Job | None:
        """A scan's other methods wait for its first, which prepares it for them all."""
        preparing = {attempt.job.scan.dwi for attempt in self.running} - self.prepared
        job = next((job for job in self.waiting if job.scan.dwi not in preparing), None)
        if job:
            self.waiting.remove(job)
        return job

    def _submit(self, job: Job, address: str) -> Attempt:
        # As bytes, the job is opaque to the scheduler, which then needs nothing of ours.
        pickled = dumps(partial(execute, job, self.process, self.threads))
        needs, inputs = self.workers.needs, _readable_inputs([job])
        call = remote_call(remote.run, pickled, needs.software, inputs, [str(job.out_dir)])
        key = f"dipy_xst-{secrets.token_hex(16)}"
        try:
            task = self.workers.cluster.client.submit(*call, key=key, workers=[address])
        except Exception as error:  # a closed client fails in many ways
            raise scheduler_lost() from error
        return Attempt(job, address, task, time.monotonic())

    def _check(self, attempt: Attempt) -> str | None:
        """The cause of the job's failure; empty if it is done, and None if it goes on."""
        if attempt.task.cancelled():
            raise scheduler_lost()
        if attempt.task.done() and not attempt.reply:
            attempt.reply = in_background(attempt.task.result)
        if attempt.reply and attempt.reply.done():
            return self._ended(attempt)
        if not self.workers.is_alive(attempt.worker):
            return self._lost(attempt)
        if time.monotonic() - attempt.started > self.timeout:
            self.running.remove(attempt)
            self.overdue.append(attempt)
            self.workers.cluster.restart_if_local(attempt.worker)
            return f"it had not finished after {self.timeout:g} s (--scan_timeout)"
        return None

    def _ended(self, attempt: Attempt) -> str | None:
        error = attempt.reply.exception()
        if error and not isinstance(error, KilledWorker):  # a task of ours raises nothing itself
            return self._lost(attempt)
        self._drop(attempt)
        if error:
            return WORKERS_DIED
        reply: dict[str, str] = attempt.reply.result()
        if "unfit" in reply:
            self.workers.judge(attempt.worker, reply["unfit"])
            self.waiting.appendleft(attempt.job)
            return None
        if "traceback" in reply:
            logger.debug("The worker's traceback:\n%s", reply["traceback"])
        return reply.get("failure", "")

    def _lost(self, attempt: Attempt) -> str | None:
        self._drop(attempt)
        self.losses[attempt.job.folder] += 1
        allowed = dask.config.get("distributed.scheduler.allowed-failures")
        if self.losses[attempt.job.folder] > allowed:
            return WORKERS_DIED
        logger.warning("%s lost its worker, and will start again.", attempt.job.title)
        self.waiting.append(attempt.job)
        return None

    def _drop(self, attempt: Attempt) -> None:
        self.running.remove(attempt)
        attempt.task.release()
        self.worker_freed = True


@contextlib.contextmanager
def _marker_in(folder: Path) -> Iterator[Path]:
    """A new entry, which a worker with only a copy of `folder` does not see."""
    marker = folder / f".partial-{secrets.token_hex(6)}"
    marker.mkdir()
    try:
        yield marker
    finally:
        with contextlib.suppress(OSError):
            marker.rmdir()


def _readable_inputs(jobs: Sequence[Job]) -> list[str]:
    """An input that the driver cannot read either is the fault of its scan, not of a worker."""
    inputs = {str(path) for job in jobs for path in job.inputs.values()}
    return sorted(path for path in inputs if os.access(path, os.R_OK))


def _samples(job: Job) -> int:
    try:
        return sum(open_image(f).size for f in [job.scan.dwi, *(run[0] for run in job.scan.runs)])
    except (ValueError, OSError):  # the job itself will report it
        return 0
