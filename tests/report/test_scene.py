import base64
import io

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import from_matvec

from dipy_xst.core import Volume
from dipy_xst.report.scene import lesion_surface, thinned_tck
from dipy_xst.viz.scenery import Fibres


def stored(lesion, fibres=()):
    parts = {name: base64.b64decode(text) for name, text in lesion_surface(lesion, fibres).items()}
    points = np.frombuffer(parts["points"], "<f4").reshape(-1, 3).astype(float)
    triangles = points[np.frombuffer(parts["triangles"], "<u4").reshape(-1, 3)]
    return points, triangles, np.frombuffer(parts["colours"], "u1").reshape(-1, 4)


@pytest.mark.parametrize(("seed", "x"), [(0, 1), (1, -1), (2, 1)])
def test_the_lesions_surface_encloses_its_volume_in_its_place(seed, x):
    affine = from_matvec(np.diag([x, 2.0, 1.5]), [-30, 5, 12])
    lesion = Volume(np.random.default_rng(seed).random((5, 6, 7)) < 0.4, affine)
    _, triangles, _ = stored(lesion)

    # Each triangle makes a signed tetrahedron with the origin.
    volumes = np.linalg.det(triangles) / 6
    assert volumes.sum() == pytest.approx(lesion.volume_mm3)
    centre = volumes @ triangles.sum(axis=1) / 4 / volumes.sum()
    np.testing.assert_allclose(centre, lesion.points().mean(0))


def test_the_surface_pales_with_its_distance_from_the_fibres():
    line = np.linspace([-1, -20, 0], [-1, 20, 0], 5)
    points, _, colours = stored(Volume(np.ones((30, 2, 2)), np.eye(4)), [Fibres("", "b", [line])])
    green = colours[np.argsort(np.hypot(points[:, 0] + 1, points[:, 2])), 1].astype(int)
    assert green[0] < 30
    assert green[-1] == 255
    assert np.diff(green).min() > -10


@pytest.mark.parametrize("count", [1, 7, 60])
def test_a_bundle_is_thinned_only_if_it_is_large(count):
    lines = [np.linspace([i, 0, 0], [i, 0, 8], 9) for i in range(count)]
    file = io.BytesIO(base64.b64decode(thinned_tck(lines, 50)))
    shown = nib.streamlines.TckFile.load(file).streamlines
    assert len(shown) == min(count, 50)
    np.testing.assert_allclose(shown[-1][[0, -1]], lines[-1][[0, -1]])
