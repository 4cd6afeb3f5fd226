"""Unfit, absent, silent and stuck workers, on clusters inside this process."""

import asyncio
import os
import sys
import threading
import time
from pathlib import Path

import pytest

distributed = pytest.importorskip("distributed")

from dipy_xst import _kernels  # noqa: E402
from dipy_xst.pipelines.cohort import remote  # noqa: E402
from dipy_xst.pipelines.cohort.jobs import ONE_THREAD  # noqa: E402


def set_workers(cluster, count):
    cluster.scale(count)
    cluster.sync(cluster._correct_state)


@pytest.mark.parametrize(
    "name", ["Python", "dipy_xst", "dipy_xst sources", "distributed", *remote.LIBRARIES]
)
def test_any_other_version_makes_a_worker_unfit(name):
    own = remote.software()
    assert remote.why_unfit(own, [], []) == ""
    cause = remote.why_unfit(own | {name: "0.0"}, [], [])
    assert f"it has {name} {own[name]}, but the driver has 0.0" in cause


@pytest.mark.parametrize("name", ["dipy_xst", "nilearn", "jinja2", "threadpoolctl"])
def test_so_does_a_missing_package(name, monkeypatch):
    own = remote.software()
    monkeypatch.setitem(sys.modules, name, None)
    assert f"import of {name} halted" in remote.why_unfit(own, [], [])


def test_so_do_missing_kernels_and_files(monkeypatch, tmp_path):
    own, absent = remote.software(), str(tmp_path / "absent")
    assert f"cannot read {absent}" in remote.why_unfit(own, [__file__, absent], [])
    assert f"cannot write to {absent}" in remote.why_unfit(own, [], [str(tmp_path), absent])
    monkeypatch.setattr(_kernels, "_find", lambda *_: None)
    _kernels._loaded.cache_clear()
    assert "compiled kernel" in remote.why_unfit(own, [], [])


def test_a_worker_that_sees_another_output_folder_is_refused(study, monkeypatch):
    def access(path, mode, real=os.access):
        return not Path(path).name.startswith(".partial-") and real(path, mode)

    study.add("sub-1")
    study.run()
    monkeypatch.setattr(os, "access", access)
    with pytest.raises(ValueError, match="no worker can run a scan.*must share the study"):
        study.run(force=True, worker_timeout=0.5)
    assert study.run() == []
    assert not list(study.out.glob(".partial-*"))


def test_a_worker_that_turns_unfit_fails_no_scan(study, monkeypatch):
    def access(path, mode, real=os.access):
        lost = study.diary.read_text() and Path(path) == study.out
        return not lost and real(path, mode)

    study.add("sub-1")
    study.add("sub-2")
    monkeypatch.setattr(os, "access", access)
    with pytest.raises(TimeoutError, match="is unfit: it cannot write to"):
        study.run(worker_timeout=1.5)
    assert [(row["scan"], row["status"]) for row in study.table()] == [("sub-1", "ok")]


def test_a_worker_with_too_little_memory_is_refused(study, own_cluster):
    (worker,) = own_cluster.scheduler.workers.values()
    worker.memory_limit = 2**28
    study.add("sub-1")
    with pytest.raises(ValueError, match="limit is 0.25 GiB.*--memory-limit of 1.0GiB"):
        study.run(worker_timeout=0.1)


def test_a_scheduler_of_another_version_is_refused(study, own_cluster):
    own_cluster.scheduler.handlers["versions"] = lambda: {"packages": {"distributed": "2020.1"}}
    study.add("sub-1")
    with pytest.raises(ValueError, match="scheduler at .* has distributed 2020.1"):
        study.run()


def test_a_job_that_exits_does_not_take_its_worker_along(study):
    study.add("sub-1", exit=True)
    study.add("sub-2")
    assert study.run() == ["sub-1", "sub-2"]
    assert [outcome.messages for outcome in study.outcomes] == [["SystemExit: 3"], []]


def test_a_shared_worker_gets_its_threads_back():
    from threadpoolctl import threadpool_info, threadpool_limits

    def threads():
        return {pool["num_threads"] for pool in threadpool_info()}

    with threadpool_limits(2):
        before, first, second = threads(), ONE_THREAD.held(), ONE_THREAD.held()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() <= {1}
        assert threads() == before


def test_the_wait_for_a_first_worker_ends(study, own_cluster):
    set_workers(own_cluster, 0)
    study.add("sub-1")
    with pytest.raises(TimeoutError, match="no worker has joined.*--worker_timeout"):
        study.run(worker_timeout=0.1)


def leave(cluster):
    cluster.sync(cluster.workers[0].close, executor_wait=False)


def fall_silent(cluster):
    cluster.loop.add_callback(cluster.workers[0].periodic_callbacks["heartbeat"].stop)


def stop_answering(cluster):
    async def never():
        await asyncio.Event().wait()

    cluster.scheduler.handlers["identity"] = never


@pytest.mark.parametrize(
    ("mishap", "error", "cause"),
    [
        (leave, TimeoutError, "workers have all left"),
        (fall_silent, TimeoutError, "are silent"),
        (stop_answering, ConnectionError, "lost the scheduler, which gave no answer in 2 s"),
    ],
)
def test_a_mishap_ends_the_run_and_what_has_finished_is_kept(
    study, own_cluster, scheduler, mishap, error, cause
):
    def when_stalled():
        study.wait_for(study.stalled.exists)
        mishap(own_cluster)

    study.add("sub-1")
    study.add("sub-2", stall=True)
    threading.Thread(target=when_stalled, daemon=True).start()
    with pytest.raises(error, match=cause):
        study.run(worker_timeout=1.5, scheduler_timeout=2)
    assert [(row["scan"], row["status"]) for row in study.table()] == [("sub-1", "ok")]
    assert study.run(scheduler=scheduler) == ["sub-2"]


def test_a_worker_that_is_full_of_other_peoples_tasks_is_passed_by(study, own_cluster):
    def occupy():
        while stalled.exists():
            time.sleep(0.05)

    set_workers(own_cluster, 2)
    study.stalled.touch()
    study.add("sub-1")
    study.add("sub-2")
    workers, wait_for, stalled = own_cluster.scheduler.workers, study.wait_for, study.stalled
    with distributed.Client(own_cluster, set_as_default=False) as client:
        others = client.submit(occupy)
        wait_for(lambda: any(w.metrics["task_counts"].get("executing") for w in workers.values()))
        assert study.run(scan_timeout=30) == ["sub-1", "sub-2"]
        assert not others.done()


def test_a_scan_that_never_ends_fails_and_its_worker_is_spared(study, own_cluster):
    set_workers(own_cluster, 2)
    study.add("sub-1", stall=True)
    study.add("sub-2")
    study.run(scan_timeout=2)
    stuck, other = study.outcomes
    assert (stuck.messages, other.status) == (
        ["it had not finished after 2 s (--scan_timeout)"],
        "ok",
    )
    assert len(own_cluster.scheduler.workers) == 2
