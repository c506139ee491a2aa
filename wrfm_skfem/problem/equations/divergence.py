"""Equations up to second order, integrated by parts into the coefficients of a bilinear form."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp

from ...errors import WRFMError
from ..strong import multi_index
from .formulas import Expressions
from .linear import summed
from .pieces import is_singular
from .system import EquationSystem, tidy

# Sampled values that differ by less than this share of their size are taken as equal.
SAME = 1e-12
# An elastic material has (λ + μ) / μ above this, for its bulk modulus to be positive.
SOFTEST_BULK = 1 / 3


class Divergence:
    """`coefficients` maps (a, i, b, j) to the factor of d_i v_a d_j u_b, as for forms.

    Equation a is multiplied by `scales[a]`, which makes its principal part positive, and the
    coupling between equations symmetric where a number can do that.
    """

    def __init__(self, system: EquationSystem) -> None:
        self.system, self.pieces = system, system.reader.pieces
        found = tidy(summed(part for a in range(system.size) for part in self._by_parts(a)))
        if any(map(is_singular, found.values())):
            raise WRFMError(
                "A coefficient holds a DiracDelta, or jumps outside the derivative that it belongs "
                "in. Write a flux through a jumping k as sympy.Derivative(k * u.diff(x), x), since "
                ".diff() loses the jump. If the factor does stand outside, divide by it."
            )
        self.scales = self._scales(found)
        self.coefficients = {key: self.scales[key[0]] * c for key, c in found.items()}

    def has_plain_flux(self) -> bool:
        """Whether "no flux" has one meaning, which for coupled gradients needs a true stress."""
        found, vector = self.coefficients, self.system.vector
        if not any(a != b and i != j and i and j for a, i, b, j in found):
            return True
        if any(a in vector and b not in vector and j and not i for a, i, b, j in found):
            return False
        trials = {key[2:] for key in found if key[3]}
        for (p, a), (q, b) in combinations(enumerate(vector, start=1), 2):
            for trial in trials:
                first, second = (
                    self.pieces.sampled(found.get((*test, *trial), sp.S.Zero))
                    for test in ((a, q), (b, p))
                )
                # Recovering λ and μ from their sum loses digits.
                if not np.allclose(first, second, rtol=np.sqrt(SAME), atol=0):
                    return False
        return True

    def _by_parts(self, a: int) -> Iterator[tuple[Any, sp.Expr]]:
        system = self.system
        operator = system.written[a]
        if not system.has_trace[a]:
            operator = system.reader.expanded(operator)
        for (outer, b, index), factor in operator.items():
            slots = np.repeat(range(1, system.dim + 1), index).tolist()
            if outer and len(slots) < 2:
                yield (a, outer, b, sum(slots)), -factor
            elif outer or len(slots) > 2:
                raise WRFMError("Derivatives above second order cancel. Simplify the equation.")
            elif len(slots) == 2 or (slots and not system.has_trace[b]):
                for i, j, share in self._shares(a, b, slots, factor):
                    yield (a, i, b, j), -share
                    yield (a, 0, b, j), -self.pieces.differentiate(share, i - 1)
            else:
                yield (a, 0, b, sum(slots)), factor

    def _shares(self, a: int, b: int, slots: list[int], factor: sp.Expr) -> list[Any]:
        """Return (i, j, share): which of the derivatives goes onto the test."""
        first, second = (*slots, 0)[:2]
        if second in (0, first):
            return [(first, second, factor)]
        vector = self.system.vector
        if a in vector and b in vector and sorted(vector.index(c) + 1 for c in (a, b)) == slots:
            own, other = vector.index(a) + 1, vector.index(b) + 1
            across = multi_index(self.system.dim, other, other)
            shear = self.system.plain.get((a, a, across), sp.S.Zero)
            # Navier's equations hold λ + μ here. This split gives back the stress.
            mixed, pure = self.pieces.sampled(factor), self.pieces.sampled(shear)
            if pure.all() and ((mixed / pure).real >= SOFTEST_BULK).all():
                return [(own, other, factor - shear), (other, own, shear)]
        return [(first, second, factor / 2), (second, first, factor / 2)]

    def _scales(self, found: Expressions) -> list[sp.Expr]:
        scales: dict[int, sp.Expr] = {}
        for a in np.argsort(~self.system.has_trace, kind="stable").tolist():
            diagonal = [c for (row, i, b, j), c in found.items() if row == b == a and i == j > 0]
            phase = _inverse_phase(self.pieces.sampled(sp.Add(*diagonal)))
            mirrors = self._mirrors(found, a, scales)
            fitting = (s for s in mirrors if not diagonal or (s / phase).is_positive)
            scales[a] = next(fitting, phase)
        return [scales[a] for a in range(self.system.size)]

    def _mirrors(self, found: Expressions, a: int, scales: dict[int, sp.Expr]) -> Iterator[sp.Expr]:
        """Yield the scales at which equation a mirrors the derivatives in an earlier one."""
        for (row, i, b, j), factor in found.items():
            if row == a and b in scales and (i or j) and (b, j, a, i) in found:
                own, mirror = self.pieces.sampled(factor), self.pieces.sampled(found[b, j, a, i])
                if own.all() and mirror.all():
                    ratio = mirror / own
                    if np.allclose(ratio, ratio[0], rtol=SAME, atol=0):
                        yield scales[b] * _exact(ratio[0])


def _inverse_phase(values: Any) -> sp.Expr:
    """Return the number of size one that makes values positive, or else their real part."""
    total = values.sum()
    if total == 0:
        return sp.S.One
    if not np.isclose(abs(total), np.abs(values).sum(), rtol=SAME, atol=0) and total.real:
        total = total.real
    return _exact(abs(total) / total)


def _exact(number: complex) -> sp.Expr:
    for unit in (sp.S.One, -sp.S.One, sp.I, -sp.I):
        if abs(number - complex(unit)) < SAME:
            return unit
    return sp.sympify(number)
