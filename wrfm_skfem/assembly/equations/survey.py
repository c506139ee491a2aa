"""What the method learns about equations before it cuts subdomains: their orders and units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...domain.points import Points
from ...domain.triangulation import describe_point
from ...errors import WRFMError
from ...problem.description import Description
from ...problem.sources import Source
from ...problem.strong import Operator, Sheet, StrongForm, strong_form
from ...quadrature.adaptive import Data
from ..survey import Survey
from .symbols import orders_across
from .units import equation_scales
from .variation import own_sizes

# Facets at which the size of a condition is read.
PROBED_FACETS = 200


@dataclass(frozen=True, eq=False)
class StrongTerm:
    """A part of the equations, read like the `Term` of a form."""

    read: Callable[[Points], Data]
    mask: Array | None = None
    varies_in_space = True
    varies_in_time = reads_cells = reads_normals = False

    @property
    def on_facets(self) -> bool:
        return self.mask is not None

    def coefficients(self, points: Points, t: float | None = None) -> Data:
        return self.read(points)


class EquationSurvey(Survey):
    """`problem` holds the `stated` equations as terms without a derivative of the test.

    Equation a is tested in the Sobolev space of order `test_orders[a]`, and component b lies in
    that of order `trial_orders[b]`. `scales` (equations,) frees the equations of their units.
    `extents` are the domain's, along x. In 1D, `end_loads` holds the facet and strength of each
    source that lies on the boundary, and `sources` the others. `varies` tells whether any
    coefficient does.
    """

    def __init__(self, problem: Description) -> None:
        super().__init__(problem)
        strong, triangulation = self.strong, problem.triangulation
        self.size, self.extents = problem.size, np.ptp(problem.mesh.p, axis=1)
        samples = triangulation.quadrature.rule(
            triangulation.simplices(slice(None, None, -(-len(triangulation) // 2000))), 3
        )
        cells = np.unique(strong.regions, return_index=True)[1]
        parts = [samples, self._inside(cells)]
        probe = Points.join(parts)
        found = strong.operator(probe)
        sizes = {
            (a, b, index): max(np.abs(value).mean(), self.typical["operator", a, 0, b, index])
            for (a, b, index), value in found.items()
        }
        operator = {key: size for key, size in sizes.items() if size > 0}
        orders = np.full((self.size, self.size), -1)
        for a, b, index in operator:
            orders[a, b] = max(orders[a, b], sum(index))
        self.orders = orders
        factors = {key: found[key] for key in operator}
        self.varies = any(map(np.ndim, factors.values()))
        self.decay_length = _decay_length(own_sizes(strong.operator, factors, probe, self.extents))
        self.test_orders: Array = np.maximum(orders.diagonal(), 0) // 2
        self.trial_orders: Array = np.maximum((orders - self.test_orders[:, None]).max(axis=0), 0)
        self._require_sources_fit(operator)
        self.sources, self.end_loads = self._sources()
        typical = [self.typical["load", a, 0] for a in range(self.size)]
        loads = np.maximum(np.abs(strong.load(probe)).mean(axis=1), typical)
        self.scales, self.units = self._balance(operator, loads + self._concentrated())

    def on_facets(self, mask: Array, most: int | None = PROBED_FACETS) -> Points:
        triangulation, facets = self.problem.triangulation, np.flatnonzero(mask)
        faces = triangulation.facet_faces(facets[:: -(-len(facets) // (most or len(facets)))])
        return triangulation.quadrature.rule(faces, 3)

    def _take(self, problem: Description) -> None:
        self.stated, self.strong = problem, strong_form(problem)
        strong = self.strong
        fixed = problem.dirichlet.fixed
        terms: dict[str, Any] = {
            "operator": [StrongTerm(partial(_operator, strong))],
            "load": [StrongTerm(partial(_load, strong))],
            "facet_load": [
                StrongTerm(partial(_density, s, fixed), s.facets) for s in strong.sheets
            ],
        }
        self.problem, self.functionals = replace(problem, **terms), []
        self.facet_terms, self.load_has_flux = self.problem.facet_load, False

    def _inner_walls(self) -> Array:
        # A support inside a plate lets the moments through.
        return np.zeros_like(self.interior)

    def _conditions(self) -> list[Array]:
        return super()._conditions() + [condition.facets for condition in self.strong.conditions]

    def _regions(self) -> list[Array]:
        return [self.strong.regions]

    def _inside(self, cells: Array) -> Points:
        triangulation = self.problem.triangulation
        simplices = triangulation.simplices(np.isin(triangulation.cells, cells))
        return triangulation.quadrature.rule(simplices, 3)

    def _sources(self) -> tuple[list[Source], list[tuple[int, Array]]]:
        if len(self.extents) > 1:
            return self.strong.sources, []
        ends, inner, outer = self.on_facets(self.walls, None), [], []
        for source in self.strong.sources:
            gaps = np.abs(ends.x[0] - source.point.x[0])
            if gaps.min() <= 64 * self.cutter.chart.rounding[0]:
                outer.append((int(ends.facets[gaps.argmin()]), source()))
            else:
                inner.append(source)
        return inner, outer

    def _concentrated(self) -> Array:
        """Return the size of the sheets and point sources, as if spread over the domain."""
        total = sum((np.abs(source()) for source in self.strong.sources), np.zeros(self.size))
        for sheet in self.strong.sheets:
            points = self.on_facets(sheet.facets)
            total = total + np.abs(sheet.density(points)) @ points.weights
        return total / self.extents.prod()

    def _balance(self, operator: Operator, loads: Array) -> tuple[Array, Array]:
        gains, given = np.zeros((self.size, self.size)), np.zeros(self.size)
        for (a, b, index), size in operator.items():
            gains[a, b] += size / (self.extents**index).prod()
        for condition in self.strong.conditions:
            points = self.on_facets(condition.facets)
            gain = np.zeros(self.size)
            for (b, index), value in condition.operator(points).items():
                gain[b] += np.abs(value).mean() / (self.extents**index).prod()
            if np.count_nonzero(gain) == 1:
                size = np.abs(condition.data(points)).mean() / gain.max()
                given = np.maximum(given, size * (gain > 0))
        return equation_scales(gains, loads, given)

    def _require_sources_fit(self, operator: Operator) -> None:
        """Refuse concentrated sources that make the solution jump, or be no function at all."""
        places = [(s.point.x, s()[:, None], self.orders[:, :, None]) for s in self.strong.sources]
        for sheet in self.strong.sheets:
            points = self.on_facets(sheet.facets)
            across = orders_across(operator, points.normals, self.size)
            places.append((points.x, sheet.density(points), across))
        for x, strengths, orders in places:
            own = np.einsum("aan->an", orders)
            unfit = ((strengths != 0) & ((own < 2) | (orders > own).any(axis=0))).any(axis=0)
            if unfit.any():
                raise WRFMError(
                    f"The DiracDelta near {describe_point(x[:, unfit.argmax()])} makes the "
                    "solution jump: there its equation has less than second order, or another "
                    "takes a higher derivative of the same unknown. Spread the source out, or "
                    "eliminate an unknown."
                )


def _decay_length(sizes: Operator) -> float:
    """Return the shortest length at which a lower term of an equation matches its leading one."""
    largest: dict[tuple[int, int], float] = {}
    for (a, b, index), size in sizes.items():
        if a == b:
            largest[a, sum(index)] = max(largest.get((a, sum(index)), 0.0), size)
    tops = {a: max(order for b, order in largest if a == b) for a, _ in largest}
    lower = [(a, tops[a] - order, size) for (a, order), size in largest.items() if order < tops[a]]
    return min(
        ((largest[a, tops[a]] / size) ** (1 / gap) for a, gap, size in lower), default=np.inf
    )


def _operator(strong: StrongForm, points: Points) -> Data:
    return {(a, 0, b, index): value for (a, b, index), value in strong.operator(points).items()}


def _load(strong: StrongForm, points: Points) -> Data:
    return {(a, 0): row for a, row in enumerate(strong.load(points))}


def _density(sheet: Sheet, fixed: Array, points: Points) -> Data:
    """A support takes the source that lies on it."""
    return {(a, 0): row for a, row in enumerate(sheet.density(points) * ~fixed[:, points.facets])}
