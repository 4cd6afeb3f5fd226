"""Telling a full temporary folder from a fault of the patient's files."""

import errno
import tempfile
from pathlib import Path

BLOCK = bytes(2**20)
NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


class ScratchFullError(OSError):
    """It is no `ValueError`, so that no series is blamed or passed over for it."""

    def __init__(self) -> None:
        super().__init__(
            "the temporary folder has too little space for the DICOM series; free some, or set "
            "TMPDIR to a folder that has more"
        )


def is_full(error: Exception) -> bool:
    """Whether an error, or the one that a library has raised it for, is a lack of room."""
    return any(getattr(each, "errno", None) in NO_ROOM for each in (error, error.__cause__))


def check_room(folder: Path, size: int) -> None:
    """Raise `ScratchFullError` unless a file of `size` bytes can be written in `folder`."""
    try:
        # Neither a quota nor a limit on a file's size shows in the disk's free space.
        with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
            for _ in range(size // len(BLOCK) + 2):
                trial.write(BLOCK)
    except OSError as error:
        if is_full(error):
            raise ScratchFullError from None
        raise
