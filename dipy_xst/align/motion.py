"""Correction of head motion between the volumes of a scan."""

from dataclasses import dataclass

import numpy as np
from dipy.core.gradients import GradientTable

from dipy_xst.align.corrections import Corrections
from dipy_xst.align.volumes import find_moves, travel
from dipy_xst.core import Scan, Volume


@dataclass(frozen=True)
class MotionCorrection:
    """A scan with every volume moved to the head's position in the first b0.

    Attributes
    ----------
    data : ndarray of float32, shape (x, y, z, n)
    gtab : GradientTable
        In voxel axes, each vector turned with its volume.
    displacement : ndarray, shape (n,)
        For each volume, the mean distance in mm by which the brain was moved.
    """

    data: np.ndarray
    gtab: GradientTable
    displacement: np.ndarray


def correct_motion(
    data: np.ndarray, gtab: GradientTable, affine: np.ndarray, mask: np.ndarray
) -> MotionCorrection:
    """Register each volume rigidly to a prediction of its contrast, and rotate its gradient.

    Eddy currents, and all else, are left to `dipy_xst.pipelines.bundles.prepare_scan`.

    Parameters
    ----------
    data : ndarray, shape (x, y, z, n)
    gtab : GradientTable
        In voxel axes.
    affine : ndarray, shape (4, 4)
        From voxels to world RAS mm.
    mask : ndarray of bool, shape (x, y, z)
        The brain.

    Returns
    -------
    MotionCorrection
    """
    scan, count = Scan(np.asarray(data, np.float32), affine, gtab), len(gtab.bvals)
    moves = find_moves(scan, np.asarray(mask, bool), [0], eddy=False).head
    displacement = travel(moves, Volume(mask, affine))
    corrections = Corrections(
        head=moves,
        whole=moves,
        gains=np.ones(count),
        dropouts=np.zeros((0, 2), int),
        slice_axis=2,
        phase_axis=0,
        axis_from="",
        motion_mm=displacement.max(),
        eddy_mm=0,
        made=["motion"],
    )
    corrected = corrections.apply(scan)
    return MotionCorrection(corrected.data, corrected.gtab, displacement)
