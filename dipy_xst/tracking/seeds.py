"""Seeds in a region."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel import orientations
from nibabel.affines import apply_affine

from dipy_xst.core import Grid, Region, Sphere, Volume
from dipy_xst.core.grid import SAME_PLACE
from dipy_xst.core.limits import MAX_SEEDS, check_limit

# The roots of x⁴ = x + 1 and x⁵ = x + 1: steps of their inverse powers fill a cube of three or
# four dimensions evenly, at any count.
_EVEN_STEPS = 1.2207440846057596 ** -np.arange(1.0, 4.0)
_EVEN_STEPS_4D = 1.1673039782614187 ** -np.arange(1.0, 5.0)
_OFF_THE_FACES = 0.98  # of a voxel's width, so that rounding leaves a seed in its voxel


def _offsets(which: np.ndarray, per_voxel: int) -> np.ndarray:
    """Where the seeds numbered `which` lie in a voxel, from its centre."""
    if per_voxel == 9:
        return np.where(which[:, None] == 0, 0.0, _offsets((which - 1) % 8, 8))
    side = round(per_voxel ** (1 / 3))
    if side**3 == per_voxel:
        return (np.column_stack(np.unravel_index(which, (side,) * 3)) + 0.5) / side - 0.5
    return _OFF_THE_FACES * ((0.5 + which[:, None] * _EVEN_STEPS) % 1 - 0.5)


@dataclass(frozen=True)
class _VoxelSeeds:
    """`count` seeds in `voxels`: the same pattern in each, or else spread over them all."""

    voxels: np.ndarray
    affine: np.ndarray
    count: int
    repeated: bool

    def place(self, numbers: np.ndarray) -> np.ndarray:
        if self.repeated:
            per_voxel = self.count // len(self.voxels)
            voxel, which = np.divmod(numbers, per_voxel)
            if per_voxel < len(numbers):
                offsets = _offsets(np.arange(per_voxel), per_voxel).take(which, axis=0)
            else:
                offsets = _offsets(which, per_voxel)
            return apply_affine(self.affine, self.voxels.take(voxel, axis=0) + offsets)
        shares = (0.5 + numbers[:, None] * _EVEN_STEPS_4D) % 1
        # A plain stride through the voxels could fall in step with their rows.
        voxel = ((numbers + shares[:, 3]) * len(self.voxels)).astype(np.int64) // self.count
        offsets = _OFF_THE_FACES * (shares[:, :3] - 0.5)
        return apply_affine(self.affine, self.voxels.take(voxel, 0, mode="clip") + offsets)


def _in_world_order(mask: np.ndarray, affine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of a mask's voxels, and their affine, as if it were stored in RAS order."""
    to_ras = orientations.io_orientation(affine)
    voxels = np.argwhere(orientations.apply_orientation(mask, to_ras))
    return voxels, affine @ orientations.inv_ornt_aff(to_ras, mask.shape)


def _in_each_voxel(mask: np.ndarray, affine: np.ndarray, per_voxel: int) -> _VoxelSeeds:
    if not 1 <= per_voxel < np.inf or per_voxel != int(per_voxel):
        raise ValueError(f"seeds_per_voxel must be a whole number from 1, not {per_voxel}")
    count = int(np.count_nonzero(mask)) * int(per_voxel)
    return _VoxelSeeds(*_in_world_order(mask, affine), count, repeated=True)


class Seeds:
    """World points that are made a slice at a time, so that millions take no memory."""

    def __init__(self, parts: Sequence[_VoxelSeeds]) -> None:
        self._parts = [part for part in parts if part.count]
        self._count = sum(part.count for part in parts)
        check_limit("seeds", self._count, MAX_SEEDS)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._count:,} points>"

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: slice) -> np.ndarray:
        numbers = np.arange(*index.indices(self._count))
        if len(self._parts) == 1:
            return self._parts[0].place(numbers)
        points = np.empty((len(numbers), 3))
        for part in self._parts:
            own = (numbers >= 0) & (numbers < part.count)
            points[own] = part.place(numbers[own])
            numbers -= part.count
        return points

    def __iter__(self) -> Iterator[np.ndarray]:
        for start in range(0, self._count, 4096):
            yield from self[start : start + 4096]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype=dtype)


class RegionSeeds(Seeds):
    """World points in each voxel of a mask, made a slice at a time.

    Their places and their order are fixed, and do not depend on the image's voxel order.

    Parameters
    ----------
    region : (X, Y, Z) ndarray of bool
        The voxels to seed.
    affine : (4, 4) ndarray
        From its voxel indices to world mm.
    per_voxel : int
        A cube gives a regular grid; 9, the centre and eight around it; others, an even spread.

    Examples
    --------
    >>> import numpy as np
    >>> from dipy_xst import RegionSeeds
    >>> seeds = RegionSeeds(np.ones((2, 1, 1)), np.diag([2, 2, 2, 1]), per_voxel=8)
    >>> len(seeds), seeds[:1].tolist()
    (16, [[-0.5, -0.5, -0.5]])
    """

    def __init__(self, region: np.ndarray, affine: np.ndarray, *, per_voxel: int = 9) -> None:
        region = np.asarray(region) > 0
        if region.ndim != 3 or not region.any():
            raise ValueError("the seed region is empty, or is not a 3D array")
        super().__init__([_in_each_voxel(region, affine, per_voxel)])


def seeds_in(region: Region, grid: Grid, per_voxel: int = 9) -> Seeds:
    """Seeds in a region as it was drawn, however thin or small.

    A mask on the scan's voxels is seeded as by `RegionSeeds`, and so are the voxels whose centres
    lie in a sphere that is wider than a voxel. Any other piece is seeded within itself at the
    same density, with at least `per_voxel` seeds.

    Parameters
    ----------
    region : Region
        If it is empty, there are no seeds.
    grid : Grid
        The scan's.
    per_voxel : int
        The number of seeds in the volume of one voxel of `grid`.

    Returns
    -------
    Seeds
        World points in a fixed order, with a length and slices.

    Examples
    --------
    >>> import numpy as np
    >>> from dipy_xst import Grid, Region, seeds_in
    >>> sheet = Region.of((np.ones((20, 20, 1)), np.diag([1, 1, 0.2, 1])))
    >>> seeds = seeds_in(sheet, Grid((9, 9, 9), np.diag([2, 2, 2, 1])), per_voxel=8)
    >>> len(seeds), bool(sheet.contains(seeds[:]).all())
    (80, True)
    """
    resolved = tuple(piece for piece in region.pieces if is_resolved(piece, grid))
    seeded = [Volume(Region(resolved).centres_on(grid), grid.affine)]
    parts = [_in_each_voxel(*seeded[0], per_voxel)]
    for piece in (piece for piece in region.pieces if not is_resolved(piece, grid)):
        mask = piece.cropped() if isinstance(piece, Volume) else _within(piece)
        voxels, affine = _in_world_order(*mask)
        # Where pieces overlap, the density stays the same.
        voxels = voxels[~Region(tuple(seeded)).contains(apply_affine(affine, voxels))]
        share = len(voxels) * abs(np.linalg.det(affine) / np.linalg.det(grid.affine))
        # The allowance keeps rounding in an affine from deciding a count that ends in a half.
        count = int(per_voxel * max(share, 1) + 0.499) if len(voxels) else 0
        parts.append(_VoxelSeeds(voxels, affine, count, repeated=False))
        seeded.append(mask)
    return Seeds(parts)


def is_resolved(piece: Volume | Sphere, grid: Grid) -> bool:
    """Whether the voxels of `grid` whose centres lie in `piece` can stand for it."""
    if isinstance(piece, Sphere):
        return bool(2 * piece.radius >= np.linalg.norm(grid.voxel_size))
    # The same voxels, perhaps cropped or stored in another order.
    matrix = np.linalg.solve(grid.affine, piece.affine)[:3]
    drift = np.abs(matrix - np.rint(matrix)) @ [*piece.data.shape, 1]
    return bool(drift.max() < SAME_PLACE and np.abs(np.rint(matrix[:, :3])).sum() == 3)


def voxels_of(region: Region, grid: Grid) -> np.ndarray:
    """The voxels of `grid` that stand for `region`: all that it touches, where it is finer."""
    finer = tuple(piece for piece in region.pieces if not is_resolved(piece, grid))
    return region.centres_on(grid) | Region(finer).touched_on(grid)


def _within(sphere: Sphere) -> Volume:
    """Fine voxels that lie wholly inside a sphere."""
    side = sphere.radius / 20
    grid = Grid.around(np.reshape(sphere.centre, (1, 3)), side, margin=sphere.radius)
    distances = np.linalg.norm(grid.centres() - sphere.centre, axis=-1)
    return Volume(distances < sphere.radius - side * 3**0.5 / 2, grid.affine)
