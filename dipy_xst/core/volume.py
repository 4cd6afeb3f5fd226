"""An array that knows where its voxels are."""

from typing import NamedTuple, Self

import numpy as np
from nibabel.affines import apply_affine, from_matvec, voxel_sizes

from dipy_xst._kernels import compiled, reshaped
from dipy_xst.core.blurring import blur
from dipy_xst.core.grid import SAME_PLACE, Grid, box_around
from dipy_xst.core.segments import as_rows

FWHM_PER_SIGMA = 2.355

VolumeLike = tuple[np.ndarray, np.ndarray]
"""What a public function takes for a `Volume`: one, or a plain ``(data, affine)``."""


class _Fields(NamedTuple):
    data: np.ndarray
    affine: np.ndarray


class Volume(_Fields):
    """An image in world space. It unpacks as ``data, affine``.

    Parameters
    ----------
    data : (X, Y, Z, ...) ndarray
    affine : (4, 4) ndarray
        From voxel indices to the voxels' centres in world RAS mm.

    Examples
    --------
    >>> import numpy as np
    >>> from dipy_xst import Volume
    >>> ramp = Volume(np.arange(8.0).reshape(2, 2, 2), np.diag([2.0, 2, 2, 1]))
    >>> ramp.sample(np.array([[1.0, 0, 0]])).tolist()
    [2.0]
    """

    __slots__ = ()

    def __new__(cls, data: np.ndarray, affine: np.ndarray) -> Self:
        data = np.asarray(data)
        return super().__new__(cls, data, Grid(data.shape[:3], affine).affine)

    def __repr__(self) -> str:
        return f"<Volume of {self.data.dtype} on {self.grid}>"

    @property
    def grid(self) -> Grid:
        """Where the voxels are."""
        return Grid(self.data.shape[:3], self.affine)

    def points(self) -> np.ndarray:
        """The world centres of the voxels that are not zero, as (N, 3)."""
        return apply_affine(self.affine, np.argwhere(self.data))

    def moved(self, matrix: np.ndarray) -> "Volume":
        """The same voxels, carried by a 4 x 4 `matrix` in world mm."""
        return Volume(self.data, matrix @ self.affine)

    def cropped(self) -> "Volume":
        """The smallest box that holds every voxel that is not zero; one voxel if there is none."""
        box = box_around(self.data)
        corner = from_matvec(np.eye(3), [axis.start for axis in box])
        return Volume(np.ascontiguousarray(self.data[box]), self.affine @ corner)

    def pieces(self, least: float = 0.0) -> list["Volume"]:
        """The cropped mask of each connected part of `least` mm³ or more, the largest first."""
        from scipy import ndimage

        mask, affine = self.cropped()
        labels, _ = ndimage.label(mask, np.ones((3, 3, 3)))
        sizes = np.bincount(labels.ravel())[1:] * voxel_sizes(affine).prod()
        order = np.argsort(-sizes, kind="stable")[: np.sum(sizes >= least)]
        return [Volume(labels == 1 + index, affine).cropped() for index in order]

    @property
    def volume_mm3(self) -> float:
        """Of the voxels that are not zero."""
        return float(np.count_nonzero(self.data) * voxel_sizes(self.affine).prod())

    def sample(self, points: np.ndarray) -> np.ndarray:
        """Trilinear values at world `points`, as float32. The edge values continue outside.

        Several volumes give a last axis.
        """
        data, matrix = self._in_memory_order()
        image = reshaped(data.astype(np.float32, copy=False), *data.shape[:3], data[0, 0, 0].size)
        rows = as_rows(points)
        values = np.empty((len(rows), image.shape[3]), np.float32)
        compiled("lookup").sample(image, matrix, rows, values)
        return values.reshape(np.shape(points)[:-1] + data.shape[3:])

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The value of the voxel that holds each of the world `points`; zero outside."""
        data, matrix = self._in_memory_order()
        # A point that lies exactly between two voxels goes the same way in the world, whatever
        # the voxel order, because of this nudge in an arbitrary world direction.
        nudge = SAME_PLACE * voxel_sizes(self.affine).min() * np.array([0.83, 0.47, 0.29])
        matrix[:, 3] += matrix[:, :3] @ nudge + 0.5
        rows = as_rows(points)
        voxels = np.empty(len(rows), np.int64)
        compiled("lookup").locate(data.shape, matrix, rows, voxels)
        values = data.take(voxels)
        values[voxels < 0] = 0
        return values.reshape(np.shape(points)[:-1])

    def _in_memory_order(self) -> tuple[np.ndarray, np.ndarray]:
        """The voxels, turned if that spares a copy, and the 3 x 4 matrix from the world to them."""
        data, matrix = self.data, np.linalg.inv(self.affine)[:3]
        if data.ndim == 3 and data.flags.f_contiguous:
            data, matrix = data.T, matrix[::-1]
        return data, np.array(matrix, order="C")

    def blurred(self, resolution: float) -> "Volume":
        """Smoothed from its own voxel size to `resolution` mm, a full width at half maximum."""
        sizes = voxel_sizes(self.affine)
        sigmas = np.sqrt(np.maximum(resolution**2 - sizes**2, 0)) / FWHM_PER_SIGMA / sizes
        return Volume(blur(self.data, sigmas, edge="nearest"), self.affine)
