"""True slices and 3D views, by their geometry and by their pixels."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from nibabel.affines import from_matvec

from dipy_xst.core import Grid, Volume
from dipy_xst.viz.scenery import Fibres, Scenery
from dipy_xst.viz.slices import Gap, Plane, fibre_field, slice_tile
from dipy_xst.viz.solid import solid_tile
from dipy_xst.viz.tiles import tiled

GRID = Grid((41, 41, 41), from_matvec(np.diag([-3.0, 3, 3]), [60, -60, -60]))


def ball(centre, radius):
    return Volume(np.linalg.norm(GRID.centres() - centre, axis=-1) <= radius, GRID.affine)


def upright(x, y):
    """A green bundle 4 mm wide, with long steps."""
    offsets = np.mgrid[-2:2.1, -2:2.1].reshape(2, -1).T
    return Fibres(
        "", "#00ff00", [np.linspace([x + a, y + b, -40], [x + a, y + b, 40], 9) for a, b in offsets]
    )


HEAD = Scenery(
    Volume(np.full(GRID.shape, 0.3), GRID.affine),
    ball(0, 50),
    [upright(24, 12)],
    ball([-24, 0, 0], 9),
)


def pixels(tile):
    canvas = FigureCanvasAgg(tiled([[tile]]))
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].astype(int)


def places(tile):
    """From -1 on the left to 1 on the right, where the red and the green pixels are."""
    red, green, blue = np.moveaxis(pixels(tile), -1, 0)
    masks = {"red": (red > green + 40) & (red > blue + 40), "green": green > red + 40}
    return {n: 2 * np.nonzero(m)[1].mean() / m.shape[1] - 1 for n, m in masks.items() if m.any()}


@pytest.mark.parametrize("seed", range(20))
def test_a_gaps_slice_holds_both_of_its_ends_and_keeps_its_sides(seed):
    ends = np.random.default_rng(seed).uniform(-20, 20, (2, 3))
    for radiological in (False, True):
        plane = Plane.holding(Gap(*ends, ""), radiological)
        rotation = plane.view.rotation
        assert np.abs((ends - plane.point) @ rotation[2]).max() <= 0.15
        assert plane.tilt <= 35.3
        np.testing.assert_allclose(rotation @ rotation.T, np.eye(3), atol=1e-9)
        if plane.name != "sagittal":
            assert plane.view.letters(0) == (["R", "L"] if radiological else ["L", "R"])


def test_an_outline_is_of_the_slice_alone():
    x, y, field = fibre_field(HEAD.fibres[0], Plane.through("axial", np.array([0, 0, 3.3]), False))
    rows, columns = np.nonzero(field > 0)
    edges = [x[columns].min(), x[columns].max(), y[rows].min(), y[rows].max()]
    np.testing.assert_allclose(edges, [21.5, 26.5, 9.5, 14.5], atol=0.5)
    assert places(slice_tile(HEAD, Plane.through("coronal", np.zeros(3), False))).keys() == {"red"}
    behind = Plane.through("coronal", np.array([0, 13, 0]), False)
    assert places(slice_tile(HEAD, behind)).keys() == {"green"}


@pytest.mark.parametrize(("radiological", "sign"), [(False, 1), (True, -1)])
def test_a_left_lesion_is_on_the_side_that_the_convention_says(radiological, sign):
    found = places(slice_tile(HEAD, Plane.through("axial", np.zeros(3), radiological)))
    assert sign * found["red"] < 0 < sign * found["green"]


def test_nothing_of_the_backdrop_is_drawn_outside_the_brain():
    plane = Plane.through("axial", np.zeros(3), False)
    face = Volume(np.where(ball(0, 57).data, 0.3, 1.0), GRID.affine)
    assert np.array_equal(
        *(pixels(slice_tile(s, plane)) for s in (HEAD, replace(HEAD, backdrop=face)))
    )


@pytest.mark.parametrize(("y", "words"), [(1, "the front"), (-1, "behind")])
def test_the_3d_view_is_not_mirrored(y, words):
    near = replace(HEAD, fibres=[upright(24, 12), replace(upright(-38, 0), colour="blue")])
    tile = solid_tile(replace(near, lesion=ball([-24, 0, 0], 12)), np.array([0, y, 0]))
    assert tile.title == f"3D, from {words}"
    found = places(tile)
    assert y * found["green"] < 0 < y * found["red"]
