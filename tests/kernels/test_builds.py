"""The choice between the compiled builds, and what loading one does to the process."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dipy_xst
from dipy_xst import _kernels

RUN = """
import sys
import numpy as np
from dipy_xst import _kernels, sims
from dipy_xst.reconst import MODELS
from dipy_xst.tracking import RegionSeeds, Tracker, TrackingSettings

scan = sims.crossing(60, length=60, radius=6, tilt=15, snr=40, gtab=sims.gradient_scheme(32))
seeds = RegionSeeds(scan.seeds, scan.affine, per_voxel=1)
found = {"build": _kernels.active_build()}
for method, preset in [("xst", "paper"), *((method, "default") for method in MODELS)]:
    settings = TrackingSettings.preset(preset, method=method, min_length=0, max_length=30)
    tracker = Tracker.prepare(scan.data, scan.gtab, scan.affine, mask=scan.mask, settings=settings)
    lines = tracker.track(seeds, directions=np.tile([1, 0, 0], (len(seeds), 1))).streamlines
    found[f"ends of {method} {preset}"] = [line[-1] for line in lines]
found["directions"] = MODELS["xst"](scan.gtab).fit(scan.data[scan.mask]).directions
found["denormal"] = (np.float32([1e-30]) * np.float32(1e-10) * np.float32(1e20)).item()
np.savez(sys.argv[1], **found)
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """What a fresh process finds under each build."""
    found = {}
    for build in _kernels.available_builds():
        path = tmp_path_factory.mktemp(build) / "found.npz"
        environment = {**os.environ, "DIPY_XST_BUILD": build}
        subprocess.run([sys.executable, "-c", RUN, path], env=environment, check=True)
        found[build] = dict(np.load(path))
    return found


def test_the_variable_chooses_the_build(runs):
    assert [str(run["build"]) for run in runs.values()] == list(runs) != []


def test_no_build_flushes_denormals_to_zero(runs):
    for run in runs.values():
        assert run["denormal"] == pytest.approx(1e-20, rel=1e-3, abs=0)


def assert_agree(first, second, degrees_between):
    errors = degrees_between(first["directions"], second["directions"])
    assert np.percentile(errors, 99) < 0.1
    for name in (name for name in first if name.startswith("ends")):
        gaps = np.linalg.norm(first[name] - second[name], axis=1)
        assert np.percentile(gaps, 90) < 0.05, name


def test_the_builds_agree(runs, degrees_between):
    if len(runs) < 2:
        pytest.skip("only one build runs on this machine")
    best, *_, baseline = runs.values()
    assert_agree(best, baseline, degrees_between)


@pytest.mark.skipif(not shutil.which("clang++"), reason="clang is not installed")
def test_clang_vectorises_every_marked_loop_and_agrees(runs, build, tmp_path, degrees_between):
    name = _kernels.active_build()
    build(name, "two_tensor_entry", "-Dcpp_args=-Werror=pass-failed", CXX="clang++")
    subprocess.run([sys.executable, "-c", RUN, "found.npz"], cwd=tmp_path, check=True)
    assert_agree(np.load(tmp_path / "found.npz"), runs[name], degrees_between)


LOAD_TOGETHER = """
import threading, time
from concurrent.futures import ThreadPoolExecutor
from importlib.machinery import ExtensionFileLoader as Loader
from dipy_xst._kernels import compiled

create, half_made = Loader.create_module, threading.Event()
Loader.create_module = lambda *given: (create(*given), half_made.set(), time.sleep(0.2))[0]
first = ThreadPoolExecutor().submit(compiled, "nearness")
assert half_made.wait(60)
assert compiled("nearness") is first.result()
"""


def test_a_thread_waits_for_a_kernel_that_another_is_loading():
    subprocess.run([sys.executable, "-c", LOAD_TOGETHER], check=True)


def test_an_unknown_build_is_refused(monkeypatch):
    monkeypatch.setenv("DIPY_XST_BUILD", "quantum")
    with pytest.raises(ValueError, match="DIPY_XST_BUILD=quantum"):
        _kernels.active_build.__wrapped__()


def test_a_cpu_without_fma_is_not_offered_avx2(monkeypatch):
    monkeypatch.setattr(_kernels, "_cpu_features", lambda: {"AVX2": True, "FMA3": False})
    assert "avx2" not in _kernels.available_builds()


def test_sources_without_a_build_are_an_error_not_a_slow_run(tmp_path):
    binaries = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    copy = shutil.copytree(Path(dipy_xst.__file__).parent, tmp_path / "dipy_xst", ignore=binaries)
    # Edited sources must not borrow the build of an installed copy either.
    with open(copy / "_kernels" / "integrator.py", "a") as source:
        source.write("# edited\n")
    code = "from dipy_xst._kernels import compiled; compiled('two_tensor_entry')"
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    last = run.stderr.splitlines()[-1]
    assert last.startswith("ImportError: dipy_xst has no compiled kernels")
    assert "pip install" in last
