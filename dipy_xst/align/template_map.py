"""How the MNI152 template lies on a scan."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine

from dipy_xst.core import Volume

SIDES = {"left": -1, "right": 1}  # the sign of x in each hemisphere
MIN_MATCH = 0.35  # healthy brains give about 0.6, and failed registrations under 0.2
SCALE_RANGE = (0.6, 1.2)  # of the template's size: from a small child to a large adult


@dataclass(frozen=True)
class TemplateMap:
    """How the MNI152 template lies on a scan. Made by `register_template`.

    Attributes
    ----------
    linear : ndarray, shape (4, 4)
        The affine part, from MNI mm to the scan's world mm.
    warp, inverse_warp : ndarray, shape (x, y, z, 3)
        Displacements in MNI mm: the one applied before `linear`, and its inverse.
    grid_affine : ndarray, shape (4, 4)
        From the voxels of the displacements to MNI mm.
    match : dict of str to float
        For "left" and "right": the correlation of that hemisphere's detail with the template's,
        under `linear`. A healthy brain gives about 0.6, and a failed registration under 0.2.
    push : ndarray, shape (x, y, z), or None
        On the grid of the displacements, how far in mm lesions have pushed the tissue.
    oedema, undrawn : ndarray of bool, or None
        On the scan's grid: the oedema around the given lesions, and any other mass that was found.
    """

    linear: np.ndarray
    warp: np.ndarray
    inverse_warp: np.ndarray
    grid_affine: np.ndarray
    match: dict[str, float]
    push: np.ndarray | None = None
    oedema: np.ndarray | None = None
    undrawn: np.ndarray | None = None

    def to_scan(self, points: np.ndarray) -> np.ndarray:
        """The world positions in the scan of MNI `points`, shape (..., 3), in mm."""
        return apply_affine(self.linear, _displace(points, self.warp, self.grid_affine))

    def to_template(self, points: np.ndarray) -> np.ndarray:
        """The MNI positions of the scan's world `points`, shape (..., 3), in mm."""
        aligned = apply_affine(np.linalg.inv(self.linear), points)
        return _displace(aligned, self.inverse_warp, self.grid_affine)

    def pushed_by(self, points: np.ndarray) -> np.ndarray:
        """How far, in mm, lesions have pushed the tissue at the scan's world `points`."""
        if self.push is None:
            return np.zeros(np.shape(points)[:-1], np.float32)
        return Volume(self.push, self.linear @ self.grid_affine).sample(points)

    def other_side(self, points: np.ndarray) -> np.ndarray:
        """The same anatomy in the other hemisphere, wherever a lesion has pushed either."""
        return self.to_scan(self.to_template(points) * [-1, 1, 1])

    @property
    def scales(self) -> np.ndarray:
        """The size of the brain relative to the template, along its three principal axes."""
        return np.linalg.svd(self.linear[:3, :3], compute_uv=False)

    @property
    def found_head(self) -> bool:
        """Whether the brain has a plausible size, and matches in at least one hemisphere."""
        plausible = SCALE_RANGE[0] <= self.scales.min() and self.scales.max() <= SCALE_RANGE[1]
        return bool(plausible and max(self.match.values()) >= MIN_MATCH)

    def left_share(self, points: np.ndarray) -> float:
        """The share of the scan's world `points`, from 0 to 1, in the left hemisphere."""
        return float(np.mean(self.to_template(points)[:, 0] < 0))

    @property
    def midplane(self) -> tuple[np.ndarray, float]:
        """A unit normal to the right and an offset in mm: p·normal = offset on the midplane."""
        row = np.linalg.inv(self.linear)[0]
        row /= np.linalg.norm(row[:3])
        return row[:3], float(-row[3])


def _displace(points: np.ndarray, field: np.ndarray, affine: np.ndarray) -> np.ndarray:
    return points + Volume(field, affine).sample(points)
