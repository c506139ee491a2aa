"""Lagrange elements on simplices: scikit-fem's own, and the higher degrees that it lacks."""

from functools import cache, lru_cache
from itertools import product

import numpy as np
import skfem
from skfem.refdom import RefLine, RefTet, RefTri

from ..arrays import Array

_PROVIDED = {
    1: (skfem.ElementLineP1, skfem.ElementLineP2),
    2: (skfem.ElementTriP1, skfem.ElementTriP2, skfem.ElementTriP3, skfem.ElementTriP4),
    3: (skfem.ElementTetP1, skfem.ElementTetP2),
}


@cache
def lagrange(dim: int, degree: int) -> skfem.Element:
    """Return the nodal element. It is continuous only if every cell lists its vertices sorted."""
    provided = _PROVIDED[dim]
    return provided[degree - 1]() if degree <= len(provided) else _Lagrange(dim, degree)


def shape_functions(degree: int, local: Array, gradient: bool = False) -> Array:
    """Return all shape functions at points (dim, n): (1, nodes, n), or (1 + dim, nodes, n)."""
    nodes = lagrange(len(local), degree).doflocs
    # Each function is a product of one polynomial per barycentric coordinate.
    steps = np.rint(degree * np.column_stack([1 - nodes.sum(axis=1), nodes])).astype(int)
    scaled = degree * np.vstack([1 - local.sum(axis=0), local])
    values, slopes = [np.ones_like(scaled)], [np.zeros_like(scaled)]
    for k in range(degree):
        if gradient:
            slopes.append((slopes[k] * (scaled - k) + degree * values[k]) / (k + 1))
        values.append(values[k] * (scaled - k) / (k + 1))
    axes = np.arange(len(scaled))[:, None]
    factors = np.array(values)[steps.T, axes]
    if not gradient:
        return factors.prod(axis=0)[None]
    partial = np.array(slopes)[steps.T, axes]
    for shift in range(1, len(scaled)):
        partial *= np.roll(factors, shift, axis=0)
    return np.concatenate([factors.prod(axis=0)[None], partial[1:] - partial[0]])


class _Lagrange(skfem.ElementH1):
    """Equally spaced nodes, in scikit-fem's order: vertices, edges, facets, interior."""

    nodal_dofs = 1

    def __init__(self, dim: int, degree: int) -> None:
        self.refdom = refdom = (RefLine, RefTri, RefTet)[dim - 1]
        self.maxdeg = degree
        entities = [[vertex] for vertex in range(dim + 1)]
        entities += (refdom.edges if dim == 3 else []) + (refdom.facets if dim > 1 else [])
        nodes = [
            [
                refdom.p[:, sorted(entity)] @ steps / degree
                for steps in product(range(1, degree + 1), repeat=len(entity))
                if sum(steps) == degree
            ]
            for entity in [*entities, range(dim + 1)]
        ]
        self.edge_dofs = degree - 1 if dim == 3 else 0
        self.facet_dofs = len(nodes[-2]) if dim > 1 else 0
        self.interior_dofs = len(nodes[-1])
        self.dofnames = ["u"] * (1 + self.edge_dofs + self.facet_dofs + self.interior_dofs)
        self.doflocs = np.array([node for entity in nodes for node in entity])

    def lbasis(self, X: Array, i: int) -> tuple[Array, Array]:
        jet = _table(self.maxdeg, len(X), np.asarray(X, float).tobytes())[:, i]
        return jet[0], jet[1:]


@lru_cache(16)
def _table(degree: int, dim: int, points: bytes) -> Array:
    """scikit-fem asks for one function at a time, at the same few rules again and again."""
    return shape_functions(degree, np.frombuffer(points).reshape(dim, -1), gradient=True)
