"""One patient: open, find, edit, measure and save."""

from dipy_xst.case.case import Case
from dipy_xst.case.located import CaseTract

__all__ = ["Case", "CaseTract"]
