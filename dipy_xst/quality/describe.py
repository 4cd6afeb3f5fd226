"""What a scan holds, in plain numbers."""

from typing import Any

import numpy as np
from dipy.core.gradients import gradient_table

from dipy_xst.core import Scan
from dipy_xst.core.shells import group_shells
from dipy_xst.reconst import estimate_noise
from dipy_xst.reconst.scheme import count_directions

NOISE_SAMPLES = 20_000  # voxels


def describe_scan(scan: Scan, mask: np.ndarray) -> dict[str, Any]:
    """Summarise `scan` for a person, or for a JSON record.

    Parameters
    ----------
    scan : Scan
    mask : ndarray of bool
        The tissue in which to estimate the signal-to-noise ratio.

    Returns
    -------
    dict
        "shape", "voxel_size_mm", "orientation", "obliquity_deg", "volumes", "b0_volumes",
        "shells" (each with "bvalue" in s/mm², "volumes" and "directions"), "directions"
        (distinct, over all shells), "dropped_volumes", "mask_voxels", "snr" and "conversions".
        "snr" is the median b0 signal over the noise, or None if no volume is spare to tell it.
    """
    grid, bvals, bvecs = scan.grid, scan.gtab.bvals, scan.gtab.bvecs
    weighted = ~scan.gtab.b0s_mask
    tilt = np.arccos(np.abs(grid.rotation).max(axis=0).clip(max=1)).max()
    return {
        "shape": list(grid.shape),
        "voxel_size_mm": grid.voxel_size.round(4).tolist(),
        "orientation": grid.orientation,
        "obliquity_deg": round(float(np.degrees(tilt)), 1),
        "volumes": len(bvals),
        "b0_volumes": int(np.count_nonzero(~weighted)),
        "shells": [
            {
                "bvalue": round(float(bvals[shell].mean())),
                "volumes": len(shell),
                "directions": count_directions(bvecs[shell]),
            }
            for shell in group_shells(bvals * weighted)
        ],
        "directions": count_directions(bvecs[weighted]),
        "dropped_volumes": sorted(scan.dropped),
        "mask_voxels": int(np.count_nonzero(mask)),
        "snr": _snr(scan, mask),
        "conversions": list(scan.conversions),
    }


def _snr(scan: Scan, mask: np.ndarray) -> float | None:
    """From the b0s and the lowest shells that determine a tensor, which describes those best."""
    gtab, used = scan.gtab, scan.gtab.b0s_mask.copy()
    for shell in group_shells(gtab.bvals * ~used):
        used[shell] = True
        if count_directions(gtab.bvecs[used]) >= 12:
            break
    voxels = np.argwhere(mask)
    signals = scan.data[tuple(voxels[:: 1 + len(voxels) // NOISE_SAMPLES].T)][:, used]
    lowest = gradient_table(
        gtab.bvals[used], bvecs=gtab.bvecs[used], b0_threshold=gtab.b0_threshold
    )
    noise = estimate_noise(signals, lowest)
    if not noise:
        return None
    return round(float(np.median(signals[:, lowest.b0s_mask].mean(axis=1)) / noise), 1)
