"""Expressions that change their formula: where they jump, and whether the mesh follows them."""

from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.relational import _Inequality as Inequality

from ...arrays import Array
from ...domain.points import Points
from ...domain.triangulation import Triangulation
from .formulas import Expressions, Formula, OfPosition, Patchwork

SWITCHES = (sp.Abs, sp.sign, sp.Heaviside, Inequality)
# Stands for the sheet in the derivative of a Piecewise that jumps, which SymPy leaves out.
JUMP = sp.Dummy("jump")

# A node this close to a level set, beside the change of the level across a cell, lies on it.
ON_LEVEL = 1e-6
# Cells whose points serve as samples: enough to tell the sign and the size of a coefficient.
SAMPLED_CELLS = 500
# Places on a level set where an expression is checked for a jump, and the halvings to find each.
CROSSINGS, HALVINGS = 256, 44
# A difference across a level set below this share of the values comes from the gap between sides.
NO_JUMP = 1e-6


def is_singular(expression: sp.Expr) -> bool:
    return bool(expression.has(sp.DiracDelta, JUMP))


def level(switch: Any) -> sp.Expr:
    """Return the function whose sign decides a switch. It is positive where a relation holds."""
    return switch.gts - switch.lts if isinstance(switch, Inequality) else switch.args[0]


class Regions:
    """The mesh as expressions in the `axes` see it.

    After `follow`, `regions` (cells,) labels the cells on which every switch that the mesh
    follows has one state.
    """

    def __init__(self, triangulation: Triangulation, axes: tuple[sp.Symbol, ...]) -> None:
        self.triangulation, self.mesh, self.axes = triangulation, triangulation.mesh, axes
        self.regions = np.zeros(self.mesh.nelements, dtype=int)
        self._signs: list[dict[sp.Expr, int]] = [{}]

    def follow(self, expressions: list[sp.Expr]) -> None:
        levels = {level(switch) for e in expressions for switch in e.atoms(*SWITCHES)}
        followed = {}
        for function in sorted(levels, key=sp.default_sort_key):
            sides = self.sides(function)
            # One side alone proves nothing for a curved level set, which may hide inside a cell.
            if sides.all() and (np.ptp(sides) or self._is_affine(function)):
                followed[function] = sides
        if followed:
            states, regions = np.unique(list(followed.values()), axis=1, return_inverse=True)
            self.regions = regions.ravel()
            self._signs = [dict(zip(followed, state.tolist(), strict=True)) for state in states.T]

    def compile(self, expressions: Expressions, name: str) -> Patchwork:
        """Compile expressions region by region, so that a point on an interface takes its side."""
        distinct: dict[tuple[Any, ...], int] = {}
        labels = [
            distinct.setdefault(
                tuple(_decide(e, signs) for e in expressions.values()), len(distinct)
            )
            for signs in self._signs
        ]
        formulas = [
            Formula(dict(zip(expressions, values, strict=True)), self.axes, name)
            for values in distinct
        ]
        return Patchwork(formulas, np.array(labels)[self.regions])

    def values(self, expression: sp.Expr, x: Array) -> Array:
        return OfPosition(expression, self.axes, "The equation")(x)

    def sampled(self, expression: sp.Expr) -> Array:
        return np.nan_to_num(self.values(expression, self.samples.x), posinf=0, neginf=0)

    @cached_property
    def samples(self) -> Points:
        roots = slice(None, None, -(-len(self.triangulation) // SAMPLED_CELLS))
        return self.triangulation.quadrature.rule(self.triangulation.simplices(roots), 3)

    @cached_property
    def inner(self) -> Array:
        """Some points inside each cell, (dim, cells, n)."""
        points = self.triangulation.quadrature.rule(self.triangulation.simplices(), 3)
        return points.x.reshape(len(self.axes), self.mesh.nelements, -1)

    def on_facets(self, facets: Array) -> Points:
        return self.triangulation.quadrature.rule(self.triangulation.facet_faces(facets), 3)

    def node_signs(self, function: sp.Expr) -> Array:
        """Return (cells, corners): the sign of a function, with 0 on its level set."""
        values = self.values(function, self.mesh.p[:, self.mesh.t.T])
        inside = self.values(function, self.inner)
        size = np.abs(inside).max(axis=1, keepdims=True)
        return np.where(np.abs(values) > ON_LEVEL * size, np.sign(values.real), 0)

    def sides(self, function: sp.Expr) -> Array:
        """Return (cells,): the sign of a function on each cell, or 0 where it has several."""
        inside = self.values(function, self.inner)
        if np.iscomplexobj(inside):
            return np.zeros(self.mesh.nelements, dtype=int)
        signs = np.hstack([self.node_signs(function), np.sign(inside)])
        return (signs > 0).any(axis=1).astype(int) - (signs < 0).any(axis=1)

    def differentiate(self, expression: sp.Expr, axis: int) -> sp.Expr:
        """Return a derivative that `is_singular` just where the expression is, or jumps."""
        derivative = expression.diff(self.axes[axis])
        if is_singular(expression):
            return derivative + JUMP * int(expression.has(JUMP))
        if not self._jumps(expression, axis):
            return derivative.replace(sp.DiracDelta, lambda *_: sp.S.Zero)
        return derivative + JUMP * int(expression.has(sp.Piecewise))

    def _jumps(self, expression: sp.Expr, axis: int) -> bool:
        normals = expression.free_symbols - set(self.axes)
        expression = expression.xreplace(dict.fromkeys(normals, sp.S.One))
        for function in {level(switch) for switch in expression.atoms(*SWITCHES)}:
            if function.has(self.axes[axis]):
                below, above = (self.values(expression, x) for x in self._crossings(function))
                size = np.abs(self.sampled(expression)).max()
                if (np.abs(above - below) > NO_JUMP * size).any():
                    return True
        return False

    def _crossings(self, function: sp.Expr) -> tuple[Array, Array]:
        """Return pairs of points that lie close together on both sides of a level set."""
        height = OfPosition(function, self.axes, "The equation")
        x = np.hstack([self.inner.reshape(len(self.axes), -1), self.mesh.p])
        below, above = x[:, height(x).real < 0], x[:, height(x).real > 0]
        if not below.size or not above.size:
            return x[:, :0], x[:, :0]
        rng = np.random.default_rng(0)
        below, above = (rng.choice(side, CROSSINGS, axis=1) for side in (below, above))
        step = (above - below) * 2.0 ** (8 - HALVINGS)
        for _ in range(HALVINGS):
            middle = (below + above) / 2
            is_above = height(middle).real > 0
            below, above = np.where(is_above, below, middle), np.where(is_above, middle, above)
        return below - step, above + step

    def _is_affine(self, function: sp.Expr) -> bool:
        slopes = [function.diff(axis) for axis in self.axes]
        return not function.has(*SWITCHES) and not any(slope.free_symbols for slope in slopes)


def _decide(expression: Any, signs: dict[sp.Expr, int]) -> Any:
    if not signs or not expression.has(*SWITCHES):
        return expression
    sign = signs.get(level(expression)) if isinstance(expression, SWITCHES) else None
    if sign is None:
        return expression.func(*(_decide(argument, signs) for argument in expression.args))
    if isinstance(expression, Inequality):
        return sp.sympify(sign > 0)
    if isinstance(expression, sp.Abs):
        return sign * _decide(expression.args[0], signs)
    return sp.Integer(sign if isinstance(expression, sp.sign) else int(sign > 0))
