"""How far a lesion has pushed the tissue around it, as the images show.

Each candidate shrinks the lesion by some amount. The best is the one after which the fibres around
it look most like those of the other hemisphere, and the white matter like the template's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, optimize
from scipy.spatial import KDTree

from dipy_xst.align.anatomy import Anatomy
from dipy_xst.align.growth import SIZES, shrinking
from dipy_xst.core import Grid, Volume
from dipy_xst.core.blurring import blur

SPACING = 2.5  # mm
REACH = 45.0  # mm from a lesion, by which sulci and ventricles have taken up all of its push
SHELL = (1.5, 20.0)  # mm from a lesion: nearer voxels are part lesion, and farther ones hardly move
SHELL_FADE = 8.0  # mm over which a voxel's weight falls by e
BACKGROUND = 7.5  # mm of blur; what is left after it is the same under any push
TEMPLATE_WEIGHT = 0.5  # the template has no directions, and is not this person
SHIFT_COST = 1e-3  # of correlation for each mm² by which the growth is off centre
SMALLEST = 250.0  # mm³: a smaller lesion moves nothing by a voxel
MOST_LESIONS = 6  # the largest; each takes a second or two
FEWEST_VOXELS = 100  # for a correlation


@dataclass(frozen=True)
class Push:
    """The displacement of the tissue by all of a scan's lesions.

    Attributes
    ----------
    back : Volume
        Three volumes, in world mm: from where tissue is to where it was. Zero at their edges.
    """

    back: Volume

    def before(self, points: np.ndarray) -> np.ndarray:
        """Where the tissue at the world `points` lay before it was pushed."""
        return points + self.back.sample(points)

    def after(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `before`."""
        return points + self._forth.sample(points)

    @cached_property
    def _forth(self) -> Volume:
        centres, back = self.back.grid.centres().reshape(-1, 3), self.back.data.reshape(-1, 3)
        gaps, nearest = KDTree(centres + back).query(centres, k=6)
        weights = 1 / (gaps + 0.1) ** 2
        forth = -np.einsum("pk,pki->pi", weights / weights.sum(1, keepdims=True), back[nearest])
        return Volume(forth.reshape(self.back.data.shape), self.back.affine)


def estimate_push(cores: np.ndarray, anatomy: Anatomy) -> Push:
    """Find the push of each lesion, from the mask of them all on the scan's grid."""
    grid = Grid.around(anatomy.volume(cores).points(), SPACING, REACH)
    points, back = grid.centres(), np.zeros((*grid.shape, 3), np.float32)
    known = anatomy.volume(anatomy.mask & ~cores)
    for lesion in anatomy.volume(cores).pieces(SMALLEST)[:MOST_LESIONS]:
        volume, inside = lesion.volume_mm3, lesion.nearest(points)
        if not inside.any():
            continue
        distance = ndimage.distance_transform_edt(~inside, SPACING) - SPACING / 2
        near = distance < REACH
        fade = (1 - (distance[near].clip(0) / REACH) ** 2)[:, None]
        moves = [
            fade * (p - points[near]) for p in shrinking(points[near], lesion.points(), volume)
        ]
        radius = np.cbrt(3 * volume / (4 * np.pi))
        # A mass that grew more to one side, as one does against the skull, carried tissue along.
        carried = fade * (radius / (radius + distance[near, None].clip(0))) ** 2
        shell = _Shell(anatomy, known, points, distance)
        own = shell.inside[near]
        size, shift = _best_fit(shell, [move[own] for move in moves], carried[own])
        # Where nothing grew, a shift is only the difference between the hemispheres.
        back[near] += moves[size] + carried * shift * min(2 * (1 - SIZES[size] ** 3), 1)
    return Push(Volume(back, grid.affine))


def _best_fit(
    shell: "_Shell", moves: Sequence[np.ndarray], carried: np.ndarray
) -> tuple[int, np.ndarray]:
    """The index of the best of `SIZES`, and the mm by which the growth was off centre."""
    if len(carried) < FEWEST_VOXELS:
        return 0, np.zeros(3)

    def cost(shift: np.ndarray, size: int) -> float:
        return SHIFT_COST * shift @ shift - shell.likeness(moves[size] + carried * shift)

    def best_size(shift: np.ndarray) -> int:
        return int(np.argmin([cost(shift, size) for size in range(len(SIZES))]))

    options = {"eps": 0.25, "maxiter": 8, "maxls": 4, "gtol": 5e-4}
    start = np.zeros(3)
    shift = optimize.minimize(cost, start, (best_size(start),), "L-BFGS-B", options=options).x
    return best_size(shift), shift


class _Shell:
    """The tissue around one lesion."""

    def __init__(
        self, anatomy: Anatomy, known: Volume, points: np.ndarray, distance: np.ndarray
    ) -> None:
        self.inside = (distance > SHELL[0]) & (distance < SHELL[1])
        self.inside[self.inside] = known.nearest(points[self.inside])
        self._anatomy, self._points = anatomy, points[self.inside]
        if len(self._points) < FEWEST_VOXELS:
            return
        self._box = Volume(self.inside, np.eye(4)).cropped().data
        self._weights = np.exp(-distance[self.inside] / SHELL_FADE)[:, None]
        # Where the mirror image is itself lesion, as at the midline, the template alone judges.
        self._paired = known.nearest(anatomy.mirrored(self._points))[:, None]
        self._blurred_box = self._blurred(np.ones((len(self._points), 1)))
        self._axes = self._detail(anatomy.axes.sample(self._points) * self._paired)
        self._anisotropy = self._detail(anatomy.anisotropy.sample(self._points)[:, None])

    def likeness(self, back: np.ndarray) -> float:
        """How normal the shell looks, if its tissue came from `back` mm away."""
        anatomy, before = self._anatomy, self._points + back
        mirrored = anatomy.mirrored_axes.sample(anatomy.mirrored(before)) * self._paired
        template = anatomy.template.sample(before)[:, None]
        with_mirror = self._paired.mean() * self._correlation(self._axes, mirrored)
        return float(with_mirror + TEMPLATE_WEIGHT * self._correlation(self._anisotropy, template))

    def _correlation(self, own: np.ndarray, values: np.ndarray) -> float:
        other = self._detail(values)
        norm = np.sqrt(np.sum(self._weights * own**2) * np.sum(self._weights * other**2))
        return float(np.sum(self._weights * own * other) / max(norm, 1e-12))

    def _detail(self, values: np.ndarray) -> np.ndarray:
        return values - self._blurred(values) / self._blurred_box

    def _blurred(self, values: np.ndarray) -> np.ndarray:
        image = np.zeros((*self._box.shape, values.shape[1]), np.float32)
        image[self._box] = values
        sigma = BACKGROUND / SPACING
        blurred = blur(image, sigma, edge="constant", truncate=2)
        return blurred[self._box]
