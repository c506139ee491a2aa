"""Cells of mixed kinds in one list, as VTK and XDMF keep them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..raw import CellBlock, groups_by_value
from .named_cells import named_block, unsupported
from .numbers import damaged

EMPTY, POLYVERTEX, POLYLINE, STRIP, POLYGON = 0, 2, 4, 6, 7
VTK_TYPES = {
    "vertex": (1, POLYVERTEX),
    "line": (3, POLYLINE, 21, 35, 68),
    "triangle": (5, STRIP, 22, 34, 69),
    "polygon": (POLYGON,),
    "pixel": (8,),
    "quad": (9, 23, 28, 70),
    "tetra": (10, 24, 71),
    "voxel": (11,),
    "hexahedron": (12, 25, 29, 72),
    "wedge": (13, 26, 32, 73),
    "pyramid": (14, 27),
}
_NAMES = {number: name for name, numbers in VTK_TYPES.items() for number in numbers}
# In these, every so many nodes in a row are a cell.
_CHAINS = {POLYVERTEX: 1, POLYLINE: 2, STRIP: 3}


@dataclass(frozen=True)
class CellList:
    """Cell `i` has the VTK type `types[i]` and the nodes `nodes[starts[i]:][:counts[i]]`."""

    nodes: np.ndarray
    starts: np.ndarray
    counts: np.ndarray
    types: np.ndarray

    def __post_init__(self) -> None:
        if len(self.starts) != len(self.types):
            raise damaged("its cells and their types differ in number")
        ends = self.starts + self.counts
        if ((self.counts < 0) | (self.starts < 0) | (ends > len(self.nodes))).any():
            raise damaged("the offsets of its cells do not fit their nodes")

    def __len__(self) -> int:
        return len(self.types)

    @classmethod
    def of_table(cls, kind: int, table: np.ndarray) -> Self:
        rows, width = table.shape
        return cls(
            table.ravel(), width * np.arange(rows), np.full(rows, width), np.full(rows, kind)
        )

    @classmethod
    def joined(cls, lists: list[Self]) -> Self:
        shifts = np.cumsum([0] + [len(cells.nodes) for cells in lists])
        parts = [
            (cells.nodes, cells.starts + shift, cells.counts, cells.types)
            for cells, shift in zip(lists, shifts, strict=False)
        ]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def without(self, dropped: np.ndarray) -> Self:
        return replace(self, types=np.where(dropped, EMPTY, self.types))

    def blocks(self) -> tuple[list[CellBlock], list[np.ndarray]]:
        """The blocks, and for the rows of each, their ascending places in this list."""
        blocks, origins = [], []
        for number, of_type in groups_by_value(self.types).items():
            if number == EMPTY:
                continue
            if number not in _NAMES:
                raise unsupported(f"cells of VTK type {number}")
            for count, rows in groups_by_value(self.counts[of_type]).items():
                cells = of_type[rows]
                table = self.nodes[self.starts[cells, None] + np.arange(count)]
                if width := _CHAINS.get(number):
                    if count < width:
                        continue
                    table = sliding_window_view(table, width, axis=1).reshape(-1, width)
                    cells = np.repeat(cells, count - width + 1)
                blocks.append(named_block(_NAMES[number], table))
                origins.append(cells)
        return blocks, origins
