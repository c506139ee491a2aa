"""The form m on functions with exact features: roughly from samples, and to a tolerance."""

from functools import partial
from math import ceil
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ...arrays import Array
from ...assembly.discretization import DiscreteSystem
from ...assembly.exact.samples import spread_points
from ...domain.patch import Patch
from ...domain.points import Points, Simplices
from ...problem.description import Description
from ...problem.forms import total
from ...solution.cubature import Cubature
from ...solution.field import Field

# A domain gets so many samples, and so many more for each mode. No subdomain gets less than this
# share of them.
SAMPLES, SAMPLES_PER_MODE, LEAST_SHARE = 120, 8, 0.1
# Gauss points per axis: the most before a simplex is cut, and at first on a patch of one simplex.
MOST_POINTS, FIRST_POINTS = 14, 12
# The points that the products over one subdomain may take.
BUDGET = 300_000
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
    quadrature, count = problem.triangulation.quadrature, vectors.shape[1]
    allowed, products = accuracy / len(system.spaces) ** 0.5, np.zeros(count**2)
    space: Any
    for space, part in zip(system.spaces, system.parts(vectors), strict=True):
        integrand = partial(_products, problem, space, space.exact_coefficients(part))
        cubature = Cubature(
            quadrature, integrand, partial(np.full_like, fill_value=allowed), BUDGET
        )
        simplices = space.subdomain.patch.inside.simplices(system.finder.chart)
        ones = np.ones(len(simplices), int)
        first = 2 + round(FIRST_POINTS / len(simplices) ** 0.5)
        products += cubature.total(simplices, first * ones, MOST_POINTS * ones, ones)
    return products.reshape(count, count)


def _products(
    problem: Description, space: Any, coefficients: Array, _: Simplices, __: int, points: Points
) -> Array:
    chunks = np.array_split(points.x, len(points) * space.columns // VALUES_AT_ONCE + 1, axis=1)
    values = np.vstack([_values(space, x) @ coefficients for x in chunks]).T
    return (values[:, None] * values * _densities(problem, points)).reshape(-1, len(points))


def _values(space: Any, x: Array) -> Array:
    return np.asarray(space.subdomain.exact.jets(x, np.ones_like(x), False)[0, 0])


def _densities(problem: Description, points: Points) -> Array:
    return np.asarray(total(problem.mass, points).get((0, 0, 0, 0), 0.0))
