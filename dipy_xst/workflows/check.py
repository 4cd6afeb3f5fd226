"""``dipy_xst_check`` as a DIPY workflow."""

from dipy_xst.workflows.base import Command
from dipy_xst.workflows.scripts.check import CheckScript


class CheckFlow(CheckScript, Command):
    """The workflow of ``dipy_xst_check``."""

    @classmethod
    def get_short_name(cls) -> str:
        return "xst_check"
