"""An image whose header has been read and checked, and whose voxels are read on request."""

import contextlib
import io
import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from nibabel.affines import apply_affine

from dipy_xst.core import Grid
from dipy_xst.core.limits import MAX_SAMPLES, MAX_VOLUMES, check_limit
from dipy_xst.io.inputs import DECOMPRESSORS, compression, is_file, open_content, reading

MM_PER_UNIT = {"meter": 1e3, "m": 1e3, "cm": 10.0, "micron": 1e-3, "um": 1e-3, "microns": 1e-3}
PLAUSIBLE_VOXEL = (0.005, 50.0)  # mm
MAX_INFLATION = 1032  # the best ratio that gzip can reach
AT_THE_END = -1  # as `VoxelFile.skip`: the voxels are the last bytes


@dataclass(frozen=True)
class StoredTable:
    """A gradient table as its files give it, with one row for each volume of the image."""

    bvals: np.ndarray
    vectors: np.ndarray
    to_voxel: np.ndarray  # takes a stored vector to voxel axes
    files: tuple[str | Path, str | Path]  # of the b-values, and of the vectors
    notes: list[str]  # what was converted or assumed
    warnings: Sequence[str] = ()  # reasons to doubt that it is the right table


class Segment(NamedTuple):
    """A named part of a 3D Slicer segmentation: the voxels of one volume that have one value."""

    name: str
    layer: int
    label: int


@dataclass(frozen=True)
class VoxelFile:
    """A file that holds the voxels of an image, or an equal share of them."""

    path: Path
    start: int = 0  # bytes before the encoded data
    encoding: str = "raw"  # or gzip, bzip2, zlib, text, hex or bits
    skip: int = 0  # decoded bytes before the first voxel
    may_be_zipped: bool = True  # as a whole, on top of its encoding

    def check_holds(self, size: int) -> None:
        """Refuse a header that promises more bytes than the file can hold."""
        if not is_file(self.path):
            raise ValueError(f"its data file {self.path} is missing")
        if self.start < 0 or self.skip < AT_THE_END:
            raise ValueError("its header puts the voxels before the start of the file")
        kinds = {self.encoding, compression(self.path) if self.may_be_zipped else None}
        held = self.path.stat().st_size
        if "bzip2" not in kinds and size > held * (MAX_INFLATION if kinds - {"raw", None} else 1):
            raise ValueError(
                f"is cut short: its header promises {size:,} bytes, and the file has {held:,}"
            )

    @contextlib.contextmanager
    def open(self, dtype: np.dtype, size: int) -> Iterator[IO[bytes]]:
        """A stream at the first of the voxels' `size` bytes."""
        skip = self.skip
        if skip == AT_THE_END:
            with self._decoded(dtype, size) as stream:
                skip = max(_discard(stream, math.inf) - size, 0)
        with self._decoded(dtype, size) as stream:
            _discard(stream, skip)
            yield stream

    @contextlib.contextmanager
    def _decoded(self, dtype: np.dtype, size: int) -> Iterator[IO[bytes]]:
        with open_content(self.path) if self.may_be_zipped else self.path.open("rb") as raw:
            _discard(raw, self.start)
            whole: dict[str, Callable[[bytes], Any]] = {
                "zlib": lambda data: zlib.decompressobj(wbits=47).decompress(data, size),
                "text": lambda data: np.array(data.replace(b",", b" ").split()).astype(dtype),
                "hex": lambda data: bytes.fromhex(b"".join(data.split()).decode()),
                "bits": lambda data: np.unpackbits(np.frombuffer(data, np.uint8)),
            }
            if self.encoding in whole:
                yield io.BytesIO(whole[self.encoding](raw.read()))
            else:
                yield raw if self.encoding == "raw" else DECOMPRESSORS[self.encoding](raw, "rb")


def _discard(stream: IO[bytes], most: float) -> int:
    """Read past at most `most` bytes, and say how many. Not every decompressor can seek."""
    count = 0
    while block := stream.read(int(min(most - count, 2**20))):
        count += len(block)
    return count


@dataclass(frozen=True)
class StoredImage:
    """What the reader of every format returns: a grid, and where its voxels and gradients are."""

    path: Path
    grid: Grid
    n_volumes: int
    dtype: np.dtype
    files: Sequence[VoxelFile]
    volume_axis: int = 3  # its place among the file's axes, fastest first
    volumes_reversed: bool = False  # the last one is stored first
    slope: float = 1.0
    intercept: float = 0.0
    own_table: Callable[[], StoredTable] | None = None  # reads the gradients in its header
    notes: list[str] = field(default_factory=list)  # what was converted or assumed
    description: str = ""  # its header's line of free text
    qform: Grid | None = None  # a second placement in its header, if that contradicts `grid`
    segments: Sequence[Segment] = ()

    def __post_init__(self) -> None:
        if self.dtype.kind not in "iuf":
            raise ValueError(f"holds {self.dtype} values, not real numbers")
        if self.n_volumes < 1:
            raise ValueError("holds no volume")
        check_limit("volumes", self.n_volumes, MAX_VOLUMES)
        check_limit("voxels times volumes", self.size, MAX_SAMPLES)
        if not self.files or self.size % len(self.files):
            raise ValueError(f"its voxels cannot be shared among {len(self.files)} data files")
        for file in self.files:
            file.check_holds(self.size * self.dtype.itemsize // len(self.files))

    @property
    def size(self) -> int:
        """Voxels times volumes."""
        return math.prod(self.grid.shape) * self.n_volumes

    @property
    def step(self) -> float:
        """The gap between the values that it can hold if it stores integers, or else 0."""
        return abs(self.slope) if self.dtype.kind != "f" else 0.0

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt its place in the world."""
        if self.qform is None:
            return []
        return [
            f"its sform and qform are up to {greatest_shift(self.grid, self.qform):.1f} mm apart. "
            "The sform is used, but ITK-SNAP, ANTs and 3D Slicer may follow the qform, and what "
            "was drawn there would be misplaced: copy the correct one over the other."
        ]

    def read(self, dtype: type | None = None) -> np.ndarray:
        """The scaled values as (x, y, z, volume), in Fortran order.

        The file is read a slab at a time, so that the result is the only large allocation.
        """
        scaled = (self.slope, self.intercept) != (1.0, 0.0)
        natural = np.dtype(np.float32) if scaled else self.dtype.newbyteorder("=")
        result = np.empty((*self.grid.shape, self.n_volumes), dtype or natural, order="F")
        volumes = result[..., ::-1] if self.volumes_reversed else result
        in_file_order = np.moveaxis(volumes, 3, self.volume_axis).T
        with reading(self.path), self._open_voxels() as stream, np.errstate(all="ignore"):
            for slab in in_file_order:
                raw = stream.read(slab.size * self.dtype.itemsize)
                if len(raw) < slab.size * self.dtype.itemsize:
                    raise ValueError("is cut short: it holds fewer voxels than its header says")
                slab[...] = np.frombuffer(raw, self.dtype).reshape(slab.shape)
                if scaled:
                    slab *= self.slope
                    slab += self.intercept
            # gzip verifies its checksum only on reaching the end.
            stream.read(2**16)
        return result

    @contextlib.contextmanager
    def _open_voxels(self) -> Iterator[IO[bytes]]:
        share = self.size * self.dtype.itemsize // len(self.files)
        joined = io.BytesIO()
        for file in self.files:
            with file.open(self.dtype, share) as stream:
                if len(self.files) == 1:
                    yield stream
                    return
                joined.write(stream.read(share))
        joined.seek(0)
        yield joined


def corners(grid: Grid) -> np.ndarray:
    """The world centres of the eight voxels at the corners of `grid`."""
    return apply_affine(grid.affine, np.argwhere(np.ones((2, 2, 2))) * np.subtract(grid.shape, 1))


def greatest_shift(first: Grid, second: Grid) -> float:
    """How far apart, in mm, two grids of one shape put any one voxel."""
    return float(np.linalg.norm(corners(first) - corners(second), axis=1).max())


def in_millimetres(affine: np.ndarray, unit: str, notes: list[str]) -> np.ndarray:
    """`affine`, converted from the header's `unit` where that gives a believable voxel."""
    if unit not in MM_PER_UNIT:
        return affine
    converted = np.diag([MM_PER_UNIT[unit]] * 3 + [1.0]) @ affine
    if PLAUSIBLE_VOXEL[0] <= np.linalg.norm(converted[:3, 0]) <= PLAUSIBLE_VOXEL[1]:
        notes.append(f"Converted the image's positions from {unit} to mm.")
        return converted
    notes.append(f"Took positions as mm: the header's unit, {unit}, gives no believable voxel.")
    return affine
