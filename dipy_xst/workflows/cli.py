"""The console scripts. Each imports only its own command, so that it starts quickly."""

import atexit
import gc
import importlib
import signal
import sys

INTERRUPTED = 128 + signal.SIGINT


def _run(name: str) -> int:
    # A scheduler's SIGTERM must also unwind, or temporary files would stay behind.
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    # Imports and figures make many objects and little garbage: collecting often only costs time.
    gc.set_threshold(1_000_000)
    # A thread that is back from a kernel would wait 5 ms each time for one that draws or imports.
    sys.setswitchinterval(5e-4)
    try:
        module = importlib.import_module(f"dipy_xst.workflows.scripts.{name}")
        return int(getattr(module, f"{name.capitalize()}Script").main())
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, previous)
        atexit.register(gc.freeze)  # collecting every figure and module takes half a second


def track() -> int:
    """Run ``dipy_track_xst``."""
    return _run("track")


def fit() -> int:
    """Run ``dipy_fit_xst``."""
    return _run("fit")


def demo() -> int:
    """Run ``dipy_xst_demo``."""
    return _run("demo")


def check() -> int:
    """Run ``dipy_xst_check``."""
    return _run("check")


def prepare() -> int:
    """Run ``dipy_xst_prepare``."""
    return _run("prepare")


def bundles() -> int:
    """Run ``dipy_xst_bundles``."""
    return _run("bundles")


def cst() -> int:
    """Run ``dipy_xst_cst``."""
    return _run("cst")


def select() -> int:
    """Run ``dipy_xst_select``."""
    return _run("select")


def measure() -> int:
    """Run ``dipy_xst_measure``."""
    return _run("measure")


def export() -> int:
    """Run ``dipy_xst_export``."""
    return _run("export")


def cohort() -> int:
    """Run ``dipy_xst_cohort``."""
    return _run("cohort")


def view() -> int:
    """Run ``dipy_xst_view``."""
    return _run("view")
