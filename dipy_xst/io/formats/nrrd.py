"""NRRD images as 3D Slicer stores them, with the NA-MIC keys for diffusion gradients."""

import re
from collections.abc import Mapping
from pathlib import Path

import nrrd
import numpy as np

from dipy_xst.core import Grid
from dipy_xst.core.limits import check_limit
from dipy_xst.io.formats.stored import Segment, StoredImage, StoredTable, VoxelFile, in_millimetres
from dipy_xst.io.inputs import MAX_HEADER_LINES, open_content, read_header_lines

# The signs that turn each anatomical space into RAS.
SPACES = {"ras": (1, 1, 1), "las": (-1, 1, 1), "lps": (-1, -1, 1)}
ENCODINGS = {name: name for name in ("raw", "gzip", "bzip2", "text", "hex")}
ENCODINGS |= {"gz": "gzip", "bz2": "bzip2", "txt": "text", "ascii": "text"}
# Each type has these spellings.
TYPES = {
    "i1": "int8(_t)?|signed char",
    "u1": "uint8(_t)?|uchar|unsigned char",
    "i2": "int16(_t)?|(signed )?short( int)?",
    "u2": "uint16(_t)?|ushort|unsigned short( int)?",
    "i4": "int32(_t)?|(signed )?int",
    "u4": "uint32(_t)?|uint|unsigned int",
    "i8": "int64(_t)?|longlong|(signed )?long long( int)?",
    "u8": "uint64(_t)?|ulonglong|unsigned long long( int)?",
    "f4": "float",
    "f8": "double",
}
BYTE_ORDERS = {"little": "<", "big": ">"}
NUMBERED_FILES = re.compile(r"(\S*%\d{0,2}d\S*)\s+(-?\d+)\s+(-?\d+)\s+(-?\d+)(?:\s+\d+)?")


def open_nrrd(path: Path) -> StoredImage:
    """Read and check the header of a ``.nrrd`` or ``.nhdr`` file."""
    lines, length = read_header_lines(path, b"")
    fields, keys, listed = _parse(lines)
    sizes = [int(size) for size in fields["sizes"].split()]
    # A space may have time as its fourth coordinate.
    directions = np.nan_to_num(_vectors(fields["spacedirections"])[:, :3])
    spatial = np.flatnonzero(directions.any(axis=1))
    others = [axis for axis, size in enumerate(sizes) if axis not in spatial and size != 1]
    if len(spatial) != 3 or len(sizes) != len(directions) or len(others) > 1:
        raise ValueError("needs three axes in space, and at most one more for its volumes")
    origin = _vectors(fields.get("spaceorigin", "(0,0,0)"))[0, :3]
    to_ras, affine = _to_ras(fields["space"]), np.eye(4)
    affine[:3] = to_ras @ np.column_stack([*directions[spatial], origin])
    notes: list[str] = []
    unit = re.findall(r"\w+", fields.get("spaceunits", "") + " mm")[0]
    affine = in_millimetres(affine, unit, notes)

    encoding = ENCODINGS.get(fields["encoding"].lower())
    if encoding is None:
        raise ValueError(f"its encoding, '{fields['encoding']}', is not supported")
    stored: StoredImage = StoredImage(
        path,
        Grid(tuple(sizes[axis] for axis in spatial), affine),
        sizes[others[0]] if others else 1,
        _dtype(fields, encoding),
        _voxel_files(path, length, fields, listed, encoding),
        volume_axis=int((spatial < others[0]).sum()) if others else 3,
        own_table=(lambda: _table(stored, keys, fields)) if "DWMRI_b-value" in keys else None,
        notes=notes,
        description=fields.get("content", ""),
        segments=_segments(keys),
    )
    return stored


def _parse(lines: list[str]) -> tuple[dict[str, str], dict[str, str], list[str]]:
    """The fields, named in lower case without spaces; the key/value pairs; any list of files.

    pynrrd's parser takes keys for fields, and knows one spelling of each field.
    """
    fields: dict[str, str] = {}
    keys: dict[str, str] = {}
    rest = filter(None, lines[1:])
    for line in rest:
        if match := re.fullmatch(r"([^#].*?)(:=|: )(.*)", line):
            name, mark, value = match.groups()
            if mark == ":=":
                keys[name.strip()] = value.strip()
            elif fields.setdefault(name.lower().replace(" ", ""), value.strip()) != value.strip():
                raise ValueError(f"its header has two '{name}' fields")
        elif not line.startswith("#") and not line.endswith(":"):
            raise ValueError(f"its header is damaged at {line[:40]!r}")
        if re.fullmatch(r"LIST(\s+\d+)?", fields.get("datafile", "")):
            break
    for name in ("type", "sizes", "encoding"):
        if name not in fields:
            raise ValueError(f"its header has no '{name}' field")
    if "space" not in fields or "spacedirections" not in fields:
        raise ValueError(
            "its header lacks 'space' or 'space directions', so left cannot be told from right: "
            "save it again from the scan that it belongs to"
        )
    return fields, keys, list(rest)


def _dtype(fields: Mapping[str, str], encoding: str) -> np.dtype:
    name, endian = fields["type"].lower(), fields.get("endian", "").lower()
    code = next((code for code, names in TYPES.items() if re.fullmatch(names, name)), None)
    if code is None:
        raise ValueError(f"its type, '{fields['type']}', is not supported")
    if np.dtype(code).itemsize == 1 or encoding == "text":
        return np.dtype(code)
    if endian not in BYTE_ORDERS:
        raise ValueError("its header needs an 'endian' field of little or big")
    return np.dtype(BYTE_ORDERS[endian] + code)


def _vectors(text: str) -> np.ndarray:
    """A row for each vector, and a row of NaN for each "none"."""
    vectors = re.findall(r"\([^)]*\)|none", "".join(text.lower().split()))
    return nrrd.parse_optional_matrix(" ".join(vectors))


def _to_ras(space: str) -> np.ndarray:
    letters = re.sub(r"\W|ight|eft|nterior|osterior|uperior|(t|time)$", "", space.lower())
    if letters not in SPACES:
        raise ValueError(f"its space, '{space}', does not tell left from right: use LPS or RAS")
    return np.diag(SPACES[letters])


def _voxel_files(
    path: Path, length: int, fields: Mapping[str, str], listed: list[str], encoding: str
) -> list[VoxelFile]:
    """The header's own file, or those that it names: one, a list, or a numbered series."""
    names = listed or ([fields["datafile"]] if "datafile" in fields else [])
    if match := NUMBERED_FILES.fullmatch(fields.get("datafile", "")):
        first, last, step = map(int, match.groups()[1:])
        check_limit("data files", abs(last - first), MAX_HEADER_LINES)
        names = [match[1] % number for number in range(first, last + np.sign(step), step)]
    files, skip = [], int(fields.get("byteskip", 0))
    for file in [path.parent / name for name in names] or [path]:
        start = 0 if names else length
        if lines := min(int(fields.get("lineskip", 0)), MAX_HEADER_LINES):
            with file.open("rb") if names else open_content(file) as stream:
                stream.read(start)
                start += sum(len(stream.readline()) for _ in range(lines))
        # Only in compressed data are the skipped bytes counted after decoding.
        before = max(skip, 0) if encoding in ("text", "hex") else 0
        files.append(VoxelFile(file, start + before, encoding, skip - before, not names))
    return files


def _segments(keys: Mapping[str, str]) -> list[Segment]:
    """Before Slicer 4.11, each segment had a layer to itself, with the label 1."""
    sources = [keys.get(f"Segmentation_{kind}Representation") for kind in ("Master", "Source")]
    if "Fractional labelmap" in sources:
        raise ValueError("is a fractional segmentation: in 3D Slicer, export it as a label map")
    found = filter(None, (re.fullmatch(r"Segment(\d+)_(Name|ID)", key) for key in keys))
    return [
        Segment(
            keys.get(f"Segment{n}_Name") or keys.get(f"Segment{n}_ID", ""),
            int(keys.get(f"Segment{n}_Layer", n)),
            int(keys.get(f"Segment{n}_LabelValue", 1)),
        )
        for n in sorted({int(match[1]) for match in found})
    ]


def _table(image: StoredImage, keys: Mapping[str, str], fields: Mapping[str, str]) -> StoredTable:
    """The nominal b-value belongs to the longest vector, so that one is given unit length."""
    vectors: list[np.ndarray] = []
    while len(vectors) < image.n_volumes:
        repeats = int(keys.get(f"DWMRI_NEX_{len(vectors):04d}", 1))
        if not 1 <= repeats <= image.n_volumes - len(vectors):
            raise ValueError(f"DWMRI_NEX_{len(vectors):04d} is out of range")
        vectors += [_gradient(image, keys, len(vectors))] * repeats
    if f"DWMRI_gradient_{len(vectors):04d}" in keys:
        raise ValueError(f"its header has more gradients than its {image.n_volumes} volumes")
    # Each vector of the frame is a column of the matrix.
    frame = _vectors(fields.get("measurementframe", "(1,0,0) (0,1,0) (0,0,1)"))[:3, :3].T
    # dcm2niix means the voxel axes, but divides their rows, not their columns, by the voxel size.
    to_ras, sizes = _to_ras(fields["space"]), image.grid.voxel_size
    if np.allclose(to_ras @ frame, image.grid.affine[:3, :3] / sizes[:, None], atol=1e-4):
        frame = to_ras @ image.grid.rotation
    if not np.allclose(frame.T @ frame, np.eye(3), atol=0.01):
        raise ValueError("its measurement frame is not a rotation or a reflection")
    lengths = np.nan_to_num(np.linalg.norm(vectors, axis=1))
    is_trace = [_is_isotropic(keys, volume) for volume in range(len(vectors))]
    bvals = np.where((lengths > 0) | is_trace, float(keys["DWMRI_b-value"]), 0.0)
    units = np.array(vectors) / (lengths.max() or 1.0)
    to_voxel = image.grid.rotation.T @ to_ras @ frame
    note = "Turned the gradients from the NRRD measurement frame to voxel axes."
    return StoredTable(bvals, units, to_voxel, (image.path, image.path), [note])


def _is_isotropic(keys: Mapping[str, str], volume: int) -> bool:
    """As dcm2niix marks a weighted volume with no direction, such as a trace image."""
    return keys.get(f"DWMRI_gradient_{volume:04d}", "").lower().startswith("isotropic")


def _gradient(image: StoredImage, keys: Mapping[str, str], volume: int) -> np.ndarray:
    if _is_isotropic(keys, volume):
        return np.zeros(3)
    vector = keys.get(f"DWMRI_gradient_{volume:04d}", "").split()
    matrix = keys.get(f"DWMRI_B-matrix_{volume:04d}", "").split()
    if len(vector) == 3:
        return np.array(vector, dtype=float)
    if len(matrix) == 6:
        xx, xy, xz, yy, yz, zz = map(float, matrix)
        values, axes = np.linalg.eigh([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
        return axes[:, -1] * np.sqrt(max(values[-1], 0.0))
    raise ValueError(f"has {image.n_volumes} volumes, but no valid DWMRI_gradient_{volume:04d}")


def save_nrrd(path: Path, array: np.ndarray, affine: np.ndarray, description: str) -> None:
    """Write a 3D or 4D `array` in LPS space, as 3D Slicer does."""
    lps = np.diag(SPACES["lps"]) @ affine[:3]
    extra = array.ndim - 3
    header = {
        "space": "left-posterior-superior",
        "space directions": np.vstack([lps[:, :3].T, np.full((extra, 3), np.nan)]),
        "space origin": lps[:, 3],
        "kinds": ["domain"] * 3 + ["list"] * extra,
    }
    if description:
        header["content"] = description
    nrrd.write(str(path), array, header, compression_level=1)
