"""What runs on a Dask worker before anything of ours may be imported there.

Dask shuts down a worker that cannot unpickle a task. So this file travels as text, imports only
the standard library, takes and returns only built-in values, and lets no exception escape.
"""

import importlib
import os
import pickle
import sys
import traceback
from importlib import metadata
from typing import Any

LIBRARIES = ("dipy", "numpy", "scipy", "nibabel", "nilearn")  # those that decide a result
ALSO_NEEDED = ("jinja2", "matplotlib", "threadpoolctl")


def library_versions() -> dict[str, str]:
    """The version of each of `LIBRARIES` in this process."""
    return {name: _version(name) for name in LIBRARIES}


def software() -> dict[str, str]:
    """All that must be the same on a worker as on the driver."""
    package = importlib.import_module("dipy_xst")
    return {
        "Python": "{}.{}".format(*sys.version_info),
        "dipy_xst": package.__version__,
        "distributed": _version("distributed"),
        **library_versions(),
        "dipy_xst sources": importlib.import_module("dipy_xst.core.store").source_digest()[:8],
    }


def why_unfit(wanted: dict[str, str], readable: list[str], writable: list[str]) -> str:
    """Why this process cannot do the driver's jobs, with the remedy; empty if it can."""
    try:
        found = software()
        for name, version in wanted.items():
            if found.get(name) != version:
                return (
                    f"it has {name} {found.get(name)}, but the driver has {version}; "
                    "start it again from the driver's environment"
                )
        for name in ALSO_NEEDED:
            importlib.import_module(name)
        importlib.import_module("dipy_xst._kernels").compiled("assembly")
    except BaseException as error:
        return (
            f"it cannot load dipy_xst and its libraries ({_one_line(error)}); "
            "install dipy_xst[cohort] there, and start it again"
        )
    for paths, mode, verb in ((readable, os.R_OK, "read"), (writable, os.W_OK, "write to")):
        for path in paths:
            if not os.access(path, mode):
                return (
                    f"it cannot {verb} {path}; it must share the study and the output folder "
                    "with the driver, at the same paths"
                )
    return ""


def run(pickled_call: bytes, *needs: Any) -> dict[str, str]:
    """Make the call, if `why_unfit` still finds nothing. The reply is empty if all went well."""
    # Since the probe, a library may have been upgraded, or a disk lost.
    if cause := why_unfit(*needs):
        return {"unfit": cause}
    try:
        pickle.loads(pickled_call)()
    except BaseException as error:  # even SystemExit must not reach the worker
        return {"failure": _one_line(error), "traceback": traceback.format_exc()}
    return {}


def _version(name: str) -> str:
    """The version in memory, and also the one on disk if an upgrade has made them differ."""
    loaded = str(importlib.import_module(name).__version__)
    try:
        installed = metadata.version(name)
    except metadata.PackageNotFoundError:
        return loaded
    return loaded if installed == loaded else f"{loaded} (installed: {installed})"


def _one_line(error: BaseException) -> str:
    text = " ".join(str(error).split())
    kind = "" if text and isinstance(error, ValueError) else type(error).__name__
    return ": ".join(filter(None, [kind, text]))
