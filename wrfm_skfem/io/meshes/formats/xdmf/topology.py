"""The points of a Geometry and the cells of a Topology."""

import re
from xml.etree.ElementTree import Element

import numpy as np

from .....errors import MeshError
from ...shapes import SHAPES
from ..cell_lists import POLYGON, POLYLINE, POLYVERTEX, VTK_TYPES, CellList
from ..lattice import check_lattice, lattice_cells, lattice_points
from ..named_cells import unsupported
from ..numbers import damaged, integers
from .document import Document, attribute
from .items import arrays

# In a mixed list, these kinds are followed by their count of nodes.
_COUNTED = {1: POLYVERTEX, 2: POLYLINE, 3: POLYGON}
_NODES = {
    "triangle": {4: 3, 36: 6},
    "quad": {5: 4, 35: 9, 37: 8},
    "tetra": {6: 4, 38: 10},
    "pyramid": {7: 5, 39: 13},
    "wedge": {8: 6, 40: 15, 41: 18},
    "hexahedron": {9: 8, 48: 20, 50: 27},
    "line": {34: 3},
}
_FIXED = {n: (VTK_TYPES[kind][0], size) for kind in _NODES for n, size in _NODES[kind].items()}
_POLY = {"polyvertex": (POLYVERTEX, 1), "polyline": (POLYLINE, 2), "polygon": (POLYGON, 0)}
_SHAPES = {"edg": SHAPES["line"]} | {name[:3]: shape for name, shape in SHAPES.items()}


def read_points(document: Document, geometry: Element, topology: Element) -> np.ndarray:
    kind = attribute(geometry, "GeometryType", "Type", default="xyz")
    parts = [part.ravel().astype(float) for part in arrays(document, geometry)]
    if kind in ("x", "xy", "xyz"):
        return parts[0].reshape(-1, len(kind))
    if kind in ("x_y", "x_y_z"):
        return np.column_stack(parts)
    if kind in ("vxvy", "vxvyvz"):
        return lattice_points(parts)
    if kind in ("origin_dxdy", "origin_dxdydz"):
        # Like the dimensions, these start with the slowest axis.
        axes = zip(parts[0][::-1], parts[1][::-1], _sizes(topology), strict=False)
        return lattice_points([origin + step * np.arange(size) for origin, step, size in axes])
    raise MeshError(f"its geometry of type {kind!r} is not supported. Export XYZ coordinates.")


def read_cells(document: Document, topology: Element, points: int) -> CellList:
    name = attribute(topology, "TopologyType", "Type")
    if name.endswith("mesh"):
        return lattice_cells(_sizes(topology), points)
    counts = attribute(topology, "Dimensions", "NumberOfElements").split()
    base = int(attribute(topology, "BaseOffset", "Offset", default="0"))
    listed = [integers(nodes, "Topology") for nodes in arrays(document, topology)]
    if name == "mixed":
        return _mixed(listed[0].ravel(), base)
    kind, width = _kind(name)
    # Without a list, the cells take the points in turn.
    nodes: np.ndarray = listed[0] - base if listed else np.arange(points)
    if stated := int(topology.get("NodesPerElement") or 0):
        width = stated
    elif nodes.ndim == 2 and min(nodes.shape) > 1:
        width = nodes.shape[1]
    elif counts and int(counts[0]) and (listed or not width):
        width = nodes.size // int(counts[0])
    width = width or nodes.shape[-1]
    if not listed and counts:
        nodes = nodes[: int(counts[0]) * width]
    if nodes.size % width or (counts and int(counts[0]) * width != nodes.size):
        raise damaged(f"its topology claims {' '.join(counts)} cells but holds {nodes.size} nodes")
    table = nodes.reshape(-1, width)
    if order := [int(place) for place in topology.get("Order", "").split()]:
        if sorted(order) != list(range(width)):
            raise MeshError(f"the Order of its topology must list each of 0 to {width - 1} once.")
        table = table[:, order]
    return CellList.of_table(kind, table)


def _kind(name: str) -> tuple[int, int]:
    """The VTK type, and the count of nodes that the name implies."""
    if name in _POLY:
        return _POLY[name]
    if name[:3] not in _SHAPES or "spectral" in name:
        raise unsupported(f"{name} cells")
    shape, count = _SHAPES[name[:3]], re.search(r"\d+$", name)
    return VTK_TYPES[shape.name][0], int(count[0]) if count else shape.corners


def _sizes(topology: Element) -> list[int]:
    sizes = [int(size) for size in attribute(topology, "Dimensions", "NumberOfElements").split()]
    check_lattice(sizes)
    return sizes[::-1]


def _mixed(values: np.ndarray, base: int) -> CellList:
    numbers, cells, place = [*values.tolist(), 0], [], 0
    while place < len(values):
        number = numbers[place]
        if number in _COUNTED:
            kind, start, count = _COUNTED[number], place + 2, numbers[place + 1]
        elif number in _FIXED:
            (kind, count), start = _FIXED[number], place + 1
        else:
            raise unsupported(f"cells of XDMF type {number}")
        cells.append((start, count, kind))
        place = start + max(count, 0)
    return CellList(values - base, *np.array(cells, dtype=np.int64).reshape(-1, 3).T)
