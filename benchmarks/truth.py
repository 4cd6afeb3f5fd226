"""The bundles of a simulated brain whose fibres are known, beside MRtrix's.

    python benchmarks/truth.py FOLDER [--sets tuned unseen peer] [ITS OPTIONS]

Each head is made, run with its T1 and scored. The heads and runs are left in FOLDER, and those
that are there are not made again. No constant was chosen on the unseen heads.
"""

import argparse
import json
import subprocess
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
from common import DATA, print_table, scorer
from heads import Head
from rescans import SIDES, Run
from scipy.stats import spearmanr
from tumours import run_once

from dipy_xst.bundles import built_in_bundles, load_bundle
from dipy_xst.bundles.definitions.names import label
from dipy_xst.bundles.review.grades import GRADES, NOT_FOUND

BUNDLES = built_in_bundles()
TRACTS = {f"{bundle}_{side}": (bundle, side) for bundle in BUNDLES for side in SIDES}
SHAPE = {"dice": "Dice", "covered": "Covered, %", "outside": "Outside, %"}
SHAPE |= {"too_far_mm": "Too far, mm", "ml": "Volume, ml"}
PEER_SEEDS, PEER_STREAMLINES = 60_000, 2000


TUNED = {
    "healthy": Head("healthy", "clinical", 0),
    "variant": Head("variant", "clinical", 1),
    "quick": Head("healthy", "quick", 0),
    "shells": Head("healthy", "shells", 0),
}
UNSEEN = {
    "another healthy": Head("healthy", "clinical", 21),
    "another variant": Head("variant", "clinical", 22),
    "gaps A": Head({"without": ["arcuate_left", "aslant_right"], "no_face": "right"}, "shells", 23),
    "gaps B": Head({"without": ["aslant_left", "ifof_right", "optic_left"]}, "clinical", 24),
}


def cases() -> dict[str, dict]:
    return json.loads((DATA / "known_brain/cases.json").read_text())


def scored(folder: Path, options: list[str], name: str, head: Head) -> tuple[Run, dict]:
    """A head's run, and the score of each true bundle."""
    run = Run(folder / name.replace(" ", "_"), "bundles")
    head.make(run.scan)
    if (lesion := run.scan / "lesion.nii.gz").exists():
        options = [*options, "--lesion", f"{lesion}@t1"]
    run_once(run, "--t1", str(run.scan / "t1.nii.gz"), "--nbr_threads", "1", *options)
    return run, scorer("brain").score(run.scan, run.out_dir)


def peer_score(run: Run) -> dict:
    """Of iFOD2 with its defaults, on two-tissue deconvolution, from our mask and regions."""
    folder = run.scan / "mrtrix"
    folder.mkdir(exist_ok=True)

    def mrtrix(command: str) -> None:
        subprocess.run([*command.split(), "-force", "-quiet"], cwd=folder, check=True)

    def region(bundle: str, side: str, *names: str) -> str:
        paths = [run.out_dir / f"regions/{label(bundle, name, side)}.nii.gz" for name in names]
        images = list(map(nib.load, paths))
        voxels = np.any([image.get_fdata() for image in images], axis=0).astype(np.uint8)
        name = "-".join([bundle, side, *names]) + ".nii"
        nib.save(nib.Nifti1Image(voxels, images[0].affine), folder / name)
        return name

    mask = "-mask ../bundles/regions/brain.nii.gz"
    scan = f"../dwi.nii.gz {{}} -fslgrad ../dwi.bvec ../dwi.bval {mask}"
    if not (folder / "fod.mif").exists():
        mrtrix(f"dwi2response dhollander {scan.format('wm.txt gm.txt csf.txt')}")
        mrtrix(f"dwi2fod msmt_csd {scan.format('wm.txt fod.mif csf.txt csf.mif')} -lmax 6,0")
    for tract, (name, side) in TRACTS.items():
        if (folder / f"{tract}.tck").exists():
            continue
        bundle, of = load_bundle(name), partial(region, name, side)
        wanted = [*(of(each) for each in (bundle.start, *bundle.through)), of(*bundle.ends)]
        rules = [f"-include {path}" for path in wanted]
        rules += [f"-exclude {of(each)}" for each in bundle.exclude]
        mrtrix(
            f"tckgen fod.mif {tract}.tck -seed_image {of(*bundle.seed)} {mask} "
            f"-seeds {PEER_SEEDS} -select {PEER_STREAMLINES} {' '.join(rules)}"
        )
    return scorer("brain").score(run.scan, folder)


def shape_row(score: dict, bundles: Iterable[str] = BUNDLES) -> list[str]:
    rows = [score[name] for name, (b, _) in TRACTS.items() if b in bundles and name in score]
    means = {key: np.mean([row[key] for row in rows]) for key in SHAPE}
    return [f"{mean:.{3 if key == 'dice' else 1}f}" for key, mean in means.items()]


def loop_errors(score: dict) -> str:
    errors = (score.get(f"optic_{side}", {}).get("loop_error_mm") for side in SIDES)
    return ", ".join("–" if error is None else f"{error:+.1f}" for error in errors)


def absent_rows(name: str, head: Head, run: Run) -> Iterator[list[str]]:
    """What is drawn of the fibres that a head lacks."""
    case = cases()[head.case] if isinstance(head.case, str) else head.case
    keys = [(*t, "whole") for name, t in TRACTS.items() if name in case.get("without", ())]
    for key in keys + [("cst", side, "face") for side in SIDES if side == case.get("no_face")]:
        row = run.result.rows[key]
        figures = (f"{row[each]:.2f}" for each in ("support", "repeatability"))
        volume = f"{row['volume_mm3'] / 1000:.0f}"
        yield [name, " ".join(key), run.result.grades[key], *figures, volume]


def print_grades(results: Iterable[tuple[Run, dict]]) -> None:
    """A tract that the head lacks has a Dice of 0."""
    tracts = [
        (run.result.grades[*t, "whole"], run.result.rows[*t, "whole"], score.get(name))
        for run, score in results
        for name, t in TRACTS.items()
    ]
    words = [*GRADES, NOT_FOUND]
    ranks = np.array([words.index(grade) for grade, *_ in tracts])
    dice = np.array([row["dice"] if row else 0 for *_, row in tracts])
    groups = {word: dice[ranks == rank] for rank, word in enumerate(words) if rank in ranks}
    print_table(
        ["Grade", "Tracts", "Mean Dice", "Least", "Most"],
        [[w, len(d), *(f"{f(d):.2f}" for f in (np.mean, min, max))] for w, d in groups.items()],
    )
    marks = {name: [row[name] for _, row, _ in tracts] for name in ("support", "repeatability")}
    print_table(
        ["Measure", "Rank correlation with the Dice"],
        [[name, f"{spearmanr(v, dice)[0]:.2f}"] for name, v in (marks | {"grade": -ranks}).items()],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("folder", type=Path)
    every = ["tuned", "unseen", "peer"]
    parser.add_argument("--sets", nargs="+", choices=every, default=every)
    given, options = parser.parse_known_args()
    scorer()  # exits if the scans are absent
    sets = {"tuned": TUNED, "unseen": UNSEEN, "peer": {"healthy": TUNED["healthy"]}}
    heads = {
        name: head for each in every if each in given.sets for name, head in sets[each].items()
    }
    with ProcessPoolExecutor(2) as pool:
        found = pool.map(partial(scored, given.folder.resolve(), options), heads, heads.values())
        results = dict(zip(heads, found, strict=True))
    scores = {name: score for name, (_, score) in results.items()}
    sound = list(scores)
    if "peer" in given.sets:
        scores["healthy, MRtrix"] = peer_score(results["healthy"][0])
    print_table(
        ["Head", *SHAPE.values(), "Loop's error, mm"],
        [[name, *shape_row(score), loop_errors(score)] for name, score in scores.items()],
    )
    print_table(
        ["Head", "Bundle", *SHAPE.values()],
        [[n, b, *shape_row(s, [b])] for n, s in scores.items() if "healthy" in n for b in BUNDLES],
    )
    print_table(
        ["Head", "Absent fibres", "Grade", "Support", "Repeatability", "Drawn, ml"],
        [row for name in sound for row in absent_rows(name, heads[name], results[name][0])],
    )
    for title, own in sets.items():
        if title in given.sets and title != "peer":
            print(f"\nThe grades of the set “{title}”:")
            print_grades(results[name] for name in own)


if __name__ == "__main__":
    main()
