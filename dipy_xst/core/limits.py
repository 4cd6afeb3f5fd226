"""The largest input that is accepted. Each limit is far above real use."""

MAX_SEEDS = 200_000_000
"""Seeds in one run."""

MAX_POINTS = 100_000
"""Points in one streamline."""

MAX_AXIS = 4096
"""Voxels along one axis of an image."""

MAX_VOXELS = 2**29
"""Voxels in one volume: about 800 along each axis."""

MAX_VOLUMES = 5000
"""Volumes in one scan."""

MAX_SAMPLES = 2**32
"""Voxels times volumes: 16 GiB as float32."""

MAX_TEXT_BYTES = 8 * 2**20
"""Size of a text file or of an image's text header."""

MAX_DICOM_FILES = 200_000
"""Files in a DICOM folder or a zip."""

MAX_UNPACKED_BYTES = 8 * 2**30
"""All that a zip of DICOM files unpacks to."""


def check_limit(what: str, value: float, limit: float) -> None:
    """Raise `ValueError` if `value`, the number of `what`, is above `limit`."""
    if value > limit:
        raise ValueError(f"too many {what}: {value:,.0f}, and the limit is {limit:,.0f}")
