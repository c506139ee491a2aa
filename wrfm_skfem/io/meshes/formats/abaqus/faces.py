"""The faces of elements. Each is one integer, so that surfaces combine as sets do."""

import re
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...raw import CellBlock, groups_by_value, label_rows
from ...shapes import (
    HEXAHEDRON,
    LINE,
    PYRAMID,
    QUAD,
    TETRA,
    TRIANGLE,
    WEDGE,
    CornerList,
    corner_lists,
)
from .elements import Elements
from .model import Assembly

# The corners of the faces S1, S2, ... of each shape.
_FACES = {
    LINE: corner_lists("0 1"),
    TRIANGLE: corner_lists("01 12 20"),
    QUAD: corner_lists("01 12 23 30"),
    TETRA: corner_lists("012 031 132 230"),
    PYRAMID: corner_lists("0123 041 142 243 340"),
    WEDGE: corner_lists("012 354 0341 1452 2530"),
    HEXAHEDRON: corner_lists("0123 4765 0451 1562 2673 3740"),
}
# A face is `_SIDES * element + side`. The last two sides are a flat element's own.
_SIDES, _BELOW, _ABOVE = 8, 6, 7
_OWN_SIDES = {"SNEG": _BELOW, "SN": _BELOW, "SPOS": _ABOVE, "SP": _ABOVE}


class ElementFaces:
    def __init__(self, model: Assembly) -> None:
        self.model = model
        self.dim = max((block.shape.dim for block in model.blocks), default=0)

    def select(self, numbers: np.ndarray, identifier: str) -> Iterator[np.ndarray | None]:
        """The faces that a data line names, block by block. None where a block has no such face."""
        for elements, block, rows in self.model.locate(numbers):
            first = _SIDES * elements.numbers[rows]
            if not identifier and block.shape.dim < self.dim:
                yield first + _ABOVE
            elif identifier in ("", "INTERIOR") or (identifier == "EDGE" and elements.is_shell):
                faces = (first[:, None] + np.arange(len(_FACES[block.shape]))).ravel()
                place = np.searchsorted(self._free, faces)
                is_free = self._free.take(place, mode="clip") == faces
                yield faces[is_free != (identifier == "INTERIOR")]
            else:
                side = _side(elements, block, identifier)
                yield None if side is None else first + side

    def split(self, faces: np.ndarray) -> Iterator[tuple[CellBlock, np.ndarray, CornerList | None]]:
        """Blocks with their rows and the corners of a face, or None for whole elements."""
        for side, chosen in groups_by_value(faces % _SIDES).items():
            for _, block, rows in self.model.locate(faces[chosen] // _SIDES):
                yield block, rows, None if side >= _BELOW else _FACES[block.shape][side]

    @cached_property
    def _free(self) -> np.ndarray:
        """The faces that no other element has, in ascending order."""
        faces, corners = [], []
        for elements in self.model.elements:
            if block := elements.block:
                for side, face in enumerate(_FACES[block.shape]):
                    faces.append(_SIDES * elements.numbers + side)
                    # Filling up with the dimension's own mark keeps shells apart from solids.
                    rows = np.full((len(block.nodes), 5), -block.shape.dim)
                    rows[:, : len(face)] = np.sort(block.nodes[:, face], axis=1)
                    rows[:, 1:][np.diff(rows, axis=1) == 0] = -block.shape.dim
                    corners.append(rows)
        labels, _ = label_rows(np.concatenate(corners))
        return np.sort(np.concatenate(faces)[np.bincount(labels)[labels] == 1])


def _side(elements: Elements, block: CellBlock, identifier: str) -> int | None:
    if identifier in _OWN_SIDES:
        return _OWN_SIDES[identifier] if block.shape.dim < 3 else None
    found = re.fullmatch(r"(S|E|END)([1-6])", identifier)
    if not found or (found[1] != "S" and block.shape.dim == 3):
        return None
    side = int(found[2]) - 1
    # CalculiX numbers the faces of the solids to which it expands beams and shells.
    if found[1] == "S" and elements.is_beam:
        return _ABOVE
    if found[1] == "S" and elements.is_shell:
        if side < 2:
            return (_BELOW, _ABOVE)[side]
        side -= 2
    return side if side < len(_FACES[block.shape]) else None
