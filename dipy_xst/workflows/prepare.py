"""``dipy_xst_prepare`` as a DIPY workflow."""

from dipy_xst.workflows.base import Command
from dipy_xst.workflows.scripts.prepare import PrepareScript


class PrepareFlow(PrepareScript, Command):
    """The workflow of ``dipy_xst_prepare``."""

    @classmethod
    def get_short_name(cls) -> str:
        return "xst_prepare"
