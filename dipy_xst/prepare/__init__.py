"""A scan made ready for any bundle: its corrections, its other images, and their spaces."""

from dipy_xst.prepare.drawings import Drawings
from dipy_xst.prepare.images import ImagePlace
from dipy_xst.prepare.options import ImageOptions
from dipy_xst.prepare.prepared import PreparedScan
from dipy_xst.prepare.spaces import Spaces

__all__ = ["Drawings", "ImageOptions", "ImagePlace", "PreparedScan", "Spaces"]
