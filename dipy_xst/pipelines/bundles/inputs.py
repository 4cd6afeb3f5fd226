"""Reading a run's files, and bringing what was drawn into the scan's world space."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import get_args

import numpy as np
from nibabel.affines import apply_affine

from dipy_xst import io
from dipy_xst.bundles import Bundle, BundleOptions, Drawings
from dipy_xst.bundles.drawings import Move, RegionKey, region_keys
from dipy_xst.bundles.options import Space
from dipy_xst.core import Grid, Region, Scan, Sphere, Volume
from dipy_xst.core.region import Piece
from dipy_xst.io.images import open_image
from dipy_xst.io.inputs import is_file
from dipy_xst.io.regions import Labels, read_labelled
from dipy_xst.pipelines.bundles.lesions import name_lesions
from dipy_xst.pipelines.bundles.spaces import marked_grids, space_of
from dipy_xst.quality.findings import Finding

logger = logging.getLogger(__name__)

HARMLESS_SHIFT = 0.5  # mm: a smaller move is within the error of the registration itself
ASSUMED = "it was assumed to be drawn on the T1"


@dataclass(frozen=True)
class Drawing:
    """A user's region before it is moved, with the image that it is said to be drawn on."""

    name: str
    region: Region
    stated: Space | None
    marked: list[Grid]  # of its files that an earlier run wrote
    labels: Sequence[Labels] = ()  # of each of a lesion's pieces


@dataclass(frozen=True)
class Inputs:
    """All of a run's files, each in its own world."""

    scan: Scan
    t1: Volume | None
    mask: Drawing | None
    lesions: list[Drawing]
    oedema: Drawing | None
    regions: dict[RegionKey, Drawing]
    exclude: list[Drawing]
    t1_warnings: list[str]


def split_space(spec: str | Path) -> tuple[str, Space | None]:
    """A region's text without its closing ``@scan`` or ``@t1``, and that word."""
    for space in get_args(Space):
        if str(spec).lower().endswith(f"@{space}") and not is_file(spec):
            return str(spec).rpartition("@")[0], space
    return str(spec), None


def region_specs(options: BundleOptions) -> list[str]:
    """The text of every region that `options` name."""
    specs = [options.mask, *options.lesions, options.oedema]
    specs += [*options.regions.values(), *options.exclude]
    return [split_space(spec)[0] for spec in specs if spec]


def read_inputs(dwi: str | Path, bundles: Sequence[Bundle], options: BundleOptions) -> Inputs:
    """Read every file before any slow work starts, or raise `ValueError`."""
    keys = region_keys(bundles, options.regions)
    scan, t1 = io.read_scan(dwi, options), _read_t1(options.t1) if options.t1 else None
    grids = [scan.grid, t1.grid] if t1 else [scan.grid]

    def read(name: str, given: str | Path, labelled: bool = False) -> Drawing:
        spec, stated = split_space(given)
        stated = stated or options.drawn_on
        if stated == "t1" and t1 is None:
            raise ValueError(f"{spec}: is said to be drawn on the T1, so give that image with --t1")
        marked = marked_grids(io.region_files(spec), scan.grid)
        region, labels = (
            read_labelled(spec, grids) if labelled else (io.read_region(spec, grids), [])
        )
        return Drawing(name, region, stated, marked, labels)

    return Inputs(
        scan,
        t1,
        read("mask", options.mask) if options.mask else None,
        [read("lesion", spec, labelled=True) for spec in options.lesions],
        read("oedema", options.oedema) if options.oedema else None,
        {keys[name]: read(name, spec) for name, spec in options.regions.items()},
        [read("excluded region", spec) for spec in options.exclude],
        [f"{options.t1}: {text}" for text in open_image(options.t1).warnings] if options.t1 else [],
    )


def _read_t1(path: str | Path) -> Volume:
    values, affine = io.load_volume(path)
    values = np.nan_to_num(values.astype(np.float32), posinf=0, neginf=0)
    if np.ptp(values) == 0:
        raise ValueError(f"{path}: the image is blank")
    return Volume(values, affine)


def place_inputs(inputs: Inputs, t1_to_scan: np.ndarray) -> tuple[Drawings, np.ndarray | None]:
    """What the user drew, in the scan's world; and their mask, if any, on the scan's grid."""
    grid = inputs.scan.grid
    placer = _Placer(grid, inputs.t1.grid if inputs.t1 else None, t1_to_scan)
    placed = [placer.place(drawing, sets_margin=True) for drawing in inputs.lesions]
    whole, mask = Region.union(placed), None
    labels = [own for drawing in inputs.lesions for own in drawing.labels]
    given = placer.place(inputs.oedema, sets_margin=True) if inputs.oedema else None
    lesions = name_lesions(list(zip(whole.pieces, labels, strict=True)), given, grid)
    wet = [given] if given else [Region.of(each.mask) for each in lesions if each.is_oedema]
    if inputs.mask and not (mask := placer.place(inputs.mask).centres_on(grid)).any():
        raise ValueError(f"{inputs.mask.region.source}: is too small for a mask of the brain")
    drawings = Drawings(
        inputs.t1.moved(t1_to_scan) if inputs.t1 else None,
        whole.as_volume(grid) if placed else None,
        {key: placer.place(drawing) for key, drawing in inputs.regions.items()},
        [placer.place(drawing) for drawing in inputs.exclude],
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
    moves: list[Move] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def place(self, drawing: Drawing, *, sets_margin: bool = False) -> Region:
        region = drawing.region
        if not np.array_equal(self.t1_to_scan, np.eye(4)):
            pieces = [self._place_piece(drawing, piece, sets_margin) for piece in region.pieces]
            region = replace(region, pieces=tuple(pieces))
        region = io.check_inside(region, self.scan)
        self.findings += map(Finding, region.warnings)
        return region

    def _place_piece(self, drawing: Drawing, piece: Piece, sets_margin: bool) -> Piece:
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
        logger.info("The %s %s.", drawing.name, move)
        self.moves.append(move)
        return piece.moved(self.t1_to_scan) if space == "t1" else piece

    def _evidence(self, drawing: Drawing, piece: Piece) -> tuple[Space, str] | None:
        if drawing.stated:
            return drawing.stated, "you said so"
        if isinstance(piece, Sphere) or self.t1 is None:
            return None
        if piece.grid in drawing.marked:
            return "scan", "an earlier run on this scan wrote it"
        return space_of(piece.grid, self.scan, self.t1, self.t1_to_scan)
