"""The edges of a T1 over a diffusion scan, to judge its distortion by eye."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import ndimage

from dipy_xst.core import Grid, Volume
from dipy_xst.viz import _panels
from dipy_xst.viz._views import View

EDGE_COLOUR = "#ff9d00"
SPACING, MARGIN = 1.5, 4.0  # mm
FINE, COARSE = 1.2, 7.0  # mm of blur; where the two are equal, light matter meets dark
VIEWS = {"axial": (0, 0, 5), "sagittal": (-10, 0, 0)}  # mm from the brain's middle


def plot_alignment(
    scans: Mapping[str, Volume],
    t1: Volume,
    brain: Volume,
    *,
    radiological: bool = False,
    name: str = "the T1",
) -> Figure:
    """Draw the edges of a T1's white matter over each of `scans`, in two true slices.

    Parameters
    ----------
    scans : mapping of title to Volume
        Such as FA before and after a correction.
    t1 : Volume
        In the same world.
    brain : Volume
        A mask. Nothing outside it is drawn, so no face is shown.
    radiological : bool
        Put the subject's left on the right of the page.
    name : str
        What the legend calls `t1`, which may be an image of any contrast.

    Returns
    -------
    matplotlib.figure.Figure
    """
    grid = Grid.around(brain.points(), SPACING, MARGIN)
    points = grid.centres()
    inside = (brain.sample(points) > 0.5) & brain.grid.contains(points)
    values = t1.sample(points) * inside
    fine, coarse, share = (
        ndimage.gaussian_filter(image, sigma / SPACING)
        for image, sigma in ((values, FINE), (values, COARSE), (inside.astype(np.float32), COARSE))
    )
    edges = Volume(np.where(inside, fine - coarse / np.maximum(share, 1e-3), -1), grid.affine)
    shown = [(plane, title) for plane in VIEWS for title in scans]
    figure, panels = _panels.new_panels([f"{own.capitalize()}: {title}" for own, title in shown])
    views = [View.named(plane, radiological) for plane, _ in shown]
    images = {title: Volume(s.sample(points) * inside, grid.affine) for title, s in scans.items()}
    for panel, view, (plane, title) in zip(panels, views, shown, strict=True):
        point = points[inside].mean(axis=0) + VIEWS[plane]
        _panels.draw_backdrop(panel, view, images[title], point)
        section = view.section(edges, point)
        if section.pixels.min() < 0 < section.pixels.max():
            style: dict[str, Any] = {"colors": [EDGE_COLOUR], "linewidths": 0.7, "origin": "lower"}
            panel.contour(section.pixels, [1e-6], extent=section.extent, **style)
    _panels.frame(panels, views)
    _panels.add_legend(figure, {f"Edges in {name}": Line2D([], [], color=EDGE_COLOUR)})
    return figure
