"""Cells under meshio's names for their types."""

import re

import numpy as np

from ....errors import MeshError
from ..raw import CellBlock
from ..shapes import HEXAHEDRON, QUAD, SHAPES, TRIANGLE
from .gmsh_types import order_of
from .numbers import integers

_LAGRANGE = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}


def named_block(kind: str, nodes: np.ndarray) -> CellBlock:
    name = re.sub(r"^vtk_lagrange_|\d+$", "", kind.lower())
    name = _LAGRANGE.get(name, name)
    if name not in (*SHAPES, "pixel", "voxel", "polygon"):
        raise unsupported(f"{kind} cells")
    nodes = np.asarray(nodes)
    if nodes.ndim != 2 or nodes.dtype.kind not in "iuf":
        raise MeshError(f"its {kind} cells must be a table of node numbers, one row for each.")
    nodes, count = integers(nodes, "a cell"), nodes.shape[1]
    if name == "polygon":
        if count not in (3, 4):
            raise unsupported(f"polygons with {count} corners")
        return CellBlock(TRIANGLE if count == 3 else QUAD, nodes)
    if name in ("pixel", "voxel"):
        shape = QUAD if name == "pixel" else HEXAHEDRON
        order_of(shape, count)
        return CellBlock(shape, nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][: shape.corners]])
    return CellBlock(SHAPES[name], nodes, order=order_of(SHAPES[name], count))


def unsupported(what: str) -> MeshError:
    return MeshError(
        f"it holds {what}, which are not supported. Split them into triangles or tetrahedra "
        "(in ParaView: Tetrahedralize) and save again."
    )
