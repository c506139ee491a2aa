"""The problem that a solution came from, and a check that its forms still mean the same."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import WRFMError
from ..problem.description import Description
from ..problem.forms import Coefficients, Term

# The points of each term at which its data are noted.
SAMPLES = 32
# Digests agree to this share, which leaves room for another machine's rounding.
SAME = 1e-9


class Origin:
    """A form may read a variable that the user changes after the solve, as in a loop over loads."""

    def __init__(self, problem: Description) -> None:
        self.problem = problem
        terms = problem.operator + problem.facet_operator + problem.load + problem.facet_load
        terms += problem.mass + problem.residual
        self._noted = [(term, self._sample(term)) for term in terms]
        end = problem.time and problem.time[1]
        self._sources = [part for each in problem.sources for part in (each.point.x, each(end))]

    @property
    def digest(self) -> Array:
        """Some numbers that change with whatever a reaction reads of the problem."""
        problem = self.problem
        parts: list[Any] = [np.flatnonzero(held) for held in problem.dirichlet.held]
        parts += [side for each in problem.joints for side in (each.source, each.target)]
        parts += [each.x for each in problem.constraints] + self._sources
        for term, noted in self._noted:
            parts += [[] if term.mask is None else np.flatnonzero(term.mask)]
            parts += [noted[key] for key in sorted(noted)]
        # Sums in which nothing cancels, but which tell signs and places apart.
        flat = [np.ravel(part) for part in parts]
        return np.array([np.abs(p + np.abs(p) / 2) @ np.sqrt(np.arange(len(p)) + 1) for p in flat])

    def matches(self, digest: Array) -> bool:
        own = self.digest
        return own.shape == digest.shape and np.allclose(own, digest, rtol=SAME, atol=0)

    def unchanged_problem(self) -> Description:
        for term, noted in self._noted:
            now = self._sample(term)
            if now.keys() != noted.keys() or not all(
                np.allclose(now[key], noted[key], rtol=1e-12, atol=0) for key in now
            ):
                raise WRFMError(
                    f"{term.name} gives other values than at the solve, so a variable that it "
                    "reads has changed. Take the reaction right after the solve, or pass the "
                    "value as a parameter of wrfm.on."
                )
        return self.problem

    def _sample(self, term: Term) -> Coefficients:
        points = term.probe[:: max(len(term.probe) // SAMPLES, 1)]
        return term.coefficients(points, self.problem.time and self.problem.time[1])
