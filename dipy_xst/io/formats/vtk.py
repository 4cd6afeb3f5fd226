"""VTK polylines for 3D Slicer, in RAS and marked so.

Writing streams, and needs no library. Reading what other programs wrote needs VTK.
"""

import logging
import re
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import numpy as np
from nibabel.streamlines import Tractogram

from dipy_xst._extras import require
from dipy_xst.core.limits import check_limit
from dipy_xst.io.formats.batches import Batch
from dipy_xst.io.formats.encoders import SpoolingEncoder

logger = logging.getLogger(__name__)

VtkSpace = Literal["ras", "lps"]


class _PolyDataEncoder(SpoolingEncoder):
    def spool_floats(self, batch: Batch, dtype: str) -> None:
        self.spool("points", batch.points, dtype)
        for group, arrays in (("point", batch.per_point), ("cell", batch.per_streamline)):
            for name, values in arrays.items():
                self.spool(f"{group}/{name}", values, dtype)


class VtkEncoder(_PolyDataEncoder):
    """The legacy format in version 4.2, which old and new Slicers read. It is big-endian."""

    def write(self, batch: Batch) -> None:
        end = self.n_points + len(batch.points)
        check_limit("points for a .vtk file", end + self.n_streamlines, 2**31 - 2**20)
        starts = np.cumsum(batch.lengths) - batch.lengths
        self.spool("lines", np.insert(np.arange(self.n_points, end), starts, batch.lengths), ">i4")
        self.spool_floats(batch, ">f4")

    def finish(self) -> None:
        lines, points = self.n_streamlines, self.n_points
        self._section("# vtk DataFile Version 4.2\ndipy_xst SPACE=RAS\nBINARY\nDATASET POLYDATA")
        self._section(f"POINTS {points} float", "points")
        if lines:
            self._section(f"LINES {lines} {lines + points}", "lines")
        for group, columns, count in (
            ("cell", self.streamline_columns, lines),
            ("point", self.point_columns, points),
        ):
            if columns:
                self._section(f"{group.upper()}_DATA {count}\nFIELD FieldData {len(columns)}")
            for name, width in columns.items():
                self._section(f"{quote(name)} {width} {count} float", f"{group}/{name}")

    def _section(self, title: str, key: str | None = None) -> None:
        self.stream.write(f"{title}\n".encode())
        if key:
            self.unspool(key, self.stream)
            self.stream.write(b"\n")


class VtpEncoder(_PolyDataEncoder):
    """The XML format, with its arrays appended as raw bytes, each after its size."""

    def write(self, batch: Batch) -> None:
        self.spool("connectivity", self.n_points + np.arange(len(batch.points)), "<i8")
        self.spool("offsets", self.n_points + np.cumsum(batch.lengths), "<i8")
        self.spool_floats(batch, "<f4")

    def finish(self) -> None:
        sections = {
            "PointData": [(f"point/{n}", "Float32", w) for n, w in self.point_columns.items()],
            "CellData": [(f"cell/{n}", "Float32", w) for n, w in self.streamline_columns.items()],
            "Points": [("points", "Float32", 3)],
            "Lines": [("connectivity", "Int64", 1), ("offsets", "Int64", 1)],
        }
        space = " ".join(map(str, b"RAS\0"))
        xml = [
            '<?xml version="1.0"?>',
            '<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" '
            'header_type="UInt64">\n<PolyData>\n<FieldData>',
            f'<Array type="String" Name="SPACE" NumberOfTuples="1" format="ascii">{space}</Array>',
            f'</FieldData>\n<Piece NumberOfPoints="{self.n_points}" '
            f'NumberOfLines="{self.n_streamlines}">',
        ]
        sizes: dict[str, int] = {}
        for section, arrays in sections.items():
            xml.append(f"<{section}>")
            for key, dtype, width in arrays:
                xml.append(
                    f'<DataArray type="{dtype}" Name={quoteattr(key.split("/", 1)[-1])} '
                    f'NumberOfComponents="{width}" format="appended" '
                    f'offset="{sum(sizes.values()) + 8 * len(sizes)}"/>'
                )
                sizes[key] = self.spools[key].tell() if key in self.spools else 0
            xml.append(f"</{section}>")
        xml.append('</Piece>\n</PolyData>\n<AppendedData encoding="raw">\n_')
        self.stream.write("\n".join(xml).encode())
        for key, size in sizes.items():
            self.stream.write(size.to_bytes(8, "little"))
            self.unspool(key, self.stream)
        self.stream.write(b"\n</AppendedData>\n</VTKFile>\n")


def load_vtk(path: Path, unmarked: VtkSpace | None, *, legacy: bool) -> Tractogram:
    """Read the lines of a file in the space that it states, or else in the space `unmarked`."""
    require("vtk", f"Reading {path.name}")
    from vtkmodules.util.numpy_support import vtk_to_numpy

    mesh, title = _read_polydata(path, legacy)
    # Some programs mark each point as a vertex too.
    lines, vertices = mesh.GetNumberOfLines(), mesh.GetNumberOfVerts()
    if mesh.GetNumberOfCells() != lines + (vertices if lines else 0):
        raise ValueError("holds a surface or points, not only streamlines")
    field = mesh.GetFieldData().GetAbstractArray("SPACE")
    mark = re.search("space=(ras|lps)", (f"space={field.GetValue(0)}" if field else title).lower())
    space = mark[1] if mark else unmarked
    if space is None:
        raise ValueError(
            "does not say whether it is in RAS or LPS, and a guess could swap left and right. "
            "Give --vtk_space ras for a tract from UKFTractography, SlicerDMRI, "
            "whitematteranalysis or MRtrix, or --vtk_space lps for one in ITK's space"
        )
    if unmarked not in (None, space):
        logger.warning("%s: states that it is in %s, and is read so.", path.name, space.upper())
    if not lines:
        return Tractogram(affine_to_rasmm=np.eye(4))

    def arrays(data: Any, rows: Any) -> dict[str, np.ndarray]:
        found = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
        return {
            a.GetName() or f"values_{n}": vtk_to_numpy(a).reshape(a.GetNumberOfTuples(), -1)[rows]
            for n, a in enumerate(found)
        }

    order = vtk_to_numpy(mesh.GetLines().GetConnectivityArray())
    lengths = np.diff(vtk_to_numpy(mesh.GetLines().GetOffsetsArray()))
    points = vtk_to_numpy(mesh.GetPoints().GetData())[order].astype(np.float32, copy=False)
    if space == "lps":
        points[:, :2] *= -1
    per_streamline = arrays(mesh.GetCellData(), vertices + np.arange(lines))
    return Batch(
        points, lengths, arrays(mesh.GetPointData(), order), per_streamline
    ).to_tractogram()


def _read_polydata(path: Path, legacy: bool) -> tuple[Any, str]:
    """The mesh and the file's title. VTK prints its errors and goes on, so they are collected."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkIOLegacy import vtkPolyDataReader
    from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

    reader: Any = vtkPolyDataReader() if legacy else vtkXMLPolyDataReader()
    reader.SetFileName(str(path))
    if legacy:
        for kind in ("Scalars", "ColorScalars", "Vectors", "Normals", "Tensors", "Fields"):
            getattr(reader, f"ReadAll{kind}On")()
    messages, window = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(messages)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        reader.Update()
    finally:
        vtkOutputWindow.SetInstance(window)
        vtkLogger.SetStderrVerbosity(verbosity)
    if messages.GetOutput():
        raise ValueError("is not VTK polydata, or is damaged or cut short")
    return reader.GetOutput(), str(reader.GetHeader()) if legacy else ""
