"""The problem that a solution came from, and a check that its forms still mean the same."""

import numpy as np

from ..errors import WRFMError
from ..problem.description import Description
from ..problem.forms import Coefficients, Term

# The points of each term at which its data are noted.
SAMPLES = 32


class Origin:
    """A form may read a variable that the user changes after the solve, as in a loop over loads."""

    def __init__(self, problem: Description) -> None:
        self.problem = problem
        terms = problem.operator + problem.facet_operator + problem.load + problem.facet_load
        terms += problem.mass + problem.residual
        self._noted = [(term, self._sample(term)) for term in terms]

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
