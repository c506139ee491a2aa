"""Nonlinear equations up to second order, integrated by parts into residual forms."""

from collections import defaultdict
from typing import Any

import numpy as np
import sympy as sp
from scipy.optimize import linear_sum_assignment

from ...arrays import Array
from ...domain.selectors import select_facets
from ...errors import WRFMError
from ..description import Description
from ..dirichlet import Dirichlet, selector_pairs
from ..holds import Hold
from ..stating import state_forms
from ..terms import ResidualForm, on
from .fluxes import CANCELLED
from .formulas import NORMAL
from .jets import Jets
from .linear import EquationReader, residuals
from .pieces import is_singular
from .sides import read_sides
from .system import EquationSystem

# The factor of d_i v_a by (a, i), where i = 0 stands for the value.
Factors = defaultdict[tuple[int, int], sp.Expr]

# A coefficient that vanishes with the unknown shows its sign this far above it.
ABOVE_ZERO = 1e-9
NOT_ANALYTIC = (sp.Abs, sp.re, sp.im, sp.conjugate)
NOT_A_DIVERGENCE = (
    "A nonlinear equation must be of at most second order, with its second derivatives in a "
    "divergence. Write each flux as sympy.Derivative(flux, x), since .diff() carries that out."
)


class NonlinearEquations:
    """`system` is a linear one with the same derivatives, which pairs equations and unknowns."""

    def __init__(self, reader: EquationReader, equations: list[sp.Expr]) -> None:
        self.reader, self.jets = reader, Jets(reader)
        written = [reader.prepared(equation, "An equation") for equation in equations]
        if any(map(is_singular, written)):
            raise WRFMError(
                "A nonlinear equation cannot hold a DiracDelta. State the problem with a "
                "wrfm.ResidualForm, and the source as a PointSource or a form on facets."
            )
        self.system = EquationSystem(reader, [self.jets.stand_in(each) for each in written])
        self.inside: Factors = defaultdict(lambda: sp.S.Zero)
        self._flux_is_plain, self._needs_real = True, False
        for a, row in enumerate(self.system.rows):
            if self.system.has_trace[a]:
                self._by_parts(a, written[row], sp.S.One)
            else:
                self.inside[a, 0] = self.jets.of(written[row])
        if any(self._order(v) > 1 or v.has(sp.DiracDelta) for v in self.inside.values()):
            raise WRFMError(NOT_A_DIVERGENCE)

    def described(
        self, layout: tuple[int, ...], dirichlet: Any, boundary: Any, holds: list[Hold]
    ) -> Description:
        system, mesh = self.system, self.reader.pieces.mesh
        plain, sides = [], []
        for selector, equations in selector_pairs(boundary):
            facets = mesh.boundary_facets()
            if selector is not None:
                facets = select_facets(mesh, selector, boundary_only=True)
            for residual in residuals(equations, "A boundary condition"):
                condition = self.reader.prepared(residual, "A boundary condition", on_boundary=True)
                if self.jets.order(self.jets.of(condition)) > 0:
                    sides.append((facets, self.jets.of(condition)))
                else:
                    plain.append((facets, sp.Eq(residual, 0, evaluate=False)))
        values, mixed = read_sides(system, dirichlet, plain)
        if mixed:
            raise WRFMError(
                "With a nonlinear equation, a condition without derivatives must give the value "
                "of one unknown. For a slip wall, use dirichlet={side: wrfm.Normal()}."
            )
        held = Dirichlet(values, self.reader.pieces.triangulation, system.has_trace, None, layout)
        self._orient(held)
        terms = [self._form(self.inside, layout), *self._on_sides(sides, held.fixed, layout), holds]
        problem = state_forms(mesh, terms, values, layout, None, None, None)
        if problem.dtype is complex and self._needs_real:
            raise WRFMError(
                "The problem is complex, and needs a derivative of Abs, re, im or conjugate of an "
                "unknown. Write the whole flux as sympy.Derivative(flux, x)."
            )
        return problem

    def _orient(self, dirichlet: Dirichlet) -> None:
        """Make each equation's diffusion positive, on which the sign of a flux depends.

        It is judged at the mean of the boundary data, which the solution does take.
        """
        pieces, levels = self.reader.pieces, np.full(self.system.size, ABOVE_ZERO)
        for a, fixed in enumerate(dirichlet.fixed):
            if fixed.any():
                levels[a] += dirichlet(pieces.on_facets(np.flatnonzero(fixed)), None)[a].real.mean()
        points = pieces.on_facets(pieces.mesh.boundary_facets())
        for a in np.flatnonzero(self.system.has_trace).tolist():
            if self.jets.sampled(self._stiffness(a)[1], points, levels).real.sum() < 0:
                self.inside.update({key: -v for key, v in self.inside.items() if key[0] == a})

    def _stiffness(self, a: int) -> tuple[sp.Expr, sp.Expr]:
        """Return an equation's flux F·n, and its derivative by the normal derivative."""
        flux = sum(NORMAL[i] * self.inside[a, i + 1] for i in range(self.system.dim))
        return flux, self.jets.normal_slope(flux, a)

    def _order(self, expression: sp.Expr) -> int:
        """The gradient of a pressure counts as a second derivative."""
        return self.jets.order(expression, ~self.system.has_trace)

    def _by_parts(self, a: int, expression: sp.Expr, factor: sp.Expr) -> None:
        """Add the factor, which is written in jets, times an expression in the unknowns."""
        jets, unknowns = self.jets, self.reader.unknowns
        if expression.is_Add:
            for term in expression.args:
                self._by_parts(a, term, factor)
            return
        if expression.is_Mul:
            holding = [each for each in expression.args if each.has(*unknowns)]
            if len(holding) > 1:
                holding = [each for each in holding if self._order(jets.of(each)) > 1]
            if len(holding) == 1:
                rest = sp.Mul(*(each for each in expression.args if each is not holding[0]))
                self._by_parts(a, holding[0], factor * jets.of(rest))
                return
        is_written_flux = isinstance(expression, sp.Derivative) and expression.expr not in unknowns
        if not isinstance(expression, sp.Derivative) or not expression.has(*unknowns):
            self.inside[a, 0] += factor * jets.of(expression)
        elif is_written_flux or self._order(jets.of(expression)) > 1:
            axes = [self.reader.axes.index(variable) for variable in expression.variables]
            if not is_written_flux and len(set(axes)) > 1:
                self._flux_is_plain &= expression.expr == unknowns[a]
            self._check_factor(factor)
            # A mixed derivative is shared between its two axes.
            orders = [axes] if is_written_flux or axes == axes[::-1] else [axes, axes[::-1]]
            for *inner, last in orders:
                flux = jets.of(expression.expr)
                for axis in inner:
                    flux = jets.derivative(flux, axis)
                self.inside[a, last + 1] -= factor * flux / len(orders)
                self.inside[a, 0] -= jets.derivative(factor, last) * flux / len(orders)
        else:
            self.inside[a, 0] += factor * jets.of(expression)

    def _check_factor(self, factor: sp.Expr) -> None:
        """A factor outside a divergence is differentiated, so it must be smooth."""
        switches = factor.atoms(sp.Heaviside, sp.sign, sp.Piecewise)
        if switches:
            raise WRFMError(
                f"The factor {next(iter(switches))} may jump outside the derivative that it "
                "belongs in. Write the whole flux as sympy.Derivative(flux, x)."
            )
        self._needs_real |= factor.has(*NOT_ANALYTIC)

    def _on_sides(
        self, sides: list[tuple[Array, sp.Expr]], fixed: Array, layout: tuple[int, ...]
    ) -> list[Any]:
        """Return the terms that put conditions B = 0 in the place of natural ones, F·n = 0."""
        system, outer = self.system, self.reader.pieces.mesh.boundary_facets()
        if any(not np.isin(facets, outer).all() for facets, _ in sides):
            raise WRFMError("On interior facets a boundary condition can only give a value.")
        free = (~fixed & system.has_trace[:, None])[:, outer]
        table = np.vstack([free, *(np.isin(outer, facets) for facets, _ in sides)])
        kinds, labels = np.unique(table, axis=1, return_inverse=True)
        terms = []
        for label, kind in enumerate(kinds.T):
            loose, facets = np.flatnonzero(kind[: len(free)]), outer[labels.ravel() == label]
            given = [side[1] for side, holds in zip(sides, kind[len(free) :], strict=True) if holds]
            if len(given) < len(loose) and not self._flux_is_plain:
                raise WRFMError(
                    "These equations do not tell what the traction on a free side is. State it in "
                    "boundary=, or write each flux as sympy.Derivative(flux, x)."
                )
            if given:
                terms.append(
                    on(self._form(self._exchange(given, loose, facets), layout), facets=facets)
                )
        return terms

    def _exchange(self, given: list[sp.Expr], loose: Array, facets: Array) -> Factors:
        """Return M B - F·n, with factors M that make the normal derivatives drop out."""
        jets, points = self.jets, self.reader.pieces.on_facets(facets)
        slopes = [[jets.normal_slope(condition, a) for a in loose] for condition in given]
        claims = np.array([[jets.typical(slope, points) for slope in row] for row in slopes])
        rows, columns = linear_sum_assignment(claims.reshape(len(given), -1), maximize=True)
        is_first_order = all(self._order(condition) < 2 for condition in given)
        density: Factors = defaultdict(lambda: sp.S.Zero)
        for row, column in zip(rows, columns, strict=True):
            a = int(loose[column])
            flux, stiffness = self._stiffness(a)
            if claims[row, column] and (size := jets.typical(stiffness, points)):
                exchange = stiffness / slopes[row][column] * given[row] - flux
                density[a, 0] = jets.without_cancelled(exchange, points, CANCELLED * size)
        if len(density) < len(given) or not is_first_order:
            raise WRFMError(
                "With a nonlinear equation, each side takes one condition per unknown: its value, "
                "or one that holds its normal derivative. Remove a condition; for initial values "
                "of an equation of second order, write a system of first order."
            )
        return density

    def _form(self, density: Factors, layout: tuple[int, ...]) -> ResidualForm:
        return ResidualForm(self.jets.compiled(density, layout))
