"""Linear functionals with prescribed values: what supports and constraints come down to."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..domain.sides import facets_at
from ..domain.triangulation import Triangulation, describe_point
from ..errors import WRFMError
from .data import Values
from .derived import DerivedTerm
from .dirichlet import Dirichlet
from .forms import Coefficients, Term, total
from .holds import Constraint, Support
from .joints import Joint
from .supports import SupportPatch, support_patches

# About this many points, and at least two per axis of a cell, show what a functional reads.
SAMPLES = 2000
# Functionals are told apart on random waves of this many radians across the domain, so that
# near points differ. One that the earlier ones give to within `DEPENDENT` says nothing new.
WAVES, DEPENDENT = 1e4, 1e-7
# The values of dependent functionals agree to this share, which leaves room for quadrature.
AGREEMENT = 1e-6


@dataclass(frozen=True, eq=False)
class LinearConstraint:
    """l(u) = `value(t)`, where l is the sum of the linear `terms`. A multiple of l(v) holds it.

    A support has one for each `patch` and `component`. The value is `values` at `x` (dim, 1).
    """

    origin: Support | Constraint
    terms: list[Term]
    values: Values
    x: Array
    component: int | None = None
    patch: SupportPatch | None = None

    def value(self, t: float | None = None) -> complex:
        return self.values(self.x, t)[self.component or 0, 0]

    @property
    def varies_in_time(self) -> bool:
        return self.values.varies_in_time

    def samples(self, triangulation: Triangulation) -> Iterator[tuple[Points, Coefficients]]:
        """Yield rules and coefficients that give l on smooth functions."""
        if self.patch is not None:
            cell = np.array([self.patch.cells.argmax()])
            point = Points(self.patch.centre[:, None], cell, weights=np.ones(1))
            yield point, {(self.component or 0, 0): 1.0}
            return
        count = min(max(int((SAMPLES / len(triangulation)) ** (1 / triangulation.dim)), 2), 16)
        for term in self.terms:
            if term.on_facets:
                simplices = triangulation.facet_faces(np.flatnonzero(term.mask))  # type: ignore[arg-type]
            elif term.mask is None:
                simplices = triangulation.simplices()
            else:
                simplices = triangulation.simplices(term.mask[triangulation.cells])
            points = triangulation.quadrature.rule(simplices, count + 2 * term.on_facets)
            yield points, total([term], points)


def resolve_support(
    support: Support,
    triangulation: Triangulation,
    bodies: Array,
    joints: list[Joint],
    has_trace: Array,
    t: float | None,
) -> list[LinearConstraint]:
    cuts = np.concatenate([[-1], *(joint.source for joint in joints if not joint.periodic)])
    patches = support_patches(support, triangulation, bodies, cuts)
    probe = np.tile(np.array([patch.node for patch in patches]).T, -(-7 // len(patches)))
    values = Values(support.value, len(has_trace), "The value of a support", probe, t)
    components = np.flatnonzero(values.given & (has_trace | (not values.uniform))).tolist()
    if not components:
        raise WRFMError("The value of a support is None for every component, so it holds nothing.")
    return [
        LinearConstraint(support, [_mean(patch, a)], values, patch.node[:, None], a, patch)
        for patch in patches
        for a in components
    ]


def _mean(patch: SupportPatch, component: int) -> Term:
    def weight(points: Points) -> Coefficients:
        return {(component, 0): patch.weight(points.x)}

    probe = Points(patch.node[:, None], np.array([patch.cells.argmax()]))
    return DerivedTerm(weight, patch.cells, probe, "A support")


def independent(
    constraints: list[LinearConstraint],
    triangulation: Triangulation,
    dirichlet: Dirichlet,
    joints: list[Joint],
    times: list[Any],
) -> list[LinearConstraint]:
    """Drop the constraints that the other conditions imply, and refuse those that they forbid."""
    reader = _Reader(triangulation, dirichlet, joints, times, len(constraints) + 4)
    kept: list[LinearConstraint] = []
    # Orthonormal rows, each followed by its values at the times and by their magnitudes.
    rows = np.zeros((0, reader.count), dtype=complex)
    values, sizes = np.zeros((0, len(times)), dtype=complex), np.zeros((0, len(times)))
    for constraint in constraints:
        row, gross, value, size = reader(constraint)
        for _ in range(2):
            shares = rows.conj() @ row
            row, value = row - shares @ rows, value - shares @ values
            size = size + np.abs(shares) @ sizes
        if (norm := np.linalg.norm(row)) > DEPENDENT * gross:
            kept.append(constraint)
            rows, values, sizes = (
                np.vstack([old, new / norm])
                for old, new in ((rows, row), (values, value), (sizes, size))
            )
        elif not gross:
            raise WRFMError(f"{constraint.terms[0].name} of a constraint is zero everywhere.")
        elif (np.abs(value) > AGREEMENT * size + 1e-12 * reader.scale * gross).any():
            worst = np.abs(value).argmax()
            asked = constraint.value(times[worst])
            what = f"The constraint with {constraint.terms[0].name.lower()}"
            if constraint.patch is not None:
                what = f"The support at {describe_point(constraint.x[:, 0])}"
            raise WRFMError(
                f"{what} contradicts the other conditions: it asks for {asked:.6g}, where they "
                f"give {np.real_if_close(asked - value[worst]).item():.6g}. Remove one of them."
            )
    return kept


class _Reader:
    """Applies constraints to `count` random functions that meet the conditions on facets."""

    def __init__(
        self,
        triangulation: Triangulation,
        dirichlet: Dirichlet,
        joints: list[Joint],
        times: list[Any],
        count: int,
    ) -> None:
        self.triangulation, self.dirichlet, self.joints = triangulation, dirichlet, joints
        self.times, self.count, self.mesh = times, count, triangulation.mesh
        rng, dim = np.random.default_rng(0), triangulation.dim
        self.waves = rng.normal(size=(count, dim)) * WAVES / np.ptp(self.mesh.p, axis=1).max()
        self.amplitudes = rng.normal(size=(len(dirichlet.fixed), 1 + dim, count))
        # The size of the Dirichlet data, beside which a value may be rounding.
        self.scale = 0.0
        if len(facets := np.flatnonzero(dirichlet.fixed.any(axis=0))):
            probe = triangulation.quadrature.rule(triangulation.facet_faces(facets), 2)
            self.scale = np.abs(dirichlet(probe, times[-1])).max()

    def __call__(self, constraint: LinearConstraint) -> tuple[Array, float, Array, Array]:
        """Return the row and its gross size, and the values that are left for it with theirs."""
        row, gross = np.zeros(self.count, dtype=complex), 0.0
        value = np.array([constraint.value(t) for t in self.times], dtype=complex)
        size = np.abs(value)
        for points, coefficients in constraint.samples(self.triangulation):
            for (a, i), coefficient in coefficients.items():
                weights, x = coefficient * points.weights, points.x
                gross += float(np.linalg.norm(weights)) * self.count**0.5
                if not i and (points.facets is not None or constraint.patch is not None):
                    x, factors, known = self._reduce(points, a)
                    value, size = value - known @ weights, size + np.abs(known) @ np.abs(weights)
                    weights = weights * factors
                row += self.amplitudes[a, i] * (np.exp(1j * self.waves @ x) @ weights)
        return row, gross, value, size

    def _reduce(self, points: Points, a: int) -> tuple[Array, Array, Array]:
        """Write u_a at the points as `factors` u_a(x) + `known` (times, n)."""
        x, factors = points.x.copy(), np.ones(len(points), dtype=complex)
        known = np.zeros((len(self.times), len(points)), dtype=complex)

        def facets_under(facets: Array) -> Array:
            if points.facets is None:
                return facets_at(self.mesh, x, facets)
            return np.where(np.isin(points.facets, facets), points.facets, -1)

        for joint in self.joints:
            if joint.periodic and joint.tied[a] and (on := facets_under(joint.target) >= 0).any():
                known[:, on] += factors[on] * [joint.offset(x[:, on], t)[a] for t in self.times]
                x[:, on] -= joint.shift[:, None]
                factors[on] *= joint.factor
        for conductor in self.dirichlet.conductors:
            if conductor.component == a:
                x[:, facets_under(np.flatnonzero(conductor.facets)) >= 0] = conductor.x
        facets = facets_under(np.flatnonzero(self.dirichlet.fixed[a]))
        if (on := facets >= 0).any():
            held = Points(x, points.cells, facets=facets)[on]
            known[:, on] += factors[on] * [self.dirichlet(held, t)[a] for t in self.times]
            factors[on] = 0
        return x, factors, known
