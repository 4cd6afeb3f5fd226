"""ITK's MetaImage, which ITK-SNAP and 3D Slicer can write. It is always in LPS."""

from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec

from dipy_xst.core import Grid
from dipy_xst.io.formats.stored import StoredImage, VoxelFile
from dipy_xst.io.inputs import read_header_lines

TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
TYPES |= {f"U{name}": code.replace("i", "u") for name, code in TYPES.items()}
TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}


def open_metaimage(path: Path) -> StoredImage:
    """Read and check the header of a ``.mha`` or ``.mhd`` file."""
    lines, length = read_header_lines(path, rb"ElementDataFile\s*=.*")
    header = {key.strip(): text.strip() for key, _, text in (x.partition("=") for x in lines)}

    def numbers(*names: str) -> np.ndarray:
        """The first of `names`, which the format takes as synonyms."""
        for name in filter(header.get, names):
            return np.array(header[name].split(), dtype=float)
        raise ValueError(f"its header has no {names[0]}, so its voxels have no place in the world")

    def is_set(*names: str) -> bool:
        return any(header.get(name, "").startswith(("T", "t", "1")) for name in names)

    sizes, channels = numbers("DimSize").astype(int), int(header.get("ElementNumberOfChannels", 1))
    if len(sizes) != 3 and not (len(sizes) == 4 and channels == 1):
        raise ValueError("needs three axes in space, and at most one more for its volumes")
    axes = numbers("TransformMatrix", "Orientation", "Rotation").reshape(len(sizes), -1)[:3, :3]
    linear = axes.T * numbers("ElementSpacing", "ElementSize")[:3]
    lps = from_matvec(linear, numbers("Offset", "Position", "Origin")[:3])

    name, skip = header["ElementDataFile"], int(header.get("HeaderSize", 0))
    if name.startswith("LIST") or "%" in name or not is_set("BinaryData"):
        raise ValueError("has its voxels as text or in many files: save it as NIfTI or NRRD")
    encoding = "zlib" if is_set("CompressedData") else "raw"
    if name.upper() == "LOCAL":
        file = VoxelFile(path, max(length, skip), encoding, min(skip, 0))
    else:
        file = VoxelFile(path.parent / name, max(skip, 0), encoding, min(skip, 0), False)
    order = ">" if is_set("BinaryDataByteOrderMSB", "ElementByteOrderMSB") else "<"
    return StoredImage(
        path,
        Grid(tuple(sizes[:3]), np.diag([-1, -1, 1, 1]) @ lps),
        channels * int(sizes[3:].prod()),
        np.dtype(order + TYPES[header["ElementType"].removeprefix("MET_")]),
        [file],
        volume_axis=0 if channels > 1 else 3,
    )
