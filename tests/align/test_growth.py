"""The flow around a shrinking mass, against what is known of it in closed form."""

import numpy as np
import pytest

from dipy_xst.align.growth import SIZES, shrinking
from dipy_xst.align.mass_effect import Push
from dipy_xst.core import Grid, Volume

LATTICE = Grid.around(np.zeros((1, 3)), 1.0, 30).centres().reshape(-1, 3)


def ellipsoid(axes):
    return LATTICE[np.linalg.norm(LATTICE / axes, axis=1) <= 1]


def test_around_a_ball_every_shell_keeps_its_volume():
    mass = ellipsoid([15, 15, 15]) + [40, -7, 3]
    rays = np.random.default_rng(0).normal(size=(200, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    distance = np.linspace(16, 40, 200)[:, None]
    steps = shrinking(rays * distance + [40, -7, 3], mass, len(mass))
    for size, points in zip(SIZES, steps, strict=True):
        exact = rays * np.cbrt(distance**3 - 15**3 * (1 - size**3)) + [40, -7, 3]
        errors = np.linalg.norm(points - exact, axis=1)
        assert errors.mean() < 0.1 and errors.max() < 1  # the largest are beside the wall


@pytest.mark.parametrize("seed", range(3))
def test_tissue_beside_any_shape_keeps_its_volume(seed):
    rng = np.random.default_rng(seed)
    axes = rng.uniform(6, 24, 3)
    mass, corner = ellipsoid(axes), axes * [0.8, 0.8, 0.3] + 3
    *_, (origin, *edges) = shrinking(corner + 0.2 * np.eye(4, 3, -1), mass, len(mass))
    assert np.linalg.norm(origin) < np.linalg.norm(corner) - 0.5
    assert np.linalg.det((edges - origin) / 0.2) == pytest.approx(1, abs=0.05)


def test_a_long_mass_has_pushed_sideways_more_than_along_itself():
    mass, wall = ellipsoid([26, 8, 8]), np.array([[28.0, 0, 0], [0, 10, 0]])
    *_, before = shrinking(wall, mass, len(mass))
    along, sideways = np.linalg.norm(before - wall, axis=1)
    assert sideways > 1.3 * along


def test_a_push_is_undone_by_its_inverse():
    grid, mass = Grid.around(np.zeros((1, 3)), 2.5, 40), ellipsoid([16, 10, 12])
    centres = grid.centres().reshape(-1, 3)
    back = list(shrinking(centres, mass, len(mass)))[4] - centres
    push = Push(Volume(back.reshape(*grid.shape, 3), grid.affine))
    points = LATTICE[np.abs(np.linalg.norm(LATTICE, axis=1) - 21) < 3]
    assert np.linalg.norm(push.after(push.before(points)) - points, axis=1).mean() < 0.3
