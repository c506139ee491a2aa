"""The form m on functions with exact features: roughly from samples, and to a tolerance."""

from functools import partial
from math import ceil
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ...arrays import Array
from ...assembly.discretization import DiscreteSystem
from ...assembly.exact.samples import spread_points
from ...domain.arcs import as_complex, coincident
from ...domain.chart import Chart
from ...domain.patch import Patch
from ...domain.points import Points, Quadrature, Simplices
from ...problem.description import Description
from ...problem.forms import total
from ...solution.cubature import Cubature
from ...solution.field import Field
from ...spaces.exact.subdomain import ExactSubdomain
from .outline import triangles_within

# A domain gets so many samples, and so many more for each mode. No subdomain gets less than this
# share of them.
SAMPLES, SAMPLES_PER_MODE, LEAST_SHARE = 120, 8, 0.1
# Gauss points per axis: the most before a simplex is cut, and at first on a patch of one simplex.
MOST_POINTS, FIRST_POINTS = 14, 12
# The points that the products over one subdomain may take.
BUDGET = 300_000
# A subdomain with more cells than these per arc of its outline gets triangles of its own. Their
# inner vertices keep this share of an arc's length away from it.
CELLS_PER_ARC, CLEAR = 3, 0.5
VALUES_AT_ONCE = 2**16


class Samples:
    """Values at spread points, weighted so that their products are about those in m."""

    def __init__(self, problem: Description, modes: list[Field]) -> None:
        self.problem, self.modes = problem, modes
        self._known: dict[Patch, tuple[Points, Array, dict[int, Array]]] = {}

    def __call__(self, system: DiscreteSystem, numbers: Array) -> tuple[Array, Array]:
        """Return those of a system's columns, and those of the modes with some numbers."""
        volume, features, modes = sum(space.measure for space in system.spaces), [], []
        space: Any
        for space in system.spaces:
            patch = space.subdomain.patch
            if patch not in self._known:
                count = SAMPLES + SAMPLES_PER_MODE * len(self.modes)
                count = ceil(count * max(patch.volume / volume, LEAST_SHARE))
                points = spread_points(system.finder.chart, patch, count)
                roots = np.sqrt(points.weights * _densities(self.problem, points))[:, None]
                self._known[patch] = points, roots, {}
            points, roots, known = self._known[patch]
            for n in set(numbers.tolist()) - set(known):
                known[n] = self.modes[n].evaluate(points, None, False)[0, 0]
            features.append(space.transform.of_rows(roots * _values(space, points.x)))
            modes.append(roots * np.column_stack([known[n] for n in numbers.tolist()]))
        return block_diag(*features), np.vstack(modes)


def exact_products(
    problem: Description, system: DiscreteSystem, vectors: Array, accuracy: float
) -> Array:
    """Return m(u_j, u_i) for columns u whose norms are about one."""
    count, chart = vectors.shape[1], system.finder.chart
    allowed = partial(np.full_like, fill_value=accuracy / len(system.spaces) ** 0.5)
    products = np.zeros(count**2)
    space: Any
    for space, part in zip(system.spaces, system.parts(vectors), strict=True):
        quadrature, simplices = _triangles(chart, space.subdomain)
        density = _densities(problem, spread_points(chart, space.subdomain.patch, 1))
        integrand = partial(_products, density, space, space.exact_coefficients(part))
        ones = np.ones(len(simplices), int)
        first = 2 + round(FIRST_POINTS / len(simplices) ** 0.5)
        cubature = Cubature(quadrature, integrand, allowed, BUDGET)
        products += cubature.total(simplices, first * ones, MOST_POINTS * ones, ones)
    return products.reshape(count, count)


def _triangles(chart: Chart, subdomain: ExactSubdomain) -> tuple[Quadrature, Simplices]:
    """Return the cells of a subdomain, or fewer triangles in their place."""
    patch, arcs, found = subdomain.patch, subdomain.arcs, None
    if len(patch.inside) > CELLS_PER_ARC * len(arcs):
        # Without points inside, the triangles on a bent arc would be too thin for its bow.
        inner = spread_points(chart, patch, 1 + 2 * int(np.count_nonzero(arcs.bow))).x
        inner = inner[:, (arcs.nearest(as_complex(inner))[1] > arcs.lengths * CLEAR).all(axis=1)]
        found = triangles_within(arcs, inner, coincident(chart))
    return found or (chart.triangulation.quadrature, patch.inside.simplices(chart))


def _products(
    density: Array, space: Any, coefficients: Array, _: Simplices, __: int, points: Points
) -> Array:
    chunks = np.array_split(points.x, len(points) * space.columns // VALUES_AT_ONCE + 1, axis=1)
    values = np.vstack([_values(space, x) @ coefficients for x in chunks]).T
    return (density * values[:, None] * values).reshape(-1, len(points))


def _values(space: Any, x: Array) -> Array:
    return np.asarray(space.subdomain.exact.jets(x, np.ones_like(x), False)[0, 0])


def _densities(problem: Description, points: Points) -> Array:
    return np.asarray(total(problem.mass, points).get((0, 0, 0, 0), 0.0))
