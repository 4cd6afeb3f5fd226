"""The template's own tissues, moved by a known distance, stand for another person's."""

import numpy as np
import pytest
from nibabel.affines import from_matvec

from dipy_xst.align import TemplateMap
from dipy_xst.align.sulcus import find_central_sulcus
from dipy_xst.bundles import load_bundle
from dipy_xst.bundles.definitions.shapes import place_shapes
from dipy_xst.core import Grid, Volume

GRID = Grid((107, 60, 60), from_matvec(1.5 * np.eye(3), [-80, -65, 0]))
STILL = np.zeros((2, 2, 2, 3))
TEMPLATE = TemplateMap(np.eye(4), STILL, STILL, np.eye(4), {"left": 0.6, "right": 0.6})


def sulcus_of(contrast, sign=1, unknown=False):
    hidden = Volume(np.full(GRID.shape, unknown), GRID.affine)
    return find_central_sulcus(Volume(contrast, GRID.affine), hidden, TEMPLATE, sign)


def moved(tissues, forward):
    grey, white = tissues(GRID.centres() - [0, forward, 0])
    return grey / 2 + white


@pytest.mark.parametrize(("sign", "forward"), [(1, 0), (1, 5), (-1, -5)])
def test_the_sulcus_and_the_motor_zones_follow_the_anatomy(tissues, sign, forward):
    sulcus = sulcus_of(moved(tissues, forward), sign)
    assert sulcus.found
    assert sulcus.shift_mm == pytest.approx(abs(forward), abs=1.2)
    shapes = {name: load_bundle("cst").regions[name] for name in ("hand", "postcentral")}
    sulci, everywhere = dict.fromkeys(("left", "right"), sulcus), np.ones(GRID.shape, bool)
    usual, own = (place_shapes(shapes, sign, TEMPLATE, everywhere, GRID, s) for s in (None, sulci))
    before, after = (GRID.centres()[each["hand"]].mean(axis=0) for each in (usual, own))
    np.testing.assert_allclose(after - before, [0, forward, 0], atol=1.2)
    assert not (own["hand"] & own["postcentral"]).any()


def test_images_that_show_no_sulcus_leave_it_where_the_template_has_it(tissues):
    noise = np.random.default_rng(0).normal(0.75, 0.03, GRID.shape)
    for sulcus in (sulcus_of(noise), sulcus_of(moved(tissues, 5), unknown=True)):
        assert not sulcus.found
        assert sulcus.shift_mm == 0
