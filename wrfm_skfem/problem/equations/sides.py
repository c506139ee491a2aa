"""Boundary conditions written in SymPy: Dirichlet data, and the conditions that remain."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp

from ...arrays import Array
from ...domain.selectors import select_facets
from ...domain.sides import facet_mask
from ...errors import WRFMError
from ..dirichlet import selector_pairs
from ..strong import Condition
from .formulas import NORMAL, Expressions, FormulaRows, OfPosition
from .linear import residuals, summed
from .pieces import Regions, is_singular
from .system import EquationSystem, tidy

# A side with more normals than this counts as curved. With fewer, each gets constant terms.
MOST_NORMALS = 12
# Normals that agree to this many decimals are the same.
NORMAL_DECIMALS = 11


class Side:
    """A condition on some facets. `factors` maps (component, multi-index) to its part of B."""

    def __init__(self, facets: Array, factors: Expressions, data: sp.Expr, pieces: Regions) -> None:
        self.mask = facet_mask(pieces.mesh, facets)
        self.order = max(sum(index) for _, index in factors)
        self.operator = pieces.compile(factors, "A boundary condition")
        self.data = pieces.compile({0: data}, "The data of a boundary condition")

    def condition(self) -> Condition:
        return Condition(self.mask, self.order, self.operator, FormulaRows(self.data, 1).first)


def read_sides(
    system: EquationSystem, dirichlet: Any, boundary: Any
) -> tuple[list[Any], list[Side]]:
    """Return the Dirichlet data as pairs of selector and value, and all other conditions."""
    reader, mesh = system.reader, system.reader.pieces.mesh
    pairs = [(where, _numeric(value, system)) for where, value in selector_pairs(dirichlet)]
    sides = []
    for selector, equations in selector_pairs(boundary):
        facets = mesh.boundary_facets()
        if selector is not None:
            facets = select_facets(mesh, selector, boundary_only=True)
        name = "The boundary condition" + f" on {selector!r}" * isinstance(selector, str | int)
        for residual in residuals(equations, name):
            whole = reader.expanded(reader.read(residual, name, on_boundary=True))
            if any(map(is_singular, whole.values())):
                raise WRFMError(
                    f"{name} holds a DiracDelta or the derivative of a jump. Spread it over a "
                    "short stretch of the boundary."
                )
            for part, operator in _by_normal(whole, facets, reader.pieces):
                data = -operator.pop(None, sp.S.Zero)
                factors = {key[1:]: factor for key, factor in operator.items()}
                if not factors:
                    raise WRFMError(f"{name} holds none of the unknowns {reader.unknowns}.")
                if (value := _as_dirichlet(factors, data, system, name)) is not None:
                    pairs.append((part, value))
                elif (mesh.f2t[1, part] >= 0).any():
                    raise WRFMError(
                        f"{name} lies on interior facets, where only a value can be given. State "
                        "a jump of the flux as a DiracDelta on the right side."
                    )
                else:
                    sides.append(Side(part, factors, data, reader.pieces))
    return pairs, sides


def _as_dirichlet(factors: Expressions, data: sp.Expr, system: EquationSystem, name: str) -> Any:
    (component, index), factor = next(iter(factors.items()))
    value = data / factor
    if len(factors) > 1 or any(index) or value.has(*NORMAL) or not system.has_trace[component]:
        return None
    entry = _entry(value, system, name)
    return tuple(entry if b == component else None for b in range(system.size))


def _numeric(value: Any, system: EquationSystem) -> Any:
    """Return Dirichlet data with every SymPy expression in it compiled."""
    if isinstance(value, list | tuple | sp.MatrixBase):
        return tuple(_numeric(entry, system) for entry in value)
    if not isinstance(value, sp.Basic):
        return value
    name = "The Dirichlet data"
    if isinstance(value, sp.Expr):
        operator = system.reader.read(value, name)
        if set(operator) <= {None} and not any(map(is_singular, operator.values())):
            return _entry(operator.get(None, sp.S.Zero), system, name)
    raise WRFMError(
        f"{name} must be a function of the axes, not {value}. Equations go in boundary=."
    )


def _entry(value: sp.Expr, system: EquationSystem, name: str) -> Any:
    function = OfPosition(value, system.reader.axes, name)
    return function if value.free_symbols else function.formula.numbers.get(0, 0.0)


def _by_normal(
    operator: Expressions, facets: Array, pieces: Regions
) -> Iterator[tuple[Array, Any]]:
    """Yield the flat parts of a side, each with its normal put into the operator."""
    if any(factor.has(*NORMAL) for factor in operator.values()):
        points = pieces.on_facets(facets)
        rounded = points.normals.round(NORMAL_DECIMALS) + 0.0
        _, first, labels = np.unique(rounded, axis=1, return_index=True, return_inverse=True)
        parts = [
            np.unique(points.facets[labels.ravel() == k]) for k in range(len(first[:MOST_NORMALS]))
        ]
        if len(first) <= MOST_NORMALS and sum(map(len, parts)) == len(facets):
            for part, point in zip(parts, first, strict=True):
                normal = {
                    symbol: sp.Integer(int(near)) if near in (-1, 0, 1) else sp.Float(exact)
                    for symbol, near, exact in zip(
                        NORMAL, rounded[:, point], points.normals[:, point], strict=False
                    )
                }
                yield part, tidy(summed((k, c.xreplace(normal)) for k, c in operator.items()))
            return
    yield facets, tidy(operator)
