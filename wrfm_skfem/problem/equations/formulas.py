"""SymPy expressions compiled to NumPy."""

from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ...arrays import Array
from ...domain.points import Points
from ...errors import WRFMError
from ..data import require_finite

Expressions = dict[Any, sp.Expr]

# The components of the outward normal.
NORMAL = tuple(sp.Dummy(f"n{axis}", real=True) for axis in range(3))
# What messages call a term that comes from equations.
TERM_NAME = "The equation"


class Formula:
    """Expressions in the `axes` and the normal, evaluated together. Zeros are left out."""

    def __init__(self, expressions: Expressions, axes: tuple[sp.Symbol, ...], name: str) -> None:
        self.axes, self.name = axes, name
        self.varying = {key: e for key, e in expressions.items() if e.free_symbols}
        numbers = {key: self._number(e) for key, e in expressions.items() if not e.free_symbols}
        self.numbers = {key: value for key, value in numbers.items() if value != 0}

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_compiled"}

    def __call__(self, points: Points) -> dict[Any, Any]:
        found = self.unchecked(points.x, points.normals)
        for key in self.varying:
            require_finite(found[key], points.x, self.name)
        return found

    def unchecked(self, x: Array, normals: Array | None = None) -> dict[Any, Any]:
        """Return the values at x (dim, n), which may be NaN or infinite."""
        if not self.varying:
            return self.numbers
        try:
            with np.errstate(all="ignore"):
                values = self._compiled(*x, *(x * np.nan if normals is None else normals))
            spread = [value + np.zeros(x.shape[1]) for value in values]
        except Exception as error:
            raise self._refusal(error) from error
        return self.numbers | dict(zip(self.varying, spread, strict=True))

    @cached_property
    def _compiled(self) -> Any:
        arguments = [*self.axes, *NORMAL[: len(self.axes)]]
        expressions = list(self.varying.values())
        return sp.lambdify(arguments, expressions, ["scipy", "numpy"], cse=True, docstring_limit=0)

    def _number(self, expression: sp.Expr) -> complex:
        try:
            value = complex(expression)
        except TypeError as error:
            raise self._refusal(error) from error
        if not np.isfinite(value):
            raise WRFMError(f"{self.name} holds {expression}. Make it finite.")
        return value if value.imag else value.real

    def _refusal(self, error: Exception) -> WRFMError:
        return WRFMError(
            f"{self.name} cannot be evaluated ({type(error).__name__}: {str(error)[:200]}). Write "
            "it with functions that NumPy or SciPy have, and apply .doit() to sums and integrals."
        )


class OfPosition:
    """One expression as a callable of `x`."""

    def __init__(self, expression: sp.Expr, axes: tuple[sp.Symbol, ...], name: str) -> None:
        self.formula = Formula({0: expression}, axes, name)

    def __call__(self, x: Array) -> Array:
        flat = np.reshape(x, (len(x), -1))
        values = self.formula.unchecked(flat).get(0, 0.0) + np.zeros(flat.shape[1])
        return values.reshape(np.shape(x)[1:])


class Patchwork:
    """One formula for each group of cells. `labels` (cells,) gives a cell's formula."""

    def __init__(self, formulas: list[Formula], labels: Array) -> None:
        self.formulas, self.labels = formulas, labels
        self.constant = len(formulas) == 1 and not formulas[0].varying

    def __call__(self, points: Points) -> dict[Any, Any]:
        labels = self.labels[points.cells]
        present = np.unique(labels)
        if len(present) == 1:
            return self.formulas[present[0]](points)
        found: dict[Any, Any] = {}
        for label in present:
            here = labels == label
            for key, value in self.formulas[label](points[here]).items():
                spread = np.zeros(len(points), dtype=np.result_type(value))
                spread[here] = value
                found[key] = found.get(key, 0) + spread
        return found


class FormulaRows:
    """Formulas with the keys 0, 1, ..., as a callable that gives an array (count, n)."""

    def __init__(self, formula: Any, count: int) -> None:
        self.formula, self.count = formula, count

    def __call__(self, points: Points) -> Array:
        found = self.formula(points)
        return np.array([found.get(row, 0.0) + np.zeros(len(points)) for row in range(self.count)])

    def first(self, points: Points) -> Array:
        return self(points)[0]
