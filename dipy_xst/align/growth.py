"""How tissue gives way to a growing mass of any shape.

Every part of the mass is taken to have swollen alike, in tissue that flows and keeps its volume.
Run backwards, that flow shrinks the mass towards its own skeleton, and draws the tissue after it.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.cluster.vq import vq

SOURCES = 48  # equal parts into which a mass is divided
OVERLAP = 1.4  # of the parts' radii, so that together they act as one body
SIZES = np.linspace(1, 0.2, 9)
"""The width to which a mass is shrunk at each step, as a share of its own."""
BATCH = 4096  # points at a time, which keeps their distances in the cache


def shrinking(points: np.ndarray, mass: np.ndarray, volume: float) -> Iterator[np.ndarray]:
    """Where the tissue at `points` lay when the mass had each of `SIZES`.

    Parameters
    ----------
    points : (P, 3) ndarray
        In mm.
    mass : (M, 3) ndarray
        Points that fill the mass evenly.
    volume : float
        Of the mass, in mm³.
    """
    centre = mass.mean(axis=0)
    sources, shares = _divided(mass - centre)
    count, cubed_radius = len(sources), 3 * volume / (4 * np.pi)
    moving = np.concatenate([sources, points - centre]).astype(np.float32)

    def inflow(at: np.ndarray, size: float, shrunk: float) -> np.ndarray:
        radius = OVERLAP * size * np.cbrt(cubed_radius / count)
        return _field(at, at[:count], shares * shrunk * cubed_radius / 3, radius)

    yield points
    for size, smaller in itertools.pairwise(SIZES):
        middle = (size + smaller) / 2
        half_way = moving - inflow(moving, size, size**3 - middle**3)
        moving = moving - inflow(half_way, middle, size**3 - smaller**3)
        yield moving[count:] + centre


def _divided(mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centres of compact parts of a mass, and the share of it that each holds."""
    parts = [mass]
    while len(parts) < min(SOURCES, len(mass)):
        part = parts.pop(int(np.argmax([len(part) for part in parts])))
        order = np.argsort(part[:, np.ptp(part, axis=0).argmax()], kind="stable")
        parts += np.array_split(part[order], 2)
    centres = np.array([part.mean(axis=0) for part in parts])
    return centres, np.bincount(vq(mass, centres)[0], minlength=len(parts)) / len(mass)


def _field(
    points: np.ndarray, sources: np.ndarray, strengths: np.ndarray, radius: float
) -> np.ndarray:
    """The sum of an inverse square from each source, which is a ball of `radius` mm."""
    field, strengths = np.empty_like(points), strengths.astype(np.float32)
    for first in range(0, len(points), BATCH):
        own = points[first : first + BATCH]
        squared = (own**2).sum(1)[:, None] + (sources**2).sum(1) - 2 * own @ sources.T
        squared = np.maximum(squared, np.float32(radius**2))
        weights = strengths / (squared * np.sqrt(squared))
        field[first : first + BATCH] = own * weights.sum(1)[:, None] - weights @ sources
    return field
