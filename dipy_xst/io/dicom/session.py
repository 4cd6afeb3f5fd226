"""The DICOM inputs of one job: opened once, held to one patient, and cleared away afterwards."""

import contextlib
import logging
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from dipy_xst._extras import require
from dipy_xst.core import Scan
from dipy_xst.io.dicom.privacy import FRAME, PATIENTS, T1_FRAME, Disguise, uid_digest
from dipy_xst.io.dicom.sources import split_series

if TYPE_CHECKING:
    from dipy_xst.io.dicom.headers import Series
    from dipy_xst.io.dicom.study import Study

logger = logging.getLogger(__name__)

SCRATCH_PREFIX = "dipy_xst-dicom-"


class Session:
    """Gives each DICOM input as a scratch NIfTI file. Made by `dicom_session`.

    Attributes
    ----------
    disguise : Disguise
        Names each scratch file by its series, and leaves the patient out of the user's paths.
    notes, warnings : list of str
        What was chosen, and doubts about it.
    marks : dict of str
        Digests of the patient and of the frames of reference, to check an export against.
    """

    def __init__(
        self, scratch: Path, paths: Iterable[str | Path | None], disguise: Disguise
    ) -> None:
        self._scratch, self._paths = scratch, [path for path in paths if path]
        self._studies: dict[Path, Study] = {}
        self._scan: tuple[Study, Series] | None = None
        self.disguise = disguise
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.marks: dict[str, str] = {}

    def study(self, spec: str | Path, role: str) -> tuple["Study", str | None]:
        """The study at `spec`, and the number of a series if `spec` gives one."""
        from dipy_xst.io.dicom.study import Study

        path, number = split_series(spec)
        if (key := path.resolve()) not in self._studies:
            try:
                study = Study(path, self._scratch / str(len(self._studies)))
            except ValueError as error:
                # Its patient is not known yet, so its name cannot be cleaned.
                cause = str(error).removeprefix(f"{path}: ")
                raise ValueError(f"the {role} {cause}") from None
            if any(study.patient.differs_from(other) for other in self.disguise.patients):
                raise ValueError(f"the {role} is of another patient than the other DICOM input")
            self._studies[key] = study
            self.disguise.patients.append(study.patient)
            self.disguise.hide(spec, *self._paths)
        return self._studies[key], number

    def scan(self, spec: str | Path, *, needs_table: bool = True, identify: bool = False) -> Path:
        """The diffusion scan. With `identify`, it is called by its patient too."""
        study, number = self.study(spec, "scan")
        series = study.scan(number, needs_table=needs_table)
        self._scan, self.marks[FRAME] = (study, series), uid_digest(series["FrameOfReferenceUID"])
        path = self._taken(study, series, "diffusion scan")
        if identify:
            self.disguise.rename(path, f"{series.patient.spoken()}: {series.title}")
        return path

    def run(self, spec: str | Path, *, needs_table: bool = True) -> Path:
        """Another run to join to the scan."""
        study, number = self.study(spec, "joined run")
        return self._taken(study, study.scan(number, needs_table=needs_table), "joined run")

    def reverse(self, spec: str | Path | None = None) -> Path | None:
        """The reverse image at `spec`, or else any that the scan's own study has."""
        study, number = self.study(spec, "reverse image") if spec else (None, None)
        if self._scan and number is None and study in (None, self._scan[0]):
            for partner in self._scan[0].partners(self._scan[1]):
                return self._taken(self._scan[0], partner, "reverse image")
        return self._taken(study, study.reverse(number), "reverse image") if study else None

    def t1(self, spec: str | Path | None = None) -> Path | None:
        """The T1 at `spec`, or else any that the scan's own study has."""
        if spec:
            study, number = self.study(spec, "T1")
            series = study.anatomy(number)
        elif self._scan and (found := self._scan[0].t1(self._scan[1])):
            study, series = self._scan[0], found
        else:
            return None
        self.marks[T1_FRAME] = uid_digest(series["FrameOfReferenceUID"])
        return self._taken(study, series, "T1")

    def volume(self, spec: str | Path) -> Path:
        """The series that `spec` names, or else its only one, or else its T1."""
        study, number = self.study(spec, "input")
        return self._taken(study, study.anatomy(number), "input")

    def image(self, spec: str | Path) -> Path:
        """The series that `spec` names, or else its diffusion scan, or else its T1."""
        study, number = self.study(spec, "reference")
        has_scan = number is None and study.long_diffusion_series()
        series = study.scan(needs_table=False) if has_scan else study.anatomy(number)
        return self._taken(study, series, "reference")

    def marked(self, scan: Scan) -> Scan:
        """A scan that was read from a scratch file, under its series' name and with the marks."""
        scan = self.disguise.scan(scan)
        return replace(
            scan,
            sources=scan.sources | self.marks,
            conversions=[*self.notes, *scan.conversions, *self.warnings],
            warnings=[*scan.warnings, *self.warnings],
        )

    def _taken(self, study: "Study", series: "Series", role: str) -> Path:
        path = study.converted(series).path
        for suffix in (".nii", ".bval", ".bvec"):
            self.disguise.rename(path.with_suffix(suffix), series.title)
        self.notes.append(f"The {role} is {series.title}.")
        logger.info("%s", self.notes[-1])
        if lost := series.skipped_numbers:
            self.warnings.append(f"{series.title} lacks {lost} file(s), to judge by their numbers.")
            logger.warning("%s", self.warnings[-1])
        salt = uid_digest(series["SeriesInstanceUID"])[:16]
        if not series.patient.is_among(digests := self.marks.get(PATIENTS, "")):
            self.marks[PATIENTS] = f"{digests} {series.patient.digest(salt)}".strip()
        return path


@contextlib.contextmanager
def dicom_session(*paths: str | Path | None, disguise: Disguise | None = None) -> Iterator[Session]:
    """A `Session`. Within it no message has the patient in any of `paths`, which are the job's."""
    require("dicom", "Reading DICOM")
    from dipy_xst.io.dicom.headers import quietly

    with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX) as scratch, quietly():
        session = Session(Path(scratch), paths, disguise or Disguise())
        with session.disguise.everywhere():
            yield session
