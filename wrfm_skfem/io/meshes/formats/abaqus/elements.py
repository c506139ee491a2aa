"""Element types, and the data lines of an *ELEMENT."""

import re
from dataclasses import dataclass

import numpy as np

from .....errors import MeshError
from ...raw import CellBlock
from ...shapes import HEXAHEDRON, LINE, PYRAMID, QUAD, TETRA, TRIANGLE, WEDGE, Shape
from ..gmsh_types import order_of
from ..numbers import damaged, integers
from .cards import Card, label

_SHELLS = r"M3D|R3D|SFM3D|STRI|D?S"
# The families of elements in each dimension. The digits after a family count its nodes.
_FAMILIES: dict[str, dict[Shape, tuple[int, ...]]] = {
    r"(?:[A-Z]*C3D|COH3D|GK3D|[FQ]3D|SC|CSS)(\d+)": {
        TETRA: (4, 10),
        PYRAMID: (5, 13),
        WEDGE: (6, 15),
        HEXAHEDRON: (8, 20, 27),
    },
    rf"(?:[A-Z]*C2D|COH2D|COHAX|WARP2D|CPS|CPEG?|[A-Z]*CG?AX|{_SHELLS})(\d)": {
        TRIANGLE: (3, 6),
        QUAD: (4, 8, 9),
    },
    r"(?:T[23]D|[A-Z]*C1D|R2D|RAX|RB[23]D)(\d)": {LINE: (2, 3)},
}
# In these families of lines the digit is the order. Cubic beams have two nodes.
_BEAMS = r"(?:(?:B|PIPE|ELBOW)[23]|D?SAX|MG?AX|SFMG?AX|FRAME(?=[23]D))([123])"
# Point masses, links, CalculiX's networks, and the infinite elements that close a domain.
_NO_CELLS = r"MASS|ROTARYI|SPRING|DASHPOT|CONN|HEATCAP|DCOUP|D?GAP|JOINT|IT[ST]|A?CIN|D$"
# A data line holds at most this many entries.
_FULL_LINE = 16


@dataclass
class Elements:
    """The elements of one card. Springs, masses and the like have no block."""

    type: str
    numbers: np.ndarray
    block: CellBlock | None

    @property
    def is_shell(self) -> bool:
        return bool(re.match(rf"({_SHELLS})\d", self.type))

    @property
    def is_beam(self) -> bool:
        return bool(re.match(_BEAMS, self.type))


def read_elements(card: Card) -> Elements:
    name = label(card.required("TYPE"))
    if re.match(_NO_CELLS, name):
        return Elements(name, integers(card.table(1)[:, 0], "*ELEMENT"), None)
    shape, count = _kind(name)
    values = integers(card.numbers(), "*ELEMENT")
    lines = [line for line in card.body.splitlines() if line.strip(b", \t")]
    widths = [len(line.replace(b",", b" ").split()) for line in lines]
    if name == "C3D6" and 1 + 18 in np.cumsum(widths[:2]):
        count = 18  # Abaqus has no such element, so Gmsh writes it as C3D6.
    rows = values[_starts(lines, widths, 1 + count, name)[:, None] + np.arange(1 + count)]
    return Elements(name, rows[:, 0], CellBlock(shape, rows[:, 1:], order=order_of(shape, count)))


def ends_first(block: CellBlock, points: np.ndarray) -> np.ndarray:
    """Abaqus lists the middle of a three-node line second, and meshio writes it last."""
    nodes = block.nodes
    if block.shape is not LINE or nodes.shape[1] != 3:
        return nodes
    second, third = np.linalg.norm(points[nodes[:, 1:]] - points[nodes[:, :1]], axis=2).T
    return np.where((second < third)[:, None], nodes[:, [0, 2, 1]], nodes)


def _kind(name: str) -> tuple[Shape, int]:
    if beam := re.match(_BEAMS, name):
        return LINE, 3 if beam[1] == "2" and not name.startswith("FRAME") else 2
    for family, shapes in _FAMILIES.items():
        if found := re.match(family, name):
            for shape, counts in shapes.items():
                if int(found[1]) in counts:
                    return shape, int(found[1])
    raise MeshError(f"element type {name} is not supported. Use a continuum element.")


def _starts(lines: list[bytes], widths: list[int], needed: int, name: str) -> np.ndarray:
    """Where each element starts among the numbers.

    An element starts a line and takes further lines until it has its nodes. Spare ones after
    those, such as the node that orients a beam, do not count.
    """
    offsets = np.cumsum([0, *widths])
    if set(widths) <= {needed}:
        return offsets[:-1]
    firsts, held, goes_on, is_full = [], needed, False, False
    for index, (line, width) in enumerate(zip(lines, widths, strict=True)):
        if held >= needed and not (goes_on and is_full and width < needed):
            firsts.append(index)
            held = 0
        elif not goes_on and held + width > needed:
            break  # Without a comma, this is the next element and the last one lacks a node.
        held += width
        goes_on, is_full = line.rstrip().endswith(b","), width >= _FULL_LINE
    if held < needed:
        raise damaged(f"an element of type {name} does not have {needed - 1} nodes")
    return offsets[firsts]
