"""Bringing what was drawn, on the scan or on a T1, into the corrected scan's world space."""

from dataclasses import dataclass, field, replace

import numpy as np
from nibabel.affines import apply_affine, from_matvec

from dipy_xst import io
from dipy_xst.align import Corrections
from dipy_xst.bundles import Drawings
from dipy_xst.bundles.drawings import Move
from dipy_xst.bundles.options import Space
from dipy_xst.core import Grid, Region, Sphere, Volume
from dipy_xst.core.region import Piece
from dipy_xst.pipelines.bundles.inputs import Drawing, Inputs
from dipy_xst.pipelines.bundles.lesions import name_lesions
from dipy_xst.pipelines.bundles.spaces import space_of
from dipy_xst.quality.findings import Finding

HARMLESS_SHIFT = 0.5  # mm: a smaller move is within the error of the registration itself
ASSUMED = "it was assumed to be drawn on the T1"


def place_inputs(
    inputs: Inputs, t1_to_scan: np.ndarray, corrections: Corrections | None = None
) -> tuple[Drawings, np.ndarray | None]:
    """What the user drew, in the scan's world; and their mask, if any, on the scan's grid."""
    grid = inputs.scan.grid
    bent = corrections.displacement(grid) if corrections and corrections.distortion_from else None
    placer = _Placer(grid, inputs.t1.grid if inputs.t1 else None, t1_to_scan, bent)
    placed = [placer.place(drawing, sets_margin=True) for drawing in inputs.lesions]
    whole, mask = Region.union([drawing.region for drawing in placed]), None
    labels = [own for drawing in placed for own in drawing.labels]
    given = placer.place(inputs.oedema, sets_margin=True).region if inputs.oedema else None
    lesions = name_lesions(list(zip(whole.pieces, labels, strict=True)), given, grid)
    wet = [given] if given else [Region.of(each.mask) for each in lesions if each.is_oedema]
    if inputs.mask:
        mask = placer.place(inputs.mask, widen=True).region.centres_on(grid)
        if not mask.any():
            raise ValueError(f"{inputs.mask.region.source}: is too small for a mask of the brain")
    drawings = Drawings(
        inputs.t1.moved(t1_to_scan) if inputs.t1 else None,
        whole.as_volume(grid) if placed else None,
        {key: placer.place(drawing).region for key, drawing in inputs.regions.items()},
        [placer.place(drawing).region for drawing in inputs.exclude],
        placer.moves,
        [*map(Finding, inputs.t1_warnings), *placer.findings],
        lesions,
        Region.union(wet) if wet else None,
    )
    return drawings, mask


@dataclass
class _Placer:
    """Moves what was drawn on the T1, and keeps an account of it."""

    scan: Grid
    t1: Grid | None
    t1_to_scan: np.ndarray
    displacement: Volume | None  # of the scan's distortion, if that was corrected
    moves: list[Move] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def place(self, drawing: Drawing, *, sets_margin: bool = False, widen: bool = False) -> Drawing:
        """`widen` is for what had better be too large than miss its tissue."""
        pieces, labels = list(drawing.region.pieces), list(drawing.labels)
        for index, piece in enumerate(pieces):
            move = self._move(drawing, piece, sets_margin)
            ours = isinstance(piece, Volume) and piece.grid in drawing.marked
            if move and move.drawn_on == "t1":
                pieces[index] = piece.moved(self.t1_to_scan)
            elif (bent := self.displacement) and (widen or sets_margin) and not ours:
                # Nothing tells the raw scan from a corrected map, since they have one grid.
                if isinstance(piece, Sphere):
                    pieces[index] = _widened_sphere(piece, bent)
                else:
                    pieces[index] = _widened(piece, bent)
                    for name, voxels in labels[index].items() if labels else ():
                        wider = _widened(Volume(voxels, piece.affine), bent)
                        labels[index] = labels[index] | {name: wider.data}
                alone = Move(drawing.name, drawing.region.source, "scan", "no T1 was moved", 0.0)
                move = replace(move or alone, widened=True)
            self.moves += [move] if move else []
        region = io.check_inside(replace(drawing.region, pieces=tuple(pieces)), self.scan)
        self.findings += map(Finding, region.warnings)
        return replace(drawing, region=region, labels=labels)

    def _move(self, drawing: Drawing, piece: Piece, sets_margin: bool) -> Move | None:
        """What the T1's registration does to a piece; None if no T1 was moved."""
        if np.array_equal(self.t1_to_scan, np.eye(4)):
            return None
        points = piece.centre[None] if isinstance(piece, Sphere) else piece.cropped().points()
        shift = float(np.linalg.norm(apply_affine(self.t1_to_scan, points) - points, axis=1).max())
        space, reason = self._evidence(drawing, piece) or ("t1", ASSUMED)
        source = drawing.region.source
        move = Move(drawing.name, source, space, reason, shift if space == "t1" else 0.0)
        if reason == ASSUMED and shift > HARMLESS_SHIFT:
            remedy = f"Say which image it was drawn on: {source}@scan or {source}@t1."
            # A sphere has no grid, so a refusal would meet every one that does not say.
            if sets_margin and not isinstance(piece, Sphere):
                raise ValueError(
                    f"{source}: its grid does not tell whether it belongs to the scan or to the "
                    f"T1, which lie {shift:.1f} mm apart there. {remedy}"
                )
            self.findings.append(Finding(f"The {drawing.name} {move}. {remedy}", sets_margin))
        return move

    def _evidence(self, drawing: Drawing, piece: Piece) -> tuple[Space, str] | None:
        if drawing.stated:
            return drawing.stated, "you said so"
        if isinstance(piece, Sphere) or self.t1 is None:
            return None
        if piece.grid in drawing.marked:
            return "scan", "an earlier run on this scan wrote it"
        return space_of(piece.grid, self.scan, self.t1, self.t1_to_scan)


def _widened_sphere(sphere: Sphere, displacement: Volume) -> Sphere:
    """The least ball that holds `sphere`, and its tissue once the distortion is corrected."""
    centre = sphere.centre
    for _ in range(5):
        centre = sphere.centre - displacement.sample(centre[None])[0]
    half = (centre - sphere.centre) / 2
    return Sphere(sphere.centre + half, sphere.radius + float(np.linalg.norm(half)))


def _widened(piece: Volume, displacement: Volume) -> Volume:
    """Where a mask is, and where the correction takes the tissue that the raw scan had there."""
    # Its file may be cropped to it. The padding depends on the grid alone, so labels share it.
    reach = float(np.abs(displacement.data).max())
    pad = np.ceil(reach / piece.grid.voxel_size).astype(int)
    wider = Volume(np.pad(piece.data, pad[:, None]), piece.affine @ from_matvec(np.eye(3), -pad))
    voxels = np.argwhere(piece.data)
    box = tuple(map(slice, voxels.min(axis=0), voxels.max(axis=0) + 2 * pad + 1))
    points = apply_affine(wider.affine, np.moveaxis(np.mgrid[box], 0, -1))
    wider.data[box] |= piece.nearest(points + displacement.sample(points))
    return wider
