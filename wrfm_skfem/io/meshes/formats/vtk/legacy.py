"""What a legacy file needs before VTK reads it, and the signs of a cut that VTK misses."""

import re
from typing import Any

import numpy as np

from .....errors import MeshError
from ..lattice import check_lattice
from ..numbers import check_last_number, damaged
from .process import read_contents

_READERS = {
    "UNSTRUCTURED_GRID": "vtkUnstructuredGridReader",
    "POLYDATA": "vtkPolyDataReader",
    "STRUCTURED_GRID": "vtkStructuredGridReader",
    "RECTILINEAR_GRID": "vtkRectilinearGridReader",
    "STRUCTURED_POINTS": "vtkStructuredPointsReader",
}
# The title on the second line may be empty.
_HEADER = re.compile(rb"(?i)\s*# *vtk DataFile[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)\s+DATASET\s+(\w+)")
# The counts after a keyword, and those between the name and the type of a field's array.
_COUNTS = re.compile(
    rb"(?i)\n[ \t]*(?=[^\d\s.-])(?:"
    rb"(?:POINTS|CELLS|CELL_TYPES|VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS|[XYZ]_COORDINATES"
    rb"|FIELD +\S+|SCALARS +\S+ +\w+|INFORMATION)[ \t]+(-?\d+)(?:[ \t]+(-?\d+))?"
    rb"|[!-~]+ +(-?\d+) +(-?\d+) +(?=[a-z_]{3}))"
)
_NO_TABLE = re.compile(rb"(?i)(\n[ \t]*SCALARS +\S+ +\w+[ \t\d\r]*\n)(?!\s*LOOKUP_TABLE)")
# meshio writes these names, which VTK does not read.
_SIZED_TYPES = {
    b"int8": b"signed_char",
    b"uint8": b"unsigned_char",
    b"int16": b"short",
    b"uint16": b"unsigned_short",
    b"int32": b"int",
    b"uint32": b"unsigned_int",
    b"float32": b"float",
    b"float64": b"double",
}
# Spellings of numbers at which VTK stops, and what it gets in their place.
_SPELLINGS = {
    rb"([-+]?[\d.]+)[dD]([-+]?\d+)": rb"\1e\2",
    rb"([-+]?\d+)\.0*(?:[eE][-+]?0+)?": rb"\1",
    rb"[-+]?[\d.]+[eE]?-[1-9]\d\d": rb"0",
}


def read(data: bytes) -> dict[str, Any]:
    if not (header := _HEADER.match(data)):
        raise damaged("its first lines do not name an encoding and a DATASET")
    encoding, kind, body = header[1].upper(), header[2].upper(), data[header.end() :]
    if not (reader := _READERS.get(kind.decode())):
        raise MeshError(f"it holds a VTK {kind.decode()}. Save it as an unstructured grid.")
    _check_counts(body)
    # The version decides only how cells are listed, and other programs state any.
    version = b"5.1" if re.search(rb"\n[ \t]*(?i:OFFSETS)[ \t]+\w+\s", body) else b"4.2"
    head = b"# vtk DataFile Version %b\n\n%b\nDATASET %b" % (version, encoding, kind)
    body = _NO_TABLE.sub(rb"\1LOOKUP_TABLE default\n", body)
    body = re.sub(rb"vtktype(\w+)", lambda name: _SIZED_TYPES.get(name[1], name[0]), body)
    if encoding == b"BINARY":
        return read_contents(reader, head + body)
    # Text often has more digits than the type that it declares.
    body = re.sub(rb"(?i)(\n[ \t]*(?:POINTS|._COORDINATES)\s+\d+\s+)float", rb"\1double", body)
    try:
        return read_contents(reader, head + body + b"\n")
    except MeshError:
        if (respelled := _respelled(body)) == body:
            raise
    return read_contents(reader, head + respelled + b"\n")


def _respelled(text: bytes) -> bytes:
    """This is slow, and few files need it."""
    for spelling, plain in _SPELLINGS.items():
        text = re.sub(rb"(?<!\S)%b(?!\S)" % spelling, plain, text)
    # In results, a fraction is as surely no tag as NaN is.
    mesh, *results = re.split(rb"(?i)(?=\n[ \t]*(?:CELL|POINT)_DATA)", text, maxsplit=1)
    return mesh + re.sub(rb"(?i)(?<!\S)[-+]?(nan|inf|infinity)(?!\S)", b"0.5", b"".join(results))


def check_end(data: bytes, arrays: list[np.ndarray]) -> list[str]:
    """The warnings about a file that may be cut. Nothing marks its end."""
    if re.search(rb"(?i)\nCELL_DATA\s+\d+\s*\Z", data[-80:]):
        return ["it ends at CELL_DATA, with no arrays, so it may be cut short."]
    return check_last_number(data, arrays)


def _check_counts(data: bytes) -> None:
    """VTK allocates what a heading claims before it reads."""
    for heading in _COUNTS.finditer(data):
        first, second, components, tuples = (int(count or 0) for count in heading.groups())
        counts = first, second, components, tuples, components * tuples
        # The smallest value is one bit.
        if not 0 <= min(counts) <= max(counts) <= 8 * (len(data) - heading.end()):
            line = heading[0].strip().decode("latin-1")
            raise damaged(f"{line[:60]!r} claims more entries than the file holds")
    if sizes := re.search(rb"(?i)\n[ \t]*DIMENSIONS((?:\s+-?\d+){3})", data):
        check_lattice([int(size) for size in sizes[1].split()])
