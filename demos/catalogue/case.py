"""A problem, its known solution, and the true error of an approximation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

import wrfm_skfem as wrfm

from .rules import Rule

SMOOTH = (1e-3, 1e-5, 1e-7)
SINGULAR = (1e-2, 1e-4, 1e-6)
HARD = (1e-2, 1e-3, 1e-4)


class Setup(NamedTuple):
    """What a case's recipe returns. `times` is a rule in time, for a problem that has time."""

    problem: wrfm.Problem
    exact: Callable
    rule: Rule
    times: Rule | None = None


@dataclass(frozen=True)
class Case:
    """A problem with a known solution. `tolerances` run from loose to tight."""

    name: str
    kind: str
    dim: int
    tolerances: tuple[float, float, float]
    recipe: Callable[[], Setup]

    def build(self) -> wrfm.Problem:
        return self.recipe().problem

    @property
    def exact(self) -> Callable:
        """The solution, a callable of `x` or of `(x, t)`."""
        return self._setup.exact

    @property
    def truth(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points and weights of the rule, and the solution there."""
        return *self._setup.rule, self._truth

    def error(self, u, components=slice(None)) -> float:
        """Return the relative L2 error over the domain, and over time if there is any.

        A system's components count together, unless `components` picks some of them.
        """
        rule, times = self._setup.rule, self._setup.times
        if times is None:
            found, weights = [u(rule.x)], rule.weights[None, None]
        else:
            found = [u(rule.x, t=t) for t in times.x[0]]
            weights = np.outer(times.weights, rule.weights)[:, None]
        misfit = (np.reshape(found, self._truth.shape) - self._truth)[:, components]
        size = np.sum(weights * np.abs(self._truth[:, components]) ** 2)
        return float(np.sqrt(np.sum(weights * np.abs(misfit) ** 2) / size))

    @cached_property
    def _setup(self) -> Setup:
        return self.recipe()

    @cached_property
    def _truth(self) -> np.ndarray:
        """The solution on the rule, (times, components, points)."""
        _, exact, rule, times = self._setup
        values = [exact(rule.x)] if times is None else [exact(rule.x, t) for t in times.x[0]]
        return np.reshape(values, (len(values), -1, len(rule.weights)))


def case(kind, dim, tolerances):
    """Turn a recipe into a `Case` of the same name."""
    return lambda recipe: Case(recipe.__name__, kind, dim, tolerances, recipe)
