"""``dipy_xst_measure`` as a DIPY workflow."""

from dipy_xst.workflows.base import Command
from dipy_xst.workflows.scripts.measure import MeasureScript


class MeasureFlow(MeasureScript, Command):
    """The workflow of ``dipy_xst_measure``."""

    @classmethod
    def get_short_name(cls) -> str:
        return "measure"
