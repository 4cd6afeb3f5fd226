"""The short form of `dipy_xst.pipelines.bundles` for the corticospinal tract."""

from dataclasses import dataclass
from pathlib import Path

from dipy_xst._released import keep_names
from dipy_xst.bundles import BundleOptions, load_bundle
from dipy_xst.bundles.edits import region_keys
from dipy_xst.pipelines.bundles import BundleResult, run_bundles

CST = "cst"


@dataclass(frozen=True, kw_only=True)
class CstOptions(BundleOptions):
    """`BundleOptions` whose `regions` are known to be those of the corticospinal tract."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.regions:
            region_keys([load_bundle(CST)], self.regions)


DEFAULT_OPTIONS = CstOptions()


def run_cst(
    dwi: str | Path,
    out_dir: str | Path,
    *,
    options: BundleOptions = DEFAULT_OPTIONS,
    force: bool = False,
) -> BundleResult:
    """`dipy_xst.pipelines.bundles.run_bundles` for the bundle "cst"."""
    return run_bundles(dwi, out_dir, bundles=[CST], options=options, force=force)


__all__ = ["CstOptions", "run_cst"]
keep_names(globals())
