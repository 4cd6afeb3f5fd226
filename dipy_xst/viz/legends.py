"""The key to true slices and 3D views, as a tile of their figure."""

import textwrap
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dipy_xst.viz.colours import LESION_COLOUR
from dipy_xst.viz.scenery import Scenery
from dipy_xst.viz.solid import FAR, NEARNESS
from dipy_xst.viz.tiles import Tile, write

LINE_LENGTH = 24  # characters


def legend_tile(scenery: Scenery, aspect: float = 0.7) -> Tile:
    """Each colour's name, and the scale of a lesion's surface."""
    return Tile("", aspect, partial(_draw, scenery))


def _draw(scenery: Scenery, panel: Axes) -> None:
    entries: dict[str, Patch | Line2D] = {}
    if scenery.lesion:
        entries["Lesion"] = Line2D([], [], color=LESION_COLOUR, lw=1.5)
    entries |= {f.title: Patch(color=f.colour) for f in scenery.fibres if len(f.streamlines)}
    entries |= {o.title: Line2D([], [], color=o.colour, lw=1, ls="--") for o in scenery.outlines}
    legend = panel.legend(
        list(entries.values()),
        ["."] * len(entries),
        loc="upper left" if scenery.lesion else "center left",
        frameon=False,
        fontsize=7.5,
        labelcolor="white",
        labelspacing=0.35,
        handlelength=1.4,
        borderaxespad=0,
    )
    for text, title in zip(legend.get_texts(), entries, strict=True):
        text.set(text=textwrap.fill(title, LINE_LENGTH), parse_math=False)
    if scenery.lesion:
        bar = panel.inset_axes((0.05, 0.09, 0.8, 0.04))
        bar.imshow([np.linspace(0, 1, 64)], cmap=NEARNESS, aspect="auto", extent=(0, FAR, 0, 1))
        bar.set_yticks([])
        bar.set_xticks(
            np.linspace(0, FAR, 4), ["0", f"{FAR / 3:g}", f"{FAR / 1.5:g}", f"{FAR:g}+ mm"]
        )
        bar.tick_params(colors="white", labelsize=7, length=2, pad=1)
        words = "Lesion's surface in 3D:\ndistance to a bundle"
        write(panel, words, 0.05, 0.145, size=7.5, va="bottom")
