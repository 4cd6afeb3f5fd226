"""``dipy_xst_cst``: the short form of ``dipy_xst_bundles --bundles cst``."""

import functools
import inspect
import re
from typing import Any

from dipy_xst.workflows.scripts.bundles import BundlesScript

SUMMARY = "Track both corticospinal tracts, with their leg, hand and face parts."
EXAMPLES = """Examples
--------
Find both tracts, then open cst/report.html::

    dipy_xst_cst dwi.nii.gz --out_dir cst

Measure their distance to a tumour, and take the left hemisphere's hand area
from an fMRI map that lies on the T1::

    dipy_xst_cst dwi.nii.gz --t1 t1.nii.gz --lesion tumour.nii.gz@t1 \\
        --region hand_left=fmri.nii.gz:above=3.1@t1 --out_dir cst
"""


def _with_its_options(run: Any) -> Any:
    """Give `run` the signature and the help of the general command, less ``bundles``."""
    general = inspect.signature(BundlesScript.run)
    kept = [parameter for name, parameter in general.parameters.items() if name != "bundles"]
    functools.update_wrapper(run, BundlesScript.run, assigned=["__annotations__"])
    run.__signature__ = general.replace(parameters=kept)
    text = re.sub(r"\nbundles :.*(\n .*)+", "", inspect.getdoc(BundlesScript.run) or "")
    run.__doc__ = SUMMARY + text[text.index("\n") : text.index("Examples")] + EXAMPLES
    return run


class CstScript(BundlesScript):
    """The command ``dipy_xst_cst``."""

    @_with_its_options
    def run(self, dwi: str, **options: Any) -> None:
        super().run(dwi, bundles=["cst"], **options)
