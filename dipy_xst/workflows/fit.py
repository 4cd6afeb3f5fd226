"""``dipy_fit_xst`` as a DIPY workflow."""

from dipy_xst.workflows.base import Command
from dipy_xst.workflows.scripts.fit import FitScript


class FitFlow(FitScript, Command):
    """The workflow of ``dipy_fit_xst``."""

    @classmethod
    def get_short_name(cls) -> str:
        return "fit_xst"
