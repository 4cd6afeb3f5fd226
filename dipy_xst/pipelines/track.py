"""From a scan and its regions on disk to a saved tractogram."""

import logging
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from dipy_xst import io, quality
from dipy_xst.case.origins import Origin
from dipy_xst.case.saved import SavedRun, is_run
from dipy_xst.core import Region, Volume
from dipy_xst.denoise import denoise
from dipy_xst.pipelines.tract_inputs import tract_region
from dipy_xst.segment import brain_mask
from dipy_xst.tracking import (
    DiscardReason,
    StopReason,
    Tracker,
    TrackingSettings,
    bootstrap,
    seeds_in,
)
from dipy_xst.tracking.seeds import voxels_of
from dipy_xst.tracking.tracks import Tally, Tracks

logger = logging.getLogger(__name__)

WHOLE_BRAIN = "brain"
"""As the seed region, this word stands for the whole mask."""

_REMEDIES = {
    DiscardReason.SEED_OUTSIDE_MASK: "Check that the seeds and the mask fit the scan.",
    DiscardReason.SEED_WITHOUT_FIBRE: "The scan has no signal at the seeds.",
    DiscardReason.TOO_SHORT: "Lower --min_length, or the threshold that stopped most ends.",
    DiscardReason.ENTERED_EXCLUDED: "Make the --exclude regions smaller.",
    DiscardReason.MISSED_INCLUDED: "Make the --include regions larger, or check their side.",
}


@dataclass(frozen=True, kw_only=True)
class TrackJob:
    """What ``dipy_track_xst`` does with a scan. Regions are in the syntax of `io.read_region`."""

    seeds: str
    mask: str | None
    include: Sequence[str]
    exclude: Sequence[str]
    both_ways: bool
    seeds_per_voxel: int
    settings: TrackingSettings
    denoise: bool
    bootstrap: int
    random_seed: int
    point_values: bool
    nbr_threads: int

    def __post_init__(self) -> None:
        if not 0 <= self.bootstrap <= 10_000 or self.random_seed < 0:
            raise ValueError("bootstrap must be from 0 to 10000, and random_seed not negative")
        if self.both_ways and not self.include:
            raise ValueError("both_ways needs a second region: give it with --include")


def scan_to_track(dwi: str, options: io.ReadOptions) -> tuple[io.Scan, Origin | None]:
    """The scan in a file; or the corrected scan of a run's folder, and that run."""
    if not is_run(dwi):
        return io.read_scan(dwi, options), None
    if options != io.ReadOptions():
        raise ValueError(
            f"{dwi}: is a run, and has its own gradient table: leave those options out"
        )
    run = SavedRun(dwi)
    return run.prepared.scan, Origin(run)


def track_scan(
    scan: io.Scan,
    job: TrackJob,
    out_tractogram: Path,
    out_probability: Path | None = None,
    origin: Origin | None = None,
) -> Tally:
    """Track `scan`, and write the tractogram, its record, and the bootstrap's map.

    A scan that is a run's has that `origin`.
    """
    doubts: list[str] = []

    def read(spec: str) -> Region:
        region = tract_region(spec, scan.grid, origin, notable_share=0.5)
        doubts.extend(region.warnings)
        return region

    include, exclude = list(map(read, job.include)), list(map(read, job.exclude))
    everywhere = job.seeds == WHOLE_BRAIN and not Path(job.seeds).is_file()
    start = None if everywhere else read(job.seeds)
    if start is not None:
        seeds_in(start, scan.grid, job.seeds_per_voxel)  # refuse too many before the slow steps
    if job.mask:
        within = read(job.mask)
    elif origin:
        within = Region.of(Volume(origin.run.prepared.mask, scan.affine))
    else:
        within = Region.of(Volume(brain_mask(scan.data, scan.gtab, scan.affine), scan.affine))
    mask = voxels_of(within, scan.grid)
    if start is None:
        start = within
    elif not np.any(voxels_of(start, scan.grid) & mask):
        raise ValueError(f"{job.seeds}: the seed region lies wholly outside the brain mask")
    if job.both_ways:
        start, include = Region.union([start, include[0]]), [*include, start]
    seeds = seeds_in(start, scan.grid, job.seeds_per_voxel)

    faults = [quality.check_table(scan, mask).warning, *quality.signal_warnings(scan, mask)]
    for fault in filter(None, faults):
        logger.warning("%s", fault)
        doubts.append(fault)
    data = scan.data
    if job.denoise:
        logger.info("Denoising.")
        data = denoise(data, mask)
    tracker = Tracker.prepare(
        data,
        scan.gtab,
        scan.affine,
        mask=within,
        settings=job.settings,
        nbr_threads=job.nbr_threads,
    )
    regions: dict[str, Any] = {"include": include, "exclude": exclude}
    tally = Tally()
    batches = _counted(
        tracker.batches(seeds, point_values=job.point_values, **regions), len(seeds), tally
    )
    with io.TractogramWriter(out_tractogram, scan.grid) as writer:
        if job.bootstrap and out_probability is not None:
            tracks = Tracks.concatenate(list(batches))
            logger.info("Retracking on %d bootstrap samples.", job.bootstrap)
            # Denoised data has lost its residuals, so the noise comes from the scan as read.
            result = bootstrap(
                tracker, tracks, scan.data, samples=job.bootstrap, random_seed=job.random_seed,
                **regions,
            )  # fmt: skip
            tractogram = tracks.tractogram
            tractogram.data_per_streamline["confidence"] = result.confidence[:, None]
            writer.append(tractogram)
            io.save_volume(out_probability, result.probability, scan.affine)
        else:
            for batch in batches:
                writer.append(batch.tractogram)
    _write_record(out_tractogram, scan, job, tally, [*doubts, *tracker.warnings], origin)
    return tally


def _counted(batches: Iterable[Tracks], n_seeds: int, tally: Tally) -> Iterator[Tracks]:
    """Pass `batches` on, adding each to `tally` and showing the progress."""
    logger.info("Tracking from %s seeds.", f"{n_seeds:,}")
    quiet = not logger.isEnabledFor(logging.INFO)
    interval = 0.1 if sys.stderr.isatty() else 10.0
    with tqdm(total=n_seeds, unit=" seeds", disable=quiet, mininterval=interval) as progress:
        for batch in batches:
            tally.add(batch.tally)
            progress.update(batch.tally.seeds)
            yield batch


def _write_record(
    path: Path,
    scan: io.Scan,
    job: TrackJob,
    tally: Tally,
    warnings: Sequence[str],
    origin: Origin | None,
) -> None:
    options = dict(vars(job))
    regions = {name: options.pop(name) for name in ("seeds", "mask", "include", "exclude")}
    io.write_record(
        path,
        inputs={**scan.sources, **regions},
        settings={**vars(options.pop("settings")), **options},
        conversions=[*scan.conversions, *warnings],
        counts=tally.as_dict(),
        space=origin.record(path) if origin else None,
    )


def summary(tally: Tally) -> str:
    """The counts of a run, as lines of text."""

    def lines(counts: Any, reasons: Any) -> list[str]:
        names = [(each.name.lower().replace("_", " "), counts[each]) for each in reasons]
        return [f"  {name:<20}{count:>12,}" for name, count in names if count] or ["  none"]

    return "\n".join(
        [
            f"{'Seeds':<22}{tally.seeds:>12,}",
            f"{'Streamlines kept':<22}{tally.kept:>12,}",
            "Ends stopped by",
            *lines(tally.stopped, StopReason),
            "Discarded as",
            *lines(tally.discarded, DiscardReason),
        ]
    )


def remedy(tally: Tally) -> str:
    """What most likely helps a run that kept no streamline."""
    reason, count = tally.discarded.most_common(1)[0]
    name = reason.name.lower().replace("_", " ")
    return f"No streamline was kept ({name}: {count:,}). {_REMEDIES.get(reason, '')}".strip()
