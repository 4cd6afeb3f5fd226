"""New streamlines through one place, each named for the tract that it follows."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from nibabel.streamlines import Tractogram
from scipy import ndimage

from dipy_xst.analysis import density_map, streamline_lengths
from dipy_xst.analysis.selection import subset
from dipy_xst.bundles.definitions.bundle import WHOLE
from dipy_xst.bundles.extraction.filters import passing
from dipy_xst.bundles.extraction.sampling import seed_supply
from dipy_xst.bundles.extraction.tract import Tract
from dipy_xst.bundles.extraction.weighing import in_tissue
from dipy_xst.bundles.find import Finder
from dipy_xst.bundles.thresholds import FOLLOWING
from dipy_xst.core import Grid, Region, Sphere, Volume
from dipy_xst.core.segments import in_ball, packed

SEEDS, MOST_SEEDS = 2000, 20_000
UNASSIGNED = "unassigned"


class Probe:
    """Tracks from any place in one scan, and knows where its `tracts` run.

    Its streamlines are not weighed, as a tract's are: each is only a path that the scan allows.
    """

    def __init__(self, finder: Finder, tracts: Sequence[Tract]) -> None:
        self.finder, brain = finder, finder.prepared.volume(finder.prepared.mask)
        (self.tracker, *_), self.evidence = finder.tools
        self.tracts = [tract for tract in tracts if len(tract.parts[WHOLE])]
        grid = finder.once("cells", lambda: Grid.around(brain.points(), FOLLOWING.cell, 4.0))
        courses = [finder.of_tract("course", t, partial(_course, t, grid)) for t in self.tracts]
        self._cells = Volume(1 + np.arange(np.prod(grid.shape)).reshape(grid.shape), grid.affine)
        # The first row is for whatever lies beyond the grid.
        self._densities = np.zeros((1 + self._cells.data.size, len(courses)), np.uint8)
        for index, (density, _) in enumerate(courses):
            self._densities[1:, index] = density.ravel()
        self._lengths = np.array([length for _, length in courses])

    def through(self, place: Region | Sphere, count: int = SEEDS) -> dict[str, Tractogram]:
        """From `count` seeds: by the name of each tract that has any, and then the `UNASSIGNED`."""
        if not 1 <= count <= MOST_SEEDS:
            raise ValueError(f"the seeds must be from 1 to {MOST_SEEDS}, not {count}")
        rng = np.random.default_rng(self.finder.options.random_seed)
        if isinstance(place, Sphere):
            seeds = place.centre + in_ball(rng, count, place.radius)
        else:
            seeds = seed_supply(place, self.finder.prepared, rng, count, white_only=False)(count)
        tracks = self.tracker.with_threads(self.finder.threads).track(seeds, point_values=True)
        lines = in_tissue(tracks, self.evidence.tissues.passable, []).tractogram
        if not len(lines):
            return {UNASSIGNED: lines}
        # The stretch that lies in tissue may be one that does not hold its seed.
        points, sizes = packed(lines.streamlines)
        firsts = np.cumsum(sizes) - sizes
        inside = place.nearest(points) if isinstance(place, Sphere) else place.contains(points)
        owners = np.where(np.logical_or.reduceat(inside, firsts), self._owners(lines, inside), -2)
        found = {t.key().name: owners == index for index, t in enumerate(self.tracts)}
        found = {name: own for name, own in found.items() if own.any()} | {UNASSIGNED: owners == -1}
        return {name: subset(lines, own) for name, own in found.items()}

    def _owners(self, lines: Tractogram, inside: np.ndarray) -> np.ndarray:
        """For each, the index of the densest tract among those that it follows; -1 for none.

        `inside` tells which of their points lie in the place.
        """
        points, sizes = packed(lines.streamlines)
        firsts, lengths = np.cumsum(sizes) - sizes, streamline_lengths(lines.streamlines)[:, None]
        density = self._densities.take(self._cells.nearest(points), axis=0)
        share = np.add.reduceat(density > 0, firsts, dtype=np.int32) / sizes[:, None]
        along = share * lengths / self._lengths
        follows = (share >= FOLLOWING.own_share) & (along >= FOLLOWING.least_share)
        # One that only joins a tract farther on must not put that tract's name on this place.
        is_here = np.logical_or.reduceat((density > 0) & inside[:, None], firsts)
        follows |= (along >= FOLLOWING.tract_share) & (share > 0.5) & is_here
        for index in np.flatnonzero(follows.any(axis=0)):
            tract = self.tracts[index]
            follows[:, index] &= passing(
                lines, self.finder.drawings.filters_of(tract.bundle, tract.side)
            )
        scores = np.add.reduceat(density, firsts, dtype=np.int32) * follows
        return np.argmax(np.c_[np.zeros(len(sizes)), scores], axis=1) - 1


def _course(tract: Tract, grid: Grid) -> tuple[np.ndarray, float]:
    """Above zero in a tract's cells and beside them, and more where it is dense; and its length."""
    lines = tract.parts[WHOLE].streamlines
    counts = density_map(lines, grid.affine, grid.shape)
    density = np.ceil(255 * np.sqrt(counts / len(lines))).astype(np.uint8)
    beside = ndimage.binary_dilation(counts >= FOLLOWING.spreading)
    return np.maximum(density, beside), float(np.median(streamline_lengths(lines)))
