"""A job's inputs as files, whether they came as DICOM or in memory, and how they may be named."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

import nibabel as nib
import numpy as np
from nibabel.spatialimages import SpatialImage

from dipy_xst import io
from dipy_xst.io.dicom.privacy import Disguise
from dipy_xst.io.dicom.session import Session, dicom_session
from dipy_xst.io.dicom.sources import is_dicom
from dipy_xst.io.inputs import is_file
from dipy_xst.prepare.options import ImageOptions

NONE = "none"  # in place of a T1 or a reverse image, so that a study's own is not used

Options = TypeVar("Options", bound=ImageOptions)


@dataclass(frozen=True)
class Files(Generic[Options]):
    """A scan and its options, with a scratch file in the place of each input that was no file."""

    dwi: str | Path
    options: Options
    disguise: Disguise
    session: Session | None = None

    @property
    def shown(self) -> Options:
        """The options for a record or a report. Their paths need not lead to files."""
        return _with_inputs(self.options, lambda path, _: self.disguise(path))

    def paths(self) -> list[Path]:
        """Every file that is named."""
        options = self.options
        regions = [path for spec in options.region_specs() for path in io.region_files(spec)]
        tables = [options.bvals, options.bvecs, *(file for run in options.runs for file in run)]
        return [Path(p) for p in (self.dwi, *tables, options.t1, options.reverse, *regions) if p]


@contextlib.contextmanager
def as_files(
    dwi: str | Path | SpatialImage, options: Options, out_dir: Path | None = None
) -> Iterator[Files[Options]]:
    """Convert what is DICOM. A whole study gives its reverse image and T1 too, by default."""
    disguise = Disguise()
    with from_memory(disguise) as file_of:
        path, options = file_of(dwi, "scan"), _with_inputs(options, file_of)
        given = {"t1": options.t1, "reverse": options.reverse}
        refused: dict[str, Any] = {name: None for name, each in given.items() if each == NONE}
        options, runs = replace(options, **refused), options.runs
        images = [path, options.t1, options.reverse, *(file for file, _, _ in runs)]
        if not any(map(is_dicom, images)):
            yield Files(path, options, disguise)
            return
        tables = [options.bvals, options.bvecs, *(file for run in runs for file in run[1:])]
        others = [out_dir, options.prepared, *tables, *options.region_specs()]
        with dicom_session(*images, *others, disguise=disguise) as session:
            yield Files(*_converted(path, options, refused, session), disguise, session)


def _converted(
    dwi: str | Path, options: Options, refused: Mapping[str, Any], session: Session
) -> tuple[str | Path, Options]:
    t1, reverse, identify = options.t1, options.reverse, getattr(options, "show_patient", False)
    if is_dicom(dwi):
        dwi = session.scan(dwi, needs_table=not options.bvecs, identify=identify)
    wanted = "reverse" not in refused and options.correct_distortion is not False
    if is_dicom(reverse) or (wanted and not reverse):
        reverse = session.reverse(reverse)
    if is_dicom(t1) or ("t1" not in refused and not t1):
        t1 = session.t1(t1)
    join = [
        (session.run(file, needs_table=not bvecs) if is_dicom(file) else file, bvals, bvecs)
        for file, bvals, bvecs in options.runs
    ]
    return dwi, replace(options, t1=t1, reverse=reverse, join=join)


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
