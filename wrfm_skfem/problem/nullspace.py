"""The affine functions that a problem leaves free: constants, rigid motions, a pressure level."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from ..arrays import Array
from ..domain.points import Points
from .description import Description
from .forms import Coefficients, Term, total

# A condition holds when its terms cancel to this share of their size.
CANCELLED = 1e-11
# Points per body at which a condition in the cells is imposed, among those where it is not void.
CELL_SAMPLES = 128
# A coarse mesh gets more points per cell, up to this many in all, to meet a local reaction term.
COARSE_POINTS = 512
# The midpoints of fewer cells than this may all lie in one plane.
FEW_CELLS = 16


@dataclass(frozen=True)
class FreeMode:
    """The function `affine[:, 0] + affine[:, 1:] @ x` on one body, and zero on the others.

    `body` is a label of `Description.bodies`, and `affine` has shape (components, 1 + dim).
    """

    body: int
    affine: Array

    def __call__(self, x: Array) -> Array:
        """Return the values (components, n) at points (dim, n) of the body."""
        return self.affine[:, :1] + self.affine[:, 1:] @ x


def free_modes(problem: Description, *, adjoint: bool = False) -> list[FreeMode]:
    """Return a basis of the affine solutions of the homogeneous problem, or of its adjoint.

    In time, only those count that the mass term does not hold either.
    """
    if not problem.operator:
        return []
    bodies = problem.bodies
    clamped = problem.dirichlet.fixed[:, :-1].all(axis=0)
    loose = np.ones(bodies.max() + 1, dtype=bool)
    loose[bodies[problem.mesh.f2t[0, clamped]]] = False
    if not loose.any():
        return []
    inside, on_facets = _samples(problem, loose)
    return [
        mode
        for body in np.flatnonzero(loose)
        for mode in _Conditions(
            problem,
            inside[bodies[inside.cells] == body] if len(loose) > 1 else inside,
            on_facets[bodies[on_facets.cells] == body],
            adjoint,
            int(body),
        ).modes()
    ]


def _samples(problem: Description, loose: Array) -> tuple[Points, Points]:
    triangulation, mesh = problem.triangulation, problem.mesh
    roots = np.flatnonzero(loose[problem.bodies[triangulation.cells]])
    count = max(int((COARSE_POINTS / len(roots)) ** (1 / problem.dim)), 1)
    if np.bincount(problem.bodies)[loose].min() < FEW_CELLS:
        count = max(count, 2)
    inside = triangulation.quadrature.rule(triangulation.simplices(roots), min(count, 16))
    wanted = (mesh.f2t[1] < 0) | problem.dirichlet.held[:, :-1].any(axis=0)
    for term in problem.facet_operator:
        wanted |= term.mask[:-1]  # type: ignore[index]
    faces = triangulation.facet_faces(np.flatnonzero(wanted))
    on_facets = [triangulation.quadrature.rule(faces, 2)]
    for joint in problem.joints:
        if joint.conductance is not None:
            on_facets += [joint.rule(triangulation, 2, target=side) for side in (False, True)]
    return inside, Points.join(on_facets)


class _Conditions:
    """Linear conditions on the affine functions of one body, in coordinates scaled to that body.

    A row (components, 1 + dim) comes with the size of the terms that were summed in each entry,
    which tells rounding from a coefficient that is merely small.
    """

    def __init__(
        self, problem: Description, inside: Points, on_facets: Points, adjoint: bool, body: int
    ) -> None:
        self.problem, self.inside, self.on_facets = problem, inside, on_facets
        self.adjoint, self.body = adjoint, body
        self.shape = (problem.size, 1 + problem.dim)
        low, high = on_facets.x.min(axis=1), on_facets.x.max(axis=1)
        self.centre, self.length = (low + high) / 2, (high - low).max() / 2

    def modes(self) -> list[FreeMode]:
        pairs = [*self._in_cells(), *self._on_facets(), *self._of_holds()]
        rows, sizes = (np.concatenate(part) for part in zip(*pairs, strict=True))
        # Far from the origin, positions and normals carry more rounding.
        cut = CANCELLED + 1e-14 * np.abs(self.centre).max() / self.length
        modes = []
        for local in _null_vectors(rows, sizes, cut):
            slope = local[:, 1:] / self.length
            modes.append(
                FreeMode(self.body, np.column_stack([local[:, 0] - slope @ self.centre, slope]))
            )
        return modes

    def _in_cells(self) -> Iterator[tuple[Array, Array]]:
        """The part without a derivative of the test vanishes, and the flux is constant."""
        problem = self.problem
        for terms in (problem.operator, problem.mass):
            coefficients = self._coefficients(terms, self.inside)
            telling = [np.arange(len(self.inside)), *filter(np.ndim, coefficients.values())]
            chosen = np.unique(np.concatenate([_spread(value) for value in telling]))
            picked = {k: v[chosen] if np.ndim(v) else v for k, v in coefficients.items()}
            rows, sizes = self._apply(picked, self.inside.x[:, chosen])
            rows[:, 1:] -= rows[:, 1:, :1].copy()
            sizes[:, 1:] += sizes[:, 1:, :1].copy()
            yield rows.reshape(-1, *self.shape), sizes.reshape(-1, *self.shape)

    def _on_facets(self) -> Iterator[tuple[Array, Array]]:
        """Fixed components vanish. On the others so do the normal flux and the facet terms."""
        problem, points = self.problem, self.on_facets
        fixed = problem.dirichlet.fixed[:, points.facets]
        rows, sizes = self._values(points.x)
        yield rows[fixed], sizes[fixed]

        outer = problem.mesh.f2t[1, points.facets] < 0
        for joint in problem.joints:
            on_joint = np.isin(points.facets, [*joint.source, *joint.target])
            outer |= on_joint & (joint.conductance is not None)
            # A constant flux leaves one side as it enters the other, unless there is a factor.
            fixed |= np.outer(joint.tied & (joint.factor == 1), on_joint)
        rows, sizes = self._apply(self._coefficients(problem.operator, points), points.x)
        flux = np.einsum("ainbj,in->anbj", rows[:, 1:], points.normals * outer)
        flux_sizes = sizes[:, 1:].sum(axis=1) * outer[:, None, None]
        if problem.facet_operator:
            rows, sizes = self._apply(self._coefficients(problem.facet_operator, points), points.x)
            # A facet term may cancel the traction of a pressure, as in Nitsche's method.
            pressure, flux = ~problem.has_trace, flux.astype(np.result_type(flux, rows))
            for target, source in ((flux, rows), (flux_sizes, sizes)):
                target[:, :, pressure] += source[:, 0][:, :, pressure]
                source[:, 0, :, pressure] = 0
            for index in range(self.shape[1]):
                yield rows[:, index][~fixed], sizes[:, index][~fixed]
        for slip in problem.dirichlet.slips:
            on_slip = slip.facets[points.facets]
            own, normals = np.ix_(slip.components, on_slip), points.normals[:, on_slip]
            flux[own] -= np.einsum("an,cn,cnbj->anbj", normals, normals, flux[own])
            flux_sizes[own] = flux_sizes[own].sum(axis=0)
        for conductor in problem.dirichlet.conductors:
            own = conductor.component, conductor.facets[points.facets]  # type: ignore[assignment]
            weights = points.weights[own[1]]
            yield tuple(np.tensordot(weights, each[own], 1)[None] for each in (flux, flux_sizes))  # type: ignore[misc]
            fixed[own] = True
        yield flux[~fixed], flux_sizes[~fixed]

    def _of_holds(self) -> Iterator[tuple[Array, Array]]:
        """What slips, conductors, periodic sides and constraints ask of the values."""
        problem, points = self.problem, self.on_facets
        for slip in problem.dirichlet.slips:
            here = self._slip_points(slip.facets)
            rows, sizes = (part[slip.components] for part in self._values(here.x))
            yield np.einsum("an,anbj->nbj", here.normals, rows), sizes.sum(axis=0)
        for conductor in problem.dirichlet.conductors:
            x = points.x[:, conductor.facets[points.facets]]
            rows, sizes = (part[conductor.component] for part in self._values(x))
            yield rows - rows[:1], sizes
        for joint in (joint for joint in problem.joints if joint.periodic):
            x = points.x[:, np.isin(points.facets, joint.source)]
            (source, sizes), (target, _) = self._values(x), self._values(x + joint.shift[:, None])
            rows = target - source * joint.factor ** (-1.0 if self.adjoint else 1.0)
            yield tuple(part[joint.tied].reshape(-1, *self.shape) for part in (rows, sizes))  # type: ignore[misc]
        for constraint in problem.constraints:
            for_terms = [np.zeros((2, 1, *self.shape))]
            for rule, found in constraint.samples(problem.triangulation):
                weights = rule.weights * (problem.bodies[rule.cells] == self.body)
                parts = self._apply({(0, 0, *key): value for key, value in found.items()}, rule.x)
                for_terms.append(np.tensordot(np.array(parts)[:, :1, 0], weights, (2, 0)))
            rows, sizes = sum(for_terms)  # type: ignore[misc]
            yield rows, sizes.real

    def _slip_points(self, facets: Array) -> Points:
        """A parabola has the normal of its circle only in the middle, where a disc turns freely."""
        triangulation, mesh = self.problem.triangulation, self.problem.mesh
        chosen = np.flatnonzero(facets[:-1] & (self.problem.bodies[mesh.f2t[0]] == self.body))
        if mesh.affine or len(chosen) < FEW_CELLS / 2:
            return self.on_facets[facets[self.on_facets.facets]]
        return triangulation.quadrature.rule(triangulation.facet_faces(chosen), 1)

    def _values(self, x: Array) -> tuple[Array, Array]:
        """Return the values (a, n, b, j) of each affine function, and their sizes."""
        rows, sizes = self._apply({(a, 0, a, 0): 1.0 for a in range(self.problem.size)}, x)
        return rows[:, 0], sizes[:, 0]

    def _coefficients(self, terms: list[Term], points: Points) -> Coefficients:
        time = self.problem.time
        # An irrational share of the run, where a periodic coefficient is unlikely to vanish.
        t = None if time is None else time[0] + (time[1] - time[0]) / math.e
        found = total(terms, points, t)
        return {key[2:] + key[:2]: value for key, value in found.items()} if self.adjoint else found

    def _apply(self, coefficients: Coefficients, x: Array) -> tuple[Array, Array]:
        """Return the factor (a, i, n, b, j) of d_i v_a for each affine function, and its size."""
        local = np.vstack([np.ones(x.shape[1]), (x - self.centre[:, None]) / self.length]).T
        shape = (*self.shape, x.shape[1], *self.shape)
        rows = np.zeros(shape, dtype=np.result_type(float, *coefficients.values()))
        sizes = np.zeros(shape)
        for (a, i, b, j), value in coefficients.items():
            if j == 0:
                rows[a, i, :, b] += np.reshape(value, (-1, 1)) * local
                sizes[a, i, :, b] += np.abs(np.reshape(value, (-1, 1)))
            else:
                rows[a, i, :, b, j] += value / self.length
                sizes[a, i, :, b, j] += np.abs(value) / self.length
        return rows, sizes


def _spread(value: Array) -> Array:
    """Return a few points that show a coefficient: its extremes, and some where it is not zero."""
    size = np.abs(value)
    present = np.flatnonzero(size)
    return np.append(present[:: len(present) // CELL_SAMPLES + 1], [size.argmin(), size.argmax()])


def _null_vectors(rows: Array, sizes: Array, cut: float) -> Array:
    """Return a sparse basis (modes, components, 1 + dim) of what the rows annihilate."""
    shape = rows.shape[1:]
    present = sizes.any(axis=(1, 2))
    rows, sizes = rows[present], sizes[present]
    scale = np.repeat(_component_units(sizes.max(axis=2)), shape[1])
    rows, sizes = (part.reshape(len(part), len(scale)) for part in (rows, sizes))
    row_sizes = (sizes * scale).max(axis=1, keepdims=True)
    column_sizes = (sizes / row_sizes).max(axis=0, initial=0)
    scale = np.divide(1, column_sizes, out=scale, where=column_sizes > 0)
    padded = np.vstack([rows / row_sizes * scale, np.zeros((len(scale), len(scale)))])
    _, singular, right = np.linalg.svd(np.linalg.qr(padded, mode="r"))
    null = right[singular <= cut * np.sqrt(len(padded))].conj()
    if len(null):
        pivots = np.sort(qr(null, mode="r", pivoting=True)[1][: len(null)])
        null = np.linalg.solve(null[:, pivots], null)
        null = np.where(np.abs(null) > cut, null, 0) * scale / scale[pivots, None]
    return np.real_if_close(null, tol=1e4).reshape(-1, *shape)


def _component_units(sizes: Array) -> Array:
    """Return the scale per component that best evens out the rows (n, components) they share."""
    shared = sizes[(sizes > 0).sum(axis=1) > 1]
    present = shared > 0
    logs = np.log(np.where(present, shared, 1))
    shares = present / present.sum(axis=1, keepdims=True)
    laplacian = np.diag(present.sum(axis=0)) - present.T @ shares
    excess = logs.sum(axis=0) - shares.T @ logs.sum(axis=1)
    return np.exp(-np.linalg.lstsq(laplacian, excess, rcond=1e-10)[0])
