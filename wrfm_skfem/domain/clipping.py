"""Simplices cut by axis-aligned boxes, and split evenly."""

from functools import cache
from itertools import combinations, permutations, product

import numpy as np

from ..arrays import Array


def clip(vertices: Array, lo: Array, hi: Array, rounding: Array) -> tuple[Array, Array]:
    """Cut simplices (n, k + 1, m) to a box on their first columns.

    Further columns are interpolated along. Returns the parts and the simplex that each came
    from. A vertex within `rounding` of a side is put on it exactly.
    """
    origins = np.arange(len(vertices))
    for axis in range(len(lo)):
        for sign, position in ((-1.0, lo[axis]), (1.0, hi[axis])):
            levels = sign * (vertices[:, :, axis] - position)
            if len(levels) and levels.max() > 0:
                levels[np.abs(levels) <= rounding[axis]] = 0
                vertices, kept = _keep_below(vertices, levels, axis, position)
                origins = origins[kept]
    return vertices, origins


def _keep_below(vertices: Array, levels: Array, axis: int, position: float) -> tuple[Array, Array]:
    corners = levels.shape[1]
    codes = (np.sign(levels) + 1).astype(int) @ 3 ** np.arange(corners)
    table, valid, whole = _cases(corners)
    untouched = np.flatnonzero(whole[codes])
    kept, slot = np.nonzero(valid[codes])
    ends = table[codes[kept], slot]
    near, far = (kept[:, None], ends[..., 0]), (kept[:, None], ends[..., 1])
    drop = levels[near] - levels[far]
    fractions = levels[near] / np.where(drop == 0, np.inf, drop)
    parts = vertices[near]
    parts += fractions[..., None] * (vertices[far] - parts)
    parts[..., axis][levels[far] >= 0] = position
    return np.concatenate([vertices[untouched], parts]), np.concatenate([untouched, kept])


@cache
def _cases(corners: int) -> tuple[Array, Array, Array]:
    """For each pattern of signs, the kept simplices, with each vertex as the ends of an edge."""
    table = np.zeros((3**corners, 3, corners, 2), dtype=int)
    valid = np.zeros((3**corners, 3), dtype=bool)
    whole = np.zeros(3**corners, dtype=bool)
    for code in range(3**corners):
        signs = [code // 3**corner % 3 - 1 for corner in range(corners)]
        below, on, above = ([c for c in range(corners) if signs[c] == s] for s in (-1, 0, 1))
        whole[code] = len(below) == corners
        if whole[code] or (above and not below):
            continue
        if not below:
            table[code, 0], valid[code, 0] = [(c, c) for c in on], True
            continue
        # The kept part is a product of two simplices, which staircase paths triangulate.
        steps = len(below) - 1 + len(above)
        for slot, turns in enumerate(combinations(range(steps), len(above))):
            row = column = 0
            path = [(below[0], below[0])]
            for step in range(steps):
                row, column = (row, column + 1) if step in turns else (row + 1, column)
                path.append((below[row], above[column - 1] if column else below[row]))
            table[code, slot], valid[code, slot] = path + [(c, c) for c in on], True
    return table, valid, whole


@cache
def halving(dim: int) -> Array:
    """Return the 2**dim children of a simplex, barycentric: (child, vertex, weight)."""
    children = []
    for start, order in product(product((0, 1), repeat=dim), permutations(range(dim))):
        path = np.cumsum([start, *np.eye(dim, dtype=int)[list(order)]], axis=0) / 2
        if (np.diff(path, axis=1) <= 0).all():
            children.append(-np.diff(path, axis=1, prepend=1, append=0))
    return np.array(children)
