"""The integrals over a subdomain's inside."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..linalg.dense import whitening
from ..problem.forms import total
from ..quadrature.adaptive import Data, Sample, plain_rule, resolve
from ..quadrature.planes import jump_planes
from ..quadrature.tiles import Order
from ..spaces.basis import GRAM_SHIFT, Basis
from ..spaces.features import wave_number
from ..spaces.subdomain import Subdomain
from ..spaces.tests import legendre, legendre_at_gauss
from .derivatives import axes_of, chain
from .facet_quadrature import Span, named, part
from .region import Projector, Region, in_time, volume_tiles
from .survey import Survey, seen_from
from .trace import Rows

# A constant operator's strong residual is tested, which the solution makes zero under any rule.
# The rule then only has to resolve the data, and the tests roughly.
STRONG_RESIDUAL_ERROR = 1e-3


class Volume:
    """The rule and the data of a subdomain. The time derivative has the index dim + 1.

    The rule of an `earlier` volume on the same subdomain is taken as it is.
    """

    def __init__(
        self,
        survey: Survey,
        subdomain: Subdomain,
        span: Span,
        order: Order,
        start: float | None,
        earlier: "Volume | None" = None,
    ) -> None:
        self.problem, self.subdomain, self.span = survey.problem, subdomain, span
        problem, patch = survey.problem, subdomain.patch

        def evaluate(points: Points) -> Data:
            groups = {"operator": problem.operator, "mass": problem.mass, "load": problem.load}
            data: Data = {}
            for name, terms in groups.items():
                data |= named(name, span.terms(seen_from(subdomain, terms), points, start))
            loads = [term for term in problem.load if term.varies_in_time and term.varies_in_space]
            data |= survey.later(
                "later", partial(total, seen_from(subdomain, loads), points), bool(loads)
            )
            if rough_start:
                data |= {("initial", a): row for a, row in enumerate(self._initial(points)[0])}
            return data

        initial = problem.initial
        rough_start = initial is not None and not initial.constant and start == problem.start
        self.region: Region
        self.planes: list[tuple[int, list[float]]] = []
        self._errors: dict[Any, float]
        if earlier is None:
            sample, is_box = self._sample(survey, order, evaluate, rough_start)
            if sample.is_refined and is_box:
                self.planes = jump_planes(survey.chart, patch, sample.points, evaluate)
            self.region = Region(patch, sample.points, span.nodes, span.weights)
            data, self._errors = sample.data, sample.quadrature_errors
        else:
            self.region, self.planes, self._errors = earlier.region, earlier.planes, earlier._errors
            data = evaluate(self.region.points)
        self.measure = self.region.volume * span.length
        self.operator, self.first_load = part("operator", data), part("load", data)
        self.is_constant = not any(map(np.ndim, self.operator.values()))
        rates = {(a, 0, b, problem.dim + 1): v for (a, _, b, _), v in part("mass", data).items()}
        self.coefficients = self.operator | rates
        self.storage = total(problem.mass, self.region.points, start)
        errors = [self._errors.get(("load", a, 0), 0.0) for a in range(problem.size)]
        self.quadrature_errors = span.length * np.array(errors)

    def _sample(
        self, survey: Survey, order: Order, evaluate: Callable[[Points], Data], rough_start: bool
    ) -> tuple[Sample, bool]:
        """Return a rule with the data on it, and whether it ignores the mesh's cells."""
        problem, patch, accuracy = self.problem, self.subdomain.patch, order.error
        tiles, marks = volume_tiles(survey.chart, patch, survey.by_cells)
        is_box = marks is not None
        if not survey.load_has_flux and not any(t.varies_in_space for t in problem.operator):
            order = Order(order.most, max(accuracy, STRONG_RESIDUAL_ERROR))
            tiles = tiles.thinned(patch.frame)
        terms = problem.operator + problem.mass + problem.load
        if rough_start or any(term.varies_in_space for term in terms):
            # One box holds all the data, so it gets points to spare.
            order = Order(order.most + 2 * is_box, order.error)
            typical, is_steady = survey.typical, self.span.duration is None
            found = resolve(
                tiles, order, patch.frame, evaluate, accuracy, typical, marks, is_steady
            )
            return found, is_box
        # Only a constant is left to integrate on a box.
        order = Order(self.subdomain.tests.degree + 1, order.error) if is_box else order
        points = plain_rule(tiles, order)
        return Sample(points, evaluate(points)), is_box

    @cached_property
    def _first_moments(self) -> dict[Any, tuple[Array, Array]]:
        return self._moments(self.first_load)

    def _moments(self, data: Data) -> dict[Any, tuple[Array, Array]]:
        """Return per key the values (times, points) and their Legendre moments in space."""
        zeros, degree = np.zeros(len(self.region.weights)), self.subdomain.tests.degree
        spread = {key: np.atleast_2d(value + zeros) for key, value in data.items()}
        return {
            key: (values, self.region.moments(values, degree)) for key, values in spread.items()
        }

    def wave(self) -> float:
        """Return the wave number of a load that oscillates and is resolved, or 0."""
        tests, found = self.subdomain.tests, 0.0
        if self.region.is_box and self.span.duration is None:
            for key, (_, moments) in self._first_moments.items():
                if np.ndim(self.first_load[key]):
                    squares = np.abs(moments[0][tuple(tests.indices)]) ** 2
                    energy = np.bincount(tests.total_degrees, squares)
                    resolved = energy[-2:].max() < 1e-3 * energy[1:].max() > 1e-20 * energy[0]
                    found = max(found, resolved * wave_number(energy))
        return found

    def remeasured(self, basis: Basis, count: int) -> Basis:
        """Return the same functions, with their means taken by this rule."""
        if self.region.is_box:
            return basis
        grid = self.region.grid(count)
        means = grid.series(basis.tests, basis.features, len(basis.means) - 1)
        gram = grid.gram(basis.tests)
        whiten = whitening(gram, GRAM_SHIFT)
        modal = whiten @ means[0] @ basis.transform
        return replace(basis, modal=modal, gram=gram, whiten=whiten, means=means)

    def rows(self, basis: Basis, count: int, coefficients: Data) -> Rows:
        """Return ∫ c ∂v ∂u. If the operator is constant, its tests' derivatives are moved over to
        u, which leaves out the flux through all faces."""
        tests, scaling = basis.tests, self.subdomain.scaling
        gradients = scaling.T @ basis.features.frequencies
        highest = max((len(axes_of(key[3])) for key in coefficients), default=0)
        means = self.region.means(basis, count, highest)
        sums: defaultdict[tuple[int, int, int], Any] = defaultdict(float)
        for (a, i, b, j), value in coefficients.items():
            axes = axes_of(j)
            if i and self.is_constant:
                i, axes, value = 0, (i - 1, *axes), -value
            sums[a, i, b] = sums[a, i, b] + means(value, len(axes)) * chain(gradients, axes)
        rows: Rows = defaultdict(float)
        for (a, i, b), matrix in sums.items():
            matrix = tests.derivative(scaling[:, i - 1]) @ matrix if i else matrix
            rows[a, b] = rows[a, b] + self.measure * matrix
        return rows

    def add_storage(self, rows: Rows, basis: Basis, count: int) -> None:
        """Add m(u, v) at the slab's start."""
        tests = basis.tests
        for (a, _, b, _), value in self.storage.items():
            grid = self.region.grid(count, value if np.ndim(value) else None, at_start=True)
            matrix = grid.series(tests, basis.features, 0)[0] * (1.0 if np.ndim(value) else value)
            rows[a, b] = rows[a, b] + self.region.volume * matrix

    def load(self, projector: Projector, data: Data, measures: bool) -> tuple[Array, Array]:
        """Return l_K (components, tests), and the L2 norm of the load that the tests miss."""
        tests, span, problem = projector.tests, self.span, self.problem
        target = np.zeros((problem.size, len(tests)), np.result_type(float, *data.values()))
        oscillation = np.zeros(problem.size)
        table = None
        if span.duration is not None:
            table = legendre_at_gauss(span.count, tests.degree) * span.weights
        sampled = self._first_moments if data is self.first_load else self._moments(data)
        for (a, i), (values, moments) in sampled.items():
            means, slope = in_time(tests, moments, table), self.subdomain.scaling[:, i - 1]
            target[a] += tests.derivative(slope) @ means if i else means
            if measures and np.ndim(data[a, i]):
                steepness = tests.degree * np.linalg.norm(slope) if i else 1.0
                oscillation[a] += steepness * np.sqrt(
                    (projector.oscillation(values, moments) ** 2).mean()
                )
        return self.measure * target, np.sqrt(self.measure) * oscillation

    def coefficient_oscillation(self, projector: Projector) -> tuple[Array, Array] | None:
        """Measure the coefficients' detail that is too fine for the tests.

        Returns the load (equations, components, 2) that it makes per unit of a component's value
        and of its gradient, and the share (components,) by which it lowers the conduction.
        """
        size, dim = self.problem.size, self.problem.dim
        loads, defects = np.zeros((size, size, 2)), np.zeros(size)
        known: list[tuple[Array, float, float]] = []
        for (a, i, b, j), value in self.coefficients.items():
            if not np.ndim(value):
                continue
            found = next((f for f in known if np.array_equal(f[0], value)), None)
            if found is None:
                values = np.atleast_2d(value)
                detail, defect = projector.oscillation(values, spikes=False).max(), 0.0
                if detail and (a, i) == (b, j) and i:
                    # Fine layers conduct by their harmonic mean, and tests see the arithmetic one.
                    sizes = np.abs(values)
                    resistance = 1 / np.maximum(sizes, 1e-12 * sizes.max())
                    defect = detail * projector.oscillation(resistance, spikes=False).max()
                known.append(found := (value, detail, defect))
            steepness = projector.tests.degree * np.linalg.norm(self.subdomain.scaling[:, i - 1])
            rate = 1 / self.span.length if j > dim else 1.0
            loads[a, b, int(0 < j <= dim)] += found[1] * rate * (steepness if i else 1.0) / dim
            defects[a] = max(defects[a], found[2])
        return (loads, defects) if loads.any() else None

    def start(self, projector: Projector, state: Any) -> tuple[Array, Array]:
        """Return the right sides (components, tests, k) of k states at the slab's start, and
        the L2 norm in space of what the tests miss of the initial data."""
        tests, size = projector.tests, self.problem.size
        states = (state or self._initial)(self.region.points)
        stored = np.zeros(states.shape, np.result_type(states, *self.storage.values()))
        for (a, _, b, _), value in self.storage.items():
            stored[:, a] += value * states[:, b]
        moments = self.region.moments(stored, tests.degree)
        first = legendre(-np.ones(1), tests.degree)[tests.indices[-1], 0]
        target = self.region.volume * moments[(..., *tests.indices[:-1])] * first
        oscillation = np.zeros(size)
        if state is None:
            oscillation = np.sqrt(self.region.volume) * projector.oscillation(stored[0], moments[0])
        return target.transpose(1, 2, 0), oscillation

    def _initial(self, points: Points) -> Array:
        assert self.problem.initial is not None
        return self.problem.initial(points.x, self.problem.start)[None]
