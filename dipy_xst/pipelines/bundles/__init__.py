"""From a scan's file to any bundles, their measures and a report."""

from dipy_xst.bundles import BundleOptions
from dipy_xst.case.result import BundleResult
from dipy_xst.pipelines.bundles.run import prepare_scan, run_bundles

__all__ = ["BundleOptions", "BundleResult", "prepare_scan", "run_bundles"]
