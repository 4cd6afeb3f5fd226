"""From a scan to a `PreparedScan`. A stage whose inputs have not changed is not repeated."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dipy_xst.align import Corrections, TemplateMap, register_template
from dipy_xst.align.anatomical import ScanLikeT1
from dipy_xst.align.template import load_template
from dipy_xst.core import Region, Scan, Volume
from dipy_xst.core.store import Store, digest
from dipy_xst.core.threads import meanwhile, ordered_map
from dipy_xst.prepare.checks import image_findings, like_t1
from dipy_xst.prepare.corrections import against_t1, find_corrections, undone_if_worse
from dipy_xst.prepare.drawings import Drawings
from dipy_xst.prepare.images import MIN_MATCH, ImagePlace, lay_image
from dipy_xst.prepare.inputs import GivenLesion, Inputs
from dipy_xst.prepare.prepared import PREPARED, Corrected, PreparedScan
from dipy_xst.prepare.raw import RawScan
from dipy_xst.prepare.spaces import Spaces
from dipy_xst.reconst import SingleTensorModel
from dipy_xst.segment import brain_mask

logger = logging.getLogger(__name__)

T = TypeVar("T")

TITLES = {
    "corrections": "the corrections",
    "t1": "the T1's registration",
    "maps": "the mask and the maps",
    "template": "the template's registration",
}


class Straightened(NamedTuple):
    """All that comes before the template: the scan's `own` corrections, and those with a T1's."""

    maps: Corrected
    own: Corrections
    corrections: Corrections
    spaces: Spaces
    drawings: Drawings


def offer_stages(store: Store, earlier: PreparedScan) -> None:
    """Put the result of each stage of an `earlier` scan in the `store`."""
    results = {
        "corrections": earlier.own_corrections,
        "t1": (earlier.corrections, earlier.t1_to_scan),
        "maps": earlier.maps,
        "template": earlier.template,
    }
    for stage, key in earlier.fingerprints.items():
        store.put(key, results.get(stage))
    for place in earlier.images.values():
        store.put(place.key, place)


def offer_earlier(
    store: Store, named: str | Path | None, out_dir: Path | None = None, threads: int = 0
) -> Path | None:
    """Offer the prepared scan that the user `named`, or else one in `out_dir` that opens.

    It gives the folder in which it looked.
    """
    if named:
        path = Path(named, PREPARED) if Path(named).is_dir() else Path(named)
        offer_stages(store, PreparedScan.load(path, nbr_threads=threads))
        return path.parent
    if out_dir is not None and (out_dir / PREPARED).is_file():
        try:
            offer_stages(store, PreparedScan.load(out_dir / PREPARED, nbr_threads=threads))
        except ValueError as error:
            logger.info("Preparing the scan afresh. %s", error)
    return out_dir


@dataclass
class Stages:
    """The preparation of one scan, and the digest of each stage that it has passed."""

    store: Store
    threads: int
    fingerprints: dict[str, str] = field(default_factory=dict)

    def prepare(self, inputs: Inputs, register_t1: bool) -> tuple[PreparedScan, Spaces, Drawings]:
        """The prepared scan, where its images lie, and what the user drew in its space."""
        with meanwhile(load_template, self.threads):
            maps, own, corrections, spaces, drawings = self.correct(inputs, register_t1)
        prepared = PreparedScan(
            *maps,
            motion_mm=corrections.motion_mm,
            motion_corrected="motion" in corrections.made,
            template=self.template(maps, drawings),
            t1_to_scan=spaces.t1_to_scan,
            fingerprints=self.fingerprints,
            corrections=corrections,
            own_corrections=own,
            t1_grid=spaces.t1,
            raw=RawScan.of(inputs.scan, maps.scan) if corrections.made else None,
            images=dict(spaces.images),
        )
        return prepared, spaces, drawings

    def correct(self, inputs: Inputs, register_t1: bool) -> Straightened:
        """Correct the scan, register its images, and bring the outlines into the scan's world."""
        scan, known, t1 = inputs.scan, inputs.acquisition, inputs.t1
        # What is drawn on another image has no place until that is registered.
        rough = None if t1 or inputs.images else _mask(inputs, inputs.spaces)[0]
        own = self._stage(
            "corrections",
            (scan, known, rough),
            lambda: find_corrections(scan, _brain(scan, rough), known, self.threads),
        )
        corrections, t1_to_scan, first = own, np.eye(4), self.fingerprints["corrections"]
        if t1 and register_t1:
            # Where a reverse image has shown the distortion, the lesion has no part in this.
            bends = "distortion" in known.wanted and not own.distortion_from
            outlines = inputs.lesion.outlines * bends
            drawn = [(each.region.pieces, inputs.spaces.likeliest(each)) for each in outlines]
            under = [inputs.images.get(name) for _, names in drawn for name in names]
            corrections, t1_to_scan = self._stage(
                "t1", (first, t1, drawn, under), lambda: _with_t1(inputs, t1, own, self.threads)
            )
        spaces = inputs.spaces.registered(t1_to_scan, corrections)
        aligned = t1 and t1.moved(t1_to_scan)

        def with_mask(mask: np.ndarray | None) -> Corrected:
            return self._stage(
                "maps",
                (first, corrections.shifts, mask),
                lambda: _with_maps(corrections.apply(scan, self.threads), mask),
            )

        if inputs.images:
            # The user's mask may be drawn on one of them, so they are laid on the scan's own.
            places = self._images(inputs, with_mask(None), aligned, register_t1)
            spaces = replace(spaces, images=places)
        mask, drawings = _mask(inputs, spaces)
        maps = with_mask(mask)
        spaces = replace(spaces, brain=Volume(maps.mask, scan.affine))
        findings = [*inputs.findings, *image_findings(spaces.images), *drawings.findings]
        images = {name: each.moved(spaces.to_scan(name)) for name, each in inputs.images.items()}
        drawings = replace(drawings, t1=aligned, images=images, findings=findings)
        # The same voxels may have come from a file of another name.
        maps = maps._replace(scan=replace(scan, data=maps.scan.data, gtab=maps.scan.gtab))
        return Straightened(maps, own, corrections, spaces, inputs.lesion.placed(spaces, drawings))

    def _images(
        self, inputs: Inputs, maps: Corrected, t1: Volume | None, register: bool
    ) -> dict[str, ImagePlace]:
        """They are not among the `fingerprints`, since no tract depends on them."""
        like = cache(partial(like_t1, maps))
        # A T1 that does not fit the scan would take them along to its wrong place.
        guide = cache(lambda: t1 if t1 and like().match(t1) >= MIN_MATCH else None)

        def laid(name: str) -> ImagePlace:
            image, given = inputs.images[name], inputs.spaces.images[name]
            key = digest("image", self.fingerprints["maps"], t1, image, register)
            if (place := self.store.get(key)) is None and register:
                logger.info("Registering the image %s.", name)
                place = lay_image(image, like(), guide())
            place = place or replace(given, match=like().match(image))
            return replace(place, source=given.source, is_found=given.is_found, key=key)

        names = list(inputs.images)
        return dict(zip(names, ordered_map(laid, names, self.threads), strict=True))

    def template(self, maps: Corrected, drawings: Drawings) -> TemplateMap:
        """The template's registration, which allows for the lesion."""
        grid = maps.scan.grid
        ignore = Region.of(drawings.lesion).centres_on(grid) if drawings.lesion else None
        oedema = drawings.oedema.centres_on(grid) if drawings.oedema else None

        def register() -> TemplateMap:
            logger.info("Registering the template.")
            return register_template(
                maps.fa, maps.md, maps.signal, maps.mask, grid.affine,
                ignore=ignore, directions=maps.directions, oedema=oedema, nbr_threads=self.threads,
            )  # fmt: skip

        return self._stage("template", (self.fingerprints.get("maps"), ignore, oedema), register)

    def _stage(self, name: str, inputs: Any, make: Callable[[], T]) -> T:
        key, before = digest(name, inputs), self.fingerprints.get(name)
        if key != before and self.store.get(key) is not None:
            logger.info("Using %s from before.", TITLES[name])
        self.fingerprints[name] = key
        return self.store.made(key, make)


def for_lesion(
    prepared: PreparedScan, drawings: Drawings, store: Store, threads: int
) -> PreparedScan:
    """The same corrected scan, with the template registered for the lesion in `drawings`."""
    stages = Stages(store, threads, dict(prepared.fingerprints))
    template = stages.template(prepared.maps, drawings)
    return replace(prepared, template=template, fingerprints=stages.fingerprints)


def _mask(inputs: Inputs, spaces: Spaces) -> tuple[np.ndarray | None, Drawings]:
    """The user's mask, if any, on the scan's grid; and drawings that tell how it was placed."""
    if inputs.mask is None:
        return None, Drawings()
    placed = spaces.place(inputs.mask, widen=True)
    if not (mask := placed.region.centres_on(spaces.scan)).any():
        raise ValueError(f"{placed.region.source}: is too small for a mask of the brain")
    return mask, Drawings().noting(placed)


def _brain(scan: Scan, given: np.ndarray | None) -> np.ndarray:
    return brain_mask(scan.data, scan.gtab, scan.affine) if given is None else given


def _with_t1(
    inputs: Inputs, t1: Volume, corrections: Corrections, threads: int
) -> tuple[Corrections, np.ndarray]:
    """Register the T1 to a trial of the corrected scan, and then check or find its distortion."""
    like, grid = (
        like_t1(_with_maps(corrections.apply(inputs.scan, threads), None)),
        inputs.scan.grid,
    )
    logger.info("Registering the T1.")
    t1_to_scan = like.register(t1)
    checked = undone_if_worse(corrections, like, t1.moved(t1_to_scan), grid)
    if checked is not corrections:
        return _with_t1(replace(inputs, lesion=GivenLesion([], None)), t1, checked, threads)
    if corrections.distortion_from or "distortion" not in inputs.acquisition.wanted:
        return corrections, t1_to_scan
    lesion = _roughly(inputs, like, t1_to_scan)
    return against_t1(corrections, like, t1, t1_to_scan, lesion, inputs.acquisition.axes, grid)


def _roughly(inputs: Inputs, like: ScanLikeT1, t1_to_scan: np.ndarray) -> Volume | None:
    """The lesion, placed well enough to be left out of a comparison."""
    spaces, pieces = inputs.spaces.registered(t1_to_scan), []

    @cache
    def move(name: str) -> np.ndarray:
        return like.register(inputs.images[name]) if name in inputs.images else spaces.to_scan(name)

    for given in inputs.lesion.outlines:
        own = zip(given.region.pieces, spaces.likeliest(given), strict=True)
        pieces += [piece.moved(move(name)) for piece, name in own]
    return Region(tuple(pieces)).as_volume(spaces.scan) if pieces else None


def _with_maps(scan: Scan, given: np.ndarray | None) -> Corrected:
    """With its own mask unless one is given, the single tensor, and the mean weighted signal."""
    mask = _brain(scan, given)
    fit = SingleTensorModel(scan.gtab).fit(scan.data, mask=mask)
    return Corrected(scan, mask, fit.fa, fit.md, fit.principal_direction, scan.mean_weighted())
