"""What reading, checking, refusing, saving and interrupting cost.

Run ``python benchmarks/inputs.py`` on Linux, with the benchmark scans in DIPY_XST_DATA.
"""

import gzip
import itertools
import os
import signal
import subprocess
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np

from dipy_xst import io

# Not from common.py, whose imports would count in the peak memory of each child process.
DEFAULT_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
DATA = Path(os.environ.get("DIPY_XST_DATA", DEFAULT_DATA))
BRAIN = DATA / "brain_32dir"
TRACK = ["dipy_track_xst", BRAIN / "dwi.nii.gz", BRAIN / "rois" / "white_matter.nii.gz"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}


def best_of_three(function, *arguments):
    """The shortest CPU time in seconds, and the result."""
    times = []
    for _ in range(3):
        start = time.process_time()
        result = function(*arguments)
        times.append(time.process_time() - start)
    return min(times), result


def peak_bytes(function, *arguments):
    tracemalloc.start()
    function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def header_only(path, shape):
    header = nib.Nifti1Image(np.zeros((1, 1, 1, 1), np.int16), np.eye(4)).header
    header.set_data_shape(shape)
    header.set_data_offset(352)
    path.write_bytes(gzip.compress(header.binaryblock + bytes(4096)))
    return ["dipy_track_xst", path, BRAIN / "seeds.nii.gz"]


def refusals(folder):
    with open(folder / "huge.bvec", "wb") as file:
        file.truncate(2**32)
    cases = {
        "30,000 voxels a side": header_only(folder / "a.nii.gz", (30000, 30000, 30000, 33)),
        "30,000 volumes": header_only(folder / "b.nii.gz", (64, 64, 40, 30000)),
        "8 GB promised, not held": header_only(folder / "c.nii.gz", (500, 500, 500, 33)),
        "a 4 GB table": [*TRACK, "--bvecs", folder / "huge.bvec"],
        "a million seeds per voxel": [*TRACK, "--seeds_per_voxel", "1000000"],
        "steps of 0.000001 mm": [*TRACK, "--step_size", "1e-6"],
    }
    print("Refusals (targets: 2 s, 500 MB)")
    for name, command in cases.items():
        start = time.perf_counter()
        with subprocess.Popen([*command, "--out_dir", folder], **QUIET) as process:
            message = process.stderr.read().splitlines()[-1]
            _, status, usage = os.wait4(process.pid, 0)
        seconds, megabytes = time.perf_counter() - start, usage.ru_maxrss / 1024
        verdict = message.rsplit(f"{folder}/", 1)[-1] if status else "NOT REFUSED"
        cpu = usage.ru_utime + usage.ru_stime
        print(f"  {name:26} {seconds:4.1f} s ({cpu:.1f} s of CPU) {megabytes:4.0f} MB  {verdict}")


def interrupts(folder):
    print("Ctrl-C during a long run (target: 2 s)")
    for delay in (0.3, 1.0, 1.5, 2.0, 3.0, 6.0):
        command = [*TRACK, "--seeds_per_voxel", "125", "--out_dir", folder / "interrupted"]
        with subprocess.Popen(command, **QUIET) as process:
            time.sleep(delay)
            process.send_signal(signal.SIGINT)
            start = time.perf_counter()
            process.communicate()
        seconds, left = time.perf_counter() - start, len(list(folder.glob("interrupted/*")))
        print(f"  after {delay} s: {seconds:.2f} s, status {process.returncode}, {left} files left")


def reading():
    # Imported late: a child process's peak memory starts from that of its parent.
    from dipy.core.gradients import gradient_table

    from dipy_xst.quality import check_table
    from dipy_xst.segment import brain_mask

    faults = [
        np.eye(3)[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in (np.ones(3), *(1 - 2 * np.eye(3)))
    ][1:]
    print("Scan                  load  peak/scan   mask  check (target: 1 s)  lead  faults found")
    for dwi in sorted(DATA.glob("brain_*/dwi.nii.gz")):
        loading, scan = best_of_three(io.load_scan, dwi)
        memory = peak_bytes(io.load_scan, dwi) / scan.data.nbytes
        masking, mask = best_of_three(brain_mask, scan.data, scan.gtab, scan.affine)
        checking, check = best_of_three(check_table, scan, mask)
        lead = 1 / list(check.scores.values())[1] - 1
        tables = (gradient_table(scan.gtab.bvals, bvecs=scan.gtab.bvecs @ f) for f in faults)
        found = sum(bool(check_table(replace(scan, gtab=t), mask).warning) for t in tables)
        print(
            f"{dwi.parent.name:20} {loading:.2f} s {memory:8.2f} {masking:6.2f} s "
            f"{checking:.2f} s {lead:17.0%}  {found} of {len(faults)}"
        )


def saving(folder):
    line = np.linspace(0, 50, 300, dtype=np.float32).reshape(100, 3)
    part = nib.streamlines.Tractogram([line] * 10_000, affine_to_rasmm=np.eye(4))

    def save(path):
        with io.TractogramWriter(path, io.Grid((60, 60, 60), np.eye(4))) as writer:
            for _ in range(100):
                writer.append(part)
        path.unlink()

    print("Saving a million streamlines of 100 points")
    for suffix in (".tck", ".trk", ".trx", ".vtk", ".vtp"):
        start = time.perf_counter()
        peak = peak_bytes(save, folder / f"a{suffix}")
        print(f"  {suffix} {time.perf_counter() - start:5.1f} s {peak / 2**20:4.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        refusals(Path(scratch))
        interrupts(Path(scratch))
        reading()
        saving(Path(scratch))
