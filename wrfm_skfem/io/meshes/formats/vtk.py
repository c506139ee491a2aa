"""Legacy VTK files. meshio reads no POLYDATA or voxels, and does not notice a cut."""

import re
from pathlib import Path
from urllib.parse import unquote_to_bytes

import numpy as np

from ....errors import MeshError
from ..raw import RawMesh
from .named_cells import vtk_blocks
from .numbers import BinaryNumbers, TextNumbers, damaged, runs
from .text import decode

_KINDS = {
    "f4": "float vtktypefloat32",
    "f8": "double vtktypefloat64",
    "i1": "char signed_char vtktypeint8",
    "u1": "unsigned_char vtktypeuint8",
    "i2": "short vtktypeint16",
    "u2": "unsigned_short vtktypeuint16",
    "i4": "int vtkidtype vtktypeint32",
    "u4": "unsigned_int vtktypeuint32",
    "i8": "long vtktypeint64",
    "u8": "unsigned_long vtktypeuint64",
}
_KIND = {name: kind for kind, names in _KINDS.items() for name in names.split()}
_COMPONENTS = {
    "VECTORS": 3,
    "NORMALS": 3,
    "TENSORS": 9,
    "TENSORS6": 6,
    "GLOBAL_IDS": 1,
    "PEDIGREE_IDS": 1,
}
_POLYDATA_TYPES = {"VERTICES": 1, "LINES": 4, "POLYGONS": 7, "TRIANGLE_STRIPS": 6}
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_METADATA = re.compile(rb"\s*METADATA.*?(\n[ \t\r]*\n|\Z)", re.DOTALL)
# A line that is no row of numbers: a keyword, or an array's name, size and type.
_HEADING = re.compile(
    rb"\n[ \t]*(?!(?i:nan|inf)\b)[^-+.\d\s]|\n\S+ \d+ \d+ [a-z]\w{3}|\n\S+ \d+ \d+ int"
)


def read(data: bytes, path: Path) -> RawMesh:
    file = _File(data)
    while words := file.line():
        file.read_section(words[0].upper(), words[1:])
    return file.mesh()


class _File:
    def __init__(self, data: bytes) -> None:
        self.data = data
        # The title on the second line may be empty.
        self.position = data.index(b"\n", data.index(b"\n", data.index(b"#")) + 1)
        self.is_binary = self.line()[0].upper() == "BINARY"
        self.points = np.empty((0, 3))
        self.cells: list[tuple[np.ndarray, np.ndarray]] = []
        self.types: list[np.ndarray] = []
        self.field_data: dict[str, np.ndarray] = {}
        self.cell_data: dict[str, np.ndarray] = {}
        self.arrays, self.rows, self.expects_array = self.field_data, 0, False

    def line(self) -> list[str]:
        if metadata := _METADATA.match(self.data, self.position):
            self.position = metadata.end()
        line = _LINE.match(self.data, self.position)
        assert line is not None
        self.position = line.end()
        return [decode(unquote_to_bytes(word)) for word in line[1].split()]

    def values(self, count: int, kind: str, section: str) -> np.ndarray:
        if self.is_binary:
            stream = BinaryNumbers(self.data, self.position, ">", section)
            values = stream.take(count, _KIND[kind.lower()])
            self.position = stream.position
            return values
        heading = _HEADING.search(self.data, self.position - 1)
        end = heading.start() + 1 if heading else len(self.data)
        numbers = TextNumbers(self.data[self.position : end], section)
        values = numbers.take(count, _KIND[kind.lower()])
        numbers.check_end()
        self.position = end
        if not heading and not self.data[-1:].isspace() and values.dtype.kind == "i":
            _check_last_number(values)
        return values

    def read_section(self, keyword: str, words: list[str]) -> None:
        self.expects_array = False
        if keyword == "DATASET":
            if words[0].upper() not in ("UNSTRUCTURED_GRID", "POLYDATA"):
                raise MeshError(
                    f"it holds a {words[0]}. Save it as an unstructured grid: in PyVista with "
                    "`cast_to_unstructured_grid`, in ParaView with the filter Append Datasets."
                )
        elif keyword == "POINTS":
            self.points = self.values(3 * int(words[0]), words[1], keyword).reshape(-1, 3)
        elif keyword == "CELLS" or keyword in _POLYDATA_TYPES:
            self.cells.append(self.read_cells(keyword, int(words[0]), int(words[1])))
            if keyword != "CELLS":
                self.types.append(np.full(len(self.cells[-1][1]), _POLYDATA_TYPES[keyword]))
        elif keyword == "CELL_TYPES":
            self.types.append(self.values(int(words[0]), "int", keyword))
        elif keyword in ("CELL_DATA", "POINT_DATA"):
            self.arrays = self.cell_data if keyword == "CELL_DATA" else {}
            self.rows, self.expects_array = int(words[0]), True
        else:
            self.read_arrays(keyword, words)

    def read_cells(self, keyword: str, count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of all cells in a row, and how many each cell has."""
        if self.data.startswith(b"OFFSETS", self.position):
            offsets = self.values(count, self.line()[1], "OFFSETS")
            return self.values(size, self.line()[1], "CONNECTIVITY"), np.diff(offsets)
        values = self.values(size, "int", keyword)
        tables = list(runs(values, slice(0, 1), lambda nodes: 1 + nodes, keyword))
        nodes = np.concatenate([values[:0], *(table[:, 1:].ravel() for table in tables)])
        counts = np.concatenate([values[:0], *(table[:, 0] for table in tables)])
        if len(counts) != count:
            raise damaged(f"{keyword} claims {count} cells but holds {len(counts)}")
        return nodes, counts

    def read_arrays(self, keyword: str, words: list[str]) -> None:
        colour = "unsigned_char" if self.is_binary else "float"
        if keyword == "SCALARS":
            if re.compile(rb"\s*LOOKUP_TABLE").match(self.data, self.position):
                self.line()
            self.read_array(words[0], int(words[2]) if words[2:] else 1, self.rows, words[1])
        elif keyword == "FIELD":
            for _ in range(int(words[1])):
                name, components, tuples, kind = self.line()
                self.read_array(name, int(components), int(tuples), kind)
        elif keyword in _COMPONENTS:
            self.read_array("vtk" + keyword, _COMPONENTS[keyword], self.rows, words[1])
        elif keyword == "TEXTURE_COORDINATES":
            self.values(int(words[1]) * self.rows, words[2], keyword)
        elif keyword in ("COLOR_SCALARS", "LOOKUP_TABLE"):
            rows = self.rows if keyword == "COLOR_SCALARS" else 4
            self.values(int(words[1]) * rows, colour, keyword)
        else:
            raise damaged(f"{keyword[:20]!r} is not a section of a VTK file")

    def read_array(self, name: str, components: int, rows: int, kind: str) -> None:
        if kind.lower() in ("string", "utf8_string"):
            self.skip_strings(rows * components)
            return
        if kind.lower() == "bit":
            count = rows * components
            self.values((count + 7) // 8 if self.is_binary else count, "char", name)
            return
        if kind.lower() not in _KIND:
            raise MeshError(f"its array {name!r} has the type {kind!r}. Save it without that one.")
        values = self.values(rows * components, kind, f"the array {name!r}")
        self.arrays[name] = values if components == 1 else values.reshape(rows, components)

    def skip_strings(self, count: int) -> None:
        for _ in range(count):
            if self.position >= len(self.data):
                raise damaged("it ends inside a list of strings")
            if self.is_binary:  # The first two bits say how many bytes the length takes.
                size = 8 >> (self.data[self.position] >> 6)
                length = int.from_bytes(self.data[self.position : self.position + size], "big")
                self.position += size + length % (1 << (8 * size - 2))
            else:
                self.position = self.data.index(b"\n", self.position) + 1

    def mesh(self) -> RawMesh:
        if self.expects_array or not self.cells or not self.types:
            raise damaged("it ends before its cells, their types or their data")
        nodes, counts = map(np.concatenate, zip(*self.cells, strict=True))
        starts, types = np.cumsum(counts) - counts, np.concatenate(self.types)
        blocks = vtk_blocks(nodes, starts, counts, types, self.cell_data, self.field_data)
        return RawMesh(self.points, blocks)


def _check_last_number(values: np.ndarray) -> None:
    """Nothing marks the end of a file, so a last tag 1 could be what is left of a 10."""
    last = "".join(map(str, values[-1:]))
    if any(str(other).startswith(last) and str(other) != last for other in np.unique(values)):
        raise MeshError(
            "the file seems cut short inside its last number. If it is whole, add a line end."
        )
