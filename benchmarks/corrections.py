"""What the corrections of a raw scan do to real scans.

    python benchmarks/corrections.py FOLDER [motion] [distortion]

The runs are left in FOLDER. `repeatability.py` and `tumours.py` take --no_correct_motion and the
like, which shows the tracts with and without each correction.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import DATA, print_table, scorer
from nibabel.affines import apply_affine, from_matvec
from repeatability import AGREEMENT, agreement_row, compare, margin_row
from rescans import SETS, SIDES, Run, write_copy
from scipy import ndimage
from scipy.spatial.transform import Rotation

from dipy_xst import io
from dipy_xst.align.anatomical import inverse_shifts
from dipy_xst.align.volumes import find_moves, travel
from dipy_xst.bundles import BundleOptions
from dipy_xst.core import Scan, Volume
from dipy_xst.core.store import Store
from dipy_xst.core.threads import thread_count
from dipy_xst.prepare.files import as_files
from dipy_xst.prepare.inputs import read_inputs
from dipy_xst.prepare.prepared import PreparedScan
from dipy_xst.prepare.stages import Stages
from dipy_xst.segment import brain_mask

MOST_MM, MOST_DEGREES, MOST_SHEAR = 5.0, 5.0, 0.025
SHAKEN = [*SETS["prisma"], "rescan_positions/supine", "pair_xa30/ap", "brain_12dir", "brain_32dir"]
T1 = DATA / "pair_xa30/t1.nii.gz"
RAW = {f"correct_{name}": False for name in ("motion", "dropout", "gain", "distortion")}


def shaken(scan: Scan, brain: Volume, rng: np.random.Generator) -> tuple[Scan, np.ndarray]:
    """Every volume moved at random, and each weighted one sheared in step with its gradient."""

    def within(most: float) -> np.ndarray:
        vector = rng.normal(size=3)
        return vector / np.linalg.norm(vector) * rng.uniform(0, most)

    frame = from_matvec(scan.grid.rotation, brain.points().mean(axis=0))
    currents, data, moves = rng.uniform(-MOST_SHEAR, MOST_SHEAR, (3, 3)), scan.data.copy(), []
    for index, vector in enumerate(scan.gtab.bvecs):
        turn, shear = Rotation.from_rotvec(within(MOST_DEGREES), degrees=True), np.eye(4)
        shear[1, :3] += currents @ vector
        local = shear @ from_matvec(turn.as_matrix(), within(MOST_MM))
        moves.append(frame @ local @ np.linalg.inv(frame))
        matrix = np.linalg.solve(moves[-1] @ scan.affine, scan.affine)
        data[..., index] = ndimage.affine_transform(data[..., index], matrix, mode="nearest")
    return replace(scan, data=data.clip(0)), np.array(moves)


def motion_row(name: str) -> list[str]:
    def found(scan: Scan) -> np.ndarray:
        return find_moves(scan, brain_mask(scan.data, scan.gtab, scan.affine), [0, 1]).whole

    scan = io.load_scan(DATA / name / "dwi.nii.gz")
    brain, own = Volume(brain_mask(scan.data, scan.gtab, scan.affine), scan.affine), found(scan)
    worse, added = shaken(scan, brain, np.random.default_rng(SHAKEN.index(name) + 1))
    errors = travel(np.linalg.inv(added @ own) @ found(worse) @ added[0], brain)[1:]
    sizes = [travel(own, brain).max(), travel(added @ np.linalg.inv(added[0]), brain).max()]
    return [name, *(f"{mm:.2f}" for mm in (*sizes, errors.mean(), errors.max()))]


def corrected(run: Run, **options):
    with as_files(run.scan / "dwi.nii.gz", BundleOptions(**options)) as files:
        return Stages(Store(), thread_count(0)).correct(read_inputs(files), register_t1=True)


def fa_row(title: str, runs: list[Run], options: list[dict]) -> list[str]:
    maps = [corrected(run, **own)[0] for run, own in zip(runs, options, strict=True)]
    inside = ndimage.binary_erosion(maps[0].mask & maps[1].mask, iterations=2)
    return [title, f"{np.corrcoef(maps[0].fa[inside], maps[1].fa[inside])[0, 1]:.2f}"]


def t1_row(run: Run) -> list[str]:
    """Where the tract's points fall in the T1, against where the pair's correction puts them."""
    pair = PreparedScan.load(run.out_dir / "prepared.npz")
    points = np.concatenate([line for side in SIDES for line in run.lines(side)[::10]])
    truth = apply_affine(np.linalg.inv(pair.t1_to_scan), points)
    shown, row = points + pair.corrections.displacement(pair.grid).sample(points), [run.scan.name]
    for bends in (False, True):
        _, _, made, spaces, _ = corrected(run, t1=T1, correct_distortion=bends)
        t1_to_scan = spaces.t1_to_scan
        back = made.shifts if not bends else inverse_shifts(made.shifts, pair.grid, made.phase_axis)
        placed = shown + replace(made, shifts=back).displacement(pair.grid).sample(shown)
        gaps = np.linalg.norm(apply_affine(np.linalg.inv(t1_to_scan), placed) - truth, axis=1)
        row += [f"{gaps.mean():.2f}", f"{np.percentile(gaps, 95):.2f}"]
    return row


def distortion(folder: Path, pool: ThreadPoolExecutor) -> None:
    """The copies have no sidecars, so the axis is found from the images."""
    runs = [Run(write_copy(DATA / name, folder / Path(name).name)) for name in SETS["xa30"]]
    others = [run.scan / "dwi.nii.gz" for run in reversed(runs)]
    for other in others:
        scan = io.load_scan(other)
        io.save_volume(other.with_name("b0.nii"), scan.data[..., 0], scan.affine)
    trials = {
        "None": [RAW] * 2,
        "Motion and eddy currents": [{}] * 2,
        "Those, and the other's b0": [{"reverse": other.with_name("b0.nii")} for other in others],
        "Those, and the other's whole series": [{"reverse": other} for other in others],
    }
    rows = pool.map(lambda title: fa_row(title, runs, trials[title]), trials)
    print_table(["Corrections", "Correlation of FA"], rows)
    list(pool.map(lambda r, other: r.make("--reverse", str(other), "--t1", str(T1)), runs, others))
    title = "xa30, each with --reverse"
    print_table(AGREEMENT, [agreement_row(title, compare(runs))])
    print_table(["Set", "Range holds", "It is nearer", "Width (mm)"], [margin_row(title, runs)])
    headings = [f"{way}: {what}, mm" for way in ("Rigid", "Corrected") for what in ("mean", "95%")]
    print_table(["Scan, with the T1 alone", *headings], pool.map(t1_row, runs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    both = ["motion", "distortion"]
    parser.add_argument("parts", nargs="*", default=both)
    given = parser.parse_args()
    if unknown := set(given.parts) - set(both):
        parser.error(f"no such part: {', '.join(unknown)}")
    scorer()  # exits if the scans are absent
    with ThreadPoolExecutor(2) as pool:
        if "motion" in given.parts:
            headings = ["Own motion", "Added", "Error: mean", "Error: worst volume"]
            print_table(["Scan", *(f"{h}, mm" for h in headings)], pool.map(motion_row, SHAKEN))
        if "distortion" in given.parts:
            distortion(given.folder, pool)


if __name__ == "__main__":
    main()
