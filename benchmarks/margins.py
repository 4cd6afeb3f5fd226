"""The margins beside simulated tumours, against gaps that are known.

    python benchmarks/margins.py FOLDER [--sets shared unseen tuned] [OPTIONS OF dipy_xst_bundles]

The constants were chosen on the set "tuned", which is run only if it is named. The heads and runs
are left in FOLDER, and those that are there are not made again.
"""

import argparse
import json
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from common import print_table, scorer
from heads import Head, random_head, write_broad_brain
from rescans import Run
from scipy.spatial import KDTree
from truth import TRACTS, cases, scored

from dipy_xst import io
from dipy_xst.bundles import load_bundle
from dipy_xst.bundles.definitions.names import label
from dipy_xst.bundles.definitions.wording import capitalised
from dipy_xst.core import Region

# The seeds of the heads in the atlas's brain, and in the broader one.
SEEDS = {"tuned": (range(100, 120), range(200, 212)), "unseen": (range(300, 310), range(400, 406))}
MEASURES = {"bundles": "Bundles", "error_mm": "Median error, mm", "held": "Held, %"}
MEASURES |= {"width_mm": "Median width, mm", "unsafe": "Over 1 mm under the range"}
MEASURES |= {"worst_mm": "Most overstated, mm", "false_zeros": "False zeros"}
BANDS = (0, 2, 6, 10, 14, 20)  # mm of true gap
CHANCES = (0.015, 0.1, 0.3, 0.5, 0.7, 1.01)
CLEAR = 8.0  # mm of true gap, beyond which red words should be rare

Results = list[tuple[Run, dict]]


def heads_of(title: str) -> dict[str, Head]:
    if title == "shared":
        grown = [
            (seed, name) for seed, (name, case) in enumerate(cases().items()) if "tumour" in case
        ]
        return {name: Head(name, "clinical", seed) for seed, name in grown}
    atlas, broad = SEEDS[title]
    return {f"head{seed}": random_head(seed, seed in broad) for seed in (*atlas, *broad)}


def red_rows(results: Results) -> str:
    """Of the rows of the first page whose true gap is CLEAR."""
    red = []
    for run, score in results:
        page = json.loads((run.out_dir / "summary.json").read_text())["first_page"]
        doubts = {entry["name"]: bool(entry["doubts"]) for entry in page["entries"]}
        for name, (bundle, side) in TRACTS.items():
            spoken = capitalised(load_bundle(bundle).spoken(side))
            if spoken in doubts and score[name]["true_gap_mm"] > CLEAR:
                red.append(doubts[spoken])
    return f"{sum(red)} of {len(red)}"


def set_row(title: str, results: Results) -> list:
    figures = scorer("brain").margins([score for _, score in results])
    warnings = np.mean([len(run.result.warnings) for run, _ in results])
    return [title, *(figures[key] for key in MEASURES), red_rows(results), f"{warnings:.1f}"]


def band_rows(results: Results) -> Iterator[list]:
    """What is reported for the true gaps of each band."""
    keys = "true_gap_mm", "margin_mm", "margin_low_mm", "margin_high_mm"
    rows = np.nan_to_num([[row[k] for k in keys] for _, s in results for row in s.values()])
    for band, (low, high) in enumerate(zip(BANDS, BANDS[1:], strict=False), start=1):
        if len(own := rows[np.digitize(rows[:, 0], BANDS) == band]):
            spread = "{:.1f} to {:.1f}".format(*np.percentile(own[:, 1], [10, 90]))
            true, figure, near, far = np.median(own, axis=0).round(1)
            yield [f"{low} to {high}", len(own), true, figure, spread, f"{near} to {far}"]


def chance_counts(run: Run) -> np.ndarray:
    """For each band of CHANCES: the voxels, their summed chance, and those that hold the bundle."""
    rescan, brain = scorer("rescan"), scorer("brain")
    counts, truth = np.zeros((3, len(CHANCES) + 1)), brain.true_bundles(run.scan)
    for name, (bundle, side) in TRACTS.items():
        chance = io.load_volume(run.out_dir / f"maps/{label(bundle, 'chance', side)}.nii.gz")
        chance = chance._replace(data=np.nan_to_num(chance.data))
        points, values = chance.points(), chance.data[chance.data != 0]
        cells = KDTree(rescan.centres(rescan.cells(truth[name])[0]))
        held = cells.query(points, p=np.inf)[0] <= rescan.CELL / 2
        bands = np.digitize(values, CHANCES) * (points[:, 2] >= brain.LOWEST)
        counts += [np.bincount(bands, each, counts.shape[1]) for each in (None, values, held)]
    return counts[:, 1:-1]


def oedema_counts(run: Run) -> list[int]:
    """The voxels that are true, found, and both."""
    found = io.load_volume(run.out_dir / "maps/abnormal.nii.gz")
    true = Region.of(io.load_volume(run.scan / "oedema.nii.gz")).centres_on(found.grid)
    return [true.sum(), np.sum(found.data == 1), np.sum(true & (found.data == 1))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--sets", nargs="+", choices=["shared", *SEEDS], default=["shared", "unseen"]
    )
    given, options = parser.parse_known_args()
    scorer()  # exits if the scans are absent
    folder, sets = given.folder.resolve(), {title: heads_of(title) for title in given.sets}
    heads = {name: head for own in sets.values() for name, head in own.items()}
    if any(head.broad for head in heads.values()):
        write_broad_brain(folder)
    with ProcessPoolExecutor(2) as pool:
        found = pool.map(partial(scored, folder, options), heads, heads.values())
        results = dict(zip(heads, found, strict=True))
        counts = pool.map(chance_counts, [run for run, _ in results.values()])
        chances = dict(zip(heads, counts, strict=True))
    groups: dict[str, list[str]] = {}
    for title, own in sets.items():
        for name, head in own.items():
            groups.setdefault(title + ", broad brain" * head.broad, []).append(name)
    protocols = {head.protocol for head in heads.values()}
    groups |= {p: [n for n, head in heads.items() if head.protocol == p] for p in sorted(protocols)}
    print_table(
        ["Set", *MEASURES.values(), "Red rows", "Warnings a head"],
        [set_row(title, [results[name] for name in names]) for title, names in groups.items()],
    )
    print_table(
        ["True gap, mm", "Bundles", "Its median", "Margin", "10th to 90th percentile", "Range"],
        band_rows(list(results.values())),
    )
    every = sum(chances.values())
    brains = {"Both brains": every}
    for title, broad in (("Atlas's brain", False), ("Broad brain", True)):
        own = [chances[name] for name, head in heads.items() if head.broad == broad]
        brains |= {title: sum(own)} if own else {}
    print_table(
        ["Mean chance in the map", *(f"{value:.2f}" for value in every[1] / every[0])],
        [[title, *(f"{v:.2f}" for v in own[2] / own[0])] for title, own in brains.items()],
    )
    true, found, both = np.sum([oedema_counts(run) for run, _ in results.values()], axis=0)
    print(f"\nOedema: {both / true:.0%} of it is found; {both / found:.0%} of that found is true.")


if __name__ == "__main__":
    main()
