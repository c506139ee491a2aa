"""VTK's legacy and XML files, through VTK's own readers."""

from pathlib import Path

from ...raw import RawMesh
from . import legacy, xml
from .datasets import Dataset


def read_legacy(data: bytes, path: Path) -> RawMesh:
    dataset = Dataset(legacy.read(data))
    mesh = dataset.mesh()
    arrays = [dataset.cells.nodes, dataset.cells.types, *dataset.cell_data.values()]
    mesh.notes += legacy.check_end(data, arrays)
    return mesh


def read_xml(data: bytes, path: Path) -> RawMesh:
    return Dataset(xml.read(data)).mesh()
