"""Registration of the MNI152 template to a scan: a coarse search, an affine, then SyN."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np
from dipy.align.transforms import AffineTransform3D
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

from dipy_xst.align import syn
from dipy_xst.align.abnormal import Abnormal, find_abnormal
from dipy_xst.align.anatomy import Anatomy
from dipy_xst.align.contrast import GREY, blurred_template, scan_contrast
from dipy_xst.align.mass_effect import Push, estimate_push
from dipy_xst.align.similarity import correlation, detail_correlation, optimise
from dipy_xst.align.template_map import MIN_MATCH, SIDES, TemplateMap
from dipy_xst.core import Grid, Volume
from dipy_xst.core.threads import ordered_map, thread_count

TEMPLATE_BOX = np.array([[-82.0, -116.0, -66.0], [82.0, 84.0, 94.0]])  # MNI mm
SEARCH_SPACING, AFFINE_SPACING, WARP_SPACING = 10.0, 4.0, 2.5  # mm
SEARCH_PITCHES = (-45, -30, -15, 0, 15, 30, 45)  # degrees
SEARCH_YAWS = (-30, 0, 30)  # degrees
SEARCH_HEIGHTS = (-30, -15, 0, 15, 30)  # mm: a scan may miss the top or the bottom of the brain
SEARCH_FINALISTS = 3
TYPICAL_SCALE = 0.9  # the template is larger than most adult brains
OUTLINE_BLUR = 20.0  # mm: what is still bright after this lies well inside the brain


class _Level:
    """The scan and the template at one resolution, seen on a grid in MNI space."""

    def __init__(self, contrast: Volume, ignore: Volume, spacing: float) -> None:
        self.push: Push | None = None
        grid = Grid.around(TEMPLATE_BOX, spacing)
        self.affine, self.points = grid.affine, grid.centres()
        self.template = blurred_template(spacing).sample(self.points)
        self._scan, self._view = contrast.blurred(spacing), contrast.grid
        self._ignore = ignore if ignore.data.any() else None

    def aligned(self, linear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scan under an affine from MNI, and where it is known: in view and not ignored."""
        points = apply_affine(linear, self.points)
        if self.push:
            points = self.push.after(points)
        known = self._view.contains(points)
        if self._ignore:
            known &= self._ignore.sample(points) < 0.5
        return self._scan.sample(points), known


def _search(level: _Level, centre: np.ndarray, threads: int) -> np.ndarray:
    """The best rotation, shift and size from a range of head positions."""
    template_centre = np.average(level.points, axis=(0, 1, 2), weights=level.template)

    def matrix(pose: np.ndarray) -> np.ndarray:
        # Degrees, mm and per cent move the cortex by about as much as each other.
        turn = Rotation.from_euler("xyz", pose[:3], degrees=True).as_matrix()
        turn *= TYPICAL_SCALE * np.exp(pose[6] / 100)
        return from_matvec(turn, centre + pose[3:6] - turn @ template_centre)

    def cost(pose: np.ndarray) -> float:
        scan, known = level.aligned(matrix(pose))
        return -correlation(scan[known], level.template[known])

    starts = [
        np.array([pitch, 0, yaw, 0, 0, height, 0], float)
        for pitch, yaw, height in itertools.product(SEARCH_PITCHES, SEARCH_YAWS, SEARCH_HEIGHTS)
    ]
    options = {"eps": 0.1, "maxiter": 25}
    refine = partial(
        optimize.minimize, cost, method="L-BFGS-B", options=options, bounds=[(-70, 70)] * 7
    )
    finalists = sorted(starts, key=cost)[:SEARCH_FINALISTS]
    results = ordered_map(refine, finalists, threads)
    return matrix(min(results, key=lambda result: result.fun).x)


def _refine(level: _Level, linear: np.ndarray) -> np.ndarray:
    """All twelve affine parameters, by mutual information."""
    scan, known = level.aligned(linear)
    to_template, _ = optimise(scan, level.template, known, level.affine, AffineTransform3D())
    return linear @ np.linalg.inv(to_template)


def _warp(
    level: _Level, linear: np.ndarray, threads: int, *, mirrored: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Displacements from the template to the aligned scan, and back."""
    scan, known = level.aligned(linear)
    if mirrored:
        # The grid is symmetric. The healthy side is a better guess at this brain than the template.
        scan, known = np.where(known, scan, scan[::-1]), known | known[::-1]
    # Where the scan is unknown the template stands in for it, and so pulls nowhere.
    return syn.register(
        level.template, np.where(known, scan, level.template), level.affine, threads
    )


def _match(level: _Level, linear: np.ndarray) -> dict[str, float]:
    """Judged before the warp, which makes even a head that is back to front look similar."""
    scan, known = level.aligned(linear)
    inside = known & (Volume(level.template, level.affine).blurred(OUTLINE_BLUR).data > GREY)
    x, sizes = level.points[..., 0], np.diag(level.affine)[:3]
    return {
        side: detail_correlation(scan, level.template, inside & (sign * x > 0), sizes)
        for side, sign in SIDES.items()
    }


def load_template() -> None:
    """Read the template, and blur it as every registration does."""
    for spacing in (SEARCH_SPACING, AFFINE_SPACING, WARP_SPACING):
        blurred_template(spacing)


def register_template(
    fa: np.ndarray,
    md: np.ndarray,
    signal: np.ndarray,
    mask: np.ndarray,
    affine: np.ndarray,
    *,
    ignore: np.ndarray | None = None,
    directions: np.ndarray | None = None,
    oedema: np.ndarray | None = None,
    nbr_threads: int = 0,
) -> TemplateMap:
    """Register the MNI152 template to a scan. Needs the ``cst`` extra.

    Parameters
    ----------
    fa, md : ndarray, shape (x, y, z)
        Fractional anisotropy, and mean diffusivity in mm²/s.
    signal : ndarray, shape (x, y, z)
        The mean of the diffusion-weighted volumes.
    mask : ndarray of bool, shape (x, y, z)
        The brain.
    affine : ndarray, shape (4, 4)
        From voxels to world RAS mm. The head may be pitched or turned by up to about 45°.
    ignore : ndarray of bool, shape (x, y, z), optional
        Voxels with no counterpart in the template, such as a tumour.
    directions : ndarray, shape (x, y, z, 3), optional
        The tensor's principal axis, in voxel axes. With it, the template follows the push of what
        is ignored, and leaves out oedema and any other mass that it finds.
    oedema : ndarray of bool, shape (x, y, z), optional
        Voxels that are known to be oedema, and so push nothing. More of it may be found.
    nbr_threads : int
        0 uses every core. The result does not depend on it.

    Returns
    -------
    TemplateMap
        Look at its `match` before trusting it.
    """
    mask, threads = np.asarray(mask, bool), thread_count(nbr_threads)
    ignore = np.zeros(fa.shape, bool) if ignore is None else np.asarray(ignore, bool)
    if not fa.shape == md.shape == signal.shape == mask.shape == ignore.shape or fa.ndim != 3:
        raise ValueError("fa, md, signal, mask and ignore must be 3D arrays of one shape")
    scan = Volume(scan_contrast(fa, md, signal, mask & ~ignore), affine)
    centre = apply_affine(affine, ndimage.center_of_mass(mask))
    coarse, medium, fine = (
        _Level(scan, Volume(ignore, affine), spacing)
        for spacing in (SEARCH_SPACING, AFFINE_SPACING, WARP_SPACING)
    )
    linear = _refine(medium, _search(coarse, centre, threads))
    match = _match(fine, linear)
    if directions is not None and max(match.values()) >= MIN_MATCH / 2:
        anatomy = Anatomy(fa, md, signal, directions, mask, scan.grid, linear)
        drawn = np.zeros(fa.shape, bool) if oedema is None else np.asarray(oedema, bool)
        if (found := find_abnormal(ignore & ~drawn, drawn, anatomy)).anywhere.any():
            return _register_around(found, anatomy, threads)
    return TemplateMap(linear, *_warp(fine, linear, threads), fine.affine, match)


def _register_around(found: Abnormal, anatomy: Anatomy, threads: int) -> TemplateMap:
    """Undo the lesions' push, register what is left, and put the push back."""
    unknown = anatomy.volume(ndimage.binary_dilation(found.anywhere))
    known = anatomy.mask & ~found.anywhere
    scan = anatomy.volume(scan_contrast(anatomy.fa, anatomy.md, anatomy.signal, known))
    medium, fine = (_Level(scan, unknown, spacing) for spacing in (AFFINE_SPACING, WARP_SPACING))
    linear = _refine(medium, anatomy.linear)
    if found.cores.any():
        medium.push = fine.push = estimate_push(found.cores, replace(anatomy, linear=linear))
        linear = _refine(medium, linear)
    warp, inverse_warp = _warp(fine, linear, threads, mirrored=True)
    plain = TemplateMap(
        linear, warp, inverse_warp, fine.affine, _match(fine, linear),
        oedema=found.oedema, undrawn=found.undrawn,
    )  # fmt: skip
    if fine.push is None:
        return plain
    now = apply_affine(linear, fine.points)
    before, after = fine.push.before(now), fine.push.after(plain.to_scan(fine.points))
    return replace(
        plain,
        warp=(apply_affine(np.linalg.inv(linear), after) - fine.points).astype(np.float32),
        inverse_warp=(plain.to_template(before) - fine.points).astype(np.float32),
        push=np.linalg.norm(before - now, axis=-1).astype(np.float32),
    )
