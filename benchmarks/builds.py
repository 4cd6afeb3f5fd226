"""Each compiler's time to build the package, and the speed of what it builds.

    python benchmarks/builds.py [COMPILER ...]

The compilers are g++ and clang++ unless others are named. Each build goes to a scratch folder.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import BRAIN, load, print_table
from methods import RUNS, microseconds_per_mm
from timing import timed

from dipy_xst import Volume
from dipy_xst.analysis import density_map

ROOT = Path(__file__).resolve().parents[1]
MEASURE = "--measure"  # what a process that imports one build is started with


def measure() -> dict[str, float]:
    brain, figures = load(BRAIN), {}
    for name, options in RUNS.items():
        tracker = brain.tracker(**options, nbr_threads=1, min_length=0)
        times = [microseconds_per_mm(tracker, brain.seeds) for _ in range(3)]
        figures[f"{name} (µs/mm)"] = min(times)
    lines = brain.track().streamlines
    points, image = lines.get_data(), Volume(brain.data[..., 0], brain.affine)
    for name, function in {
        "Sampling an image": lambda: image.sample(points),
        "Finding the voxels on a line": lambda: density_map(lines, brain.affine, brain.mask.shape),
    }.items():
        figures[f"{name} (ns/point)"] = 1e9 * timed(function)[0] / len(points)
    return figures


def build(compiler: str, folder: Path) -> float:
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", folder, ROOT]
    return timed(
        lambda: subprocess.run(install, env=os.environ | {"CXX": compiler}, check=True), 1
    )[0]


def main(compilers: list[str]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, str(n)) for n in range(len(compilers))]
        rows = [["Building (s)", *(f"{each:.0f}" for each in map(build, compilers, folders))]]

        def measured(folder: Path) -> dict[str, float]:
            environment = os.environ | {"PYTHONPATH": str(folder)}
            command = [sys.executable, __file__, MEASURE]
            return json.loads(subprocess.check_output(command, env=environment))

        # Taking turns spreads a busy spell of the machine over all the builds.
        rounds = [[measured(folder) for folder in folders] for _ in range(2)]
    for name in rounds[0][0]:
        least = np.min([[figures[name] for figures in each] for each in rounds], axis=0)
        rows.append([name, *(f"{figure:.3g}" for figure in least)])
    print_table(["Measure", *compilers], rows)


if __name__ == "__main__":
    if sys.argv[1:] == [MEASURE]:
        print(json.dumps(measure()))
    else:
        main(sys.argv[1:] or ["g++", "clang++"])
