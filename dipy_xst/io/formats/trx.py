"""The TRX format: a zip, or a folder, of little-endian arrays, each named ``NAME[.COLUMNS].TYPE``.

trx-python cannot stream without knowing the final size, and opens files for writing to read them.
"""

import contextlib
import json
import logging
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.streamlines import Tractogram

from dipy_xst.core import Grid
from dipy_xst.core.limits import MAX_SAMPLES, MAX_TEXT_BYTES, check_limit
from dipy_xst.io.compression import open_member
from dipy_xst.io.formats.batches import Batch
from dipy_xst.io.formats.encoders import SpoolingEncoder

logger = logging.getLogger(__name__)

GROUP = "group:"  # starts the name of a per-streamline value that marks the members of a group
MAX_MEMBERSHIPS = 2**30  # groups times streamlines, at a byte each
MEMBER = re.compile(
    r"(?:(?P<folder>dpv|dps|groups)/)?(?P<name>[^./][^/]*?)(?:\.(?P<columns>\d+))?"
    r"\.(?P<type>u?int(?:8|16|32|64)|float(?:16|32|64)|bit|bool)"
)


class TrxEncoder(SpoolingEncoder):
    """Unless it is told to `compress`, it writes a file that readers can map into memory."""

    grid: Grid

    def write(self, batch: Batch) -> None:
        if not self.n_streamlines:
            self.spool("offsets.uint64", np.zeros(1), "<u8")
        self.spool("offsets.uint64", self.n_points + np.cumsum(batch.lengths), "<u8")
        self.spool("positions.3.float32", batch.points, "<f4")
        for folder, arrays in (("dpv", batch.per_point), ("dps", batch.per_streamline)):
            for name, values in arrays.items():
                # A dot or a slash in a name would be read as part of the layout.
                label = re.sub(r"[./\\]", "_", name)
                if folder == "dps" and label.startswith(GROUP):
                    members = self.n_streamlines + np.flatnonzero(values[:, 0])
                    self.spool(f"groups/{label.removeprefix(GROUP)}.uint32", members, "<u4")
                    continue
                columns = f".{values.shape[1]}" if values.shape[1] > 1 else ""
                self.spool(f"{folder}/{label}{columns}.float32", values, "<f4")

    def finish(self) -> None:
        header = {
            "DIMENSIONS": self.grid.shape,
            "VOXEL_TO_RASMM": self.grid.affine.tolist(),
            "NB_VERTICES": self.n_points,
            "NB_STREAMLINES": self.n_streamlines,
        }
        # A bare ZipInfo has a fixed date, so that equal tracts give equal files.
        with zipfile.ZipFile(self.stream, "w") as archive:
            archive.writestr(zipfile.ZipInfo("header.json"), json.dumps(header))
            for key in list(self.spools):
                if not (size := self.spools[key].tell()):
                    logger.info("Left out the group %s, which has no streamline.", Path(key).stem)
                    continue
                with open_member(archive, key, size, compress=self.compress) as target:
                    self.unspool(key, target)


def load_trx(path: Path) -> tuple[Tractogram, Grid]:
    """Read the streamlines, their values and their groups."""
    arrays: dict[str | None, dict[str, np.ndarray]] = {None: {}, "dpv": {}, "dps": {}, "groups": {}}
    unread = []
    with _members(path) as members:
        if "header.json" not in members:
            raise ValueError("is a folder or a zip file without the header.json of a TRX file")
        with members.pop("header.json").open("rb") as stream:
            header = json.loads(stream.read(MAX_TEXT_BYTES))
        for name, member in members.items():
            if match := MEMBER.fullmatch(name):
                dtype = np.dtype(match["type"].replace("bit", "bool")).newbyteorder("<")
                values = np.frombuffer(member.read_bytes(), dtype).copy()
                columns = int(match["columns"] or 1)
                arrays[match["folder"]][match["name"]] = values.reshape(-1, columns)
            elif name.startswith(("dpv/", "dps/", "dpg/", "groups/")) and "/." not in name:
                unread.append(name)
    grid = Grid(header["DIMENSIONS"], np.reshape(header["VOXEL_TO_RASMM"], (4, 4)))
    if header["NB_STREAMLINES"] == 0:
        return Tractogram(affine_to_rasmm=np.eye(4)), grid
    points = arrays[None]["positions"].astype(np.float32, copy=False).reshape(-1, 3)
    # Early files lack the last offset, which only repeats the number of points.
    starts = arrays[None]["offsets"].ravel()[: header["NB_STREAMLINES"]].astype(np.intp)
    if (len(starts), len(points)) != (header["NB_STREAMLINES"], header["NB_VERTICES"]):
        raise ValueError("its arrays do not have the sizes that its header states")
    lengths = np.diff(starts, append=len(points))
    if len(arrays["groups"]) * len(starts) > MAX_MEMBERSHIPS:
        unread.insert(0, f"its {len(arrays['groups'])} groups, which are too many")
    else:
        for name, indices in arrays["groups"].items():
            arrays["dps"][GROUP + name] = np.zeros((len(starts), 1), bool)
            arrays["dps"][GROUP + name][indices] = True
    if unread:
        some = ", ".join(unread[:5]) + ", ..." * (len(unread) > 5)
        logger.warning("%s: left out %s. Values per group are never kept.", path.name, some)
    return Batch(points, lengths, arrays["dpv"], arrays["dps"]).to_tractogram(), grid


@contextlib.contextmanager
def _members(path: Path) -> Iterator[dict[str, Any]]:
    """The files of a folder or a zip, by their names below the header's folder."""
    if path.is_dir():
        files = sorted(path.rglob("*")) if (path / "header.json").is_file() else []
        yield {file.relative_to(path).as_posix(): file for file in files if file.is_file()}
        return
    with zipfile.ZipFile(path) as archive:
        check_limit("bytes", sum(item.file_size for item in archive.infolist()), 4 * MAX_SAMPLES)
        names = [name for name in archive.namelist() if not name.endswith("/")]
        # Zipping a TRX folder by hand puts the folder's own name in front.
        header = min((n for n in names if n.split("/")[-1] == "header.json"), key=len, default="")
        top = header.removesuffix("header.json")
        yield {name.removeprefix(top): zipfile.Path(archive, name) for name in names}
