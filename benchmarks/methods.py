"""The tracking methods side by side, and the experiments of their papers.

    python benchmarks/methods.py [angles] [accuracy] [cost] [fact] [hand]

With no argument it prints every table. The scans come from DIPY_XST_DATA.
"""

import sys
import time
import tracemalloc
from collections.abc import Iterator

import numpy as np
from common import BRAIN, SETS, DataSet, load, print_scores, print_table
from degraded import fewer_directions
from nibabel.affines import apply_affine
from scipy.ndimage import binary_dilation

from dipy_xst import sims
from dipy_xst.analysis import cohen_kappa, density_map, passes_through, streamline_lengths
from dipy_xst.reconst import MODELS
from dipy_xst.tracking import RegionSeeds, Tracker, TrackingSettings

RUNS = {
    "xst": {},
    "xst, paper": {"preset": "paper"},
    **{method: {"method": method} for method in MODELS if method != "xst"},
    "ddi, one fibre": {"method": "ddi", "n_fibres": 1},
}
SIDES = ("left", "right")
FIBERCUP_FA = 0.05  # its median FA is under every paper's threshold
SHIFTS = np.concatenate([np.eye(3, dtype=int), -np.eye(3, dtype=int)])


def angles() -> None:
    """Valid % through tilted crossings: 51 directions, b = 1000 s/mm², SNR 60."""
    degrees, sets = (90, 75, 60, 45), []
    for angle in degrees:
        p = sims.crossing(angle, tilt=20, gtab=sims.gradient_scheme(51), snr=60)
        sets.append((p, DataSet("crossing", p.data, p.gtab, p.affine, p.mask, p.seeds)))

    def row(name: str) -> list[str]:
        scores = (p.score(s.track(**RUNS[name]).streamlines, len(s.seeds)) for p, s in sets)
        return [name, *(f"{score['valid']:.0f}" for score in scores)]

    print_table(["Method", *(f"{angle}°" for angle in degrees)], map(row, RUNS))


def accuracy() -> None:
    """The scorer's figures on every data set. Those of XST come from accuracy.py."""

    def score(name: str, data_set: DataSet) -> dict[str, float]:
        options = dict(RUNS[name])
        stops_on_fa = TrackingSettings.preset(method=options.get("method", "xst")).fa_threshold
        if data_set.name == "fibercup" and stops_on_fa:
            options["fa_threshold"] = FIBERCUP_FA
        return data_set.score(data_set.track(**options).streamlines)

    others = [name for name, options in RUNS.items() if "method" in options]
    print_scores("Method", {name: {s: score(name, load(s)) for s in SETS} for name in others})


def microseconds_per_mm(tracker: Tracker, seeds: RegionSeeds) -> float:
    start = time.process_time()
    tracks = tracker.track(seeds)
    return 1e6 * (time.process_time() - start) / streamline_lengths(tracks.streamlines).sum()


def peak_megabytes(tracker: Tracker, seeds: np.ndarray) -> float:
    """The most that tracking allocates at once, when each batch is let go."""
    tracemalloc.start()
    for _ in tracker.batches(seeds):
        pass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def cost() -> None:
    """CPU time and memory on the brain, on one thread, with nothing discarded."""
    brain, trackers, set_up = load(BRAIN), {}, {}
    for name, options in RUNS.items():
        start = time.process_time()
        trackers[name] = brain.tracker(**options, nbr_threads=1, min_length=0)
        set_up[name] = time.process_time() - start
    # Taking turns spreads a busy spell of the machine over all the methods.
    rounds = [[microseconds_per_mm(t, brain.seeds) for t in trackers.values()] for _ in range(5)]
    speeds = dict(zip(RUNS, np.min(rounds, axis=0), strict=True))
    everywhere = np.asarray(RegionSeeds(brain.mask, brain.affine, per_voxel=1))
    everywhere = np.random.default_rng(0).permutation(everywhere)

    def row(name: str) -> list[str]:
        speed = speeds[name]
        ratios = (f"{speed / speeds[other]:.2f}" for other in ("xst", "xst, paper"))
        peaks = (f"{peak_megabytes(trackers[name], everywhere[:n]):.0f}" for n in (2000, 20000))
        return [name, f"{speed:.2f}", *ratios, f"{set_up[name]:.1f}", *peaks]

    header = ["Method", "µs/mm", "× xst", "× xst, paper", "Set-up (s)"]
    header += ["MB, 2,000 seeds", "MB, 20,000 seeds"]
    print_table(header, map(row, RUNS))
    for n in (200, 2000):
        tracker = brain.tracker(method="odf", branch=True, nbr_threads=1, min_length=0)
        print(f"odf, branching, {n} seeds: {peak_megabytes(tracker, everywhere[:n]):.0f} MB")


def fact_rows(brain: DataSet, fa_threshold: float) -> Iterator[list[object]]:
    tracker = brain.tracker(method="fact", fa_threshold=fa_threshold)
    seeds = RegionSeeds(brain.mask, brain.affine, per_voxel=1)
    for side in SIDES:
        regions = [brain.region(f"{name}_{side}") for name in ("capsule", "peduncle")]
        near = tracker.track(seeds, include=[binary_dilation(r) for r in regions]).streamlines
        tracts = []
        for shift in [(0, 0, 0), *SHIFTS]:
            moved = (np.roll(region, shift, axis=(0, 1, 2)) for region in regions)
            tracts.append(near[np.all([passes_through(near, r, brain.affine) for r in moved], 0)])
        own, *others = (density_map(tract, brain.affine, brain.mask.shape) for tract in tracts)
        kappas = [cohen_kappa(own, other, mask=brain.mask) for other in others]
        strip = passes_through(tracts[0], brain.region(f"strip_{side}"), brain.affine).mean()
        spread = (f"{figure(kappas):.2f}" for figure in (np.mean, min, max))
        yield [fa_threshold, side, len(tracts[0]), f"{100 * strip:.0f}", *spread]


def fact() -> None:
    """Stieltjes 2001: seed every voxel, keep by two regions, and shift those by one voxel."""
    rows = (row for threshold in (0.25, 0.35) for row in fact_rows(load(BRAIN), threshold))
    header = ["FA threshold", "Side", "Streamlines", "On the strip (%)"]
    print_table([*header, "Mean κ", "Least κ", "Greatest κ"], rows)


def hand_counts(brain: DataSet, tracker: Tracker, side: str) -> tuple[int, int, int]:
    """Streamlines that join the peduncle to the hand zone, and to its lateral half; all traced."""
    peduncle, hand = brain.region(f"peduncle_{side}"), brain.region(f"hand_{side}")
    outward = apply_affine(brain.affine, np.argwhere(hand))[:, 0] * (1 if side == "right" else -1)
    lateral = np.zeros_like(hand)
    lateral[hand] = outward > np.median(outward)
    seeds = RegionSeeds(peduncle | hand, brain.affine, per_voxel=1)
    tracks = tracker.track(seeds, include=[peduncle, hand])
    dropped = tracks.counts["discarded"]
    traced = len(tracks) + dropped["too_short"] + dropped["missed_included"]
    return len(tracks), int(passes_through(tracks.streamlines, lateral, brain.affine).sum()), traced


def hand() -> None:
    """Wiest-Daesslé 2011 on five choices of 15 directions: the median, and the range."""
    scans = [fewer_directions(load(BRAIN), 15, first=first) for first in range(0, 30, 6)]

    runs = [("logeuclid", False), *((m, b) for m in ("odf", "ddi", "xst") for b in (False, True))]
    rows, traced = [], []
    for method, branch in runs:
        name = method + (", branching" if branch else "")
        trackers = ((scan, scan.tracker(method=method, branch=branch)) for scan in scans)
        counts = np.array([[hand_counts(s, t, side) for side in SIDES] for s, t in trackers])
        for index, side in enumerate(SIDES):
            zones = counts[:, index, :2].T
            cells = (f"{figure(zone):.0f}" for zone in zones for figure in (np.median, min, max))
            rows.append([name, side, *cells])
        traced.append([name, f"{np.median(counts[..., 2].sum(axis=1)):,.0f}"])
    figures = ("median", "least", "most")
    header = [f"{zone}: {figure}" for zone in ("Hand", "Lateral half") for figure in figures]
    print_table(["Method", "Side", *header], rows)
    print_table(["Method", "Candidates traced, both sides"], traced)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (angles, accuracy, cost, fact, hand)}
    if not set(sys.argv[1:]) <= set(tables):
        sys.exit(__doc__)
    for chosen in sys.argv[1:] or tables:
        tables[chosen]()
