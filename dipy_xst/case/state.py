"""A case at one moment. An edit makes a new one, so an edit that fails changes nothing."""

import contextlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

from nibabel.streamlines import Tractogram

from dipy_xst.bundles import Bundle, BundleOptions, Key, Search, Tract
from dipy_xst.bundles.definitions.reading import load_bundles
from dipy_xst.bundles.definitions.shapes import template_brain
from dipy_xst.bundles.edits import AddedZone, Edit, GivenEdit, read_edits, with_zones
from dipy_xst.bundles.find import Finder
from dipy_xst.bundles.rows import Row
from dipy_xst.case.history import History, Step
from dipy_xst.case.result import BundleResult
from dipy_xst.case.saved import SavedRun
from dipy_xst.core.store import Store, digest
from dipy_xst.core.threads import meanwhile, thread_count
from dipy_xst.prepare import PreparedScan, Spaces
from dipy_xst.prepare.files import Files
from dipy_xst.prepare.inputs import GivenLesion, read_inputs
from dipy_xst.prepare.spaces import GivenRegion
from dipy_xst.prepare.stages import Stages, for_lesion, offer_earlier, offer_stages

logger = logging.getLogger(__name__)

SOFTWARE = "software_digest"  # in a summary


@dataclass(frozen=True)
class State:
    """What was given, what has been changed, and all that follows from those.

    It answers the same questions as a `SavedRun`, so a case can rest on either.
    """

    scan: PreparedScan  # its template may be that for another step's lesion
    spaces: Spaces
    first_options: BundleOptions
    definitions: Sequence[Bundle]  # of the bundles that have been asked for
    history: History
    store: Store

    @classmethod
    def of_files(
        cls, files: Files[BundleOptions], bundles: Sequence[Bundle], out_dir: Path | None
    ) -> Self:
        """Prepare a scan, with what still holds of any run in `out_dir`. Nothing is found yet."""
        options, shown, store = files.options, files.shown, Store()
        threads = thread_count(options.nbr_threads)
        # Even a scan that is prepared already has its regions held against the template.
        with meanwhile(template_brain, threads):
            inputs = read_inputs(files)
            edits = read_edits(options, bundles, inputs.spaces, files.disguise)
            if folder := offer_earlier(store, options.prepared, out_dir, threads):
                with contextlib.suppress(ValueError):
                    SavedRun(folder).offer(store)
            prepared, spaces, drawings = Stages(store, threads).prepare(inputs, options.register_t1)
        for edit in edits:
            drawings = edit.applied(drawings, spaces, bundles)
        for move in drawings.moves:
            logger.info("The %s %s.", move.region, move)
        added = [edit for edit, _ in edits if edit.action == "add_zone"]
        known = {bundle.name: bundle for bundle in bundles}
        zones = [AddedZone.of(edit, drawings, known[edit.bundle], prepared) for edit in added]
        # One that is drawn on both sides is one part.
        zones = list({(zone.bundle, zone.name): zone for zone in zones}.values())
        first = replace(Step.first(drawings, shown), zones=zones)
        return cls(prepared, spaces, shown, [], History([first]), store)

    @classmethod
    def of_run(cls, run: SavedRun) -> Self:
        """As it was saved."""
        store, prepared = Store(), replace(run.prepared, t1_grid=run.spaces.t1)
        offer_stages(store, prepared)
        run.offer(store)
        if run.summary.get(SOFTWARE) != digest():
            logger.warning(
                "The run was made by another version of the software, so its bundles are found "
                "again in its corrected scan. Any of its figures may change."
            )
        return cls(prepared, run.spaces, run.file.options, run.file.bundles, run.history, store)

    @property
    def options(self) -> BundleOptions:
        """With the lesion that holds now."""
        now = self.history.now
        return replace(self.first_options, lesion=now.lesion, oedema=now.oedema)

    @property
    def bundles(self) -> dict[str, Bundle]:
        """By name, with the zones that hold now."""
        return {each.name: with_zones(each, self.history.now.zones) for each in self.definitions}

    @property
    def edits(self) -> list[Edit]:
        """Those that hold."""
        return self.history.edits

    @property
    def prepared(self) -> PreparedScan:
        """With the template's registration for the lesion that holds now."""
        return self.finder.prepared

    @property
    def rows(self) -> dict[Key, Row]:
        """The measures of every part."""
        return self.search.rows

    @cached_property
    def result(self) -> BundleResult:
        """With no folder and no files."""
        return BundleResult.of(self.search, Path(), [])

    def part(self, key: Key) -> Tractogram:
        """The streamlines of one part, after any edits."""
        return self.tract(key.bundle, key.side).parts[key.part]

    def with_bundles(self, bundles: Sequence[Bundle]) -> Self:
        """With these too. One takes the place of any that has its name."""
        every = {bundle.name: bundle for bundle in (*self.definitions, *bundles)}
        return replace(self, definitions=load_bundles(list(every.values())))

    def with_edit(self, edit: Edit, given: GivenRegion) -> Self:
        """After an `edit` of one bundle, whose region is `given`."""
        now, bundle = self.history.now, self.bundles[edit.bundle]
        drawings = GivenEdit(edit, given).applied(now.drawings, self.spaces, [bundle])
        zones = list(now.zones)
        if edit.action == "add_zone":
            zones.append(AddedZone.of(edit, drawings, bundle, self.prepared))
        return self._then(replace(now, edit=edit, drawings=drawings, zones=zones))

    def with_lesion(self, given: GivenLesion) -> Self:
        """With another lesion, or none."""
        now, names = self.history.now, [each.text for each in given.outlines]
        edit, oedema = Edit("set_lesion", ", ".join(names) or "none"), given.oedema
        drawings = given.placed(self.spaces, now.drawings)
        return self._then(Step(edit, drawings, now.zones, names, oedema.text if oedema else None))

    def _then(self, step: Step) -> Self:
        return replace(self, history=self.history.then(step))

    @cached_property
    def finder(self) -> Finder:
        """For the drawings that hold now."""
        drawings, threads = self.history.now.drawings, thread_count(self.first_options.nbr_threads)
        prepared = for_lesion(self.scan, drawings, self.store, threads)
        return Finder(prepared, drawings, self.options, self.store)

    def tract(self, name: str, side: str) -> Tract:
        """One that has been found, after any edits."""
        return next(t for t in self.search.tracts if (t.bundle.name, t.side) == (name, side))

    @cached_property
    def search(self) -> Search:
        """Every bundle, measured and reviewed."""
        if not self.definitions:
            raise ValueError("no bundle has been found yet: call find first")
        return self.finder.search(list(self.bundles.values()))
