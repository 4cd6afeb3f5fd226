"""Finding bundles in one call, for a program that takes the stages one by one."""

from collections.abc import Sequence
from dataclasses import replace

from dipy_xst.bundles.definitions.bundle import Bundle
from dipy_xst.bundles.definitions.names import BUILT_IN
from dipy_xst.bundles.definitions.reading import load_bundles
from dipy_xst.bundles.edits import read_edits
from dipy_xst.bundles.extraction.evidence import Evidence, gather_evidence
from dipy_xst.bundles.extraction.extract import track_bundle
from dipy_xst.bundles.extraction.filters import filtered
from dipy_xst.bundles.extraction.sampling import make_trackers
from dipy_xst.bundles.extraction.tract import Tract
from dipy_xst.bundles.find import Finder
from dipy_xst.bundles.options import DEFAULT_OPTIONS, BundleOptions
from dipy_xst.bundles.search import Search
from dipy_xst.core.store import Store
from dipy_xst.prepare.drawings import Drawings
from dipy_xst.prepare.files import as_files
from dipy_xst.prepare.inputs import GivenLesion, read_t1
from dipy_xst.prepare.prepared import PreparedScan
from dipy_xst.prepare.spaces import Spaces
from dipy_xst.tracking import Tracker

NO_DRAWINGS = Drawings()


def find_bundles(
    prepared: PreparedScan,
    bundles: Sequence[Bundle],
    *,
    drawings: Drawings = NO_DRAWINGS,
    options: BundleOptions = DEFAULT_OPTIONS,
    known: Sequence[Tract] = (),
) -> Search:
    """Extract, measure and review bundles. `dipy_xst.Case` does so too, and can then edit them.

    Parameters
    ----------
    prepared : PreparedScan
    bundles : sequence of Bundle
    drawings : Drawings, optional
        The user's T1, lesion and regions, in the scan's space. By default those that `options`
        name are read.
    options : BundleOptions, optional
    known : sequence of Tract, optional
        Tracts that were extracted from these very inputs before. They are only measured.

    Returns
    -------
    Search
    """
    finder = Finder(prepared, _completed(drawings, options, prepared, bundles), options, Store())
    for tract in known:
        finder.store.put(finder.tract_key(tract.bundle, tract.side), tract)
    return finder.search(bundles)


def extract_bundle(
    bundle: Bundle,
    side: str,
    prepared: PreparedScan,
    *,
    drawings: Drawings = NO_DRAWINGS,
    options: BundleOptions = DEFAULT_OPTIONS,
    trackers: Sequence[Tracker] = (),
    evidence: Evidence | None = None,
) -> Tract:
    """Place a bundle's regions on one side of a scan, track it, and sort its streamlines.

    Parameters
    ----------
    bundle : Bundle
    side : str
        One of the bundle's `sides`.
    prepared : PreparedScan
    drawings : Drawings, optional
        The lesion, regions in place of the template's, and regions to exclude. By default those
        that `options` name are read.
    options : BundleOptions, optional
        Gives the method, the seeding and the bootstrap.
    trackers : sequence of Tracker, optional
        From `make_trackers` for these same inputs, to save making them again.
    evidence : Evidence, optional
        Likewise, from `gather_evidence`.

    Returns
    -------
    Tract
    """
    bundle.check_side(side)
    drawings = _completed(drawings, options, prepared, [bundle])
    trackers = trackers or make_trackers(prepared, options, drawings)
    evidence = evidence or gather_evidence(prepared, drawings)
    tract = track_bundle(bundle, side, prepared, drawings, options, trackers, evidence)
    return filtered(tract, drawings.filters_of(bundle, side), prepared.grid)


def _completed(
    drawings: Drawings, options: BundleOptions, prepared: PreparedScan, bundles: Sequence[Bundle]
) -> Drawings:
    """Unless `drawings` were given, all that `options` name. A lesion is never passed over."""
    if options.zones:
        raise ValueError("zones change a bundle's definition: give them to dipy_xst.Case")
    is_given = drawings is not NO_DRAWINGS
    if is_given and (drawings.lesion or not options.lesion):
        return drawings
    with as_files("", replace(options, reverse=None, join=(), find_images=False)) as files:
        options, spaces = files.options, Spaces(prepared.grid, prepared.t1_grid)
        spaces = spaces.registered(prepared.t1_to_scan, prepared.corrections)
        spaces = replace(
            spaces, drawn_on=options.drawn_on, images=prepared.images,
            brain=prepared.volume(prepared.mask), sources=prepared.scan.sources,
        )  # fmt: skip
        for name, path in options.images.items():
            image = read_t1(path)
            if name not in prepared.images or prepared.images[name].grid != image.grid:
                raise ValueError(f"{path}: the scan was not prepared with this image")
            aligned = {name: image.moved(spaces.to_scan(name))}
            drawings = replace(drawings, images=aligned | drawings.images)
        if options.t1:
            t1 = read_t1(options.t1)
            is_registered = "t1" in prepared.fingerprints and spaces.t1 in (None, t1.grid)
            if options.register_t1 and not is_registered:
                raise ValueError(f"{options.t1}: the scan was not prepared with this T1")
            spaces = replace(spaces, t1=t1.grid)
            drawings = replace(drawings, t1=drawings.t1 or t1.moved(spaces.t1_to_scan))
        drawings = GivenLesion.read(options, spaces, files.disguise).placed(spaces, drawings)
        if not is_given and (options.regions or options.exclude or options.require):
            # A region may be named for a built-in bundle that is not wanted this time.
            known = list({b.name: b for b in (*load_bundles(BUILT_IN), *bundles)}.values())
            for edit in read_edits(options, known, spaces, files.disguise):
                drawings = edit.applied(drawings, spaces, known)
    return drawings
