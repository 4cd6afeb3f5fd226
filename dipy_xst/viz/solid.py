"""A 3D view of fibres and a lesion in a glass brain, drawn with no graphics card."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.lines import Line2D
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial import KDTree

from dipy_xst._kernels import compiled
from dipy_xst.core import Grid, Volume
from dipy_xst.core.blurring import blur
from dipy_xst.core.grid import within
from dipy_xst.core.segments import as_rows, norms, point_batches
from dipy_xst.viz._views import LETTERS, View
from dipy_xst.viz.scenery import Fibres, Scenery, mask_share
from dipy_xst.viz.tiles import Tile, fill, write

MOST_LINES = 350  # of one set of fibres
BRAIN_SPACING, LESION_SPACING = 3.0, 0.6  # mm between the rays that find each surface
BORDER = 5.0  # mm
FAR = 15.0  # mm from the fibres, from which on a lesion's surface has one colour
NEARNESS = LinearSegmentedColormap.from_list("nearness", ["#d0001a", "#ff7440", "#ffe0b8", "white"])
SHOW_THROUGH = 0.6  # of the lesion, where fibres lie in front of it
LIGHT = np.array([-0.3, 0.4, 0.866])  # on the page
NOTHING = -1e30  # the depth of an empty pixel, since a kernel knows no infinity
DIRECTIONS = (("the left", "the right"), ("behind", "the front"), ("below", "above"))


def nearness_colours(points: np.ndarray, fibres: Sequence[Fibres]) -> np.ndarray:
    """The RGB colour, from 0 to 1, for each world point's distance to the nearest of `fibres`."""
    low, high = points.min(axis=0) - FAR, points.max(axis=0) + FAR
    near = [f.segments(within(f.joints[0], low, high)) for f in fibres]
    cloud = np.concatenate([np.zeros((0, 3)), *(each.subdivided(1.01).start for each in near)])
    # One point for each half millimetre is enough for a colour, and far quicker to search.
    cells = np.rint(2 * (cloud - low)).astype(np.int64) @ [1, 2**20, 2**40]
    tree = KDTree(cloud[np.unique(cells, return_index=True)[1]])
    return NEARNESS(np.minimum(tree.query(points, distance_upper_bound=FAR)[0] / FAR, 1))[:, :3]


class Viewpoint:
    """The upright view of a brain and its lesion from the world direction `towards_eye`.

    Their surfaces are slow to find, so every picture from here shares them. `pixel` is in mm.
    """

    def __init__(self, scenery: Scenery, towards_eye: np.ndarray, pixel: float = 0.3) -> None:
        self.brain, self.lesion = scenery.brain, scenery.lesion
        depth = towards_eye / np.linalg.norm(towards_eye)
        right = np.cross([0, 0, 1], depth) / np.hypot(*depth[:2])
        self.view = View(np.array([right, np.cross(depth, right), depth]))
        masks = [mask for mask in (self.brain, self.lesion) if mask]
        shown = self.view.to_page(np.concatenate([_rim(mask) for mask in masks]))[:, :2]
        low, high = shown.min(axis=0) - BORDER, shown.max(axis=0) + BORDER
        self.x, self.y = (np.arange(*ends, pixel) for ends in zip(low, high, strict=True))
        strong = [axis for axis in np.argsort(-np.abs(depth)) if abs(depth[axis]) > 0.3]
        *others, last = [DIRECTIONS[axis][int(depth[axis] > 0)] for axis in strong]
        self.words = f"{', '.join(others)} and {last}" if others else last

    def tile(self, fibres: Sequence[Fibres], title: str, *, with_lesion: bool = True) -> Tile:
        """The lesion's surface has the colours of its distance from these `fibres`."""
        draw = partial(self._draw, fibres, with_lesion)
        return Tile(f"{title}, from {self.words}", len(self.x) / len(self.y), draw)

    @cached_property
    def _glass(self) -> np.ndarray:
        _, normals, cover = _surface(self.brain, self.view, self.x, self.y, BRAIN_SPACING)
        # Glass is brightest where it is seen edge on.
        return cover * (0.11 + 0.3 * (1 - normals[..., 2]) ** 2)

    @cached_property
    def _wall(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert self.lesion
        mask, affine = self.lesion.cropped()
        return _surface(Volume(mask > 0, affine), self.view, self.x, self.y, LESION_SPACING)

    def _draw(self, fibres: Sequence[Fibres], with_lesion: bool, panel: Axes) -> None:
        view, x, y = self.view, self.x, self.y
        pixels = np.dstack([self._glass] * 3)
        depth, colours = _fibres(fibres, view, x, y)
        drawn = np.nonzero(np.isfinite(depth))
        pixels[drawn] = colours[drawn]
        if self.lesion and with_lesion and self._wall[2].any():
            front, normals, cover = self._wall
            rows, columns = hit = np.nonzero(cover > 0)
            points = np.c_[x[columns], y[rows], front[hit]] @ view.rotation
            light = 0.5 + 0.5 * np.clip(normals[hit] @ LIGHT, 0, 1)
            surface = nearness_colours(points, fibres) * light[:, None]
            opacity = (cover[hit] * np.where(depth[hit] > front[hit], SHOW_THROUGH, 1))[:, None]
            pixels[hit] += opacity * (surface - pixels[hit])
        fill(panel, pixels)
        _draw_axes(panel, view, len(x) / len(y))


def solid_tile(scenery: Scenery, towards_eye: np.ndarray) -> Tile:
    """One picture from the world direction `towards_eye`."""
    return Viewpoint(scenery, towards_eye).tile(scenery.fibres, "3D")


def _rim(mask: Volume) -> np.ndarray:
    """The world points at both ends of each run of voxels, which are enough to bound a mask."""
    padded = np.pad(mask.data > 0, ((0, 0), (0, 0), (1, 1)))
    return Volume(padded[..., 1:-1] & ~(padded[..., :-2] & padded[..., 2:]), mask.affine).points()


def _surface(
    mask: Volume, view: View, x: np.ndarray, y: np.ndarray, spacing: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pixel: the depth of a mask's near surface, its normal, and its share of it."""
    corners = view.to_page(_rim(mask))
    reach = mask.grid.voxel_size.max() + 3 * spacing
    low, high = corners.min(axis=0) - reach, corners.max(axis=0) + reach
    spacing = max(spacing, (high - low).max() / 160)
    # The first axis runs away from the eye.
    steps = view.rotation[::-1].T * [-spacing, spacing, spacing]
    first = np.r_[low[:2], high[2]] @ view.rotation
    shape = np.ceil((high - low)[::-1] / spacing).astype(int)
    values = mask_share(mask, Grid(tuple(shape), from_matvec(steps, first)).centres())
    values = ndimage.gaussian_filter(values, 1)
    level = min(0.5, 0.6 * values.max())  # so that the smallest lesion is not blurred away
    thickest = values.max(axis=0)
    index = np.where(thickest > level, (values > level).argmax(axis=0), values.argmax(axis=0))
    after, before = (np.take_along_axis(values, (index[None] - n).clip(0), 0)[0] for n in (0, 1))
    front = high[2] - spacing * (index - np.clip((after - level) / (after - before + 1e-6), 0, 1))
    # Beyond the silhouette the surface is carried on level, for smoothing to work up to its edge.
    nearest = ndimage.distance_transform_edt(thickest <= level, None, False, True)
    front = front[tuple(nearest)]
    slopes = np.gradient(ndimage.gaussian_filter(front, 1.5), spacing)
    places = np.stack(np.meshgrid(y - low[1], x - low[0], 0, indexing="ij"), axis=-1)[:, :, 0]
    sheets = np.stack([front, *slopes, thickest], axis=-1)[:, :, None]
    sampled = Volume(sheets, np.diag([spacing, spacing, 1, 1])).sample(places)
    front, up, right, thickest = np.moveaxis(sampled, -1, 0)
    normals = np.stack([-right, -up, np.ones_like(up)], axis=-1)
    normals /= norms(normals)[..., None]
    return front, normals, np.clip(0.5 + 4 * (thickest / level - 1), 0, 1)


def _fibres(
    fibres: Sequence[Fibres], view: View, x: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel, the depth and the colour of the nearest streamline."""
    depth, colours = np.full((len(y), len(x)), NOTHING), np.zeros((len(y), len(x), 3))
    pixel, draw = x[1] - x[0], compiled("drawing").draw_lines
    for each in fibres:
        stride = -(-len(each.streamlines) // MOST_LINES) or 1
        for _, points, sizes in point_batches(each.streamlines[::stride]):
            places = as_rows((view.to_page(points) - (x[0], y[0], 0)) / pixel)
            draw(places, sizes, to_rgb(each.colour), tuple(LIGHT.tolist()), depth, colours)
    depth = np.where(depth > NOTHING, depth * pixel, -np.inf)
    # What lies behind its neighbours is in their shadow.
    drawn = np.isfinite(depth)
    levels, weights = blur(np.array([np.where(drawn, depth, 0), drawn]), (0, 5, 5))[:, drawn]
    colours[drawn] *= np.clip(1.1 + (depth[drawn] - levels / weights) / 14, 0.5, 1.15)[:, None]
    return depth, colours


def _draw_axes(panel: Axes, view: View, aspect: float) -> None:
    """The anatomical directions, as they run on the page."""
    centre = np.array([0.11 / aspect, 0.14])
    for axis, letters in enumerate(LETTERS):
        arm = view.rotation[:2, axis] * [0.06 / aspect, 0.06]
        if (length := np.hypot(*view.rotation[:2, axis])) > 0.35:
            ends = np.array([centre - arm, centre + arm])
            panel.add_artist(Line2D(*ends.T, color="white", lw=0.6, transform=panel.transAxes))
            for letter, sign in zip(letters, (-1, 1), strict=True):
                place = centre + sign * arm * (1 + 0.45 / length)
                write(panel, letter, *place, size=6.5, ha="center", va="center")
