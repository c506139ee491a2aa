"""A `meshio.Mesh`."""

from typing import Any

import numpy as np

from ....errors import MeshError
from ..raw import CellBlock, RawMesh, merge_groups
from .labels import label_blocks
from .med import family_groups
from .named_cells import named_block


def convert(mesh: Any) -> RawMesh:
    points = np.asarray(mesh.points)
    if points.ndim == 1:
        points = points[:, None]
    blocks = [
        named_block(cells.type, cells.data)
        if len(cells.data)
        else named_block("vertex", np.empty((0, 1), dtype=int))
        for cells in mesh.cells
    ]
    _add_cell_sets(blocks, mesh.cell_sets)
    node_groups = merge_groups(
        (str(name), _members(name, nodes, len(points))) for name, nodes in mesh.point_sets.items()
    )
    data = dict(mesh.cell_data)
    if any(len(values) != len(blocks) for values in data.values()):
        raise MeshError("its cell data needs one array for each block of cells.")
    if getattr(mesh, "cell_tags", None) and "cell_tags" in data:  # read from a MED file
        for block, families in zip(blocks, data.pop("cell_tags"), strict=True):
            block.groups |= family_groups(families, mesh.cell_tags)
    if getattr(mesh, "point_tags", None) and "point_tags" in mesh.point_data:
        node_groups |= family_groups(mesh.point_data["point_tags"], mesh.point_tags)
    return RawMesh(points, label_blocks(blocks, data, mesh.field_data), node_groups)


def _add_cell_sets(blocks: list[CellBlock], cell_sets: dict[str, list[Any]]) -> None:
    sets = [
        (str(name), index, np.asarray(rows))
        for name, by_block in cell_sets.items()
        if not str(name).startswith("gmsh:")
        for index, rows in enumerate(by_block[: len(blocks)])
        if rows is not None and len(rows)
    ]
    if _are_gmsh_numbers(sets):
        listed = merge_groups((str(index), rows) for _, index, rows in sets)
        sets = [(name, i, np.searchsorted(listed[str(i)], rows)) for name, i, rows in sets]
    for name, index, rows in sets:
        blocks[index].groups[name] = _members(name, rows, len(blocks[index].nodes))


def _are_gmsh_numbers(sets: list[tuple[str, int, np.ndarray]]) -> bool:
    """pygmsh fills cell sets with Gmsh's element numbers, not with rows of a block.

    Gmsh numbers the elements of groups first, so they are the first rows of their blocks.
    """
    if not sets or any(rows.dtype != np.uint64 for _, _, rows in sets):
        return False
    by_block = merge_groups((str(index), rows) for _, index, rows in sets)
    numbers = np.sort(np.concatenate(list(by_block.values())))
    return np.array_equal(numbers, np.arange(len(numbers)))


def _members(name: str, indices: Any, count: int) -> np.ndarray:
    indices = np.asarray(indices).ravel()
    if indices.dtype == bool and len(indices) == count:
        return np.flatnonzero(indices)
    if indices.size and not 0 <= indices.min() <= indices.max() < count:
        raise MeshError(f"the set {name!r} has members outside 0 to {count - 1}. Correct the set.")
    return indices.astype(np.int64)
