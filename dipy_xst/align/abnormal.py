"""Tissue that has no counterpart in the template: oedema, and a lesion that nobody drew."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dipy_xst.align.anatomy import Anatomy
from dipy_xst.align.contrast import GREY

WET, FLUID = 0.2, 0.7  # of `Anatomy.wetness`: 1.2 and 2 times the brain's diffusivity
LOST = 0.5  # of the other side's fibre strength
BARE = 0.6  # the same, for the core of what is already known to be a mass
WHITE = 0.8  # of the template's contrast
THIN = 3.0  # mm: a layer up to twice as thick is a sulcus, or the wall of a ventricle
THICK = 5.0  # mm: the radius of a ball that fits in a mass, and nowhere in a healthy brain
OEDEMA_REACH = 25.0  # mm from the lesion
OEDEMA_MD = (1.15, 2.6)  # times the brain's diffusivity; what is wetter is fluid
LEAST_OEDEMA, LEAST_MASS, LEAST_MIDLINE_MASS = 250.0, 2000.0, 8000.0  # mm³


class Abnormal(NamedTuple):
    """Masks on the scan's grid."""

    cores: np.ndarray  # of the lesions that may have pushed, drawn or not
    oedema: np.ndarray  # around the drawn lesions
    undrawn: np.ndarray  # other masses, each with its oedema

    @property
    def anywhere(self) -> np.ndarray:
        """All that is abnormal."""
        return self.cores | self.oedema | self.undrawn


def find_abnormal(core: np.ndarray, oedema: np.ndarray, anatomy: Anatomy) -> Abnormal:
    """Add what the scan shows to the `core` and the `oedema` that were drawn, if any were."""
    if core.any():
        oedema = oedema | oedema_around(core, anatomy)
    undrawn = find_masses(anatomy)
    undrawn &= ~ndimage.binary_propagation(undrawn & (core | oedema), mask=undrawn)
    return Abnormal(core | core_of(undrawn, anatomy) if undrawn.any() else core, oedema, undrawn)


def oedema_around(core: np.ndarray, anatomy: Anatomy) -> np.ndarray:
    """The voxels of raised diffusivity in the white matter that touches a lesion's `core`.

    A sulcus and its banks can be as wet. So some of it must be thick, lie deep in the white matter,
    and be wetter than the other hemisphere.
    """
    ratio, expected = anatomy.md / np.median(anatomy.md[anatomy.mask]), _expected(anatomy)
    damp = (ratio > OEDEMA_MD[0]) & (ratio < OEDEMA_MD[1]) & (expected > GREY)
    damp &= _distance(core, anatomy) <= OEDEMA_REACH
    wetness = anatomy.wetness.data
    sure = damp & (expected > WHITE) & (wetness - _other_side(wetness, anatomy) > WET)
    sure, damp = (_opened(each | core, THIN, anatomy) & ~core for each in (sure, damp))
    found = ndimage.binary_propagation(_large(sure, anatomy, LEAST_OEDEMA), mask=damp)
    return ndimage.binary_propagation(ndimage.binary_dilation(core) & found, mask=found)


def find_masses(anatomy: Anatomy) -> np.ndarray:
    """The voxels of solid regions where the template has tissue, and the scan has no normal tissue.

    It is too wet, or it lacks the fibres of the other side. So a small lesion is not found, nor
    one in the grey matter that has the brain's own diffusivity.
    """
    expected, strength = _expected(anatomy), _fibre_strength(anatomy)
    lost = (strength < LOST * _other_side(strength, anatomy)) & (expected > WHITE)
    abnormal = ndimage.binary_fill_holes(_wet(anatomy) | lost)
    solid = _opened(abnormal & (expected > 0.8 * GREY), THICK, anatomy)
    # What the other side has too may be a wide fissure, so it must be larger to count.
    one_sided = solid & (_other_side(abnormal.astype(np.float32), anatomy) < 0.5)
    sure = _large(one_sided, anatomy) | _large(solid, anatomy, LEAST_MIDLINE_MASS)
    sure = ndimage.binary_propagation(sure, mask=_large(solid, anatomy))
    if not sure.any():
        return sure
    near = _distance(sure, anatomy) <= OEDEMA_REACH / 2
    return ndimage.binary_propagation(sure, mask=_opened(abnormal & near, THIN, anatomy) | sure)


def core_of(masses: np.ndarray, anatomy: Anatomy) -> np.ndarray:
    """The solid part of `masses` that has no fibres. An infiltrating lesion may have none."""
    strength = _fibre_strength(anatomy)
    normal = np.median(_other_side(strength, anatomy)[masses])
    bare = ndimage.binary_fill_holes(masses & (strength < BARE * normal))
    return _large(_opened(bare, THICK, anatomy), anatomy)


def _expected(anatomy: Anatomy) -> np.ndarray:
    """The template's contrast in each voxel of the brain."""
    expected = np.zeros(anatomy.grid.shape, np.float32)
    expected[anatomy.mask] = anatomy.template.sample(anatomy.volume(anatomy.mask).points())
    return expected


def _wet(anatomy: Anatomy) -> np.ndarray:
    """Fluid that the other side has too is a ventricle or a cistern."""
    wetness = anatomy.wetness.data
    ventricle = np.minimum(wetness, _other_side(wetness, anatomy)) > FLUID
    return (wetness > WET) & ~ventricle & anatomy.mask


def _fibre_strength(anatomy: Anatomy) -> np.ndarray:
    return anatomy.volume(np.linalg.norm(anatomy.axes.data, axis=-1)).blurred(2 * THIN).data


def _other_side(values: np.ndarray, anatomy: Anatomy) -> np.ndarray:
    mirrored, points = np.zeros_like(values), anatomy.volume(anatomy.mask).points()
    mirrored[anatomy.mask] = anatomy.volume(values).sample(anatomy.mirrored(points))
    return mirrored


def _distance(voxels: np.ndarray, anatomy: Anatomy) -> np.ndarray:
    return ndimage.distance_transform_edt(~voxels, anatomy.grid.voxel_size)


def _opened(voxels: np.ndarray, radius: float, anatomy: Anatomy) -> np.ndarray:
    """What balls of `radius` mm cover, if they stay within `voxels`."""
    sizes = anatomy.grid.voxel_size
    reach = (radius / sizes + 1e-3).astype(int)
    offsets = np.moveaxis(np.indices(2 * reach + 1), 0, -1) - reach
    return ndimage.binary_opening(voxels, np.linalg.norm(offsets * sizes, axis=-1) <= radius + 0.01)


def _large(voxels: np.ndarray, anatomy: Anatomy, least: float = LEAST_MASS) -> np.ndarray:
    labels, _ = ndimage.label(voxels)
    volumes = np.bincount(labels.ravel()) * anatomy.grid.voxel_size.prod()
    return voxels & (volumes >= least)[labels]
