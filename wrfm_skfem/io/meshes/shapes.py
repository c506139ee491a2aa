"""The shapes of cells, and the order in which files list their nodes."""

from dataclasses import dataclass

CornerList = tuple[int, ...]


def corner_lists(text: str) -> tuple[CornerList, ...]:
    """Edges or faces, each written as the digits of its corners."""
    return tuple(tuple(int(corner) for corner in word) for word in text.split())


@dataclass(frozen=True)
class Shape:
    """A kind of cell. VTK, Gmsh and Abaqus agree on the corners, up to a reflection."""

    name: str
    dim: int
    corners: int
    #: The corners around each further node of a second-order cell, in meshio's order.
    middles: tuple[CornerList, ...] = ()
    #: The same in Gmsh's order.
    gmsh_middles: tuple[CornerList, ...] = ()
    triangles: tuple[CornerList, ...] = ()

    @property
    def faces(self) -> tuple[CornerList, ...]:
        """The faces of a solid, with their corners in cyclic order."""
        return self.triangles + tuple(part for part in self.middles if len(part) == 4)

    @property
    def edges(self) -> tuple[CornerList, ...]:
        return tuple(part for part in self.middles if len(part) == 2)

    @property
    def is_simplex(self) -> bool:
        return self.corners == self.dim + 1


VERTEX = Shape("vertex", 0, 1)
LINE = Shape("line", 1, 2, corner_lists("01"), corner_lists("01"))
TRIANGLE = Shape("triangle", 2, 3, corner_lists("01 12 20"), corner_lists("01 12 20"))
QUAD = Shape("quad", 2, 4, corner_lists("01 12 23 30 0123"), corner_lists("01 12 23 30 0123"))
TETRA = Shape("tetra", 3, 4, corner_lists("01 12 20 03 13 23"), corner_lists("01 12 20 30 32 31"))
HEXAHEDRON = Shape(
    "hexahedron",
    3,
    8,
    corner_lists("01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 2376 0123 4567 01234567"),
    corner_lists("01 03 04 12 15 23 26 37 45 47 56 67 0123 0154 0374 1265 2376 4567 01234567"),
)
WEDGE = Shape(
    "wedge",
    3,
    6,
    corner_lists("01 12 20 34 45 53 03 14 25 0143 1254 2035"),
    corner_lists("01 02 03 12 14 25 34 35 45 0143 2035 1254"),
    corner_lists("012 345"),
)
PYRAMID = Shape(
    "pyramid",
    3,
    5,
    corner_lists("01 12 23 30 04 14 24 34 0123"),
    corner_lists("01 03 04 12 14 23 24 34 0123"),
    corner_lists("014 124 234 304"),
)

SHAPES = {
    shape.name: shape for shape in (VERTEX, LINE, TRIANGLE, QUAD, TETRA, HEXAHEDRON, WEDGE, PYRAMID)
}
SIMPLICES = (VERTEX, LINE, TRIANGLE, TETRA)
