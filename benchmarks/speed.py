"""The tracker's speed: ``python benchmarks/speed.py [MEASURE ...]``, on an idle machine."""

import sys

import nibabel as nib
import numpy as np
import peers
from common import BRAIN, DATA, load
from dipy.reconst.dti import TensorModel
from dipy.tracking.local_tracking import LocalTracking
from dipy.tracking.stopping_criterion import BinaryStoppingCriterion
from timing import command, compared, print_measures, timed, write_large_brain

import dipy_xst as xst
from dipy_xst import io

FOLDER = DATA / BRAIN
DWI, MASK, CAPSULES = (FOLDER / f"{name}.nii.gz" for name in ("dwi", "mask", "seeds"))
WHITE_MATTER = FOLDER / "rois" / "white_matter.nii.gz"


def track(scratch, dwi, seeds, *options):
    output = ("--out_dir", scratch, "--out_tractogram", "t.tck", "--force", "--log_level", "ERROR")
    return command("dipy_track_xst", dwi, seeds, *output, *options)


def white_matter_seeds(count):
    """Seeds in random voxels and in random order, as MRtrix draws them."""
    brain, rng = load(BRAIN), np.random.default_rng(0)
    voxels = rng.choice(np.argwhere(brain.region("white_matter")), count)
    return nib.affines.apply_affine(brain.affine, voxels + rng.uniform(-0.5, 0.5, (count, 3)))


def per_mm(run, few, many, repeats=3):
    """The µs for each mm, from the difference between two counts of seeds."""
    (t0, lines0), (t1, lines1) = (timed(lambda n=n: run(n), repeats) for n in (few, many))
    steps = [sum(len(line) - 1 for line in lines()) for lines in (lines0, lines1)]
    return 1e6 * (t1 - t0) / (0.5 * (steps[1] - steps[0]))


def prepared(preset="default"):
    brain = load(BRAIN)
    getter = xst.XSTDirectionGetter(xst.TwoTensorModel(brain.gtab), brain.data, preset=preset)
    criterion = xst.CombinedStoppingCriterion(
        xst.LinearityStoppingCriterion(0.2),
        xst.CurvatureStoppingCriterion(2.3),
        xst.FractionStoppingCriterion(0.1),
        BinaryStoppingCriterion(brain.mask),
    )

    def batch(seeds, threads=1):
        return xst.xst_tracking(
            seeds, criterion, brain.affine, getter=getter, step_size=0.5, nbr_threads=threads
        )

    def local(seeds):
        return list(LocalTracking(getter, criterion, seeds, brain.affine, step_size=0.5))

    batch(brain.seeds[:10])
    return batch, local


def tracking(scratch):
    seeds = white_matter_seeds(11_000)

    def cost(function, many):
        def run(n):
            lines = function(seeds[:n])
            return lambda: lines

        return per_mm(run, many // 11, many)

    batch, local = prepared()
    ours = cost(batch, 11_000)
    yield compared("`LocalTracking`, against `xst_tracking`", cost(local, 11_000), ours, "µs/mm")
    if not peers.HAS_MRTRIX:
        yield ["Default preset; MRtrix is not installed", f"{ours:.3g} µs/mm", "", ""]
        return
    image = peers.to_mif(BRAIN, scratch)

    def tckgen(n, *more):
        out = scratch / f"{n}.tck"
        peers.mrtrix(
            "tckgen", image, out, "-algorithm", "tensor_det", "-step", 0.5, "-nthreads", 0, *more,
            "-seed_image", WHITE_MATTER, "-mask", MASK, "-seeds", n, "-select", 0, "-minlength", 0,
        )  # fmt: skip
        return lambda: nib.streamlines.load(out).streamlines

    # Taking turns spreads a busy spell of the machine over both.
    rounds = [(cost(batch, 11_000), per_mm(tckgen, 1000, 11_000)) for _ in range(7)]
    yield compared("XST, against MRtrix's one tensor", *np.median(rounds, axis=0), "µs/mm")
    paper, theirs = cost(prepared("paper")[0], 2200), per_mm(lambda n: tckgen(n, "-rk4"), 300, 3300)
    yield compared("`--preset paper`, against the same with `-rk4`", paper, theirs, "µs/mm")


def threads(scratch):
    batch, seeds = prepared()[0], white_matter_seeds(20_000)
    one, two = (timed(lambda n=n: batch(seeds, n))[0] for n in (1, 2))
    yield compared("One thread, against two", one, two, "s")
    latency = timed(lambda: batch(seeds[:100], 0), 10)[0]
    yield compared(
        "100 new seeds, against preparing", 1e3 * latency, 1e3 * timed(prepared, 1)[0], "ms"
    )


def whole_job(scratch):
    options = ("--mask", MASK, "--seeds_per_voxel", 27)
    ours = min(track(scratch, DWI, CAPSULES, *options)[0] for _ in range(3))
    theirs, _ = command(sys.executable, peers.__file__, BRAIN, scratch / "csd.tck")
    yield compared("Files to tract, against DIPY's CSD", ours, theirs, "s")


def fit(scratch):
    brain = load(BRAIN)
    ours, theirs = (
        timed(lambda m=model: m(brain.gtab).fit(brain.data, mask=brain.mask), 2)[0]
        for model in (xst.TwoTensorModel, TensorModel)
    )
    yield compared("`TwoTensorModel.fit`, against `TensorModel.fit`", ours, theirs, "s")


def many_seeds(scratch):
    brain = load(BRAIN)
    voxels = np.argwhere(brain.region("white_matter"))
    region = np.zeros_like(brain.mask)
    region[tuple(np.random.default_rng(0).permutation(voxels)[:50_000].T)] = True
    io.save_volume(scratch / "seeds.nii", region, brain.affine)
    few, many = (
        track(scratch, DWI, scratch / "seeds.nii", "--mask", MASK, "--seeds_per_voxel", n)
        for n in (2, 20)
    )
    yield compared("A million seeds, against 100,000: time", many[0], few[0], "s")
    yield compared("The same: peak memory", many[1], few[1], "MB")


def memory(scratch):
    table = ("--bvals", FOLDER / "dwi.bval", "--bvecs", FOLDER / "dwi.bvec")
    large, usual = (
        track(scratch, dwi, CAPSULES, *table)[1]
        for dwi in (write_large_brain(scratch / "large.nii"), DWI)
    )
    yield compared("Ten times the voxels, against the scan itself: peak memory", large, usual, "MB")


if __name__ == "__main__":
    print_measures(__doc__, tracking, threads, whole_job, fit, many_seeds, memory)
