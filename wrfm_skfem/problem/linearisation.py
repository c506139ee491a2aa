"""A nonlinear problem near a state, as a linear one.

With J the derivative of r at a frozen state, the next iterate after w solves

    a(u, v) + J(u, v) = l(v) + J(w, v) - r(w; v).

That is Newton's method if w is the frozen state, and the chord method otherwise.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from .compatibility import require_compatible
from .description import Description
from .forms import Coefficients, Term
from .nullspace import FreeMode
from .residual import ResidualTerm, sparse

# A function's jet (components, 1 + dim, n) at points.
State = Callable[[Points], Array]

# A difference below this share of its terms is rounding.
CANCELLED = 1e-14


class Inadmissible(ArithmeticError):
    """A residual or its derivative is NaN or infinite at a state. The argument is such a point."""


class _AtStates(Term):
    """A linear term that comes from a nonlinear one at some states."""

    def __init__(self, term: ResidualTerm, *states: State) -> None:
        vars(self).update(vars(term))
        self.term, self.states, self.varies_in_space = term, states, True
        self.bilinear, self.was_nonzero = isinstance(self, Jacobian), True

    def on(self, subdomain: Any) -> Self:
        """Return the term for one subdomain, on whose faces a state has that side's values."""
        states = (each.on(subdomain) if hasattr(each, "on") else each for each in self.states)
        return type(self)(self.term, *states)


class Jacobian(_AtStates):
    """The bilinear term J, at one state."""

    def coefficients(self, points: Points, t: float | None = None) -> Coefficients:
        if points is self.probe:
            return self.term.coefficients(points, t)
        return sparse(admissible(self.term.jacobian(points, self.states[0](points), t), points))


class Remainder(_AtStates):
    """The load J(w, v) - r(w; v), for the states w and frozen. With w alone, J is left out."""

    def coefficients(self, points: Points, t: float | None = None) -> Coefficients:
        if points is self.probe:
            # The probe is asked which entries a term can have, whatever the state.
            jet = np.repeat(self.term.state, len(points), axis=-1)
            own = dict.fromkeys(sparse(self.term.flux(points, jet, t)), 1.0)
            own |= {(0, 1): 1.0} if self.term.has_flux else {}
            return own | {key[:2]: 1.0 for key in self.term.coefficients(points, t)}
        jet, *frozen = (state(points) for state in self.states)
        with np.errstate(all="ignore"):
            flux = self.term.flux(points, jet, t)
            load = self.term.along(points, frozen[0], jet, t) - flux if frozen else -flux
            # Where the term is linear the two cancel, and no rule could resolve what is left.
            load[np.abs(load) < CANCELLED * np.abs(flux).max(axis=-1, keepdims=True)] = 0
        return sparse(admissible(load, points))


def linearised(problem: Description, frozen: State, iterate: State | None = None) -> Description:
    """Return the linear problem for the iterate after `iterate`, which defaults to `frozen`."""
    terms = residual_terms(problem)
    loads = [Remainder(term, iterate or frozen, frozen) for term in terms]
    return _with_terms(problem, [*(Jacobian(term, frozen) for term in terms), *loads])


def structure(problem: Description) -> Description:
    """Return a linear problem with the same couplings, free modes and jumps of the data."""
    return _with_terms(problem, list(problem.residual)) if problem.residual else problem


def require_no_net_inflow(problem: Description, modes: list[FreeMode]) -> None:
    """Refuse walls that let more in than out. No other balance is known before the solution."""
    if not any(mode.affine[problem.has_trace].any() for mode in modes):
        require_compatible(structure(problem), modes)


def typical_sizes(linear: Description) -> dict[object, float]:
    """Return the mean sizes of the coefficients that read a state, by name and key.

    Those between the same two fields share theirs. Else one that vanishes, such as the cross flow
    in a channel, would have a quadrature rule resolve the iterate's own error.
    """
    fields = np.repeat(range(len(linear.layout)), linear.layout).tolist()
    kinds: dict[object, object] = {}
    sizes: dict[object, float] = {}
    for name, terms in (("operator", linear.operator), ("load", linear.load)):
        for term in (term for term in terms if isinstance(term, _AtStates)):
            some = term.probe[:: len(term.probe) // 256 + 1]
            for key, value in term.coefficients(some, linear.start).items():
                kind = name, *(fields[a] for a in key[::2]), *map(bool, key[1::2])
                kinds[name, *key] = kind
                sizes[kind] = max(sizes.get(kind, 0.0), float(np.abs(value).mean()))
    return {key: sizes[kind] for key, kind in kinds.items()}


def residual_terms(problem: Description) -> list[ResidualTerm]:
    return [term for term in problem.residual if isinstance(term, ResidualTerm)]


def admissible(values: Array, points: Points) -> Array:
    finite = np.isfinite(values)
    if not finite.all():
        raise Inadmissible(points.x[:, np.nonzero(~finite)[-1][0]])
    return values


def _with_terms(problem: Description, terms: list[Term]) -> Description:
    def chosen(bilinear: bool, on_facets: bool) -> list[Term]:
        return [term for term in terms if (term.bilinear, term.on_facets) == (bilinear, on_facets)]

    return replace(
        problem,
        residual=[],
        operator=problem.operator + chosen(True, False),
        facet_operator=problem.facet_operator + chosen(True, True),
        load=problem.load + chosen(False, False),
        facet_load=problem.facet_load + chosen(False, True),
    )
