"""The form m on the functions of the weak method."""

from typing import Self

import numpy as np
from scipy.sparse import block_diag, csr_array

from ...arrays import Array
from ...assembly.blocks import Space
from ...assembly.local import Local
from ...assembly.scheme import WeakScheme
from ...assembly.system import DiscreteSystem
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


class MassRows:
    """Makes the matrix from a vector to the right side of the load m(u, v), for a plain m.

    The roughest basis functions of a cut subdomain nearly vanish on it. Their means on the box's
    grid are then rounding, in a and in m alike, and the quotient of the two would be a spurious
    value. Here they are summed at points inside, which leaves them as small as they are.
    """

    def __init__(self, terms: list[Term]) -> None:
        self.terms = terms
        self._known: dict[Space, Array] = {}

    def __call__(self, system: DiscreteSystem) -> csr_array:
        pairs = zip(system.spaces, system.locals, strict=True)
        fresh = {space: local for space, local in pairs if space not in self._known}
        calls = [(system.scheme, local, self.terms) for local in fresh.values()]
        self._known |= zip(fresh, system.matrix.pool.fetch(_rows, calls), strict=True)
        self._known = {space: self._known[space] for space in system.spaces}
        parts = list(self._known.values())
        tops = zip(system.matrix.row_starts, parts, strict=False)
        rows = np.concatenate([top + np.arange(len(part)) for top, part in tops])
        packed = block_diag(parts, format="coo")
        return csr_array((packed.data, (rows[packed.row], packed.col)), system.matrix.shape)


def _rows(scheme: WeakScheme, local: Local, terms: list[Term]) -> Array:
    region, basis, size = local.volume.region, local.space.basis, local.space.size
    if region.is_box:
        return scheme.cell_rows(local, terms, None)
    found = total(terms, region.points)
    rows = np.zeros(
        (size, len(basis.tests), len(basis), size), np.result_type(float, *found.values())
    )
    weighted = {key: value * region.points.weights for key, value in found.items()}
    for start in range(0, len(region.points), step := VALUES_AT_ONCE // 4 // len(basis.tests)):
        xi = region.xi[:, start : start + step]
        tests, values = basis.tests.values(xi), basis.features.series(xi, 0)[0] @ basis.transform
        for (a, _, b, _), weights in weighted.items():
            rows[a, :, :, b] += (tests * weights[start : start + step]) @ values
    return local.tested(rows.reshape(size * len(basis.tests), -1))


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
