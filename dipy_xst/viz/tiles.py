"""A figure made of rows of pictures, each with its own shape, so that none has empty borders."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from PIL import Image

WIDTH = 7.4  # inches: that of a printed page, so type is as large as its size says
DPI = 190
TITLE = 0.2  # inches above each row, for each line of its titles
GUTTER = 0.04  # inches, at least, beside each tile
TALLEST = 2.75  # inches, of a row
LETTER = 0.56  # the mean width of a letter, in ems
OUTLINED = [withStroke(linewidth=1.8, foreground="black")]


class Tile(NamedTuple):
    """A picture: its title, its width over its height, and what draws it on a panel."""

    title: str
    aspect: float
    draw: Callable[[Axes], None]


def tiled(rows: Sequence[Sequence[Tile]], *, tallest: float | Sequence[float] = TALLEST) -> Figure:
    """The tiles on black. A row fills the width, unless it would be over its `tallest` inches."""
    limits = tallest if isinstance(tallest, Sequence) else [tallest] * len(rows)
    heights = [
        min((WIDTH - GUTTER * (len(row) + 1)) / sum(tile.aspect for tile in row), limit)
        for row, limit in zip(rows, limits, strict=True)
    ]
    heads = [TITLE * (0.3 + 0.7 * max(len(t.title.splitlines()) for t in row)) for row in rows]
    top = total = sum(heights) + sum(heads)
    figure = Figure(figsize=(WIDTH, total), dpi=DPI, facecolor="black")
    for row, height, head in zip(rows, heights, heads, strict=True):
        spare = (WIDTH - height * sum(tile.aspect for tile in row)) / (len(row) + 1)
        left, top = spare, top - head - height
        for tile in row:
            width = height * tile.aspect
            panel = figure.add_axes((left / WIDTH, top / total, width / WIDTH, height / total))
            panel.set_axis_off()
            tile.draw(panel)
            # A long title is set smaller, so that it does not run into the next.
            longest = max(map(len, tile.title.split("\n"))) or 1
            size = min(8, max(72 * (width + spare) / (LETTER * longest), 5.5))
            write(panel, tile.title, 0.5, 1, size=size, ha="center", va="bottom")
            left += width + spare
    return figure


def fill(panel: Axes, pixels: np.ndarray) -> None:
    """Stretch an image over the whole panel. It is grey or RGB from 0 to 1, lowest row first."""
    values = np.atleast_3d(255 * pixels.clip(0, 1)).astype(np.uint8)
    panel.add_artist(_Picture(Image.fromarray(values[..., 0] if values.shape[2] == 1 else values)))


class _Picture(Artist):
    """It is drawn in a fifth of the time that `imshow` takes."""

    def __init__(self, image: Image.Image) -> None:
        super().__init__()
        self._image = image

    def draw(self, renderer: RendererBase) -> None:
        assert self.axes
        left, bottom, right, top = np.rint(self.axes.bbox.extents).astype(int).tolist()
        sized = self._image.resize((right - left, top - bottom), Image.Resampling.BILINEAR)
        renderer.draw_image(renderer.new_gc(), left, bottom, np.array(sized.convert("RGBA")))


def write(panel: Axes, text: str, x: float, y: float, *, size: float = 8, **style: str) -> None:
    """White text, exactly as it is spelt, at a fraction of the panel's width and height."""
    drawn = panel.text(x, y, text, color="white", size=size, parse_math=False, zorder=9)
    drawn.set(transform=panel.transAxes, path_effects=OUTLINED, **style)
