"""Sharing point sources among the subdomains that meet at them."""

from functools import cached_property

import numpy as np

from ..domain.locate import Locator
from ..domain.patch_finder import PatchFinder
from ..domain.rules import tensor_points
from .blocks import Scheme, Space


class Sharing:
    """Each subdomain takes what flows into it from the source: its share of the angle, weighted
    by its conduction. Any other split would have to be undone by rough fluxes between them."""

    def __init__(self, scheme: Scheme) -> None:
        self.problem, self.chart = scheme.problem, scheme.cutter.chart

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.problem.mesh)

    def __call__(
        self, finder: PatchFinder, spaces: list[Space], owned: list[list[int]]
    ) -> list[list[tuple[int, float]]]:
        """Return for each subdomain the numbers of its sources, with its share of each."""
        chart, slack = self.chart, 64 * self.chart.rounding
        taken: list[list[tuple[int, float]]] = [[] for _ in spaces]
        for number, source in enumerate(self.problem.sources):
            y, home = chart.find(source.point)[1].T, int(finder.find(source.point)[0])
            near = np.flatnonzero(((finder.lo - slack <= y) & (y <= finder.hi + slack)).all(axis=1))
            weights = np.zeros(len(spaces))
            if chart.dim == 1:
                # On a joint, a source is a jump of the flux, so it goes to the joint's owner.
                home = next((int(other) for other in near if home in owned[other]), home)
            elif len(near) > 1:
                step = 1e-2 * (finder.hi - finder.lo)[near].min()
                around = chart.rotation @ tensor_points([np.array([-1, -0.3, 0.3, 1])] * chart.dim)
                found = self._locator.locate(source.point.x + step * around)
                counts = np.bincount(finder.find(found[found.cells >= 0]), minlength=len(spaces))
                weights[near] = counts[near] * [spaces[n].softest.max() for n in near]
            weights[home] += not weights.any()
            for owner in np.flatnonzero(weights):
                taken[owner].append((number, round(weights[owner] / weights.sum(), 15)))
        return taken
