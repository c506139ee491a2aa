"""Tags from arrays of cell data, for the formats that have no groups of their own."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from skfem import refdom

from ..cells import SKFEM_CORNERS
from ..raw import CellBlock, GroupNames, groups_by_value, merge_groups
from ..shapes import HEXAHEDRON, LINE, QUAD, TETRA, TRIANGLE
from .numbers import damaged

#: For each array's name, its values on each block, or None where it has none.
CellData = Mapping[str, Sequence[np.ndarray | None]]

# What arrays of tags are called, the most certain first.
_TAG_NAMES = (
    "gmsh:physical",
    "CellEntityIds|medit:ref|name_to_read",
    r"physical|material|(?<![a-z])(mat|tag|ref)s?(id)?(?![a-z])|marker|region|domain|label|zone",
)
_CHOSEN_NAME = len(_TAG_NAMES) - 1
_BOOKKEEPING = re.compile(r"gmsh:(?!physical)|vtk|skfem:|global_?\w*ids?$", re.IGNORECASE)
# An array of another name with more values than this numbers the cells or is a result.
_MOST_TAGS = 256
_REFDOMS = {
    LINE: refdom.RefLine,
    TRIANGLE: refdom.RefTri,
    QUAD: refdom.RefQuad,
    TETRA: refdom.RefTet,
    HEXAHEDRON: refdom.RefHex,
}


def label_blocks(
    blocks: list[CellBlock], data: CellData, field_data: Mapping[str, np.ndarray] | None = None
) -> list[CellBlock]:
    """Add groups to the blocks. Returns them, with the facets that scikit-fem tagged.

    The array that most surely holds tags gives the groups "3", and any other "array:3".
    `field_data` maps a name to its number and dimension, as meshio keeps Gmsh's names.
    """
    names = {
        (int(value[1]), int(value[0])): name
        for name, value in (field_data or {}).items()
        if np.shape(value) == (2,) and np.asarray(value).dtype.kind in "iu"
    }
    facets = []
    for index, block in enumerate(blocks):
        columns = {
            name: _column(name, values[index], block)
            for name, values in data.items()
            if values[index] is not None
        }
        members = list(block.groups.items())
        for name, column in columns.items():
            if column is not None and name.startswith("skfem:s:"):
                members.append((name[8:], np.flatnonzero(column)))
            elif column is not None and name.startswith("skfem:b:"):
                facets += _skfem_facets(block, name[8:], column)
        block.groups = merge_groups(members)
    for dim in {block.shape.dim for block in blocks}:
        _add_numbered(blocks, data, dim, GroupNames(names))
    return blocks + facets


def _add_numbered(blocks: list[CellBlock], data: CellData, dim: int, names: GroupNames) -> None:
    is_main = True
    for array in sorted(data, key=_rank):
        pairs = [
            (block, _column(array, values, block))
            for block, values in zip(blocks, data[array], strict=True)
            if values is not None and block.shape.dim == dim
        ]
        columns = [column for _, column in pairs if column is not None]
        if _BOOKKEEPING.match(array) or not columns or len(columns) < len(pairs):
            continue
        distinct = np.unique(np.concatenate(columns))
        is_stray = _rank(array) == len(_TAG_NAMES) and len(distinct) > _MOST_TAGS
        # Programs that always write their array fill it with zeros where nothing is tagged.
        is_blank = _rank(array) != _CHOSEN_NAME and np.isin(distinct, (0, -1)).all()
        if is_stray or is_blank:
            continue
        untagged = (0, -1) if array == "gmsh:physical" else (-1,)
        numbers = [number for number in distinct.tolist() if number not in untagged]
        tags = _tags(array, dim, numbers, names) if is_main else None
        for (block, _), column in zip(pairs, columns, strict=True):
            numbered = [
                (tag, rows)
                for number, rows in groups_by_value(column).items()
                if number not in untagged
                for tag in (tags[number] if tags else [f"{array}:{number}"])
            ]
            block.groups = merge_groups([*block.groups.items(), *numbered])
        is_main = False


def _tags(array: str, dim: int, numbers: list[int], names: GroupNames) -> dict[int, list[str]]:
    """Any pair of integers in field data looks like a name, so it replaces only Gmsh's numbers."""
    if array == "gmsh:physical":
        return {number: [names(dim, number)] for number in numbers}
    named = {n: [names.names[dim, n]] for n in numbers if (dim, n) in names.names}
    # Converters copy Gmsh's numbers to other arrays. Then the names cover them all.
    if _rank(array) >= _CHOSEN_NAME and len(named) < len(numbers):
        named = {}
    return {number: named.get(number, []) + [names.unnamed(dim, number)] for number in numbers}


def _rank(name: str) -> int:
    found = (i for i, pattern in enumerate(_TAG_NAMES) if re.search(pattern, name, re.IGNORECASE))
    return next(found, len(_TAG_NAMES))


def _column(name: str, values: np.ndarray | None, block: CellBlock) -> np.ndarray | None:
    """The values as one integer for each cell, if they can be tags."""
    values = np.asarray(values)
    if len(values) != len(block.nodes):
        raise damaged(f"the cell data {name!r} does not have one value for each cell")
    if values.size != len(values) or values.dtype.kind not in "biuf":
        return None
    whole = values.ravel().astype(np.int64)
    is_named = _rank(name) < len(_TAG_NAMES) or name.startswith("skfem:")
    if values.dtype.kind == "f" and not (is_named and (whole == values.ravel()).all()):
        return None
    return whole


def _skfem_facets(block: CellBlock, name: str, masks: np.ndarray) -> list[CellBlock]:
    """`Mesh.save` writes a boundary as one bit for each facet of each cell."""
    if block.shape not in _REFDOMS:
        return []
    order = np.array(SKFEM_CORNERS.get(block.shape, range(block.shape.corners)))
    return [
        block.side(np.flatnonzero((masks >> bit) & 1), tuple(order[side]), [name])
        for bit, side in enumerate(_REFDOMS[block.shape].facets)
    ]
