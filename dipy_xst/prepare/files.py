"""A job's inputs as files, whether they came as DICOM or in memory, and how they may be named."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import nibabel as nib
import numpy as np
from nibabel.spatialimages import SpatialImage

from dipy_xst import io
from dipy_xst.io.dicom.privacy import Disguise
from dipy_xst.io.dicom.session import Session, dicom_session
from dipy_xst.io.dicom.sources import is_dicom
from dipy_xst.io.images import open_image
from dipy_xst.io.inputs import is_file
from dipy_xst.io.region_parts import ImagePart, OutlinePart, Part
from dipy_xst.io.regions import parse_region
from dipy_xst.prepare.corrections import why_not_reverse
from dipy_xst.prepare.kinship import kinship
from dipy_xst.prepare.options import NONE, T1, ImageOptions

Options = TypeVar("Options", bound=ImageOptions)


@dataclass(frozen=True)
class Files(Generic[Options]):
    """A scan and its options, with a scratch file in the place of each input that was no file."""

    dwi: str | Path
    options: Options
    disguise: Disguise
    session: Session | None = None
    found: frozenset[str] = frozenset()  # the names of the images that the user did not give

    @property
    def shown(self) -> Options:
        """The options for a record or a report. Their paths need not lead to files."""
        return _with_inputs(self.options, lambda path, _: self.disguise(path))

    def paths(self) -> list[Path]:
        """Every file that is named."""
        options = self.options
        regions = [path for spec in options.region_specs() for path in io.region_files(spec)]
        tables = [options.bvals, options.bvecs, *(file for run in options.runs for file in run)]
        images = [self.dwi, options.t1, options.reverse, *options.images.values()]
        return [Path(path) for path in (*images, *tables, *regions) if path]


@contextlib.contextmanager
def as_files(
    dwi: str | Path | SpatialImage, options: Options, out_dir: Path | None = None
) -> Iterator[Files[Options]]:
    """Convert what is DICOM. A whole study gives its reverse image and its anatomy too."""
    disguise = Disguise()
    with from_memory(disguise) as file_of:
        path, options = file_of(dwi, "scan"), _with_inputs(options, file_of)
        given = {"t1": options.t1, "reverse": options.reverse}
        refused: dict[str, Any] = {name: None for name, each in given.items() if each == NONE}
        options, runs = replace(options, **refused), options.runs
        images = [path, options.t1, options.reverse, *options.images.values()]
        images += [file for file, _, _ in runs]
        parts = _parts(options)
        if not any(map(is_dicom, images)) and not any(isinstance(p, OutlinePart) for p in parts):
            yield Files(path, options, disguise)
            return
        tables = [options.bvals, options.bvecs, *(file for run in runs for file in run[1:])]
        others = [out_dir, options.prepared, *tables, *options.region_specs()]
        with dicom_session(*images, *others, disguise=disguise) as session:
            path, converted = _with_scans(path, options, refused, session)
            converted = _with_anatomy(path, converted, parts, T1 not in refused, session)
            found = {*converted.images.keys() - options.images.keys(), *[T1] * (not options.t1)}
            yield Files(path, converted, disguise, session, frozenset(found))


def _parts(options: ImageOptions) -> list[Part]:
    """Of every region. One that is wrong is told of later, once its path can be shown."""
    parts = []
    for spec in options.region_specs():
        with contextlib.suppress(ValueError):
            parts += parse_region(spec)
    return parts


def _with_scans(
    dwi: str | Path, options: Options, refused: Mapping[str, Any], session: Session
) -> tuple[str | Path, Options]:
    reverse, identify = options.reverse, getattr(options, "show_patient", False)
    if is_dicom(dwi):
        dwi = session.scan(dwi, needs_table=not options.bvecs, identify=identify)
    join = [
        (session.run(file, needs_table=not bvecs) if is_dicom(file) else file, bvals, bvecs)
        for file, bvals, bvecs in options.runs
    ]

    @cache
    def scan() -> io.Scan:
        return io.read_scan(dwi, options)

    wanted = "reverse" not in refused and options.correct_distortion is not False
    if is_dicom(reverse) or (wanted and not reverse):
        reverse = session.reverse(reverse, lambda path: why_not_reverse(scan(), path, options))
    return dwi, replace(options, reverse=reverse, join=join)


def _with_anatomy(
    dwi: str | Path, options: Options, parts: list[Part], wants_t1: bool, session: Session
) -> Options:
    """With the T1, the user's images, those of the study, and any that a region is drawn on."""
    images = {
        name: session.named(each, name) if is_dicom(each) else each
        for name, each in options.images.items()
    }
    t1 = session.t1(options.t1) if is_dicom(options.t1) or (wants_t1 and not options.t1) else None
    if options.find_images and wants_t1:
        images |= session.others(images)
    for part in parts:
        if isinstance(part, OutlinePart):
            images |= session.under_outlines(session.outlines(part.source, part.names), images)
        elif isinstance(part, ImagePart) and options.find_images and wants_t1:
            fits = partial(kinship, open_image(part.file).grid)
            known = filter(None, [dwi, t1 or options.t1, *images.values()])
            if not any(fits(open_image(each).grid) for each in known):
                images |= session.under_grid(fits, images)
    session.tell_the_rest(wants_t1=wants_t1 and not (t1 or options.t1))
    return replace(options, t1=t1 or options.t1, images=images)


@contextlib.contextmanager
def from_memory(disguise: Disguise) -> Iterator[Callable[[Any, str], Any]]:
    """Give a function that takes an input and its role. An image or an array gets a scratch file.

    It then meets the same checks as a user's file. Messages call it by its role.
    """
    with contextlib.ExitStack() as stack:
        stack.enter_context(disguise.everywhere())

        def file_of(given: Any, role: str) -> Any:
            if not isinstance(given, SpatialImage | np.ndarray):
                return given
            if isinstance(given, SpatialImage) and (own := _own_file(given)):
                return own
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="dipy_xst-"))
            path = Path(folder, "table.txt" if isinstance(given, np.ndarray) else "image.nii")
            disguise.rename(path, f"{role} in memory")
            _save(given, path)
            return path

        yield file_of


def _own_file(image: SpatialImage) -> str | None:
    """The file of an image that was loaded and not changed. Its gradients lie beside that."""
    name = image.get_filename()
    if not (name and nib.is_proxy(image.dataobj) and is_file(name)):
        return None
    stored: Any = nib.load(name)
    return name if np.array_equal(stored.affine, image.affine) else None


def _save(given: SpatialImage | np.ndarray, path: Path) -> None:
    if isinstance(given, np.ndarray):
        if given.ndim > 2:
            raise ValueError(f"{path}: an array has no place in the world; give a nibabel image")
        np.savetxt(path, given)
    elif given.affine is None:
        raise ValueError(f"{path}: has no affine, so it has no place in the world")
    else:
        io.save_volume(path, np.asanyarray(given.dataobj), given.affine)


def _with_inputs(options: Options, change: Callable[[Any, str], Any]) -> Options:
    """With `change` made to each file and region, which it gets with the option's name."""

    def changed(value: Any, name: str) -> Any:
        if isinstance(value, Mapping):
            return {key: changed(each, name) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return tuple(changed(each, name) for each in value)
        return None if value is None else change(value, name)

    names = [name for name in options.of_one_scan() if name != "drawn_on"]
    return replace(options, **{name: changed(getattr(options, name), name) for name in names})
