"""Laying a T1 on a diffusion scan, and finding the scan's distortion against it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize

from dipy_xst.align.detail import Detail, fluid, interior
from dipy_xst.align.resampling import in_view, lattice, resample
from dipy_xst.align.rigid import register_rigid
from dipy_xst.align.steps import RIGID
from dipy_xst.core import Grid, Volume

SPACING, MARGIN = 3.0, 12.0  # mm
RESOLUTIONS = (7.0, 3.5)  # mm
DEPTH = 6.0  # mm inside the mask: the brain's outline is not at the same place in both images
LEAST_SEEN = 0.15  # of the brain; in less, anything can be made to fit
FOUND = 0.45  # of the T1's detail explained, which no wrong place reaches
# The field is expected to be a sum of smooth waves: the width of each in mm, and its height in mm.
WAVES = ((20.0, 2.0), (8.0, 1.0))
EVIDENCE = 3000.0  # the weight of the images against that expectation


@dataclass(frozen=True)
class ScanLikeT1:
    """A scan's `images` that look most like a T1, and the voxels `inside` a grid that are used."""

    images: list[Volume]
    mask: Volume
    grid: Grid
    inside: np.ndarray

    @classmethod
    def of(cls, contrast: np.ndarray, b0: np.ndarray, md: np.ndarray, mask: Volume) -> Self:
        """From the tissue contrast, a b0 and the mean diffusivity, on the grid of `mask`."""
        grid, affine = lattice(mask, SPACING, MARGIN), mask.affine
        images = [Volume(contrast, affine), fluid(Volume(b0, affine), True), Volume(md, affine)]
        return cls(images, mask, grid, interior(mask, grid, DEPTH))

    def without(self, voxels: np.ndarray) -> Self:
        """The same, with some `voxels` of its grid left out, unless that is all of them."""
        return replace(self, inside=kept) if (kept := self.inside & ~voxels).any() else self

    def register(self, t1: Volume) -> np.ndarray:
        """The rigid move from the T1's world to the scan's."""
        best = self._refine(t1, np.eye(4))
        if best[1] < FOUND:  # the T1 is of another visit, or the head has moved
            rough = np.linalg.inv(register_rigid(t1, self.images[0], self.mask.data))
            best = max(best, self._refine(t1, rough), key=lambda result: result[1])
        return np.linalg.inv(best[0])

    def match(self, image: Volume) -> float:
        """How well the detail of an image in the scan's world fits, whatever its contrast.

        It is the correlation with the best mixture of the scan's own detail, from 0 to 1.
        """
        detail, own = self._level(image, np.eye(4), RESOLUTIONS[-1])
        seen = in_view(image.grid, self.grid)[self.inside].mean()
        return float(np.sqrt(detail.explained(own.data)[0])) if seen >= LEAST_SEEN else 0.0

    def gain(self, t1: Volume, shifts: Volume, axis: int) -> float:
        """How much more of a T1's detail is explained than before the scan's `shifts` were undone.

        The T1 is in the scan's world, and is free to move in both cases.
        """
        back = inverse_shifts(shifts.data, shifts.grid, axis)
        images = [
            Volume(resample(image, shifts.grid, shifts=back, axis=axis), shifts.affine)
            for image in self.images
        ]
        before = replace(self, images=images)
        return self._refine(t1, np.eye(4))[1] - before._refine(t1, np.eye(4))[1]

    def _level(self, t1: Volume, move: np.ndarray, resolution: float) -> tuple[Detail, Volume]:
        """The scan's detail, and the T1 on the same grid."""
        seen = self.inside & in_view(t1.grid, self.grid, move)
        images = [resample(image.blurred(resolution), self.grid) for image in self.images]
        values = resample(t1.blurred(resolution), self.grid, move)
        # Fat and vessels beside the brain are far brighter than anything in it.
        values = np.minimum(values, np.percentile(values[self.inside], 99))
        detail = Detail(images, seen if seen.any() else self.inside, self.grid)
        return detail, Volume(values, self.grid.affine)

    def _refine(self, t1: Volume, move: np.ndarray) -> tuple[np.ndarray, float]:
        """A better rigid `move` from the scan's world to the T1's, and the share explained."""
        for resolution in RESOLUTIONS:
            detail, image = self._level(t1, move, resolution)
            step = detail.align(image, np.eye(4))
            move = move @ step
        return move, detail.score(image, step) * detail.inside.sum() / self.inside.sum()

    def bend(self, t1: Volume, move: np.ndarray, axis: int) -> tuple[Volume, np.ndarray, float]:
        """The shifts along `axis` from where tissue is to where the scan shows it.

        They come with the rigid move that goes with them, and the share that is then explained.
        """
        waves = _Waves(self.grid)
        values = np.zeros(RIGID + waves.size)
        for resolution in RESOLUTIONS:
            detail, image = self._level(t1, move, resolution)
            values = _fitted(detail, image, waves, axis, values)
        field, step = waves.field(values[RIGID:]), detail.steps.matrix(values[:RIGID])
        share, _ = detail.explained(resample(image, self.grid, step, shifts=field, axis=axis))
        return Volume(inverse_shifts(field, self.grid, axis), self.grid.affine), move @ step, share


def _fitted(
    detail: Detail, t1: Volume, waves: "_Waves", axis: int, start: np.ndarray
) -> np.ndarray:
    """The rigid step and the waves under which the T1 is most like the scan."""
    grid, steps = detail.grid, detail.steps
    # A rigid step moves every voxel, so it is stepped in smaller units than a wave.
    units = np.r_[np.full(RIGID, 0.1), np.ones(waves.size)]

    def cost(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        step, own = np.split(scaled * units, [RIGID])
        field = waves.field(own)
        image = resample(t1, grid, steps.matrix(step), shifts=field, axis=axis, cubic=True)
        share, slope = detail.explained(image)
        gradient, force = steps.gradient(image), np.zeros(grid.shape, np.float32)
        force[detail.inside] = slope * gradient[:, axis]
        gain = EVIDENCE * np.r_[slope @ steps.jacobian(gradient), waves.adjoint(force)]
        return own @ own / 2 - EVIDENCE * share, (np.r_[0 * step, own] - gain) * units

    options = {"maxfun": 40, "maxls": 6, "ftol": 2e-5}
    return (
        optimize.minimize(cost, start / units, jac=True, method="L-BFGS-B", options=options).x
        * units
    )


class _Waves:
    """A smooth field as a sum of Gaussian bumps, whose weights should be standard normal."""

    def __init__(self, grid: Grid) -> None:
        self._bases = []
        for width, height in WAVES:
            axes = []
            for size, spacing in zip(grid.shape, grid.voxel_size, strict=True):
                places = np.arange(size) * spacing
                centres = np.arange(-width, places[-1] + 2 * width, 1.2 * width)
                bumps = np.exp(-0.5 * ((places[:, None] - centres) / width) ** 2)
                axes.append(bumps * np.cbrt(height) / np.sqrt(np.mean(np.sum(bumps**2, axis=1))))
            self._bases.append([each.astype(np.float32) for each in axes])
        self._shapes = [[each.shape[1] for each in axes] for axes in self._bases]
        self._ends = np.cumsum(np.prod(self._shapes, axis=1))
        self.size = int(self._ends[-1])

    def field(self, weights: np.ndarray) -> np.ndarray:
        parts = zip(
            np.split(weights.astype("f4"), self._ends[:-1]), self._shapes, self._bases, strict=True
        )
        return np.sum([_through(own.reshape(shape), axes) for own, shape, axes in parts], axis=0)

    def adjoint(self, force: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [_through(force, [a.T for a in axes]).ravel() for axes in self._bases]
        )


def _through(values: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """`values` with one matrix applied along each axis."""
    for matrix in matrices:
        values = np.tensordot(values, matrix, (0, 1))
    return values


def inverse_shifts(shifts: np.ndarray, grid: Grid, axis: int) -> np.ndarray:
    """The shifts along `axis` that undo `shifts`."""
    field, back = Volume(shifts, grid.affine), -shifts
    for _ in range(12):
        back = (back - resample(field, grid, shifts=back, axis=axis)) / 2
    return back
