"""Piecewise polynomials on the simplices of the user's own mesh."""

import numpy as np

from ..arrays import Array
from ..domain.triangulation import Triangulation
from .elements import ElementField
from .elements_shapes import lagrange
from .elements_tree import Tree


def barycentric_nodes(dim: int, degree: int) -> Array:
    """Return the nodes (dim + 1, n) of the Lagrange element."""
    nodes = lagrange(dim, degree).doflocs.T
    return np.vstack([1 - nodes.sum(axis=0), nodes])


def nodal_field(
    triangulation: Triangulation, degree: int, dofs: Array, values: Array
) -> ElementField:
    """Return the field with `values` (components, m) at the nodes `dofs` (nodes, simplices)."""
    cells, dim, count = triangulation.mesh.nelements, triangulation.dim, len(triangulation)
    tree = Tree.of_cells(cells, dim)
    if count > cells:
        children = triangulation.reference.reshape(cells, -1, dim + 1, dim)
        tree = tree.split(np.arange(cells), children)
    leaves, unknown = np.arange(len(tree) - count, len(tree)), np.full(count, np.nan)
    return ElementField(
        triangulation,
        tree,
        degree,
        leaves,
        triangulation.cells,
        dofs,
        values[None],
        np.zeros(1),
        unknown,
    )
