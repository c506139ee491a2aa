"""The form m on the functions of the weak method."""

from typing import Self

import numpy as np

from ...arrays import Array
from ...assembly.discretization import DiscreteSystem
from ...domain.points import Points
from ...problem.description import Description
from ...problem.forms import Coefficients, Term, total
from ...problem.linearisation import State
from ...solution.tiles import faces_on_facets, with_local_degrees
from ...spaces.subdomain import Subdomain

# Values that are held at once while the modes are integrated.
VALUES_AT_ONCE = 2**22


class MassLoad(Term):
    """The load m(u, v), for one term of m and a state u."""

    def __init__(self, term: Term, state: State) -> None:
        vars(self).update(vars(term))
        self.term, self.state, self.bilinear, self.varies_in_space = term, state, False, True

    def on(self, subdomain: Subdomain) -> Self:
        return type(self)(self.term, self.state.on(subdomain))  # type: ignore[attr-defined]

    def coefficients(self, points: Points, t: float | None = None) -> Coefficients:
        jet, load = self.state(points), Coefficients()
        for (a, i, b, j), value in self.term.coefficients(points).items():
            load[a, i] = load.get((a, i), 0.0) + value * jet[b, j]
        return load


def mass_products(problem: Description, system: DiscreteSystem, vectors: Array) -> Array:
    """Return m(u_j, u_i) for the columns u. The rules of the rows are too rough for that."""
    mesh, quadrature, count = problem.mesh, problem.triangulation.quadrature, vectors.shape[1]
    field = system.field(vectors, np.zeros(len(system.spaces)))
    pieces, products = with_local_degrees(quadrature, field.pieces(None)), np.zeros((count, count))
    for term in problem.mass:
        simplices, degrees = pieces.simplices, pieces.degrees
        if term.on_facets:
            seen_from = np.where(term.mask[:-1], mesh.f2t[0], -1)  # type: ignore[index]
            simplices, degrees = faces_on_facets(quadrature, pieces, seen_from)
        counts = degrees + 1 + 2 * term.varies_in_space
        step = VALUES_AT_ONCE // (counts.max() ** problem.dim * problem.size * count * 4) + 1
        for start in range(0, len(simplices), step):
            points = quadrature.rule(simplices[start : start + step], counts[start : start + step])
            found = total([term], points)
            jets = field.evaluate(points, None, any(key[1] or key[3] for key in found))
            jets = jets.reshape(problem.size, count, -1, len(points))
            for (a, i, b, j), value in found.items():
                weighted = jets[b, :, j] * (value * points.weights)
                products = products + jets[a, :, i].conj() @ weighted.T
    return products
