"""Reading a scan with its other images and outlines, before any slow work starts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from dipy_xst import io
from dipy_xst.core import Region, Scan, Volume
from dipy_xst.io.acquisition import join_scans
from dipy_xst.io.images import open_image
from dipy_xst.io.sidecars import phase_encoding
from dipy_xst.prepare.corrections import Acquisition, read_acquisition
from dipy_xst.prepare.drawings import LESION, OEDEMA, Drawings
from dipy_xst.prepare.files import Files
from dipy_xst.prepare.images import ImagePlace
from dipy_xst.prepare.lesions import name_lesions
from dipy_xst.prepare.options import T1, ImageOptions
from dipy_xst.prepare.spaces import GivenRegion, Spaces
from dipy_xst.quality.findings import Finding


@dataclass(frozen=True)
class GivenLesion:
    """The outlines of a lesion and its oedema, as they were drawn. There may be none."""

    outlines: list[GivenRegion]
    oedema: GivenRegion | None

    @classmethod
    def read(cls, options: ImageOptions, spaces: Spaces, shown: Callable[[str], str] = str) -> Self:
        """Those that `options` name."""
        outlines = [spaces.read(s, LESION, labelled=True, shown=shown) for s in options.lesions]
        wet = spaces.read(options.oedema, OEDEMA, shown=shown) if options.oedema else None
        return cls(outlines, wet)

    def placed(self, spaces: Spaces, drawings: Drawings) -> Drawings:
        """`drawings` with this lesion in the place of any other."""
        placed = [spaces.place(each, sets_margin=True) for each in self.outlines]
        given = [spaces.place(self.oedema, sets_margin=True)] if self.oedema else []
        whole, grid = Region.union([each.region for each in placed]), spaces.scan
        pieces = zip(whole.pieces, [own for each in placed for own in each.labels], strict=True)
        lesions = name_lesions(list(pieces), given[0].region if given else None, grid)
        wet = [each.region for each in given] or [Region.of(e.mask) for e in lesions if e.is_oedema]
        return replace(
            drawings.without(LESION, OEDEMA).noting(*placed, *given),
            lesion=whole.as_volume(grid) if placed else None,
            lesions=lesions,
            oedema=Region.union(wet) if wet else None,
        )


@dataclass(frozen=True)
class Inputs:
    """Each image in its own world. The `spaces` know their grids, but no move between them."""

    scan: Scan
    acquisition: Acquisition
    t1: Volume | None
    images: dict[str, Volume]
    findings: list[Finding]  # about the images' files
    spaces: Spaces
    mask: GivenRegion | None
    lesion: GivenLesion


def read_inputs(files: Files) -> Inputs:
    """Read every file, or raise `ValueError`. No text in what it gives names the patient."""
    options, shown = files.options, files.disguise
    runs = [(files.dwi, options.bvals, options.bvecs), *options.runs]
    scan = join_scans(*(io.read_scan(f, replace(options, bvals=b, bvecs=v)) for f, b, v in runs))
    t1 = read_t1(options.t1) if options.t1 else None
    images = {name: read_t1(path) for name, path in options.images.items()}
    paths = filter(None, [options.t1, *options.images.values()])
    doubts = [f"{path}: {text}" for path in paths for text in open_image(path).warnings]
    for path in filter(None, [*(file for file, _, _ in runs), options.reverse]):
        phase_encoding(path, doubts)
    places = {
        name: ImagePlace(images[name].grid, source=shown(path), is_found=name in files.found)
        for name, path in options.images.items()
    }
    named = files.session.marked(scan) if files.session else shown.scan(scan)
    spaces = Spaces(
        scan.grid, t1.grid if t1 else None, drawn_on=options.drawn_on, images=places,
        sources=named.sources, t1_found=shown(options.t1 or "") * (T1 in files.found),
    )  # fmt: skip
    return Inputs(
        scan=named,
        t1=t1,
        images=images,
        findings=[Finding(shown(text)) for text in dict.fromkeys(doubts)],
        spaces=spaces,
        mask=spaces.read(options.mask, "mask", shown=shown) if options.mask else None,
        lesion=GivenLesion.read(options, spaces, shown),
        acquisition=read_acquisition(scan, options),
    )


def read_t1(path: str | Path) -> Volume:
    """As finite float32, or `ValueError` if it is blank."""
    values, affine = io.load_volume(path)
    values = np.nan_to_num(values.astype(np.float32), posinf=0, neginf=0)
    if np.ptp(values) == 0:
        raise ValueError(f"{path}: the image is blank")
    return Volume(values, affine)
