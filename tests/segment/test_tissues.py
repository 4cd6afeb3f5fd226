"""A ball of white matter in its cortex, with one sulcus that is thinner than the scan's voxels."""

import numpy as np
import pytest
from scipy import ndimage

from dipy_xst.core import Grid, Volume
from dipy_xst.segment.tissues import find_tissues

GRID = Grid((81, 81, 81), np.diag([1.0, 1, 1, 1]))
OFFSETS = GRID.centres() - 40
RADIUS = np.linalg.norm(OFFSETS, axis=-1)
WALL = np.where(OFFSETS[..., 2] > 12, np.abs(OFFSETS[..., 0]), 99)  # mm from the sulcus
FLUID = (RADIUS > 36) | (WALL < 1.5) | (np.linalg.norm(OFFSETS + [0, 0, 10], axis=-1) < 10)
NUCLEUS = np.linalg.norm(OFFSETS - [0, 19, 0], axis=-1) < 9
GREY = ~FLUID & ((RADIUS > 30) | (WALL < 4.5) | NUCLEUS)
WHITE = ~FLUID & ~GREY
IN_WHITE, IN_CORTEX, IN_SULCUS, IN_VENTRICLE = 40 + np.array(
    [[18, 0, 5], [31, 0, 0], [0, 0, 24], [0, 0, -10]]
)


def coarse(values, noise=0.0):
    """At 3 mm."""
    blurred = ndimage.uniform_filter(values.astype("f4"), 3)[::3, ::3, ::3]
    blurred *= 1 + np.random.default_rng(0).normal(0, noise, blurred.shape)
    return Volume(blurred, np.diag([3.0, 3, 3, 1]))


def t1_with(grey):
    shading = 1 + OFFSETS[..., 1] / 200
    noise = np.random.default_rng(1).normal(0, 2, GRID.shape)
    return Volume((100 * WHITE + grey * GREY + 15 * FLUID) * shading + noise, GRID.affine)


def found(t1=None, abnormal=RADIUS < 0):
    masks = [Volume(coarse(v).data > 0.5, coarse(v).affine) for v in (RADIUS < 39, abnormal)]
    strength, md = coarse(0.1 * GREY + WHITE, 0.1), coarse(0.8 + 2.2 * FLUID)
    return find_tissues(strength, md, coarse(1 - 0.8 * FLUID), *masks, t1=t1)


@pytest.mark.parametrize(("grey", "source"), [(None, "scan"), (62, "t1"), (99, "scan")])
def test_fibres_may_run_in_white_matter_and_its_cortex_but_not_in_fluid(grey, source):
    tissues = found(grey and t1_with(grey))
    assert tissues.source == source
    places = np.array([IN_WHITE, IN_CORTEX, IN_SULCUS, IN_VENTRICLE])
    assert tissues.passable.nearest(places).tolist() == [True, True, False, False]


def test_a_shaded_t1_gives_the_true_white_matter():
    contrast = found(t1_with(62)).contrast
    white = contrast.sample(GRID.centres()) > 0.75
    assert 2 * (white & WHITE).sum() / (white.sum() + WHITE.sum()) > 0.93


def test_oedema_that_looks_like_fluid_stops_no_fibre():
    wet = np.linalg.norm(GRID.centres() - IN_VENTRICLE, axis=-1) < 12
    assert found(t1_with(62), wet).passable.nearest(IN_VENTRICLE[None]).all()
