"""MRtrix's images and tracks: a header of ``key: value`` lines, and then an array."""

import re
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec
from nibabel.streamlines import Tractogram

from dipy_xst.core import Grid
from dipy_xst.io.formats.batches import Batch
from dipy_xst.io.formats.stored import StoredImage, StoredTable, VoxelFile
from dipy_xst.io.inputs import read_header_lines

Header = dict[str, list[str]]  # a key may be given many times


def open_mif(path: Path) -> StoredImage:
    """Read and check the header of a ``.mif``, ``.mif.gz`` or ``.mih`` file.

    The grid has the voxels in the order that they are stored. MRtrix takes FSL's vectors to be
    in that order too.
    """
    header = _read_header(path, "dim", "vox", "layout", "datatype", "file")
    if "transform" not in header:
        raise ValueError("has no transform, so left cannot be told from right")
    sizes = [int(size) for size in header["dim"][0].split(",")] + [1, 1]
    strides = [stride.strip() for stride in header["layout"][0].split(",")]
    ranks = [abs(int(stride)) for stride in strides]
    others = [axis for axis in range(3, len(strides)) if sizes[axis] != 1]
    if not 3 <= len(set(ranks)) == len(ranks) == len(sizes) - 2 or len(others) > 1:
        raise ValueError("needs three axes in space, and at most one more for its volumes")

    spatial = np.argsort(ranks[:3])
    signs = np.array([-1 if stride.startswith("-") else 1 for stride in strides])
    to_image = from_matvec(
        np.diag(signs[:3])[:, spatial], (signs[:3] < 0) * np.subtract(sizes[:3], 1)
    )
    transform, spacing = _rows(header["transform"])[:3], _rows(header["vox"][:1])[0, :3]
    linear = transform[:, :3] / np.linalg.norm(transform[:, :3], axis=0) * spacing
    grid = Grid(tuple(np.take(sizes, spatial)), from_matvec(linear, transform[:, 3]) @ to_image)

    def table() -> StoredTable:
        rows = _rows(header["dw_scheme"])
        if len(rows) != stored.n_volumes or rows.shape[1] < 4:
            raise ValueError(f"has {stored.n_volumes} volumes, but {len(rows)} dw_scheme rows")
        note = "Turned the gradients from world axes to voxel axes."
        return StoredTable(rows[:, 3], rows[:, :3], grid.rotation.T, (path, path), [note])

    bits = header["datatype"][0].lower() == "bit"
    intercept, slope = _rows(header.get("scaling", ["0,1"]))[0]
    stored: StoredImage = StoredImage(
        path,
        grid,
        sizes[others[0]] if others else 1,
        np.dtype("u1") if bits else _dtype(header),
        [_voxel_file(path, entry, "bits" if bits else "raw") for entry in header["file"]],
        volume_axis=sum(rank < ranks[others[0]] for rank in ranks[:3]) if others else 3,
        volumes_reversed=bool(others and signs[others[0]] < 0),
        slope=slope,
        intercept=intercept,
        own_table=table if "dw_scheme" in header else None,
    )
    return stored


def load_tck(path: Path) -> Tractogram:
    """Read tracks of either width and byte order. nibabel reads only 32 bits."""
    header = _read_header(path, "datatype", "file")
    file = _voxel_file(path, header["file"][0], "raw")
    values = np.fromfile(file.path, _dtype(header), offset=file.start)
    rows = values[: len(values) // 3 * 3].reshape(-1, 3).astype(np.float32, copy=False)
    # A row of NaN follows each streamline, and a row of infinities the last.
    ends = np.flatnonzero(np.isinf(rows[:, 0]))
    if not len(ends):
        raise ValueError("is cut short, or is still being written")
    gaps = np.isnan(rows[: ends[0], 0])
    lengths = np.diff(np.flatnonzero(gaps), prepend=-1, append=ends[0]) - 1
    return Batch(rows[: ends[0]][~gaps], lengths[lengths > 0]).to_tractogram()


def _read_header(path: Path, *needed: str) -> Header:
    header: Header = {}
    for line in read_header_lines(path, b"END")[0][1:]:
        key, _, value = line.partition("#")[0].partition(":")
        if value.strip():
            header.setdefault(key.strip().lower(), []).append(value.strip())
    for key in needed:
        if key not in header:
            raise ValueError(f"its header has no '{key}' entry")
    return header


def _rows(lines: list[str]) -> np.ndarray:
    return np.array([line.split(",") for line in lines], dtype=float)


def _dtype(header: Header) -> np.dtype:
    name = header["datatype"][0]
    match = re.fullmatch(r"(u?int(?:8|16|32|64)|float(?:16|32|64))(le|be)?", name.lower())
    if not match:
        raise ValueError(f"holds {name} values, not real numbers")
    return np.dtype(match[1]).newbyteorder(">" if match[2] == "be" else "<")


def _voxel_file(path: Path, entry: str, encoding: str) -> VoxelFile:
    """An entry is a name, or a dot for the header's own file, and perhaps an offset."""
    name, _, offset = entry.rpartition(" ")
    if not (name and offset.isdigit()):
        name, offset = entry, "0"
    attached = name.strip() == "."
    file = path if attached else path.parent / name.strip()
    return VoxelFile(file, int(offset), encoding, may_be_zipped=attached)
