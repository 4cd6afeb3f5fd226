"""Timing a function or a whole command, and a row that sets one figure against another."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nibabel as nib
import numpy as np
from common import BRAIN, load, print_table

from dipy_xst._kernels import active_build

# A child's peak memory starts from its parent's, so a small process starts each command.
LAUNCHER = Path(__file__).with_name("peak_memory.py")


def timed(function, repeats=3):
    """The least time of `repeats` calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def command(name, *arguments):
    """The seconds and the peak MB of a command. One beside this Python is preferred."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    launch = [sys.executable, LAUNCHER, shutil.which(name, path=path), *map(str, arguments)]
    seconds, peak = timed(lambda: subprocess.check_output(launch), 1)
    return seconds, int(peak) / 1e6


def write_large_brain(path):
    """Write the benchmark's brain with ten times the voxels, by repeating them."""
    brain, zoom = load(BRAIN), 10 ** (1 / 3)
    index = np.ix_(*((np.arange(round(n * zoom)) / zoom).astype(int) for n in brain.mask.shape))
    stored = (brain.data * (30_000 / brain.data.max())).astype(np.int16)[index]
    affine = brain.affine @ nib.affines.from_matvec(np.eye(3) / zoom, [0.5 / zoom - 0.5] * 3)
    nib.save(nib.Nifti1Image(stored, affine), path)
    return path


def compared(name, ours, theirs, unit):
    figures = (f"{value:.0f}" if value >= 100 else f"{value:.3g}" for value in (ours, theirs))
    return [name, *(f"{figure} {unit}" for figure in figures), f"{ours / theirs:.2f}"]


def print_measures(usage, *functions):
    """Print the rows of the functions that the command line names, or of them all."""
    measures = {function.__name__: function for function in functions}
    if set(sys.argv[1:]) - set(measures):
        sys.exit(f"{usage}\nThe measures are: {', '.join(measures)}")
    print(f"Build: {active_build()}; cores: {os.cpu_count()}")
    with tempfile.TemporaryDirectory() as folder:
        rows = (row for name in sys.argv[1:] or measures for row in measures[name](Path(folder)))
        print_table(["Measure", "Ours", "Reference", "Ratio"], rows)
