import numpy as np
import pytest
from nibabel.affines import apply_affine
from scipy import ndimage

from dipy_xst.align import register_template, syn

LANDMARKS = np.array(
    [
        [x * side, y, z]
        for side in (-1, 1)
        for x, y, z in [(22, -15, 10), (13, -17, -16), (34, -19, 58)]
    ],
    float,
)


def maps(grey, white):
    """FA, mean diffusivity, weighted signal and mask."""
    tissue = np.clip(grey + white, 0, 1)
    noise = np.random.default_rng(0).normal(0, 0.03, grey.shape)
    mask = ndimage.binary_fill_holes(tissue > 0.3)
    return 0.1 + 0.5 * white + noise, 3e-3 - 2.3e-3 * tissue, 0.1 + tissue, mask


def bend(points):
    """To MNI from a narrower brain with a smooth distortion of 4 mm, which no affine can undo."""
    x = points[..., 0]
    return points * [1.12, 1.05, 1.08] + 4 * np.cos(x / 22)[..., None] * [0, 1, 0]


def test_finds_a_tilted_distorted_head_with_a_lesion_and_no_cerebellum(tissues, grid, pose):
    affine, points = grid
    points, affine = points[:, :, 12:], affine @ pose([0, 0, 0], [0, 0, 12])
    fa, md, signal, mask = maps(*tissues(bend(points)))
    lesion = np.linalg.norm(points - [-30, 25, 20], axis=-1) < 18
    fa[lesion], md[lesion] = 0.05, 2.5e-3
    head = pose([32, -12, 20], [60, -80, 110])

    mapping = register_template(fa, md, signal, mask, head @ affine, ignore=lesion)

    placed = mapping.to_scan(LANDMARKS)
    truly = bend(apply_affine(np.linalg.inv(head), placed))
    assert np.linalg.norm(truly - LANDMARKS, axis=1).max() < 2
    np.testing.assert_allclose(mapping.to_template(placed), LANDMARKS, atol=0.5)
    np.testing.assert_allclose(mapping.scales, [1 / 1.05, 1 / 1.08, 1 / 1.12], atol=0.04)
    normal, offset = mapping.midplane
    np.testing.assert_allclose(normal, head[:3, 0], atol=0.02)
    assert head[:3, 3] @ normal == pytest.approx(offset, abs=1)
    assert min(mapping.match.values()) > 0.6


def test_a_head_that_is_back_to_front_has_a_low_match(tissues, grid, monkeypatch):
    monkeypatch.setattr(syn, "ITERATIONS", {1: 0})  # the match comes before the warp
    affine, points = grid
    mapping = register_template(*maps(*tissues(points)), np.diag([1, -1, 1, 1]) @ affine)
    assert max(mapping.match.values()) < 0.3


@pytest.mark.parametrize(
    ("md", "mask", "cause"),
    [
        (np.full((4, 4, 4), 1e-3), np.zeros((4, 4, 4)), "mask is empty"),
        (np.full((4, 4, 4), 1.0), np.ones((4, 4, 4)), "check the b-values"),
        (np.full((4, 4, 5), 1e-3), np.ones((4, 4, 4)), "one shape"),
    ],
)
def test_refuses_maps_that_show_no_brain(md, mask, cause):
    with pytest.raises(ValueError, match=cause):
        register_template(np.ones((4, 4, 4)), md, np.ones((4, 4, 4)), mask, np.eye(4))
