"""The search for bundles in every scan of a BIDS study, with group statistics."""

from dipy_xst.pipelines.cohort.options import CohortOptions
from dipy_xst.pipelines.cohort.outcomes import ScanOutcome
from dipy_xst.pipelines.cohort.run import run_cohort

__all__ = ["CohortOptions", "ScanOutcome", "run_cohort"]
