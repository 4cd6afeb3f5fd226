"""Where fibres can run in one head: its white matter, and the grey matter in which they end."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import ndimage

from dipy_xst.core import Grid, Volume
from dipy_xst.core.blurring import blur

FLUID, GREY, WHITE = 0.0, 0.5, 1.0  # the values of a contrast
IS_WHITE, IS_TISSUE = 0.75, 0.4  # the least contrast of each
SPACING = 1.5  # mm
CORTEX = 3.0  # mm beyond the white matter that a fibre may run
# Both depend on the b-value and on the noise, so they are relative to the scan's own tissue.
DRY, TISSUE_MD, FLUID_MD = 1.1, 1.25, 2.2  # times the brain's median diffusivity
PERCENTILES = (20, 60)  # of the strength of the tissue's fibres: grey matter's, and white's
DARK = 0.35  # of the brain's median weighted signal
RIM = 4.5  # mm inside the mask, beyond which the two images may show different things
SHADING = 12.0  # mm, the standard deviation over which a coil's brightness changes
SHADING_ROUNDS = 3
COARSEST_T1 = 3.0  # mm: a thicker slice mixes the cortex with what lies on both sides of it
LEAST_SEPARATION = 3.0  # of grey from white matter in a T1, in standard deviations of the white
FEWEST = 200  # samples of a tissue


@dataclass(frozen=True, eq=False)
class Tissues:
    """The tissues of a head, on a grid of their own.

    Attributes
    ----------
    contrast : Volume
        0 in fluid, 1/2 in grey matter and 1 in white.
    source : {"t1", "scan"}
        The image that `contrast` came from.
    fibrous, abnormal : ndarray of bool
        Where the scan shows strong fibres, and where a lesion or oedema hides the tissue.
    """

    contrast: Volume
    source: Literal["t1", "scan"]
    fibrous: np.ndarray
    abnormal: np.ndarray

    @cached_property
    def passable(self) -> Volume:
        """White matter, and the grey beside it. The scan's fibres overrule a T1 that is off."""
        contrast, affine = self.contrast
        sure = self.fibrous | self.abnormal
        near = _grown(sure | (contrast >= IS_WHITE), CORTEX)
        return Volume(sure | (near & (contrast >= IS_TISSUE)), affine)


def find_tissues(
    strength: Volume,
    md: Volume,
    signal: Volume,
    mask: Volume,
    abnormal: Volume,
    *,
    t1: Volume | None = None,
) -> Tissues:
    """Take the tissues from a `t1` that tells them apart, and else from the scan.

    Parameters
    ----------
    strength, md, signal : Volume
        The weight of each voxel's strongest fibres, its mean diffusivity and its mean weighted
        signal, on the grid of `mask`.
    mask, abnormal : Volume
        The brain; and its lesions with their oedema.
    t1 : Volume, optional
        In the scan's world. It may have any shading, a skull, or too little contrast to be used.

    Returns
    -------
    Tissues
    """
    grid = Grid.around(mask.points(), SPACING, margin=mask.grid.voxel_size.max())
    points = grid.centres().astype(np.float32)
    inside, hidden = mask.nearest(points), abnormal.nearest(points)
    points = points[inside]

    def spread(values: np.ndarray) -> np.ndarray:
        image = np.zeros(grid.shape, values.dtype)
        image[inside] = values
        return image

    fibres, wetness = strength.sample(points), md.sample(points) / np.median(md.data[mask.data])
    # Bone and air have the fibres of noise, and little signal. The midbrain can be as dark, so what
    # is dark is not closed to fibres, and only proves nothing.
    bright = signal.sample(points) > DARK * np.median(signal.data[mask.data])
    tissue = fibres[bright & (wetness <= TISSUE_MD)]
    weak, strong = np.percentile(tissue if len(tissue) else fibres, PERCENTILES)
    own = np.interp(wetness, [TISSUE_MD, FLUID_MD], [1, 0])
    own *= np.interp(fibres, [weak, strong], [GREY, WHITE])
    contrast, fibrous = spread(own.astype(np.float32)), spread(bright & (fibres >= strong))
    if t1 is not None and t1.grid.voxel_size.max() <= COARSEST_T1:
        values = spread(np.nan_to_num(t1.blurred(SPACING).sample(points)))
        seen = spread(t1.grid.contains(points)) & ~hidden
        inner = ~_grown(~inside, RIM)
        fluid, grey = wetness > FLUID_MD, bright & (fibres <= weak) & (wetness <= DRY)
        known = (inner & each for each in (spread(fluid), spread(grey), fibrous))
        if (found := _t1_contrast(values, seen, *known)) is not None:
            found = np.where(seen, found, contrast)
            return Tissues(Volume(found, grid.affine), "t1", fibrous, hidden)
    return Tissues(Volume(contrast, grid.affine), "scan", fibrous, hidden)


def _t1_contrast(
    t1: np.ndarray, seen: np.ndarray, fluid: np.ndarray, grey: np.ndarray, white: np.ndarray
) -> np.ndarray | None:
    """A T1 as a contrast, by its levels where the scan is sure of the tissue."""
    seen = seen & (t1 > 0)
    fluid, grey, deep = fluid & seen, grey & seen, ndimage.binary_erosion(white & seen)
    if min(fluid.sum(), grey.sum(), deep.sum()) < FEWEST:
        return None
    level = t1 / _shading(t1, deep)
    for _ in range(SHADING_ROUNDS):
        # The shading is followed out to the cortex by what is plainly grey or plainly white.
        in_grey = float(np.median(level[grey]))
        reach = (1 - in_grey) / 2
        is_white, is_grey = (seen & (np.abs(level - each) < reach) for each in (1, in_grey))
        is_white, is_grey = is_white & white, is_grey & grey
        if not is_white.any():
            return None
        level /= _shading(np.where(is_grey, level / in_grey, level), is_white | is_grey)
        level /= np.median(level[deep])
    # Much of the scan's fluid shares its voxels with the cortex.
    levels = [np.percentile(level[fluid], 25), np.median(level[grey]), 1]
    deviation = 1.48 * np.median(np.abs(level[deep] - 1))
    if not levels[0] < levels[1] < 1 - LEAST_SEPARATION * deviation:
        return None
    return np.interp(level, levels, [FLUID, GREY, WHITE]).astype(np.float32)


def _shading(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The smooth field that the `used` values follow. Far from them it is their median."""
    step = 3
    sparse = (slice(None, None, step),) * 3
    parts = np.stack([np.where(used, values, 0)[sparse], used[sparse]], axis=-1)
    total, weight = np.moveaxis(blur(parts, SHADING / SPACING / step, edge="constant"), -1, 0)
    field = (total + 1e-4 * np.median(values[used])) / (weight + 1e-4)
    for axis, size in enumerate(values.shape):
        places = np.arange(size) / step
        hats = [np.interp(places, range(len(row)), row) for row in np.eye(field.shape[axis])]
        field = np.moveaxis(np.tensordot(field, np.array(hats, np.float32), (axis, 0)), -1, axis)
    return np.ascontiguousarray(field)


def _grown(voxels: np.ndarray, radius: float) -> np.ndarray:
    """All that is within about `radius` mm. Steps across faces and edges in turn make it round."""
    for step in range(round(radius / SPACING)):
        voxels = ndimage.binary_dilation(voxels, ndimage.generate_binary_structure(3, 1 + step % 2))
    return voxels
