"""A nonlinear problem near a state, as a linear one.

With J the derivative of r at a frozen state, the next iterate after w solves

    a(u, v) + J(u, v) = l(v) + J(w, v) - r(w; v).

That is Newton's method if w is the frozen state, and the chord method otherwise.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from .description import Description
from .forms import Coefficients, Term
from .residual import ResidualForm, ResidualTerm, sparse

# A function's jet (components, 1 + dim, n) at points.
State = Callable[[Points], Array]


class Inadmissible(ArithmeticError):
    """A residual or its derivative is NaN or infinite at a state. The argument is such a point."""


class _AtState(Term):
    def __init__(self, term: ResidualTerm, frozen: State) -> None:
        vars(self).update(vars(term))
        self.term, self.frozen, self.varies_in_space = term, frozen, True


class Jacobian(_AtState):
    """The bilinear term J."""

    def coefficients(self, points: Points, t: float | None = None) -> Coefficients:
        if points is self.probe:
            return self.term.coefficients(points, t)
        return sparse(admissible(self.term.jacobian(points, self.frozen(points), t), points))


class Remainder(_AtState):
    """The load J(w, v) - r(w; v)."""

    def __init__(self, term: ResidualTerm, frozen: State, iterate: State) -> None:
        super().__init__(term, frozen)
        self.iterate, self.bilinear = iterate, False

    def coefficients(self, points: Points, t: float | None = None) -> Coefficients:
        if points is self.probe:
            # The probe is asked which entries a term can have, whatever the state.
            jet = np.repeat(self.term.state, len(points), axis=-1)
            own = dict.fromkeys(sparse(self.term.flux(points, jet, t)), 1.0)
            return own | {key[:2]: 1.0 for key in self.term.coefficients(points, t)}
        jet = self.iterate(points)
        frozen = jet if self.frozen is self.iterate else self.frozen(points)
        with np.errstate(all="ignore"):
            load = self.term.along(points, frozen, jet, t) - self.term.flux(points, jet, t)
        return sparse(admissible(load, points))


def linearised(problem: Description, frozen: State, iterate: State | None = None) -> Description:
    """Return the linear problem for the iterate after `iterate`, which defaults to `frozen`."""
    terms = residual_terms(problem)
    loads = [Remainder(term, frozen, iterate or frozen) for term in terms]
    return _with_terms(problem, [*(Jacobian(term, frozen) for term in terms), *loads])


def structure(problem: Description) -> Description:
    """Return a linear problem with the same couplings, free modes and jumps of the data."""
    return _with_terms(problem, list(problem.residual)) if problem.residual else problem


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


def residual_term(placed: Any, *arguments: Any) -> "ResidualTerm":
    """Return the term of a nonlinear form. The arguments are those of `Term`."""
    if isinstance(placed.form, ResidualForm):
        return ResidualTerm(placed, *arguments)
    from .autodiff import AutodiffTerm

    return AutodiffTerm(placed, *arguments)
