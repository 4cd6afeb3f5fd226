"""The sets of rescans, worse copies of them, and runs of our commands on them."""

import shutil
import subprocess
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import nibabel as nib
import numpy as np
from common import scorer
from degraded import spread_volumes

from dipy_xst import io, sims
from dipy_xst.bundles.definitions.names import Key, label
from dipy_xst.pipelines.bundles import BundleResult
from dipy_xst.reconst import estimate_noise
from dipy_xst.segment import brain_mask

SIDES, PARTS = ("left", "right"), ("whole", "leg", "hand", "face")
SETS = {
    "prisma": [f"rescan_prisma/{n}" for n in ("ortho", "pitch", "roll", "yaw", "2axis")],
    "positions": [f"rescan_positions/{n}" for n in ("supine", "prone", "left_side")],
    "xa30": ["pair_xa30/ap", "pair_xa30/pa"],
    "12dir": ["brain_12dir", "brain_12dir_oblique"],
    "32dir": ["brain_32dir"],
}
# The constants were chosen on these, and on the worse copies of the first two.
TUNED_ON = {*SETS["prisma"][:3], *SETS["positions"][:2], *SETS["32dir"]}
# The noise as a multiple of the scan's own, and the share of the directions that is kept.
WORSE = {f"{n}x noise": (n, 1) for n in (2, 4, 8)} | {"half the directions": (1, 0.5)}


def write_copy(scan: Path, folder: Path, noise: float = 1, share: float = 1, seed: int = 0) -> Path:
    """A scan's folder as the scorers need it, with more noise or fewer directions if asked."""
    folder.mkdir(parents=True, exist_ok=True)
    move = scan / "to_first.txt"
    np.savetxt(folder / move.name, np.loadtxt(move) if move.exists() else np.eye(4))
    if noise == share == 1:
        for name in ("dwi.nii.gz", "dwi.bval", "dwi.bvec"):
            shutil.copyfile(scan / name, folder / name)
        return folder
    loaded = io.load_scan(scan / "dwi.nii.gz")
    gtab, data = loaded.gtab, loaded.data
    if noise > 1:
        sigma = estimate_noise(data, gtab, brain_mask(data, gtab, loaded.affine))
        data = sims.add_noise(data, sigma * np.sqrt(noise**2 - 1), random_seed=seed)
    kept = sorted(spread_volumes(gtab, share * np.sum(~gtab.b0s_mask)))
    nib.save(nib.Nifti1Image(data[..., kept], loaded.affine), folder / "dwi.nii.gz")
    np.savetxt(folder / "dwi.b", np.c_[gtab.bvecs @ loaded.grid.rotation.T, gtab.bvals][kept])
    return folder


@dataclass
class Run:
    """A scan's folder, in which dipy_xst_JOB leaves its results under the name of the `job`."""

    scan: Path
    job: str = "cst"

    @property
    def out_dir(self) -> Path:
        return self.scan / self.job

    def make(self, *options: str) -> None:
        shutil.rmtree(self.out_dir, ignore_errors=True)  # or its prepared scan would be used
        command = [f"dipy_xst_{self.job}", self.scan / "dwi.nii.gz", "--out_dir", self.out_dir]
        subprocess.run([*command, "--log_level", "ERROR", *options], check=True)

    @cached_property
    def result(self) -> BundleResult:
        return BundleResult.load(self.out_dir)

    @cached_property
    def move(self) -> np.ndarray:
        """From its world to that of its set's first scan."""
        return np.loadtxt(self.scan / "to_first.txt")

    def lines(self, side: str, part: str = "whole", bundle: str = "cst") -> list[np.ndarray]:
        name = label(bundle, part, side) if part == "fringe" else Key(bundle, side, part).name
        return scorer("rescan").read(self.out_dir / f"{name}.trx")
