import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from dipy_xst.align import TemplateMap
from dipy_xst.core import Grid, Volume
from dipy_xst.quality.places import wall_names

# A head that lies on its side, far from the scanner's origin.
HEAD = from_matvec(Rotation.from_euler("y", 80, degrees=True).as_matrix(), [70, -40, 25])
STILL = np.zeros((2, 2, 2, 3), np.float32)
TEMPLATE = TemplateMap(HEAD, STILL, STILL, np.eye(4), {"left": 0.6, "right": 0.6})
GRID = Grid.around(np.array([[-60.0, -60, -40], [60, 60, 70]]), 2.0)


@pytest.mark.parametrize(
    ("centre", "offset", "words"),
    [
        ((-35, 0, 29), (8, 6, 0), "front of the medial wall, level with the roof of the ventricle"),
        ((35, 0, 29), (8, 6, 0), "front of the lateral wall, level with the roof of the ventricle"),
        ((35, 0, 15), (0, 0, -10), "middle of the lower wall, level with the thalamus"),
        ((35, 0, -18), (0, -8, 6), "top of the back wall, level with the midbrain"),
        ((0, 0, 50), (-10, 0, 0), "middle of the left wall, about 20 mm above the roof of the"),
    ],
)
def test_a_place_is_named_in_the_heads_own_axes_on_its_own_mass(centre, offset, words):
    balls = [np.linalg.norm(GRID.centres() - c, axis=-1) <= 10 for c in (centre, (-40, -45, 0))]
    lesion = Volume(np.any(balls, axis=0), HEAD @ GRID.affine)
    (name,) = wall_names(apply_affine(HEAD, [np.add(centre, offset)]), lesion, TEMPLATE)
    assert name.startswith(f"at the {words}")
