"""The figures of the report. A slice shows only what lies in it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from dipy_xst import viz
from dipy_xst.align.template_map import SIDES
from dipy_xst.bundles import WHOLE, Bundle, Search, Tract
from dipy_xst.bundles.definitions.wording import capitalised, inline
from dipy_xst.core import Region, Volume
from dipy_xst.prepare.options import T1, title_of
from dipy_xst.report.answer import near_tracts
from dipy_xst.report.contents import Contents, tissue
from dipy_xst.report.corrections import alignment_figure
from dipy_xst.viz.alignment import plot_alignment
from dipy_xst.viz.legends import legend_tile
from dipy_xst.viz.profiles import profile_strip
from dipy_xst.viz.scenery import Outline, Scenery
from dipy_xst.viz.slices import Plane, slice_tile
from dipy_xst.viz.solid import solid_tile
from dipy_xst.viz.tiles import Tile, tiled

VIEWS = ("axial", "coronal", "sagittal")
GAMMA = 0.7  # colour FA is otherwise too dark to print
SIDE_COLOURS = {"left": "#7b3fb5", "right": "#3d8c40", "both": "#1f6fb2"}
IN_A_ROW = 3  # slices
LOW_ROW = 1.9  # inches
SMALL_PIXEL = 0.5  # mm, in the small 3D views
TURN = 0.8  # how far the 3D view turns towards the gap: the tangent of the angle


class Sketch(NamedTuple):
    """What makes a figure, which is slow, and its caption."""

    draw: Callable[[], Figure]
    caption: str
    title: str = ""


class Pictures:
    """The pictures of one search."""

    def __init__(self, search: Search) -> None:
        self.search, self.contents = search, Contents(search)
        self.radiological = search.options.radiological
        self.near = near_tracts(search) if search.drawings.lesion else search.tracts
        self.gaps = [(t, gap) for t in self.near if (gap := self.contents.gap(t))]
        self.scenery = self.contents.scenery(search.tracts, search.tracts)

    @cached_property
    def focus(self) -> np.ndarray:
        """The nearest point to a lesion, or else the place that the first bundle names."""
        if self.gaps:
            return self.gaps[0][1].lesion
        if lesion := self.search.drawings.lesion:
            return lesion.points().mean(axis=0)
        bundle = self.search.bundles[0]
        return self._centre(
            self.search.tracts_of(bundle)[:1], bundle.report.focus or bundle.landmarks
        )

    def overview(self) -> Sketch:
        """Three slices through the focus, a close view of the nearest gap, and a 3D view."""
        planes = {name: Plane.through(name, self.focus, self.radiological) for name in VIEWS}
        eye, where, below = np.array([-1, 0.45, 0.35]), "through the bundles", []
        if side := self.search.lesion_side:
            eye, where = np.array([SIDES.get(side, -1), 0, 0.2]), "through the lesion"
        if self.gaps:
            tract, gap = self.gaps[0]
            plane = Plane.holding(gap, self.radiological)
            planes[plane.name] = replace(plane, gap=gap._replace(label=""))
            below.append(slice_tile(self.scenery, plane, f"{plane.title}, enlarged", close=True))
            where = f"where the {tract.bundle.spoken(tract.side)} is nearest to the lesion"
            # The side that faces the bundle is the one to see.
            if length := np.linalg.norm(gap.tract - gap.lesion):
                eye = eye + TURN * (gap.tract - gap.lesion) / length * [0, 1, 1]
        below += [
            solid_tile(self.contents.scenery(self.near, self.near), eye),
            legend_tile(self.scenery),
        ]
        above = [slice_tile(self.scenery, plane) for plane in planes.values()]
        image = title_of(name) if (name := self.search.backdrop) else "FA (no T1 was given)"
        caption = f"True slices of {image}, {where}. Each outline is of that slice alone."
        return Sketch(partial(tiled, [above, below]), caption)

    def nearest_points(self) -> list[Sketch]:
        """For each tract but the nearest, the slice that holds its gap."""
        tiles = []
        for tract, gap in self.gaps[1:]:
            plane = Plane.holding(gap, self.radiological)
            title = f"{capitalised(tract.bundle.spoken(tract.side))}\n{plane.title}"
            scenery = self.contents.scenery(self.search.tracts, [tract])
            tiles.append(slice_tile(scenery, plane, title, close=True))
        caption = (
            "Each slice is tilted just enough to hold the whole line. It ends at the likeliest "
            "edge: a little inside a sparse outline, or short of one if fainter fibres lie nearer."
        )
        return [Sketch(partial(_in_rows, tiles), caption)] if tiles else []

    def course(self, bundle: Bundle) -> Sketch:
        """Each side of a bundle in 3D, in the colours of its parts."""
        return Sketch(lambda: tiled([self._course_tiles(bundle)], tallest=LOW_ROW), "")

    def _course_tiles(self, bundle: Bundle) -> list[Tile]:
        tracts, tiles = self.search.tracts_of(bundle), []
        for tract in tracts:
            scenery = replace(self.contents.scenery([tract], by_part=True), lesion=None)
            eye = np.array([bundle.sides[tract.side] or -1, 0.25, 0.2])
            tiles.append(solid_tile(scenery, eye, capitalised(tract.side), pixel=SMALL_PIXEL))
        whole = replace(self.contents.scenery(tracts, by_part=True), lesion=None)
        tiles.append(solid_tile(whole, np.array([0, 1, 0.45]), "Both", pixel=SMALL_PIXEL))
        return tiles

    def regions(self, bundle: Bundle) -> Sketch:
        """The regions over colour FA, to check the registration and the gradient table by eye."""
        caption = (
            "The regions that choose its streamlines, on colour FA: red fibres run left to right, "
            f"green front to back, and blue up and down. {bundle.report.region_note}"
        )
        return Sketch(lambda: tiled([self._region_tiles(bundle)], tallest=LOW_ROW), caption.strip())

    def _region_tiles(self, bundle: Bundle) -> list[Tile]:
        tracts = self.search.tracts_of(bundle)
        groups = [[name] for name in (bundle.start, *bundle.through)]
        tiles = []
        groups += [[n] for n in dict.fromkeys(z for t in tracts for z in t.usual_places.values())]
        for names in (*groups, bundle.zones or bundle.end):
            outlines = [Outline("", "white", self._mask(tracts, [name])) for name in names]
            scenery = Scenery(
                self._colour_fa, self.scenery.brain, (), self.scenery.lesion, outlines
            )
            view, title = bundle.regions[names[0]].view, bundle.regions[names[0]].title
            plane = Plane.through(view, self._centre(tracts, names), self.radiological)
            title = bundle.report.ends if len(names) > 1 else title
            tiles.append(slice_tile(scenery, plane, capitalised(title)))
        return tiles

    def profiles(self, bundle: Bundle) -> list[Sketch]:
        """FA along each part that was found, left against right."""
        wanted = {"FA, whole tract": ("fa", WHOLE), "Diffusivity, mm²/s": ("md", WHOLE)}
        wanted |= {f"FA, {inline(p.title)}": ("fa", part) for part, p in bundle.parts.items()}
        tracts = self.search.tracts_of(bundle)
        panels = {
            title: {tract.side: self.search.profiles[tract.key(part)][name] for tract in tracts}
            for title, (name, part) in wanted.items()
            if any(len(tract.parts[part]) for tract in tracts)
        }
        if not panels:
            return []
        caption = (
            f"The mean and its spread, from the {bundle.regions[bundle.start].title} (0%) to below "
            f"the {bundle.report.ends} (100%). {bundle.report.profile_note}"
        )
        return [Sketch(partial(profile_strip, panels, SIDE_COLOURS), caption.strip())]

    def alignment(self) -> list[Sketch]:
        """The edges of the T1 over the scan, and those of each other image that is used."""
        search, prepared = self.search, self.search.prepared
        fa, brain = prepared.volume(prepared.fa * tissue(prepared)), prepared.volume(prepared.mask)
        t1, sketches = search.drawings.t1, []
        if t1:
            caption = (
                "The edges of the T1's white matter should enclose the bright fibres of FA. Where "
                "they do not, a tract is misplaced against the T1 by as much."
            )
            draw = partial(alignment_figure, prepared.corrections, fa, brain, t1, self.radiological)
            sketches.append(Sketch(draw, caption, "The scan against the T1"))
        used = {search.backdrop, *(move.drawn_on for move in search.drawings.moves)}
        for name, image in search.drawings.images.items():
            if name in used or not prepared.images[name].is_found:
                under = {"the scan": prepared.volume(tissue(prepared) * (0.5 + prepared.fa))}
                under |= {title_of(T1): t1} if t1 else {}
                draw = partial(
                    plot_alignment,
                    under,
                    image,
                    brain,
                    radiological=self.radiological,
                    name=title_of(name),
                )
                caption = (
                    f"The edges of {title_of(name)} should follow the ventricles and the sulci. "
                    "Where they do not, what was drawn on it is misplaced by as much."
                )
                sketches.append(Sketch(draw, caption, f"The place of {title_of(name)}"))
        return sketches

    @cached_property
    def _colour_fa(self) -> Volume:
        prepared = self.search.prepared
        fa, affine = prepared.fa * tissue(prepared), prepared.grid.affine
        return prepared.volume(1.3 * viz.colour_fa(fa, prepared.directions, affine) ** GAMMA)

    def _mask(self, tracts: Sequence[Tract], names: Sequence[str]) -> Volume:
        """The named regions, on the scan's grid."""
        regions, prepared = [t.regions[n] for t in tracts for n in names], self.search.prepared
        return prepared.volume(Region.union(regions).touched_on(prepared.grid))

    def _centre(self, tracts: Sequence[Tract], names: Sequence[str]) -> np.ndarray:
        """The middle of the named regions, or of the brain if they are empty."""
        mask = self._mask(tracts, names)
        return (mask if mask.data.any() else self.scenery.brain).points().mean(axis=0)


def _in_rows(tiles: Sequence[Tile]) -> Figure:
    size = -(-len(tiles) // -(-len(tiles) // IN_A_ROW))
    return tiled([tiles[first : first + size] for first in range(0, len(tiles), size)], tallest=2.4)
