"""A derived field as piecewise polynomials, which a file can hold."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..domain.points import Points, Simplices, determinant
from ..domain.rules import simplex_rule
from ..domain.triangulation import Triangulation
from .elements import ElementField
from .elements_shapes import shape_functions
from .elements_tree import Tree
from .tiles import bisect

# By dimension. A higher degree needs fewer pieces, but its fit is worse conditioned.
DEGREE = {1: 8, 2: 6, 3: 4}
# Toward a singular point pieces are halved this often per axis, to a millionth of their width.
HALVINGS = 20
# Halving reads at most this many points, which take some seconds. Along a jump it has no other end.
MOST_POINTS = 500_000
# A piece below this share of its cell is the rounding of a cut.
SPECK = 1e-30


def sampled(
    triangulation: Triangulation, pieces: Simplices, values: Callable[[Points], Array], aim: float
) -> tuple[ElementField, float]:
    """Fit `values` (components, n) piece by piece, and return the fit with its relative L2 error.

    A piece is halved while it misses by more than `aim` times the field's size, there or overall.
    """
    quadrature, dim, degree = triangulation.quadrature, triangulation.dim, DEGREE[triangulation.dim]
    barycentric, weights = simplex_rule(dim, degree + 2)
    shapes = shape_functions(degree, barycentric[1:])[0]
    projection = np.linalg.solve(shapes * weights @ shapes.T, shapes * weights).T
    tree, pieces = _tree_of(triangulation, pieces)
    nodes, size, spent = np.arange(len(tree) - len(pieces), len(tree)), 0.0, 0
    kept: list[tuple[Array, Array, Array, tuple[float, float]]] = []
    for left in reversed(range(dim * HALVINGS)):
        points = quadrature.rule(pieces, degree + 2)
        found = values(points).reshape(-1, len(pieces), len(weights)) * 1.0
        fits, measures = found @ projection, points.weights.reshape(len(pieces), -1)
        squares, misses = (
            (abs(v) ** 2).sum(axis=0) * measures for v in (found, found - fits @ shapes)
        )
        size, misses = size or squares.sum() / measures.sum(), misses.sum(axis=1)
        cut = misses > aim**2 * (size * measures + squares).sum(axis=1)
        spent += 2 * cut.sum() * len(weights)
        cut &= left > 0 and spent <= MOST_POINTS
        sums = misses[~cut].sum(), squares[~cut].sum()
        kept.append((nodes[~cut], pieces.cells[~cut], fits[:, ~cut], sums))
        if not cut.any():
            break
        halves = bisect(quadrature, pieces[cut])
        pieces = halves[np.arange(len(halves)).reshape(2, -1).T.ravel()]
        tree = tree.split(nodes[cut], pieces.vertices.reshape(-1, 2, dim + 1, dim))
        nodes = np.arange(len(tree) - len(pieces), len(tree))
    *parts, totals = zip(*kept, strict=True)
    (leaves, cells, fits), (missed, whole) = map(np.hstack, parts), np.sum(totals, axis=0)
    dofs, unknown = np.arange(fits[0].size).reshape(len(leaves), -1).T, np.full(len(leaves), np.nan)
    own = fits.reshape(1, len(fits), -1), np.zeros(1), unknown
    field = ElementField(triangulation, tree, degree, leaves, cells, dofs, *own)
    return field, float(np.sqrt(missed / (whole or 1)))


def _tree_of(triangulation: Triangulation, pieces: Simplices) -> tuple[Tree, Simplices]:
    """Return the tree with the pieces under their cells, and the pieces in its order."""
    pieces = pieces[np.abs(determinant(pieces.vertices[:, 1:] - pieces.vertices[:, :1])) > SPECK]
    pieces = pieces[np.argsort(pieces.cells, kind="stable")]
    cells = Tree.of_cells(triangulation.mesh.nelements, triangulation.dim)
    counts = np.bincount(pieces.cells, minlength=len(cells))
    children = (
        np.pad(k, (0, len(pieces))) for k in (len(cells) + counts.cumsum() - counts, counts)
    )
    return Tree(np.concatenate([cells.vertices, pieces.vertices]), *children), pieces
