"""SymPy equations read as linear operators, keeping the divergence form where it is written."""

from collections.abc import Iterable
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ...domain.triangulation import Triangulation
from ...errors import WRFMError
from .formulas import NORMAL, Expressions
from .pieces import Regions

# An operator maps (i, component, multi-index) to the c in `d_i (c d^α u)`, where i counts axes
# from 1 and 0 stands for no outer derivative. The key None holds the part without an unknown.
Linear = Expressions


class Nonlinear(WRFMError):
    """An expression that was read as a linear operator is none."""


class NormalDerivative(sp.Function):
    """What `wrfm.dn` returns. The normal counts as constant under further derivatives."""

    nargs = 1

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return normal_derivative(self.args[0].diff(symbol))

    def _sympystr(self, printer: Any) -> str:
        return f"dn({printer.doprint(self.args[0])})"


def normal_derivative(expression: Any) -> Any:
    if isinstance(expression, sp.MatrixBase):
        return expression.applyfunc(normal_derivative)
    if not isinstance(expression, sp.Expr):
        raise WRFMError(f"dn takes a SymPy expression such as u(x, y), not {expression!r}.")
    return NormalDerivative(expression) if expression.free_symbols else sp.S.Zero


def summed(pairs: Iterable[tuple[Any, sp.Expr]]) -> Expressions:
    """Add up the expressions of equal keys, and leave out zeros."""
    found: Expressions = {}
    for key, value in pairs:
        found[key] = found.get(key, 0) + value
    return {key: value for key, value in found.items() if not (value.is_Number and value.is_zero)}


def order_of(operator: Linear) -> int:
    return max((bool(key[0]) + sum(key[2]) for key in operator if key), default=-1)


def raised(index: tuple[int, ...], axis: int) -> tuple[int, ...]:
    return tuple(count + (k == axis) for k, count in enumerate(index))


def residuals(equations: Any, name: str) -> list[sp.Expr]:
    """Return left side minus right side for an `Eq`, or for each in a list or a matrix `Eq`."""
    if isinstance(equations, list | tuple):
        return [each for equation in equations for each in residuals(equation, name)]
    if not isinstance(equations, sp.Equality):
        hint = "Write sympy.Eq(left, right)"
        if isinstance(equations, bool | sp.logic.boolalg.BooleanAtom):
            hint += " with the unknown in it, and not left == right"
        raise WRFMError(f"{name} must be a SymPy Eq or a list of them, not {equations!r}. {hint}.")
    difference = equations.lhs - equations.rhs
    return list(difference) if isinstance(difference, sp.MatrixBase) else [difference]


class EquationReader:
    """Reads expressions in some unknown functions, whose arguments are the axes of a mesh."""

    def __init__(self, unknowns: list[Any], triangulation: Triangulation) -> None:
        _require_unknowns(unknowns, triangulation.dim)
        # On symbols that may be complex, SymPy cannot differentiate Abs and sign.
        self.axes = tuple(sp.Symbol(axis.name, real=True) for axis in unknowns[0].args)
        self.unknowns = [unknown.func(*self.axes) for unknown in unknowns]
        self.pieces = Regions(triangulation, self.axes)

    def read(self, expression: sp.Expr, name: str, *, on_boundary: bool = False) -> Linear:
        return self._walk(self.prepared(expression, name, on_boundary=on_boundary), name)

    def prepared(self, expression: sp.Expr, name: str, *, on_boundary: bool = False) -> sp.Expr:
        """Check an expression, and carry out the derivatives of its data."""
        named = {axis.name: axis for axis in self.axes}
        strangers = [s for s in expression.free_symbols if s.name not in named]
        expression = expression.xreplace({s: named.get(s.name, s) for s in expression.free_symbols})
        strangers += list(expression.atoms(AppliedUndef) - set(self.unknowns))
        if strangers:
            raise WRFMError(
                f"{name} holds {', '.join(sorted(map(str, strangers)))}, which is neither an axis "
                f"{self.axes} nor an unknown {self.unknowns}. Put in its value with .subs()."
            )
        if expression.has(NormalDerivative) and not on_boundary:
            raise WRFMError(f"{name} holds dn, which has a meaning only in boundary=.")
        return expression.replace(
            lambda e: isinstance(e, sp.Max | sp.Min), lambda e: e.rewrite(sp.Piecewise)
        ).replace(
            lambda e: isinstance(e, sp.Derivative | NormalDerivative) and not e.has(*self.unknowns),
            lambda e: self._walk_derivative(e, name).get(None, sp.S.Zero),
        )

    def expanded(self, operator: Linear) -> Linear:
        """Carry out the outer derivatives."""
        parts: list[tuple[Any, sp.Expr]] = []
        for key, factor in operator.items():
            if key and key[0]:
                parts += self._derivative({(0, *key[1:]): factor}, key[0] - 1).items()
            else:
                parts.append((key, factor))
        return summed(parts)

    def _walk(self, expression: sp.Expr, name: str) -> Linear:
        if not expression.has(*self.unknowns):
            return {None: expression}
        if expression in self.unknowns:
            return {(0, self.unknowns.index(expression), (0,) * len(self.axes)): sp.S.One}
        if expression.is_Add:
            return summed(p for term in expression.args for p in self._walk(term, name).items())
        if isinstance(expression, sp.Derivative | NormalDerivative):
            return self._walk_derivative(expression, name)
        if expression.is_Mul:
            holding = [factor for factor in expression.args if factor.has(*self.unknowns)]
            if len(holding) == 1:
                rest = sp.Mul(*(factor for factor in expression.args if factor not in holding))
                return self._times(rest, self._walk(holding[0], name))
        if isinstance(expression, sp.Piecewise):
            values, conditions = zip(*expression.args, strict=True)
            if not sp.Tuple(*conditions).has(*self.unknowns):
                branches = [self.expanded(self._walk(value, name)) for value in values]
                return {
                    key: sp.Piecewise(*zip([b.get(key, 0) for b in branches], conditions))  # noqa: B905
                    for key in dict.fromkeys(key for branch in branches for key in branch)
                }
        raise Nonlinear(f"{name} must be linear in the unknowns, but holds {expression}.")

    def _walk_derivative(self, expression: Any, name: str) -> Linear:
        inner = self.expanded(self._walk(expression.args[0], name))
        if isinstance(expression, NormalDerivative):
            return summed(
                (key, NORMAL[axis] * factor)
                for axis in range(len(self.axes))
                for key, factor in self._derivative(inner, axis).items()
            )
        if not set(expression.variables) <= set(self.axes):
            raise WRFMError(f"{name} holds {expression}. Differentiate along {self.axes} only.")
        *first, last = (self.axes.index(variable) for variable in expression.variables)
        for axis in first:
            inner = self._derivative(inner, axis)
        if expression.expr in self.unknowns:
            return self._derivative(inner, last)
        data = self._derivative({None: inner.pop(None, sp.S.Zero)}, last)
        return data | {(last + 1, *key[1:]): factor for key, factor in inner.items()}

    def _derivative(self, operator: Linear, axis: int) -> Linear:
        parts = [(key, self.pieces.differentiate(c, axis)) for key, c in operator.items()]
        parts += [((0, key[1], raised(key[2], axis)), c) for key, c in operator.items() if key]
        return summed(parts)

    def _times(self, factor: sp.Expr, operator: Linear) -> Linear:
        parts = [(key, factor * c) for key, c in operator.items()]
        for key, c in operator.items():
            if key and key[0]:
                parts.append(((0, *key[1:]), -self.pieces.differentiate(factor, key[0] - 1) * c))
        return summed(parts)


def _require_unknowns(unknowns: list[Any], dim: int) -> None:
    example = f"sympy.Function('u')({', '.join('xyz'[:dim])})"
    for unknown in unknowns or [None]:
        if not isinstance(unknown, AppliedUndef):
            raise WRFMError(
                f"An unknown is an applied function such as {example}, not {unknown!r}."
            )
        axes = unknown.args
        if not all(axis.is_Symbol for axis in axes) or len({a.name for a in axes}) != len(axes):
            raise WRFMError(
                f"The arguments of {unknown} must be distinct symbols, as in {example}."
            )
        if len(axes) != dim:
            raise WRFMError(
                f"{unknown} has {len(axes)} argument(s), but the mesh has {dim} dimension(s). The "
                "arguments are the mesh's axes; time needs an axis of the mesh too."
            )
        if axes != unknowns[0].args:
            raise WRFMError(f"{unknown} and {unknowns[0]} must have the same arguments, in order.")
    if len(set(unknowns)) < len(unknowns):
        raise WRFMError(f"An unknown is listed twice in {unknowns}. List each once.")
