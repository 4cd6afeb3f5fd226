"""The series that an export is laid on, with its voxels in the order of its own files."""

from dataclasses import dataclass

import numpy as np

from dipy_xst.core import Volume
from dipy_xst.io.dicom.files import Frame
from dipy_xst.io.dicom.series import LPS, Series

OFF_GRID = 0.1  # of a voxel


@dataclass(frozen=True)
class Reference:
    """A 3D series. `image` is indexed by slice, row and column, and its world is RAS as ever."""

    series: Series
    image: Volume

    @classmethod
    def of(cls, series: Series, converted: Volume) -> "Reference":
        """From the headers' geometry, and the values that dcm2niix decoded.

        The two must agree on where every voxel is, which checks each against the other.
        """
        if (grid := series.grid) is None:
            raise ValueError(f"{series.title}: is not one stack of slices, as a reference must be")
        frames, shape = series.frames, grid.shape
        places = grid.to_voxels(np.array([frame.position for frame in frames]) @ LPS[:3, :3])
        matrix = np.linalg.solve(converted.affine, grid.affine)
        order = np.abs(matrix[:3, :3]).argmax(axis=0)
        signs = np.sign(matrix[order, range(3)]).astype(int)
        corners = np.vstack([np.zeros(3), np.diag(np.subtract(shape, 1))])
        wanted = np.where(signs > 0, corners, np.subtract(shape, 1) - corners)
        found = (corners @ matrix[:3, :3].T + matrix[:3, 3])[:, order]
        errors = found - wanted, places - np.outer(range(len(frames)), [1, 0, 0])
        if len(set(order)) < 3 or max(np.abs(error).max() for error in errors) > OFF_GRID:
            raise ValueError(f"{series.title}: its slices do not lie on one even grid")
        values = converted.data.transpose(order)[:: signs[0], :: signs[1], :: signs[2]]
        if values.shape != shape:
            raise ValueError(f"{series.title}: its slices are not all of one size")
        return cls(series, Volume(np.nan_to_num(values.astype(np.float32)), grid.affine))

    @property
    def frames(self) -> list[Frame]:
        """One for each slice of `image`."""
        return self.series.frames

    @property
    def slice_spacing(self) -> float:
        """In mm, at right angles to the slices."""
        return float(np.diff(self.series.levels[0]).mean())
