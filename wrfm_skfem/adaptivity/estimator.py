"""Solving a system, and estimating the L2 error of its solution.

The system is solved twice: with all basis functions, and with the smoother ones alone. The
difference is the error of the coarser solution. A dual solve shares it out among the subdomains,
and the fall of each one's residual from coarse to fine says how much of its share remains.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..assembly.blocks import Load, Scheme, Space
from ..assembly.discretization import DiscreteSystem
from ..linalg.least_squares import LeastSquares
from ..spaces.features import count_of_degree
from .norms import as_indicators, counted_shares, field_weights, ratio, squares_of

# The estimate is raised by this factor, so that it errs on the high side.
CAUTION = 1.5
# The coarser level lacks this share of the degrees, and at least two.
COARSER = 0.2
# A residual that falls less than this from coarse to fine counts as falling by this.
SLOWEST_FALL = 0.96
# Neighbours take part of the blame for a subdomain's rows, with this weight.
NEIGHBOUR_BLAME = 0.2
# A misjudged flux in one place shifts the solution everywhere, by this share of its drop.
SPREAD = 0.1
# No estimate is lower: features lose this much to rounding.
ROUNDING = 2e-15


@dataclass(frozen=True)
class Approximation:
    """A solution `vector` of a system, and the `indicators` of its estimated relative error.

    `weights` (components,) turn values into relative ones, and `norms` holds their L2 norms.
    `falls` gives each subdomain's residual as a share of the coarser solution's.
    In time, `carried` is a vector like the error, for the next slab to go on with, and
    `inherited` the relative size of what the earlier slabs passed on. `is_unbounded` says that a
    pressure has no L2 norm.
    """

    system: DiscreteSystem
    vector: Array
    indicators: Array
    weights: Array
    norms: Array
    falls: Array
    carried: Array
    inherited: float
    is_unbounded: bool

    @property
    def estimate(self) -> float:
        return float(self.indicators.sum())


class Levels:
    """The two factorisations of a system."""

    def __init__(self, system: DiscreteSystem, scheme: Scheme) -> None:
        self.system, self.matrix = system, system.matrix
        self.problem, self.order = scheme.problem, scheme.order
        self.leading = np.array([_leading(space) for space in system.spaces])
        self.fine = LeastSquares(self.matrix)
        self.coarse = LeastSquares(self.matrix, system.size * self.leading)

    def solve(self, loads: list[Load], least_norms: Array | float = 0.0) -> Approximation:
        """`least_norms` (components,) is a floor under the norms that errors are relative to."""
        system, pins = self.system, self.system.gauge.height
        target = np.vstack([load.target for load in loads])
        target = np.vstack([target, np.zeros((pins, target.shape[1]))])
        fine, residual = self._solve(self.fine, target[:, :1])
        coarse, coarse_residual = self._solve(self.coarse, target)
        change = fine - coarse[:, :1]
        together = np.hstack([fine, change, coarse[:, -1:] - coarse[:, :1]])
        modal = system.modal(together)
        counted = counted_shares(system, self.problem, modal)
        if counted is not None:
            modal = [part * np.repeat(own, 3) for part, own in zip(modal, counted, strict=True)]
        squares = np.array([squares_of(part).reshape(-1, 3) for part in modal])
        norms = np.sqrt(squares[:, :, 0].sum(axis=0))
        weights = field_weights(system, self.problem, np.maximum(norms, least_norms))
        _, gap, inherited = np.sqrt(weights**2 @ squares.sum(axis=0))

        quadrature_errors = np.concatenate(
            [*(load.quadrature_error for load in loads), np.zeros(pins)]
        )
        pulls = weights**2 if counted is None else weights**2 * counted
        pulled = system.pull([part[:, 1::3] for part in modal], pulls)
        duals = self.fine.precondition(
            np.hstack([pulled, self.matrix.adjoint_times(quadrature_errors[:, None])])
        )
        influence = system.by_block(
            self.matrix.times(duals[:, :1] - self.coarse.precondition(pulled))
        )
        left, before = system.by_block(residual), system.by_block(coarse_residual[:, :1])
        removed = system.by_block(coarse_residual[:, :1] - residual)
        fall = np.minimum(ratio(left, before), SLOWEST_FALL)
        remaining = left * np.sqrt((1 + fall) / (1 - fall))
        if system.has_source.any() and system.finder.chart.dim > 1:
            # At a point source the residual stays, but the error falls with the degree.
            degrees = np.array([space.subdomain.degree for space in system.spaces])
            capped = np.minimum(remaining, removed * degrees / 2)
            remaining = np.where(system.has_source, capped, remaining)
        indicators = influence * remaining
        indicators *= CAUTION * ratio(gap, influence @ removed)
        # Beyond second order, the error falls faster than the residual by a power of the degree.
        indicators *= (1 - COARSER) ** max(self.order / 2 - 1, 0)
        # Whatever the levels say, a residual means an error at the finest scale.
        stiffest = np.array([space.stiffest for space in system.spaces])
        least = as_indicators(left * (weights / np.sqrt(stiffest)).min(axis=1))
        indicators = self._blame(np.maximum(indicators, least), fine)
        indicators += as_indicators(
            np.array([np.linalg.norm(weights * load.oscillation) for load in loads])
        )
        indicators += self._blurred([part[:, ::3] for part in modal], weights)
        misplaced = sum(squares_of(part) for part in system.modal(duals[:, 1:])) @ weights**2
        sizes = system.by_block(quadrature_errors[:, None]) ** 2
        indicators += np.sqrt(misplaced) * ratio(sizes, sizes.sum())
        indicators += ROUNDING * norms.any() / len(indicators)
        carried = together[:, 2] - min(ratio(indicators.sum(), gap), 2.0) * change[:, 0]
        return Approximation(
            system,
            fine[:, 0],
            indicators,
            weights,
            norms,
            fall,
            carried,
            inherited,
            counted is not None,
        )

    def _solve(self, level: LeastSquares, target: Array) -> tuple[Array, Array]:
        target = target.astype(np.result_type(target, self.matrix.dtype))
        solution, residual = level.solve(target)
        if pins := self.system.gauge.height:
            target[-pins:] = self.system.gauge.offsets(self.system.modal(solution), target.shape[1])
            return level.solve(target)
        return solution, residual

    def _blurred(self, modal: list[Array], weights: Array) -> Array:
        """Return the indicators of error from coefficients that are too fine for the tests."""
        spaces, diameter = self.system.spaces, self.system.finder.chart.diameter
        local, spreading = np.zeros((2, len(spaces)))
        whole = sum(space.measure for space in spaces)
        for number, (space, part) in enumerate(zip(spaces, modal, strict=True)):
            if space.coefficient_oscillation is not None:
                sizes = np.sqrt([squares_of(part), space.basis.slopes(part, space.subdomain)])
                local[number] = np.linalg.norm(
                    weights * np.einsum("abk,kb->a", space.coefficient_oscillation[0], sizes)
                )
                drop = (
                    np.minimum(space.coefficient_oscillation[1], 10.0)
                    * sizes[1]
                    * np.sqrt(space.measure / whole)
                )
                spreading[number] = SPREAD * diameter * np.linalg.norm(weights * drop)
        return as_indicators(local) + spreading

    def _blame(self, indicators: Array, vector: Array) -> Array:
        """Pass each row block's share to the subdomains in it that have the roughest solution."""
        system = self.system
        parts = zip(system.spaces, system.split(vector), self.leading, strict=True)
        rough = np.array(
            [s.measure * squares_of(s.basis.modal[:, n:] @ z[n:]) @ s.stiffest for s, z, n in parts]
        )
        blamed = np.zeros(len(indicators))
        for share, stencil in zip(indicators, system.stencils, strict=True):
            fault = rough[stencil] * NEIGHBOUR_BLAME
            fault[0] = rough[stencil[0]] + 1e-300
            blamed[stencil] += share * (fault / fault.sum())
        return blamed


def _leading(space: Space) -> int:
    """The number of basis functions on the coarser level."""
    degree, axes = space.subdomain.degree, space.subdomain.axes
    lower = max(degree - max(2, round(COARSER * degree)), 0)
    share = count_of_degree(lower, axes) / count_of_degree(degree, axes)
    return max(round(share * len(space.basis)), 1)
