"""The JSON file beside an image, as BIDS and dcm2niix write it."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dipy_xst.io.inputs import read_record, without_extension


@dataclass(frozen=True)
class PhaseEncoding:
    """A voxel `axis`, its `sign` (0 if unknown) and the readout time in s, as far as known."""

    axis: int | None = None
    sign: int = 0
    readout: float | None = None


def read_sidecar(image: str | Path) -> dict[str, Any]:
    """The JSON file of the image's own name; empty if there is none that can be read."""
    return read_record(Path(image).with_name(f"{without_extension(image)}.json"))


def phase_encoding(image: str | Path) -> PhaseEncoding:
    """From the sidecar, as BIDS and dcm2niix write it."""
    sidecar = read_sidecar(image)
    direction, readout = sidecar.get("PhaseEncodingDirection"), sidecar.get("TotalReadoutTime")
    match = re.fullmatch(r"([ijk])(-?)", str(direction or sidecar.get("PhaseEncodingAxis")))
    if not match:
        return PhaseEncoding()
    sign = (-1 if match[2] else 1) if direction else 0
    known = isinstance(readout, int | float) and 0 < readout < np.inf
    return PhaseEncoding("ijk".index(match[1]), sign, readout if known else None)
