import numpy as np
import pytest
from dipy.core.gradients import gradient_table
from nibabel.affines import apply_affine

from dipy_xst.align import correct_motion

BVECS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 0]], float)
GTAB = gradient_table(1000 * BVECS.any(axis=1), bvecs=BVECS)


def test_a_turned_volume_is_put_back_and_its_gradient_turns_with_it(tissues, grid, pose):
    affine, points = grid
    grey, white = tissues(points)
    still, mask = grey + 0.8 * white, grey + white > 0.3
    turn = pose([0, 0, 6], [2, -1, 3])
    moved_grey, moved_white = tissues(apply_affine(np.linalg.inv(turn), points))
    volumes = [3 * grey + 2 * white, still, still, still, moved_grey + 0.8 * moved_white]

    scan = (np.stack(volumes, axis=-1), GTAB, affine, mask)
    result = correct_motion(*scan)

    before, after = (np.abs(v - still)[mask].mean() for v in (volumes[4], result.data[..., 4]))
    assert after < before / 3
    # Voxel x points to the left. The head turned its nose 6° to the left, so to the head that
    # gradient points 6° forwards.
    angle = np.radians(6)
    np.testing.assert_allclose(result.gtab.bvecs[4], [np.cos(angle), np.sin(angle), 0], atol=0.01)
    np.testing.assert_allclose(result.gtab.bvecs[:4], BVECS[:4], atol=0.01)
    travel = np.linalg.norm(apply_affine(turn, points[mask]) - points[mask], axis=1).mean()
    np.testing.assert_allclose(result.displacement, [0, 0, 0, 0, travel], atol=0.6)


def test_refuses_a_table_of_another_length():
    with pytest.raises(ValueError, match="agree in size"):
        correct_motion(np.ones((4, 4, 4, 3)), GTAB, np.eye(4), np.ones((4, 4, 4), bool))
