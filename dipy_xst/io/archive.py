"""Arrays, and a tree of values that holds them, in one ``.npz`` file."""

import json
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dipy_xst.core.limits import MAX_SAMPLES, check_limit
from dipy_xst.io.compression import open_member
from dipy_xst.io.inputs import reading
from dipy_xst.io.outputs import atomic_path

HEADER = "header.json"
KIND, ARRAY = "@kind", "@array"
SPARSE = 0.5  # of an array of floats, that must be zero for it to be worth compressing


class Kind(NamedTuple):
    """How a format stores one class: under a `name`, with these `fields`, joined by spaces.

    The fields are the format's, so a field that the class gains is not stored until it is named.
    """

    name: str
    of: type
    fields: str
    make: Callable[..., Any] | None = None  # from the fields, if the class itself will not do


def save_archive(
    path: str | Path, version: int, content: Mapping[str, Any], kinds: Sequence[Kind]
) -> None:
    """Write it whole or not at all. An array that occurs several times is stored once."""
    arrays: dict[int, tuple[str, np.ndarray]] = {}

    def stored(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return {ARRAY: arrays.setdefault(id(value), (f"{len(arrays)}.npy", value))[0]}
        if kind := next((each for each in kinds if isinstance(value, each.of)), None):
            return {KIND: kind.name, **{n: stored(getattr(value, n)) for n in kind.fields.split()}}
        if isinstance(value, Mapping):
            return {KIND: "mapping", "items": stored(list(value.items()))}
        if isinstance(value, list | tuple):
            return list(map(stored, value))
        return value.item() if isinstance(value, np.generic) else value

    header = {"format_version": version, **{name: stored(each) for name, each in content.items()}}
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, array in arrays.values():
            is_noisy = array.dtype.kind == "f" and np.count_nonzero(array) > SPARSE * array.size
            with open_member(archive, name, array.nbytes, compress=not is_noisy) as stream:
                np.save(stream, array)
        archive.writestr(HEADER, json.dumps(header), zipfile.ZIP_DEFLATED)


def _header(archive: zipfile.ZipFile) -> dict[str, Any]:
    """Empty if it is no archive of ours. One that would unpack to too much is refused."""
    check_limit("bytes", sum(each.file_size for each in archive.infolist()), 8 * MAX_SAMPLES)
    return dict(json.loads(archive.read(HEADER))) if HEADER in archive.namelist() else {}


def load_archive(
    path: str | Path,
    title: str,
    version: int,
    kinds: Sequence[Kind],
    *,
    earlier: Mapping[int, Callable[[dict[str, Any], list[str]], dict[str, Any]]] = {},
) -> dict[str, Any]:
    """What `save_archive` wrote, or a `ValueError` which says that it is no `title`.

    Sequences come back as lists. For each `earlier` version, a function makes today's header of its
    header and the names of its arrays.
    """
    makers = {kind.name: kind.make or kind.of for kind in kinds}
    makers["mapping"] = lambda items: {tuple(k) if isinstance(k, list) else k: v for k, v in items}
    with reading(path) as file, zipfile.ZipFile(file) as archive:
        header, arrays = _header(archive), dict[str, np.ndarray]()
        if (found := header.pop("format_version", None)) in earlier:
            header = earlier[found](header, archive.namelist())
        elif found != version:
            raise ValueError(f"is not a {title} in a format up to {version}")

        def built(value: Any) -> Any:
            if isinstance(value, list):
                return list(map(built, value))
            if not isinstance(value, dict):
                return value
            if (name := value.get(ARRAY)) is None:
                return makers[value.pop(KIND)](**{n: built(each) for n, each in value.items()})
            if name not in arrays:
                arrays[name] = np.load(archive.open(name))
            return arrays[name]

        return {name: built(value) for name, value in header.items()}
