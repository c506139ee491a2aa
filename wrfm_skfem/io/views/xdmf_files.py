"""Frames as an XDMF file, with the numbers in an HDF5 file beside it."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any, Self
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement

from ...arrays import Array
from ...solution.atomic import Opener
from .sampling import Snapshot
from .vtk_files import write_xml

TOPOLOGIES = {2: "Polyline", 3: "Triangle", 4: "Tetrahedron"}
ATTRIBUTES = {1: "Scalar", 3: "Vector", 9: "Tensor"}


class _Shielded:
    """A file that keeps its failures from HDF5, which crashes on closing after one."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._failure: OSError | None = None

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method = getattr(self._file, name)

        def call(*arguments: Any) -> Any:
            try:
                return method(*arguments)
            except OSError as error:
                self._failure = self._failure or error
                return 0

        return call

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self.check()


def write_xdmf(create: Opener, path: Path, frame: Snapshot) -> None:
    _write(create, path, [frame], series=False)


def write_xdmf_series(create: Opener, path: Path, frames: Iterable[Snapshot]) -> Path:
    _write(create, path, frames, series=True)
    return path


def _write(create: Opener, path: Path, frames: Iterable[Snapshot], series: bool) -> None:
    import h5py

    # VTK's reader trips over colons and accents in this name.
    heavy = path.with_name(quote(path.name) + ".h5")
    root = Element("Xdmf", Version="3.0")
    parent = SubElement(root, "Domain")
    if series:
        parent = SubElement(
            parent, "Grid", Name="series", GridType="Collection", CollectionType="Temporal"
        )
    with create(heavy) as file, _Shielded(file) as shield, h5py.File(shield, "w") as store:
        for index, frame in enumerate(frames):
            grid = SubElement(parent, "Grid", Name="solution", GridType="Uniform")
            if series:
                SubElement(grid, "Time", Value=repr(frame.t))
            for element, key, array in _entries(grid, frame, index):
                _store(store, heavy.name, element, key, array)
                shield.check()
    write_xml(create, path, root)


def _entries(grid: Element, frame: Snapshot, index: int) -> Iterable[tuple[Element, str, Array]]:
    count, corners = frame.cells.shape
    topology = SubElement(grid, "Topology", TopologyType=TOPOLOGIES[corners])
    topology.attrib |= {"NumberOfElements": str(count), "NodesPerElement": str(corners)}
    yield topology, "cells", frame.cells
    yield SubElement(grid, "Geometry", GeometryType="XYZ"), "points", frame.points
    for centre, data in ("Node", frame.point_data), ("Cell", frame.cell_data):
        for number, (name, array) in enumerate(data.items()):
            kind = ATTRIBUTES.get(array[0].size, "Matrix")
            # Old and new readers of VTK agree on other lengths only for a matrix of one row.
            array = array[:, None] if kind == "Matrix" else array
            attribute = SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center=centre)
            yield attribute, f"frame{index}/{centre}{number}", array


def _store(store: Any, file_name: str, parent: Element, key: str, array: Array) -> None:
    """Refer to an array, and write it unless an earlier frame has."""
    if key not in store:
        store.create_dataset(key, data=array, compression="gzip", compression_opts=1)
    SubElement(
        parent,
        "DataItem",
        DataType="Float" if array.dtype.kind == "f" else "Int",
        Precision=str(array.itemsize),
        Dimensions=" ".join(map(str, array.shape)),
        Format="HDF",
    ).text = f"{file_name}:/{key}"
