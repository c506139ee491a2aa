"""The polynomials that the equations and conditions leave free, such as a plate's rigid motions.

Features hold polynomials only nearly, and high derivatives magnify the difference. So the solver's
own check would take such a problem for a soft one, and it has to be refused here.
"""

from math import perm, prod
from typing import Any

import numpy as np

from ....arrays import Array
from ....domain.points import Points
from ....domain.triangulation import describe_point
from ....errors import WRFMError
from ....problem.nullspace import FreeMode
from ...derivatives import indices, power
from ..corners import Corners
from ..survey import EquationSurvey
from .inflow import require_balanced_inflow

# An equation holds when its terms cancel to this share of their size.
CANCELLED = 1e-10
# Points per body at which the equations are imposed: enough to meet a narrow elastic support.
SAMPLES = 4000


def pressure_modes(survey: EquationSurvey, corners: list[Corners]) -> list[FreeMode]:
    """Return the free levels of pressures, and refuse a problem that leaves more than that free."""
    problem, modes = survey.problem, []
    for body in range(problem.triangulation.bodies.max() + 1):
        polynomials = _Polynomials(survey, body)
        rows = polynomials.constraints(corners)
        sizes, count = np.linalg.svd(rows, compute_uv=False), len(polynomials.powers)
        levels = [
            b
            for b in np.flatnonzero(~problem.has_trace).tolist()
            if np.linalg.norm(rows[:, b * count]) <= CANCELLED * sizes[0]
        ]
        free = rows.shape[1] - np.count_nonzero(sizes > CANCELLED * sizes[0]) - len(levels)
        if free > 0:
            raise WRFMError(
                f"The problem is singular: on the body around {describe_point(polynomials.centre)}"
                f", {free} independent polynomial(s), such as rigid motions, can be added to any "
                "solution. Add a support that holds them, or check for a repeated condition."
            )
        for b in levels:
            require_balanced_inflow(survey, body, b)
            affine = np.zeros((survey.size, 1 + problem.dim))
            affine[b, 0] = 1.0
            modes.append(FreeMode(body, affine))
    return modes


class _Polynomials:
    """The monomials below the equations' order on a body. The constant comes first."""

    def __init__(self, survey: EquationSurvey, body: int) -> None:
        self.survey, self.triangulation = survey, survey.problem.triangulation
        mesh, dim = survey.problem.mesh, survey.problem.dim
        self.cells = self.triangulation.bodies == body
        nodes = mesh.p[:, mesh.t[:, self.cells]].reshape(dim, -1)
        self.centre, self.extents = nodes.mean(axis=1), np.ptp(nodes, axis=1)
        orders = range(max(survey.strong.order, 2))
        self.powers = [index for order in orders for index in indices(dim, order)]

    def constraints(self, corners: list[Corners]) -> Array:
        """Return rows (n, components * monomials) that a free polynomial makes vanish."""
        survey, mesh, inside = self.survey, self.survey.problem.mesh, self._samples()
        operator = survey.strong.operator(inside)
        rows = [
            self._rows(inside.x, {key[1:]: v for key, v in operator.items() if key[0] == a})
            for a in range(survey.size)
        ]
        own = np.append(self.cells[mesh.f2t[0]], False)
        for condition in survey.strong.conditions:
            if (condition.facets & own).any():
                points = survey.on_facets(condition.facets & own)
                rows.append(self._rows(points.x, condition.operator(points)))
        for each in corners:
            here = own[each.facets]
            forces = np.zeros((mesh.nvertices, 3), each.forces.dtype)
            np.add.at(forces, each.vertices[here], each.forces[here])
            felt = np.flatnonzero(forces.any(axis=1))
            factors = {(each.component, i): forces[felt, k] for k, i in enumerate(indices(2, 2))}
            rows.append(self._rows(mesh.p[:, felt], factors))
        return np.vstack(rows)

    def _samples(self) -> Points:
        triangulation, dim = self.triangulation, len(self.centre)
        roots = np.flatnonzero(self.cells[triangulation.cells])
        regions = self.survey.strong.regions[triangulation.cells[roots]]
        first = roots[np.unique(regions, return_index=True)[1]]
        roots = np.union1d(roots[:: -(-len(roots) // SAMPLES)], first)
        count = int(np.clip((SAMPLES / len(roots)) ** (1 / dim), 2, 100))
        return triangulation.quadrature.rule(triangulation.simplices(roots), count)

    def _rows(self, x: Array, factors: dict[Any, Any]) -> Array:
        """Apply an operator to the monomials, and scale each row by the size of its terms."""
        xi = (x - self.centre[:, None]) / self.extents[:, None]
        shape = x.shape[1], self.survey.size, len(self.powers)
        rows, gross = np.zeros(shape, np.result_type(float, *factors.values())), np.zeros(shape)
        for (b, index), value in factors.items():
            scaled = value * self.survey.units[b] / (self.extents**index).prod()
            for number, powers in enumerate(self.powers):
                if factor := prod(map(perm, powers, index)):
                    rest = tuple(k - taken for k, taken in zip(powers, index, strict=True))
                    rows[:, b, number] += factor * scaled * power(xi, rest)
                    gross[:, b, number] += factor * np.abs(scaled)
        sizes = gross.max(axis=(1, 2))
        return (rows[sizes > 0] / sizes[sizes > 0, None, None]).reshape(-1, prod(shape[1:]))
