"""Supports, constraints and floating conductors. Each adds one unknown and one equation.

    a(u, v) = f(v) + λ l(v),   l(u) = value      for a support or a constraint,
    u = λ on S,   ∫ F(u)·n over S = flux         for a conductor.

The unknown λ is a column of the blocks whose right side it changes, and the equation is a sum over
subdomains. Here each subdomain's part is made; `Chains` adds them up.
"""

from copy import copy
from dataclasses import replace
from functools import partial
from math import ceil, log10
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.frame import Frame
from ..domain.rules import gauss, tensor_points
from ..problem.constraints import LinearConstraint
from ..problem.data import Values
from ..problem.description import Description
from ..problem.forms import Coefficients, total
from ..problem.supports import FINEST, SupportPatch
from ..quadrature.tiles import Order
from ..spaces.moments import fold
from .blocks import Block, Moment, Summand
from .facet_data import FacetData
from .local import Local
from .survey import Survey
from .times import values_at
from .trace import Trace

# On a line, a support narrower than this share of the domain is a point.
POINTLIKE = 1e-6


class HoldRows:
    """Numbers the problem's constraints, and then its conductors."""

    def __init__(self, survey: Survey) -> None:
        self.survey, self.problem = survey, survey.problem
        self._sizes = [self._size(constraint) for constraint in self.problem.constraints]
        self._unloaded = _without_data(self.problem)

    def summands(
        self, local: Local, facets: FacetData, block: Block, ends: list[tuple[Array, Array]]
    ) -> list[Summand]:
        """Return a subdomain's part in each hold. `ends` has both sides' points of its joints."""
        space, found = local.space, []
        # The energy of a bump of height one, by which rows are weighed.
        energy = space.measure * space.stiffest / space.subdomain.degree**2

        def response(problem: Description, charged: int | None = None) -> Array:
            return block.load(Moment((local.t,), problem, charged)).target[:, 0]

        for number, constraint in enumerate(self.problem.constraints):
            if constraint.patch is None:
                on_facets = [term for term in constraint.terms if term.on_facets]
                on_cells = [term for term in constraint.terms if not term.on_facets]
                column = response(replace(self._unloaded, load=on_cells, facet_load=on_facets))
                row, moments = self._functional(constraint, local, facets), None
            else:
                column, row, moments = self._support(constraint, local, facets.order, ends)
            if column.any() or row.any():
                size, weight = self._sizes[number].sum(), 1 / (self._sizes[number] @ energy**-0.5)
                whole, units = partial(_value, self.problem, number), (weight**2 * size, size)
                found.append(
                    Summand(number, column, row, _nothing, whole, float(weight), units, moments)
                )
        for n, (row, load) in local.net_fluxes.items():
            own = energy[self.problem.dirichlet.conductors[n].component]
            column, number = response(self._unloaded, n), len(self.problem.constraints) + n
            whole = partial(_flux, self.problem, n)
            found.append(Summand(number, column, row, load, whole, own**-0.5, (1.0, own)))
        return found

    def missed_share(self, errors: Coefficients) -> float:
        """Return the errors of a rule in the constraints over cells, as a share of those.

        The solution shifts by about that share of itself, and no residual shows it.
        """
        if not errors:
            return 0.0
        diameter, size = self.survey.chart.diameter, 0.0
        for each, own in zip(self.problem.constraints, self._sizes, strict=True):
            size += own.sum() * any(term in self.survey.functionals for term in each.terms)
        return sum(abs(error) / diameter ** min(i, 1) for (_, i), error in errors.items()) / size

    def _size(self, constraint: LinearConstraint) -> Array:
        """Return the most that l makes of a smooth function of size one in each component."""
        size = np.zeros(self.problem.size)
        for points, coefficients in constraint.samples(self.problem.triangulation):
            for (a, i), value in coefficients.items():
                size[a] += np.abs(value * points.weights).sum() / self.survey.chart.diameter ** min(
                    i, 1
                )
        return size

    def _functional(self, constraint: LinearConstraint, local: Local, facets: FacetData) -> Array:
        """Return l of each of the subdomain's columns."""
        space, boundary, interior = local.space, local.boundary, self.survey.interior
        row: Any = np.zeros((len(space.basis), space.size))
        for number, term in enumerate(constraint.terms):
            if not term.on_facets:
                points = local.volume.region.points
            elif (chosen := term.mask[boundary.facets]).any():  # type: ignore[index]
                tiles = boundary.tiles(chosen)
                points = facets.rule((constraint, number), tiles, [space], is_strict=True)
                # Each side of an interior facet takes half.
                points = replace(points, weights=points.weights / (1 + interior[points.facets]))
            else:
                continue
            found = total([term], facets.oriented([term], points) if term.on_facets else points)
            trace = Trace(space, points) if found else None
            for (a, i), value in found.items():
                integrals = points.weights @ trace.image({i: value}) @ space.basis.transform  # type: ignore[union-attr]
                row = row + np.outer(integrals, np.arange(space.size) == a)
        return row.ravel()

    def _mean(self, support: LinearConstraint, local: Local, order: Order) -> tuple[Array, ...]:
        """Return what a subdomain adds to a support's mean of each test and basis function, for a
        unit of each coefficient of the tilt, and what it adds to the moments."""
        space, chart, patch = local.space, self.survey.chart, support.patch
        assert patch is not None
        frame, tests = space.subdomain.patch.frame, space.basis.tests
        widths = len(tests), len(space.basis), 1 + chart.dim
        nothing = tuple(np.zeros((1 + chart.dim, width)) for width in widths)
        if not reaches(patch, frame):
            return nothing
        share = np.array([FINEST[chart.dim] * patch.radius / (2 * frame.half_widths.min())])
        # The weight has a kink at its rim, which costs about a point for each digit. In 3D it is
        # known to three digits only.
        count = (
            order(share)[0] // 2
            if chart.dim == 3
            else max(order(share)[0], ceil(-log10(order.error)))
        )
        inside = space.subdomain.patch.inside.simplices(chart)
        points, _, weights, moments = patch.part(inside, count)
        if not len(points):
            return nothing
        nodes, xi = local.count - tests.degree, frame.local(points.x)
        weights = np.array([fold(xi, own, nodes).ravel() for own in weights])
        x = tensor_points([gauss(nodes)[0]] * chart.dim)
        rows = weights @ space.features.series(x, 0)[0] @ space.basis.transform
        return weights @ tests.values(x).T, rows, moments

    def _support(
        self, support: LinearConstraint, local: Local, order: Order, ends: list[tuple[Array, Array]]
    ) -> tuple[Array, Array, Array]:
        """Return the columns of a support's load, its rows, and its moments here."""
        chart, patch, space = self.survey.chart, support.patch, local.space
        assert patch is not None
        if patch not in local.means:
            local.means[patch] = self._mean(support, local, order)
        loads, rows, moments = local.means[patch]
        unit = np.eye(space.size)[support.component]
        if is_point := chart.dim == 1 and patch.radius < POINTLIKE * chart.diameter:
            loads = self._point_load(patch, local, ends, patch.tilt @ loads)[None]
        columns = local.tested(np.kron(unit, loads).T).T if loads.any() else loads[:, :0]
        return columns[0] if is_point else columns, np.kron(rows, unit), moments

    def _point_load(
        self, patch: SupportPatch, local: Local, ends: list[tuple[Array, Array]], load: Array
    ) -> Array:
        """On a joint, a point load is a jump of the flux, so it goes to the joint's owner."""
        space, boundary = local.space, local.boundary
        for near, far in ends:
            if patch.distance(np.hstack([near, far])).min() < patch.radius:
                return space.basis.tests.values(space.subdomain.patch.frame.local(near))[:, 0]
        joined = boundary.is_open | self.survey.tied[:, boundary.facets].any(axis=0)
        distances = [patch.distance(tiles.rule(1).x).min() for tiles in boundary.tiles(joined)]
        return load * (min(distances, default=np.inf) >= patch.radius)


def reaches(support: SupportPatch, frame: Frame) -> bool:
    """Whether a support's weight may meet a box."""
    distance = support.distance(frame.centre[:, None])[0]
    return bool(distance <= support.radius + np.linalg.norm(frame.half_widths))


def _nothing(moment: Moment) -> float:
    return 0.0


def _value(problem: Description, number: int, moment: Moment) -> Array:
    constraint = (moment.problem or problem).constraints[number]
    return values_at(constraint.value, constraint.varies_in_time, moment)


def _flux(problem: Description, number: int, moment: Moment) -> Array:
    conductor = (moment.problem or problem).dirichlet.conductors[number]
    return values_at(conductor.flux, conductor.fluxes.varies_in_time, moment)


def _without_data(problem: Description) -> Description:
    """Return the problem with no loads, and with zero wherever a value is held."""
    x = problem.mesh.p[:, :1]
    zero, zeros = (Values(0.0, size, "Zero", x, None) for size in (1, problem.size))
    dirichlet = copy(problem.dirichlet)
    dirichlet.values = []
    dirichlet.slips = [replace(slip, value=zero) for slip in dirichlet.slips]
    joints = [replace(joint, offset=zeros) for joint in problem.joints]
    return replace(problem, load=[], facet_load=[], sources=[], dirichlet=dirichlet, joints=joints)
