"""Which run a tractogram's file came from, so that it keeps its space through every command."""

import itertools
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from dipy_xst.bundles import Key
from dipy_xst.case.case import Case
from dipy_xst.case.names import T1_FOLDER
from dipy_xst.case.result import SUMMARY
from dipy_xst.case.saved import SavedRun, is_run
from dipy_xst.core import Grid, Region, Volume
from dipy_xst.io.inputs import read_record, without_extension
from dipy_xst.io.region_parts import Clues
from dipy_xst.prepare.options import split_space

SPACE = "space"  # in the record beside a tractogram


@dataclass(frozen=True)
class Origin:
    """The `run` that streamlines came from, and which of its spaces they are in.

    They are of its `bundle`, if that is known. If they are a file of the run itself, they have
    a `key`.
    """

    run: SavedRun
    space: str = "scan"
    bundle: str = ""
    key: Key | None = None

    @cached_property
    def case(self) -> Case:
        """The run, opened."""
        return Case(self.run)

    @property
    def to_scan(self) -> np.ndarray:
        """The 4 x 4 matrix from the streamlines' world to the scan's."""
        if self.space in self.run.images:
            return self.run.images[self.space].to_scan
        move = self.run.t1_to_scan
        return np.eye(4) if self.space == "scan" or move is None else move

    def region(self, spec: str) -> Region:
        """A user's region in the streamlines' world."""
        region = self.case.region(spec)
        return region if self.space == "scan" else region.moved(np.linalg.inv(self.to_scan))

    def image(self, spec: str) -> Volume:
        """A user's image in the streamlines' world."""
        return self.run.spaces.image(spec).moved(np.linalg.inv(self.to_scan))

    def record(self, beside: Path) -> dict[str, str]:
        """For the record of a tractogram that is made from these, and is written to `beside`."""
        typed = self.run.folder
        way = Path(os.path.relpath(typed.resolve(), beside.resolve().parent))
        # A folder that the user did not name may be called after the patient.
        way = way if set(way.parts) <= {"..", *typed.parts} else typed
        digest = self.run.space_digest
        return {"run": way.as_posix(), "digest": digest, "name": self.space, "bundle": self.bundle}


def origin_of(
    file: str | Path,
    run: str | None = None,
    grid: Grid | None = None,
    opened: Callable[[Path], SavedRun] = SavedRun,
) -> Origin | None:
    """None if nothing ties the file to a run.

    The user may name its `run`, which ends in ``@t1`` if the file lies on the T1. The `grid` that
    the file stores, if any, is then checked. For several files, give a cache as `opened`, so that
    their run's images are read once.
    """
    file = Path(file)
    inner = f"{T1_FOLDER}/" * (file.absolute().parent.name == T1_FOLDER)
    home = Path(os.path.normpath(file.parent / "..")) if inner else file.parent
    if is_run(home) and inner + file.name in read_record(home / SUMMARY).get("files", []):
        saved = opened(home)
        key = next((k for k in saved.result.rows if k.name == without_extension(file)), None)
        return Origin(saved, "t1" if inner else "scan", key.bundle if key else "", key)
    record = read_record(Path(f"{file}.json")).get(SPACE)
    record = record if isinstance(record, dict) else {}
    space, bundle = record.get("name", "scan"), str(record.get("bundle", ""))
    if run:
        folder, stated = split_space(run)
        return _named(file, opened(Path(folder)), stated or (space if record else ""), bundle, grid)
    if not record:
        return None
    for place in (file.parent / str(record.get("run")), Path(str(record.get("run")))):
        if is_run(place) and (saved := opened(place)).space_digest == record.get("digest"):
            return Origin(saved, space, bundle)
    raise ValueError(
        f"{file}: came from a run that has since been moved, or made again from other images, so "
        "its space is not known: name that run's folder with --run"
    )


def shared_origin(origins: Iterable[Origin]) -> Origin | None:
    """The one that stands for all of several tracts; None if their spaces differ."""
    distinct = {(each.run.space_digest, each.space): each for each in origins}
    return next(iter(distinct.values())) if len(distinct) == 1 else None


def check_unmoved(origins: Iterable[Origin], grids: Iterable[Grid]) -> None:
    """Of tracts that share no space, `ValueError` if one would need an image on `grids` moved."""
    for origin, grid in itertools.product(origins, grids):
        spaces = origin.run.spaces
        found = spaces.evidence(Clues(grid)).best if len(spaces.places) > 1 else []
        if found and origin.space not in found:
            raise ValueError(
                "the tracts lie in different spaces, so no region or map fits them all: "
                "measure those of each run, and those in its T1's space, apart"
            )


def _named(file: Path, saved: SavedRun, space: str, bundle: str, grid: Grid | None) -> Origin:
    folder = saved.folder
    if grid is not None:
        own = {name: place.grid for name, place in saved.spaces.places.items()}
        if not (fitting := [name for name, each in own.items() if each == grid]) and not space:
            raise ValueError(
                f"{file}: has the grid of neither the scan nor the T1 of {folder}. If it is of "
                f"that run, say which it lies on: --run {folder}@scan or --run {folder}@t1"
            )
        space = space or fitting[0]
    if space not in ("", "scan"):
        saved.spaces.grid(space)
    return Origin(saved, space or "scan", bundle)
