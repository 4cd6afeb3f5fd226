"""Simulated heads with a tumour in a random place, in the atlas's brain and in a broader one."""

import shutil
from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np
from common import BRAIN, DATA, scorer
from rescans import SIDES, Run, write_copy
from scipy import ndimage
from tumours import run_once, template_of

from dipy_xst.bundles import built_in_bundles

ATLAS = DATA / "known_brain"
PROTOCOLS = ("clinical", "quick", "clinical", "clinical", "quick", "shells")
OUTLINES = 4  # of the broader brain
BROAD_LINES = 2500  # of each of its tracts


class Head(NamedTuple):
    case: str | dict
    protocol: str
    seed: int
    broad: bool = False

    def make(self, folder: Path) -> None:
        """The broader brain lies beside `folder`, once `write_broad_brain` has made it."""
        brain = folder.with_name("broad_brain") if self.broad else ATLAS
        if not (folder / "truth.npz").exists():
            scorer("brain").make(self.case, folder, self.protocol, self.seed, brain)


def random_head(seed: int, broad: bool) -> Head:
    """A tumour of 3 to 45 ml anywhere in a hemisphere. One in four infiltrates."""
    rng = np.random.default_rng(seed)
    while True:
        centre = rng.uniform((10, -80, -22), (55, 50, 62))
        if np.linalg.norm((centre - (0, -16, 12)) / (60, 74, 54)) < 1:
            break
    shapes = [f"lobed{n}" for n in range(OUTLINES)] if broad else ["glioblastoma", "whole_tumour"]
    infiltrates = rng.random() < 0.25
    tumour = {
        "shape": str(rng.choice(shapes)),
        "ml": float(np.exp(rng.uniform(np.log(3), np.log(45)))),
        "centre": (centre * (rng.choice([-1, 1]), 1, 1)).round().tolist(),
        "growth": rng.uniform(0.3, 1.2) if infiltrates else rng.uniform(1.2, 2.5),
        "oedema_mm": rng.uniform(4, 10 if infiltrates else 26),
        "water": rng.uniform(0.25, 0.4 if infiltrates else 0.7),
        "spared": rng.uniform(0.2, 0.5) * infiltrates,
    }
    return Head({"tumour": tumour}, PROTOCOLS[seed % len(PROTOCOLS)], seed, broad)


def write_broad_brain(folder: Path) -> None:
    """The atlas's brain, with the bundles of a real scan in place of its own, and other outlines.

    An atlas's bundles are narrower than a person's. A margin that was fitted to them alone would
    be too large for a patient.
    """
    out = folder / "broad_brain"
    if (out / "fibres.npz").exists():
        return
    run = run_once(Run(write_copy(DATA / BRAIN, out / "scan"), "bundles"))
    stored, rng = dict(np.load(ATLAS / "fibres.npz")), np.random.default_rng(0)
    for bundle, side in ((bundle, side) for bundle in built_in_bundles() for side in SIDES):
        lines = run.lines(side, bundle=bundle)
        lines = [lines[index][::2] for index in rng.permutation(len(lines))[:BROAD_LINES]]
        eighths = np.rint(8 * template_of(run.out_dir).to_template(np.concatenate(lines)))
        stored[f"{bundle}_{side}"] = np.diff(eighths, axis=0, prepend=0).T.astype(np.int16)
        stored[f"{bundle}_{side}.lengths"] = np.array([len(line) for line in lines])
    offsets = np.moveaxis(np.indices((81,) * 3) - 40, 0, -1)
    for index in range(OUTLINES):
        lobes = ndimage.gaussian_filter(rng.standard_normal((81,) * 3), 5)
        radius = np.linalg.norm(offsets / rng.uniform(13, 24, 3), axis=-1)
        labels, _ = ndimage.label(radius + 0.2 * lobes / lobes.std() < 1)
        outline = (labels == labels[40, 40, 40]).astype(np.uint8)
        nib.save(nib.Nifti1Image(outline, np.eye(4)), out / f"lobed{index}.nii.gz")
    np.savez(out / "fibres.npz", **stored)
    shutil.rmtree(run.scan)
