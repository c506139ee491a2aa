"""What an XML file needs before VTK reads it."""

import re
from typing import Any

from .....errors import MeshError
from ..lattice import check_lattice
from ..numbers import damaged
from ..text import decode_xml
from .datasets import COORDINATES
from .process import read_contents

_KINDS = ("UnstructuredGrid", "PolyData", "StructuredGrid", "RectilinearGrid", "ImageData")
# LZMA, the tightest of VTK's compressors, packs at most about this many bytes in one.
_BEST_COMPRESSION = 7000
_NARROW_POINTS = re.compile(
    r"""(?s)(<Piece\b[^>]*NumberOfPoints="(\d+)"[^>]*>)\s*<Points>\s*<DataArray"""
    r"""((?![^>]*NumberOfComponents\s*=\s*["']\s*3)[^>]*>)(.*?)</Points>"""
)


def read(data: bytes) -> dict[str, Any]:
    head, mark, appended = data.partition(b"<AppendedData")
    text = decode_xml(head)
    # VTK stops at the appended data, and does not see that the rest is missing.
    if not re.search(rb"</VTKFile\s*>", appended or head):
        raise damaged("it does not close with </VTKFile>")
    found = re.search(r"<VTKFile[^>]*?\stype\s*=\s*[\"'](\w+)", text)
    if (kind := found[1] if found else "file of no type") not in _KINDS:
        raise MeshError(
            f"it holds a VTK {kind}. Load a file that it lists, or save it as one .vtu file "
            "(in ParaView: Merge Blocks)."
        )
    most = len(data) * (_BEST_COMPRESSION if "compressor" in text else 8)
    for name, count in re.findall(r"(NumberOf\w+)\s*=\s*[\"']\s*(-?\d+)", text):
        if not 0 <= int(count) <= most:
            raise damaged(f"{name} claims {count} entries, which it does not hold")
    for extent in re.findall(r"Extent\s*=\s*[\"']((?:\s*-?\d+\b){6})", text):
        ends = [int(end) for end in extent.split()]
        check_lattice([high - low + 1 for low, high in zip(ends[::2], ends[1::2], strict=True)])
    # Point data gives no tags, and is most of a file with results.
    text = re.sub(r"(?s)<PointData\b(?:[^>]*/>|.*?</PointData\s*>)", "", text)
    # VTK writes an array's range here, and cannot read it back if that is NaN or infinite.
    text = re.sub(r"(?s)<InformationKey\b(?:[^>]*/>|.*?</InformationKey\s*>)", "", text)
    # VTK 9.3 writes a word for infinity that it does not read.
    text = re.sub(r"Infinity(?<=[\s>-]Infinity)(?=[\s<])", "inf", text)
    text = _NARROW_POINTS.sub(_as_point_data, text)
    return read_contents(f"vtkXML{kind}Reader", text.encode() + mark + appended)


def _as_point_data(piece: re.Match[str]) -> str:
    """meshio writes points with one coordinate, which VTK takes only as data on other points."""
    attributes = re.sub(r'\sName="[^"]*"', "", piece[3])
    return (
        f'{piece[1]}<PointData><DataArray Name="{COORDINATES}"{attributes}{piece[4]}</PointData>'
        '<Points><DataArray type="Float32" NumberOfComponents="3" format="ascii">'
        f"{'0 0 0 ' * int(piece[2])}</DataArray></Points>"
    )
