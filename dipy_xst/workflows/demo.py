"""``dipy_xst_demo`` as a DIPY workflow."""

from dipy_xst.workflows.base import Command
from dipy_xst.workflows.scripts.demo import DemoScript


class DemoFlow(DemoScript, Command):
    """The workflow of ``dipy_xst_demo``."""

    @classmethod
    def get_short_name(cls) -> str:
        return "xst_demo"
