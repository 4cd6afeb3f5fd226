"""The fibres of the simulated head: a few strands for each pathway, in the MNI template.

The courses are model-labelled, from textbook anatomy. Those of the right side are given.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from dipy_xst.core import Volume
from dipy_xst.core.segments import in_ball

Course = list[tuple[int, int, int]]

_STEM = [(5, -27, -48), (7, -19, -31), (13, -17, -16)]
_THALAMUS = [(16, -22, 4), (23, -23, 13)]
_ARCH = [(57, -48, -6), (44, -47, 2), (38, -45, 15), (36, -36, 27), (37, -20, 29), (37, -3, 27)]
_BROCA = [(51, 13, 14), (39, 13, 20)]
_STRATUM = [(37, -48, 0), (36, -22, -7), (33, 0, -9), (25, 18, -3)]
_HOOK = [(38, 10, -34), (37, 1, -25), (34, -1, -16), (28, 8, -11)]
_TEMPORAL = [(45, 5, -27), (45, -12, -20), (44, -28, -13), (42, -50, -9)]

STRANDS: dict[str, list[Course]] = {
    "cst": [
        [*_STEM, (23, -19, 10), (21, -22, 35), (13, -26, 56), (9, -28, 68)],
        [*_STEM, (23, -17, 10), (24, -19, 35), (21, -22, 54), (21, -21, 68)],
        [*_STEM, (22, -15, 10), (26, -17, 33), (31, -20, 50), (35, -19, 62)],
        [*_STEM, (20, -11, 10), (28, -10, 26), (42, -8, 32), (55, -3, 33)],
    ],
    "sensory": [
        [*_THALAMUS, (26, -28, 23), (22, -34, 45), (15, -40, 68)],
        [*_THALAMUS, (26, -26, 23), (30, -29, 40), (39, -30, 58)],
        [*_THALAMUS, (28, -22, 23), (40, -19, 32), (56, -14, 34)],
    ],
    "arcuate": [
        [*_ARCH, (42, 10, 19), (48, 26, 11)],
        [*_ARCH, (44, 4, 25), (53, 6, 23)],
        [*_ARCH, (35, 10, 32), (39, 18, 40)],
    ],
    "slf": [
        [(41, -64, 38), (32, -46, 36), (31, -22, 38), (29, 4, 37), (35, 26, 35)],
        [(55, -36, 37), (45, -30, 31), (44, -18, 26), (45, -1, 20), (52, 12, 12)],
    ],
    "ifof": [
        [(24, -90, 8), (32, -68, 4), *_STRATUM, (22, 38, 0), (20, 56, 2)],
        [(24, -84, 22), (32, -66, 9), *_STRATUM, (29, 33, 0), (38, 42, -1)],
    ],
    "aslant": [
        [*_BROCA, (27, 7, 31), (16, 2, 48), (9, -1, 63)],
        [*_BROCA, (27, 14, 29), (17, 19, 42), (11, 24, 54)],
    ],
    "uncinate": [
        [*_HOOK, (19, 22, -11), (14, 46, -14)],
        [*_HOOK, (24, 23, -8), (31, 39, -9)],
    ],
    "ilf": [
        [*_TEMPORAL, (37, -68, -7), (33, -84, -5)],
        [*_TEMPORAL, (37, -68, 1), (33, -83, 9)],
    ],
    "optic": [
        [(23, -25, -6), (30, -26, -2), (34, -35, 2), (33, -50, 7), (27, -69, 7), (13, -86, 7)],
        [(23, -25, -6), (32, -23, -6), (37, -32, -5), (35, -50, 0), (27, -72, 1), (13, -93, 0)],
    ],
    # It crosses the others, and nothing looks for it.
    "callosum": [
        [(0, 26, 7), (14, 33, 9), (18, 46, 16), (16, 58, 20)],
        [(0, 6, 24), (14, 6, 29), (28, 6, 36), (39, 7, 46)],
        [(0, -16, 26), (14, -16, 31), (26, -14, 40), (40, -12, 46)],
        [(0, -36, 18), (15, -41, 24), (21, -52, 38), (20, -60, 54)],
    ],
}
POINTS = 120  # of a fibre
KEPT, TRIED = 120, 600  # fibres of a strand
SPREAD = 4.0  # mm from a strand's middle
BEND = 0.7  # mm, the standard deviation of each fibre's own turns


def fibres_of(name: str, white: Volume, rng: np.random.Generator) -> np.ndarray:
    """Of one side, as (N, `POINTS`, 3): of many tried, those that keep best to `white` matter."""
    found = []
    for knots in map(np.array, STRANDS[name]):
        along = np.r_[0, np.linalg.norm(np.diff(knots, axis=0), axis=1).cumsum()]
        offsets = in_ball(rng, TRIED, SPREAD)[:, None]
        own = knots + offsets + rng.normal(0, BEND, (TRIED, *knots.shape))
        lines = CubicSpline(along, own, axis=1)(np.linspace(0, along[-1], POINTS))
        whiteness = white.sample(lines.reshape(-1, 3)).reshape(TRIED, POINTS)
        found.append(lines[np.argsort(((1 - whiteness) ** 2).sum(axis=1))[:KEPT]])
    return np.concatenate(found)
