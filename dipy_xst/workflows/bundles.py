"""``dipy_xst_bundles`` as a DIPY workflow."""

from dipy_xst.workflows.base import Command
from dipy_xst.workflows.scripts.bundles import BundlesScript


class BundlesFlow(BundlesScript, Command):
    """The workflow of ``dipy_xst_bundles``. The outcome of `run` is left in `result`."""

    @classmethod
    def get_short_name(cls) -> str:
        return "xst_bundles"
