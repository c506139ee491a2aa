"""The terms that a user writes: forms placed on a part of the mesh, and point sources."""

import sys
from cmath import isfinite
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Complex
from typing import Any

from skfem import BilinearForm, Functional, LinearForm
from skfem.assembly.form.form import Form

from ..domain.selectors import Selector
from ..errors import WRFMError
from .holds import Floating, Normal


class ResidualForm(Form):
    """A nonlinear term of the left side, written in NumPy. It is linear in `v` only.

        @wrfm.ResidualForm
        def conduction(u, v, w):
            return (1 + u**2) * dot(grad(u), grad(v))

    It takes the arguments of a `BilinearForm`. The solvers find its derivative themselves.
    """


def is_nonlinear(form: Any) -> bool:
    return isinstance(form, ResidualForm) or any(
        is_nonlinear_form_of(module, form) for module in ("skfem.ad", "skfem.autodiff")
    )


def is_nonlinear_form_of(module: str, form: Any) -> bool:
    """Each release of scikit-fem has one or both modules, and the older one imports JAX."""
    return isinstance(form, getattr(sys.modules.get(module), "NonlinearForm", ()))


@dataclass(frozen=True, repr=False)
class Placed:
    """A form with the place where it is integrated and the values that it reads from `w`.

    A number times it is the scaled term.
    """

    form: Any
    cells: Selector = None
    facets: Selector = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    scale: complex = 1

    # A NumPy scalar on the left then leaves the product to `__rmul__`.
    __array_ufunc__ = None

    def __mul__(self, factor: Any) -> "Placed":
        if not isinstance(factor, Complex) or not isfinite(factor):
            raise WRFMError(
                f"A term is scaled by a finite number, not by {factor!r}. Pass a coefficient that "
                "varies as a parameter: wrfm.on(form, k=...)."
            )
        return replace(self, scale=self.scale * factor)  # type: ignore[arg-type]

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Placed":
        return self * (1 / divisor)

    def __neg__(self) -> "Placed":
        return self * -1

    def __repr__(self) -> str:
        options = {"cells": self.cells, "facets": self.facets, **self.parameters}
        shown = [f"{key}={value!r}" for key, value in options.items() if value is not None]
        factor = "" if self.scale == 1 else f"{self.scale} * "
        return f"{factor}on({', '.join([form_name(self.form), *shown])})"


def on(form: Any, *, cells: Selector = None, facets: Selector = None, **parameters: Any) -> Placed:
    """Place a form on some cells or facets, or give it parameters. A number scales the result.

    Args:
        form: A scikit-fem `BilinearForm`, `LinearForm` or `NonlinearForm`, or a `ResidualForm`.
        cells: A selector of the cells to integrate over. The default is all cells.
        facets: A selector of the facets to integrate over. An interior facet counts once.
        **parameters: Values that the form reads as `w.name`: a number, a callable of `x` or
            `(x, t)`, a solution, or an array with one value per cell. A solution with several
            fields is read as one stacked field; `u.derive(lambda w: w.u[0])` is its first alone.
    """
    scale: complex = 1
    if isinstance(form, Placed):
        scale = form.scale
        cells = form.cells if cells is None else cells
        facets = form.facets if facets is None else facets
        form, parameters = form.form, {**form.parameters, **parameters}
    if not (isinstance(form, BilinearForm | LinearForm) or is_nonlinear(form)) or form.form is None:
        hint = "Pass the forms themselves, not assembled matrices, and boundary data as dirichlet=."
        if isinstance(form, Functional):
            hint = "A Functional is for the solution: u.integrate(functional)."
        elif isinstance(form, Normal | Floating):
            hint = f"Give it as a value: dirichlet={{side: wrfm.{type(form).__name__}()}}."
        elif callable(form):
            hint = "Decorate it with @BilinearForm, @LinearForm or @wrfm.ResidualForm."
        raise WRFMError(f"The term {form_name(form)} is not a BilinearForm or LinearForm. {hint}")
    if cells is not None and facets is not None:
        raise WRFMError("A term lies on cells or on facets. Give one of cells= and facets=.")
    return Placed(form, cells, facets, parameters, scale)


@dataclass(frozen=True)
class PointSource:
    """The load `strength * v(x)` at one point of the domain.

    Args:
        x: The point, with one coordinate per axis.
        strength: A number, or one per component. In time each may be a callable of `t`.
    """

    x: Any
    strength: Any = 1.0


def form_name(form: Any) -> str:
    function = getattr(form, "form", form)
    return repr(getattr(function, "__name__", type(function).__name__))
