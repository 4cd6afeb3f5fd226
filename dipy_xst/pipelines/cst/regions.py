"""The corticospinal tract's regions, as the first release gave them."""

import numpy as np

from dipy_xst.align import TemplateMap
from dipy_xst.bundles import load_bundle
from dipy_xst.bundles.definitions.shapes import place_shapes
from dipy_xst.core import Grid


def motor_regions(
    mapping: TemplateMap, mask: np.ndarray, affine: np.ndarray
) -> dict[str, np.ndarray]:
    """The regions of the bundle "cst" within `mask`, under names such as "hand_left"."""
    bundle, grid = load_bundle("cst"), Grid(mask.shape, affine)
    shapes = {name: bundle.regions[name] for name in bundle.placed}
    return {
        f"{name}_{side}": region
        for side, sign in bundle.sides.items()
        for name, region in place_shapes(shapes, sign, mapping, mask, grid).items()
    }
