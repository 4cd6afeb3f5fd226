"""Where a patient's images lie against each other. Nothing else moves a point between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self, get_args

import numpy as np
from nibabel.affines import apply_affine, from_matvec

from dipy_xst import io
from dipy_xst.align import Corrections
from dipy_xst.core import Grid, Region, Sphere, Volume
from dipy_xst.core.region import Piece
from dipy_xst.io.regions import Labels, read_labelled
from dipy_xst.prepare.drawings import Move, PlacedRegion
from dipy_xst.prepare.kinship import marked_grids, space_of
from dipy_xst.prepare.options import Space, split_space
from dipy_xst.quality.findings import Finding

HARMLESS_SHIFT = 0.5  # mm: a smaller move is within the error of the registration itself


@dataclass(frozen=True)
class GivenRegion:
    """A user's region before it is moved, with the image that it is said to be drawn on."""

    name: str
    region: Region
    stated: Space | None
    marked: Sequence[Grid] = ()  # of its files that an earlier run wrote
    labels: Sequence[Labels] = ()  # of each of a lesion's pieces
    is_placed: bool = False  # whether it is in the corrected scan's world already

    @property
    def text(self) -> str:
        """As it may be shown."""
        return self.region.source + f"@{self.stated}" * bool(self.stated)


@dataclass(frozen=True, eq=False)
class Spaces:
    """The worlds of a corrected scan and of its T1. Tracts and margins are in the scan's.

    Attributes
    ----------
    scan : Grid
    t1 : Grid or None
        As in the T1's own file.
    t1_to_scan : (4, 4) ndarray
    displacement : Volume or None
        From each voxel of the scan to where the scanner showed it, if that was corrected.
    drawn_on : {"scan", "t1"} or None
        The image of every region that does not say.
    t1_is_lost : bool
        Whether a T1 was registered whose move was not recorded, as in the first release.
    """

    scan: Grid
    t1: Grid | None = None
    t1_to_scan: np.ndarray = field(default_factory=lambda: np.eye(4))
    displacement: Volume | None = None
    drawn_on: Space | None = None
    t1_is_lost: bool = False

    def registered(self, t1_to_scan: np.ndarray, corrections: Corrections | None = None) -> Self:
        """Once the T1's move, and perhaps the scan's `corrections`, are known."""
        if corrections is None or not corrections.distortion_from:
            return replace(self, t1_to_scan=t1_to_scan)
        return replace(
            self, t1_to_scan=t1_to_scan, displacement=corrections.displacement(self.scan)
        )

    def grid(self, space: str) -> Grid:
        """The voxels of the "scan" or of the "t1", each in its own world."""
        if space not in get_args(Space):
            raise ValueError(f"space must be scan or t1, not {space!r}")
        if space == "scan":
            return self.scan
        if self.t1 is None:
            cause = "did not record its T1's place" if self.t1_is_lost else "has no T1"
            raise ValueError(f"the run {cause}: run again, and give that image with --t1")
        return self.t1

    def from_scan(self, space: str) -> np.ndarray:
        """The 4 x 4 matrix from the scan's world to that of the "scan" or the "t1"."""
        self.grid(space)
        return np.eye(4) if space == "scan" else np.linalg.inv(self.t1_to_scan)

    def read(
        self,
        given: str | Path,
        name: str,
        *,
        labelled: bool = False,
        shown: Callable[[str], str] = str,
    ) -> GivenRegion:
        """Read a region that may end in ``@scan`` or ``@t1``. Its text is kept as it is `shown`."""
        spec, stated = split_space(given)
        stated, grids = stated or self.drawn_on, [self.scan, *filter(None, [self.t1])]
        if stated == "t1" and self.t1 is None and not self.t1_is_lost:
            raise ValueError(f"{spec}: is said to be drawn on the T1, so give that image with --t1")
        marked = marked_grids(io.region_files(spec), self.scan)
        region, labels = (
            read_labelled(spec, grids) if labelled else (io.read_region(spec, grids), [])
        )
        if self.t1_is_lost and (stated == "t1" or (not stated and region.grid != self.scan)):
            raise ValueError(
                f"{spec}: the run did not record its T1's place. If this lies on the scan or on "
                "the run's aligned T1, end it in @scan; or else run again"
            )
        region = Region(region.pieces, shown(region.source), tuple(map(shown, region.warnings)))
        return GivenRegion(name, region, stated, marked, labels)

    def place(
        self, given: GivenRegion, *, sets_margin: bool = False, widen: bool = False
    ) -> PlacedRegion:
        """Bring it into the scan's world. `widen` is for what had better be too large than miss."""
        pieces, labels = list(given.region.pieces), list(given.labels)
        moves, findings = list[Move](), list[Finding]()
        for index, piece in enumerate([] if given.is_placed else pieces):
            move = self._move(given, piece, sets_margin, findings)
            ours = isinstance(piece, Volume) and piece.grid in given.marked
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
                alone = Move(given.name, given.region.source, "scan", "no T1 was moved", 0.0)
                move = replace(move or alone, widened=True)
            moves += [move] if move else []
        region = io.check_inside(replace(given.region, pieces=tuple(pieces)), self.scan)
        findings += [Finding(text, region=given.name) for text in region.warnings]
        return PlacedRegion(region, labels, moves, findings)

    def image(self, given: str | Path) -> Volume:
        """Read an image, and move it if it ends in ``@t1`` or has the T1's voxels."""
        path, stated = split_space(given)
        volume = io.load_volume(path)
        if not stated and self.t1 and not marked_grids([Path(path)], self.scan):
            stated, _ = space_of(volume.grid, self.scan, self.t1, self.t1_to_scan) or (None, "")
        return volume.moved(np.linalg.inv(self.from_scan("t1"))) if stated == "t1" else volume

    def _move(
        self, given: GivenRegion, piece: Piece, sets_margin: bool, findings: list[Finding]
    ) -> Move | None:
        """What the T1's registration does to a piece; None if no T1 was moved."""
        if np.array_equal(self.t1_to_scan, np.eye(4)):
            return None
        points = piece.centre[None] if isinstance(piece, Sphere) else piece.cropped().points()
        shift = float(np.linalg.norm(apply_affine(self.t1_to_scan, points) - points, axis=1).max())
        known, source = self._evidence(given, piece), given.region.source
        space, reason = known or ("t1", "it was assumed to be drawn on the T1")
        move = Move(given.name, source, space, reason, shift if space == "t1" else 0.0)
        if not known and shift > HARMLESS_SHIFT:
            remedy = f"Say which image it was drawn on: {source}@scan or {source}@t1."
            # A sphere has no grid, so a refusal would meet every one that does not say.
            if sets_margin and not isinstance(piece, Sphere):
                raise ValueError(
                    f"{source}: its grid does not tell whether it belongs to the scan or to the "
                    f"T1, which lie {shift:.1f} mm apart there. {remedy}"
                )
            findings.append(
                Finding(f"The {given.name} {move}. {remedy}", sets_margin, region=given.name)
            )
        return move

    def _evidence(self, given: GivenRegion, piece: Piece) -> tuple[Space, str] | None:
        if given.stated:
            return given.stated, "you said so"
        if isinstance(piece, Sphere) or self.t1 is None:
            return None
        if piece.grid in given.marked:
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
