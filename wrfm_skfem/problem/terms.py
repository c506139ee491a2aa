"""The terms that a user writes: forms placed on a part of the mesh, and point sources."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from skfem import BilinearForm, Functional, LinearForm

from ..domain.selectors import Selector
from ..errors import WRFMError


@dataclass(frozen=True, repr=False)
class Placed:
    """A form with the place where it is integrated and the values that it reads from `w`."""

    form: Any
    cells: Selector = None
    facets: Selector = None
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        options = {"cells": self.cells, "facets": self.facets, **self.parameters}
        shown = [f"{key}={value!r}" for key, value in options.items() if value is not None]
        return f"on({', '.join([form_name(self.form), *shown])})"


def on(form: Any, *, cells: Selector = None, facets: Selector = None, **parameters: Any) -> Placed:
    """Place a form on some cells or facets, or give it parameters.

    Args:
        form: A scikit-fem `BilinearForm` or `LinearForm`.
        cells: A selector of the cells to integrate over. The default is all cells.
        facets: A selector of the facets to integrate over. An interior facet counts once.
        **parameters: Values that the form reads as `w.name`: a number, a callable of `x` or
            `(x, t)`, a solution, or an array with one value per cell.
    """
    if isinstance(form, Placed):
        cells = form.cells if cells is None else cells
        facets = form.facets if facets is None else facets
        form, parameters = form.form, {**form.parameters, **parameters}
    if not isinstance(form, BilinearForm | LinearForm) or form.form is None:
        hint = "Pass the forms themselves, not assembled matrices, and boundary data as dirichlet=."
        if isinstance(form, Functional):
            hint = "A Functional is for the solution: u.integrate(functional)."
        elif callable(form):
            hint = "Decorate it with @BilinearForm or @LinearForm."
        raise WRFMError(f"The term {form_name(form)} is not a BilinearForm or LinearForm. {hint}")
    if cells is not None and facets is not None:
        raise WRFMError("A term lies on cells or on facets. Give one of cells= and facets=.")
    return Placed(form, cells, facets, parameters)


@dataclass(frozen=True)
class PointSource:
    """The load `strength * v(x)` at one point of the domain.

    Args:
        x: The point, with one coordinate per axis.
        strength: A number, or one per component. In time it may be a callable of `t`.
    """

    x: Any
    strength: Any = 1.0


def form_name(form: Any) -> str:
    function = getattr(form, "form", form)
    return repr(getattr(function, "__name__", type(function).__name__))
