"""What forms read from `w`: arrays made for a basis, and advice when a form fails on its data."""

import traceback
from typing import Any

import numpy as np
from skfem import DiscreteField

from ..errors import WRFMError
from .data import Function

# Values at the points of a cell that agree to this share are one value, but for rounding.
SAME_VALUE = 1e-12
# scikit-fem's helpers and attributes for derivatives above the first.
HIGHER_DERIVATIVES = {"dd", "ddd", "dddd", "hess", "grad3", "grad4"}


def as_parameter(name: str, value: Any, cells: int, facets: int | None) -> Any:
    """Return a parameter as terms keep it. `facets` counts those that the term lies on, if any."""
    if callable(value):
        return Function(value, f"The parameter {name!r}")
    if isinstance(value, tuple) and any(isinstance(part, DiscreteField) for part in value):
        raise _made_for_a_basis(name)
    if not isinstance(value, np.ndarray) or value.ndim < 2:
        return value
    if not isinstance(value, DiscreteField) and (
        value.shape[-1] == cells or value.shape[-2] != cells
    ):
        return value
    # From `basis.interpolate`, with the axes (..., cells, points). A facet basis has facets there.
    values, slopes = np.asarray(value), getattr(value, "grad", None)
    if values.shape[-2] != cells or facets == cells:
        raise _made_for_a_basis(name)
    first = values[..., :1]
    # One point in a cell shows no change, but its gradient does.
    sloped = values.shape[-1] == 1 and slopes is not None and slopes.any()
    if sloped or not np.allclose(values, first, rtol=SAME_VALUE, atol=0, equal_nan=True):
        raise _made_for_a_basis(name)
    return first[..., 0].copy()


def _made_for_a_basis(name: str) -> WRFMError:
    return WRFMError(
        f"The parameter {name!r} has the wrong shape: it holds values at the points of a basis, "
        "and these are not one value for each cell of the mesh. Pass the field itself, as "
        f"{name}=wrfm.from_fem(basis, x)."
    )


def advice_on_failure(error: Exception, parameters: dict[str, Any], fields: int) -> str:
    """Return the likely cause of an error that a form raised when it was called with `fields`."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)][1:]
    names = {name for frame in frames for name in frame.f_code.co_names}
    if names & HIGHER_DERIVATIVES:
        return (
            "It reads a second derivative, such as dd(u), and forms have only values and first "
            "derivatives. State a plate or a beam with wrfm.Problem.from_equations."
        )
    advice = (
        f"It is called with {fields} field(s) and w: @BilinearForm takes (u, v, w), @LinearForm "
        "takes (v, w), and a system needs components= to match. It may use values and first "
        "derivatives (higher orders go through Problem.from_equations), and its data must come "
        "from w, not from arrays made for a basis."
    )
    for name, value in parameters.items():
        if len(getattr(getattr(value, "function", None), "_layout", ())) > 1:
            return (
                f"The parameter {name!r} is a solution with several fields, which a form reads as "
                f"one stacked field. Pass a single one as {name}=u.derive(lambda w: w.u[0]). "
                f"{advice}"
            )
    return advice
