"""Telling which stages of an earlier preparation still hold, by digests of their inputs."""

import hashlib
import logging
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from dipy_xst.align import PreparedScan
from dipy_xst.core import Scan

logger = logging.getLogger(__name__)

STAGES = {
    "corrections": "the corrections",
    "t1": "the T1's registration",
    "maps": "the mask and the maps",
    "template": "the template's registration",
}


class Stages:
    """The `fingerprints` of a preparation, and the `earlier` one that they are held against."""

    def __init__(self, earlier: PreparedScan | None = None) -> None:
        self.earlier = earlier
        self.fingerprints: dict[str, str] = {}

    def kept(self, stage: str, *inputs: Any) -> PreparedScan | None:
        """The earlier scan, if it made `stage` from these very `inputs`."""
        self.fingerprints[stage] = fingerprint(*inputs)
        if self.earlier is None:
            return None
        if self.earlier.fingerprints.get(stage) == self.fingerprints[stage]:
            logger.info("Using %s from the prepared scan.", STAGES[stage])
            return self.earlier
        logger.info("The inputs or the software have changed: redoing %s.", STAGES[stage])
        return None


def fingerprint(*values: Any) -> str:
    """A digest that changes with any bit of the `values`."""
    digest = hashlib.sha256()
    _add(values, digest)
    return digest.hexdigest()


def _add(value: Any, digest: Any) -> None:
    if isinstance(value, Scan):
        value = (value.data, value.affine, value.gtab.bvals, value.gtab.bvecs, value.gtab.b0s_mask)
    elif isinstance(value, Mapping):
        value = list(value.items())
    elif is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, tuple | list | frozenset):
        for item in sorted(value) if isinstance(value, frozenset) else value:
            _add(item, digest)
        value = len(value)
    elif isinstance(value, np.ndarray):
        # Transposed, an image that was read from a file is contiguous, and is not copied.
        digest.update(np.ascontiguousarray(value.T if value.ndim > 2 else value).data)
        value = (value.shape, value.dtype.str)
    digest.update(repr(value).encode())
