"""The three anatomical views of world space, and volumes resampled into them."""

import itertools
from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from scipy.ndimage import affine_transform

from dipy_xst.core import Grid, Volume, VolumeLike

# World axes that point to the right of the page and up it, in the neurological convention.
PAGE_AXES = {"coronal": (0, 2), "axial": (0, 1), "sagittal": (1, 2)}
LETTERS = ("LR", "PA", "IS")  # the negative and positive end of each world axis
MAX_PIXELS = 400  # along each side of a resampled volume


@dataclass(frozen=True)
class Picture:
    """Pixels with row 0 at the bottom, and their (left, right, bottom, top) edges in page mm."""

    pixels: np.ndarray
    extent: tuple[float, float, float, float]


@dataclass(frozen=True)
class View:
    """A rotation from world mm to page mm: rightwards, upwards and towards the reader."""

    rotation: np.ndarray

    @classmethod
    def named(cls, name: str, radiological: bool) -> "View":
        if name not in PAGE_AXES:
            raise ValueError(f"The view must be one of {', '.join(PAGE_AXES)}, not {name!r}")
        right, up = np.eye(3)[list(PAGE_AXES[name])]
        right = -right if radiological else right
        return cls(np.array([right, up, np.cross(right, up)]))

    def to_page(self, points: np.ndarray) -> np.ndarray:
        return points @ self.rotation.T

    def letters(self, page_axis: int) -> list[str]:
        """The anatomical directions at the negative and positive end of a page axis."""
        direction = self.rotation[page_axis]
        axis = np.abs(direction).argmax()
        return list(LETTERS[axis])[:: int(np.sign(direction[axis]))]

    def section(self, volume: Volume, point: np.ndarray) -> Picture:
        """The plane through a world point of a 3D array, or of each channel of a 4D one."""
        values, affine = volume
        low, high = self._bounds(values, affine)
        low[2] = high[2] = self.to_page(point)[2]
        channels = np.moveaxis(values.reshape(*values.shape[:3], -1), -1, 0)
        planes = [self._resample(channel, affine, low, high)[:, :, 0].T for channel in channels]
        pixels = np.stack(planes, axis=-1) if values.ndim == 4 else planes[0]
        return _trimmed(pixels, low, high)

    def projection(self, volume: Volume) -> Picture:
        """The maximum along the line of sight, of an array with no negative value."""
        low, high = self._bounds(*volume)
        pixels = self._resample(*volume, low, high).max(axis=2).T
        return _trimmed(pixels, low, high)

    def _bounds(self, values: np.ndarray, affine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The box on the page that holds every non-zero voxel, or else the first voxel."""
        filled = values.reshape(*values.shape[:3], -1)
        limits = []
        for others in ((1, 2, 3), (0, 2, 3), (0, 1, 3)):
            used = np.flatnonzero(filled.any(axis=others)).tolist() or [0]
            limits.append((used[0] - 0.5, used[-1] + 0.5))
        corners = self.to_page(apply_affine(affine, list(itertools.product(*limits))))
        return corners.min(axis=0), corners.max(axis=0)

    def _resample(
        self, values: np.ndarray, affine: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        """Nearest neighbour at half the voxel size, so that a tilted voxel is never missed."""
        wanted = np.ceil((high - low) / (voxel_sizes(affine).min() / 2) - 1e-3)
        shape = np.clip(wanted, 1, MAX_PIXELS).astype(int)
        step = (high - low) / shape
        to_world = from_matvec(self.rotation.T * step, (low + step / 2) @ self.rotation)
        matrix = np.linalg.inv(affine) @ to_world
        return affine_transform(
            values, matrix, output_shape=tuple(shape), order=0, mode="grid-constant"
        )


def _trimmed(pixels: np.ndarray, low: np.ndarray, high: np.ndarray) -> Picture:
    """Without its empty border, which is wide when the grid is tilted."""
    size = np.array(pixels.shape[1::-1])
    used = np.argwhere(pixels)[:, 1::-1]
    first, end = (used.min(axis=0), used.max(axis=0) + 1) if len(used) else (0 * size, size)
    (left, bottom), (right, top) = low[:2] + np.array([first, end]) * (high - low)[:2] / size
    return Picture(pixels[first[1] : end[1], first[0] : end[0]], (left, right, bottom, top))


def checked(volume: VolumeLike, name: str, *, colour: bool = False) -> Volume:
    """A 3D volume, or if allowed an RGB one, as float32 with 0 in place of NaN."""
    values, affine = volume
    if not (np.ndim(values) == 3 or (colour and np.shape(values)[3:] == (3,))):
        kinds = "a 3D array, or one with a last axis of 3 colours" if colour else "a 3D array"
        raise ValueError(f"The {name} must be {kinds}, but has shape {np.shape(values)}")
    return Volume(np.nan_to_num(np.asarray(values, dtype=np.float32), posinf=0, neginf=0), affine)


def centre_of(mask: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """In world mm, the mean of the non-zero voxels, or else the middle of the grid."""
    index = np.argwhere(mask)[:, :3]
    middle = index.mean(axis=0) if len(index) else (np.array(mask.shape[:3]) - 1) / 2
    return apply_affine(affine, middle)


def voxel_axes(affine: np.ndarray) -> np.ndarray:
    """The matrix that takes a direction in voxel axes to world axes."""
    return Grid((1, 1, 1), affine).rotation
