"""The estimate of a solution's relative L2 error, as a sum of indicators over the subdomains.

    estimate = discretisation + data oscillation + coefficient oscillation + quadrature + rounding

The difference between the fine and the coarse solution is the error of the coarse one. A dual
solve shares it out among the subdomains, and the fall of each one's residual from coarse to fine
says how much of its share remains. That is the first term. The others are what no residual shows.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..assembly.balance import bends
from ..assembly.discretization import DiscreteSystem
from ..linalg.dense import ratio, squares_of
from .levels import Solutions
from .norms import counted_shares, field_weights
from .parameters import ESTIMATOR


@dataclass(frozen=True)
class Approximation:
    """A solution `vector` of a system with its `residual`, and the `indicators` of its error.

    `weights` (components,) turn values into relative ones, and `norms` holds their L2 norms.
    `falls` gives each subdomain's residual as a share of the coarser solution's.
    `is_unbounded` says that a pressure has no L2 norm.
    """

    system: DiscreteSystem
    vector: Array
    residual: Array
    indicators: Array
    weights: Array
    norms: Array
    falls: Array
    is_unbounded: bool

    @property
    def estimate(self) -> float:
        return float(self.indicators.sum())


def estimate(solutions: Solutions, least_norms: Array | float = 0.0) -> Approximation:
    """`least_norms` (components,) is a floor under the norms that errors are relative to."""
    terms = _Terms(solutions, least_norms)
    indicators = (
        terms.discretisation()
        + terms.data_oscillation()
        + terms.coefficient_oscillation()
        + terms.quadrature()
        + terms.rounding()
    )
    return Approximation(
        terms.system,
        solutions.fine[:, 0],
        solutions.residual[:, 0],
        indicators,
        terms.weights,
        terms.norms,
        terms.falls,
        terms.counted is not None,
    )


def with_magnified_rounding(
    approximation: Approximation, solutions: Solutions, least_singular_value: float
) -> Approximation:
    """Add the error that rounding makes in a nearly free mode: rounding / singular value."""
    system, vector = approximation.system, approximation.vector
    squares = np.array([squares_of(part) for part in system.modal(vector)])
    size = np.sqrt((system.softest * squares).sum())
    load = np.sqrt(sum(squares_of(load.target).sum() for load in solutions.loads))
    parts = zip(system.spaces, system.parts(vector), strict=True)
    cancellation = np.sqrt(ratio(sum(s.squared_weights(part) for s, part in parts), squares.sum()))
    rounding = ESTIMATOR.load_rounding + ESTIMATOR.feature_rounding * cancellation
    rounding *= ESTIMATOR.scatter if least_singular_value < ESTIMATOR.lone_mode else 1.0
    error = rounding * np.minimum(ratio(load, size), 1.0) / least_singular_value
    return replace(approximation, indicators=approximation.indicators + error / len(squares))


class _Terms:
    """Each term of the estimate returns its indicators (subdomains,).

    `modal_change` is the fine solution less the coarse one, and `gap` its relative L2 norm.
    """

    def __init__(self, solutions: Solutions, least_norms: Array | float) -> None:
        self.solutions, self.levels = solutions, solutions.levels
        self.system = system = solutions.levels.system
        change = solutions.fine - solutions.coarse
        modal = system.modal(np.hstack([solutions.fine, change]))
        self.counted = counted_shares(system, self.levels.problem, [m[:, ::2] for m in modal])
        if self.counted is not None:
            modal = [m * np.repeat(own, 2) for m, own in zip(modal, self.counted, strict=True)]
        self.modal, self.modal_change = ([part[:, k::2] for part in modal] for k in (0, 1))
        squares = squares_of(np.vstack(modal)).reshape(-1, 2)
        self.norms = np.sqrt(squares[:, 0])
        floored = np.maximum(self.norms, least_norms)
        self.weights = field_weights(system, self.levels.problem, floored)
        self.gap = np.sqrt(self.weights**2 @ squares[:, 1])
        self.residuals = system.by_block(solutions.residual)
        before = system.by_block(solutions.coarse_residual)
        self.falls = np.minimum(ratio(self.residuals, before), ESTIMATOR.slowest_fall)

    def discretisation(self) -> Array:
        """gap * influence * remaining / sum(influence * removed).

        `removed` is the residual that the fine level took away, and `remaining` the sum of what
        all further levels would, if each lowered the residual by the same factor.
        """
        system, solutions, influence = (
            self.system,
            self.solutions,
            self._influence(self.modal_change),
        )
        removed = system.by_block(solutions.coarse_residual - solutions.residual)
        remaining = self.residuals * np.sqrt((1 + self.falls) / (1 - self.falls))
        if system.has_source.any() and system.finder.chart.dim > 1:
            # At a point source the residual stays, but the error falls with the degree.
            degrees = np.array([space.subdomain.degree for space in system.spaces])
            capped = np.minimum(remaining, removed * degrees / 2)
            remaining = np.where(system.has_source, capped, remaining)
        indicators = influence * remaining * ratio(self.gap, influence @ removed)
        indicators *= ESTIMATOR.caution
        indicators *= ESTIMATOR.fall_per_order ** max(self.levels.order / 2 - 1, 0)
        # Exact features converge so fast that the two levels may have unlike errors.
        is_exact = np.array([space.is_exact for space in system.spaces])
        bound = ESTIMATOR.exact_alignment * ratio(influence * self.residuals, self.gap)
        if is_exact.any() and system.finder.chart.dim == 3:
            # In a solid the levels lie close, and may share an error along the solution itself.
            along = ESTIMATOR.exact_alignment * self._influence(self.modal) * self.residuals
            bound = np.maximum(bound, along)
        indicators = np.maximum(indicators, is_exact * bound)
        if any(bends(space) for space in system.spaces):
            indicators = self._of_bent_body(indicators, influence, remaining, is_exact)
        # Whatever the levels say, a residual means an error at the finest scale.
        stiffest = np.array([space.stiffest for space in system.spaces])
        # No level can open a slit, so there it means one at the scale of the slit.
        slits = np.array([[space.slit] for space in system.spaces]) / system.finder.chart.diameter
        yielding = np.maximum(stiffest**-0.5, slits / np.sqrt(system.softest))
        least = _as_indicators(self.residuals * (self.weights * yielding).min(axis=1))
        return self._blamed(np.maximum(indicators, least), stiffest)

    def data_oscillation(self) -> Array:
        """The response to the part of the data that is too fine for the tests."""
        oscillation = np.array([load.oscillation for load in self.solutions.loads])
        return _as_indicators(np.linalg.norm(self.weights * oscillation, axis=1))

    def coefficient_oscillation(self) -> Array:
        """The same for the coefficients: a local part, and a shift from the misjudged flux."""
        spaces, diameter = self.system.spaces, self.system.finder.chart.diameter
        local, spreading = np.zeros((2, len(spaces)))
        whole = sum(space.measure for space in spaces)
        for number, (space, part) in enumerate(zip(spaces, self.modal, strict=True)):
            if space.coefficient_oscillation is not None:
                response, defect = space.coefficient_oscillation
                sizes = np.sqrt([squares_of(part), space.squared_slopes(part)])
                errors = np.einsum("abk,kb->a", response, sizes)
                local[number] = np.linalg.norm(self.weights * errors)
                drop = np.minimum(defect, ESTIMATOR.largest_defect) * sizes[1] * diameter
                shift = ESTIMATOR.spread * np.sqrt(space.measure / whole) * drop
                spreading[number] = np.linalg.norm(self.weights * shift)
        return _as_indicators(local) + spreading

    def quadrature(self) -> Array | float:
        """The response to the quadrature errors of the loads, and those of the constraints."""
        system = self.system
        missed = np.array([space.constraint_error for space in system.spaces])
        errors = np.concatenate([load.quadrature_error for load in self.solutions.loads])
        if not errors.any():
            return missed
        errors = np.pad(errors, (0, system.matrix.shape[0] - len(errors)))[:, None]
        response = self.levels.fine.roughly(errors)
        size = np.sqrt(sum(squares_of(part) for part in system.modal(response)) @ self.weights**2)
        squares = system.by_block(errors) ** 2
        return missed + size * ratio(squares, squares.sum())

    def rounding(self) -> float:
        rounding = ESTIMATOR.rounding + self.levels.fine.unsettled
        return rounding * self.norms.any() / len(self.system.spaces)

    def _of_bent_body(
        self, indicators: Array, influence: Array, remaining: Array, is_exact: Array
    ) -> Array:
        """A bent body's error is mostly one turn, on which two levels can agree by chance.

        That turn is the product of the residual and the dual one, which both fall. Only what is
        local in the gap falls like the residual alone. A solid cannot afford to ignore that.
        """
        system, bound = self.system, self._influence(self.modal) * remaining
        if system.finder.chart.dim < 3:
            # A strut that is pulled may turn too, which shows in the gap and not in the solution.
            bound = np.maximum(bound, ratio(influence * remaining, self.gap))
            alone = ESTIMATOR.lone_alignment[0] * _as_indicators(bound)
            return np.max([indicators, ESTIMATOR.least_alignment * bound, alone], axis=0)
        parts = zip(system.spaces, system.parts(self.solutions.fine), strict=True)
        fine = np.sqrt(self.weights**2 @ sum(space.fine_squares(part) for space, part in parts))
        local = np.where(is_exact, 1.0, np.minimum(ratio(fine, self.gap), 1.0))
        in_gap, in_turn = (
            np.maximum(self.falls, f) / (1 + self.falls) for f in ESTIMATOR.dual_falls
        )
        least = np.maximum(
            ESTIMATOR.solid_alignment * in_turn * bound,
            ESTIMATOR.lone_alignment[1] * _as_indicators(bound),
        )
        return np.maximum(indicators * (local + (1 - local) * in_gap), least)

    def _influence(self, modal: list[Array]) -> Array:
        """Return by how much a unit of each subdomain's residual moves the solution along a
        function: the part of the dual solution that the coarse level lacks."""
        system, levels = self.system, self.levels
        squares = self.weights**2 * (1.0 if self.counted is None else self.counted)
        pulled = system.pull(modal, squares)
        dual = levels.fine.precondition(pulled) - levels.coarse.precondition(pulled)
        return system.by_block(system.matrix.times(dual))

    def _blamed(self, indicators: Array, stiffest: Array) -> Array:
        """Pass each row block's indicator to the subdomains in it with the roughest solution."""
        parts = zip(self.system.spaces, self.system.parts(self.solutions.fine), strict=True)
        rough = (np.array([s.fine_squares(part) for s, part in parts]) * stiffest).sum(axis=1)
        blamed = np.zeros(len(indicators))
        for indicator, stencil in zip(indicators, self.system.stencils, strict=True):
            fault = rough[stencil] * ESTIMATOR.neighbour_blame
            if self.system.finder.chart.dim == 3:
                # A plate is rough beside the strip along its clamp, but its own residual falls.
                fault *= np.minimum(ratio(self.falls[stencil], self.falls[stencil[0]]), 1.0) ** 2
            fault[0] = rough[stencil[0]] + 1e-300
            np.add.at(blamed, stencil, indicator * (fault / fault.sum()))
        return blamed


def _as_indicators(sizes: Array) -> Array:
    """Turn sizes that add by their squares into indicators that add up to the same total."""
    return ratio(sizes**2, float(np.linalg.norm(sizes)))
