"""A run whose scan, T1 or reverse image is DICOM: what it reads, and what it may say of that."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dipy_xst.bundles import Bundle, BundleOptions
from dipy_xst.io.dicom.session import Session, dicom_session
from dipy_xst.io.dicom.sources import is_dicom
from dipy_xst.pipelines.bundles.inputs import Inputs, read_inputs, region_specs

NONE = "none"  # in place of a T1 or a reverse image, so that a study's own is not used


@dataclass(frozen=True)
class Files:
    """A run's scan and options, with a scratch file in the place of each DICOM input."""

    dwi: str | Path
    options: BundleOptions
    session: Session | None = None

    def read(self, bundles: Sequence[Bundle], **changes: Any) -> Inputs:
        """As `read_inputs`, with `changes` to the options. No text in them names the patient."""
        inputs = read_inputs(self.dwi, bundles, replace(self.options, **changes))
        if self.session is None:
            return inputs
        return replace(self.session.disguise(inputs), scan=self.session.marked(inputs.scan))

    @property
    def shown(self) -> BundleOptions:
        """The options for a record or a report. Their paths need not lead to files."""
        return self.session.disguise(self.options) if self.session else self.options


@contextlib.contextmanager
def as_files(
    dwi: str | Path, options: BundleOptions, out_dir: Path | None = None
) -> Iterator[Files]:
    """Convert what is DICOM. A whole study gives its reverse image and T1 too, by default."""
    given = {"t1": options.t1, "reverse": options.reverse}
    refused: dict[str, Any] = {name: None for name, path in given.items() if path == NONE}
    options, runs = replace(options, **refused), options.runs
    images = [dwi, options.t1, options.reverse, *(file for file, _, _ in runs)]
    if not any(map(is_dicom, images)):
        yield Files(dwi, options)
        return
    tables = [options.bvals, options.bvecs, *(file for run in runs for file in run[1:])]
    others = [out_dir, options.prepared, *tables, *region_specs(options)]
    with dicom_session(*images, *others) as session:
        t1, reverse = options.t1, options.reverse
        if is_dicom(dwi):
            dwi = session.scan(dwi, needs_table=not options.bvecs, identify=options.show_patient)
        wanted = "reverse" not in refused and options.correct_distortion is not False
        if is_dicom(reverse) or (wanted and not reverse):
            reverse = session.reverse(reverse)
        if is_dicom(t1) or ("t1" not in refused and not t1):
            t1 = session.t1(t1)
        join = [
            (session.run(file, needs_table=not bvecs) if is_dicom(file) else file, bvals, bvecs)
            for file, bvals, bvecs in runs
        ]
        yield Files(dwi, replace(options, t1=t1, reverse=reverse, join=join), session)
