"""Conditions on derivatives, turned into the facet terms of a weak form."""

from typing import Any

import numpy as np
import sympy as sp
from scipy.optimize import linear_sum_assignment

from ...arrays import Array
from ...domain.points import Points
from ...domain.sides import facet_mask
from ..derived import DerivedTerm
from ..forms import Coefficients
from ..strong import multi_index
from .counting import Count
from .divergence import Divergence
from .formulas import NORMAL, TERM_NAME
from .linear import summed
from .sides import Side

# A difference below this share of its terms is rounding.
CANCELLED = 1e-13
# Beyond this condition number, the conditions do not determine the normal derivatives.
SINGULAR = 1e10


class Fluxes:
    """The facet `terms` for all sides, and the `natural` conditions where none is given.

    `complete` is false if some condition cannot be put as a flux.
    """

    def __init__(self, weak: Divergence, count: Count, fixed: Array, sides: list[Side]) -> None:
        self.weak, self.pieces = weak, weak.pieces
        self.terms: list[DerivedTerm] = []
        self.natural: list[Side] = []
        self.complete = True
        self._operator = self.pieces.compile(weak.coefficients, "The equation")
        free = ~fixed & weak.system.has_trace[:, None]
        outer = self.pieces.mesh.boundary_facets()
        table = np.vstack([free, count.across == 2, *(side.mask for side in sides)])[:, outer]
        kinds, labels = np.unique(table, axis=1, return_inverse=True)
        for label, kind in enumerate(kinds.T):
            loose, crossed, present = np.split(kind, [len(free), 2 * len(free)])
            here = [side for side, holds in zip(sides, present, strict=True) if holds]
            facets = outer[labels.ravel() == label]
            self._add(facets, np.flatnonzero(loose), np.flatnonzero(loose & crossed), here)

    def _add(self, facets: Array, loose: Array, rows: Array, given: list[Side]) -> None:
        """Add the terms of facets where the components `rows` need a flux."""
        if len(given) > len(rows) or any(side.order > 1 for side in given):
            self.complete = False
            return
        probe, size = self.pieces.on_facets(facets), self.weak.system.size
        claims = np.abs(_normal_part(_conditions(given, size, probe), probe)).mean(axis=0)[:, rows]
        claimed = rows[linear_sum_assignment(claims, maximize=True)[1]]
        natural = [self._no_flux(a, facets) for a in np.setdiff1d(rows, claimed)]
        if not given and len(rows) == len(loose):
            self.natural += natural
            return
        exchange = _Exchange(self._operator, given + natural, loose, rows, size)
        if not exchange.is_regular(probe):
            self.complete = False
            return
        self.natural += natural
        mask = facet_mask(self.pieces.mesh, facets)
        flat = np.ptp(probe.normals, axis=1).max() < CANCELLED
        constant = flat and self._operator.constant and all(s.operator.constant for s in given)
        # A factor of the value may vanish at every point of the probe, but not between them.
        formulas = [formula for side in given for formula in side.operator.formulas]
        if exchange.operator(probe) or any(not any(k[1]) for f in formulas for k in f.varying):
            options = {"bilinear": True, "on_facets": True, "constant": constant}
            self.terms.append(DerivedTerm(exchange.operator, mask, probe, TERM_NAME, **options))
        if any(f.numbers or f.varying for side in given for f in side.data.formulas):
            constant = constant and all(side.data.constant for side in given)
            options = {"on_facets": True, "constant": constant}
            self.terms.append(DerivedTerm(exchange.load, mask, probe, TERM_NAME, **options))

    def _no_flux(self, equation: int, facets: Array) -> Side:
        factors = summed(
            ((b, multi_index(self.weak.system.dim, j)), NORMAL[i - 1] * factor)
            for (a, i, b, j), factor in self.weak.coefficients.items()
            if a == equation and i
        )
        return Side(facets, factors, sp.S.Zero, self.pieces)


class _Exchange:
    """Replaces the flux F in the boundary integral by `F - M (B u - g)`.

    M is chosen so that the normal derivatives of the components `rows` drop out. The other
    `loose` components have no condition, so their flux stays as it is.
    """

    def __init__(
        self, inside: Any, sides: list[Side], loose: Array, rows: Array, size: int
    ) -> None:
        self.inside, self.sides, self.loose, self.rows, self.size = inside, sides, loose, rows, size

    def is_regular(self, points: Points) -> bool:
        matrices = _normal_part(_conditions(self.sides, self.size, points), points)[..., self.rows]
        for axis in (2, 1):
            sizes = np.abs(matrices).max(axis=axis, keepdims=True, initial=0)
            matrices = matrices / np.where(sizes > 0, sizes, 1)
        return not len(self.rows) or bool((np.linalg.cond(matrices) < SINGULAR).all())

    def operator(self, points: Points) -> Coefficients:
        flux, conditions, mixing = self._parts(points)
        left = np.einsum("nac,ncbj->nabj", mixing, conditions) - flux
        sizes = np.einsum("nac,ncbj->nabj", np.abs(mixing), np.abs(conditions)) + np.abs(flux)
        sizes[..., 1:] = sizes[..., 1:].max(axis=3, keepdims=True)
        left[np.abs(left) <= CANCELLED * sizes] = 0
        present = np.argwhere(left.any(axis=0)).tolist()
        return {(a, 0, b, j): left[:, a, b, j] for a, b, j in present if a in self.loose}

    def load(self, points: Points) -> Coefficients:
        data = [side.data(points).get(0, 0.0) + np.zeros(len(points)) for side in self.sides]
        inflow = np.einsum("nac,cn->an", self._parts(points)[2], np.array(data))
        return {(a, 0): inflow[a] for a in self.rows.tolist()}

    def _parts(self, points: Points) -> tuple[Array, Array, Array]:
        """Return F (n, a, b, j), B (n, conditions, b, j) and M (n, a, conditions)."""
        found = self.inside(points)
        conditions = _conditions(self.sides, self.size, points)
        dtype = np.result_type(conditions, *found.values())
        flux = np.zeros((len(points), self.size, *conditions.shape[2:]), dtype=dtype)
        for (a, i, b, j), value in found.items():
            if i:
                flux[:, a, b, j] += value * points.normals[i - 1]
        mixing = np.zeros((len(points), self.size, len(self.sides)), dtype=dtype)
        wanted = _normal_part(flux, points)[:, self.rows][..., self.rows]
        mixing[:, self.rows] = wanted @ np.linalg.inv(
            _normal_part(conditions, points)[..., self.rows]
        )
        return flux, conditions, mixing


def _conditions(sides: list[Side], size: int, points: Points) -> Array:
    found = [side.operator(points) for side in sides]
    dtype = np.result_type(float, *(value for each in found for value in each.values()))
    table = np.zeros((len(points), len(sides), size, len(points.x) + 1), dtype=dtype)
    for row, factors in enumerate(found):
        for (b, index), value in factors.items():
            table[:, row, b, index.index(1) + 1 if any(index) else 0] = value
    return table


def _normal_part(table: Array, points: Points) -> Array:
    """Return the factors (n, row, b) of the normal derivatives in a table (n, row, b, j)."""
    part = np.einsum("nabj,jn->nab", table[..., 1:], points.normals)
    return np.where(np.abs(part) > CANCELLED * np.abs(table[..., 1:]).sum(axis=3), part, 0)
