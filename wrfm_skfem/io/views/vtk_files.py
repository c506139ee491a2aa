"""Frames as PyVista grids, as VTU and legacy VTK files, and as series of those."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np

from ...errors import WRFMError
from ...solution.atomic import Opener
from .sampling import Snapshot

# VTK's numbers for the line, the triangle and the tetrahedron, by the count of vertices.
CELL_TYPES = {2: 3, 3: 5, 4: 10}
# VTK reads a name into a buffer of 256 bytes.
LONGEST_LEGACY_NAME = 255


def as_grid(frame: Snapshot) -> Any:
    import pyvista

    grid = pyvista.UnstructuredGrid({CELL_TYPES[frame.cells.shape[1]]: frame.cells}, frame.points)
    for data, arrays in (grid.point_data, frame.point_data), (grid.cell_data, frame.cell_data):
        for name, array in arrays.items():
            data.set_array(array, name)
    grid.point_data.active_scalars_name = next(iter(frame.point_data))
    if tensors := [name for name, array in frame.point_data.items() if array.shape[1:] == (9,)]:
        grid.GetPointData().SetActiveTensors(tensors[0])
    if frame.t is not None:
        grid.field_data["TimeValue"] = np.array([frame.t])
    return grid


def write_vtu(create: Opener, path: Path, frame: Snapshot) -> None:
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    # VTK leaves <, & and " in a name as they are, which breaks the file. So it gets stand-ins.
    names = [*frame.point_data, *frame.cell_data]
    point_data, cell_data = (
        {f"@{names.index(name)}@": array for name, array in data.items()}
        for data in (frame.point_data, frame.cell_data)
    )
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(as_grid(replace(frame, point_data=point_data, cell_data=cell_data)))
    writer.SetDataModeToBinary()
    writer.SetCompressionLevel(1)
    writer.WriteToOutputStringOn()
    writer.Write()
    text = re.sub(
        r"@(\d+)@", lambda m: escape(names[int(m[1])], {'"': "&quot;"}), writer.GetOutputString()
    )
    with create(path) as file:
        file.write(text.encode())


def write_legacy(create: Opener, path: Path, frame: Snapshot) -> None:
    """Write version 4.2, which old readers know too, straight into the draft."""
    count, corners = frame.cells.shape
    blocks = [
        (f"POINTS {len(frame.points)} double", frame.points),
        (f"CELLS {count} {count * (corners + 1)}", np.insert(frame.cells, 0, corners, axis=1)),
        (f"CELL_TYPES {count}", np.full(count, CELL_TYPES[corners])),
    ]
    for section, data in ("POINT_DATA", frame.point_data), ("CELL_DATA", frame.cell_data):
        for index, (name, array) in enumerate(data.items()):
            opening = f"{section} {len(array)}\nFIELD FieldData {len(data)}\n" * (index == 0)
            kind = "double" if array.dtype.kind == "f" else "int"
            line = f"{_legacy_name(name)} {array[0].size} {len(array)} {kind}"
            blocks.append((opening + line, array))
    with create(path) as file:
        file.write(b"# vtk DataFile Version 4.2\nwrfm-skfem\nBINARY\nDATASET UNSTRUCTURED_GRID\n")
        for heading, array in blocks:
            file.write(f"{heading}\n".encode())
            file.write(array.astype(">f8" if array.dtype.kind == "f" else ">i4").tobytes() + b"\n")


def _legacy_name(name: str) -> str:
    """Escape only what must be, since some readers do not undo it."""
    escaped = name.replace("%", "%25").replace(" ", "%20")
    if len(escaped.encode()) > LONGEST_LEGACY_NAME:
        raise WRFMError(f"The name {name!r} is too long for a .vtk file. Write a .vtu file.")
    return escaped


def write_vtu_series(create: Opener, path: Path, frames: Iterable[Snapshot]) -> Path:
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for index, frame in enumerate(frames):
        member = path.with_name(f"{path.stem}_{index:04}.vtu")
        write_vtu(create, member, frame)
        ElementTree.SubElement(collection, "DataSet", timestep=repr(frame.t), file=member.name)
    listing = path if path.suffix.lower() == ".pvd" else path.with_suffix(".pvd")
    write_xml(create, listing, root)
    return listing


def write_legacy_series(create: Opener, path: Path, frames: Iterable[Snapshot]) -> Path:
    members = []
    for index, frame in enumerate(frames):
        member = path.with_name(f"{path.stem}_{index:04}.vtk")
        write_legacy(create, member, frame)
        members.append({"name": member.name, "time": frame.t})
    listing = path.with_suffix(".vtk.series")
    with create(listing) as file:
        file.write(json.dumps({"file-series-version": "1.0", "files": members}, indent=1).encode())
    return listing


def write_xml(create: Opener, path: Path, root: ElementTree.Element) -> None:
    ElementTree.indent(root)
    with create(path) as file:
        ElementTree.ElementTree(root).write(file, encoding="utf-8", xml_declaration=True)
