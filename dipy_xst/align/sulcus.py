"""The central sulcus of one head.

The template's registration is smooth, and can leave a gyrus half its width off. So the sulcus is
sought near the template's, as the sheet that is darker than the white matter on both its sides.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.interpolate import RBFInterpolator

from dipy_xst.align.template_map import TemplateMap
from dipy_xst.core import Volume

# Model-labelled on the template: at each MNI z, the (x, y) from the sulcus's floor to its mouth.
COURSE = {
    20: [(58, -4), (65, -3)],
    26: [(50, -7), (56, -4), (63, -1)],
    32: [(44, -10), (50, -10), (56, -6), (62, -2)],
    38: [(38, -17), (44, -14), (50, -11), (60, -6)],
    44: [(35, -17), (40, -16), (46, -16), (52, -12), (58, -7)],
    50: [(32, -22), (37, -21), (40, -16), (46, -13), (54, -10)],
    56: [(22, -28), (28, -24), (36, -26), (42, -22), (46, -15), (51, -10)],
    62: [(16, -32), (22, -28), (27, -27), (35, -28), (42, -23), (47, -15)],
    68: [(11, -34), (17, -29), (25, -26), (32, -26), (40, -22)],
    74: [(8, -35), (14, -29), (22, -25), (30, -25)],
}
X, Z = np.arange(0.0, 76, 2), np.arange(8.0, 90, 2)  # MNI mm, of the rays from back to front
FARTHEST, BANK = 12, (3, 9)  # mm along a ray: to the sulcus, and from it to the white matter
# From the whole sheet to its bends: the mm over which rays agree, and by which they may differ.
SEARCHES = ((14.0, 7.0), (6.0, 3.5), (3.0, 2.0))
LEAST_DEPTH = 0.12  # of the contrast, by which a sulcus that is found is darker than its banks


@dataclass(frozen=True, eq=False)
class CentralSulcus:
    """One hemisphere's, in the template's space and mirrored to the right.

    Attributes
    ----------
    offsets : (len(X), len(Z)) ndarray
        The mm by which it lies in front of the template's.
    depth : float
        By how much it is darker than its banks, on average. White matter is 1, and grey 1/2.
    """

    offsets: np.ndarray
    depth: float

    @property
    def found(self) -> bool:
        """Whether the images show it. If not, it is the template's."""
        return self.depth >= LEAST_DEPTH

    @property
    def shift_mm(self) -> float:
        """Its mean distance from the template's."""
        return float(np.abs(self.offsets[_sheet()[1]]).mean())

    def aligned(self, points: np.ndarray) -> np.ndarray:
        """MNI `points` of either side, moved as far as takes this sulcus onto the template's."""
        return points - np.outer(_on_rays(self.offsets, points), [0, 1, 0])

    def behind(self, points: np.ndarray) -> np.ndarray:
        """The mm by which MNI `points` lie behind it; under its floor, where no bank is, -inf."""
        gaps = _on_rays(_sheet()[0] + self.offsets, points) - points[:, 1]
        return np.where(np.abs(points[:, 0]) >= _end_x(points[:, 2], 0), gaps, -np.inf)


TEMPLATE_SULCUS = CentralSulcus(np.zeros((len(X), len(Z))), 0.0)


def find_central_sulcus(
    contrast: Volume, unknown: Volume, template: TemplateMap, sign: int
) -> CentralSulcus:
    """In the left (-1) or right (1) hemisphere of a tissue `contrast`, less what is `unknown`."""
    (sheet, in_sulcus), reach = _sheet(), FARTHEST + BANK[1]
    along = np.arange(-reach, reach + 1.0)
    rays = np.broadcast_arrays(sign * X[:, None, None], sheet[..., None] + along, Z[:, None])
    points = template.to_scan(np.stack(rays, axis=-1))
    values, hidden = contrast.sample(points), unknown.nearest(points)
    offsets = along[BANK[1] : -BANK[1]]

    def bank(way: int) -> np.ndarray:
        starts = BANK[1] + way * np.arange(BANK[0], BANK[1] + 1)
        return np.max([values[..., start : start + len(offsets)] for start in starts], axis=0)

    middle = slice(BANK[1], -BANK[1])
    depths = (np.minimum(bank(1), bank(-1)) - values[..., middle]) * ~hidden[..., middle]
    weights = in_sulcus * 1.0
    found = np.zeros(sheet.shape)
    for width, freedom in SEARCHES:
        moves = np.arange(-2 * freedom, 2 * freedom + 0.25, 0.5)
        scores = _smoothed(_at(depths, found[..., None] + moves), weights, width)
        # The floor leaves the sheet where it was if the images show nothing.
        scores = (np.maximum(scores, 0) + LEAST_DEPTH / 2) * np.exp(-0.5 * (moves / freedom) ** 2)
        found += _smoothed(moves[scores.argmax(axis=-1), None], weights, width / 2)[..., 0]
    depth = float(_at(depths, found[..., None])[in_sulcus].mean())
    return CentralSulcus(found if depth >= LEAST_DEPTH else TEMPLATE_SULCUS.offsets, depth)


@functools.cache
def _sheet() -> tuple[np.ndarray, np.ndarray]:
    """For each ray, the y of the template's sulcus, and whether that is between floor and mouth."""
    marks = np.array([(x, z, y) for z, line in COURSE.items() for x, y in line], float)
    x, z = np.meshgrid(X, Z, indexing="ij")
    # Beyond its edges it goes on level.
    z_in = z.clip(min(COURSE), max(COURSE))
    x_in = x.clip(_end_x(z_in, 0), _end_x(z_in, -1))
    y = RBFInterpolator(marks[:, :2], marks[:, 2])(np.c_[x_in.ravel(), z_in.ravel()])
    return y.reshape(x.shape), (x == x_in) & (z == z_in)


def _end_x(z: np.ndarray, end: int) -> np.ndarray:
    """The x of the floor (0) or the mouth (-1) at each height."""
    return np.interp(z, list(COURSE), [line[end][0] for line in COURSE.values()])


def _on_rays(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    places = [(np.abs(points[:, 0]) - X[0]) / 2, (points[:, 2] - Z[0]) / 2]
    return ndimage.map_coordinates(values, places, order=1, mode="nearest")


def _at(depths: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Each ray's `depths` at its own `offsets`."""
    i, k = np.indices(offsets.shape)[:2]
    return ndimage.map_coordinates(depths, [i, k, offsets + FARTHEST], order=1)


def _smoothed(values: np.ndarray, weights: np.ndarray, width: float) -> np.ndarray:
    """The mean over the rays within about `width` mm. It reaches out to rays that have none."""
    total, weight = (
        ndimage.gaussian_filter(each, (width / 2, width / 2, 0), mode="constant", truncate=8)
        for each in (values * weights[..., None], weights[..., None])
    )
    return total / (weight + 1e-9)
