"""Laying a FLAIR, or any other image of the head, on the corrected scan."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import ndimage

from dipy_xst.align.anatomical import ScanLikeT1
from dipy_xst.align.resampling import in_view
from dipy_xst.align.rigid import RigidTarget
from dipy_xst.core import Grid, Volume

MIN_MATCH = 0.42  # an image in its place gives 0.6 to 0.8, and one that is 5 mm off under this
SPACINGS = (4.0, 2.0)  # mm
AROUND_BRAIN = 4.0  # mm that are compared too, since the cortex's outline says much
WORSE = 0.75  # of the match that the scan alone reaches; with less, the T1 has misled


@dataclass(frozen=True, eq=False)
class ImagePlace:
    """Where one of a patient's images lies.

    Attributes
    ----------
    grid : Grid
        As in its own file.
    to_scan : (4, 4) ndarray
        From its world to the corrected scan's.
    by_scan : (4, 4) ndarray or None
        The same by the scan alone, if `to_scan` was found by way of the T1. It checks that.
    match : float or None
        How well its detail then fits the scan, from 0 to 1.
    source : str
        Its file or its series, as that may be shown.
    is_found : bool
        Whether it was found in a study, and not named by the user.
    key : str
        The digest of all that its place was found from.
    """

    grid: Grid
    to_scan: np.ndarray = field(default_factory=lambda: np.eye(4))
    by_scan: np.ndarray | None = None
    match: float | None = None
    source: str = ""
    is_found: bool = False
    key: str = ""

    @classmethod
    def of_record(cls, record: dict) -> "ImagePlace":
        """From a run's summary."""
        moves = {k: np.array(record[k]) for k in ("to_scan", "by_scan") if record[k] is not None}
        own: dict[str, Any] = record | moves | {"grid": Grid(**record["grid"])}
        return cls(**own)

    @property
    def aligned(self) -> Grid:
        """Its voxels in the scan's world."""
        return Grid(self.grid.shape, self.to_scan @ self.grid.affine)

    @property
    def fits(self) -> bool:
        """Whether nothing shows it to be misplaced."""
        return self.match is None or self.match >= MIN_MATCH


def lay_image(image: Volume, like: ScanLikeT1, t1: Volume | None) -> ImagePlace:
    """Register an image to the scan, and then to the `t1`, which is in the scan's world.

    Two anatomical images are sharper than the scan, and share no part of its distortion.
    """
    direct = like.register(image)
    direct_match = like.match(image.moved(direct))
    place = ImagePlace(image.grid, direct, match=direct_match)
    if t1 is None:
        return place
    move, mask = np.linalg.inv(direct), like.mask
    near = ndimage.distance_transform_edt(~mask.data, mask.grid.voxel_size) <= AROUND_BRAIN
    # A slab's edge is no anatomy.
    seen = ndimage.binary_erosion(in_view(image.grid, mask.grid, move), border_value=1)
    if not (near & seen).any():
        return place
    for spacing in SPACINGS:
        move = RigidTarget(t1, Volume(near & seen, mask.affine), spacing).align(image, [move])
    to_scan = np.linalg.inv(move)
    match = like.match(image.moved(to_scan))
    if match < WORSE * direct_match:
        return place
    return replace(place, to_scan=to_scan, by_scan=direct, match=match)
