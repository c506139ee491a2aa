"""The grids of a file, and the tags from their attributes and sets."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from .....errors import MeshError
from ...cells import children
from ...raw import CellBlock, RawMesh, groups_by_value, merge_groups
from ...shapes import HEXAHEDRON, LINE, PYRAMID, QUAD, TETRA, TRIANGLE, WEDGE, corner_lists
from ..labels import label_blocks
from ..numbers import damaged
from ..text import parse_xml
from .document import Document, attribute
from .items import UnsupportedItem, arrays, indices
from .topology import read_cells, read_points

# The facets of each shape. XDMF numbers them as VTK does.
_FACETS = {
    LINE: corner_lists("0 1"),
    TRIANGLE: corner_lists("01 12 20"),
    QUAD: corner_lists("01 12 23 30"),
    TETRA: corner_lists("013 123 203 021"),
    HEXAHEDRON: corner_lists("0473 1265 0154 3762 0321 4567"),
    WEDGE: corner_lists("012 354 0341 1452 2530"),
    PYRAMID: corner_lists("0321 014 124 234 304"),
}


def read(data: bytes, path: Path) -> RawMesh:
    file = _XdmfFile(Document(data, path))
    for grid in file.grids(file.document.root):
        file.add(grid)
    if not file.parts:
        raise MeshError("it has no grid with both a topology and a geometry. Export one.")
    blocks = _labelled(list(file.parts.values()))
    width = max(points.shape[1] for points in file.point_sets)
    points = np.concatenate([np.pad(x, ((0, 0), (0, width - x.shape[1]))) for x in file.point_sets])
    return RawMesh(points, blocks, merge_groups(file.node_groups), file.notes)


def _labelled(parts: list["_TaggedCells"]) -> list[CellBlock]:
    """All grids are labelled together, or the numbers of two arrays would name the same tags."""
    data = {
        name: [own for part in parts for own in part.data.get(name, [None] * len(part.blocks))]
        for name in dict.fromkeys(name for part in parts for name in part.data)
    }
    names = {name: value for part in parts for name, value in part.names.items()}
    blocks = label_blocks([block for part in parts for block in part.blocks], data, names)
    return blocks + [side for part in parts for side in part.sides]


@dataclass
class _TaggedCells:
    """The cells of one topology, with the tags of all grids that share it."""

    count: int
    blocks: list[CellBlock]
    origins: list[np.ndarray]
    #: The numbers that its points have in the whole mesh.
    nodes: range
    data: dict[str, list[np.ndarray]] = field(default_factory=dict)
    names: dict[str, np.ndarray] = field(default_factory=dict)
    sides: list[CellBlock] = field(default_factory=list)

    def add_cells(self, name: str, cells: np.ndarray) -> None:
        for block, rows in self._locate(name, cells):
            block.groups[name] = np.append(rows, block.groups.get(name, rows[:0]))

    def add_facets(self, name: str, cells: np.ndarray, facets: np.ndarray) -> None:
        if len(cells) != len(facets):
            raise damaged(f"the cells and the faces of the set {name!r} differ in number")
        for facet, chosen in groups_by_value(facets).items():
            for block, rows in self._locate(name, cells[chosen]):
                _check_members(name, np.array(facet), len(_FACETS.get(block.shape, ())))
                self.sides.append(block.side(rows, _FACETS[block.shape][facet], [name]))

    def _locate(self, name: str, cells: np.ndarray) -> Iterator[tuple[CellBlock, np.ndarray]]:
        _check_members(name, cells, self.count)
        for block, origins in zip(self.blocks, self.origins, strict=True):
            if len(rows := children(origins, cells)):
                yield block, rows


class _XdmfFile:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.point_sets: list[np.ndarray] = []
        self.parts: dict[tuple[Element, range], _TaggedCells] = {}
        self.node_groups: list[tuple[str, np.ndarray]] = []
        self.notes: list[str] = []
        self._nodes: dict[Element, range] = {}
        self._last = range(0)

    def grids(self, parent: Element) -> Iterator[Element]:
        """Of a series in time, only the first grid."""
        for child in self.document.children(parent, "Domain", "Grid"):
            if child.tag == "Grid":
                yield child
            yield from self.grids(child)
            if attribute(parent, "CollectionType") == "temporal":
                return

    def add(self, grid: Element) -> None:
        if attribute(grid, "GridType") == "subset":
            whole = self.document.child(grid, "Grid")
            if whole is not None and (part := self._part(whole)) and grid.get("Name"):
                for cells in arrays(self.document, grid)[:1]:
                    part.add_cells(grid.attrib["Name"], indices(cells, "a Subset"))
        elif part := self._part(grid):
            part.names |= _names(grid)
            for element in self.document.children(grid, "Attribute"):
                if attribute(element, "Center") == "cell":
                    self._add_attribute(part, element)
            for number, element in enumerate(self.document.children(grid, "Set"), start=1):
                self._add_set(part, element, element.get("Name") or f"set:{number}")

    def _part(self, grid: Element) -> _TaggedCells | None:
        # The includes of a collection are its grids, which need not all be read.
        if attribute(grid, "GridType", default="uniform") in ("collection", "tree"):
            return None
        if (topology := self.document.child(grid, "Topology")) is None:
            return None
        # A grid without a geometry of its own refers to the one before it.
        geometry = self.document.child(grid, "Geometry")
        if geometry is not None and len(geometry):
            if geometry not in self._nodes:
                self._nodes[geometry] = self._add(read_points(self.document, geometry, topology))
            self._last = self._nodes[geometry]
        if not (nodes := self._last):
            return None
        if (topology, nodes) not in self.parts:
            cells = read_cells(self.document, topology, len(nodes))
            blocks, origins = cells.blocks()
            for block in blocks:
                if not 0 <= block.nodes.min() <= block.nodes.max() < len(nodes):
                    raise damaged(f"a cell uses a node other than 0 to {len(nodes) - 1}")
                block.nodes = block.nodes + nodes.start
            self.parts[topology, nodes] = _TaggedCells(len(cells), blocks, origins, nodes)
        return self.parts[topology, nodes]

    def _add(self, points: np.ndarray) -> range:
        """Grids that repeat the same points share them."""
        start = 0
        for known in self.point_sets:
            if np.array_equal(known, points):
                break
            start += len(known)
        else:
            self.point_sets.append(points)
        return range(start, start + len(points))

    def _add_attribute(self, part: _TaggedCells, element: Element) -> None:
        name = element.get("Name", "")
        try:
            listed = arrays(self.document, element)
        except UnsupportedItem as error:
            self.notes.append(f"the cell data {name!r} was left out, since {error}")
            return
        for values in listed[:1] if part.count else []:
            if values.size % part.count:
                raise damaged(f"the cell data {name!r} does not have one value for each cell")
            part.data[name] = [values.reshape(part.count, -1)[rows] for rows in part.origins]

    def _add_set(self, part: _TaggedCells, element: Element, name: str) -> None:
        kind = attribute(element, "SetType", "Type", default="node")
        lists = [indices(values, f"the set {name!r}") for values in arrays(self.document, element)]
        is_solid = any(block.shape.dim == 3 for block in part.blocks)
        if kind == "node" and lists:
            _check_members(name, lists[0], len(part.nodes))
            self.node_groups.append((name, lists[0] + part.nodes.start))
        elif kind == "cell" and lists:
            part.add_cells(name, lists[0])
        elif len(lists) > 1 and (kind == "face" or not is_solid):
            part.add_facets(name, lists[0], lists[-1])
        else:
            self.notes.append(
                f"the {kind} set {name!r} was left out: it does not list nodes, cells, or cells "
                "and their facets."
            )


def _check_members(name: str, members: np.ndarray, count: int) -> None:
    if (members >= count).any():
        raise MeshError(f"the set {name!r} has members outside 0 to {count - 1}. Correct the set.")


def _names(grid: Element) -> dict[str, np.ndarray]:
    """Gmsh's names, as some versions of meshio keep them."""
    texts = [(item.text or "").strip() for item in grid.iterfind("Information")]
    return {
        entry.attrib["key"]: np.array([int(entry.text or 0), int(entry.attrib["dim"])])
        for text in texts
        if text.startswith("<main")
        for entry in parse_xml(text.encode())
    }
