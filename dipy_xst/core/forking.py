"""Work that holds the interpreter, which threads cannot share, done in a copy of the process."""

import contextlib
import ctypes
import gc
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache
from typing import TypeVar

from dipy_xst.core.threads import one_blas_thread

T = TypeVar("T")


def can_fork() -> bool:
    """Whether a copy is safe: a lock that another thread held would stay locked in it."""
    return sys.platform == "linux" and threading.active_count() == 1


@contextlib.contextmanager
def forked(function: Callable[[], T]) -> Iterator[Callable[[], T | None]]:
    """Start `function` in a copy of this process, and give a way to wait for its result.

    That is None if there can be no copy, or if anything goes wrong in it. The caller then does the
    work itself, and so meets any error. The copy ends with the block, and must write no file.
    """
    reader, writer = os.pipe()
    with open(reader, "rb") as pipe:
        try:
            child = _start(function, reader, writer) if can_fork() else 0
        except OSError:  # as when memory is short
            child = 0
        finally:
            os.close(writer)
        lock = threading.Lock()

        @cache
        def receive() -> T | None:
            with contextlib.suppress(EOFError, ValueError, pickle.UnpicklingError):
                return pickle.load(pipe)
            return None

        def result() -> T | None:
            with lock:
                return receive()

        try:
            yield result
        finally:
            if child:
                with contextlib.suppress(ProcessLookupError, ChildProcessError):
                    os.kill(child, signal.SIGKILL)
                    os.waitpid(child, 0)


def _start(function: Callable[[], object], reader: int, writer: int) -> int:
    # Memory that is free but still held would be duplicated as each process came to use it again.
    with contextlib.suppress(AttributeError):  # only glibc can give it back
        ctypes.CDLL(None).malloc_trim(0)
    # Some builds of BLAS hang in a copy as soon as they use their threads.
    with one_blas_thread():
        if child := os.fork():
            return child
        try:
            gc.freeze()  # so that it tidies away nothing of its parent's
            os.close(reader)
            with open(writer, "wb") as pipe:
                pickle.dump(function(), pipe)
        finally:
            os._exit(0)
