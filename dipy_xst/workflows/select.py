"""``dipy_xst_select`` as a DIPY workflow."""

from dipy_xst.workflows.base import Command
from dipy_xst.workflows.scripts.select import SelectScript


class SelectFlow(SelectScript, Command):
    """The workflow of ``dipy_xst_select``."""

    @classmethod
    def get_short_name(cls) -> str:
        return "select"
