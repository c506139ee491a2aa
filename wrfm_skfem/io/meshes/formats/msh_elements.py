"""The parts of an MSH file that list elements one by one."""

from collections.abc import Callable, Iterator

import numpy as np

from ..raw import Numbering
from .gmsh_types import element_type
from .numbers import Numbers, TextNumbers, damaged, runs
from .text import decode


def version_2_rows(numbers: Numbers) -> Iterator[tuple[int, int, np.ndarray]]:
    """Runs of version 2 elements: their type, their count of tags, and their rows.

    A row holds an element's number, its tags and its nodes.
    """

    def row(kind: int, tags: int) -> int:
        if tags < 0:
            raise damaged("an element has a negative count of tags")
        return 1 + tags + element_type(kind)[2]

    if isinstance(numbers, TextNumbers):
        values = numbers.take(numbers.size, "i4")
        for rows in runs(values, slice(1, 3), lambda *key: 2 + row(*key), "$Elements"):
            yield int(rows[0, 1]), int(rows[0, 2]), np.delete(rows, [1, 2], axis=1)
        return
    values = numbers.take(numbers.size // 4, "i4")
    for rows in runs(values, slice(0, 3), lambda kind, n, t: 3 + n * row(kind, t), "$Elements"):
        kind, _, tags = map(int, rows[0, :3])
        yield kind, tags, rows[:, 3:].reshape(-1, row(kind, tags))


def skfem_data(
    sections: list[bytes], elements: list[np.ndarray], open_: Callable[[bytes, str], Numbers]
) -> dict[str, list[np.ndarray]]:
    """The tags that `Mesh.save` writes as $ElementData, for each block's `elements`."""
    data = {}
    for body in sections:
        header: list[list[bytes]] = []
        for _ in ("strings", "reals", "integers"):
            count, body = body.split(b"\n", 1)
            *lines, body = body.split(b"\n", int(count))
            header.append(lines)
        name = decode(b"".join(header[0][:1])).strip('" \r')
        if name.startswith("skfem:"):
            rows = open_(body, "$ElementData").table(int(header[2][2]), ("i4", 1), ("f8", 1))
            numbering = Numbering(rows[0].ravel(), "element")
            data[name] = [rows[1][numbering.positions(numbers)] for numbers in elements]
    return data
