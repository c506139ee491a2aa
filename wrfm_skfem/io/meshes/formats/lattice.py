"""The points and cells of a structured grid. The first axis runs fastest."""

from math import prod

import numpy as np

from ....errors import MeshError
from ....memory import available_memory
from .cell_lists import VTK_TYPES, CellList
from .numbers import damaged

# Loading takes more memory than this for each point.
_BYTES_PER_POINT = 400
_KINDS = ("vertex", "line", "pixel", "voxel")


def check_lattice(sizes: list[int]) -> None:
    """A few bytes can describe a grid of any size."""
    if _BYTES_PER_POINT * prod(max(size, 1) for size in sizes) > available_memory():
        raise MeshError(
            f"its grid of {' by '.join(map(str, sizes))} points does not fit in memory. "
            "If the file is not damaged, save a coarser grid."
        )


def lattice_points(axes: list[np.ndarray]) -> np.ndarray:
    check_lattice([len(axis) for axis in axes])
    return np.column_stack([x.ravel(order="F") for x in np.meshgrid(*axes, indexing="ij")])


def lattice_cells(sizes: list[int], points: int) -> CellList:
    if min(sizes) < 1 or prod(sizes) != points:
        raise damaged(f"its grid claims {' by '.join(map(str, sizes))} points but holds {points}")
    spanned = [size for size in sizes[::-1] if size > 1]
    numbers = np.arange(points).reshape(spanned)
    corners = [
        numbers[tuple(slice(1, None) if step else slice(-1) for step in corner)].ravel()
        for corner in np.ndindex((2,) * len(spanned))
    ]
    return CellList.of_table(VTK_TYPES[_KINDS[len(spanned)]][0], np.column_stack(corners))
