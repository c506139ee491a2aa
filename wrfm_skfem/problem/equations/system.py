"""Equations paired with their unknowns, and their strong form."""

from functools import cached_property
from itertools import product
from math import comb, prod
from typing import Any

import numpy as np
import sympy as sp
from scipy.optimize import linear_sum_assignment

from ...arrays import Array
from ...domain.points import Points
from ...errors import WRFMError
from .formulas import Expressions
from .linear import EquationReader, Linear, order_of, summed
from .pieces import Regions, is_singular

# Multiplying out an expression with more operations than this takes too long to be worth it.
MOST_OPERATIONS = 400


def tidy(expressions: Expressions) -> Expressions:
    """Let terms cancel where that leaves a number, or removes a `DiracDelta`."""
    found = []
    for key, value in expressions.items():
        if value.is_Add and (is_singular(value) or sp.count_ops(value) < MOST_OPERATIONS):
            opened = sp.expand(value)
            value = opened if is_singular(value) or not opened.free_symbols else value
        found.append((key, value))
    return summed(found)


class EquationSystem:
    """The equations, ordered so that equation a governs unknown a.

    `written` holds each operator as the user wrote it, and `loads` its right side. `plain` maps
    (equation, component, multi-index) to the factors with every derivative carried out.
    `has_trace` (components,) is false for a pressure, which takes no boundary values.
    """

    def __init__(self, reader: EquationReader, residuals: list[sp.Expr]) -> None:
        self.reader, self.size, self.dim = reader, len(reader.unknowns), len(reader.axes)
        if len(residuals) != self.size:
            raise WRFMError(
                f"There are {len(residuals)} equation(s) for {self.size} unknown(s). "
                "Give as many equations as unknowns."
            )
        names = [f"Equation {a}" if self.size > 1 else "The equation" for a in range(self.size)]
        written = [reader.read(*pair) for pair in zip(residuals, names, strict=True)]
        loads = [-operator.pop(None, sp.S.Zero) for operator in written]
        plain = [tidy(reader.expanded(operator)) for operator in written]
        self._require_all_used(plain, names)
        self.rows = rows = _pairing(plain)
        self.written, self.loads = [written[row] for row in rows], [loads[row] for row in rows]
        self.plain: Expressions = {
            (a, *k[1:]): c for a, row in enumerate(rows) for k, c in plain[row].items()
        }
        self.order = max(map(order_of, plain))
        # The order of equation a in unknown b, or -1 where it does not hold it.
        self.orders = np.full((self.size, self.size), -1)
        for a, b, index in self.plain:
            self.orders[a, b] = max(self.orders[a, b], sum(index))
        self.has_trace = self._traces()
        # The components that may form a vector, one for each axis.
        self.vector: list[int] = np.flatnonzero(self.has_trace)[: self.dim].tolist()
        reader.pieces.follow([*self.loads, *(c for each in written for c in each.values())])

    def symbols(self, a: int, order: int, points: Points, directions: Array) -> Array:
        """Return the part of that order of equation a in unknown a, with directions for d/dx."""
        factors = {
            index: c
            for (*pair, index), c in self.plain.items()
            if pair == [a, a] and sum(index) == order
        }
        regular = {index: c for index, c in factors.items() if not is_singular(c)}
        found = self.reader.pieces.compile(regular, "The equation")(points)
        parts = [c * (directions.T**index).prod(axis=1) for index, c in found.items()]
        size = sum(map(np.abs, found.values()), np.zeros(len(points)))
        return sum(parts, np.zeros(len(points))) / np.where(size > 0, size, 1)

    def _traces(self) -> Array:
        own = self.orders.diagonal()
        pressure = (own <= 0) & (self.orders.max(axis=0) <= 1) & (self.orders.max(axis=1) <= 1)
        pressure &= ((self.orders < 1) | (own[:, None] >= 2)).all(axis=0)
        return np.ones(self.size, dtype=bool) if pressure.all() else ~pressure

    def _require_all_used(self, operators: list[Linear], names: list[str]) -> None:
        for operator, name in zip(operators, names, strict=True):
            if not operator:
                raise WRFMError(f"{name} holds none of the unknowns {self.reader.unknowns}.")
        used = {key[1] for operator in operators for key in operator}
        for b, unknown in enumerate(self.reader.unknowns):
            if b not in used:
                raise WRFMError(f"No equation holds the unknown {unknown}. Leave it out.")


def _pairing(operators: list[Linear]) -> Any:
    """Return each unknown's equation: the one with its highest derivatives, unmixed if possible."""
    weights = np.zeros((len(operators),) * 2)
    for a, operator in enumerate(operators):
        for _, b, index in operator:
            weight = 4.0 ** sum(index) * (1 if max(index) == sum(index) else 0.6)
            weights[b, a] = max(weights[b, a], weight)
    # A tie keeps the order in which the equations are listed.
    return linear_sum_assignment(weights + 1e-3 * np.eye(len(weights)), maximize=True)[1]


class Adjoint:
    """The factors of the formal adjoint, derived when first asked for."""

    def __init__(self, plain: Expressions, pieces: Regions) -> None:
        self.plain, self.pieces = plain, pieces

    def __call__(self, points: Points) -> dict[Any, Any]:
        return self._compiled(points)

    @cached_property
    def _compiled(self) -> Any:
        parts = []
        for (a, b, index), factor in self.plain.items():
            for kept in product(*(range(count + 1) for count in index)):
                value = (-1) ** sum(index) * prod(map(comb, index, kept)) * factor
                for axis in np.repeat(range(len(index)), np.subtract(index, kept)):
                    value = self.pieces.differentiate(value, axis)
                parts.append(((a, b, kept), value))
        factors = tidy(summed(parts))
        if any(map(is_singular, factors.values())):
            raise WRFMError(
                "A coefficient is not smooth enough to move every derivative onto the tests. "
                'Use method="weak".'
            )
        return self.pieces.compile(factors, "A derivative of a coefficient")
