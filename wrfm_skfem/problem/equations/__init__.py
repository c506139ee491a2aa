"""Equations written in SymPy, turned into terms and a strong form. SymPy loads on first use."""

from typing import Any


def dn(expression: Any) -> Any:
    """Return the outward normal derivative of a SymPy expression, for a boundary condition.

    Nest it for higher derivatives: `dn(dn(u))`. Of a coordinate it gives that component of the
    normal, so `dn(x) * sxx + dn(y) * sxy` is a traction.
    """
    from .linear import normal_derivative

    return normal_derivative(expression)
