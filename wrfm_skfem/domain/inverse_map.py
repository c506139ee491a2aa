"""The map from points in space back to the coordinates of given mesh cells."""

from functools import cached_property

import numpy as np
import skfem

from ..arrays import Array

EPSILON = np.finfo(float).eps
# Newton's method converges quadratically, so the step after one this short would be rounding.
LAST_STEP = 1e-8
MAX_NEWTON_STEPS = 25
# Iterates stay this near the reference cell, beyond which a curved cell's map may fold over.
NEWTON_RANGE = 0.25
# The steps that are still to come move a point toward a side by less than this many of the last.
STEPS_TO_COME = 4.0


class InverseMap:
    """Each cell's map as a polynomial about its middle, measured from its first vertex.

    Arrays have the cells on their last axis. `bent` marks the cells whose map is not affine.
    """

    def __init__(self, mesh: skfem.Mesh) -> None:
        self.mesh, self.dim = mesh, int(mesh.dim())
        refdom = mesh.refdom
        self.middle = refdom.p.mean(axis=1, keepdims=True)
        self.curved = len(mesh.elem.doflocs) > refdom.nnodes
        self.node_places: Array = mesh.elem.doflocs.T
        nodes = mesh.doflocs.take(mesh.dofs.element_dofs if self.curved else mesh.t, axis=1)
        self.origin: Array = nodes[:, 0].astype(float)
        self.nodes: Array = nodes - self.origin[:, None]

        # A Lagrange element's nodes, scaled to integers, are the exponents of its monomials.
        exponents = np.rint(self.node_places.T * (1 + self.curved)).astype(int)
        self._exponents = sorted(map(tuple, exponents), key=lambda e: (sum(e), e[::-1]))
        self._coefficients = np.linalg.inv(self._monomials(self.node_places).T) @ self.nodes
        self.inverse = invert(self._coefficients[:, 1 : self.dim + 1])
        self._centre = np.ascontiguousarray(self._coefficients[:, 0])
        higher = np.abs(self._coefficients[:, self.dim + 1 :]).sum(axis=1)
        noise = 64 * EPSILON * np.abs(self.nodes).max(axis=1)
        self.bent: Array = (higher > noise).any(axis=0)
        self._any_bent = bool(self.bent.any())

        # Side k of the reference cell is where `slopes[k] @ reference + offsets[k]` is zero.
        self.slopes: Array = -np.array(refdom.normals, dtype=float)
        on_side = refdom.p[:, [side[0] for side in refdom.facets]]
        self._offsets = -np.einsum("kd,dk->k", self.slopes, on_side)[:, None]

    def depths(self, reference: Array) -> Array:
        """Return how far inside each side the points lie, (sides, n); negative beyond it."""
        return self.slopes @ reference + self._offsets

    @cached_property
    def bulges(self) -> Array:
        """How far each node lies off the cell with straight edges, (dim, nodes, cells)."""
        refdom = self.mesh.refdom
        powers = np.rint(refdom.p.T)[:, :, None]
        at_corners, at_nodes = ((x**powers).prod(axis=1) for x in (refdom.p, self.node_places))
        straight = np.linalg.solve(at_corners, at_nodes).T @ self.nodes[:, : refdom.nnodes]
        return self.nodes - straight

    def __call__(self, x: Array, cells: Array, reach: float = np.inf, margin: float = 0.0) -> Array:
        """Return the coordinates (dim, n) of each point in its cell; NaN if none were found.

        Points that seem further than `reach` outside a bent cell get a first guess only, and
        those that prove to be further than `margin` outside get a rough answer.
        """
        local = x - self.origin.take(cells, axis=1)
        offset = local - self._centre.take(cells, axis=1)
        reference = _apply(self.inverse.take(cells, axis=2), offset) + self.middle
        if self._any_bent:
            near = self.bent[cells] & (self.depths(reference).min(axis=0) > -reach)
            chosen = np.flatnonzero(near)
            reference[:, chosen] = self._newton(
                local.take(chosen, axis=1), cells[chosen], reference.take(chosen, axis=1), margin
            )
        return reference

    def forward(self, reference: Array, cells: Array, slopes: bool) -> tuple[Array, Array]:
        """Map points (dim, cells, m). Return them, and with `slopes` their Jacobians."""
        dim, (count, each) = self.dim, reference.shape[1:]
        own = self._coefficients.take(cells, axis=2)
        tables = np.zeros((dim, 1 + dim * slopes, *own.shape[1:]))
        tables[:, 0] = own
        if slopes:
            tables[:, 1:, 0] = own[:, 1 : dim + 1]
            for row, axis, power, lowered in self._derivatives:
                tables[:, 1 + axis, lowered] = power * own[:, row]
        values = self._monomials(reference.reshape(dim, -1)).reshape(-1, count, each)
        found = np.empty((tables.size // own[0].size, count, each))
        left = np.ascontiguousarray(tables.reshape(len(found), -1, count).transpose(2, 0, 1))
        np.matmul(left, values.swapaxes(0, 1), out=found.swapaxes(0, 1))
        found = found.reshape(dim, -1, count, each)
        return found[:, 0] + self.origin[:, cells, None], found[:, 1:]

    def _newton(self, local: Array, cells: Array, guess: Array, margin: float) -> Array:
        result = np.full_like(guess, np.nan)
        active = np.arange(len(cells))
        coefficients = self._coefficients.take(cells, axis=2)
        guess = guess.clip(0, 1)
        for _ in range(MAX_NEWTON_STEPS):
            monomials = self._monomials(guess)
            jacobian = coefficients[:, 1 : self.dim + 1].copy()
            for row, axis, power, lowered in self._derivatives:
                jacobian[:, axis] += coefficients[:, row] * (power * monomials[lowered])
            step = _apply(invert(jacobian), local - _apply(coefficients, monomials))
            moved = (guess + step).clip(-NEWTON_RANGE, 1 + NEWTON_RANGE)
            going = np.abs(moved - guess).max(axis=0) > LAST_STEP
            going &= self.depths(moved).min(axis=0) > -margin - STEPS_TO_COME * np.abs(step).max(
                axis=0
            )
            guess = moved
            if going.sum() <= len(going) // 2 or _ == MAX_NEWTON_STEPS - 1:
                result[:, active] = np.where(going, np.nan, guess)
                if not going.any():
                    break
                active, local, guess, coefficients = (
                    part.compress(going, axis=-1) for part in (active, local, guess, coefficients)
                )
        return result

    @cached_property
    def _derivatives(self) -> list[tuple[int, int, int, int]]:
        """For the monomials beyond the linear ones: row, axis, factor and the derivative's row."""
        return [
            (row, axis, power, self._lowered(exponent, axis))
            for row, exponent in enumerate(self._exponents)
            for axis, power in enumerate(exponent)
            if power and sum(exponent) > 1
        ]

    def _lowered(self, exponent: tuple[int, ...], axis: int) -> int:
        return self._exponents.index(tuple(e - (a == axis) for a, e in enumerate(exponent)))

    def _monomials(self, reference: Array) -> Array:
        centred = reference - self.middle
        values = np.ones((len(self._exponents), reference.shape[1]))
        for row, exponent in enumerate(self._exponents[1:], start=1):
            axis = exponent.index(max(exponent))
            np.multiply(values[self._lowered(exponent, axis)], centred[axis], out=values[row])
        return values


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.einsum("ijn,jn->in", matrices, vectors)


def invert(m: Array) -> Array:
    """Invert matrices (dim, dim, n) by cofactors, which is far sooner than LAPACK."""
    if len(m) == 1:
        return 1 / m
    if len(m) == 2:
        adjugate = np.array([[m[1, 1], -m[0, 1]], [-m[1, 0], m[0, 0]]])
    else:
        turns = (1, 2), (2, 0), (0, 1)
        adjugate = np.array(
            [[m[a, c] * m[b, d] - m[a, d] * m[b, c] for a, b in turns] for c, d in turns]
        )
    adjugate /= (m[0] * adjugate[:, 0]).sum(axis=0)
    return adjugate
