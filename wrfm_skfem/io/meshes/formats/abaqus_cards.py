"""The syntax of an Abaqus input file, and its element types."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....errors import MeshError
from ..shapes import HEXAHEDRON, LINE, PYRAMID, QUAD, TETRA, TRIANGLE, WEDGE, Shape
from .numbers import parse_numbers
from .text import decode, read_bytes

MESH_KEYWORDS = ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE")
# Each instance numbers from one. Its own multiple of this is added to tell them apart.
SCOPE = 1 << 32
# The families of elements in each dimension. The digits after a family count its nodes.
_FAMILIES: dict[str, dict[Shape, tuple[int, ...]]] = {
    r"(?:[A-Z]*C3D|COH3D|SC)(\d+)": {
        TETRA: (4, 10),
        PYRAMID: (5, 13),
        WEDGE: (6, 15),
        HEXAHEDRON: (8, 20, 27),
    },
    r"(?:[A-Z]*C2D|COH2D|CPS|CPEG?|[A-Z]*CG?AX|M3D|R3D|SFM3D|STRI|D?S)(\d)": {
        TRIANGLE: (3, 6),
        QUAD: (4, 8, 9),
    },
    r"(?:T[23]D|[A-Z]*C1D|R2D|RB[23]D)(\d)": {LINE: (2, 3)},
}
#: The corners of the faces S1, S2, ... of each shape.
FACES = {
    LINE: "0 1",
    TRIANGLE: "01 12 20",
    QUAD: "01 12 23 30",
    TETRA: "012 031 132 230",
    PYRAMID: "0123 041 142 243 340",
    WEDGE: "012 354 0341 1452 2530",
    HEXAHEDRON: "0123 4765 0451 1562 2673 3740",
}
_KEYWORD_LINE = re.compile(rb"\n[ \t]*\*((?:[^\n]*,[ \t\r]*\n(?=[ \t]*[A-Za-z ]+=))*[^\n]*)")
_FIELD = re.compile(r'(?:"[^"]*"|[^,"])+')


@dataclass
class Card:
    """A keyword line, with its options, and the data lines after it."""

    keyword: str
    options: dict[str, str]
    body: bytes

    def numbers(self) -> np.ndarray:
        return parse_numbers(self.body.replace(b",", b" "), f"*{self.keyword}")

    def rows(self) -> list[list[str]]:
        return [_fields(line) for line in self.body.splitlines() if line.strip(b", \t")]


def cards(data: bytes, path: Path) -> Iterator[Card]:
    parts = _KEYWORD_LINE.split(_with_includes(data, path, (path.resolve(),)))
    for line, body in zip(parts[1::2], parts[2::2], strict=True):
        keyword, options = _keyword_line(line)
        yield Card(keyword, options, body)


def element_type(name: str) -> tuple[Shape, int] | None:
    """The shape and the count of nodes. Springs, masses and the like have none."""
    if beam := re.match(r"(?:B|PIPE)[23]([123])", name.upper()):
        return LINE, 3 if beam[1] == "2" else 2
    for family, shapes in _FAMILIES.items():
        if found := re.match(family, name.upper()):
            count = int(found[1])
            return next(((shape, count) for shape in shapes if count in shapes[shape]), None)
    return None


def _fields(line: bytes) -> list[str]:
    return [field.replace('"', "").strip() for field in _FIELD.findall(decode(line).strip())]


def _keyword_line(line: bytes) -> tuple[str, dict[str, str]]:
    keyword, *options = _fields(line) or [""]
    pairs = (option.partition("=") for option in options)
    return keyword.upper().replace(" ", ""), {k.strip().upper(): v.strip() for k, _, v in pairs}


def _with_includes(data: bytes, path: Path, opened: tuple[Path, ...]) -> bytes:
    """The text without comments, and with the files that it names put in place."""

    def expand(match: re.Match[bytes]) -> bytes:
        keyword, options = _keyword_line(match[1])
        if "INPUT" not in options or keyword not in ("INCLUDE", "NODE", "ELEMENT"):
            return match[0]
        other = path.parent / options["INPUT"].replace("\\", "/")
        if other.resolve() in opened:
            raise MeshError(f"'{other.name}' includes itself. Remove that *INCLUDE.")
        text = _with_includes(read_bytes(other), other, (*opened, other.resolve()))
        return text if keyword == "INCLUDE" else match[0] + text

    return _KEYWORD_LINE.sub(expand, re.sub(rb"\n[ \t]*\*\*[^\n]*", b"", b"\n" + data))
