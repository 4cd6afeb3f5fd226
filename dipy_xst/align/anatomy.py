"""A scan's maps, set beside their own mirror image and the template."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel.affines import apply_affine

from dipy_xst.align.contrast import blurred_template, tissue_anisotropy
from dipy_xst.core import Grid, Volume

RESOLUTION = 4.0  # mm, at which two hemispheres are alike


def mirror(linear: np.ndarray) -> np.ndarray:
    """The matrix that swaps the hemispheres of a scan on which `linear` lays the template."""
    return linear @ np.diag([-1.0, 1, 1, 1]) @ np.linalg.inv(linear)


@dataclass(frozen=True, eq=False)
class Anatomy:
    """The arrays are those of a `PreparedScan`, and `linear` is from MNI mm to its world."""

    fa: np.ndarray
    md: np.ndarray
    signal: np.ndarray
    directions: np.ndarray
    mask: np.ndarray
    grid: Grid
    linear: np.ndarray

    def volume(self, values: np.ndarray) -> Volume:
        """An array on the scan's grid, in its place in the world."""
        return Volume(values, self.grid.affine)

    def mirrored(self, points: np.ndarray) -> np.ndarray:
        """The places in the other hemisphere that match the world `points`."""
        return apply_affine(mirror(self.linear), points)

    @cached_property
    def template(self) -> Volume:
        """The template's contrast, in the scan's world."""
        return blurred_template(RESOLUTION).moved(self.linear)

    @cached_property
    def wetness(self) -> Volume:
        """The logarithm of the mean diffusivity over the brain's median; 0 where it is lower."""
        ratio = np.maximum(self.md / np.median(self.md[self.mask]), 1)
        return self.volume(np.log(ratio) * self.mask).blurred(RESOLUTION)

    @cached_property
    def anisotropy(self) -> Volume:
        """FA, without the effect of oedema."""
        return self.volume(self._strength).blurred(RESOLUTION)

    @cached_property
    def axes(self) -> Volume:
        """The fibres as traceless tensors, which average whichever way a direction points."""
        return self._axes(self.grid.rotation)

    @cached_property
    def mirrored_axes(self) -> Volume:
        """`axes`, with each fibre turned as the mirror turns it."""
        return self._axes(mirror(self.linear)[:3, :3] @ self.grid.rotation)

    @cached_property
    def _strength(self) -> np.ndarray:
        return tissue_anisotropy(self.fa, self.md, self.signal, self.mask)

    def _axes(self, turn: np.ndarray) -> Volume:
        x, y, z = np.moveaxis(self.directions @ turn.T.astype(np.float32), -1, 0)
        parts = [x * y, x * z, y * z, (x * x - y * y) / 2, (2 * z * z - x * x - y * y) / 12**0.5]
        blurred = [self.volume(part * self._strength).blurred(RESOLUTION).data for part in parts]
        return self.volume(np.stack(blurred, axis=-1))
