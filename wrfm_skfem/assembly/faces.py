"""The integrals over a subdomain's faces: fluxes, facet terms, jumps and Dirichlet data."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..problem.forms import Term, total
from ..quadrature.adaptive import Data, leanest, plain_rule
from ..quadrature.tiles import Order, Tiles
from .blocks import Space
from .facet_quadrature import FacetQuadrature, Span, named
from .norms import Scales
from .setting import Setting
from .subdomain_boundary import depth
from .volume import Rows

# Data are read this share of a patch's width inside a face, so that a jump there does no harm.
NUDGE = 1e-6
# Dirichlet rows need no exact integrals. Their rule only has to find the data's features.
DIRICHLET_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Details:
    """What a neighbour needs of a subdomain: its operator if constant, and one of its cells."""

    scales: Scales
    constant: Data | None
    cell: int


class Trace:
    """The features of a space at sites."""

    def __init__(self, space: Space, sites: FacetQuadrature) -> None:
        self.space, self.sites, self.basis = space, sites, space.basis
        self.xi = sites.local(space.subdomain.patch.frame)
        self.values, self.slopes = self.basis.features.series(self.xi, 1)[:2]

    @cached_property
    def tested(self) -> Array:
        """The tests times the weights, (tests, sites)."""
        return self.basis.tests.values(self.xi) * self.sites.weights

    @cached_property
    def in_basis(self) -> Array:
        return self.values @ self.basis.transform

    def add_to(self, rows: Rows, tested: Array, factors: Data) -> None:
        """Add the tested sum of factors[a, b, j] times derivative j of component b."""
        gradients = self.space.subdomain.scaling.T @ self.basis.features.frequencies
        for a, b in dict.fromkeys(key[:2] for key in factors):
            own = [factors.get((a, b, j)) for j in range(len(gradients) + 1)]
            used = [j for j, value in enumerate(own[1:]) if value is not None]
            image: Any = 0.0
            if used:
                image = np.array([self.sites.flat(own[j + 1]) for j in used]).T @ gradients[used]
                image *= self.slopes
            if own[0] is not None:
                image = image + self.sites.flat(own[0])[:, None] * self.values
            rows[a, b] = rows[a, b] + tested @ image


class Faces:
    """Reads the data of a problem on faces, for a slab that begins at `start`."""

    def __init__(self, setting: Setting, span: Span, order: Order, start: float | None) -> None:
        self.setting, self.problem = setting, setting.problem
        self.span, self.order, self.start = span, order, start

    def sites(
        self, tiles: list[Tiles], spaces: list[Space], terms: bool, walls: bool
    ) -> FacetQuadrature:
        """Return a rule that resolves the fluxes of the spaces on each side, the facet `terms`
        if asked, and on `walls` the Dirichlet data."""
        problem, frame = self.problem, spaces[0].subdomain.patch.frame
        varying = [t for t in self.setting.facet_terms if terms and t.varies_in_space]
        exact = self.setting.load_has_flux or any(s.details.constant is None for s in spaces)
        given = walls and not all(values.constant for values in problem.dirichlet.values)

        def evaluate(points: Points) -> Data:
            data = named("dirichlet", self.dirichlet(points, self.start)) if given else {}
            moving = given and problem.dirichlet.varies_in_time
            data |= self.setting.later("dirichlet", partial(self._dirichlet, points), moving)
            for number, term in enumerate(varying):
                read = partial(total, [term], self._oriented([term], points))
                data |= self.setting.later(f"term {number}", read, term.varies_in_time)
                data |= named(f"term {number}", self._facet_terms([term], points, self.start))
            for space, side in zip(spaces, (1, -1), strict=False):
                data |= named(f"flux {side}", self.flux(space, points, side) if exact else {})
                data |= named(f"load {side}", self.load_flux(space, points, side, self.start))
            return data

        rules = []
        for some in tiles:
            strict = exact or any(term.mask[some.facets].any() for term in varying)  # type: ignore[index, attr-defined]
            if not exact:
                narrow = min((s.subdomain.patch for s in spaces), key=lambda patch: patch.volume)
                some = some.thinned(narrow.frame)
            if strict or given:
                tolerance = self.order.error if strict else DIRICHLET_TOLERANCE
                rules.append(leanest(some, self.order, frame, evaluate, tolerance))
            else:
                rules.append(plain_rule(some, self.order))
        return FacetQuadrature(
            Points.join([replace(rule, reference=None) for rule in rules]), self.span
        )

    def flux(self, space: Space, points: Points, side: int) -> Data:
        """Return the factors [a, b, j] of F(u)·n, on the side behind the normals (1) or beyond."""
        operator = space.details.constant
        if operator is None:
            operator = self._one_sided(self.problem.operator, space, points, side, self.start)
        return _along_normals(operator, points)

    def outflow(self, space: Space, points: Points) -> Array:
        """Return the speed (components, n) at which advection leaves the space, or zero."""
        speeds = np.zeros((self.problem.size, len(points)))
        if space.details.scales.drift.any():
            operator = space.details.constant
            if operator is None:
                operator = self._one_sided(self.problem.operator, space, points, 1, self.start)
            for (a, i, b, j), value in operator.items():
                if a == b and (i == 0) != (j == 0):
                    # In time, the least over the slab. The equation may be scaled by any factor.
                    sign = np.conj(space.details.scales.signs[a]) * (1 if j else -1)
                    speed = (sign * value * points.normals[i + j - 1]).real
                    speeds[a] += np.atleast_2d(speed).min(axis=0)
        return speeds * (speeds > 1e-9 * np.abs(speeds).max())

    def load_flux(self, space: Space, points: Points, side: int, start: float | None) -> Data:
        """Return per (a,) the normal part of a load that is tested with a gradient."""
        if not self.setting.load_has_flux:
            return {}
        return _along_normals(
            self._one_sided(self.problem.load, space, points, side, start), points
        )

    def operator(self, points: Points) -> Data:
        found = self._facet_terms(self.problem.facet_operator, points, self.start)
        return {(a, b, j): value for (a, _, b, j), value in found.items()}

    def load(self, points: Points, start: float | None) -> Data:
        found = self._facet_terms(self.problem.facet_load, points, start)
        return {key[:1]: value for key, value in found.items()}

    def dirichlet(self, points: Points, start: float | None) -> Data:
        varies = self.problem.dirichlet.varies_in_time
        return self.span.gather(partial(self._dirichlet, points), varies, start, len(points))

    def _dirichlet(self, points: Points, t: float | None) -> Data:
        return {(a,): row for a, row in enumerate(self.problem.dirichlet(points, t))}

    def _facet_terms(self, terms: list[Term], points: Points, start: float | None) -> Data:
        return self.span.terms(terms, self._oriented(terms, points), start)

    def _oriented(self, terms: list[Term], points: Points) -> Points:
        if any(term.reads_normals or term.reads_cells for term in terms):
            # scikit-fem sees an interior facet from its first cell.
            turned = self.setting.kinds[points.facets] < 0
            first = np.where(turned, self.problem.mesh.f2t[0, points.facets], points.cells)
            normals = points.normals * np.where(first == points.cells, 1, -1)
            points = replace(points, cells=first, normals=normals)
        return points

    def _one_sided(
        self, terms: list[Term], space: Space, points: Points, side: int, start: float | None
    ) -> Data:
        chart, width = self.setting.cutter.chart, depth(space.subdomain.patch, points.normals)
        noise = 1e-11 * chart.diameter + 64 * chart.rounding.max()
        step = -side * points.normals * np.clip(noise, NUDGE * width, 1e-2 * width)
        x = np.hstack([points.x + step, points.x + 2 * step])
        found = self.span.terms(terms, Points(x, np.full(x.shape[1], space.details.cell)), start)
        for key, value in found.items():
            if np.ndim(value):
                near, far = np.split(value, 2, axis=-1)
                # A coefficient that passes through zero on the face is smooth too.
                name = "load" if terms is self.problem.load else "operator"
                typical = self.setting.typical.get((name, *key), 0.0)
                smooth = np.abs(near - far) < max(0.05 * np.abs(value).max(), 1e-4 * typical)
                found[key] = near + smooth * (near - far)
        return found


def _along_normals(data: Data, points: Points) -> Data:
    normal: Data = defaultdict(float)
    for (a, i, *rest), value in data.items():
        if i:
            normal[a, *rest] = normal[a, *rest] + value * points.normals[i - 1]
    return normal


def combine(*weighted: tuple[Any, Data]) -> Data:
    """Sum data, each times its weight: a number, or an array (equations, points)."""
    summed: Data = defaultdict(float)
    for weight, data in weighted:
        for key, value in data.items():
            factor = weight[key[0]] if np.ndim(weight) else weight
            if np.any(factor):
                summed[key] = summed[key] + factor * value
    return summed


def tested_load(trace: Trace, size: int, read: Callable[[Any], Data]) -> Callable[[Any], Any]:
    """Return the function of a slab's start that tests data per (a,), giving (size, tests)."""

    def load(start: float | None) -> Any:
        data = read(start)
        if not data:
            return 0.0
        values = np.array([trace.sites.flat(data.get((a,), 0.0)) for a in range(size)])
        return values @ trace.tested.T

    return load
