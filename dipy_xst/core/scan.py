"""A diffusion scan with its gradients, ready for a model."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from dipy_xst.core.grid import Grid

if TYPE_CHECKING:
    from dipy.core.gradients import GradientTable


@dataclass(frozen=True, eq=False)
class Scan:
    """A diffusion-weighted scan, as `dipy_xst.io.load_scan` returns it.

    Attributes
    ----------
    data : ndarray of float32, shape (X, Y, Z, N)
        The signal, finite and not negative, in the file's own voxel order.
    affine : ndarray, shape (4, 4)
        From voxel indices to world RAS mm, without shear.
    gtab : GradientTable
        b in s/mm², and unit vectors in voxel axes.
    sources : dict of str
        The files that were read: "dwi", "bvals" and "bvecs".
    conversions : list of str
        Everything that was changed or assumed on reading.
    dropped : dict
        For each volume of the file that was left out, its b-value and vector in voxel axes.
    table_axes : ndarray, shape (3, 3)
        The matrix that took the stored vectors to voxel axes.
    warnings : list of str
        Reasons to doubt its place in the world, or that its gradient table is the right one.
    """

    data: np.ndarray
    affine: np.ndarray
    gtab: "GradientTable"
    sources: dict[str, str] = field(default_factory=dict)
    conversions: list[str] = field(default_factory=list)
    dropped: dict[int, tuple[float, np.ndarray]] = field(default_factory=dict)
    table_axes: np.ndarray = field(default_factory=lambda: np.eye(3))
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        b0s, highest = np.count_nonzero(self.gtab.b0s_mask), self.gtab.bvals.max()
        weighted = f"{self.data.shape[3] - b0s} weighted volumes up to b={highest:.0f}"
        return f"<Scan of {b0s} b0 and {weighted} on {self.grid}>"

    def mean_weighted(self) -> np.ndarray:
        """The mean of its weighted volumes, made with no copy of them."""
        weights = (~self.gtab.b0s_mask / np.sum(~self.gtab.b0s_mask)).astype(np.float32)
        return np.einsum("xyzn,n", self.data, weights)

    @property
    def grid(self) -> Grid:
        """The scan's voxel grid."""
        return Grid(self.data.shape[:3], self.affine)
