"""The figures of the report, and the scene of its viewer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from nibabel.affines import from_matvec

from dipy_xst import analysis, viz
from dipy_xst.align import PreparedScan
from dipy_xst.bundles import OTHER, WHOLE, Bundle, Search, Tract
from dipy_xst.bundles.effects import FEW_STREAMLINES, INTERRUPTED
from dipy_xst.core import Grid, Region, Volume
from dipy_xst.report.corrections import alignment_figure
from dipy_xst.report.page import Picture
from dipy_xst.report.scene import Layer, viewer_scene
from dipy_xst.report.styles import STOPPED, side_title, styles

BACKDROP_SPACING = 1.25  # mm
BACKDROP_MARGIN = 4.0  # mm
RARE = 0.005  # single strays would otherwise paint the whole brain
MOST_STUMPS = 150
OUTLINE_COLOUR = "#ff9ec4"
GAMMA = 0.7  # colour FA is otherwise too dark to print
SIDE_COLOURS = {"left": "#7b3fb5", "right": "#3d8c40", "both": "#1f6fb2"}


class Pictures:
    """The pictures of one search. They share a backdrop, and the point where their slices meet."""

    def __init__(self, search: Search) -> None:
        self.search, self.styles = search, styles(search.bundles)
        self.backdrop = _backdrop(search.prepared, search.drawings.t1)
        self.focus = self._focus()
        self._drawn = {tract.key(): _drawn_parts(tract) for tract in search.tracts}

    def _focus(self) -> np.ndarray:
        """The tracts' nearest point to a lesion, or else the place that the first bundle names."""
        search, bundle = self.search, self.search.bundles[0]
        rows = [search.rows[tract.key()] for tract in search.tracts if len(tract.parts[WHOLE])]
        if search.drawings.lesion and any(
            INTERRUPTED in words for words in search.effects.values()
        ):
            return search.drawings.lesion.points().mean(axis=0)
        if search.drawings.lesion and rows:
            nearest = min(rows, key=lambda row: (row["lesion_min_mm"], -row["in_lesion"]))
            return np.array([nearest[f"nearest_{axis}_mm"] for axis in "xyz"])
        return self._centre(bundle, bundle.report.focus or bundle.landmarks)

    def _outline(self, bundle: Bundle, names: Sequence[str]) -> Volume:
        """The named regions of every side, on the scan's grid."""
        regions = [tract.regions[n] for tract in self.search.tracts_of(bundle) for n in names]
        prepared = self.search.prepared
        return prepared.volume(Region.union(regions).touched_on(prepared.grid))

    def _centre(self, bundle: Bundle, names: Sequence[str]) -> np.ndarray:
        """The middle of the named regions, or of the brain if they are empty."""
        prepared, outline = self.search.prepared, self._outline(bundle, names)
        return (outline if outline.data.any() else prepared.volume(prepared.mask)).points().mean(0)

    def _titled(self, bundle: Bundle, title: str) -> str:
        return f"{bundle.title}: {title.lower()}" if len(self.search.bundles) > 1 else title

    def _scenery(self) -> dict[str, Any]:
        return {
            "backdrop": self.backdrop,
            "position": self.focus,
            "lesion": self.search.drawings.lesion,
            "radiological": self.search.options.radiological,
        }

    def overview(self) -> Picture:
        """Every tract from three sides, in the colours of its parts."""
        lines: dict[str, list[np.ndarray]] = {}
        colours = {}
        for tract in self.search.tracts:
            for part, (title, colour) in self.styles[tract.bundle.name].items():
                if part != OTHER:
                    name = self._titled(tract.bundle, title)
                    lines.setdefault(name, []).extend(self._drawn[tract.key()][part])
                    colours[name] = colour
            if stumps := _stumps(tract):
                lines.setdefault(STOPPED.title, []).extend(stumps)
                colours[STOPPED.title] = STOPPED.colour
        template, volume = self.search.prepared.template, self.search.prepared.volume
        abnormal = {"Oedema": template.oedema, "Does not fit the template": template.undrawn}
        outlines = {n: volume(v) for n, v in abnormal.items() if v is not None and v.any()}
        colours |= dict.fromkeys(outlines, OUTLINE_COLOUR)
        views = ("coronal", "axial", "sagittal")
        figure = viz.plot_tracts(
            lines, views=views, regions=outlines, colours=colours, **self._scenery()
        )
        drawings = self.search.drawings
        shown = "The tracts and the lesion's outline" if drawings.lesion else "The tracts"
        return Picture(
            [figure],
            f"{shown} are projected whole onto one slice of {'T1' if drawings.t1 else 'FA'}, so "
            "things that overlap here may lie apart in depth. The sagittal view shows both sides.",
        )

    def probability(self, bundle: Bundle) -> list[Picture]:
        """The map of each side, unless it was a single pass with no bootstrap."""
        search = self.search
        maps = {
            self._titled(bundle, side_title(tract.side)): search.prepared.volume(
                tract.probability * (tract.probability >= RARE)
            )
            for tract in search.tracts_of(bundle)[:: -1 if search.options.radiological else 1]
            if tract.probability is not None
        }
        if not maps:
            return []
        name, copies = bundle.spoken(""), search.options.bootstrap
        caption = (
            f"The share of the seeds of the {name} whose streamlines pass each place, over "
            f"{copies} copies of the scan with added noise."
        )
        if search.options.sampled:
            caption = f"The share of the streamlines of the {name} that pass each place"
            caption += ", in the part where it is highest." if bundle.parts else "."
        caption += f" Shares under {RARE:.1%} are not drawn."
        return [Picture([viz.plot_projections(maps, **self._scenery())], caption)]

    def profiles(self, bundle: Bundle) -> list[Picture]:
        """FA along each part that was found, left against right."""
        wanted = {f"FA, {p.title.lower()}": ("fa", part) for part, p in bundle.parts.items()} | {
            "FA, whole tract": ("fa", WHOLE),
            "Mean diffusivity (mm²/s), whole tract": ("md", WHOLE),
        }
        tracts = self.search.tracts_of(bundle)
        panels = {
            title: {tract.side: self.search.profiles[tract.key(part)][name] for tract in tracts}
            for title, (name, part) in wanted.items()
            if any(len(tract.parts[part]) for tract in tracts)
        }
        if not panels:
            return []
        caption = (
            f"The {bundle.spoken('')}, from the {bundle.regions[bundle.start].title} (0%) to each "
            f"streamline's end below the cortex (100%). {bundle.report.profile_note}"
        )
        return [Picture([viz.plot_profiles(panels, colours=SIDE_COLOURS)], caption.strip())]

    def regions(self, bundle: Bundle) -> list[Picture]:
        """The regions over colour FA, to check the registration and the gradient table by eye."""
        prepared = self.search.prepared
        fa, affine = prepared.fa * _tissue(prepared), prepared.grid.affine
        colour = prepared.volume(viz.colour_fa(fa, prepared.directions, affine) ** GAMMA)
        zones = {p.region: self.styles[bundle.name][n].colour for n, p in bundle.parts.items()}
        groups = [[name] for name in (bundle.start, *bundle.through)] + [list(zones or bundle.end)]
        figures = [
            viz.plot_tracts(
                {},
                backdrop=colour,
                views=bundle.regions[names[0]].view,
                position=self._centre(bundle, names),
                regions={bundle.regions[n].title: self._outline(bundle, [n]) for n in names},
                colours={bundle.regions[n].title: zones.get(n, "white") for n in names},
                radiological=self.search.options.radiological,
            )
            for names in groups
        ]
        caption = (
            f"The regions of the {bundle.spoken('')}, projected onto colour FA: red fibres run "
            f"left to right, green front to back, and blue up and down. {bundle.report.region_note}"
        )
        return [Picture(figures, caption.strip())]

    def alignment(self) -> list[Picture]:
        """The T1's edges over the scan, if there is a T1."""
        search, prepared = self.search, self.search.prepared
        if search.drawings.t1 is None:
            return []
        fa, brain = prepared.volume(prepared.fa * _tissue(prepared)), prepared.volume(prepared.mask)
        figure = alignment_figure(
            prepared.corrections, fa, brain, search.drawings.t1, search.options.radiological
        )
        caption = (
            "The edges of the T1's white matter should enclose the bright fibres of FA. Where they "
            "do not, a tract is misplaced against the T1 by as much."
        )
        return [Picture([figure], caption)]

    def scene(self) -> dict[str, Any]:
        """The viewer's content, with the lesion on the backdrop's grid."""
        layers = [
            Layer(
                self._titled(tract.bundle, side_title(tract.side)),
                *style,
                self._drawn[tract.key()][part],
                visible=part != OTHER,
            )
            for tract in self.search.tracts
            for part, style in self.styles[tract.bundle.name].items()
        ]
        layers += [
            Layer(self._titled(tract.bundle, side_title(tract.side)), *STOPPED, stumps)
            for tract in self.search.tracts
            if (stumps := _stumps(tract))
        ]
        if lesion := self.search.drawings.lesion:
            lesion = Volume(Region.of(lesion).touched_on(self.backdrop.grid), self.backdrop.affine)
        radiological = self.search.options.radiological
        return viewer_scene(
            self.backdrop, lesion, layers, focus=self.focus, radiological=radiological
        )


def _backdrop(prepared: PreparedScan, t1: Volume | None) -> Volume:
    """The T1, or else FA, on a world grid. It holds the brain only, and so shows no face."""
    brain = prepared.volume(prepared.mask)
    grid = Grid.around(brain.points(), BACKDROP_SPACING, BACKDROP_MARGIN)
    points = grid.centres()
    # The padding ends the brain at the edge of the scan.
    padded = Volume(np.pad(brain.data, 1), brain.affine @ from_matvec(np.eye(3), [-1, -1, -1]))
    if t1 is not None:
        image = t1.blurred(BACKDROP_SPACING)
    else:
        # FA alone would leave the cortex black.
        image = prepared.volume(_tissue(prepared) * (0.15 + prepared.fa))
    return Volume(image.sample(points) * (padded.sample(points) > 0.5), grid.affine)


def _tissue(prepared: PreparedScan) -> np.ndarray:
    """From 0 to 1. It dims the noise at the brain's edge, which has a high FA."""
    return np.clip(prepared.signal / np.median(prepared.signal[prepared.mask]), 0, 1) ** 2


def _stumps(tract: Tract) -> list[np.ndarray]:
    """Of those that stop at the lesion and count in the margin, too few to hide the rest."""
    lines = list(tract.stopped[WHOLE].streamlines) if tract.stopped else []
    return lines[:MOST_STUMPS] if len(lines) >= FEW_STREAMLINES else []


def _drawn_parts(tract: Tract) -> dict[str, Sequence[np.ndarray]]:
    """The parts, with `WHOLE` cut down to what no part has, so that it hides none of them."""
    zones = [tract.regions[part.region] for part in tract.bundle.parts.values()]
    drawn = tract.parts | {WHOLE: analysis.select(tract.parts[WHOLE], exclude=zones)}
    return {part: tractogram.streamlines for part, tractogram in drawn.items()}
