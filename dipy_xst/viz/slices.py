"""True slices: only what lies in a plane is drawn, and nothing is projected onto it."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from scipy import ndimage

from dipy_xst.core.blurring import blur
from dipy_xst.viz._views import PAGE_AXES, View
from dipy_xst.viz.colours import LESION_COLOUR
from dipy_xst.viz.scenery import Fibres, Scenery, mask_share
from dipy_xst.viz.tiles import OUTLINED, Tile, fill, write

PIXEL = 0.4  # mm
HALF_THICKNESS = 0.5  # mm on either side of the plane
FIBRE_RADIUS = 0.5  # mm that an outline keeps from the streamlines
CLOSING = 1.5  # mm: a gap of under twice this between streamlines counts as inside
BORDER = 8.0  # mm around the brain, for the letters
NAMED_END = 16.0  # mm more around the end of a line, for its name
SMALLEST = 90.0  # mm, of a side of a picture
CLOSE_UP = 70.0  # mm, the side of one beside a gap's own length
SLIGHT = 0.3  # mm out of a plane, for which no slice is tilted
BRIGHTNESS = 0.72  # so that outlines stand out on white matter
SCALE_BAR = 20  # mm


class Gap(NamedTuple):
    """The world points at which a tract and a lesion are nearest, and the words to put there."""

    tract: np.ndarray
    lesion: np.ndarray
    label: str
    ends: tuple[str, ...] = ()  # a name for each of the two points


@dataclass(frozen=True)
class Plane:
    """A slice through a world `point`. A `gap` lies in it from end to end."""

    name: str
    view: View
    point: np.ndarray
    tilt: float = 0.0  # degrees from the plane that it is named for
    gap: Gap | None = None

    @classmethod
    def through(cls, name: str, point: np.ndarray, radiological: bool) -> "Plane":
        """The axial, coronal or sagittal one."""
        return cls(name, View.named(name, radiological and name != "sagittal"), point)

    @classmethod
    def holding(cls, gap: Gap, radiological: bool, rank: int = 0) -> "Plane":
        """Of those three, the one that is tilted least to hold a gap (35° at most), or the next."""
        across = gap.tract - gap.lesion
        names = sorted(PAGE_AXES)
        planes = [cls.through(name, (gap.tract + gap.lesion) / 2, radiological) for name in names]
        plane = sorted(planes, key=lambda each: abs(each.view.rotation[2] @ across))[rank]
        right, _, old = plane.view.rotation
        if abs(old @ across) <= SLIGHT:
            return cls(plane.name, plane.view, plane.point, 0.0, gap)
        normal = _unit(old - (old @ across) * across / (across @ across))
        right = _unit(right - (right @ normal) * normal)
        view = View(np.array([right, np.cross(normal, right), normal]))
        return cls(plane.name, view, plane.point, float(np.degrees(np.arccos(normal @ old))), gap)

    @property
    def title(self) -> str:
        tilted = f", tilted {self.tilt:.0f}°" * (round(self.tilt) > 0)
        return self.name.capitalize() + tilted

    def world(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The world points of page positions, with a row for each `y`."""
        right, up, normal = self.view.rotation
        across, down = np.outer(x, right), np.outer(y, up) + (self.point @ normal) * normal
        # As long rows, since numpy is slow along short ones.
        return (across.ravel() + np.tile(down, len(x))).reshape(len(y), len(x), 3)


def slice_tile(scenery: Scenery, plane: Plane, title: str = "", *, close: bool = False) -> Tile:
    """A slice, cut down to the brain in it, or if `close` to what is around its point."""
    low, high = _close_up(plane) if close else _window(scenery, plane)
    x, y = (np.arange(first, last, PIXEL) for first, last in zip(low, high, strict=True))
    return Tile(title or plane.title, len(x) / len(y), partial(_draw, scenery, plane, x, y))


def fibre_field(fibres: Fibres, plane: Plane) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Page positions x and y, and values on them that are positive within the fibres' outline."""
    normal, (points, last) = plane.view.rotation[2].astype(np.float32), fibres.joints
    heights = points @ normal - np.float32(plane.point @ normal)
    meets = np.ones(len(points), bool)
    for beyond in (heights > HALF_THICKNESS, heights < -HALF_THICKNESS):
        meets &= ~(beyond & (last | np.roll(beyond, -1)))
    pieces = fibres.segments(meets).subdivided(PIXEL)
    points = plane.view.to_page(np.concatenate([pieces.start, pieces.stop]))
    points = points[np.abs(points[:, 2] - plane.point @ normal) <= HALF_THICKNESS, :2]
    if not len(points):
        return None
    reach = FIBRE_RADIUS + CLOSING
    corner = points.min(axis=0) - reach - 2 * PIXEL
    cells = np.rint((points - corner) / PIXEL).astype(int)
    empty = np.ones(cells.max(axis=0) + round(reach / PIXEL) + 4, bool)
    empty[tuple(cells.T)] = False
    grown = ndimage.distance_transform_edt(empty, PIXEL) <= reach
    field = ndimage.gaussian_filter(ndimage.distance_transform_edt(grown, PIXEL), 0.6) - CLOSING
    x, y = (
        start + PIXEL * np.arange(size) for start, size in zip(corner, empty.shape, strict=True)
    )
    return x, y, field.T


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def _close_up(plane: Plane) -> tuple[np.ndarray, np.ndarray]:
    length = np.linalg.norm(plane.gap.tract - plane.gap.lesion) if plane.gap else 0
    centre, half = plane.view.to_page(plane.point)[:2], (CLOSE_UP + length) / 2
    return centre - half, centre + half


def _window(scenery: Scenery, plane: Plane) -> tuple[np.ndarray, np.ndarray]:
    """The page's corners: around the plane's point, and the brain and lesion that it cuts."""
    centre = plane.view.to_page(plane.point)[:2]
    x, y = (middle + np.arange(-220, 220, 2.0) for middle in centre)
    points = plane.world(x, y)
    masks = [mask.nearest(points) for mask in (scenery.brain, scenery.lesion) if mask]
    rows, columns = np.nonzero(np.any(masks, axis=0))
    shown = np.vstack([np.c_[x[columns], y[rows]], centre])
    if plane.gap and plane.gap.ends:
        ends = plane.view.to_page(np.array(plane.gap[:2]))[:, :2]
        shown = np.vstack([shown, ends - NAMED_END, ends + NAMED_END])
    middle, size = (shown.min(axis=0) + shown.max(axis=0)) / 2, np.ptp(shown, axis=0) + 2 * BORDER
    return middle - np.maximum(size, SMALLEST) / 2, middle + np.maximum(size, SMALLEST) / 2


def _draw(scenery: Scenery, plane: Plane, x: np.ndarray, y: np.ndarray, panel: Axes) -> None:
    points = plane.world(x, y)
    inside = mask_share(scenery.brain, points)
    lesion = mask_share(scenery.lesion, points) if scenery.lesion else 0 * inside
    seen = np.clip(4 * blur(np.maximum(inside, lesion)[None], (0, 3, 3))[0] - 1, 0, 1)
    fill(panel, np.atleast_3d(scenery.backdrop.sample(points)) * (BRIGHTNESS * seen[..., None]))
    panel.set_xlim(x[0] - PIXEL / 2, x[-1] + PIXEL / 2)
    panel.set_ylim(y[0] - PIXEL / 2, y[-1] + PIXEL / 2)
    for _, colour, mask, is_solid in scenery.outlines:
        tint, line = (0.18, "solid") if is_solid else (0, "dashed")
        _outline(panel, (x, y, mask_share(mask, points) - 0.5), colour, tint, lw=0.7, ls=line)
    for fibres in scenery.fibres:
        if field := fibre_field(fibres, plane):
            _outline(panel, field, fibres.colour, 0.3, lw=0.7)
    _outline(panel, (x, y, lesion - 0.5), LESION_COLOUR, 0.12, lw=1.2)
    if plane.gap:
        _draw_gap(panel, plane, plane.gap)
    _mark(panel, plane.view, np.ptp(x))


def _outline(
    panel: Axes, field: tuple[np.ndarray, ...], colour: str, tint: float, **style: Any
) -> None:
    """Draw the edge of where a field of x, y and values is positive, and `tint` what it holds."""
    if field[2].max() <= 0:
        return
    contours = contour_generator(*field, line_type="SeparateCode", fill_type="OuterCode")

    def patch(found: Any, **look: Any) -> None:
        if pieces := list(map(Path, *found)):
            panel.add_artist(PathPatch(Path.make_compound_path(*pieces), snap=False, **look))

    if tint:
        patch(contours.filled(0, np.inf), color=colour, alpha=tint, lw=0)
    patch(contours.lines(0), color=colour, fill=False, joinstyle="round", zorder=2, **style)


def _draw_gap(panel: Axes, plane: Plane, gap: Gap) -> None:
    ends = plane.view.to_page(np.array([gap.tract, gap.lesion]))[:, :2]
    edged = [withStroke(linewidth=2.8, foreground="black")]
    panel.plot(*ends.T, "o-", color="white", lw=1.3, ms=2, path_effects=edged, zorder=8)
    for name, end, other in zip(gap.ends, ends, ends[::-1], strict=False):
        beyond = tuple(_unit(end - other) * [16, 9])
        text = panel.annotate(name, tuple(end), beyond, textcoords="offset points", zorder=10)
        text.set(size=7, color="white", path_effects=OUTLINED, ha="center", va="center")
    if not gap.label:
        return
    # The label stands at the bottom or the top, clear of the gap, where it is never cut off.
    place = (panel.transData + panel.transAxes.inverted()).transform(ends.mean(axis=0))
    label = float(np.clip(place[0], 0.4, 0.6)), 0.14 if place[1] > 0.4 else 0.8
    panel.annotate(
        gap.label,
        tuple(ends.mean(axis=0)),
        label,
        textcoords="axes fraction",
        ha="center",
        size=8.5,
        weight="bold",
        parse_math=False,
        bbox={"boxstyle": "round,pad=0.2", "facecolor": "white", "linewidth": 0},
        arrowprops={"arrowstyle": "-", "color": "white", "lw": 0.6, "ls": ":", "shrinkB": 2},
        zorder=10,
    )


def _mark(panel: Axes, view: View, width: float) -> None:
    """The sides, and a scale."""
    left, right = view.letters(0)
    write(panel, left, 0.02, 0.97, size=10, weight="bold", ha="left", va="top")
    write(panel, right, 0.95, 0.97, size=10, weight="bold", ha="right", va="top")
    ends = [0.03, 0.03 + SCALE_BAR / width]
    panel.plot(ends, [0.025] * 2, color="white", lw=1, transform=panel.transAxes)
    write(panel, f"{SCALE_BAR} mm", 0.03, 0.035, size=6, va="bottom")
