"""Output that is checked before work starts, and that appears whole or not at all."""

import contextlib
import csv
import dataclasses
import json
import math
import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

import numpy as np

from dipy_xst import __version__
from dipy_xst.io.inputs import extension

Kind = Literal["tractogram", "volume", "picture"]

EXTENSIONS = {
    "tractogram": (".trx", ".trk", ".tck", ".vtk", ".vtp"),
    "volume": (".nii.gz", ".nii", ".nrrd"),
    "picture": (".png", ".pdf", ".svg", ".jpg"),
    "other": (".json", ".csv", ".tsv", ".html", ".txt", ".log", ".md", ".pam5", ".npz", ".npy"),
    "gradients": (".bval", ".bvec", ".b"),
}
RECORD_VERSION = 1
RECORDED_PACKAGES = ("dipy", "nibabel", "numpy", "scipy")


def check_extension(path: str | Path, kind: Kind | None = None) -> str:
    """The extension of `path`, if it is one for this `kind` of file."""
    known = EXTENSIONS[kind] if kind else sum(EXTENSIONS.values(), ())
    suffix = extension(path)
    if suffix not in known:
        raise ValueError(
            f"{path}: unknown extension for a {kind or 'result'}; use one of {', '.join(known)}"
        )
    return suffix


def check_outputs(paths: Iterable[str | Path], *, force: bool, kind: Kind | None = None) -> None:
    """Raise `ValueError` unless every one of `paths` can be written. Nothing is created.

    Parameters
    ----------
    paths : iterable of str or Path
        The files that will be written. Their folders need not exist yet.
    force : bool
        Allow a file that exists.
    kind : {"tractogram", "volume", "picture"}, optional
        Accept only the extensions of this kind of file.
    """
    seen = set()
    for path in map(Path, paths):
        check_extension(path, kind)
        if path.resolve() in seen:
            raise ValueError(f"{path}: two outputs have this name")
        seen.add(path.resolve())
        if path.is_dir():
            raise ValueError(f"{path}: is a folder, so the output cannot take this name")
        if path.exists() and not force:
            raise ValueError(f"{path} already exists: add --force to replace it")
        _check_folder(path)


def _check_folder(path: Path) -> None:
    folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    try:
        # Permission bits do not tell of a read-only disk or a network share's rules.
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"{path}: cannot write in {folder} ({error.strerror})") from error


@contextlib.contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Give a temporary name to write to, and rename it to `path` if the block succeeds.

    The temporary file has the same folder and extension. After an error or an interrupt it is
    removed, and an earlier file at `path` is untouched.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".partial-{secrets.token_hex(6)}{extension(path)}")
    try:
        yield temporary
        temporary.replace(path)
    except OSError as error:
        if error.strerror and str(error.filename) in ("None", str(temporary)):
            error.filename = str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


def jsonable(value: Any) -> Any:
    """`value` as strict JSON holds it."""
    if type(value) is float:  # as nearly all are
        return value if math.isfinite(value) else None
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def write_json(path: str | Path, obj: Any) -> None:
    """Write `obj` as strict JSON. It may hold arrays, paths and dataclasses; NaN becomes null."""
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(jsonable(obj), indent=2) + "\n", encoding="utf-8")


def _cell(value: Any) -> Any:
    value = jsonable(value)
    # A spreadsheet runs text that starts like a formula; an apostrophe keeps it text.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def write_csv(path: str | Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write one line for each of `rows`, under a header of all their keys.

    A missing value or NaN is an empty cell. Text never becomes a spreadsheet formula. A ``.tsv``
    name gives tabs.
    """
    columns = list(dict.fromkeys(key for row in rows for key in row))
    with (
        atomic_path(path) as temporary,
        temporary.open("w", newline="", encoding="utf-8", errors="backslashreplace") as stream,
    ):
        writer = csv.writer(stream, delimiter="\t" if extension(path) == ".tsv" else ",")
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def software_versions(*more: str) -> dict[str, str]:
    """Of this package, of those that decide every result, and of any `more`."""
    names = (*RECORDED_PACKAGES, *more)
    return {"dipy_xst": __version__} | {name: metadata.version(name) for name in names}


def write_record(
    tractogram_path: str | Path,
    *,
    inputs: Mapping[str, Any],
    settings: Any,
    conversions: Sequence[str],
    counts: Mapping[str, Any],
    space: Mapping[str, str] | None = None,
) -> Path:
    """Write how a tractogram was made, as JSON beside it.

    Parameters
    ----------
    tractogram_path : str or Path
        The tractogram. The record of ``tract.trx`` is ``tract.trx.json``, a name that cannot
        be that of a scan's own JSON file.
    inputs : mapping
        The files and regions that were read.
    settings : mapping or dataclass
        The settings that were used.
    conversions : sequence of str
        What was changed on reading, as in `Scan.conversions`.
    counts : mapping
        Seeds, streamlines, and reasons to stop or discard.
    space : mapping, optional
        The run in whose space it lies, if it was made from one.

    Returns
    -------
    Path
        The record.
    """
    path = Path(f"{tractogram_path}.json")
    record = {
        "format_version": RECORD_VERSION,
        "tractogram": Path(tractogram_path).name,
        "versions": software_versions(),
        "inputs": inputs,
        "settings": settings,
        "conversions": list(conversions),
        "counts": counts,
        **({"space": space} if space else {}),
    }
    write_json(path, record)
    return path
