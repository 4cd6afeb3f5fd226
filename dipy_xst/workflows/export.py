"""``dipy_xst_export`` as a DIPY workflow."""

from dipy_xst.workflows.base import Command
from dipy_xst.workflows.scripts.export import ExportScript


class ExportFlow(ExportScript, Command):
    """The workflow of ``dipy_xst_export``."""

    @classmethod
    def get_short_name(cls) -> str:
        return "xst_export"
