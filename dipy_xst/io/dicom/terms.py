"""The coded terms for what a structure is, and for how it was found."""

from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code

from dipy_xst.io.dicom.objects import Structure

TRACTS = {
    "cst": codes.CID7710.CorticospinalTract,
    "arcuate": codes.CID7710.ArcuateFasciculus,
    "ifof": codes.CID7710.InferiorFrontoOccipitalFasciculus,
    "optic": codes.CID7710.OpticRadiation,
}
SIDES = {"left": codes.SCT.Left, "right": codes.SCT.Right}
MODELS = {
    "xst": codes.CID7261.MultiTensor,
    "dti": codes.CID7261.SingleTensor,
    "fact": codes.CID7261.SingleTensor,
}
UNSTATED = Code("UNSTATED", "99DIPYXST", "Another model, or one that is not known")
TRACKING = codes.CID7262.Streamline
FAMILY = codes.CID7162.NeighborhoodAnalysis


def category(structure: Structure) -> Code:
    if structure.is_lesion:
        return codes.SCT.MorphologicallyAbnormalStructure
    return codes.SCT.AnatomicalStructure


def kind(structure: Structure) -> Code:
    """The standard has no term for some bundles."""
    if structure.is_lesion:
        return codes.SCT.Lesion
    return TRACTS.get(structure.anatomy, codes.CID7710.CerebralWhiteMatter)
