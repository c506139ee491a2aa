"""The functions from which Newton's method starts."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..errors import WRFMError
from ..problem.data import Values
from ..problem.description import Description
from ..problem.forms import total
from ..problem.linearisation import Inadmissible, linearised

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
    probe = _samples(problem).x
    values = Values(guess, problem.size, "The guess", probe, None)
    if np.iscomplexobj(values(probe)) and problem.dtype is not complex:
        raise WRFMError(
            "The guess is complex, but the problem is real. Declare a form with dtype=complex."
        )
    return values


def first_levels(problem: Description) -> Array:
    """Return the constants (components,) from which to start. These are zero, unless a law of
    conduction is absurd there, as one fitted from 300 to 900 kelvins may be. Then they are the
    boundary values nearest to zero."""
    zeros = np.zeros(problem.size)
    found = [own.real if len(own) else zeros for own in _boundary_values(problem)]
    nearest = np.array([np.clip(0.0, own.min(), own.max()) for own in found])
    with suppress(Inadmissible):
        if (
            nearest.any()
            and (_conduction(problem, zeros) * _conduction(problem, nearest) < 0).any()
        ):
            return nearest
    return zeros


def level_state(levels: Array, points: Points) -> Array:
    """Return the jets of constants."""
    jet = np.zeros((len(levels), 1 + len(points.x), len(points)))
    jet[:, 0] = levels[:, None]
    return jet


def _conduction(problem: Description, levels: Array) -> Array:
    """Return samples (components, n) of the principal coefficient at a constant state."""
    points = _samples(problem)
    found = total(linearised(problem, partial(level_state, levels)).operator, points)
    diagonal = (found.get((a, 1, a, 1), 0.0) for a in range(problem.size))
    return np.real([np.broadcast_to(value, len(points)) for value in diagonal])


def _samples(problem: Description) -> Points:
    triangulation = problem.triangulation
    some = triangulation.simplices(slice(None, None, -(-len(triangulation) // 50)))
    return triangulation.quadrature.rule(some, 3)


def default_guesses(problem: Description) -> list[Guess]:
    """Return where to start if those will not do: the residual or its derivative may degenerate
    there, as with log(u), u^4 or a power of the gradient."""
    largest = np.array(
        [own[np.abs(own).argmax()] if len(own) else 0.0 for own in _boundary_values(problem)]
    )
    levels = np.where(largest != 0, largest, 1.0 * problem.has_trace)
    low, width = problem.mesh.p.min(axis=1, keepdims=True), np.ptp(problem.mesh.p, axis=1).max()

    def tilted(levels: Array) -> Guess:
        return lambda x: np.outer(levels, 1 + TILT * (x - low).mean(axis=0) / width)

    return [tilted(factor * levels) for factor in ((1.0,) if largest.any() else BLIND_LEVELS)]


def _boundary_values(problem: Description) -> list[Array]:
    """Return samples of each component's Dirichlet data."""
    triangulation, fixed = problem.triangulation, problem.dirichlet.fixed
    if not len(held := np.flatnonzero(fixed[:, :-1].any(axis=0))):
        return [np.zeros(0)] * problem.size
    points = triangulation.quadrature.rule(triangulation.facet_faces(held), 2)
    pairs = zip(problem.dirichlet(points), fixed[:, points.facets], strict=True)
    return [values[is_fixed] for values, is_fixed in pairs]


def uniform(levels: Array) -> Guess:
    return partial(_uniform, levels)


def _uniform(levels: Array, x: Array) -> Array:
    return np.outer(levels, np.ones(x.shape[1]))
