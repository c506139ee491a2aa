"""The steady problems that a run solves: shifted by the mass, and frozen where they vary."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...assembly.discretization import DiscreteSystem
from ...domain.points import Points
from ...problem.description import Description
from ...problem.forms import Coefficients, Term
from ...problem.joints import Joint
from ...problem.linearisation import CANCELLED, admissible
from ...problem.residual import ResidualTerm, sparse
from ...spaces.subdomain import Subdomain


def shifted(problem: Description, shift: float) -> Description:
    """Return the problem with the operator a + shift * m."""
    return replace(problem, operator=problem.operator + [_Scaled(m, shift) for m in problem.mass])


def is_fixed(problem: Description) -> bool:
    """Whether the left side is linear, and the same at all times."""
    terms = problem.operator + problem.facet_operator + problem.mass
    varying = [term.varies_in_time for term in terms] + [*map(_varies, problem.joints)]
    return not problem.residual and not any(varying)


def _varies(joint: Joint) -> bool:
    return joint.conductance is not None and joint.conductance.varies_in_time


class _Scaled(Term):
    def __init__(self, term: Term, factor: float) -> None:
        vars(self).update(vars(term))
        self.term, self.factor = term, factor

    def coefficients(self, points: Points, t: float | None = None) -> Coefficients:
        return {key: self.factor * v for key, v in self.term.coefficients(points, t).items()}


class States:
    """Vectors (columns, n) of a system at n times. Any other time reads the first."""

    def __init__(self, system: DiscreteSystem, vectors: Array, times: list[float]) -> None:
        self.numbers: dict[float | None, int] = {t: number for number, t in enumerate(times)}
        self._parts = {
            _name(space.subdomain): (space.features, space.coefficients(part))
            for space, part in zip(system.spaces, system.parts(vectors), strict=True)
        }
        self._count = vectors.shape[1]

    def jets(self, subdomain: Subdomain, points: Points) -> Array:
        """Return (components, 1 + dim, times, points)."""
        (features, factors), frame = self._parts[_name(subdomain)], subdomain.patch.frame
        jets = features.sums(frame.local(points.x), factors, frame.scaling)
        return jets.reshape(-1, self._count, *jets.shape[1:]).swapaxes(1, 2)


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
        joints = [
            replace(joint, leak=partial(_leak, joint, self.time, iterate))
            if iterate and _varies(joint)
            else joint
            for joint in linear.joints
        ]
        return replace(
            linear,
            joints=joints,
            load=linear.load + [term for term in loads if not term.on_facets],
            facet_load=linear.facet_load + [term for term in loads if term.on_facets],
        )


def _leak(
    joint: Joint,
    frozen: float,
    iterate: States,
    near: Subdomain,
    far: Subdomain,
    points: Points,
    t: float,
) -> Array:
    """Return the flux across an interface that its conductance at the `frozen` time leaves out."""
    assert joint.conductance is not None
    jumps = (iterate.jets(near, points) - iterate.jets(far, points))[:, 0, iterate.numbers[t]]
    return (joint.conductance(points.x, t) - joint.conductance(points.x, frozen)) * jumps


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
        self._known: dict[Any, tuple[Points, Coefficients]] = {}
        # The entries that the term's load can have, whatever the state.
        self.entries = {key[:2]: 1.0 for key in term.coefficients(term.probe, time)}
        if isinstance(term, ResidualTerm):
            jet = np.repeat(term.state, len(term.probe), axis=-1)
            self.entries |= dict.fromkeys(sparse(term.flux(term.probe, jet, time)), 1.0)

    def coefficients(self, points: Points, t: float | None = None) -> Coefficients:
        if self.subdomain is None:
            return self.term.coefficients(points, self.time)
        # Every sweep reads the same rules.
        key = _name(self.subdomain), id(points)
        known = self._known.get(key)
        if known is None or known[0] is not points:
            if isinstance(self.term, ResidualTerm):
                jet = self.state.jets(self.subdomain, points)[:, :, 0]
                found = sparse(admissible(self.term.jacobian(points, jet, self.time), points))
            else:
                found = self.term.coefficients(points, self.time)
            known = self._known[key] = points, found
        return dict(known[1])


class _Defect(_OnSubdomain):
    """The frozen term less the true one, on an iterate."""

    def __init__(self, tangent: _Tangent, iterate: States | None) -> None:
        vars(self).update(vars(tangent.term))
        self.tangent, self.iterate, self.bilinear = tangent, iterate or tangent.state, False
        self.varies_in_space = self.was_nonzero = True
        self.varies_in_time |= iterate is not None
        self._last: tuple[Any, ...] = (None,)

    def coefficients(self, points: Points, t: float | None = None) -> Coefficients:
        term, entries = self.tangent.term, self.tangent.entries
        if self.subdomain is None:
            return dict(entries)
        # Points without weights lie beside a face, where only a flux is asked for.
        if points.weights is None and not (
            term.on_facets or term.varies_in_time or any(i for _, i in entries)
        ):
            return {}
        if self._last[0] is not points:
            jets, fluxes = self.iterate.jets(self.subdomain, points), None
            if not term.varies_in_time:
                tiled = points[np.tile(np.arange(len(points)), jets.shape[2])]
                fluxes = _flux(term, tiled, jets.reshape(*jets.shape[:2], -1), t).reshape(
                    jets.shape
                )
            frozen = _applied(self.tangent.on(self.subdomain).coefficients(points), jets)
            self._last = points, jets, frozen, fluxes
        (_, jets, frozen, fluxes), number = self._last, self.iterate.numbers.get(t, 0)
        true = (
            _flux(term, points, jets[:, :, number], t) if fluxes is None else fluxes[:, :, number]
        )
        load = frozen[:, :, number] - true
        load[np.abs(load) < CANCELLED * np.abs(true).max(axis=-1, keepdims=True)] = 0
        return sparse(load)


def _flux(term: Term, points: Points, jet: Array, t: float | None) -> Array:
    if isinstance(term, ResidualTerm):
        return admissible(term.flux(points, jet, t), points)
    return _applied(term.coefficients(points, t), jet)


def _applied(coefficients: Coefficients, jet: Array) -> Array:
    flux = np.zeros(jet.shape, np.result_type(jet, *coefficients.values()))
    for (a, i, b, j), value in coefficients.items():
        flux[a, i] += value * jet[b, j]
    return flux
