"""Steps of the three-stage Radau IIA scheme: order five, L-stable, and a cubic in each step."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..problem.nullspace import FreeMode
from .space import ElementSpace
from .system import FreeUnknowns, SparseSystem

NODES = np.array([0, (4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
_CUBICS = np.linalg.inv(np.vander(NODES, increasing=True))


def _weights(fraction: float) -> tuple[Array, Array]:
    """Return the weights of the four nodes in the value and the slope at a point of the step."""
    powers = fraction ** np.arange(4)
    return powers @ _CUBICS, (np.arange(1, 4) * powers[:3]) @ _CUBICS[1:]


SLOPES = np.array([_weights(node)[1][1:] for node in NODES[1:]])
# In this basis the stages decouple: one real rate and a conjugate pair.
_RATES, _BASIS = np.linalg.eig(SLOPES)
_ORDER = np.argsort(_RATES.imag)[[1, 2, 0]]
_RATES, _BASIS = _RATES[_ORDER], _BASIS[:, _ORDER]
_DECOUPLE = np.linalg.inv(_BASIS)

# Where a step's defect is taken, with its weight: just after the start, which sees a jump of the
# data before the first stage and overrates a smooth error, and where the cubic is worst.
PROBES = ((1e-6, 0.3), (0.86, 1.0))
# The implicit step that makes the initial value meet the constraints, as a share of the run.
SETTLING = 1e-13
# With matrices that vary, a step iterates on frozen ones, at most this often.
MOST_SWEEPS = 12
# Step sizes whose factors are kept. A periodic run moves among about three.
KEPT_FACTORS = 4


class Stepper:
    """Advances m(du/dt, v) + a(u, v) = l(v) in one space."""

    def __init__(self, space: ElementSpace, modes: list[FreeMode]) -> None:
        problem = space.problem
        assert problem.time is not None
        self.space, self.unknowns = space, FreeUnknowns(space, modes)
        self.start, self.length = problem.time[0], problem.time[1] - problem.time[0]
        conductances = [each.conductance for each in problem.joints if each.conductance]
        matrices: list[Any] = [*problem.operator, *problem.facet_operator, *conductances]
        loads = [*problem.load, *problem.facet_load, *(s.strength for s in problem.sources)]
        loads += [each.fluxes for each in problem.dirichlet.conductors]
        data = [problem.dirichlet, *problem.constraints, *(each.offset for each in problem.joints)]
        data += [slip.value for slip in problem.dirichlet.slips]
        self.operator = self._in_time(space.operator, matrices)
        self.mass = self._in_time(lambda t: space.matrix(problem.mass, t), problem.mass)
        self.load = self._in_time(space.load, loads)
        self.boundary = self._in_time(space.boundary_values, data)
        self.varies = any(term.varies_in_time for term in matrices + problem.mass)
        self._factors: dict[float, list[SparseSystem]] = {}
        self._flow = ~space.lowered[space.components]
        self.initial = self._initial()

    def _in_time(
        self, function: Callable[[float], Any], parts: list[Any]
    ) -> Callable[[float], Any]:
        if any(part.varies_in_time for part in parts):
            return lru_cache(len(NODES) + len(PROBES))(function)
        value = function(self.start)
        return lambda t: value

    def _initial(self) -> Array:
        space, t, data = self.space, self.start, self.space.problem.initial
        assert data is not None
        moments = space.moments((batch, data(batch.points.x, t)) for batch in space.cells)
        u = SparseSystem(FreeUnknowns(space, []), space.gram).solve(moments, self.boundary(t))
        # Just after the start, since a mass or an operator may vanish at the first instant.
        t += SETTLING * self.length
        mass = self.mass(t) / (SETTLING * self.length)
        self.state = u
        system = SparseSystem(self.unknowns, mass + self.tangent(t))
        load = self.force(t, u) + system.matrix @ u
        return self._flow * system.solve(load, self.boundary(self.start))

    def force(self, t: float, u: Array) -> Array:
        """Return what drives the rate: l(v) - a(u, v) for each test."""
        return self.load(t) - self.operator(t) @ u

    def tangent(self, t: float) -> Any:
        """Return the derivative of minus the force, at the `state`."""
        return self.operator(t)

    def systems(self, t: float, size: float) -> list[SparseSystem]:
        """Return the factors for a step size, which may have been made at an earlier time."""
        found = self._factors.pop(size, None)
        if found is None:
            mass, operator = self.mass(t + NODES[2] * size), self.tangent(t + NODES[2] * size)
            rates = [_RATES[0].real, _RATES[1]]
            if np.iscomplexobj(mass) or np.iscomplexobj(operator):
                rates.append(_RATES[2])
            found = [SparseSystem(self.unknowns, rate / size * mass + operator) for rate in rates]
        self._factors[size] = found
        if len(self._factors) > KEPT_FACTORS:
            del self._factors[next(iter(self._factors))]
        return found

    def step(self, u: Array, t: float, size: float, allowed: float) -> tuple[Array, float]:
        """Return the stages (3, unknowns), and by how much they may miss their equations."""
        stages, change = self._iterate(u, t, size, allowed)
        if change > allowed:
            self._factors.clear()
            stages, change = self._iterate(u, t, size, allowed)
        return stages, change

    def _iterate(self, u: Array, t: float, size: float, allowed: float) -> tuple[Array, float]:
        times, stages = t + NODES[1:] * size, np.tile(u, (3, 1))
        for _ in range(MOST_SWEEPS):
            rates = SLOPES @ (stages - u) / size
            defects = [self._defect(*each) for each in zip(times, stages, rates, strict=True)]
            correction = self._correct(self.systems(t, size), np.array(defects))
            stages = stages + correction
            change = self.norm(correction[-1]) if self.varies else 0.0
            if change <= allowed:
                break
        return stages, change

    def _defect(self, t: float, u: Array, rate: Array) -> tuple[Array, Array]:
        """Return what is missing from the equations, and from the prescribed values."""
        residual = self.force(t, u) - self.mass(t) @ rate
        return residual, self.boundary(t) - self.space.held_part(u)

    def _correct(self, systems: list[SparseSystem], defects: Array) -> Array:
        real = len(systems) == 2 and not np.iscomplexobj(defects)
        parts = np.tensordot(_DECOUPLE, defects, axes=1)
        first = systems[0].solve(*(parts[0].real if real else parts[0]))
        second = systems[1].solve(*parts[1])
        if real:
            return (_BASIS @ [first, second, second.conj()]).real
        if len(systems) == 2:
            return _BASIS @ [first, second, systems[1].solve(*parts[2].conj()).conj()]
        return _BASIS @ [first, second, systems[2].solve(*parts[2])]

    def error(self, u: Array, stages: Array, t: float, size: float) -> float:
        """Estimate the error of a step's cubic, from its defect between the stages."""
        system, errors = self.systems(t, size)[0], []
        for fraction, weight in PROBES:
            value, slope = (row[1:] @ (stages - u) for row in _weights(fraction))
            defect = self._defect(t + fraction * size, u + value, slope / size)
            errors.append(weight * self.norm(system.solve(*defect)))
        return max(errors)

    def norm(self, u: Array) -> float:
        """The L2 norm without the pressure, which follows the flow but has no initial value."""
        return self.space.norm(u * self._flow)

    def first_state(self, stages: Array) -> Array:
        """Return the initial value, with the pressure that the first step's stages point to."""
        weights = np.linalg.inv(np.vander(NODES[1:], increasing=True))[0]
        return np.where(self._flow, self.initial, weights @ stages)
