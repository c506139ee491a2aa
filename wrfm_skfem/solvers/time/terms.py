"""The steady problems that a run solves: shifted by the mass, and frozen where they vary."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...assembly.discretization import DiscreteSystem
from ...domain.points import Points
from ...problem.description import Description
from ...problem.forms import Coefficients, Term
from ...problem.linearisation import CANCELLED, admissible
from ...problem.residual import ResidualTerm, sparse
from ...spaces.subdomain import Subdomain


def shifted(problem: Description, shift: float) -> Description:
    """Return the problem with the operator a + shift * m."""
    return replace(problem, operator=problem.operator + [_Scaled(m, shift) for m in problem.mass])


def is_fixed(problem: Description) -> bool:
    """Whether the left side is linear, and the same at all times."""
    terms = problem.operator + problem.facet_operator + problem.mass
    return not problem.residual and not any(term.varies_in_time for term in terms)


class _Scaled(Term):
    def __init__(self, term: Term, factor: float) -> None:
        vars(self).update(vars(term))
        self.term, self.factor = term, factor

    def coefficients(self, points: Points, t: float | None = None) -> Coefficients:
        return {key: self.factor * v for key, v in self.term.coefficients(points, t).items()}


class States:
    """Vectors (columns, n) of a system at n times. Any other time reads the first."""

    def __init__(self, system: DiscreteSystem, vectors: Array, times: list[float]) -> None:
        self.numbers = {t: number for number, t in enumerate(times)}
        self._parts = {
            _name(space.subdomain): (space.features, space.coefficients(part))
            for space, part in zip(system.spaces, system.parts(vectors), strict=True)
        }
        self._count = vectors.shape[1]
        self._last: tuple[Any, ...] = None, None, None

    def jet(self, subdomain: Subdomain, points: Points, t: float | None) -> Array:
        last = self._last
        if last[0] is not points or last[1] is not subdomain:
            (features, factors), frame = self._parts[_name(subdomain)], subdomain.patch.frame
            jets = features.sums(frame.local(points.x), factors, frame.scaling)
            last = self._last = points, subdomain, jets.reshape(-1, self._count, *jets.shape[1:])
        return last[2][:, self.numbers.get(t, 0)]  # type: ignore[arg-type]


def _name(subdomain: Subdomain) -> tuple[bytes, bytes, int]:
    """Unlike the object, this is the same on every worker."""
    patch = subdomain.patch
    return patch.lo.tobytes(), patch.hi.tobytes(), int(patch.roots[0])


class Frozen:
    """A problem whose left side is linearised at a `state` and held at a `time`.

    What that leaves out becomes a load, which depends on the iterate.
    """

    def __init__(self, problem: Description, state: States, time: float, shift: float) -> None:
        self.time, self._state = time, state
        terms = problem.operator + problem.facet_operator
        fixed = [term for term in terms if not term.varies_in_time]
        varying = [term for term in terms if term.varies_in_time] + problem.residual
        self._tangents = [_Tangent(term, state, time) for term in varying]
        left: list[Term] = [*fixed, *self._tangents]
        cells, facets = ([term for term in left if term.on_facets == on] for on in (False, True))
        self._linear = shifted(
            replace(problem, operator=cells, facet_operator=facets, residual=[]), shift
        )

    def problem(self, iterate: States | None = None) -> Description:
        linear = self._linear
        loads = [_Defect(tangent, iterate) for tangent in self._tangents]
        return replace(
            linear,
            load=linear.load + [term for term in loads if not term.on_facets],
            facet_load=linear.facet_load + [term for term in loads if term.on_facets],
        )


class _OnSubdomain(Term):
    """Until it is told its subdomain, it only says which entries it can have."""

    subdomain: Subdomain | None = None

    def on(self, subdomain: Subdomain) -> "_OnSubdomain":
        seen = copy(self)
        seen.subdomain = subdomain
        return seen


class _Tangent(_OnSubdomain):
    def __init__(self, term: Term, state: States, time: float) -> None:
        vars(self).update(vars(term))
        self.term, self.state, self.time, self.varies_in_time = term, state, time, False
        self.varies_in_space |= isinstance(term, ResidualTerm)

    def coefficients(self, points: Points, t: float | None = None) -> Coefficients:
        if self.subdomain is None or not isinstance(self.term, ResidualTerm):
            return self.term.coefficients(points, self.time)
        jet = self.state.jet(self.subdomain, points, None)
        return sparse(admissible(self.term.jacobian(points, jet, self.time), points))


class _Defect(_OnSubdomain):
    """The frozen term less the true one, on an iterate."""

    def __init__(self, tangent: _Tangent, iterate: States | None) -> None:
        vars(self).update(vars(tangent.term))
        self.tangent, self.iterate, self.bilinear = tangent, iterate or tangent.state, False
        self.varies_in_space = self.was_nonzero = True
        self.varies_in_time |= iterate is not None
        self._frozen: tuple[Points | None, Coefficients] = None, {}

    def coefficients(self, points: Points, t: float | None = None) -> Coefficients:
        term = self.tangent.term
        if self.subdomain is None:
            found = {key[:2]: 1.0 for key in term.coefficients(points, t)}
            if isinstance(term, ResidualTerm):
                jet = np.repeat(term.state, len(points), axis=-1)
                found |= dict.fromkeys(sparse(term.flux(points, jet, t)), 1.0)
            return found
        if self._frozen[0] is not points:
            self._frozen = points, self.tangent.on(self.subdomain).coefficients(points)
        jet = self.iterate.jet(self.subdomain, points, t)
        if isinstance(term, ResidualTerm):
            true = admissible(term.flux(points, jet, t), points)
        else:
            true = _applied(term.coefficients(points, t), jet)
        load = _applied(self._frozen[1], jet) - true
        load[np.abs(load) < CANCELLED * np.abs(true).max(axis=-1, keepdims=True)] = 0
        return sparse(load)


def _applied(coefficients: Coefficients, jet: Array) -> Array:
    flux = np.zeros(jet.shape, np.result_type(jet, *coefficients.values()))
    for (a, i, b, j), value in coefficients.items():
        flux[a, i] += value * jet[b, j]
    return flux
