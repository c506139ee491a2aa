"""XDMF, also with tags in grids of their own as FEniCS writes them, which meshio refuses."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ....errors import MeshError
from ..raw import Block, RawMesh
from .labels import label_blocks
from .med import stored
from .named_cells import named_block
from .numbers import TextNumbers, damaged, integers, runs
from .text import parse_xml

# The kinds of cell in a mixed list. The first three are followed by their count of nodes.
_MIXED = {1: "vertex", 2: "line", 3: "polygon"}
_MIXED_FIXED = {
    "triangle": {4: 3, 36: 6},
    "quad": {5: 4, 35: 9, 37: 8},
    "tetra": {6: 4, 38: 10},
    "pyramid": {7: 5, 39: 13},
    "wedge": {8: 6, 40: 15, 41: 18},
    "hexahedron": {9: 8, 48: 20, 50: 27},
    "line": {34: 3},
}
_FIXED = {n: (kind, size) for kind, sizes in _MIXED_FIXED.items() for n, size in sizes.items()}
_PREFIXES = {
    **{"polyv": "vertex", "polyl": "line", "edge": "line", "polyg": "polygon", "tri": "triangle"},
    **{"quad": "quad", "tet": "tetra", "pyr": "pyramid", "wed": "wedge", "hex": "hexahedron"},
}


def read(data: bytes, path: Path) -> RawMesh:
    file = _File(parse_xml(data), path.parent)
    point_sets: list[np.ndarray] = []
    blocks: list[Block] = []
    start = 0
    for grid in _grids(file.root):
        # A grid without a geometry of its own refers to the one before it.
        if (geometry := grid.find("Geometry[DataItem]")) is not None:
            points = file.points(geometry)
            if not point_sets or not np.array_equal(points, point_sets[-1]):
                start = sum(map(len, point_sets))
                point_sets.append(points)
        cells = file.cells(grid.findall("Topology")[0])
        for block in cells:
            block.nodes = block.nodes + start
        blocks += label_blocks(cells, file.cell_data(grid, cells), _names(grid))
    if not point_sets:
        raise MeshError("it has no grid with both a topology and a geometry. Export one.")
    return RawMesh(np.concatenate(point_sets), blocks)


def _grids(parent: Element) -> Iterator[Element]:
    """The grids that list cells. Of a series in time, only the first."""
    if parent.find("Topology") is not None:
        yield parent
    children = parent.findall("Domain") + parent.findall("Grid")
    for child in children[: 1 if parent.get("CollectionType") == "Temporal" else None]:
        yield from _grids(child)


def _names(grid: Element) -> dict[str, np.ndarray]:
    """Gmsh's names, as some versions of meshio keep them."""
    texts = [(item.text or "").strip() for item in grid.iterfind("Information")]
    return {
        entry.attrib["key"]: np.array([int(entry.text or 0), int(entry.attrib["dim"])])
        for text in texts
        if text.startswith("<main")
        for entry in parse_xml(text.encode())
    }


class _File:
    def __init__(self, root: Element, folder: Path) -> None:
        self.root, self.folder = root, folder

    def points(self, geometry: Element) -> np.ndarray:
        kind = geometry.get("GeometryType") or geometry.get("Type", "XYZ")
        arrays = [self.values(item) for item in geometry.iterfind("DataItem")]
        if kind.upper() in ("X_Y", "X_Y_Z"):
            return np.column_stack(arrays)
        return arrays[0].reshape(-1, len(kind))

    def cells(self, topology: Element) -> list[Block]:
        name = (topology.get("TopologyType") or topology.get("Type", "")).lower()
        if (item := topology.find("DataItem")) is None:
            raise MeshError(f"its {name} grid lists no cells. Export an unstructured grid.")
        nodes = integers(self.values(item), "Topology") - int(topology.get("BaseOffset", 0))
        if name == "mixed":
            return list(_mixed(nodes.ravel()))
        count = topology.get("NumberOfElements") or topology.get("Dimensions") or str(len(nodes))
        if int(count.split()[0]) != len(nodes) and nodes.ndim > 1:
            raise damaged(f"its topology claims {count} cells but holds {len(nodes)}")
        kind = next((kind for start, kind in _PREFIXES.items() if name.startswith(start)), name)
        return [named_block(kind, nodes.reshape(int(count.split()[0]), -1))]

    def cell_data(self, grid: Element, blocks: list[Block]) -> dict[str, list[np.ndarray]]:
        ends = np.cumsum([len(block.nodes) for block in blocks])[:-1]
        return {
            attribute.get("Name", ""): np.split(self.values(item), ends)
            for attribute in grid.iterfind("Attribute[@Center='Cell']")
            for item in attribute.findall("DataItem")[:1]
        }

    def values(self, item: Element) -> np.ndarray:
        text = (item.text or "").strip()
        if reference := item.get("Reference"):
            target = (text if reference == "XML" else reference).removeprefix("/Xdmf")
            return self.values(self.root.findall("." + target)[0])
        shape = [int(size) for size in item.attrib["Dimensions"].split()]
        number = item.get("NumberType") or item.get("DataType", "Float")
        kind = {"Float": "f", "UInt": "u", "UChar": "u"}.get(number, "i")
        kind += item.get("Precision", "1" if "Char" in number else "4")
        if item.get("Format", "XML") == "XML":
            numbers = TextNumbers(text.encode(), "a DataItem")
            return numbers.take(numbers.size, kind).reshape(shape)
        if item.get("Format") == "Binary":
            order = ">" if item.get("Endian") == "Big" else "<"
            values = np.fromfile(
                self.companion(text), order + kind, offset=int(item.get("Seek", 0))
            )
            return values[: np.prod(shape)].reshape(shape)
        import h5py

        name, _, dataset = text.rpartition(":")
        with h5py.File(self.companion(name), "r") as file:
            return stored(file[dataset]).reshape(shape)

    def companion(self, name: str) -> Path:
        """A data file where the XDMF file says it is, or else beside the XDMF file."""
        for path in (self.folder / name, self.folder / name.replace("\\", "/").split("/")[-1]):
            if path.is_file():
                return path
        raise MeshError(f"its data file '{name}' is missing. Put it beside the XDMF file.")


def _mixed(values: np.ndarray) -> Iterator[Block]:
    def width(number: int, count: int = 0) -> int:
        if number not in _MIXED and number not in _FIXED:
            raise MeshError(f"cells of XDMF type {number} are not supported. Export simplices.")
        return 2 + count if number in _MIXED else 1 + _FIXED[number][1]

    for rows in runs(values, slice(0, 1), width, "Topology", peek=1):
        number = int(rows[0, 0])
        if number in _MIXED and (rows[:, 1] != rows[0, 1]).any():
            raise MeshError("it holds polygons or polylines of several sizes. Export simplices.")
        kind, skip = (_MIXED[number], 2) if number in _MIXED else (_FIXED[number][0], 1)
        yield named_block(kind, rows[:, skip:])
