"""The mesh in the arrays of a VTK data set."""

from typing import Any

import numpy as np

from .....errors import MeshError
from ...raw import RawMesh
from ..cell_lists import POLYGON, POLYLINE, POLYVERTEX, STRIP, CellList
from ..labels import label_blocks
from ..lattice import lattice_cells, lattice_points
from ..numbers import damaged
from ..text import decode

#: The point array that stands in for points with fewer than three coordinates.
COORDINATES = "wrfm:coordinates"
# The bits of vtkGhostType that take a cell out of the mesh: refined, or hidden.
_NOT_IN_MESH = 8 | 32
# The cell data of polygonal data is in this order, whichever the file has.
_POLYDATA = {"verts": POLYVERTEX, "lines": POLYLINE, "polys": POLYGON, "strips": STRIP}


class Dataset:
    def __init__(self, contents: dict[str, Any]) -> None:
        self.points = _points(contents)
        self.cells = _cells(contents, len(self.points))
        self.cell_data = _named(contents["cell data"])
        self.field_data = _named(contents["field data"])
        if not len(self.cells):
            raise MeshError("it has no cells. It is cut short, or was saved before meshing.")
        if any(len(values) != len(self.cells) for values in self.cell_data.values()):
            raise damaged("its cells and their data differ in number")

    def mesh(self) -> RawMesh:
        ghosts = self.cell_data.get("vtkGhostType", np.zeros(1)).astype(int)
        blocks, origins = self.cells.without(ghosts & _NOT_IN_MESH > 0).blocks()
        data = {name: [values[i] for i in origins] for name, values in self.cell_data.items()}
        return RawMesh(self.points, label_blocks(blocks, data, self.field_data))


def _points(contents: dict[str, Any]) -> np.ndarray:
    if "origin" in contents:
        indices = lattice_points([np.arange(low, high + 1) for low, high in contents["extent"]])
        return contents["origin"] + indices @ contents["steps"].T
    if "axes" in contents:
        return lattice_points(contents["axes"])
    points = contents["point data"].get(COORDINATES, contents.get("points", np.empty((0, 3))))
    return points[:, None] if points.ndim == 1 else points


def _cells(contents: dict[str, Any], points: int) -> CellList:
    if "extent" in contents:
        return lattice_cells([int(high - low + 1) for low, high in contents["extent"]], points)
    if "cells" in contents:
        return _listed(*contents["cells"])
    lists = []
    for name, kind in _POLYDATA.items():
        nodes, offsets = contents.get(name, (np.empty(0), np.zeros(1)))
        lists.append(_listed(nodes, offsets, np.full(len(offsets[1:]), kind)))
    return CellList.joined(lists)


def _listed(nodes: np.ndarray, offsets: np.ndarray, types: np.ndarray) -> CellList:
    offsets = offsets.astype(np.int64)
    return CellList(nodes.astype(np.int64), offsets[:-1], np.diff(offsets), types)


def _named(arrays: dict[str | bytes, np.ndarray]) -> dict[str, np.ndarray]:
    return {decode(name) if isinstance(name, bytes) else name: a for name, a in arrays.items()}
