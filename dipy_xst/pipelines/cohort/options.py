"""Everything that can be chosen for a study."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from dipy_xst.bundles import Bundle
from dipy_xst.bundles.definitions.reading import load_bundles
from dipy_xst.core.threads import thread_count
from dipy_xst.io.bids.names import check_entities
from dipy_xst.pipelines.cohort.statistics import default_measures, known_measures
from dipy_xst.pipelines.cst import CST, CstOptions

DEFAULT_MEASURES = default_measures(load_bundles([CST]))


@dataclass(frozen=True, kw_only=True)
class CohortOptions:
    """The options of `run_cohort`.

    Attributes
    ----------
    cst : CstOptions
        For every scan, so it may name no file or region. Its `nbr_threads` is the number of
        cores for the whole local cluster.
    bundles : sequence of str, Path or Bundle
        The names of built-in bundles, or TOML files.
    methods : sequence of str
        Each scan is run with each of these. By default, with the method of `cst`.
    participant_labels : sequence of str
        Run only these subjects; ``sub-`` may be left out.
    series, skip_series : sequence of str
        BIDS entities, such as "dir-AP". A series is tracked only if it has one of the labels
        given in `series` for each key, and no entity of `skip_series`. "acq-" means no acq.
    participants : str or Path, optional
        The table of subjects. By default the study's ``participants.tsv``.
    group_by : str, optional
        A column of that table. Left is compared with right within each of its groups.
    measures : sequence of str
        What is tested, as ``PART_MEASURE``, such as "hand_streamlines" or "arcuate_fa". The
        default follows `bundles`.
    keep_unreliable : bool
        Let results that are marked unreliable into the statistics.
    anatomy : bool
        Use each subject's T1 and lesion masks, if the study has them.
    join_runs : bool
        Join the series of a visit whose names differ only in their run.
    scheduler : str, optional
        The address of a Dask scheduler. By default a local cluster is started.
    nbr_workers : int
        The most scans that the local cluster runs at once; 0 for as many as fit.
    scheduler_timeout : float, optional
        The seconds that the scheduler has to answer. By default Dask's time to connect, 30.
    worker_timeout : float, optional
        The seconds to wait for a usable worker, or for word from a silent one. By default 60,
        or 10 if only unfit workers have joined.
    scan_timeout : float
        The seconds after which a scan that has not finished counts as failed.
    """

    cst: CstOptions = field(default_factory=CstOptions)
    bundles: Sequence[str | Path | Bundle] = (CST,)
    methods: Sequence[str] = ()
    participant_labels: Sequence[str] = ()
    series: Sequence[str] = ()
    skip_series: Sequence[str] = ()
    participants: str | Path | None = None
    group_by: str | None = None
    measures: Sequence[str] = DEFAULT_MEASURES
    keep_unreliable: bool = False
    anatomy: bool = True
    join_runs: bool = True
    scheduler: str | None = None
    nbr_workers: int = 0
    scheduler_timeout: float | None = None
    worker_timeout: float | None = None
    scan_timeout: float = 6 * 3600

    def __post_init__(self) -> None:
        for name in ("methods", "participant_labels", "series", "skip_series", "measures"):
            given = getattr(self, name)
            unique = dict.fromkeys([given] if isinstance(given, str) else given)
            object.__setattr__(self, name, tuple(unique))
        for name in self.cst.of_one_scan():
            if getattr(self.cst, name):
                raise ValueError(f"{name} belongs to one scan, so a whole study cannot share it")
        known = known_measures(self.definitions)
        for name in set(self.tested) - set(known):
            raise ValueError(f"no measure is called {name!r}; use one of {', '.join(known)}")
        check_entities([*self.series, *self.skip_series])
        for name in ("scheduler_timeout", "worker_timeout", "scan_timeout"):
            if (seconds := getattr(self, name)) is not None:
                if not seconds > 0:
                    raise ValueError(f"{name} must be above 0 seconds, not {seconds}")
                # Python cannot wait for longer, so this stands in for infinity.
                object.__setattr__(self, name, min(seconds, threading.TIMEOUT_MAX / 2))
        if self.nbr_workers < 0:
            raise ValueError(f"nbr_workers must be 0 or more, not {self.nbr_workers}")
        if self.scheduler and (self.nbr_workers or self.cst.nbr_threads):
            raise ValueError("a scheduler has its own size: leave out nbr_workers and nbr_threads")
        thread_count(self.cst.nbr_threads)
        per_method(self)

    @cached_property
    def definitions(self) -> tuple[Bundle, ...]:
        """Of `bundles`, read once, so that no worker needs their files."""
        return tuple(load_bundles(self.bundles))

    @property
    def tested(self) -> Sequence[str]:
        """`measures`, or in place of the default ones those of each of the `bundles`."""
        chosen = self.measures != DEFAULT_MEASURES
        return self.measures if chosen else default_measures(self.definitions)


def per_method(options: CohortOptions) -> list[CstOptions]:
    """The options of a scan, for each method; `ValueError` for an unknown method."""
    return [replace(options.cst, method=name) for name in options.methods or [options.cst.method]]
