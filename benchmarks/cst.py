"""Time, peak memory and motor zones of dipy_xst_cst, and its agreement across orientations.

    python benchmarks/cst.py [FOLDER]

The scans come from DIPY_XST_DATA, and score.py from beside that folder. Results are kept in
FOLDER if one is given.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nibabel as nib
import numpy as np
from common import DATA, scorer

from dipy_xst import analysis, io
from dipy_xst.pipelines.bundles import BundleResult

SIDES, ZONES = ("left", "right"), ("leg", "hand", "face")
OTHER_ORDER = tuple("PSR")  # sagittal slices


def run(name: str, dwi: Path, folder: Path, *options: str) -> Path:
    """Run the command in a process of its own, and print what it cost and found."""
    out_dir = folder / name
    shutil.rmtree(out_dir, ignore_errors=True)  # or its prepared scan would be used
    command = ["dipy_xst_cst", dwi, "--out_dir", out_dir, "--log_level", "ERROR"]
    start = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen([*command, *options]).pid, 0)
    seconds = time.perf_counter() - start
    if status:
        sys.exit(f"{name} failed")
    result = BundleResult.load(out_dir)
    cpu = usage.ru_utime + usage.ru_stime
    gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    print(f"{name}: {seconds:.0f} s ({cpu:.0f} s of CPU), {gigabytes:.2f} GB, {result.status}")
    match = json.loads((out_dir / "summary.json").read_text())["registration"]["match"]
    print("  match:", {side: round(value, 2) for side, value in match.items()})
    for side in SIDES:
        counts = {z: result.measures[f"cst_{side}_{z}_streamlines"] for z in ZONES}
        print(f"  {side}: {result.measures[f'cst_{side}_streamlines']} streamlines, {counts}")
    for warning in result.warnings:
        print(f"  warning: {warning}")
    return out_dir


def streamlines(out_dir: Path, *names: str) -> list[np.ndarray]:
    """Those of the named tracts together."""
    return [line for n in names for line in io.load_tractogram(out_dir / f"{n}.trx")[0].streamlines]


def print_score(out_dir: Path) -> None:
    """The tracts against the benchmark's own regions, which the command never sees."""
    print(
        "  score:",
        scorer().score(DATA / "brain_32dir", streamlines(out_dir, "cst_left", "cst_right")),
    )


def print_dice(first: Path, second: Path) -> None:
    """The overlap of the voxels that each bundle visits, on the first run's grid."""
    values, affine = io.load_volume(first / "maps/fa.nii.gz")
    for side in SIDES:
        overlaps = {}
        for name in (f"cst_{side}", *(f"cst_{side}_{zone}" for zone in ZONES)):
            pair = [streamlines(out_dir, name) for out_dir in (first, second)]
            maps = [analysis.density_map(lines, affine, values.shape) for lines in pair]
            overlaps[name] = round(analysis.dice(*maps), 3)
        print(f"  Dice with {first.name}: {overlaps}")


def reordered(dwi: Path, folder: Path) -> Path:
    """The same scan in another voxel order, with its table in world axes beside it."""
    image, scan, path = nib.load(dwi), io.load_scan(dwi), folder / "reordered.nii"
    start, end = nib.io_orientation(image.affine), nib.orientations.axcodes2ornt(OTHER_ORDER)
    nib.save(image.as_reoriented(nib.orientations.ornt_transform(start, end)), path)
    np.savetxt(
        path.with_suffix(".b"), np.c_[scan.gtab.bvecs @ scan.grid.rotation.T, scan.gtab.bvals]
    )
    return path


def back_to_front(dwi: Path, folder: Path) -> Path:
    """The same scan under a header that is wrong, which must not pass as a normal result."""
    image, path = nib.load(dwi), folder / "back_to_front.nii"
    nib.save(nib.Nifti1Image(np.asarray(image.dataobj)[:, ::-1], image.affine), path)
    for suffix in (".bval", ".bvec"):
        path.with_suffix(suffix).write_text(dwi.with_name(f"dwi{suffix}").read_text())
    return path


def main(folder: Path) -> None:
    """Run every case."""
    scorer()  # exits if the scans are absent
    folder.mkdir(parents=True, exist_ok=True)
    dwi = DATA / "brain_32dir/dwi.nii.gz"
    plain = run("brain_32dir", dwi, folder)
    print_score(plain)
    print_dice(plain, run("reordered", reordered(dwi, folder), folder))
    print_score(run("uncorrected", dwi, folder, "--no_correct_motion"))
    run("back_to_front", back_to_front(dwi, folder), folder)
    print_score(run("single_pass", dwi, folder, "--single_pass"))
    run("prisma", DATA / "rescan_prisma/ortho/dwi.nii.gz", folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
