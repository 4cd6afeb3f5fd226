"""Quick compression. It is much of the time that loading and saving take."""

import zipfile
from typing import IO

try:
    # ISA-L is three to five times faster than zlib.
    from isal import igzip as gzip
    from isal import isal_zlib as zlib
except ImportError:  # it has no wheels for some processors
    import gzip  # type: ignore[no-redef]
    import zlib  # type: ignore[no-redef]

__all__ = ["gzip", "open_member"]

LEVEL = 2


def open_member(archive: zipfile.ZipFile, name: str, size: int, *, compress: bool) -> IO[bytes]:
    """A stream that adds a file of about `size` bytes to a zip. Equal contents give equal zips."""
    member = zipfile.ZipInfo(name)  # it has a fixed date
    member.file_size = size  # decides whether zip64 is needed
    member.compress_type = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    stream = archive.open(member, "w")
    if compress:
        # zipfile has no public way to choose one. Should it ever ignore this, it uses its own.
        vars(stream)["_compressor"] = zlib.compressobj(LEVEL, zlib.DEFLATED, -zlib.MAX_WBITS)
    return stream
