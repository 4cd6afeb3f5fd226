"""Where DICOM files come from: a folder, a DICOMDIR, one file, or a zip."""

import os
import re
import shutil
import zipfile
from pathlib import Path

from dipy_xst.core import limits
from dipy_xst.io.dicom.scratch import ScratchFullError, is_full
from dipy_xst.io.inputs import is_file, reading

SERIES = re.compile(r"(.+):series=([^/\\:]*)", re.DOTALL)
MARK = b"DICM"  # after a preamble of 128 bytes
BARE = re.compile(rb"\x08\0[\0\x05\x08\x12\x16]\0([A-Z]{2}.\0|.\0\0\0)", re.DOTALL)
ZIP = b"PK\x03\x04"
ENCRYPTED = 0x1  # a flag of a zip's member


def split_series(spec: str | Path) -> tuple[Path, str | None]:
    """The path of ``study:series=17``, and the number. A path that exists is taken whole."""
    match = SERIES.fullmatch(str(spec))
    if match and not os.path.exists(spec):
        return Path(match[1]), match[2]
    return Path(spec), None


def is_dicom(spec: str | Path | None) -> bool:
    """Whether an input that may be an image is to be read as DICOM."""
    if not spec:
        return False
    path, _ = split_series(spec)
    if not is_file(path):
        return os.path.isdir(path)
    try:
        start = _start(path)
    except OSError:
        return False  # the image's reader will say why
    # A planning system may write no preamble. Its file then starts with a short attribute.
    return start[128:] == MARK or start.startswith(ZIP) or bool(BARE.match(start))


def gather(path: Path, scratch: Path) -> list[Path]:
    """Every file that `path` stands for. A zip's are unpacked into the folder `scratch`."""
    try:
        with reading(path, or_folder=True):
            if path.is_dir():
                return _walk(path)
            if _start(path).startswith(ZIP):
                return _unpack(path, scratch)
            # Copying changes the case of names, so a DICOMDIR's own list of them is often wrong.
            return _walk(path.parent) if path.name.upper().startswith("DICOMDIR") else [path]
    except ValueError as error:
        if is_full(error):
            raise ScratchFullError from None
        raise


def _start(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(128 + len(MARK))


def _walk(folder: Path) -> list[Path]:
    files: list[Path] = []
    seen = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        files += filter(is_file, (Path(parent, name) for name in names))
        limits.check_limit("files", len(files), limits.MAX_DICOM_FILES)
    return sorted(files)


def _unpack(path: Path, scratch: Path) -> list[Path]:
    """Each member becomes a plain file named by a number, so no name or link can lead elsewhere."""
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        limits.check_limit("files", len(members), limits.MAX_DICOM_FILES)
        # A member is never read past the size that it states.
        if (size := sum(member.file_size for member in members)) > limits.MAX_UNPACKED_BYTES:
            limit = limits.MAX_UNPACKED_BYTES / 2**30
            raise ValueError(
                f"would unpack to {size / 2**30:.3g} GiB, and the limit is {limit:.3g} GiB: "
                "unpack it yourself, and give the folder"
            )
        if any(member.flag_bits & ENCRYPTED for member in members):
            raise ValueError("has a password: unpack it yourself, and give the folder")
        scratch.mkdir(parents=True)
        files = [scratch / f"{number:06}" for number in range(len(members))]
        for member, file in zip(members, files, strict=True):
            try:
                with archive.open(member) as packed, file.open("wb") as stream:
                    shutil.copyfileobj(packed, stream)
            except (zipfile.BadZipFile, NotImplementedError):
                # The library's message names the member, which may name the patient.
                raise ValueError("is damaged, or packed by a method that is not known") from None
    return files
