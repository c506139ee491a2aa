"""The functions from which Newton's method starts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import WRFMError
from ..problem.data import Values
from ..problem.description import Description

# A function from coordinates (dim, n) to values (components, n).
Guess = Callable[[Array], Array]

# The default guess changes by this share of its level across the domain.
TILT = 0.25
# Its levels where no boundary value gives one. At 1 kelvin a body hardly radiates, and the
# linearised problem is as good as singular.
BLIND_LEVELS = (1.0, 1e3)


def checked_guess(problem: Description, guess: Any) -> Guess | None:
    """Return the user's guess as a function. A linear problem has no use for it."""
    if guess is None:
        return None
    if problem.time is not None:
        raise WRFMError(
            "guess= is for a problem without time. In time each step starts from the one before, "
            "and the first from initial=."
        )
    triangulation = problem.triangulation
    some = triangulation.simplices(slice(None, None, -(-len(triangulation) // 50)))
    probe = triangulation.quadrature.rule(some, 3).x
    values = Values(guess, problem.size, "The guess", probe, None)
    if np.iscomplexobj(values(probe)) and problem.dtype is not complex:
        raise WRFMError(
            "The guess is complex, but the problem is real. Declare a form with dtype=complex."
        )
    return values


def default_guesses(problem: Description) -> list[Guess]:
    """Return where to start if zero will not do: the residual or its derivative may degenerate
    there, as with log(u), u^4 or a power of the gradient."""
    triangulation, levels = problem.triangulation, 1.0 * problem.has_trace
    has_level = False
    held = np.flatnonzero(problem.dirichlet.fixed[:, :-1].any(axis=0))
    if len(held):
        data = problem.dirichlet(triangulation.quadrature.rule(triangulation.facet_faces(held), 2))
        largest = data[np.arange(problem.size), np.abs(data).argmax(axis=1)]
        levels, has_level = np.where(largest != 0, largest, levels), bool(largest.any())
    low, width = problem.mesh.p.min(axis=1, keepdims=True), np.ptp(problem.mesh.p, axis=1).max()

    def tilted(levels: Array) -> Guess:
        return lambda x: np.outer(levels, 1 + TILT * (x - low).mean(axis=0) / width)

    return [tilted(factor * levels) for factor in ((1.0,) if has_level else BLIND_LEVELS)]
