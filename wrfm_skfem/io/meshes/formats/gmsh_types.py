"""Gmsh's element types."""

import numpy as np

from ....errors import MeshError
from ..raw import CellBlock, NamedGroups
from ..shapes import HEXAHEDRON, LINE, PYRAMID, QUAD, TETRA, TRIANGLE, VERTEX, WEDGE, Shape

# For each shape and order, Gmsh's type numbers with their counts of nodes.
_BY_ORDER = {
    VERTEX: [{15: 1}],
    LINE: [{1: 2}, {8: 3}, {26: 4}, {27: 5}, {28: 6}],
    TRIANGLE: [{2: 3}, {9: 6}, {20: 9, 21: 10}, {22: 12, 23: 15}, {24: 15, 25: 21}],
    QUAD: [{3: 4}, {16: 8, 10: 9}, {39: 12, 36: 16}, {40: 16, 37: 25}, {41: 20, 38: 36}],
    TETRA: [{4: 4}, {11: 10}, {137: 16, 29: 20}, {32: 22, 30: 35}, {33: 28, 31: 56}],
    HEXAHEDRON: [{5: 8}, {17: 20, 12: 27}, {99: 32, 92: 64}, {100: 44, 93: 125}],
    WEDGE: [{6: 6}, {18: 15, 13: 18}, {111: 24, 90: 40}, {112: 33, 91: 75}],
    PYRAMID: [{7: 5}, {19: 13, 14: 14}, {125: 21, 118: 30}, {126: 29, 119: 55}],
}
_TYPES = {
    number: (shape, order, count)
    for shape, orders in _BY_ORDER.items()
    for order, types in enumerate(orders, start=1)
    for number, count in types.items()
}


def element_type(number: int) -> tuple[Shape, int, int]:
    """The shape, the order and the count of nodes."""
    if number not in _TYPES:
        raise MeshError(
            f"Gmsh element type {number} is not supported. Mesh with order 1 or 2 and save again."
        )
    return _TYPES[number]


def gmsh_block(number: int, nodes: np.ndarray, groups: NamedGroups) -> CellBlock:
    shape, order, count = element_type(number)
    return CellBlock(shape, nodes.reshape(-1, count), groups, shape.gmsh_middles, order)


def order_of(shape: Shape, count: int) -> int:
    """The order of a cell with this many nodes, in any format."""
    if (shape, count) == (TRIANGLE, 7):  # a second-order triangle with its centre
        return 2
    for order, types in enumerate(_BY_ORDER[shape], start=1):
        if count in types.values():
            return order
    raise MeshError(
        f"{shape.name} cells with {count} nodes are not supported. Export with order 1 or 2."
    )
