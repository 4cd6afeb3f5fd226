"""``dipy_xst_cohort`` as a DIPY workflow."""

from dipy_xst.workflows.base import Command
from dipy_xst.workflows.scripts.cohort import CohortScript


class CohortFlow(CohortScript, Command):
    """The workflow of ``dipy_xst_cohort``."""

    @classmethod
    def get_short_name(cls) -> str:
        return "xst_cohort"
