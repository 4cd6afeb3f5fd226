"""A study whose "scans" are small JSON files, and a cheap job that copies their numbers."""

import csv
import json
import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from dipy_xst.analysis import Profile
from dipy_xst.case.result import save_summary
from dipy_xst.pipelines.bundles import BundleResult
from dipy_xst.pipelines.cohort import CohortOptions, run_cohort
from dipy_xst.pipelines.cohort.remote import library_versions


def cheap_job(diary):
    """A closure, so that it travels to the workers by value."""
    versions = library_versions()

    def process(dwi, out_dir, *, options, force, **chosen):
        scan, name = json.loads(Path(dwi).read_text()), Path(dwi).name.split("_dwi")[0]
        with diary.open("a") as stream:
            stream.write(f"{name}\n")
        if "error" in scan:
            raise RuntimeError(scan["error"])
        if "fatal" in scan:
            os._exit(1)
        if "exit" in scan:
            raise SystemExit(3)
        profiles = {}
        if "profile" in scan:
            mean = np.array(scan["profile"])
            profiles = {"fa": {"cst_left": Profile(mean, mean, mean, mean, mean)}}
        verdict = scan.get("status", "ok"), scan.get("warnings", [])
        others, measures = scan.get("files", []), scan.get(options.method, {})
        for file in others:
            (out_dir / file).parent.mkdir(parents=True, exist_ok=True)
            (out_dir / file).write_text(file)
        files = [*others, "report.html", "summary.json"]
        result = BundleResult(out_dir, files, *verdict, measures, profiles, None)
        result = replace(result, statuses=scan.get("statuses", {}))
        record = {"threads": options.nbr_threads, "versions": versions, "options": options}
        save_summary(out_dir, result, record)
        stalled = diary.with_name("stalled")
        if "stall" in scan and not stalled.exists():
            (out_dir / ".partial-left").mkdir()
            stalled.with_suffix(".new").write_text(str(os.getpid()))
            stalled.with_suffix(".new").rename(stalled)
            for _ in range(2400):
                if not stalled.exists():
                    raise RuntimeError("released")
                time.sleep(0.05)
        (out_dir / "report.html").write_text(name)
        return result

    return process


class Study:
    def __init__(self, folder, scheduler):
        self.root, self.out, self.diary = folder / "study", folder / "out", folder / "diary"
        self.stalled = folder / "stalled"
        self.root.mkdir()
        for name in ("dwi.bval", "dwi.bvec"):
            (self.root / name).write_text("0")
        self.options = CohortOptions(scheduler=scheduler, measures=["cst_fa"])

    def add(self, name, **content):
        owners = [part for part in name.split("_") if part.startswith(("sub-", "ses-"))]
        path = self.root.joinpath(*owners, "dwi", f"{name}_dwi.nii")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(content))
        return path

    def run(self, force=False, **changes):
        """The names of the scans that were really run."""
        self.diary.write_text("")
        options, process = replace(self.options, **changes), cheap_job(self.diary)
        self.outcomes = run_cohort(
            self.root, self.out, options=options, force=force, process=process
        )
        return sorted(self.diary.read_text().split())

    def table(self, name="cohort.csv", **wanted):
        with (self.out / name).open(encoding="utf-8", newline="") as stream:
            return [row for row in csv.DictReader(stream) if wanted.items() <= row.items()]

    @staticmethod
    def wait_for(condition, seconds=90):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "timed out"
            time.sleep(0.05)


def cluster_in_this_process():
    """It is quick to start."""
    pytest.importorskip("bids")
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
    )


@pytest.fixture(scope="package")
def scheduler():
    with cluster_in_this_process() as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def study(tmp_path, scheduler):
    return Study(tmp_path, scheduler)


@pytest.fixture
def own_cluster(study):
    """A cluster for `study` that a test may harm."""
    with cluster_in_this_process() as cluster:
        study.options = replace(study.options, scheduler=cluster.scheduler_address)
        yield cluster
        study.stalled.unlink(missing_ok=True)
