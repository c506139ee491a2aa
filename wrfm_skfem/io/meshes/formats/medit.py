"""The Medit format, as text or binary. meshio skips or refuses its second-order cells."""

import re
from pathlib import Path

import numpy as np

from ....errors import MeshError
from ..raw import CellBlock, RawMesh
from .labels import label_blocks
from .named_cells import named_block
from .numbers import BinaryNumbers, Numbers, TextNumbers, check_last_number, damaged

_CELLS = {
    "Edges": ("line", {"": 2, "P2": 3, "P3": 4, "P4": 5}),
    "Triangles": ("triangle", {"": 3, "P2": 6, "P3": 10, "P4": 15}),
    "Quadrilaterals": ("quad", {"": 4, "Q2": 9, "Q3": 16, "Q4": 25}),
    "Tetrahedra": ("tetra", {"": 4, "P2": 10, "P3": 20, "P4": 35}),
    "Hexahedra": ("hexahedron", {"": 8, "Q2": 27}),
    "Hexaedra": ("hexahedron", {"": 8}),
    "Prisms": ("wedge", {"": 6, "P2": 18}),
    "Pentahedra": ("wedge", {"": 6}),
    "Pyramids": ("pyramid", {"": 5, "P2": 14}),
}
_KINDS = {
    (keyword + order).lower(): (kind, count)
    for keyword, (kind, counts) in _CELLS.items()
    for order, count in counts.items()
}
# The numbers that stand for these keywords in a binary file.
_CODES = {
    3: "Dimension",
    4: "Vertices",
    5: "Edges",
    6: "Triangles",
    7: "Quadrilaterals",
    8: "Tetrahedra",
    9: "Prisms",
    10: "Hexahedra",
    24: "TrianglesP2",
    25: "EdgesP2",
    27: "QuadrilateralsQ2",
    30: "TetrahedraP2",
    33: "HexahedraQ2",
    49: "Pyramids",
    54: "End",
    86: "PrismsP2",
    87: "PyramidsP2",
    88: "QuadrilateralsQ3",
    89: "QuadrilateralsQ4",
    90: "TrianglesP3",
    91: "TrianglesP4",
    92: "EdgesP3",
    93: "EdgesP4",
    96: "TetrahedraP3",
    97: "TetrahedraP4",
}
_SECOND_ORDER = {"quad": (8, 9), "hexahedron": (20, 27)}
_KEYWORD = re.compile(rb"([A-Za-z](?<!\S.)\w{2,})")


def read_text(data: bytes, path: Path) -> RawMesh:
    parts = _KEYWORD.split(re.sub(rb'#[^\n]*|"[^"\n]*"', b"", data))
    file = _MeditFile("i8", "f8")
    for word, body in zip(parts[1::2], parts[2::2], strict=True):
        if word.lower() == b"end":
            return file.mesh()
        if file.needs(keyword := word.decode()):
            numbers = TextNumbers(body, keyword)
            file.read(keyword, numbers)
            numbers.check_end()
    # Many programs leave the closing keyword out, and the counts show that no list is cut.
    if not body and not file.needs(keyword):
        raise damaged(f"it ends at {keyword[:20]!r}")
    mesh = file.mesh()
    mesh.notes += check_last_number(data, file.references[-1:])
    return mesh


def read_binary(data: bytes, path: Path) -> RawMesh:
    numbers = BinaryNumbers(data, 4, "<" if data[0] else ">", "a section")
    version = numbers.integer("i4")
    file = _MeditFile("i8" if version == 4 else "i4", "f4" if version == 1 else "f8")
    while (keyword := _CODES.get(numbers.integer("i4"), "")) != "End":
        following = numbers.integer("i8" if version >= 3 else "i4")
        if file.needs(keyword):
            numbers.section = keyword
            file.read(keyword, numbers)
        elif numbers.position <= following:
            numbers.position = following
        else:
            raise damaged("a section points back to an earlier one")
    return file.mesh()


class _MeditFile:
    def __init__(self, integer: str, real: str) -> None:
        self.integer, self.real, self.dim = integer, real, 3
        self.points = np.empty((0, 3))
        self.blocks: list[CellBlock] = []
        self.references: list[np.ndarray] = []

    def needs(self, keyword: str) -> bool:
        return keyword.lower() in (*_KINDS, "dimension", "vertices")

    def read(self, keyword: str, numbers: Numbers) -> None:
        if keyword.lower() == "dimension":
            self.dim = numbers.integer("i4")
            if self.dim not in (1, 2, 3):
                raise MeshError(f"its dimension is {self.dim}, and must be 1, 2 or 3.")
            return
        count, reference = numbers.count(self.integer), (self.integer, 1)
        if keyword.lower() == "vertices":
            self.points, _ = numbers.table(count, (self.real, self.dim), reference)
            return
        kind, width = _KINDS[keyword.lower()]
        if isinstance(numbers, TextNumbers) and kind in _SECOND_ORDER:
            # Gmsh lists second-order quadrilaterals and hexahedra under the plain keyword.
            held = numbers.size - numbers.position
            width = next((n for n in _SECOND_ORDER[kind] if held == count * (n + 1)), width)
        nodes, references = numbers.table(count, (self.integer, width), reference)
        self.blocks.append(named_block(kind, nodes - 1))
        self.references.append(references)

    def mesh(self) -> RawMesh:
        return RawMesh(self.points, label_blocks(self.blocks, {"medit:ref": self.references}))
