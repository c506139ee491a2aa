"""VTK's XML unstructured grids. meshio decodes the arrays; it would drop pieces and cell types."""

import re
from base64 import b64encode
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ....errors import MeshError
from ..raw import RawMesh
from .named_cells import vtk_blocks
from .numbers import damaged, integers
from .text import parse_xml


def read(data: bytes, path: Path) -> RawMesh:
    root = _inline_arrays(data)
    if root.get("type") != "UnstructuredGrid":
        raise MeshError(f"it holds a VTK {root.get('type')}. Save it as one .vtu file.")
    field_data = _integer_arrays(root, root, "*/FieldData")
    points: list[np.ndarray] = []
    blocks = []
    for piece in root.iterfind("*/Piece"):
        if int(piece.attrib["NumberOfCells"]) == 0:
            continue
        cells = _integer_arrays(root, piece, "Cells")
        ends, types = cells["offsets"].ravel(), cells["types"].ravel()
        (x,) = (_decode(root, array) for array in piece.iterfind("Points/DataArray"))
        claimed = int(piece.attrib["NumberOfPoints"]), int(piece.attrib["NumberOfCells"])
        if claimed != (len(x), len(types)):
            raise damaged("it claims {} points and {} cells but holds others".format(*claimed))
        nodes = cells["connectivity"].ravel() + sum(map(len, points))
        counts = np.diff(ends, prepend=0)
        arrays = piece.iterfind("CellData/DataArray")
        numeric = (array for array in arrays if array.get("type") not in ("String", "Bit"))
        cell_data = {array.get("Name", ""): _decode(root, array) for array in numeric}
        blocks += vtk_blocks(nodes, ends - counts, counts, types, cell_data, field_data)
        points.append(x.reshape(len(x), -1))
    return RawMesh(np.concatenate(points or [np.empty((0, 3))]), blocks)


def _integer_arrays(root: Element, parent: Element, path: str) -> dict[str, np.ndarray]:
    return {
        array.attrib["Name"]: integers(_decode(root, array), path)
        for array in parent.iterfind(f"{path}/DataArray")
        if "Int" in array.attrib["type"]
    }


def _decode(root: Element, array: Element) -> np.ndarray:
    from meshio.vtu._vtu import VtuReader

    # The constructor would read the whole file in meshio's own way.
    reader = VtuReader.__new__(VtuReader)
    reader.compression, reader.byte_order = root.get("compressor"), root.get("byte_order")
    reader.header_type = root.get("header_type", "UInt32")
    if reader.compression == "vtkLZ4DataCompressor":
        raise MeshError("it is compressed with LZ4. Save it with ZLib, LZMA or no compression.")
    if array.get("NumberOfComponents") in ("", "1"):
        del array.attrib["NumberOfComponents"]
    # In files that VTK writes, the values may follow an InformationKey.
    array.text = (array.text or "") + "".join(child.tail or "" for child in array)
    return reader.read_data(array)


def _inline_arrays(data: bytes) -> Element:
    """The XML tree, with each part of the appended data moved into its array."""
    appended = re.search(rb"<AppendedData([^>]*)>\s*_", data)
    if not appended:
        return parse_xml(data)
    end = data.rfind(b"</AppendedData>")
    if end < 0:
        raise damaged("its appended data has no end")
    root = parse_xml(data[: appended.start()] + data[end + len(b"</AppendedData>") :])
    arrays = root.findall(".//*[@format='appended']")
    arrays.sort(key=lambda array: int(array.attrib["offset"]))
    starts = [appended.end() + int(array.attrib["offset"]) for array in arrays]
    for array, start, stop in zip(arrays, starts, [*starts[1:], end], strict=False):
        text = _to_base64(root, data[start:stop]) if b"raw" in appended[1] else data[start:stop]
        array.text = text.decode()
        array.set("format", "binary")
    return root


def _to_base64(root: Element, raw: bytes) -> bytes:
    """VTK encodes the header of a compressed array apart from its blocks."""
    if root.get("compressor") is None:
        return b64encode(raw)
    size = 8 if root.get("header_type") == "UInt64" else 4
    blocks = int.from_bytes(
        raw[:size], "big" if root.get("byte_order") == "BigEndian" else "little"
    )
    header = size * (3 + blocks)
    return b64encode(raw[:header]) + b64encode(raw[header:])
