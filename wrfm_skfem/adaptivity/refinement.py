"""Choosing the next subdomains: which ones are marked, and how their steps fit together."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ..arrays import Array
from ..assembly.blocks import Scheme
from ..spaces.subdomain import Subdomain
from .cuts import Cuts
from .edge_cuts import edges_in
from .edge_grading import EdgeGrading, along_edges_in_step
from .estimator import Approximation
from .grading import Grading, in_step
from .marked import Marked, Step
from .parameters import MARKING
from .rules import step_for
from .smoothness import Smoothness
from .solid_parameters import EDGES


@dataclass(frozen=True)
class Plan:
    """The next subdomains, and the number of the one that each came from."""

    subdomains: list[Subdomain]
    parents: list[int]
    changed: bool


class Refiner:
    """`degree` is the one that new subdomains start from."""

    def __init__(self, scheme: Scheme, degree: int) -> None:
        self.cuts, self.chart, self.degree = Cuts(scheme), scheme.cutter.chart, degree
        # Below this the coarser of the two solutions is too poor to estimate with.
        self.lowest = min(degree, 3 + scheme.order)

    def __call__(self, approximation: Approximation, indicators: Array, tol: float) -> Plan:
        old, finder = (
            [s.subdomain for s in approximation.system.spaces],
            approximation.system.finder,
        )
        is_stuck = (finder.hi - finder.lo < self.cuts.narrowest).all(axis=1)
        room = max(tol - indicators[is_stuck].sum(), MARKING.least_room * tol)
        indicators = np.where(is_stuck, 0.0, indicators)
        aim = max(MARKING.aim * room, MARKING.longest_stride * indicators.sum())
        growths = self._growths(approximation)
        falls = (
            _falls(indicators, aim)
            if growths is None
            else _cheapest_falls(indicators, aim, np.array([own.count for own in old]), growths)
        )
        marked = self._examine(approximation, falls, tol)
        steps = {number: step_for(own) for number, own in marked.items()}
        for number in _beside_sources(approximation, steps):
            del steps[number]
        lists = self._children(old, self._amended(steps, approximation, indicators, falls))
        subdomains = [self.cuts.slimmed(child) for own in lists for child in own]
        parents = [number for number, own in enumerate(lists) for _ in own]
        return Plan(subdomains, parents, subdomains != old)

    def _growths(self, approximation: Approximation) -> Array | None:
        """Return how dear accuracy is in each subdomain, if singular edges make some dearer."""
        edges, spaces = self.cuts.edges, approximation.system.spaces
        if edges is None or not len(edges) or any(space.is_exact for space in spaces):
            return None
        found = [edges_in(space.subdomain.patch, edges) for space in spaces]
        kinds = np.array([bool(len(own)) + (not own.is_parallel.all()) for own in found])
        kinds *= approximation.falls > EDGES.fast_fall
        return np.take(MARKING.growths, kinds) if kinds.any() else None

    def _examine(
        self, approximation: Approximation, falls: dict[int, float], tol: float
    ) -> dict[int, Marked]:
        spaces, modal = (
            approximation.system.spaces,
            approximation.system.modal(approximation.vector),
        )
        return {
            n: Marked(
                spaces[n],
                Smoothness.of(spaces[n], modal[n] * approximation.weights, self.chart.rotation),
                fall,
                approximation.falls[n],
                tol,
                self.cuts,
                self.degree,
                self.lowest,
                len(spaces) <= MARKING.few,
            )
            for n, fall in falls.items()
            if not spaces[n].is_exact
        }

    def _amended(
        self,
        steps: dict[int, Step],
        approximation: Approximation,
        indicators: Array,
        falls: dict[int, float],
    ) -> dict[int, Step]:
        """The rules know plain subdomains alone. A refiner of other ones adds their steps here."""
        return steps

    def _children(self, old: list[Subdomain], steps: dict[int, Step]) -> list[list[Subdomain]]:
        gradings = {n: step for n, step in steps.items() if isinstance(step, Grading)}
        lists = [step if isinstance(step := steps.get(n), list) else [s] for n, s in enumerate(old)]
        for number, grading in in_step(gradings, old, self.cuts).items():
            lists[number] = grading.apply(old[number], self.cuts, self.lowest, self.degree)
        at_edges = {n: step for n, step in steps.items() if isinstance(step, EdgeGrading)}
        for number, layers in along_edges_in_step(at_edges, old).items():
            lists[number] = layers.apply(old[number], self.cuts)
        return lists


def _falls(indicators: Array, aim: float) -> dict[int, float]:
    """Return the marked subdomains, each with the factor by which its error must fall."""
    total, ordered = indicators.sum(), np.sort(indicators)
    # The level to which the largest indicators must drop for the sum to meet the aim.
    level = ((aim - np.cumsum(ordered) + ordered) / np.arange(len(ordered), 0, -1)).max()
    waiting = ordered[np.cumsum(ordered) <= MARKING.patience * total].max(initial=0.0)
    marked = indicators > max(MARKING.margin * level, waiting)
    marked |= (indicators == ordered[-1]) & (total > aim)
    return {number: level / indicators[number] for number in np.flatnonzero(marked).tolist()}


def _cheapest_falls(
    indicators: Array, aim: float, counts: Array, growths: Array
) -> dict[int, float]:
    """As `_falls`, for the fewest unknowns, if their `counts` grow as powers of the gain."""
    total = indicators.sum()
    if not total > aim:
        return {}
    aim, shares = float(np.clip(aim / total, *MARKING.solid_strides)), indicators / total + 1e-300

    def falls_at(log_price: float) -> Array:
        falls = (growths * counts / shares * np.exp(-log_price)) ** (1 / (1 + growths))
        return np.where(
            (falls * MARKING.margin < 1) | (shares == shares.max()), np.minimum(falls, 1), 1.0
        )

    falls = falls_at(brentq(lambda at: shares @ falls_at(at) - aim, -5, 60, xtol=1e-2) + 2e-2)
    return {number: falls[number] for number in np.flatnonzero(falls < 1).tolist()}


def _beside_sources(approximation: Approximation, steps: dict[int, Step]) -> set[int]:
    """Return the subdomains that had better wait: a point source next to them makes them rough,
    and the grading toward it will take that away."""
    has_source, indicators = approximation.system.has_source, approximation.indicators
    cores = {n for n, step in steps.items() if isinstance(step, Grading) and has_source[n]}
    joints = (
        [(own[0], other) for own in approximation.system.stencils for other in own[1:]]
        if cores
        else []
    )
    return {
        near
        for pair in joints
        for core, near in (pair, pair[::-1])
        if core in cores
        and near in steps
        and not has_source[near]
        and indicators[near] < indicators[core]
    }
