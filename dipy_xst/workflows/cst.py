"""``dipy_xst_cst`` as a DIPY workflow."""

from dipy_xst.workflows.bundles import BundlesFlow
from dipy_xst.workflows.scripts.cst import CstScript


class CstFlow(CstScript, BundlesFlow):
    """The workflow of ``dipy_xst_cst``."""

    @classmethod
    def get_short_name(cls) -> str:
        return "xst_cst"
