"""Where a bundle's fibres lie, by how densely its streamlines run: the source of every margin.

A dense edge is taken as it is drawn. A sparse one is more often drawn too far out, so the distance
to it gains a *setback*. Streamlines that only may belong to the bundle count as sparser still.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from nibabel.affines import from_matvec

from dipy_xst._kernels import compiled
from dipy_xst.core import Grid, Volume
from dipy_xst.core.blurring import blur
from dipy_xst.core.grid import bounds
from dipy_xst.core.segments import Streamlines, as_rows, point_batches
from dipy_xst.core.visits import TIE_BREAK_MM

CELL = 1.5  # mm, the side of a cell and the standard deviation of the density's blur
DENSE = 0.01  # of a bundle's streamlines through a mm²
FAINTEST = 3.2  # powers of ten under DENSE, beyond which a cell is left out
SETBACK = 0.5  # mm, times the square of those powers
FAR = 1e9  # mm, since a kernel knows no infinity


@dataclass(frozen=True, eq=False)
class Extent:
    """The cells that a bundle's streamlines pass through.

    Attributes
    ----------
    points : (N, 3) ndarray
        The centre of mass of the streamlines in each cell, in world mm.
    shares : (N,) ndarray
        The mm of streamline in each, weighted.
    densities : (N,) ndarray
        The share of the bundle that passes through a mm² there.
    """

    points: np.ndarray
    shares: np.ndarray
    densities: np.ndarray

    @classmethod
    def of(cls, streamlines: Streamlines, weight: float) -> Self:
        """From `streamlines` that are each the share `weight` of a bundle."""
        batches = [(points, sizes) for _, points, sizes in point_batches(streamlines)]
        if not batches:
            return cls.union([])
        corners = np.concatenate([bounds(points) for points, _ in batches]) / CELL
        first, last = np.floor(corners.min(axis=0)) - 1, np.floor(corners.max(axis=0)) + 1
        to_cells = from_matvec(np.eye(3) / CELL, TIE_BREAK_MM / CELL - first)
        sums = np.zeros((*(last - first + 1).astype(int), 4))
        for points, sizes in batches:
            compiled("assembly").deposit(points, sizes, CELL, to_cells, sums)
        mm = sums[..., 0]
        density = weight * blur(mm, 1, edge="constant", truncate=3) / CELL**3
        used = (mm > 0) & (density >= DENSE / 10**FAINTEST)
        return cls(sums[used][:, 1:] / mm[used][:, None], weight * mm[used], density[used])

    @classmethod
    def union(cls, extents: Sequence["Extent"]) -> Self:
        """Each keeps its own densities, so that a dense one lends nothing to a sparse one."""
        return cls(
            np.concatenate([np.zeros((0, 3)), *(each.points for each in extents)]),
            np.concatenate([np.zeros(0), *(each.shares for each in extents)]),
            np.concatenate([np.zeros(0), *(each.densities for each in extents)]),
        )

    @cached_property
    def setbacks(self) -> np.ndarray:
        """The mm that are added to the distance to each point."""
        return SETBACK * np.log10(np.maximum(DENSE / self.densities, 1)) ** 2

    def density_map(self, spacing: float, spread: float) -> Volume:
        """On a grid of `spacing` mm, blurred by a standard deviation of `spread` mm."""
        grid = Grid.around(self.points, spacing, 5 * spread)
        mm = np.zeros(np.prod(grid.shape))
        for index, nearness in _corners(grid, self.points):
            mm += np.bincount(index, self.shares * nearness, len(mm))
        density = blur(mm.reshape(grid.shape), spread / spacing, edge="constant") / spacing**3
        return Volume(density, grid.affine)

    def distance_map(self, grid: Grid, most: float = FAR) -> np.ndarray:
        """For each voxel's centre, the least over the points of its distance plus its setback.

        No voxel is given more than `most` mm.
        """
        homes = np.array([index for index, _ in _corners(grid, self.points)], np.int64)
        sources = np.column_stack([as_rows(self.points), self.setbacks])
        owners, least = np.full(np.prod(grid.shape), -1), np.full(np.prod(grid.shape), float(most))
        affine = np.array(grid.affine, float, order="C")
        compiled("nearness").spread(grid.shape, affine, sources, homes, owners, least)
        return least.reshape(grid.shape)


def _corners(grid: Grid, points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For the eight voxels around each point: their flat index and their trilinear weight."""
    places = grid.to_voxels(points).T
    strides = grid.shape[1] * grid.shape[2], grid.shape[2], 1
    sides = [
        [
            (stride * voxels.clip(0, size - 1), 1 - np.abs(along - voxels))
            for voxels in np.floor(along).astype(int) + np.arange(2)[:, None]
        ]
        for along, size, stride in zip(places, grid.shape, strides, strict=True)
    ]
    for (i, u), (j, v), (k, w) in itertools.product(*sides):
        yield i + j + k, u * v * w
