"""Cells under meshio's names for their types, and in VTK's lists of mixed cells."""

import re
from collections.abc import Mapping

import numpy as np

from ....errors import MeshError
from ..raw import Block, groups_by_value
from ..shapes import HEXAHEDRON, QUAD, SHAPES, TRIANGLE
from .gmsh_types import order_of
from .labels import label_blocks
from .numbers import damaged, integers

_VTK_TYPES = {
    "vertex": (1,),
    "line": (3, 4, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "polygon": (7,),
    "pixel": (8,),
    "quad": (9, 23, 28, 70),
    "tetra": (10, 24, 71),
    "voxel": (11,),
    "hexahedron": (12, 25, 29, 72),
    "wedge": (13, 26, 32, 73),
    "pyramid": (14, 27),
}
_VTK_NAMES = {number: name for name, numbers in _VTK_TYPES.items() for number in numbers}
_POLYLINE = 4
_LAGRANGE = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}


def named_block(kind: str, nodes: np.ndarray) -> Block:
    name = re.sub(r"^vtk_lagrange_|\d+$", "", kind.lower())
    name = _LAGRANGE.get(name, name)
    if name not in (*SHAPES, "pixel", "voxel", "polygon"):
        raise _unsupported(f"{kind} cells")
    nodes = np.asarray(nodes)
    if nodes.ndim != 2 or nodes.dtype.kind not in "iuf":
        raise MeshError(f"its {kind} cells must be a table of node numbers, one row for each.")
    nodes, count = integers(nodes, "a cell"), nodes.shape[1]
    if name == "polygon":
        if count not in (3, 4):
            raise _unsupported(f"polygons with {count} corners")
        return Block(TRIANGLE if count == 3 else QUAD, nodes)
    if name in ("pixel", "voxel"):
        shape = QUAD if name == "pixel" else HEXAHEDRON
        order_of(shape, count)
        return Block(shape, nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][: shape.corners]])
    return Block(SHAPES[name], nodes, order=order_of(SHAPES[name], count))


def vtk_blocks(
    nodes: np.ndarray,
    starts: np.ndarray,
    counts: np.ndarray,
    types: np.ndarray,
    data: Mapping[str, np.ndarray],
    field_data: Mapping[str, np.ndarray],
) -> list[Block]:
    """Cell `i` has the VTK type `types[i]` and the nodes `nodes[starts[i]:][:counts[i]]`."""
    if any(len(values) != len(types) for values in (starts, *data.values())):
        raise damaged("its cells, their types and their data differ in number")
    if ((counts < 0) | (starts < 0) | (starts + counts > len(nodes))).any():
        raise damaged("the offsets of its cells do not fit their nodes")
    blocks, origins = [], []
    for number, of_type in groups_by_value(types).items():
        if number not in _VTK_NAMES:
            raise _unsupported(f"cells of VTK type {number}")
        for count, rows in groups_by_value(counts[of_type]).items():
            cells = of_type[rows]
            table = nodes[starts[cells, None] + np.arange(count)]
            if number == _POLYLINE:
                table = np.column_stack([table[:, :-1].ravel(), table[:, 1:].ravel()])
                cells = np.repeat(cells, count - 1)
            blocks.append(named_block(_VTK_NAMES[number], table))
            origins.append(cells)
    by_block = {name: [values[cells] for cells in origins] for name, values in data.items()}
    return label_blocks(blocks, by_block, field_data)


def _unsupported(what: str) -> MeshError:
    return MeshError(
        f"it holds {what}, which are not supported. Split them into triangles or tetrahedra "
        "(in ParaView: Tetrahedralize) and save again."
    )
