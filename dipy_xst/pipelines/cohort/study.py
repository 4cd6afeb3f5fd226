"""A BIDS data set as it will be run: its scans, the chosen subjects, and what is known of them."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from dipy_xst.io.bids.runs import join_runs, with_reverse
from dipy_xst.io.bids.study import BidsScan, PassedOver, find_scans, with_anatomy
from dipy_xst.io.participants import MISSING, Participants, read_participants, subject_label
from dipy_xst.pipelines.cohort.options import CohortOptions, per_method
from dipy_xst.pipelines.cst import CstOptions
from dipy_xst.reconst import MODELS

logger = logging.getLogger(__name__)

PARTICIPANTS_FILES = ("participants.tsv", "participants.csv")
MOST_NAMED = 10


@dataclass(frozen=True)
class Study:
    """A study's scans and people, by label. `notes` tell the reader what does not add up."""

    root: Path
    to_track: list[tuple[BidsScan, CstOptions]]  # each scan, with each method that it allows
    passed_over: list[PassedOver]
    chosen: set[str]
    details: dict[str, dict[str, str]]
    groups: dict[str, str] | None
    notes: list[str]


def read_study(folder: str | Path, options: CohortOptions) -> Study:
    """Read the study, or raise `ValueError` if the options do not fit it."""
    root = Path(folder).resolve()
    passed_over: list[PassedOver] = []
    scans = find_scans(
        folder,
        only=options.series,
        skip=options.skip_series,
        b0_threshold=options.cst.b0_threshold,
        passed_over=passed_over,
    )
    if options.cst.correct_distortion is not False:
        scans = list(map(with_reverse, scans))
    # Runs that are not realigned would blur each other.
    if options.join_runs and options.cst.correct_motion is not False:
        scans = join_runs(scans)
    if options.anatomy:
        scans = [with_anatomy(root, scan) for scan in scans]
    to_track = _pair_with_methods(scans, options, passed_over)
    labels = {scan.subject for scan, _ in to_track}
    chosen = set(map(subject_label, options.participant_labels)) or labels
    if (unknown := chosen - labels) or not labels:
        whose = f"of {_subjects(unknown)}" if unknown else "to track"
        reasons = by_reason(
            other for other in passed_over if other.subject in unknown or not labels
        )
        raise ValueError(" ".join([f"{folder}: has no diffusion scan {whose}.", *reasons]))
    for sentence in by_reason(passed_over):
        logger.info("%s", sentence)

    notes: list[str] = []
    if bare := {path.name[len("sub-") :] for path in root.glob("sub-*") if path.is_dir()} - labels:
        notes.append(f"No diffusion scan was found for {_subjects(bare)}.")
    if unused := sorted({mask.name for scan in scans for mask in scan.unused_masks}):
        notes.append(
            f"No margin is given to {_listed(unused)}: a lesion must be a mask of its own, in the "
            "space of the subject's diffusion scan or of one of its anatomical images."
        )
    if options.cst.bvec_frame and any(scan.bvec_frame for scan in scans):
        notes.append("bvec_frame is not applied to preprocessed scans whose frame is known.")
    participants, groups = _participants(root, options, notes), None
    details = participants.match(labels) if participants else {}
    if participants and (absent := labels - details.keys()):
        notes.append(f"{participants.path.name} does not list {_subjects(absent)}.")
    if participants and options.group_by:
        groups = participants.groups(options.group_by, labels)
        if set(groups.values()) <= {MISSING}:
            raise ValueError(
                f"{participants.path}: gives no {options.group_by} for any scanned subject"
            )
    for note in notes:
        logger.warning("%s", note)
    return Study(root, to_track, passed_over, chosen, details, groups, notes)


def by_reason(passed_over: Iterable[PassedOver]) -> list[str]:
    """A sentence for each reason to pass over a series, with the names of the first few."""
    names = defaultdict(list)
    for series in passed_over:
        names[series.reason].append(series.image.name)
    return [f"Passed over, since {reason}: {_listed(found)}." for reason, found in names.items()]


def _pair_with_methods(
    scans: Sequence[BidsScan], options: CohortOptions, passed_over: list[PassedOver]
) -> list[tuple[BidsScan, CstOptions]]:
    """Each scan with each method. A pair with too few directions is added to `passed_over`."""
    pairs, methods = [], per_method(options)
    for scan in scans:
        for shared in methods:
            needed = MODELS[shared.method].min_directions
            if scan.directions is None or scan.directions >= needed:
                pairs.append((scan, shared))
            else:
                reason = f"it has {scan.directions} directions, and {shared.method} needs {needed}"
                passed_over.append(PassedOver(scan.subject, scan.dwi, reason))
    return pairs


def _participants(root: Path, options: CohortOptions, notes: list[str]) -> Participants | None:
    own = [root / name for name in PARTICIPANTS_FILES if (root / name).exists()]
    if options.participants:
        return read_participants(options.participants)
    if options.group_by and not own:
        raise ValueError(f"{root}: has no {PARTICIPANTS_FILES[0]} to group by; give --participants")
    try:
        return read_participants(own[0]) if own else None
    except ValueError as error:
        if options.group_by:
            raise
        notes.append(f"The table of participants is not used. {error}.")
        return None


def _subjects(labels: Iterable[str]) -> str:
    return _listed([f"sub-{label}" for label in sorted(labels)])


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more
