"""Registration: a template, a T1, and the motion and distortion of a scan."""

from dipy_xst._released import keep_names
from dipy_xst.align.corrections import Corrections
from dipy_xst.align.motion import MotionCorrection, correct_motion
from dipy_xst.align.options import CorrectionOptions
from dipy_xst.align.rigid import register_rigid
from dipy_xst.align.template import register_template
from dipy_xst.align.template_map import TemplateMap

__all__ = [
    "CorrectionOptions",
    "Corrections",
    "MotionCorrection",
    "TemplateMap",
    "correct_motion",
    "register_rigid",
    "register_template",
]
keep_names(globals())
