"""Least squares whose column blocks meet in few rows, so that each can be eliminated on its own.

A row that adds up k blocks' terms t_i is stretched into k rows, with new unknowns m_i:

    |t_1 + … + t_k|² = k min (|t_1 + m_2 + … + m_k|² + |t_2 - m_2|² + … + |t_k - m_k|²).

The m_i of two blocks make a link. Once the blocks are eliminated, only links are left to factorise.
"""

from operator import getitem
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs, qr

from ..arrays import Array
from .block_matrix import BlockMatrix
from .dense import adjoint
from .dissection import Stages
from .iteration import conjugate_gradients
from .least_squares import LeastSquares
from .pool import Handle

# For columns of about unit length, a link leaves out the combinations of its rows that are fainter
# than this. They are half of all, and conjugate gradients make up for them.
FAINTEST = 1e-2
# Stretching takes about as long as so many flops per cubed block, and so many more per block.
CUBED_FLOPS, BLOCK_FLOPS = 7, 1e7


class Stretched(LeastSquares):
    """The factor of the `stretched` matrix preconditions the `whole` one."""

    def __init__(self, whole: BlockMatrix, stretched: BlockMatrix, used: Array | None) -> None:
        links = stretched.sizes[len(whole.sizes) :]
        super().__init__(stretched, None if used is None else np.append(used, links))
        self._whole = whole

    def solve(self, target: Array) -> tuple[Array, Array]:
        return conjugate_gradients(self._whole, self.precondition, target)

    def roughly(self, target: Array) -> Array:
        return self.precondition(self._whole.adjoint_times(target))

    def precondition(self, vector: Array) -> Array:
        padding = np.zeros((self.matrix.shape[1] - len(vector), vector.shape[1]))
        return self._preconditioned(np.vstack([vector, padding]))[: len(vector)]


def pays_to_stretch(matrix: BlockMatrix) -> bool:
    cost = (CUBED_FLOPS * matrix.sizes**3.0 + BLOCK_FLOPS).sum()
    return bool(sum(task.flops for task in matrix.tasks) > cost)


def stretch(whole: BlockMatrix, rows: list[Handle], keys: Array) -> BlockMatrix:
    """Return the matrix with the links after its own columns. It was made from the `rows`, and
    the `keys` are coordinates of its blocks."""
    pool, sizes = whole.pool, whole.sizes.tolist()
    calls = [(own, whole.sizes[at]) for own, at in zip(rows, whole.stencils, strict=True)]
    made = pool.map(_pieces, calls, whole.sizes.mean() ** 3)
    outlines = pool.fetch(getitem, [(own, 0) for own in made])
    stencils, heights, picks, ends = [], [], [], []
    for own, stencil, (links, places, counts) in zip(made, whole.stencils, outlines, strict=True):
        blocks = [*stencil, *range(len(sizes), len(sizes) + len(links))]
        ends += [
            (stencil[0], *pair) for pair in zip(stencil[1:], blocks[len(stencil) :], strict=True)
        ]
        sizes += links
        stencils += [[blocks[place] for place in at] for at in places]
        heights += counts
        picks += [(own, 1 + number) for number in range(len(places))]
    widths = np.array(sizes)
    stages = _bisected(np.arange(len(keys)), np.array(ends, int).reshape(-1, 3).T, widths, keys)
    pieces = pool.map(getitem, picks)
    return BlockMatrix(stencils, pieces, np.array(heights), widths, stages, pool)


def _bisected(blocks: Array, links: Array, sizes: Array, keys: Array) -> Stages:
    """Return a nested dissection whose separators are links. `links` (3, n) holds the places of
    their ends among the blocks, and their own numbers."""
    count = len(blocks)
    if count == 1:
        return [(blocks.tolist(), True)]
    ranks = keys[blocks].argsort(axis=0, kind="stable").argsort(axis=0).T
    cuts = []
    for ends in np.sort(ranks[:, links[:2]], axis=1):
        starting, ending = (np.bincount(own, sizes[links[2]], count) for own in ends)
        cuts.append(np.cumsum(starting - ending)[:-1])
    below = np.arange(1, count)
    costs = (np.array(cuts) + 1) / (below * (count - below))
    axis, last = np.unravel_index(costs.argmin(), costs.shape)
    is_upper, stages = ranks[axis] > last, []
    for inside in (~is_upper, is_upper):
        own = links[:, inside[links[:2]].all(axis=0)]
        own[:2] = (np.cumsum(inside) - 1)[own[:2]]
        stages += _bisected(blocks[inside], own, sizes, keys)
    separator = links[:, is_upper[links[0]] != is_upper[links[1]]]
    # In order along the separator, so that a child's border falls into few runs.
    middles = keys[blocks[separator[:2]]].sum(axis=0)
    return [*stages, (separator[2, np.argsort(middles[:, axis - 1], kind="stable")].tolist(), True)]


class _Outline(NamedTuple):
    """The sizes of a row block's `links`. Each of its pieces has one of the `heights`, and its
    `places` among the row block's stencil followed by the links."""

    links: list[int]
    places: list[list[int]]
    heights: list[int]


def _pieces(matrix: Array, widths: Array) -> list[_Outline | Array]:
    """Stretch the rows of a row block. Return the outline, and then the pieces."""
    own, *others = np.split(matrix, np.cumsum(widths)[:-1], axis=1)
    meets = np.array([other.any(axis=1) for other in others], bool).reshape(-1, len(matrix))
    terms = 1 + meets.sum(axis=0)
    sums = np.flatnonzero(terms > 2)
    weights = np.sqrt(terms[sums])[:, None]
    links, pieces, of_sums = [], [([0], own[terms == 1])], [weights * own[sums]]
    for place, (other, is_met) in enumerate(zip(others, meets, strict=True), 1):
        pairs = np.flatnonzero(is_met & (terms == 2))
        near, far = np.split(
            2**0.5 * _essential(np.hstack([own[pairs], other[pairs]])), widths[:1], 1
        )
        is_in, link = is_met[sums], len(others) + place
        unit = np.diag(np.append(np.full(len(near), 2**0.5), weights[is_in]))
        far = np.vstack([far, (weights * other[sums])[is_in]])
        pieces.append(([0, link], np.hstack([near, unit[: len(near)]])))
        pieces.append(([place, link], np.hstack([far, -unit])))
        of_sums.append(np.zeros((len(sums), len(unit))))
        of_sums[-1][is_in] = unit[len(near) :]
        links.append(len(unit))
    pieces.append(([0, *range(len(widths), len(widths) + len(links))], np.hstack(of_sums)))
    places, matrices = zip(*(piece for piece in pieces if len(piece[1])), strict=True)
    return [_Outline(links, list(places), [len(piece) for piece in matrices]), *matrices]


def _essential(rows: Array) -> Array:
    """Return fewer rows with nearly the same Gram matrix."""
    if not len(rows):
        return rows
    gram = rows @ adjoint(rows)
    lower, pivots, rank, _ = get_lapack_funcs("pstrf", (gram,))(gram, FAINTEST**2, lower=True)
    span = qr(np.tril(lower[:, :rank]), mode="economic", check_finite=False)[0]
    return adjoint(span) @ rows[pivots - 1]
