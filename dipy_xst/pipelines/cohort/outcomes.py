"""What became of each job, as read back from its folder."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from dipy_xst.pipelines.bundles import BundleResult
from dipy_xst.pipelines.cohort.jobs import Job, is_finished, recorded_failure


@dataclass(frozen=True)
class ScanOutcome:
    """The result of one scan with one method.

    Attributes
    ----------
    subject, session : str
        BIDS labels; `session` is empty if there is none.
    scan : str
        The file's name up to ``_dwi``.
    method : str
    folder : Path
        Where the results are; `dipy_xst.pipelines.bundles.BundleResult.load` reads it.
    status : {"ok", "caution", "unreliable", "failed"}
    messages : list of str
        The warnings, or the cause of the failure.
    measures : dict of str to float
        As in `BundleResult`.
    profiles : dict of (str, str) to array
        The mean profile, for each map and bundle.
    statuses : dict of str to str
        The status of each bundle.
    """

    subject: str
    session: str
    scan: str
    method: str
    folder: Path
    status: Literal["ok", "caution", "unreliable", "failed"]
    messages: list[str]
    measures: dict[str, float] = field(default_factory=dict, repr=False)
    profiles: dict[tuple[str, str], np.ndarray] = field(default_factory=dict, repr=False)
    statuses: Mapping[str, str] = field(default_factory=dict, repr=False)


def failed(job: Job, cause: str) -> ScanOutcome:
    """The outcome of a job that gave no result."""
    return ScanOutcome(*_names(job), "failed", [cause])


def stored(job: Job) -> ScanOutcome | None:
    """What the job's folder holds; None if it has neither a current result nor a failure."""
    if not is_finished(job):
        cause = recorded_failure(job)
        return failed(job, cause) if cause else None
    try:
        result = BundleResult.load(job.folder)
    except ValueError as error:
        return failed(job, str(error))
    # Every scan's outcome is held at once, so names are shared and profiles are halved.
    measures = {sys.intern(name): value for name, value in result.measures.items()}
    profiles = {
        (sys.intern(name), sys.intern(bundle)): profile.mean.astype(np.float32)
        for name, bundles in result.profiles.items()
        for bundle, profile in bundles.items()
    }
    verdict = result.status, result.warnings
    return ScanOutcome(*_names(job), *verdict, measures, profiles, result.statuses)


def _names(job: Job) -> tuple[str, str, str, str, Path]:
    return job.scan.subject, job.scan.session, job.scan.name, job.options.method, job.folder
