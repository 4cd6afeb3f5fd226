"""What one patient's images say for or against any streamline, whichever bundle it is of."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from dipy_xst.align.sulcus import TEMPLATE_SULCUS, CentralSulcus, find_central_sulcus
from dipy_xst.align.template_map import SIDES
from dipy_xst.bundles.thresholds import TISSUE
from dipy_xst.core import Region
from dipy_xst.core.blurring import blur
from dipy_xst.prepare.drawings import Drawings
from dipy_xst.prepare.prepared import PreparedScan
from dipy_xst.reconst.deconvolution import FibreWeights, deconvolve
from dipy_xst.segment.tissues import FLUID_MD, Tissues, find_tissues


@dataclass(frozen=True, eq=False)
class Evidence:
    """It is made once for a scan, by `gather_evidence`.

    Attributes
    ----------
    fibres : FibreWeights
        Scaled so that the main fibre of typical white matter has 1.
    tissues : Tissues
    sulci : dict of CentralSulcus
        For "left" and "right".
    """

    fibres: FibreWeights
    tissues: Tissues
    sulci: dict[str, CentralSulcus]

    def record(self) -> dict[str, Any]:
        """What a run's summary tells of it."""
        shifts = {side: round(s.shift_mm, 1) if s.found else None for side, s in self.sulci.items()}
        return {"tissues": self.tissues.source, "central_sulcus_mm": shifts}


def gather_evidence(prepared: PreparedScan, drawings: Drawings) -> Evidence:
    """Find the fibres of each voxel, the tissues and the central sulci."""
    mask, volume, template = prepared.mask, prepared.volume, prepared.template
    abnormal = abnormal_tissue(prepared, drawings)
    rank = _anisotropy_rank(prepared, abnormal)
    fibres = deconvolve(prepared.scan, mask, (rank > 0) & (rank <= TISSUE.single_voxels))
    white = (rank > 0) & (rank <= max(TISSUE.white_share * rank.max(), 1))
    typical = max(float(np.median(fibres.strongest[white])), 1e-6)
    maps = (fibres.strongest, prepared.md, prepared.signal, mask, abnormal)
    tissues = find_tissues(*map(volume, maps), t1=drawings.t1)
    fibres = fibres.scaled(_gains(fibres.strongest / typical, abnormal, prepared) / typical)
    sulci = dict.fromkeys(SIDES, TEMPLATE_SULCUS)
    for side, sign in SIDES.items() if template.found_head else ():
        sulci[side] = find_central_sulcus(tissues.contrast, volume(abnormal), template, sign)
    return Evidence(fibres, tissues, sulci)


def abnormal_tissue(prepared: PreparedScan, drawings: Drawings) -> np.ndarray:
    """Every lesion and its oedema, drawn or found, with their rim.

    Fibres may run anywhere in it, so it leaves out a fissure that lies in the rim or the outline.
    """
    grid, template = prepared.grid, prepared.template
    lesion, oedema = (
        Region.of(each).touched_on(grid) if each else np.zeros(grid.shape, bool)
        for each in (drawings.lesion, drawings.all_oedema(prepared))
    )
    sure = oedema if template.undrawn is None else oedema | template.undrawn
    if not (voxels := sure | lesion).any():
        return voxels
    rim = ndimage.distance_transform_edt(~voxels, grid.voxel_size) <= TISSUE.rim
    wetness = prepared.md / np.median(prepared.md[prepared.mask])
    return sure | (lesion & (wetness < FLUID_MD)) | (rim & (wetness < TISSUE.rim_md))


def _anisotropy_rank(prepared: PreparedScan, abnormal: np.ndarray) -> np.ndarray:
    """For deep and normal tissue, 1 at the highest FA, 2 at the next, and so on; elsewhere 0."""
    mask, md = prepared.mask, prepared.md
    window = 2 * np.rint(TISSUE.deep / prepared.grid.voxel_size).astype(int) + 1
    low, high = np.median(md[mask]) * np.array(TISSUE.tissue_md)
    normal = ndimage.minimum_filter(mask, window) & (md >= low) & (md <= high) & ~abnormal
    normal = normal if normal.sum() >= TISSUE.single_voxels else mask
    rank = np.zeros(mask.shape, int)
    rank[normal] = 1 + np.argsort(np.argsort(-prepared.fa[normal], kind="stable"))
    return rank


def _gains(strength: np.ndarray, abnormal: np.ndarray, prepared: PreparedScan) -> np.ndarray:
    """Water and tumour cells dilute a fibre's signal, which is no evidence against the fibre."""
    if not abnormal.any():
        return np.ones(strength.shape, np.float32)
    around = blur(strength, TISSUE.rim / 2 / prepared.grid.voxel_size)
    return np.where(abnormal, 1 / around.clip(1 / TISSUE.most_gain, 1), 1)
