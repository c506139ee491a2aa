"""A mesh as a file states it: what every reader returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ...errors import MeshError
from .shapes import QUAD, SIMPLICES, CornerList, Shape

NamedGroups = dict[str, np.ndarray]


@dataclass
class CellBlock:
    """Cells of one kind. `nodes` has shape (cells, nodes per cell), corners first."""

    shape: Shape
    nodes: np.ndarray
    #: The rows of `nodes` in each group.
    groups: NamedGroups = field(default_factory=dict)
    #: The corners around each further node, if not in meshio's order.
    middles: tuple[CornerList, ...] | None = None
    #: Above two, each edge has `order - 1` nodes in a row and the rest are not used.
    order: int = 2

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : self.shape.corners]

    @property
    def is_curved(self) -> bool:
        return self.nodes.shape[1] > self.shape.corners

    def side(self, rows: np.ndarray, corners: CornerList, names: Iterable[str]) -> "CellBlock":
        """One face, edge or end of each of these cells, as the members of some groups."""
        nodes = self.nodes[rows][:, corners]
        shape = QUAD if len(corners) == 4 else SIMPLICES[len(corners) - 1]
        return CellBlock(shape, nodes, dict.fromkeys(names, np.arange(len(nodes))))


@dataclass
class RawMesh:
    """Points of shape (nodes, axes), and cells of any dimension."""

    points: np.ndarray
    blocks: list[CellBlock]
    node_groups: NamedGroups = field(default_factory=dict)
    #: What the reader has to warn about.
    notes: list[str] = field(default_factory=list)


class Numbering:
    """Finds the positions of the numbers that a file gives to its nodes or cells."""

    def __init__(self, numbers: np.ndarray, what: str = "node") -> None:
        self.what = what
        self.order = np.argsort(numbers, kind="stable")
        self.numbers = numbers[self.order]
        repeated = self.numbers[1:][np.diff(self.numbers) == 0]
        if repeated.size:
            raise MeshError(f"{what} {repeated[0]} is defined twice. Renumber the mesh.")

    def defines(self, numbers: np.ndarray) -> np.ndarray:
        return self._search(numbers)[1]

    def _search(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = np.searchsorted(self.numbers, numbers)
        known = found < len(self.numbers)
        known[known] = self.numbers[found[known]] == numbers[known]
        return found, known

    def positions(self, numbers: np.ndarray) -> np.ndarray:
        found, known = self._search(numbers)
        if not known.all():
            raise MeshError(
                f"{self.what} {numbers[~known][0]} is used but never defined. "
                "The file is damaged: export the mesh again."
            )
        return self.order[found]


class GroupNames:
    """The tag of each of Gmsh's physical groups, which are known by dimension and number."""

    def __init__(self, names: dict[tuple[int, int], str]) -> None:
        self.names = names
        self._taken = {(dim, name) for (dim, _), name in names.items()}

    def __call__(self, dim: int, number: int) -> str:
        return self.names.get((dim, number)) or self.unnamed(dim, number)

    def unnamed(self, dim: int, number: int) -> str:
        """The number, unless another group has that as its name."""
        name = str(number)
        is_taken = (dim, name) in self._taken and self.names.get((dim, number)) != name
        return f"unnamed:{number}" if is_taken else name


def distinct(values: np.ndarray) -> np.ndarray:
    """`np.unique` of a flat array. NumPy's own hashes, and is far slower on a million indices."""
    ordered = np.sort(values)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])


def groups_by_value(values: np.ndarray) -> dict[int, np.ndarray]:
    """The positions of each distinct integer."""
    order = np.argsort(values, kind="stable")
    numbers, starts = np.unique(values[order], return_index=True)
    return dict(zip(map(int, numbers), np.split(order, starts[1:]), strict=False))


def merge_groups(members: Iterable[tuple[str, np.ndarray]]) -> NamedGroups:
    """Unite the members that are listed under one name, and drop empty groups."""
    parts: dict[str, list[np.ndarray]] = {}
    for name, indices in members:
        if len(indices):
            parts.setdefault(name, []).append(indices)
    return {name: distinct(np.concatenate(part)).astype(np.int32) for name, part in parts.items()}


def merge_blocks(blocks: Iterable[CellBlock]) -> list[CellBlock]:
    """One block for each kind of cell."""
    kinds: dict[tuple, list[CellBlock]] = {}
    for block in blocks:
        if len(block.nodes):
            key = (block.shape, block.nodes.shape[1], block.middles, block.order)
            kinds.setdefault(key, []).append(block)
    merged = []
    for (shape, _, *details), parts in kinds.items():
        starts = np.cumsum([0] + [len(part.nodes) for part in parts])
        groups = merge_groups(
            (name, rows + start)
            for part, start in zip(parts, starts, strict=False)
            for name, rows in part.groups.items()
        )
        nodes = np.concatenate([part.nodes for part in parts], dtype=np.int64, casting="unsafe")
        merged.append(CellBlock(shape, nodes, groups, *details))
    return merged


def label_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Label rows that hold the same set of numbers alike, in order of first appearance.

    Returns the label of each row and the first row of each label.
    """
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    ordered = rows[order]
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    first = np.empty(len(rows), dtype=np.int64)
    first[order] = order[is_new][np.cumsum(is_new) - 1]
    is_first = first == np.arange(len(rows))
    return (np.cumsum(is_first) - 1)[first], np.flatnonzero(is_first)
