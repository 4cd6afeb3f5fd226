"""Drawing many possible streamlines of a bundle, from both of its ends and for each part."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from nibabel.affines import from_matvec
from nibabel.streamlines import ArraySequence, Tractogram

from dipy_xst.bundles.definitions.bundle import OTHER
from dipy_xst.bundles.extraction.course import Course
from dipy_xst.bundles.extraction.evidence import abnormal_tissue
from dipy_xst.bundles.extraction.weighing import groups_of, in_tissue
from dipy_xst.bundles.options import TractOptions
from dipy_xst.bundles.thresholds import SAMPLING
from dipy_xst.core import Region, Volume
from dipy_xst.core.segments import as_sequence, packed, rounded
from dipy_xst.core.threads import ordered_map
from dipy_xst.denoise import denoise
from dipy_xst.prepare.drawings import Drawings
from dipy_xst.prepare.prepared import PreparedScan
from dipy_xst.reconst import estimate_noise
from dipy_xst.reconst.field import sharpen
from dipy_xst.reconst.scheme import match_shells
from dipy_xst.tracking import Tracker, Tracks, seeds_in


def make_trackers(
    prepared: PreparedScan, options: TractOptions, drawings: Drawings | None = None
) -> list[Tracker]:
    """One tracker for a single pass; else one for each of two copies with opposite added noise.

    Pooled, the noise cancels to first order. Apart, the copies show how well a tract repeats.
    """
    scan, mask = prepared.scan, prepared.mask
    data = denoise(scan.data, mask) if options.denoise else scan.data
    settings = options.settings()
    if options.sampled and settings.step_size:
        # Some scanners interpolate to pixels that are finer than the sampling's long step.
        step = min(
            settings.step_size, max(float(scan.grid.voxel_size.min()), SAMPLING.shortest_step)
        )
        settings = replace(settings, step_size=step)

    def prepare(data: np.ndarray) -> Tracker:
        threads = options.nbr_threads
        return Tracker.prepare(
            data, scan.gtab, scan.affine, mask=mask, settings=settings, nbr_threads=threads
        )

    if not options.sampled:
        return [prepare(data)]
    data = match_shells(data, scan.gtab)
    sigma = estimate_noise(data, scan.gtab, mask)
    if settings.interpolation == "quadratic_spline":
        data = _sharpened(data, sigma, prepared, drawings or Drawings())
    signal, copy = data[mask], data.copy(order="K")
    noise = np.random.default_rng(options.random_seed).standard_normal(signal.shape, np.float32)
    noise *= SAMPLING.added_noise * sigma
    trackers = []
    for sign in (1, -1):
        copy[mask] = np.maximum(signal + sign * noise, 0)
        trackers.append(prepare(copy))
    return trackers


def _sharpened(
    data: np.ndarray, sigma: float, prepared: PreparedScan, drawings: Drawings
) -> np.ndarray:
    """Without the spline's blur, where the signal is strong enough to do without it."""
    snr = np.median(prepared.signal[prepared.mask]) / max(sigma, 1e-12)
    # Finer voxels are given the width of the sharpest.
    smoothing = ((SAMPLING.sharpest / prepared.grid.voxel_size) ** 2 - 1) / 4
    sharp = sharpen(data, smoothing.clip(np.interp(snr, SAMPLING.sharp_snr, (1, 0)), 1))
    # Water dilutes the fibres around a lesion.
    abnormal = abnormal_tissue(prepared, drawings)
    sharp[abnormal] = data[abnormal]
    return sharp


@dataclass
class Sample:
    """All that was drawn for one tract. The arrays have an element for each streamline.

    Attributes
    ----------
    tracks : Tracks
        As they were tracked.
    lines : Tractogram
        The same, turned and trimmed.
    joins : ndarray of bool
        Whether it joins the bundle's end.
    wanted : ndarray of bool
        False for what a round found but was not looking for.
    groups : ndarray
        As from `groups_of`.
    copies : ndarray
        The index of its tracker.
    first_round : ndarray of bool
    first_seeds : int
        The number of seeds in that round.
    """

    tracks: Tracks
    lines: Tractogram
    joins: np.ndarray
    wanted: np.ndarray
    groups: np.ndarray
    copies: np.ndarray
    first_round: np.ndarray
    first_seeds: int


def required_regions(course: Course, *, keep_other: bool = True) -> list[Region]:
    """What every streamline that is kept must enter. Only `OTHER` ones may miss the end."""
    bundle = course.bundle
    regions = [course.regions[name] for name in (bundle.start, *bundle.through)]
    if keep_other and OTHER in bundle.all_parts:
        return regions
    return [*regions, course.joined(bundle.ends)]


def draw_sample(
    course: Course,
    prepared: PreparedScan,
    trackers: Sequence[Tracker],
    exclude: Sequence[Region],
    passable: Volume,
    options: TractOptions,
) -> Sample:
    """Seed the bundle's seed region, its zones and its end; then its weak parts again."""
    bundle, count = course.bundle, round(course.bundle.seed_factor * SAMPLING.seeds)
    if options.seeds_per_voxel:
        count = len(seeds_in(course.joined(bundle.seed), prepared.grid, options.seeds_per_voxel))
    rng = np.random.default_rng(options.random_seed)
    supply = partial(
        seed_supply, prepared=prepared, rng=rng, most=count * (1 + SAMPLING.more_rounds)
    )
    sources = [supply(course.regions[name], white_only=False) for name in bundle.seed]
    # By group: the end, and then each part's zone.
    zones = [course.joined(bundle.end), *(course.regions[name] for name in bundle.zones)]
    supplies = [supply(zone, white_only=True) for zone in zones]
    drawer = _Drawer(course, trackers, exclude, passable)

    def source(number: float) -> np.ndarray:
        return np.concatenate([seeds(number / len(sources)) for seeds in sources])

    drawer.draw(source(count), keep_other=True)
    drawer.draw(np.concatenate([seeds(SAMPLING.end_share * count) for seeds in supplies]))
    # What ends in no zone is only the rest of a bundle, unless no part has an end of its own.
    watched = range(bool(bundle.zones), len(zones))
    for _ in range(SAMPLING.more_rounds):
        found, more = drawer.found_in_each_group(), SAMPLING.more_share * count
        if weak := [
            group for group in watched if found[group] < SAMPLING.enough * count / SAMPLING.seeds
        ]:
            seeds = [source(more), *(supplies[group](more) for group in weak)]
            drawer.draw(np.concatenate(seeds), only=weak)
    return drawer.sample()


class _SeedSupply:
    """Random seeds in a region, none of them twice."""

    def __init__(self, seeds: np.ndarray, order: np.ndarray) -> None:
        self._seeds, self._left = seeds, order

    def __call__(self, count: float) -> np.ndarray:
        taken, self._left = np.split(self._left, [round(count)])
        return self._seeds[taken]


def seed_supply(
    region: Region, prepared: PreparedScan, rng: np.random.Generator, most: int, white_only: bool
) -> _SeedSupply:
    """A function that gives up to `most` seeds in a region, or in its white matter."""
    size = max(len(seeds_in(region, prepared.grid, 1)), 1)
    seeds = seeds_in(region, prepared.grid, -(-2 * max(most, 1) // size))[:]
    # Each voxel has the same pattern of seeds, and a path's random turns depend on its seed.
    seeds += rng.uniform(-0.005, 0.005, seeds.shape)
    usable = np.arange(len(seeds))
    if white_only:
        usable = usable[prepared.volume(prepared.fa).nearest(seeds) > SAMPLING.white_fa]
    return _SeedSupply(seeds, rng.permutation(usable))


@dataclass
class _Drawer:
    """Tracks seeds on each copy, and collects what they give."""

    course: Course
    trackers: Sequence[Tracker]
    exclude: Sequence[Region]
    passable: Volume
    _draws: list[Sample] = field(default_factory=list)

    def draw(
        self, seeds: np.ndarray, *, keep_other: bool = False, only: Sequence[int] | None = None
    ) -> None:
        course, first, exclude = self.course, only is None, self.exclude
        include = required_regions(course, keep_other=keep_other)
        if only is not None and course.bundle.zones:
            include[-1] = course.joined([course.bundle.zones[group - 1] for group in only])

        def draw_on(copy: int) -> Sample:
            own, tracker = seeds[copy :: len(self.trackers)], self.trackers[copy]
            tracks = tracker.track(own, include=include, exclude=exclude, point_values=True)
            tracks = in_tissue(_rounded(tracks), self.passable, include)
            lines, joins = course.follow(tracks.tractogram, trim_end=True)
            groups = groups_of(lines, course)
            wanted = joins | keep_other if only is None else joins & np.isin(groups, only)
            copies, first_round = np.full(len(lines), copy), np.full(len(lines), first)
            first_seeds = len(own) if first else 0
            return Sample(tracks, lines, joins, wanted, groups, copies, first_round, first_seeds)

        # One copy's streamlines are sorted while the other's are tracked.
        self._draws += ordered_map(draw_on, range(len(self.trackers)), self.trackers[0].nbr_threads)

    def found_in_each_group(self) -> np.ndarray:
        groups = np.concatenate([d.groups[d.joins & d.wanted] for d in self._draws])
        return np.bincount(groups, minlength=1 + len(self.course.bundle.zones))

    def sample(self) -> Sample:
        found = [draw.lines for draw in self._draws if len(draw.lines)]
        lines = _end_to_end(found) if found else self._draws[0].lines
        joins, wanted, groups, copies, first_round = (
            np.concatenate([getattr(draw, name) for draw in self._draws])
            for name in ("joins", "wanted", "groups", "copies", "first_round")
        )
        tracks = Tracks.concatenate([draw.tracks for draw in self._draws])
        first_seeds = sum(draw.first_seeds for draw in self._draws)
        return Sample(tracks, lines, joins, wanted, groups, copies, first_round, first_seeds)


def _rounded(tracks: Tracks) -> Tracks:
    """As their files will hold them, so that a run that is opened again has the same measures."""
    assert tracks.grid and tracks.values is not None
    points = rounded(tracks.points, SAMPLING.point_precision)
    # DIPY refuses a file with any point beyond the image, so the outermost voxels are spared.
    shape = np.array(tracks.grid.shape)
    box = tracks.grid.affine @ from_matvec(np.diag(np.maximum(shape - 2, 0.01)), (shape - 1) / 2)
    spared = np.flatnonzero(~Volume(np.ones((1, 1, 1), bool), box).nearest(points))
    points[spared] = tracks.points[spared]
    return replace(tracks, points=points, values=rounded(tracks.values, SAMPLING.value_precision))


def _end_to_end(tractograms: Sequence[Tractogram]) -> Tractogram:
    """They have values for each point alone. nibabel's `extend` copies a line at a time."""

    def joined(sequences: Iterable[ArraySequence]) -> ArraySequence:
        return as_sequence(*map(np.concatenate, zip(*map(packed, sequences), strict=True)))

    names = tractograms[0].data_per_point
    return Tractogram(
        joined(each.streamlines for each in tractograms),
        data_per_point={n: joined(each.data_per_point[n] for each in tractograms) for n in names},
        affine_to_rasmm=np.eye(4),
    )
