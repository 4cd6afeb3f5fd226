"""Throughput of ``dipy_xst_cohort`` on one and two workers, and the memory of its driver.

    python benchmarks/cohort.py [--scans 2] [--subjects 20]

Throughput needs two idle cores. It times the whole command, start-up and summary included.
"""

import argparse
import multiprocessing
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import DATA, print_table

from dipy_xst.case.result import SUMMARY, save_summary
from dipy_xst.pipelines.bundles import BundleResult
from dipy_xst.pipelines.cohort import run_cohort

SOURCE = DATA / "brain_12dir"


def make_study(root: Path, subjects: int) -> Path:
    """Subjects that all have the same scan, and inherit its table."""
    for number in range(subjects):
        folder = root / f"sub-{number:04}" / "dwi"
        folder.mkdir(parents=True)
        (folder / f"sub-{number:04}_dwi.nii.gz").symlink_to((SOURCE / "dwi.nii.gz").resolve())
    for name in ("dwi.bval", "dwi.bvec"):
        shutil.copy(SOURCE / name, root)
    return root


def per_hour(work: Path, workers: int, scans: int) -> float:
    """Subjects per hour of the command, with one core and `scans` subjects for each worker."""
    study = make_study(work / f"speed{workers}", workers * scans)
    command = ["dipy_xst_cohort", str(study), "--nbr_threads", str(workers)]
    start = time.perf_counter()
    subprocess.run([*command, "--log_level", "ERROR"], check=True)
    return 3600 * workers * scans / (time.perf_counter() - start)


def imitate(real: Path, dwi: Path, out_dir: Path, **_: Any) -> BundleResult:
    """In place of the pipeline: a real summary, jittered so that every test has work to do."""
    result, rng = BundleResult.load(real), np.random.default_rng(list(dwi.name.encode()))
    measures = {name: value * rng.uniform(0.9, 1.1) for name, value in result.measures.items()}
    result = replace(result, out_dir=out_dir, files=[SUMMARY], measures=measures)
    save_summary(out_dir, result, {})
    return result


def driver_peak(study: Path, real: Path) -> float:
    """The peak resident memory of this process, in MB, after it has driven `study`."""
    outcomes = run_cohort(study, study / "derivatives", process=partial(imitate, real))
    if any(outcome.status in ("failed", "unreliable") for outcome in outcomes):
        raise RuntimeError("a subject did not reach the statistics")
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def memory(work: Path, subjects: int, real: Path) -> float:
    study = make_study(work / f"memory{subjects}", subjects)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(driver_peak, study, real).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scans", type=int, default=2, help="real scans for each worker")
    parser.add_argument("--subjects", type=int, default=20, help="the smaller study, for memory")
    arguments = parser.parse_args()
    if not SOURCE.is_dir():
        sys.exit("The benchmark scans are absent: set DIPY_XST_DATA to their folder.")
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        rates = {workers: per_hour(work, workers, arguments.scans) for workers in (1, 2)}
        print_table(
            ["Workers", "Subjects per hour", "Ratio"],
            ([n, f"{rate:.0f}", f"{rate / rates[1]:.2f}"] for n, rate in rates.items()),
        )
        real = next(work.rglob(SUMMARY)).parent
        sizes = (arguments.subjects, 10 * arguments.subjects)
        print_table(
            ["Subjects", "Driver's peak memory in MB"],
            ([n, f"{memory(work, n, real):.0f}"] for n in sizes),
        )


if __name__ == "__main__":
    main()
