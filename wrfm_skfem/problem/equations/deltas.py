"""The `DiracDelta` terms of a right side, as sources on sheets of facets and at points."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from ...arrays import Array
from ...domain.triangulation import describe_point
from ...errors import WRFMError
from .formulas import OfPosition
from .pieces import JUMP, Regions

# A density this small on its sheet, beside its size in the domain, is zero there but for rounding.
NO_DENSITY = 1e-13


class Deltas:
    """A right side split into its `regular` part, `sheets` and `points`.

    A sheet is a pair of facet numbers and a density, a point a pair of a position and a strength.
    Where the mask `held` says that the value is given, a sheet on the boundary does nothing.
    """

    def __init__(self, load: sp.Expr, pieces: Regions, held: Array) -> None:
        self.pieces, self.mesh, self.held = pieces, pieces.mesh, held
        self.regular = sp.S.Zero
        self.sheets: list[tuple[Array, sp.Expr]] = []
        self.points: list[tuple[Array, complex]] = []
        if load.has(JUMP):
            raise WRFMError(
                "The right side holds the derivative of a Piecewise that jumps. Write the jump "
                "with Heaviside, whose derivative is a DiracDelta."
            )
        for deltas, density in _split(_lowered(load, pieces.axes)):
            if not deltas:
                self.regular = density
            elif len(deltas) == 1 and len(pieces.axes) > 1:
                self._add_sheet(deltas[0], density)
            else:
                self._add_points(deltas, density)

    def _add_sheet(self, delta: sp.Expr, density: sp.Expr) -> None:
        mesh, pieces, function = self.mesh, self.pieces, delta.args[0]
        size = np.abs(pieces.sampled(density)).max()
        slope = sp.sqrt(sum(pieces.differentiate(function, k) ** 2 for k in range(mesh.dim())))
        density = density.subs(function, 0)
        signs, sides = pieces.node_signs(function), pieces.sides(function)
        cut = np.flatnonzero(sides == 0)
        if len(cut):
            on_sheet = self._projected(function, pieces.inner[:, cut])
            active = (np.abs(pieces.values(density, on_sheet)) > NO_DENSITY * size).any(axis=1)
            if active.any():
                where = describe_point(on_sheet[:, active.argmax(), 0])
                raise WRFMError(
                    f"The mesh does not follow the sheet of {delta}: it cuts through cell "
                    f"{cut[active.argmax()]} near {where}. Use a mesh with facets on the sheet, "
                    "such as wrfm.geometry makes with lines=."
                )
        on_level = np.zeros(mesh.p.shape[1], dtype=bool)
        on_level[mesh.t.T[signs == 0]] = True
        flush, outer = on_level[mesh.facets].all(axis=0), mesh.f2t[1] < 0
        facets = np.flatnonzero(flush & ~outer & (sides[mesh.f2t].prod(axis=0) < 0))
        rim = np.flatnonzero(flush & outer & ~self.held[:-1])
        if len(rim):
            raise WRFMError(
                f"The sheet of {delta} lies on the boundary. State it as a flux in boundary=."
            )
        if len(facets):
            self.sheets.append((facets, density / slope))
        elif not len(cut) and not (flush & outer).any():
            raise WRFMError(
                f"The argument of {delta} does not change its sign between any cells, so the "
                "sheet lies outside the domain or the mesh does not follow it. Correct either."
            )

    def _projected(self, function: sp.Expr, x: Array) -> Array:
        """Move points onto the level set by Newton's method."""
        pieces = self.pieces
        height = OfPosition(function, pieces.axes, "The equation")
        slopes = [pieces.differentiate(function, axis) for axis in range(len(x))]
        compiled = [OfPosition(slope, pieces.axes, "The equation") for slope in slopes]
        for _ in range(8):
            gradient = np.array([slope(x) for slope in compiled])
            x = x - height(x) * gradient / np.maximum((gradient**2).sum(axis=0), 1e-300)
        return x

    def _add_points(self, deltas: tuple[sp.Expr, ...], density: sp.Expr) -> None:
        axes, product = self.pieces.axes, sp.Mul(*deltas)
        if len(deltas) != len(axes):
            raise WRFMError(
                f"{product} is neither a sheet (one DiracDelta) nor a point (one for each of the "
                f"{len(axes)} axes). Spread a source on a line over a thin tube."
            )
        functions = sp.Matrix([delta.args[0] for delta in deltas])
        jacobian = functions.jacobian(axes)
        if jacobian.free_symbols or jacobian.det() == 0:
            raise WRFMError(
                f"The arguments of {product} must be linear and meet in one point. Write each "
                "point as a term of its own, with factors such as DiracDelta(x - 0.5)."
            )
        position = jacobian.solve(-functions.subs(dict.fromkeys(axes, 0)))
        strength = density.subs(dict(zip(axes, position, strict=True))) / abs(jacobian.det())
        x = np.array(position, dtype=float).ravel()
        if len(axes) == 1:
            corners = np.abs(self.mesh.p[0, self.mesh.facets[0]] - x[0])
            facets = np.flatnonzero(
                (corners < 1e-12 * np.ptp(self.mesh.p)) & (self.mesh.f2t[1] >= 0)
            )
            if len(facets):
                self.sheets.append((facets, strength))
                return
        if strength != 0:
            self.points.append((x, self.pieces.values(strength, x[:, None]).item()))


def _split(load: sp.Expr) -> Iterator[tuple[tuple[sp.Expr, ...], sp.Expr]]:
    """Yield each product of deltas with its factor."""
    deltas = sorted(load.atoms(sp.DiracDelta), key=sp.default_sort_key)
    if not deltas:
        if load != 0:
            yield (), load
        return
    delta = deltas[0]
    factor, rest = _factor_of(delta, load)
    yield from _split(rest)
    if _order(delta) == 0:
        for others, density in _split(factor):
            yield (delta, *others), density
    elif sp.expand(factor) != 0:
        raise WRFMError(
            f"{delta} is the derivative of a DiracDelta, which makes the solution jump. Such a "
            "source is not supported; subtract the jump from the unknown."
        )


def _lowered(load: sp.Expr, axes: tuple[sp.Symbol, ...]) -> sp.Expr:
    """Apply Leibniz's rule to derivatives of deltas, by which x δ'(x) is -δ(x)."""
    for delta in sorted(load.atoms(sp.DiracDelta), key=_order):
        function, order = delta.args[0], _order(delta)
        axis = next((axis for axis in axes if function.has(axis)), axes[0])
        slope = function.diff(axis)
        if order and not slope.free_symbols:
            factor, load = _factor_of(delta, load)
            root = sp.expand(axis - function / slope)
            for m in range(order + 1):
                weight = sp.binomial(order, m) * (-1 / slope) ** m
                on_sheet = factor.diff(axis, m).subs(axis, root)
                load += weight * on_sheet * sp.DiracDelta(function, order - m)
    return load.replace(sp.DiracDelta, lambda *a: sp.DiracDelta(*(a if any(a[1:]) else a[:1])))


def _factor_of(delta: sp.Expr, load: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the factor of a delta, and the rest of the load."""
    stand_in = sp.Dummy()
    load = load.xreplace({delta: stand_in})
    factor = load.diff(stand_in)
    if factor.has(stand_in):
        raise WRFMError(f"A power or a function of {delta} has no meaning. Use it as a factor.")
    return factor, load.xreplace({stand_in: sp.S.Zero})


def _order(delta: sp.Expr) -> int:
    return int(sum(delta.args[1:]))
