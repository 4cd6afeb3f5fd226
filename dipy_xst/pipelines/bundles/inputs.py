"""Reading a run's files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

import numpy as np

from dipy_xst import io
from dipy_xst.bundles import Bundle, BundleOptions
from dipy_xst.bundles.drawings import RegionKey, region_keys
from dipy_xst.bundles.options import Space
from dipy_xst.core import Grid, Region, Scan, Volume
from dipy_xst.io.acquisition import join_scans
from dipy_xst.io.images import open_image
from dipy_xst.io.inputs import is_file
from dipy_xst.io.regions import Labels, read_labelled
from dipy_xst.pipelines.bundles.correct import Acquisition, read_acquisition
from dipy_xst.pipelines.bundles.spaces import marked_grids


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
    acquisition: Acquisition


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
    runs = [(dwi, options.bvals, options.bvecs), *options.runs]
    scan = join_scans(*(io.read_scan(f, replace(options, bvals=b, bvecs=v)) for f, b, v in runs))
    t1 = _read_t1(options.t1) if options.t1 else None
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
        read_acquisition(scan, options),
    )


def _read_t1(path: str | Path) -> Volume:
    values, affine = io.load_volume(path)
    values = np.nan_to_num(values.astype(np.float32), posinf=0, neginf=0)
    if np.ptp(values) == 0:
        raise ValueError(f"{path}: the image is blank")
    return Volume(values, affine)
