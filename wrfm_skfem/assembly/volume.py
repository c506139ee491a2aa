"""The integrals over a subdomain's inside."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..linalg.dense import whitening
from ..quadrature.adaptive import Data, Sample, Slack, plain_rule, resolve
from ..quadrature.planes import jump_planes
from ..quadrature.tiles import Order
from ..spaces.basis import GRAM_SHIFT, Basis
from ..spaces.features import wave_number
from ..spaces.subdomain import Subdomain
from .blocks import Moment
from .coefficients import CoefficientSeries
from .derivatives import axes_of, chain
from .region import Projector, Region, region_of, volume_tiles
from .sampling import SPARE, box_samples, read_inside, varies_inside
from .survey import Survey, seen_from
from .times import part, terms_at
from .trace import Rows

# A constant operator's strong residual is tested, which the solution makes zero under any rule.
# The rule then only has to resolve the data, and the tests roughly.
STRONG_RESIDUAL_ERROR = 1e-3
# A coefficient whose rough detail stays below this share of it, such as the kinks between pixels,
# is replaced by its series. The detail then counts as oscillation, and faces need no fine rules.
FAINT_DETAIL = 0.05
# An error of its rule then only changes the coefficient, and may be this many times as large.
SMOOTHED_SLACK = 20.0
# A rule is made this much denser than should do, since a second try costs more.
DENSITY_MARGIN = 1.5


class Volume:
    """The rule and the data of a subdomain.

    The rule of an `earlier` volume on the same subdomain is taken as it is. `samples` holds what
    `box_samples` has found, if the subdomain was read together with others. The `operator` may lack
    a faint detail that the `detailed` one has.
    """

    def __init__(
        self,
        survey: Survey,
        subdomain: Subdomain,
        order: Order,
        t: float | None,
        earlier: "Volume | None" = None,
        samples: Mapping[Subdomain, Sample | None] | None = None,
    ) -> None:
        self.problem, self.subdomain = survey.problem, subdomain
        problem, patch = survey.problem, subdomain.patch
        evaluate = partial(read_inside, survey, subdomain, t)
        self.region: Region
        self.planes: list[tuple[int, list[float]]] = []
        self._errors: dict[Any, float]
        self._is_smooth, self._accuracy = False, order.error
        self._smoothed: CoefficientSeries | None = None
        if earlier is None:
            sample = (samples or box_samples(survey, {subdomain: order}, t))[subdomain]
            if sample and max(sample.excesses.values(), default=0.0) > 1:
                sample = self._smoothed_sample(survey, sample, evaluate)
            sample, is_box = (sample, True) if sample else self._sample(survey, order, evaluate)
            self._divergent: frozenset[Any] = sample.divergent
            self._is_smooth = is_box and not (sample.is_refined or sample.divergent)
            # The solution vanishes where a coefficient has no integral, and needs no cut there.
            spared = {key for key in sample.divergent if key[0] == "operator"}
            if is_box and (sample.is_refined or sample.divergent - spared):
                self.planes = jump_planes(survey.chart, patch, sample.points, evaluate, spared)
            self.region = region_of(patch, sample)
            data, self._errors = sample.data, sample.quadrature_errors
        else:
            self.region, self.planes, self._errors = earlier.region, earlier.planes, earlier._errors
            data, self._divergent = evaluate(self.region.points), earlier._divergent
        self.measure = self.region.volume
        self.operator, self.first_load = part("operator", data), part("load", data)
        self.detailed = self.operator
        if self._smoothed is not None:
            self.operator = self._smoothed(self.region.sums)
        self.is_constant = not any(map(np.ndim, self.operator.values()))
        errors = [self._errors.get(("load", a, 0), 0.0) for a in range(problem.size)]
        self.quadrature_errors = np.array(errors)
        errors = [self._errors.get(("initial", a), 0.0) for a in range(problem.size)]
        self.initial_errors = np.array(errors)
        self.functional_errors = part("functional", self._errors)

    def _smoothed_sample(
        self, survey: Survey, first: Sample, evaluate: Callable[[Points], Data]
    ) -> Sample | None:
        """Return a denser tensor rule if only the operator is rough, and faintly so."""
        sample: Sample | None = first
        patch, typical = self.subdomain.patch, survey.typical
        while sample and survey.times == [None] and (series := self._faint_series(sample)):
            if any(own > 1 for key, own in sample.excesses.items() if key[0] != "operator"):
                break
            if (excess := max(sample.excesses.values()) / SMOOTHED_SLACK) <= 1:
                self._smoothed = series
                return sample
            # At kinks the error falls with the square of the spacing. A jump soon needs too much.
            if (rule := sample.grid.denser(DENSITY_MARGIN * excess**0.5)) is None:
                break
            [sample] = rule.samples(survey.chart, [patch], evaluate, self._accuracy, typical)
        return None

    def _sample(
        self, survey: Survey, order: Order, evaluate: Callable[[Points], Data]
    ) -> tuple[Sample, bool]:
        """Return a rule with the data on it, and whether it ignores the mesh's cells."""
        problem, patch, accuracy = self.problem, self.subdomain.patch, order.error
        tiles, marks = volume_tiles(survey.chart, patch, survey.by_cells)
        is_box = marks is not None
        # A constraint's load and row are true integrals. In 3D, a support's have three digits only.
        is_strict = survey.load_has_flux or bool(survey.functionals)
        is_strict = is_strict or (bool(problem.constraints) and problem.dim < 3)
        # On a box the operator's integrals are exact, so the load's must be so too.
        if not (is_strict or is_box) and not any(t.varies_in_space for t in problem.operator):
            order = Order(order.most, max(accuracy, STRONG_RESIDUAL_ERROR))
            tiles = tiles.thinned(patch.frame)
        if varies_inside(survey):
            order = Order(order.most + SPARE * is_box, order.error)
            typical, is_steady = survey.typical, survey.times == [None]
            arguments = tiles, order, patch.frame, evaluate, accuracy, typical, marks, is_steady
            return self._resolved(partial(resolve, *arguments), is_box and is_steady), is_box
        points = plain_rule(tiles, order)
        return Sample(points, evaluate(points)), is_box

    def _resolved(self, sample_with: Callable[[Slack | None], Sample], may_smooth: bool) -> Sample:
        """Return the sample, and keep the operator's series if its rough detail is faint."""

        def slack(first: Sample) -> dict[Any, float]:
            self._smoothed = self._faint_series(first)
            keys = self._smoothed.rows if self._smoothed else {}
            return {("operator", *key): SMOOTHED_SLACK for key in keys}

        sample = sample_with(slack if may_smooth else None)
        if self._smoothed is not None and sample.is_refined:
            self._smoothed = self._faint_series(sample)
            if self._smoothed is None:
                return sample_with(None)
        return sample

    def _faint_series(self, sample: Sample) -> CoefficientSeries | None:
        region = region_of(self.subdomain.patch, sample)
        return self._series_within(region, part("operator", sample.data), FAINT_DETAIL)

    @cached_property
    def _first_moments(self) -> dict[Any, tuple[Array, Array]]:
        return self._moments(self.first_load)

    def _moments(self, data: Data) -> dict[Any, tuple[Array, Array]]:
        """Return per key the values (times, points) and their Legendre moments."""
        zeros, degree = np.zeros(len(self.region.weights)), self.subdomain.tests.degree
        spread = {key: np.atleast_2d(value + zeros) for key, value in data.items()}
        return {
            key: (values, self.region.moments(values, degree)) for key, values in spread.items()
        }

    def series(self) -> CoefficientSeries | None:
        """Return the operator as a series, if it varies and one resolves it."""
        if self._smoothed is None and self._is_smooth:
            return self._series_within(self.region, self.operator, self._accuracy)
        return self._smoothed

    def _series_within(self, region: Region, data: Data, error: float) -> CoefficientSeries | None:
        # A term that reads an iterate must be read alike in the operator and in the load.
        reads_iterate = any(hasattr(term, "on") for term in self.problem.operator)
        if reads_iterate or not any(map(np.ndim, data.values())):
            return None
        return CoefficientSeries.of(region, data, self.subdomain.tests.degree, error)

    def wave(self) -> float:
        """Return the wave number of a load that oscillates and is resolved, or 0."""
        if any(hasattr(term, "on") for term in self.problem.load):
            # What oscillates in a load that reads an iterate is mostly the iterate's error.
            return 0.0
        tests, found = self.subdomain.tests, 0.0
        if self.region.is_box:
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

    def load(self, projector: Projector, moment: Moment | None) -> tuple[Array, Array]:
        """Return l_K (components, tests, times), and the L2 norm of the load that the tests miss.
        No `moment` stands for the volume's own."""
        tests, size = projector.tests, self.problem.size
        if moment is None:
            data, sampled = self.first_load, self._first_moments
        else:
            terms = seen_from(self.subdomain, (moment.problem or self.problem).load)
            data = terms_at(terms, self.region.points, moment)
            sampled = self._moments(data)
        count = max((len(values) for values, _ in sampled.values()), default=1)
        target = np.zeros((size, len(tests), count), np.result_type(float, *data.values()))
        oscillation = np.zeros(size)
        measures = moment is None or not isinstance(moment.time, tuple)
        for (a, i), (values, moments) in sampled.items():
            means, slope = moments[(..., *tests.indices)].T, self.subdomain.scaling[:, i - 1]
            target[a] += tests.derivative(slope) @ means if i else means
            if measures and np.ndim(data[a, i]) and (i or ("load", a, 0) not in self._divergent):
                steepness = tests.degree * np.linalg.norm(slope) if i else 1.0
                oscillation[a] += steepness * projector.oscillation(values, moments)[0]
        return self.measure * target, np.sqrt(self.measure) * oscillation

    def coefficient_oscillation(self, projector: Projector) -> tuple[Array, Array] | None:
        """Measure the coefficients' detail that is too fine for the tests.

        Returns the load (equations, components, 2) that it makes per unit of a component's value
        and of its gradient, and the share (components,) by which it lowers the conduction.
        """
        size, dim = self.problem.size, self.problem.dim
        loads, defects = np.zeros((size, size, 2)), np.zeros(size)
        known: list[tuple[Array, float, float]] = []
        for (a, i, b, j), value in self.detailed.items():
            if not np.ndim(value) or ("operator", a, i, b, j) in self._divergent:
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
            loads[a, b, int(j > 0)] += found[1] * (steepness if i else 1.0) / dim
            defects[a] = max(defects[a], found[2])
        return (loads, defects) if loads.any() else None
