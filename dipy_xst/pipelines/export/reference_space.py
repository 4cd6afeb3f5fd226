"""The move from a run's world to a reference's, if the run shows what that is."""

import itertools
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
from nibabel.orientations import apply_orientation, inv_ornt_aff

from dipy_xst.case.saved import SavedRun
from dipy_xst.core import Volume
from dipy_xst.io.dicom.privacy import FRAME, PATIENTS, T1_FRAME, uid_digest
from dipy_xst.io.dicom.reference import Reference
from dipy_xst.prepare.options import T1, title_of

logger = logging.getLogger(__name__)

SAME_IMAGE = 0.9999  # the correlation of two copies, of which one may be scaled and rounded
RIGID = 1e-3
SAMPLED = np.s_[::2, ::2, ::2]


def check_patient(inputs: Mapping[str, Any], reference: Reference) -> None:
    """Raise `ValueError` if a record's `inputs` were DICOM of someone else."""
    if (known := inputs.get(PATIENTS)) and not reference.series.patient.is_among(known):
        raise ValueError("the reference is of another patient than the scan that was tracked")


def to_reference(run: SavedRun, reference: Reference) -> np.ndarray:
    """The 4 x 4 matrix from the scan of a `run`, or `ValueError` if nothing ties the two."""
    inputs, frame = run.summary["inputs"], uid_digest(reference.series["FrameOfReferenceUID"])
    check_patient(inputs, reference)
    for name in (T1, *run.images):
        image, title = run.aligned(name), title_of(name)
        if image is None or (move := same_image(image, reference.image)) is None:
            continue
        if name != T1 and not run.images[name].fits:
            raise ValueError(
                f"the reference is {title} of the run, which does not line up with the scan, so "
                "the tracts have no known place on it"
            )
        logger.info("The reference is %s of the run, so its registration is used.", title)
        return move
    if not frame or frame not in (inputs.get(T1_FRAME), inputs.get(FRAME)):
        raise ValueError(
            "the run was made neither with this reference, nor with a scan in its frame of "
            "reference, so the tracts have no known place on it: run again with it as --t1 or "
            "--image"
        )
    partner = "T1" if frame == inputs.get(T1_FRAME) else "diffusion scan"
    logger.warning(
        "The reference was not registered. It shares its frame with the %s, so the tracts are off "
        "by as much as the head moved between the two. To avoid that, run with it as --image.",
        partner,
    )
    move = run.t1_to_scan
    return np.linalg.inv(move) if partner == "T1" and move is not None else np.eye(4)


def same_image(own: Volume, other: Volume) -> np.ndarray | None:
    """The rigid move that lays `own` on `other`, if they hold the same voxels in any order.

    A mirror image is never taken for the same one.
    """
    for axes in itertools.permutations(range(3)):
        for flips in itertools.product((1, -1), repeat=3):
            change = np.column_stack([axes, flips])
            values = apply_orientation(own.data, change)
            if values.shape != other.data.shape:
                continue
            move = other.affine @ np.linalg.inv(own.affine @ inv_ornt_aff(change, own.data.shape))
            turn = move[:3, :3]
            if np.linalg.det(turn) < 0 or np.abs(turn @ turn.T - np.eye(3)).max() > RIGID:
                continue
            pair = np.array([values[SAMPLED].ravel(), other.data[SAMPLED].ravel()], float)
            if np.ptp(pair, axis=1).all() and np.corrcoef(pair)[0, 1] > SAME_IMAGE:
                return move
    return None
