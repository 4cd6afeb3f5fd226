"""How well the rest of a bundle supports each point of a streamline."""

import numpy as np

from dipy_xst.core import Grid, Volume
from dipy_xst.core.blurring import blur
from dipy_xst.core.segments import norms

BLUR = 2.7  # mm, the standard deviation within which streamlines count as neighbours
CELL = 2.0  # mm
LEVELS = 12  # stretches from start to end, each with a typical density of its own


def point_support(
    points: np.ndarray, sizes: np.ndarray, progress: np.ndarray, among: np.ndarray | None = None
) -> np.ndarray:
    """The density of the other streamlines at each point, over what is typical that far along.

    A bundle is dense at its waist and sparse where it fans out, so no one density tells a stray.

    Parameters
    ----------
    points : (P, 3) ndarray
        The streamlines of one bundle, end to end, in world mm.
    sizes : (N,) ndarray
        The number of points of each.
    progress : (P,) ndarray
        How far along its streamline each point is: 0 at the bundle's start, and 1 at its end.
        A point before the start is judged by what is typical at the start.
    among : (N,) ndarray of bool, optional
        The streamlines that lend support. By default all do.

    Returns
    -------
    (P,) ndarray
        About 1 within the bundle, and 0 for a streamline that runs alone.
    """
    if len(points) == 0:
        return np.zeros(0)
    steps = norms(np.diff(points, axis=0, append=points[-1:]))
    steps[np.cumsum(sizes) - 1] = 0
    counted = np.ones(len(points), bool) if among is None else among.repeat(sizes)
    steps *= counted
    grid = Grid.around(points, CELL, margin=2 * BLUR)
    cells = Volume(np.arange(np.prod(grid.shape)).reshape(grid.shape), grid.affine).nearest(points)
    length = np.bincount(cells, steps, np.prod(grid.shape)).reshape(grid.shape)
    blurred = blur(length / CELL**3, BLUR / CELL, edge="constant")
    # What a straight streamline gives itself, in streamlines per mm².
    own = 1 / (2 * np.pi * BLUR**2)
    density = np.maximum(Volume(blurred, grid.affine).sample(points) - own * counted, 0)

    level = np.where(counted, np.floor(progress * LEVELS).clip(-1, LEVELS), -1).astype(np.int8)
    by_level = {n: found for n in range(LEVELS) if len(found := density[level == n])}
    used, medians = list(by_level) or [0], list(map(np.median, by_level.values())) or [0]
    typical = np.interp(progress * LEVELS - 0.5, used, medians)
    return density / np.maximum(typical, own)
