"""Expressions in which each derivative of an unknown is a symbol of its own."""

from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ...arrays import Array
from ...domain.points import Points
from ...errors import WRFMError
from ..strong import multi_index
from .formulas import NORMAL
from .linear import EquationReader, NormalDerivative, raised
from .pieces import SWITCHES


class Jets:
    def __init__(self, reader: EquationReader) -> None:
        self.reader, self.dim = reader, len(reader.axes)
        self._symbols: dict[tuple[int, tuple[int, ...]], sp.Symbol] = {}

    def symbol(self, component: int, index: tuple[int, ...]) -> sp.Symbol:
        return self._symbols.setdefault((component, index), sp.Dummy("u"))

    def of(self, expression: Any) -> Any:
        """Rewrite an expression in the unknowns, and carry out its derivatives."""
        reader = self.reader
        if expression in reader.unknowns:
            return self.symbol(reader.unknowns.index(expression), (0,) * self.dim)
        if not expression.has(*reader.unknowns):
            return expression
        if isinstance(expression, NormalDerivative):
            inner = self.of(expression.args[0])
            return sum(NORMAL[axis] * self.derivative(inner, axis) for axis in range(self.dim))
        if isinstance(expression, sp.Derivative):
            inner = self.of(expression.expr)
            for variable in expression.variables:
                if variable not in reader.axes:
                    raise WRFMError(
                        f"Differentiate along {reader.axes} only, not as in {expression}."
                    )
                inner = self.derivative(inner, reader.axes.index(variable))
            return inner
        return expression.func(*map(self.of, expression.args))

    def derivative(self, expression: sp.Expr, axis: int) -> sp.Expr:
        """Return the total derivative along an axis."""
        total = _slope(expression, self.reader.axes[axis])
        for (component, index), symbol in self._within(expression):
            total += _slope(expression, symbol) * self.symbol(component, raised(index, axis))
        return total

    def normal_slope(self, expression: sp.Expr, component: int) -> sp.Expr:
        """Return the derivative by the normal derivative of a component."""
        symbols = (self.symbol(component, multi_index(self.dim, i + 1)) for i in range(self.dim))
        return sum(n * _slope(expression, s) for n, s in zip(NORMAL, symbols, strict=False))

    def order(self, expression: sp.Expr, extra: Any = None) -> int:
        """Return the order of the highest derivative, with `extra` orders per component."""
        keys = [key for key, _ in self._within(expression)]
        return max(
            (sum(index) + (0 if extra is None else int(extra[b])) for b, index in keys), default=0
        )

    def stand_in(self, expression: sp.Expr) -> sp.Expr:
        """Return a linear expression in the unknowns that holds the same derivatives."""
        axes, unknowns = self.reader.axes, self.reader.unknowns
        parts = (
            unknowns[b].diff(*zip(axes, index, strict=True)) if any(index) else unknowns[b]
            for (b, index), _ in self._within(self.of(expression))
        )
        return sp.Add(*parts)

    def sampled(self, expression: sp.Expr, points: Points, levels: Array | None = None) -> Array:
        """Return an expression on facets at some state, or with the unknowns at these `levels`."""
        state = {symbol: 0.6 + 0.1 * np.sin(n) for n, symbol in enumerate(self._symbols.values())}
        for b, level in enumerate([] if levels is None else levels):
            state[self.symbol(b, (0,) * self.dim)] = level
        arguments = [*self.reader.axes, *NORMAL[: self.dim]]
        function = sp.lambdify(arguments, sp.S(expression).xreplace(state), ["scipy", "numpy"])
        with np.errstate(all="ignore"):
            return np.nan_to_num(function(*points.x, *points.normals) + np.zeros(1), nan=1.0)

    def typical(self, expression: sp.Expr, points: Points) -> float:
        """Return the mean size of an expression on facets, at some state."""
        return float(np.abs(self.sampled(expression, points)).mean())

    def without_cancelled(self, expression: sp.Expr, points: Points, noise: float) -> sp.Expr:
        """Leave out the derivatives that cancel, since no rule could resolve their rounding."""
        if expression.has(*SWITCHES):
            return expression
        for (_, index), symbol in self._within(expression):
            is_simple = any(index) and expression.is_polynomial(symbol)
            if is_simple and self.typical(_slope(expression, symbol), points) <= noise:
                expression = expression.xreplace({symbol: sp.S.Zero})
        return expression

    def compiled(self, density: dict[Any, sp.Expr], layout: tuple[int, ...]) -> "Density":
        indices = [multi_index(self.dim, j) for j in range(1 + self.dim)]
        symbols = [self.symbol(b, index) for b in range(sum(layout)) for index in indices]
        kept = {key: value for key, value in density.items() if value != 0}
        return Density(kept, symbols, self.reader.axes)

    def _within(self, expression: sp.Expr) -> list[Any]:
        present = expression.free_symbols
        return [pair for pair in self._symbols.items() if pair[1] in present]


class Density:
    """The function of a form, from the factors of d_i v_a by (a, i)."""

    def __init__(
        self, factors: dict[Any, sp.Expr], jet: list[sp.Symbol], axes: tuple[sp.Symbol, ...]
    ) -> None:
        self.factors, self.jet, self.__name__ = factors, jet, "from the equations"
        whole = sp.Tuple(*factors.values())
        self.axes = axes if whole.has(*axes) else ()
        self.normal = NORMAL[: len(axes)] if whole.has(*NORMAL) else ()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_compiled"}

    def __call__(self, *arguments: Any) -> Any:
        *fields, w = arguments
        trial, test = _rows(fields[: len(fields) // 2]), _rows(fields[len(fields) // 2 :])
        place = [*(np.asarray(w.x) if self.axes else ()), *(np.asarray(w.n) if self.normal else ())]
        values = self._compiled(*(entry for row in trial for entry in row), *place)
        return sum(value * test[a][i] for (a, i), value in zip(self.factors, values, strict=True))

    @cached_property
    def _compiled(self) -> Any:
        arguments, expressions = [*self.jet, *self.axes, *self.normal], list(self.factors.values())
        return sp.lambdify(arguments, expressions, ["scipy", "numpy"], cse=True, docstring_limit=0)


def _rows(fields: list[Any]) -> list[list[Array]]:
    """Return the value and the derivatives of each component."""
    rows = []
    for field in fields:
        value, slopes = np.asarray(field), field.grad
        pairs = [(value, slopes)] if value.ndim == 2 else zip(value, slopes, strict=True)
        rows += [[own, *gradient] for own, gradient in pairs]
    return rows


def _slope(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """SymPy differentiates Abs and its like only by a real symbol."""
    real = {each: sp.Dummy(real=True) for each in expression.free_symbols | {symbol}}
    slope = expression.xreplace(real).diff(real[symbol])
    return slope.xreplace({new: old for old, new in real.items()})
