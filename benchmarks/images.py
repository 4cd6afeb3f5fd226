"""Where a real tumour's outline lands, whichever of the patient's images it is drawn on.

    python benchmarks/images.py [--moves 3]

Each image of patient_ucsf is turned by 5° and moved by 10 mm, with the outline, in random
directions. It is then given with --image beside the plain T1, or alone as --t1.
"""

import argparse
import tempfile

import nibabel as nib
import numpy as np
from common import DATA
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from dipy_xst import io
from dipy_xst.bundles import BundleOptions
from dipy_xst.core import Volume
from dipy_xst.pipelines.prepare import run_prepare

PATIENT = DATA / "patient_ucsf"
IMAGES = ("t1", "t1_contrast", "flair")
DEGREES, MM = 5.0, 10.0


def random_move(seed: int, centre: np.ndarray) -> np.ndarray:
    axis, way = (v / np.linalg.norm(v) for v in np.random.default_rng(seed).normal(size=(2, 3)))
    turn = Rotation.from_rotvec(DEGREES * axis, degrees=True).as_matrix()
    return from_matvec(turn, centre - turn @ centre + MM * way)


def landed(name: str, move: np.ndarray, alone: bool) -> tuple[np.ndarray, dict]:
    """The move that the outline has made in the end, and the run's record."""
    image, outline = (
        nib.Nifti1Image(*io.load_volume(PATIENT / f"{each}.nii.gz").moved(move))
        for each in (name, "labels")
    )
    given = {"t1": image}
    if not alone and name != "t1":
        given = {"t1": PATIENT / "t1.nii.gz", "images": {name: image}}
    with tempfile.TemporaryDirectory() as folder:
        options = BundleOptions(lesion=outline, **given)
        record = run_prepare(PATIENT / "dwi.nii.gz", folder, options=options)
    place = record["images"].get(name)
    match = place.match if place else record["t1_match"]
    return (place.to_scan if place else record["t1_to_scan"]) @ move, record | {"match": match}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--moves", type=int, default=3)
    seeds = range(parser.parse_args().moves)
    labels, affine = io.load_volume(PATIENT / "labels.nii.gz")
    points, head = Volume(labels, affine).points(), io.load_volume(PATIENT / "t1.nii.gz").points()
    plain = apply_affine(landed("t1", np.eye(4), alone=True)[0], points)
    print("image        given as  centre's mm  farthest point's mm  match  warnings")
    for name, alone in [(n, False) for n in IMAGES] + [(n, True) for n in IMAGES[1:]]:
        runs = [landed(name, random_move(seed, head.mean(axis=0)), alone) for seed in seeds]
        errors = np.array([apply_affine(move, points) - plain for move, _ in runs])
        centre = np.linalg.norm(errors.mean(axis=1), axis=1).max()
        print(
            f"{name:13}{'--t1' if alone or name == 't1' else '--image':10}{centre:11.2f}"
            f"{np.linalg.norm(errors, axis=2).max():21.2f}"
            f"{min(record['match'] for _, record in runs):7.2f}"
            f"{sum(len(record['warnings']) for _, record in runs):10}",
            flush=True,
        )


if __name__ == "__main__":
    main()
