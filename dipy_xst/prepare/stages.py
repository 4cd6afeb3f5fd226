"""From a scan to a `PreparedScan`. A stage whose inputs have not changed is not repeated."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dipy_xst.align import Corrections, TemplateMap, register_template
from dipy_xst.align.anatomical import ScanLikeT1
from dipy_xst.align.contrast import scan_contrast
from dipy_xst.align.template import load_template
from dipy_xst.core import Region, Scan, Volume
from dipy_xst.core.store import Store, digest
from dipy_xst.core.threads import meanwhile
from dipy_xst.prepare.corrections import against_t1, find_corrections
from dipy_xst.prepare.drawings import Drawings
from dipy_xst.prepare.inputs import Inputs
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

    def prepare(self, inputs: Inputs, register_t1: bool) -> tuple[PreparedScan, Drawings]:
        """The prepared scan, and what the user drew in its space."""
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
        )
        return prepared, drawings

    def correct(self, inputs: Inputs, register_t1: bool) -> Straightened:
        """Correct the scan, register the T1, and bring the outlines into the scan's world."""
        scan, known, t1 = inputs.scan, inputs.acquisition, inputs.t1
        # What is drawn on a T1 has no place until that is registered.
        rough = None if t1 else _mask(inputs, inputs.spaces)[0]
        own = self._stage(
            "corrections",
            (scan, known, rough),
            lambda: find_corrections(scan, _brain(scan, rough), known, self.threads),
        )
        corrections, t1_to_scan, first = own, np.eye(4), self.fingerprints["corrections"]
        if t1 and register_t1:
            bends = "distortion" in known.wanted and known.reverse is None
            drawn = [(each.region.pieces, each.stated) for each in inputs.lesion.outlines] * bends
            corrections, t1_to_scan = self._stage(
                "t1", (first, t1, drawn), lambda: _with_t1(inputs, t1, own, bends, self.threads)
            )
        spaces = inputs.spaces.registered(t1_to_scan, corrections)
        mask, drawings = _mask(inputs, spaces)
        findings = [*inputs.t1_findings, *drawings.findings]
        drawings = replace(drawings, t1=t1 and t1.moved(t1_to_scan), findings=findings)
        drawings = inputs.lesion.placed(spaces, drawings)
        maps = self._stage(
            "maps",
            (first, corrections.shifts, mask),
            lambda: _with_maps(corrections.apply(scan, self.threads), mask),
        )
        # The same voxels may have come from a file of another name.
        maps = maps._replace(scan=replace(scan, data=maps.scan.data, gtab=maps.scan.gtab))
        return Straightened(maps, own, corrections, spaces, drawings)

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
    inputs: Inputs, t1: Volume, corrections: Corrections, bends: bool, threads: int
) -> tuple[Corrections, np.ndarray]:
    """Register the T1 to a trial of the corrected scan, and then perhaps bend that to it."""
    trial = _with_maps(corrections.apply(inputs.scan, threads), None)
    scan, grid = trial.scan, trial.scan.grid
    contrast = scan_contrast(trial.fa, trial.md, trial.signal, trial.mask)
    b0 = scan.data[..., scan.gtab.b0s_mask.argmax()]
    like = ScanLikeT1.of(contrast, b0, trial.md, Volume(trial.mask, grid.affine))
    logger.info("Registering the T1.")
    t1_to_scan = like.register(t1)
    if not bends:
        return corrections, t1_to_scan
    lesion = inputs.lesion.placed(inputs.spaces.registered(t1_to_scan), Drawings()).lesion
    return against_t1(corrections, like, t1, t1_to_scan, lesion, inputs.acquisition.axes, grid)


def _with_maps(scan: Scan, given: np.ndarray | None) -> Corrected:
    """With its own mask unless one is given, the single tensor, and the mean weighted signal."""
    mask = _brain(scan, given)
    fit = SingleTensorModel(scan.gtab).fit(scan.data, mask=mask)
    weights = (~scan.gtab.b0s_mask / np.sum(~scan.gtab.b0s_mask)).astype(np.float32)
    mean = np.einsum("xyzn,n", scan.data, weights)
    return Corrected(scan, mask, fit.fa, fit.md, fit.principal_direction, mean)
