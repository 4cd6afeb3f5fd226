"""Pythran sources, and the choice of their compiled build.

The sources are valid Python, but are never run as such: that would be a thousand times slower.
"""

import functools
import importlib.machinery
import importlib.util
import os
import sys
import threading
from pathlib import Path
from types import ModuleType

import numpy as np

BUILD_VARIABLE = "DIPY_XST_BUILD"
BASELINE = "baseline"
# The builds beyond the baseline, best first, with the CPU features that each needs.
_NEEDS = {"avx2": ("AVX2", "FMA3")}
_HERE = Path(__file__).parent
# A kernel is in `sys.modules` before it is whole, and a second thread must not find it so.
_LOADING = threading.Lock()


def _cpu_features() -> dict[str, bool]:
    umath = importlib.import_module("numpy._core._multiarray_umath")
    return getattr(umath, "__cpu_features__", {})


def _same_sources(folder: Path) -> bool:
    twins = ((source, folder / source.name) for source in _HERE.glob("[a-z]*.py"))
    return all(twin.is_file() and twin.read_bytes() == own.read_bytes() for own, twin in twins)


def _find(build: str, name: str) -> importlib.machinery.ModuleSpec | None:
    full_name = f"{__name__}.{build}.{name}"
    try:
        return importlib.util.find_spec(full_name) or _find_installed(full_name, build)
    except ModuleNotFoundError:
        return _find_installed(full_name, build)


def _find_installed(full_name: str, build: str) -> importlib.machinery.ModuleSpec | None:
    """Python started in a checkout imports the checkout: borrow the build of the same sources."""
    folders = (Path(entry, "dipy_xst", "_kernels") for entry in sys.path)
    places = [str(f / build) for f in folders if (f / build).is_dir() and _same_sources(f)]
    return importlib.machinery.PathFinder.find_spec(full_name, places)


def available_builds() -> list[str]:
    """The builds that are installed and that this CPU can run, best first."""
    features = _cpu_features()
    usable = [build for build, needs in _NEEDS.items() if all(map(features.get, needs))]
    return [build for build in [*usable, BASELINE] if _find(build, "assembly")]


@functools.cache
def active_build() -> str:
    """The build in use: the best one, unless the environment variable DIPY_XST_BUILD names one."""
    builds = available_builds()
    if not builds:
        raise ImportError(
            f"dipy_xst has no compiled kernels for the sources in {_HERE}: "
            "run 'pip install .' in its checkout, with a C++ compiler"
        )
    wanted = os.environ.get(BUILD_VARIABLE) or builds[0]
    if wanted not in builds:
        raise ValueError(f"{BUILD_VARIABLE}={wanted}: the builds that run here are {builds}")
    return wanted


def reshaped(array: np.ndarray, *shape: int) -> np.ndarray:
    """The same values in C order and `shape`. Pythran refuses the view that numpy would give."""
    return np.ndarray(shape, array.dtype, np.ascontiguousarray(array).data if array.size else None)


def declared(kernel: str) -> tuple[int, int]:
    """The slots of `params` and the rows of `work` that a model's kernel says that it needs."""
    source = importlib.import_module(f"{__name__}.{kernel}")
    try:
        return source.N_PARAMS, source.WORK_ROWS
    except AttributeError as error:
        raise ValueError(f"the kernel {kernel}.py must declare {error.name}") from None


def compiled(name: str) -> ModuleType:
    """The compiled kernel `name`."""
    with _LOADING:
        return _loaded(name)


@functools.cache
def _loaded(name: str) -> ModuleType:
    spec = _find(active_build(), name)
    if spec is None or spec.loader is None:
        raise ImportError(f"the compiled kernel '{name}' of dipy_xst is missing: reinstall it")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
