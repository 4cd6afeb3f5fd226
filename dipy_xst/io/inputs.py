"""What every reader shares: finding the file, decoding text and naming the file in errors."""

import bz2
import codecs
import contextlib
import errno
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from dipy_xst._extras import MissingExtraError
from dipy_xst.core.limits import MAX_TEXT_BYTES
from dipy_xst.io.compression import gzip

DECOMPRESSORS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open}
COMPRESSION_MARKS = {b"\x1f\x8b\x08": "gzip", b"BZh": "bzip2"}
MAX_HEADER_LINES = 50_000

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
MAX_REASON = 300  # characters: a library's message may quote a whole damaged header


def extension(path: str | Path) -> str:
    """The lower-case extension of `path`, with both parts of one such as ``.nii.gz``."""
    suffixes = Path(path).suffixes
    count = 2 if suffixes and suffixes[-1].lower() in (".gz", ".bz2") else 1
    return "".join(suffixes[-count:]).lower()


def without_extension(path: str | Path) -> str:
    """The name of `path`, up to its `extension`."""
    name = Path(path).name
    return name[: len(name) - len(extension(name))]


def is_file(path: str | Path) -> bool:
    """Whether `path` is a file. Text that is too long for a name is simply not one."""
    try:
        return Path(path).is_file()
    except OSError as error:
        if error.errno == errno.ENAMETOOLONG:
            return False
        raise


@contextlib.contextmanager
def reading(path: str | Path, *, or_folder: bool = False) -> Iterator[Path]:
    """Check that `path` is a file; turn any failure to read it into a one-line `ValueError`.

    Format libraries meet a damaged file with almost any exception, so all are caught.
    """
    if not is_file(path) and not (or_folder and os.path.isdir(path)):
        reason = "is a folder, not a file" if os.path.isdir(path) else "no such file"
        raise ValueError(f"{path}: {reason}")
    try:
        yield Path(path)
    except (MissingExtraError, MemoryError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split())
        if reason.startswith(f"{path}: "):
            raise
        if type(error) is not ValueError:
            reason = f"cannot be read; it may be damaged or cut short ({reason})"
        raise ValueError(f"{path}: {reason[:MAX_REASON]}") from error


def compression(path: Path) -> str | None:
    """Which of `DECOMPRESSORS` the whole file needs, told by its content and not by its name."""
    with path.open("rb") as stream:
        return COMPRESSION_MARKS.get(stream.read(3))


def open_content(path: Path) -> IO[bytes]:
    """What the file holds, decompressed if need be."""
    kind = compression(path)
    return DECOMPRESSORS[kind](path, "rb") if kind else path.open("rb")


def first_bytes(path: Path, count: int = 1024) -> bytes:
    """The start of `open_content`, which tells a file's format."""
    with open_content(path) as stream:
        return stream.read(count)


def read_header_lines(path: Path, last_line: bytes) -> tuple[list[str], int]:
    """A text header, up to a line that matches the pattern `last_line`, and its size in bytes."""
    lines, size = [], 0
    with open_content(path) as stream:
        while line := stream.readline(MAX_TEXT_BYTES + 1):
            lines.append(line.decode(errors="surrogateescape").strip())
            size += len(line)
            if size > MAX_TEXT_BYTES or len(lines) > MAX_HEADER_LINES:
                raise ValueError("its header is longer than the limit")
            if re.fullmatch(last_line, line.strip()):
                break
    return lines, size


def read_text(path: str | Path) -> str:
    """Read a text file as people and spreadsheets save it.

    Parameters
    ----------
    path : str or Path
        A file of at most `limits.MAX_TEXT_BYTES`: UTF-8, UTF-16 or UTF-32, with or without a
        byte-order mark. Anything else is read as Windows-1252.

    Returns
    -------
    str
        The text, with every line ending as ``"\\n"``.
    """
    with reading(path) as file, file.open("rb") as stream:
        raw = stream.read(MAX_TEXT_BYTES + 1)
        if len(raw) > MAX_TEXT_BYTES:
            raise ValueError(f"is larger than the {MAX_TEXT_BYTES >> 20} MB limit for a text file")
        try:
            text = raw.decode(_encoding(raw))
        except UnicodeDecodeError:
            # Accents in Windows-1252 hardly ever form UTF-8, so a file with both is damaged.
            if not raw.decode(errors="ignore").isascii() and _encoding(raw).startswith("utf-8"):
                raise ValueError("mixes UTF-8 with another encoding: save it as UTF-8") from None
            text = raw.decode("cp1252", errors="replace")
        if "\0" in text:
            raise ValueError("is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of the first two characters give the width and the order.
    zeros = tuple(int(byte == 0) for byte in raw[:4])
    unmarked: dict[tuple[int, ...], str] = {
        (0, 1, 0, 1): "utf-16-le",
        (1, 0, 1, 0): "utf-16-be",
        (0, 1, 1, 1): "utf-32-le",
        (1, 1, 1, 0): "utf-32-be",
    }
    return unmarked.get(zeros, "utf-8")


def read_record(path: str | Path) -> dict[str, Any]:
    """A JSON file that may not be there; empty unless it holds an object that can be read."""
    try:
        return dict(json.loads(read_text(path)))
    except (ValueError, TypeError, OSError):
        return {}
