"""The whole job, from a study's folder to its derivatives."""

import contextlib
import itertools
import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from dipy_xst._extras import require
from dipy_xst.pipelines.bundles import run_bundles
from dipy_xst.pipelines.cohort import files, jobs
from dipy_xst.pipelines.cohort.index import write_index
from dipy_xst.pipelines.cohort.options import CohortOptions
from dipy_xst.pipelines.cohort.outcomes import ScanOutcome, failed, stored
from dipy_xst.pipelines.cohort.remote import library_versions
from dipy_xst.pipelines.cohort.statistics import group_profiles, group_tests, trusted
from dipy_xst.pipelines.cohort.study import Study, by_reason, read_study
from dipy_xst.pipelines.cst import run_cst

logger = logging.getLogger(__name__)

DEFAULT_OPTIONS = CohortOptions()
NO_RESULT = "its inputs changed while it ran, or the worker does not share the output folder"


def run_cohort(
    study: str | Path,
    out_dir: str | Path,
    *,
    options: CohortOptions = DEFAULT_OPTIONS,
    force: bool = False,
    process: jobs.Process = run_cst,
) -> list[ScanOutcome]:
    """Find the chosen bundles in every scan of a BIDS study, and summarise them.

    Only what is missing or out of date is run. A broken scan raises nothing: its `status` is
    "failed". Needs the ``cohort`` extra. The local cluster starts new processes, so a script
    must make this call under ``if __name__ == "__main__":``.

    A cluster that cannot be reached or used raises `ValueError`, a lost scheduler
    `ConnectionError`, and a lack of workers `TimeoutError`. What has finished is kept.

    Parameters
    ----------
    study : str or Path
        The folder that holds the ``sub-*`` folders, raw or from QSIPrep.
    out_dir : str or Path
        The folder of the derivatives.
    options : CohortOptions, optional
    force : bool, optional
        Also run the chosen scans that are up to date.
    process : callable, optional
        Run on the workers in place of `run_cst`, with its arguments and its outputs. If other
        bundles are chosen, it stands for `run_bundles`, and is given `bundles` too.

    Returns
    -------
    list of ScanOutcome
        For each scan and method of the chosen subjects. The tables and the index page also
        cover the other subjects that have current results in `out_dir`.
    """
    require("cohort", "Running a study")
    found, out_dir = read_study(study, options), Path(out_dir).resolve()
    files.claim_folder(out_dir, found.root, options.definitions, force)
    libraries = library_versions()
    methods = tuple(dict.fromkeys(shared.method for _, shared in found.to_track))
    bundles, process = options.definitions, run_bundles if process is run_cst else process
    planned = [jobs.Job(*pair, out_dir, libraries, methods, bundles) for pair in found.to_track]
    chosen = [job for job in planned if job.scan.subject in found.chosen]
    ended: dict[Path, str] = {}  # by folder: the cause of a failure, or an empty text
    try:
        for job, cause in _bring_up_to_date(chosen, process, options, out_dir, force):
            ended[job.folder] = cause
    except (ConnectionError, TimeoutError):
        if not all(ended.values()):
            _summarise(out_dir, found, _outcomes(planned, ended), options)
        raise
    outcomes = _outcomes(planned, {job.folder: "" for job in chosen} | ended)
    _summarise(out_dir, found, outcomes, options)
    return [outcome for outcome in outcomes if outcome.subject in found.chosen]


def _bring_up_to_date(
    chosen: Sequence[jobs.Job],
    process: jobs.Process,
    options: CohortOptions,
    out_dir: Path,
    force: bool,
) -> Iterator[tuple[jobs.Job, str]]:
    """Run what is due. Yield each job, with the cause of its failure or else an empty text."""
    from dipy_xst.pipelines.cohort.dispatch import run_jobs  # Dask is an extra

    due = [job for job in chosen if force or not jobs.is_finished(job)]
    logger.info("%d to run, and %d up to date.", len(due), len(chosen) - len(due))
    if changes := sorted({change for job in due for change in jobs.changed_libraries(job)}):
        logger.info("Libraries have changed since the last run: %s.", ", ".join(changes))
    refused = [(job, job.scan.problem) for job in due if job.scan.problem]
    runnable = [job for job in due if not job.scan.problem]
    with contextlib.closing(run_jobs(runnable, process, options, out_dir, redo=force)) as ended:
        for number, (job, cause) in enumerate(itertools.chain(refused, ended), start=1):
            if cause:
                logger.error("[%d/%d] %s failed: %s", number, len(due), job.title, cause)
                with contextlib.suppress(OSError):  # cohort.csv will still give the cause
                    jobs.record_failure(job, cause)
            else:
                logger.info("[%d/%d] %s is done.", number, len(due), job.title)
            yield job, cause


def _outcomes(planned: Sequence[jobs.Job], ended: dict[Path, str]) -> list[ScanOutcome]:
    """The outcome of each job that has `ended`, and of each other whose folder holds one."""
    outcomes = []
    for job in planned:
        outcome = failed(job, cause) if (cause := ended.get(job.folder)) else stored(job)
        if outcome and outcome.status != "failed":
            jobs.restore_links(job)
        if outcome or job.folder in ended:
            outcomes.append(outcome or failed(job, NO_RESULT))
    return outcomes


def _summarise(
    out_dir: Path, study: Study, outcomes: Sequence[ScanOutcome], options: CohortOptions
) -> None:
    files.write_cohort(out_dir, outcomes, study)
    files.write_passed_over(out_dir, study)
    bundles, usable = options.definitions, [o for o in outcomes if o.status != "failed"]
    if not options.keep_unreliable:
        usable = [kept for outcome in usable if (kept := trusted(outcome, bundles))]
    tests = group_tests(usable, bundles, options.tested, study.groups)
    profiles = group_profiles(usable)
    files.write_statistics(out_dir, tests, profiles)

    notes = [*study.notes, *by_reason(study.passed_over)]
    if not_run := len(study.to_track) - len(outcomes):
        notes.append(f"Not shown: {not_run} result(s) that were not run and are not up to date.")
    basis = (
        f"From {len(usable)} of {len(outcomes)} results, of "
        f"{len({outcome.subject for outcome in usable})} subject(s). Unreliable results are "
        f"{'included' if options.keep_unreliable else 'left out'}"
        f"{', bundle by bundle' * (len(bundles) > 1 and not options.keep_unreliable)}."
    )
    if options.group_by:
        basis += f" The groups are those of “{options.group_by}”."
    name = study.root.name
    write_index(
        out_dir, name, outcomes, bundles, notes=notes, basis=basis, tests=tests, profiles=profiles
    )
    counts = Counter(outcome.status for outcome in outcomes)
    tally = ", ".join(f"{count} {status}" for status, count in counts.items())
    logger.info("Wrote %s (%s).", out_dir / files.INDEX, tally)
