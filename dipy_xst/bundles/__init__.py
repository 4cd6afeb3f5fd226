"""What a bundle is, and the one way to extract, measure and review it."""

from dipy_xst.bundles.definition import OTHER, WHOLE, Bundle
from dipy_xst.bundles.drawings import Drawings
from dipy_xst.bundles.extraction import Tract, extract_bundle
from dipy_xst.bundles.names import Key
from dipy_xst.bundles.options import BundleOptions
from dipy_xst.bundles.reading import built_in_bundles, load_bundle
from dipy_xst.bundles.search import Search
from dipy_xst.bundles.searching import find_bundles

__all__ = [
    "OTHER",
    "WHOLE",
    "Bundle",
    "BundleOptions",
    "Drawings",
    "Key",
    "Search",
    "Tract",
    "built_in_bundles",
    "extract_bundle",
    "find_bundles",
    "load_bundle",
]
