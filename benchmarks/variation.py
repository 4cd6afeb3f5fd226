"""Where the differences between rescans come from: the sampling, the mask, the regions or the scan.

    python benchmarks/variation.py FOLDER [SET]

FOLDER holds the runs of repeatability.py, whose registrations are used again. Each row changes one
thing about the set's first scan to what each of the next two has, and compares the tracts.
"""

import itertools
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import print_table, scorer
from nibabel.affines import apply_affine
from rescans import PARTS, SETS, SIDES, Run

from dipy_xst.bundles import BundleOptions, Drawings, extract_bundle, load_bundle
from dipy_xst.bundles.extraction.sampling import make_trackers
from dipy_xst.core import Region
from dipy_xst.io import load_volume
from dipy_xst.prepare.prepared import PreparedScan

CST = load_bundle("cst")


def regions_of(source: Run, target: Run) -> Drawings:
    """The regions that the template placed on one scan, in the world of another."""
    move, regions = np.linalg.inv(target.move) @ source.move, {}
    for side, name in itertools.product(SIDES, CST.placed):
        mask, affine = load_volume(source.out_dir / f"regions/{name}_{side}.nii.gz")
        regions["cst", side, name] = Region.of((mask > 0, move @ affine))
    return Drawings(regions=regions)


def cells(run: Run, runs: list[Run], seed: int, regions: Run, mask: Run) -> dict:
    """Those of each part, from the signal of `run` with the `regions` and `mask` of any run."""
    prepared, other = (PreparedScan.load(each.out_dir / "prepared.npz") for each in (run, mask))
    if mask is not run:
        moved = other.volume(other.mask).moved(np.linalg.inv(run.move) @ mask.move)
        prepared = replace(prepared, mask=moved.nearest(prepared.grid.centres()))
    options, rescan, found = BundleOptions(random_seed=seed), scorer("rescan"), {}
    chosen = {"drawings": regions_of(regions, run), "trackers": make_trackers(prepared, options)}
    for side in SIDES:
        tract = extract_bundle(CST, side, prepared, options=options, **chosen)
        for part in PARTS:
            visited = rescan.cells(tract.parts[part].streamlines, run.move)
            found[side, part] = rescan.in_view(visited, [each.scan for each in runs])
    return found


def region_shifts(first: Run, other: Run) -> list[float]:
    """How far each region's centre lies from its place in the other scan, in mm."""
    centres = [
        [apply_affine(run.move, r.points().mean(0)) for r in regions_of(run, run).regions.values()]
        for run in (first, other)
    ]
    return list(np.linalg.norm(np.subtract(*centres), axis=1))


def main(folder: Path, title: str = "prisma") -> None:
    first, *others = runs = [Run(folder / title / Path(name).name) for name in SETS[title][:3]]
    base = cells(first, runs, 0, first, first)
    # The signal, the regions and the mask. Every row also draws its sample afresh.
    changes = {
        "The random seed alone": lambda other: (first, first, first),
        "The mask": lambda other: (first, first, other),
        "The regions": lambda other: (first, other, first),
        "The signal": lambda other: (other, first, first),
        "All of them": lambda other: (other, other, other),
    }

    def row(change: str) -> list[str]:
        scores = []
        for seed, other in enumerate(others, start=1):
            signal, regions, mask = changes[change](other)
            found = cells(signal, runs, seed, regions, mask)
            scores += [(key[1], scorer("rescan").compare(base[key], found[key])) for key in base]
        dice = [np.mean([s["dice"] for own, s in scores if own == part]) for part in PARTS]
        gap = np.mean([s["gap_change_mm"] for own, s in scores if own == "whole"])
        return [change, *(f"{value:.2f}" for value in dice), f"{gap:.1f}"]

    print_table(
        ["What differs", "Dice", "Leg", "Hand", "Face", "Gap change (mm)"], map(row, changes)
    )
    shifts = np.concatenate([region_shifts(first, other) for other in others])
    print(f"\nRegions move by a median of {np.median(shifts):.1f} mm, at most {shifts.max():.1f}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
