"""A voxel grid in world space."""

import math
from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine
from nibabel.orientations import aff2axcodes
from numpy.typing import ArrayLike

from dipy_xst.core.limits import MAX_AXIS, MAX_VOXELS, check_limit

SAME_PLACE = 1e-3  # voxels


def within(points: np.ndarray, low: ArrayLike, high: ArrayLike) -> np.ndarray:
    """Whether each of `points`, of shape (..., 3), lies in a box or on its faces."""
    # An axis at a time, since numpy is slow along short rows.
    sides = zip(np.moveaxis(points, -1, 0), np.asarray(low), np.asarray(high), strict=True)
    x, y, z = ((values >= first) & (values <= last) for values, first, last in sides)
    return x & y & z


def bounds(points: ArrayLike) -> np.ndarray:
    """The lowest and the highest corner of the box that holds (N, 3) `points`."""
    axes = np.transpose(points).copy()  # numpy is slow to reduce across short rows
    return np.array([axes.min(axis=1), axes.max(axis=1)])


def box_around(mask: np.ndarray, margin: int = 0) -> tuple[slice, ...]:
    """The box of the voxels that are not zero, or else of the first voxel, with a `margin`."""
    others = ((1, 2), (0, 2), (0, 1))
    used = [np.flatnonzero(mask.any(axis=axes)).tolist() or [0] for axes in others]
    return tuple(slice(max(axis[0] - margin, 0), axis[-1] + margin + 1) for axis in used)


@dataclass(frozen=True, eq=False)
class Grid:
    """Where the voxels of an image are.

    Parameters
    ----------
    shape : tuple of int
        Voxels along the three axes.
    affine : ndarray, shape (4, 4)
        From voxel indices to the voxels' centres in world RAS mm.

    Examples
    --------
    >>> import numpy as np
    >>> from dipy_xst import Grid
    >>> print(Grid((96, 96, 60), np.diag([-2.0, 2, 2, 1])))
    96 x 96 x 60 voxels of 2 x 2 x 2 mm, LAS
    """

    shape: tuple[int, ...]
    affine: np.ndarray

    def __post_init__(self) -> None:
        shape = tuple(int(size) for size in self.shape)
        affine = np.array(self.affine, dtype=float)
        if len(shape) != 3 or min(shape) < 1:
            raise ValueError(f"a grid needs three positive sizes, not {shape}")
        check_limit("voxels along one axis", max(shape), MAX_AXIS)
        check_limit("voxels in one volume", math.prod(shape), MAX_VOXELS)
        if affine.shape != (4, 4) or not np.isfinite(affine).all():
            raise ValueError("the affine is not a finite 4x4 matrix")
        if np.linalg.matrix_rank(affine[:3, :3], rtol=1e-6) < 3:
            raise ValueError("the affine is singular, so the voxels have no place in the world")
        object.__setattr__(self, "shape", shape)
        object.__setattr__(self, "affine", affine)

    def __eq__(self, other: object) -> bool:
        """Whether both grids have the same voxels in the same places, up to rounding."""
        if not isinstance(other, Grid) or self.shape != other.shape:
            return False
        drift = np.linalg.solve(self.affine, other.affine) - np.eye(4)
        return bool((np.abs(drift) @ [*self.shape, 1]).max() < SAME_PLACE)

    def __hash__(self) -> int:
        return hash(self.shape)

    def __str__(self) -> str:
        sizes = " x ".join(f"{size:.3g}" for size in self.voxel_size)
        return f"{' x '.join(map(str, self.shape))} voxels of {sizes} mm, {self.orientation}"

    @classmethod
    def around(cls, points: np.ndarray, spacing: float, margin: float = 0.0) -> "Grid":
        """An RAS grid of `spacing` mm, centred on the box `margin` mm outside world `points`."""
        low, high = bounds(points)
        low, high = low - margin, high + margin
        # The allowance keeps a box that is a whole number of voxels wide from hanging on rounding.
        shape = np.ceil((high - low) / spacing - SAME_PLACE) + 1
        affine = np.diag([spacing, spacing, spacing, 1.0])
        affine[:3, 3] = (low + high - (shape - 1) * spacing) / 2
        return cls(tuple(shape), affine)

    def centres(self) -> np.ndarray:
        """The world position of every voxel, with shape ``(*shape, 3)``."""
        x, y, z = (np.outer(range(n), self.affine[:3, axis]) for axis, n in enumerate(self.shape))
        return (x[:, None] + y + self.affine[:3, 3])[:, :, None] + z

    def to_voxels(self, points: np.ndarray) -> np.ndarray:
        """World `points` in voxel coordinates, which are whole at the voxels' centres."""
        return apply_affine(np.linalg.inv(self.affine), points)

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Whether each of the world `points` lies in a voxel."""
        return within(self.to_voxels(points) + 0.5, (0, 0, 0), self.shape)

    @property
    def voxel_size(self) -> np.ndarray:
        """The three sides of a voxel, in mm."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def orientation(self) -> str:
        """The world direction nearest to each voxel axis, such as ``"LAS"``."""
        return "".join(aff2axcodes(self.affine))

    @property
    def rotation(self) -> np.ndarray:
        """The orthogonal matrix that turns a direction in voxel axes into a world direction."""
        left, _, right = np.linalg.svd(self.affine[:3, :3] / self.voxel_size)
        return left @ right
