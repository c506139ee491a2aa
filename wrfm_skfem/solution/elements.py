"""A finite element function on a refinement of the user's mesh."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ..arrays import Array
from ..domain.points import Points, Simplices
from ..domain.triangulation import Triangulation
from .elements_shapes import shape_functions
from .elements_tree import Tree
from .field import Pieces

# In time the function is a cubic on each step, through this many values after the step's first.
STAGES = 3
# Points evaluated at once, which keeps the tables of shape functions in the cache.
POINTS_AT_ONCE = 4096

_TREE = ("vertices", "first", "counts")
_OWN = ("leaves", "cells", "dofs", "values", "times", "errors")


@dataclass(frozen=True, eq=False)
class ElementField:
    """Piecewise polynomials of one `degree` on the `leaves` (n,) of a tree.

    Each leaf lies in one of the mesh's `cells` (n,), has the nodes `dofs` (nodes per leaf, n) and
    a share `errors` (n,) of the estimated error. `values` (instants, components, nodes) belong to
    `times` (instants,); without time there is one instant.
    """

    kind: ClassVar[str] = "elements"

    triangulation: Triangulation
    tree: Tree
    degree: int
    leaves: Array
    cells: Array
    dofs: Array
    values: Array
    times: Array
    errors: Array

    @cached_property
    def _element_of_node(self) -> Array:
        elements = np.full(len(self.tree), -1)
        elements[self.leaves] = np.arange(len(self.leaves))
        return elements

    def leaves_under(self, points: Points) -> Array:
        """Return for each located point the index of its leaf."""
        assert points.reference is not None
        return self._element_of_node[self.tree.descend(points.cells, points.reference)]

    def evaluate(self, points: Points, t: float | None, gradient: bool) -> Array:
        nodal = self.values[0] if t is None else interpolate_in_time(self.times, self.values, t)
        rows = 1 + gradient * self.triangulation.dim
        result = np.empty((len(nodal), rows, len(points)), dtype=nodal.dtype)
        for start in range(0, len(points), POINTS_AT_ONCE):
            part = slice(start, start + POINTS_AT_ONCE)
            result[..., part] = self._evaluate(nodal, points[part], gradient)
        return result

    def _evaluate(self, nodal: Array, points: Points, gradient: bool) -> Array:
        assert points.reference is not None
        nodes = self.tree.descend(points.cells, points.reference)
        shapes = shape_functions(self.degree, self.tree.local(nodes, points.reference), gradient)
        jet = np.einsum(
            "ckn,ikn->cin", nodal[:, self.dofs[:, self._element_of_node[nodes]]], shapes
        )
        if gradient:
            mapping = self.triangulation.quadrature.mapping()
            inverse = mapping.invDF(points.reference[..., None], tind=points.cells)[..., 0]
            in_cell = np.einsum("cin,nik->ckn", jet[:, 1:], self.tree.inverses[nodes])
            jet[:, 1:] = np.einsum("ckn,kjn->cjn", in_cell, inverse)
        return jet

    def pieces(self, t: float | None) -> Pieces:
        count = len(self.leaves)
        simplices = Simplices(self.cells, self.tree.vertices[self.leaves])
        return Pieces(simplices, np.full(count, self.degree), np.arange(count), self.errors)

    def to_arrays(self) -> dict[str, Array]:
        return {
            "degree": np.array(self.degree),
            **{name: getattr(self.tree, name) for name in _TREE},
            **{name: getattr(self, name) for name in _OWN},
        }

    @classmethod
    def from_arrays(cls, triangulation: Triangulation, arrays: dict[str, Array]) -> Self:
        tree = Tree(*(arrays[name] for name in _TREE))
        return cls(triangulation, tree, int(arrays["degree"]), *(arrays[name] for name in _OWN))


def interpolate_in_time(times: Array, values: Array, t: float) -> Array:
    """Return the value at `t` of the cubic of the step that holds it."""
    ends = times[::STAGES]
    start = STAGES * int(np.clip(np.searchsorted(ends, t) - 1, 0, len(ends) - 2))
    nodes = times[start : start + STAGES + 1]
    weights = [
        np.prod([(t - other) / (node - other) for other in nodes if other != node])
        for node in nodes
    ]
    return np.tensordot(weights, values[start : start + STAGES + 1], axes=1)
