"""Solving a system, and estimating the L2 error of its solution.

The system is solved twice: with all basis functions, and with the smoother ones alone. The
difference is the error of the coarser solution. A dual solve shares it out among the subdomains,
and the fall of each one's residual from coarse to fine says how much of its share remains.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..linalg.least_squares import LeastSquares
from ..methods.scheme import Load, Space
from ..problem.problem import Problem
from ..spaces.features import count_of_degree
from .assembly import System

# The estimate is raised by this factor, so that it errs on the high side.
CAUTION = 1.5
# A residual that falls less than this from coarse to fine counts as falling by this.
SLOWEST_FALL = 0.96
# A field this small beside the others, in energy, is measured against them and not itself.
# A pressure is known only as well as the stresses that it balances.
FAINT_FIELD, FAINT_PRESSURE = 1e-3, 0.2
# Neighbours take part of the blame for a subdomain's rows, with this weight.
NEIGHBOUR_BLAME = 0.2
# A misjudged flux in one place shifts the solution everywhere, by this share of its drop.
SPREAD = 0.1
# A pressure has no norm if a fair part of it lies in subdomains below this share of the domain.
# It then counts less in those below the second share.
TINY, NEAR = 2e-3, 0.05
# No estimate is lower: features lose this much to rounding.
ROUNDING = 2e-15
# The loads, and the features' integrals, are known to these shares of their size.
LOAD_ROUNDING, FEATURE_ROUNDING = 4e-14, 1.5e-16
# The least singular value, in units of the coefficients, below which a problem is singular.
SINGULAR = 1e-7
# Below this it must also have settled between the two levels before a solution is trusted.
SUSPECT, SETTLED = 0.03, 0.4


@dataclass(frozen=True)
class Trial:
    """A solution `vector` of a system, and the `shares` of its estimated relative error.

    `weights` (components,) turn values into relative ones, and `norms` holds their L2 norms.
    `falls` gives each subdomain's residual as a share of the coarser solution's.
    In time, `carried` is a vector like the error, for the next slab to go on with, and
    `inherited` the relative size of what the earlier slabs passed on. `is_unbounded` says that a
    pressure has no L2 norm.
    """

    system: System
    vector: Array
    shares: Array
    weights: Array
    norms: Array
    falls: Array
    carried: Array
    inherited: float
    is_unbounded: bool

    @property
    def estimate(self) -> float:
        return float(self.shares.sum())


@dataclass(frozen=True)
class Conditioning:
    """What inverse iteration finds: the least singular value, on the fine and the coarse level,
    and each subdomain's share of the residual of that mode."""

    fine: float
    coarse: float
    shares: Array

    @property
    def singular(self) -> bool:
        return self.fine < SINGULAR * (1.0 if self.suspect else 1e-2)

    @property
    def suspect(self) -> bool:
        return self.fine < min(SUSPECT, SETTLED * self.coarse)


class Levels:
    """The two factorisations of a system."""

    def __init__(self, system: System, problem: Problem) -> None:
        self.system, self.matrix = system, system.matrix
        self.layout, self.has_trace = problem._layout, problem._has_trace
        self.leading = np.array([_leading(space) for space in system.spaces])
        self.fine = LeastSquares(self.matrix)
        self.coarse = LeastSquares(self.matrix, system.size * self.leading)
        self._softest = np.array([space.softest for space in system.spaces])

    def solve(self, loads: list[Load], least_norms: Array | float = 0.0) -> Trial:
        """`least_norms` (components,) is a floor under the norms that errors are relative to."""
        system, pins = self.system, self.system.gauge.height
        target = np.vstack([load.target for load in loads])
        target = np.vstack([target, np.zeros((pins, target.shape[1]))])
        fine, residual = self._solve(self.fine, target[:, :1])
        coarse, coarse_residual = self._solve(self.coarse, target)
        change = fine - coarse[:, :1]
        together = np.hstack([fine, change, coarse[:, -1:] - coarse[:, :1]])
        modal = system.modal(together)
        counted = self._counted(modal)
        if counted is not None:
            modal = [part * np.repeat(own, 3) for part, own in zip(modal, counted, strict=True)]
        squares = np.array([_squares(part).reshape(-1, 3) for part in modal])
        norms = np.sqrt(squares[:, :, 0].sum(axis=0))
        weights = self._weights(np.maximum(norms, least_norms))
        _, gap, inherited = np.sqrt(weights**2 @ squares.sum(axis=0))

        doubts = np.concatenate([*(load.doubt for load in loads), np.zeros(pins)])
        pulls = weights**2 if counted is None else weights**2 * counted
        pulled = self._pull([part[:, 1::3] for part in modal], pulls)
        duals = self.fine.precondition(
            np.hstack([pulled, self.matrix.adjoint_times(doubts[:, None])])
        )
        influence = self._by_block(
            self.matrix.times(duals[:, :1] - self.coarse.precondition(pulled))
        )
        left, before = self._by_block(residual), self._by_block(coarse_residual[:, :1])
        removed = self._by_block(coarse_residual[:, :1] - residual)
        fall = np.minimum(_ratio(left, before), SLOWEST_FALL)
        remaining = left * np.sqrt((1 + fall) / (1 - fall))
        if system.has_source.any() and system.finder.chart.dim > 1:
            # At a point source the residual stays, but the error falls with the degree.
            degrees = np.array([space.subdomain.degree for space in system.spaces])
            capped = np.minimum(remaining, removed * degrees / 2)
            remaining = np.where(system.has_source, capped, remaining)
        shares = influence * remaining
        shares *= CAUTION * _ratio(gap, influence @ removed)
        # Whatever the levels say, a residual means an error at the finest scale.
        stiffest = np.array([space.stiffest for space in system.spaces])
        least = _as_shares(left * (weights / np.sqrt(stiffest)).min(axis=1))
        shares = self._blame(np.maximum(shares, least), fine)
        shares += _as_shares(np.array([np.linalg.norm(weights * load.unseen) for load in loads]))
        shares += self._blurred([part[:, ::3] for part in modal], weights)
        misplaced = sum(_squares(part) for part in system.modal(duals[:, 1:])) @ weights**2
        sizes = self._by_block(doubts[:, None]) ** 2
        shares += np.sqrt(misplaced) * _ratio(sizes, sizes.sum())
        shares += ROUNDING * norms.any() / len(shares)
        carried = together[:, 2] - min(_ratio(shares.sum(), gap), 2.0) * change[:, 0]
        return Trial(
            system,
            fine[:, 0],
            shares,
            weights,
            norms,
            fall,
            carried,
            inherited,
            counted is not None,
        )

    @cached_property
    def conditioning(self) -> Conditioning:
        system, rng = self.system, np.random.default_rng(0)
        noise = [rng.normal(size=(len(s.basis.tests), system.size)) for s in system.spaces]
        start = self._pull(noise, np.sqrt(self._softest))
        start = start.astype(system.matrix.dtype)
        modes = np.hstack([level.precondition(start) for level in (self.fine, self.coarse)])
        modal = system.modal(modes)
        for column, level in enumerate((self.fine, self.coarse)):
            pulled = self._pull([part[:, column::2] for part in modal], self._softest)
            modes[:, column] = level.precondition(pulled)[:, 0]
        squares = np.array([_squares(part).reshape(-1, 2) for part in system.modal(modes)])
        sizes = np.sqrt(np.einsum("sc,sck->k", self._softest, squares))
        images = self.matrix.times(modes)
        fine, coarse = np.sqrt(_squares(images)) / sizes
        shares = self._by_block(images[:, :1]) ** 2
        return Conditioning(fine, coarse, _ratio(shares, shares.sum()))

    def magnified(self, trial: Trial, loads: list[Load]) -> float:
        """Return the relative error that rounding makes in a nearly free mode."""
        squares = np.array([_squares(part) for part in self.system.modal(trial.vector)])
        size = np.sqrt((self._softest * squares).sum())
        load = np.sqrt(sum(_squares(load.target).sum() for load in loads))
        parts = zip(self.system.spaces, self.system.split(trial.vector), strict=True)
        # Features cancel each other, and their weights say by how much.
        weights = sum(s.measure * _squares(s.basis.transform @ part).sum() for s, part in parts)
        rounding = LOAD_ROUNDING + FEATURE_ROUNDING * np.sqrt(_ratio(weights, squares.sum()))
        return float(rounding * min(_ratio(load, size), 1.0) / self.conditioning.fine)

    def _solve(self, level: LeastSquares, target: Array) -> tuple[Array, Array]:
        target = target.astype(np.result_type(target, self.matrix.dtype))
        solution, residual = level.solve(target)
        if pins := self.system.gauge.height:
            target[-pins:] = self.system.gauge.offsets(self.system.modal(solution), target.shape[1])
            return level.solve(target)
        return solution, residual

    def _counted(self, modal: list[Array]) -> Array | None:
        """Return how much each subdomain's components count, or None if all count in full.

        Where a velocity jumps, the pressure grows like 1 / r and has no L2 norm. It then counts
        by the square of the distance, of which the width of a graded subdomain is a measure.
        """
        finder, is_free = self.system.finder, ~self.has_trace
        widths = (finder.hi - finder.lo).max(axis=1) / finder.chart.diameter
        if not is_free.any() or widths.min() > TINY:
            return None
        squares = np.array([_squares(part[:, ::3]) for part in modal])
        unbounded = is_free & (squares[widths <= TINY].sum(axis=0) > 0.05 * squares.sum(axis=0))
        if not unbounded.any():
            return None
        return np.where(unbounded, np.minimum(widths / NEAR, 1.0)[:, None] ** 2, 1.0)

    def _weights(self, norms: Array) -> Array:
        """Return one over the norm of the field of each component."""
        starts = np.cumsum(self.layout) - self.layout
        fields = np.sqrt(np.add.reduceat(norms**2, starts))
        measures = np.array([space.measure for space in self.system.spaces])
        units = np.sqrt(np.maximum.reduceat(measures @ self._softest, starts))
        faint = np.where(
            np.logical_or.reduceat(self.has_trace, starts), FAINT_FIELD, FAINT_PRESSURE
        )
        floors = np.minimum(faint * (units * fields).max() / units, np.linalg.norm(fields))
        fields = np.maximum(fields, floors)
        return np.repeat(1 / np.where(fields > 0, fields, 1e-100), self.layout)

    def _blurred(self, modal: list[Array], weights: Array) -> Array:
        """Return the shares of error from coefficients that are too fine for the tests."""
        spaces, diameter = self.system.spaces, self.system.finder.chart.diameter
        local, spreading = np.zeros((2, len(spaces)))
        whole = sum(space.measure for space in spaces)
        for number, (space, part) in enumerate(zip(spaces, modal, strict=True)):
            if space.blur is not None:
                sizes = np.sqrt([_squares(part), space.basis.slopes(part, space.subdomain)])
                local[number] = np.linalg.norm(
                    weights * np.einsum("abk,kb->a", space.blur[0], sizes)
                )
                drop = np.minimum(space.blur[1], 10.0) * sizes[1] * np.sqrt(space.measure / whole)
                spreading[number] = SPREAD * diameter * np.linalg.norm(weights * drop)
        return _as_shares(local) + spreading

    def _pull(self, modal: list[Array], weights: Array) -> Array:
        """Return the column (unknowns, 1) of the weighted L2 product with given coordinates."""
        weights = np.broadcast_to(weights, self._softest.shape)
        parts = zip(self.system.spaces, modal, weights, strict=True)
        pulled = [s.basis.modal.T @ (part * (s.measure**0.5 * w)) for s, part, w in parts]
        return np.concatenate(pulled).reshape(-1, 1)

    def _by_block(self, column: Array) -> Array:
        squares = np.add.reduceat(np.abs(column[:, 0]) ** 2, self.matrix.row_starts)
        return np.sqrt(squares[: len(self.system.spaces)])

    def _blame(self, shares: Array, vector: Array) -> Array:
        """Pass each row block's share to the subdomains in it that have the roughest solution."""
        system = self.system
        parts = zip(system.spaces, system.split(vector), self.leading, strict=True)
        rough = np.array(
            [s.measure * _squares(s.basis.modal[:, n:] @ z[n:]) @ s.stiffest for s, z, n in parts]
        )
        blamed = np.zeros(len(shares))
        for share, stencil in zip(shares, system.stencils, strict=True):
            fault = rough[stencil] * NEIGHBOUR_BLAME
            fault[0] = rough[stencil[0]] + 1e-300
            blamed[stencil] += share * (fault / fault.sum())
        return blamed


def _leading(space: Space) -> int:
    """The number of basis functions on the coarse level: two degrees less, or a fifth."""
    degree, axes = space.subdomain.degree, space.subdomain.axes
    lower = max(degree - max(2, round(degree / 5)), 0)
    share = count_of_degree(lower, axes) / count_of_degree(degree, axes)
    return max(round(share * len(space.basis)), 1)


def _squares(matrix: Array) -> Array:
    return np.einsum("ik,ik->k", matrix.conj(), matrix).real


def _ratio(top: Array | float, bottom: Array | float) -> Array:
    return top / np.where(np.asarray(bottom) > 0, bottom, np.inf)


def _as_shares(sizes: Array) -> Array:
    """Turn sizes that add by their squares into shares that add up to the same total."""
    return _ratio(sizes**2, float(np.linalg.norm(sizes)))
