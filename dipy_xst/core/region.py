"""A part of space, kept as it was drawn."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from nibabel.affines import apply_affine, from_matvec

from dipy_xst.core.grid import SAME_PLACE, Grid
from dipy_xst.core.segments import Streamlines, as_runs, point_batches
from dipy_xst.core.visits import entering, length_inside
from dipy_xst.core.volume import Volume, VolumeLike

FINEST_VOXEL = 0.25  # mm, of the voxels that stand in for a shape
MOST_ACROSS = 200  # such voxels; a larger shape takes larger ones


@dataclass(frozen=True, eq=False)
class Sphere:
    """A ball of `radius` mm about a `centre` in world mm."""

    centre: np.ndarray
    radius: float

    def moved(self, matrix: np.ndarray) -> "Sphere":
        """The same ball, carried by a rigid 4 x 4 `matrix`."""
        return Sphere(apply_affine(matrix, self.centre), self.radius)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """Whether each of the world `points` is inside, as `Volume.nearest` tells of a mask."""
        # The margin keeps a point that lies on the surface, however an affine was rounded.
        return np.linalg.norm(points - self.centre, axis=-1) <= self.radius + 1e-4


Piece = Volume | Sphere


@dataclass(frozen=True, eq=False)
class Region:
    """Masks, each on the grid where it was drawn, and spheres. Together they are one region.

    Parameters
    ----------
    pieces : tuple of Volume or Sphere
        A `Volume` is a 3D array of bool.
    source : str
        What the user wrote for it.
    warnings : tuple of str
        Reasons to doubt that it is what, or where, the user meant.

    Examples
    --------
    >>> import numpy as np
    >>> from dipy_xst import Region
    >>> sheet = Region.of((np.ones((9, 9, 1)), np.diag([1, 1, 0.1, 1])))
    >>> sheet.entered_by([np.array([[4.0, 4, -5], [4, 4, 5]])]).tolist()
    [True]
    """

    pieces: tuple[Piece, ...]
    source: str = ""
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, region: "Region | VolumeLike") -> "Region":
        """`region` itself, or the region of the non-zero voxels of a ``(mask, affine)``."""
        if isinstance(region, Region):
            return region
        mask, affine = region
        if np.ndim(mask) != 3:
            raise ValueError(f"The region must be a 3D array, but has shape {np.shape(mask)}")
        return cls((Volume(np.asarray(mask, dtype=bool), affine),))

    @classmethod
    def union(cls, regions: Sequence["Region"]) -> "Region":
        """All that lies in any of `regions`."""
        return cls(
            tuple(piece for region in regions for piece in region.pieces),
            "+".join(region.source for region in regions),
            tuple(text for region in regions for text in region.warnings),
        )

    def __repr__(self) -> str:
        return f"<Region {self.source!r} of {len(self.pieces)} piece(s)>"

    @property
    def grid(self) -> Grid | None:
        """The grid on which it was drawn; None if it has a sphere, or masks on several grids."""
        grids = [piece.grid if isinstance(piece, Volume) else None for piece in self.pieces]
        return grids[0] if all(grid == grids[0] for grid in grids) else None

    @cached_property
    def masks(self) -> tuple[Volume, ...]:
        """Each piece in the box that holds it. A sphere is the fine voxels that it touches."""
        return tuple(
            piece.cropped() if isinstance(piece, Volume) else _cover([piece], np.eye(4))
            for piece in self.pieces
        )

    def moved(self, matrix: np.ndarray) -> "Region":
        """The same region, carried by a rigid 4 x 4 `matrix` in world mm."""
        return replace(self, pieces=tuple(piece.moved(matrix) for piece in self.pieces))

    def points(self) -> np.ndarray:
        """The world centres of the voxels of `masks`, as (N, 3)."""
        return np.concatenate([mask.points() for mask in self.masks])

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Whether each of the world `points` lies in the region."""
        return np.any([piece.nearest(points) for piece in self.pieces], axis=0)

    def length_inside(self, streamlines: Streamlines) -> np.ndarray:
        """The mm of each streamline in the region. What lies in two pieces counts twice."""
        return np.sum([length_inside(streamlines, mask) for mask in self.masks], axis=0)

    def entered_by(self, streamlines: Streamlines) -> np.ndarray:
        """Whether each streamline enters the region, at a point or between two."""
        batches = point_batches(streamlines)
        found = [entering(points, as_runs(sizes), self.masks) for _, points, sizes in batches]
        return np.concatenate([np.zeros(0, bool), *found])

    def centres_on(self, grid: Grid) -> np.ndarray:
        """The voxels of `grid` whose centres lie in the region. A thin region may have none."""
        mask = np.zeros(grid.shape, bool)
        for piece in self.pieces:
            if isinstance(piece, Volume) and piece.grid == grid:
                mask |= piece.data
                continue
            for plane, index in _planes(piece, grid):
                mask[plane] |= piece.nearest(apply_affine(grid.affine, index))
        return mask

    def touched_on(self, grid: Grid) -> np.ndarray:
        """The voxels of `grid` that hold any part of the region, and perhaps a few beside them."""
        return _touched(self.pieces, grid)

    def as_volume(self, grid: Grid) -> Volume:
        """One mask that holds all of the region, so that no distance to it is overstated.

        It is on the region's own grid, or else on fine voxels that subdivide those of `grid`.
        """
        if own := self.grid:
            return Volume(_touched(self.pieces, own), own.affine)
        return _cover(self.pieces, grid.affine)


def _reach(piece: Piece, affine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest coordinates of `piece`, in the voxels of `affine`."""
    inverse = np.linalg.inv(affine)
    if isinstance(piece, Sphere):
        centre = apply_affine(inverse, piece.centre)
        half = piece.radius * np.linalg.norm(inverse[:3, :3], axis=1)
    else:
        box = piece.cropped()
        matrix, shape = inverse @ box.affine, np.array(box.data.shape)
        centre, half = apply_affine(matrix, (shape - 1) / 2), np.abs(matrix[:3, :3]) @ shape / 2
    return centre - half, centre + half


def _planes(piece: Piece, grid: Grid) -> Iterator[tuple[tuple[int | slice, ...], np.ndarray]]:
    """The voxels of `grid` around `piece`, a plane at a time: its place, and its indices."""
    low, high = _reach(piece, grid.affine)
    first, end = np.clip([np.floor(low), np.ceil(high) + 1], 0, grid.shape).astype(int)
    rows, columns = map(slice, first[1:], end[1:])
    j, k = np.mgrid[rows, columns]
    for i in range(first[0], end[0]):
        yield (i, rows, columns), np.stack([np.full_like(j, i), j, k], axis=-1)


def _touched(pieces: Sequence[Piece], grid: Grid) -> np.ndarray:
    mask = np.zeros(grid.shape, bool)
    for piece in pieces:
        if isinstance(piece, Sphere):
            _touch_sphere(piece, grid, mask)
        elif piece.grid == grid:
            mask |= piece.data
        else:
            _touch_voxels(piece.cropped(), grid, mask)
    return mask


def _touch_sphere(sphere: Sphere, grid: Grid, mask: np.ndarray) -> None:
    centre = grid.to_voxels(sphere.centre)
    # The least stretch of any direction. It is 1 unless the grid is sheared.
    stretch = np.linalg.svd(grid.affine[:3, :3] / grid.voxel_size, compute_uv=False)[-1]
    for plane, index in _planes(sphere, grid):
        gaps = np.maximum(np.abs(index - centre) - 0.5, 0) * grid.voxel_size
        mask[plane] |= stretch * np.linalg.norm(gaps, axis=-1) < sphere.radius


def _touch_voxels(piece: Volume, grid: Grid, mask: np.ndarray) -> None:
    """Mark each voxel whose bounding box, in the axes of `piece`, holds a voxel of it."""
    matrix = np.linalg.solve(piece.affine, grid.affine)
    half = np.abs(matrix[:3, :3]).sum(axis=1) / 2 - SAME_PLACE
    # With running sums along each axis, the sum of any box is that of its corners, with signs.
    sums = np.pad(piece.data, (1, 0)).astype(np.int32)
    for axis in range(3):
        np.cumsum(sums, axis=axis, out=sums)
    for plane, index in _planes(piece, grid):
        cells = apply_affine(matrix, index) + 0.5
        ends = np.clip([np.floor(cells - half), np.ceil(cells + half)], 0, piece.data.shape)
        x, y, z = np.moveaxis(ends.astype(int), -1, 0)
        corners = itertools.product((0, 1), repeat=3)
        mask[plane] |= sum((-1) ** (a + b + c) * sums[x[a], y[b], z[c]] for a, b, c in corners) != 0


def _cover(pieces: Sequence[Piece], affine: np.ndarray) -> Volume:
    """The fine voxels that `pieces` touch. They subdivide the voxels of `affine`."""
    corners = np.concatenate([_reach(piece, affine) for piece in pieces]) + 0.5
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    voxel = max(FINEST_VOXEL, (np.ptp(corners, axis=0) * sizes).max() / MOST_ACROSS)
    parts = np.maximum(np.ceil(sizes / voxel - SAME_PLACE), 1)
    first, end = np.floor(corners.min(axis=0) * parts), np.ceil(corners.max(axis=0) * parts)
    fine = affine @ from_matvec(np.diag(1 / parts), (first + 0.5) / parts - 0.5)
    return Volume(_touched(pieces, Grid(tuple(np.maximum(end - first, 1)), fine)), fine)
