"""The one way to do no work twice: a result is kept under a digest of all that it was made from."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from dipy_xst._kernels import active_build
from dipy_xst.core.scan import Scan

T = TypeVar("T")

LIBRARIES = ("dipy", "numpy", "scipy", "nibabel", "nilearn", "matplotlib")


def source_digest() -> str:
    """Of the package's files as they are now. Two checkouts can differ and have one version."""
    folder = Path(__file__).parents[1]
    paths = [path for pattern in ("*.py", "*.toml") for path in folder.rglob(pattern)]
    # The build's own script is in a checkout, and is not installed.
    texts = [p.read_bytes().replace(b"\r\n", b"\n") for p in paths if p.name != "_translate.py"]
    return hashlib.sha256(b"".join(sorted(texts))).hexdigest()


SOURCES = source_digest()  # as they were imported


@cache
def software() -> tuple[str, ...]:
    """All the code that has a part in a result."""
    found = (next(iter(metadata.distributions(name=name)), None) for name in LIBRARIES)
    return SOURCES, active_build(), *(each.version if each else "" for each in found)


def digest(*values: Any) -> str:
    """It changes with any bit of the `values`, and with the `software`."""
    return content_digest(software(), *values)


def content_digest(*values: Any) -> str:
    """It changes with any bit of the `values`, and with nothing else."""
    found = hashlib.sha256()
    _add(values, found)
    return found.hexdigest()


def _add(value: Any, found: Any) -> None:
    if isinstance(value, Scan):
        value = (value.data, value.affine, value.gtab.bvals, value.gtab.bvecs, value.gtab.b0s_mask)
    elif isinstance(value, Mapping):
        value = list(value.items())
    elif is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, tuple | list | frozenset):
        for item in sorted(value) if isinstance(value, frozenset) else value:
            _add(item, found)
        value = len(value)
    elif isinstance(value, np.ndarray):
        # Transposed, an image that was read from a file is contiguous, and is not copied.
        found.update(np.ascontiguousarray(value.T if value.ndim > 2 else value).data)
        value = (value.shape, value.dtype.str)
    elif isinstance(value, np.generic):
        value = value.item()
    found.update(repr(value).encode())


class Store:
    """Results by their `digest`. Threads may share it."""

    def __init__(self) -> None:
        self._values: dict[str, Any] = {}
        self._offers: dict[str, Callable[[], Any]] = {}
        self._slots: dict[str, str] = {}

    def put(self, key: str, value: Any) -> None:
        """Keep a result."""
        self._values[key] = value

    def offer(self, key: str, read: Callable[[], Any]) -> None:
        """Tell of an earlier result, to `read` if it is wanted. That gives None for a lost one."""
        self._offers[key] = read

    def get(self, key: str) -> Any:
        """The result, or None if there is none."""
        if key not in self._values and (read := self._offers.pop(key, None)):
            self._values[key] = read()
        return self._values.get(key)

    def made(self, key: str, make: Callable[[], T], *, slot: str = "") -> T:
        """The result, from `make` if there is none. Of large ones, a `slot` keeps only the last."""
        if slot and self._slots.setdefault(slot, key) != key:
            self._values.pop(self._slots[slot], None)
            self._slots[slot] = key
        if (value := self.get(key)) is None:
            value = self._values[key] = make()
        return value
