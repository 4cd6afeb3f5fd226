"""A rough name for a place in the brain, for a reader to find it by."""

import numpy as np
from nibabel.affines import apply_affine

from dipy_xst.align import TemplateMap
from dipy_xst.core import Volume
from dipy_xst.core.segments import norms

MIDDLE = 4.0  # mm from the midline, within which a place has no side
# MNI mm in the right hemisphere. The points are model-labelled, and the nearest gives the name.
LANDMARKS = {
    "frontal lobe": [
        (15, 55, 5), (25, 35, -10), (35, 35, 20), (15, 35, 40), (20, 20, 25), (45, 12, 25),
        (30, 5, 45), (12, 5, 55), (25, -5, 35),
    ],
    "central region": [(12, -28, 62), (33, -22, 55), (26, -22, 36), (52, -12, 33)],
    "parietal lobe": [(25, -50, 55), (48, -42, 40), (10, -55, 40), (40, -62, 35), (27, -45, 32)],
    "occipital lobe": [(15, -90, 5), (35, -80, 5), (15, -78, 28), (20, -68, -2)],
    "temporal lobe": [
        (40, 8, -30), (28, -12, -22), (52, -12, -15), (55, -30, 2), (42, -32, -14), (50, -52, 0),
        (34, -44, 6),
    ],
    "insula": [(39, 10, 0), (40, -10, 6)],
    "basal ganglia": [(14, 12, 6), (27, 3, 2), (27, -10, 6)],
    "thalamus": [(10, -18, 7), (16, -27, 5)],
    "corpus callosum": [(2, 24, 8), (2, -5, 27), (2, -38, 16)],
    "brainstem": [(5, -22, -13), (5, -27, -32), (3, -39, -54)],
    "cerebellum": [(25, -55, -32), (30, -70, -38), (6, -60, -28), (25, -55, -50)],
}  # fmt: skip
# The upper end of each, as z in MNI mm.
LEVELS = {
    "the pons": -22,
    "the midbrain": -5,
    "the thalamus": 16,
    "the body of the ventricle": 24,
    "the roof of the ventricle": 33,
}
# For the low and the high end of each axis, with x running outwards.
WALLS = (("medial", "lateral"), ("back", "front"), ("lower", "upper"))
ENDS = (("medial side", "lateral side"), ("back", "front"), ("bottom", "top"))
OFF_CENTRE = 0.4  # of the way from a lesion's middle to its edge


def place_name(points: np.ndarray, template: TemplateMap) -> str:
    """Such as "left temporal lobe", for the middle of the scan's world `points`."""
    x, y, z = template.to_template(points).mean(axis=0)
    gaps = {
        name: np.linalg.norm(np.subtract(marks, (abs(x), y, z)), axis=1).min()
        for name, marks in LANDMARKS.items()
    }
    side = "" if abs(x) < MIDDLE else "left " if x < 0 else "right "
    return side + min(gaps, key=gaps.__getitem__)


def wall_names(points: np.ndarray, lesion: Volume, template: TemplateMap) -> list[str]:
    """Such as "at the front of the medial wall, level with the thalamus", for points on a lesion.

    A point is named on the mass that is nearest to it, in the head's own axes.
    """
    upright = np.linalg.inv(template.linear)
    masses = [apply_affine(upright, mass.points()) for mass in lesion.pieces()]
    heights, names = template.to_template(points)[:, 2], []
    for point, height in zip(apply_affine(upright, points), heights, strict=True):
        mass = min(masses, key=lambda each: norms(each - point).min())
        names.append(f"{_wall_name(point, mass)}, {_level_name(height)}")
    return names


def _wall_name(point: np.ndarray, mass: np.ndarray) -> str:
    middle, walls, ends = mass.mean(axis=0), list(WALLS), list(ENDS)
    offset = (point - middle) / (np.ptp(mass, axis=0) / 2 + 0.5)
    if abs(middle[0]) < MIDDLE:
        walls[0], ends[0] = ("left", "right"), ("left side", "right side")
    else:
        offset[0] *= np.sign(middle[0])
    first, second, _ = np.argsort(-np.abs(offset))
    end = ends[second][int(offset[second] > 0)] if abs(offset[second]) > OFF_CENTRE else "middle"
    return f"at the {end} of the {walls[first][int(offset[first] > 0)]} wall"


def _level_name(height: float) -> str:
    for name, top in LEVELS.items():
        if height <= top:
            return f"level with {name}"
    # The roof is in the middle of its level.
    return f"about {5 * round((height - top) / 5) + 5} mm above {name}"
