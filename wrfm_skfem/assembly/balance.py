"""The rows that are held exactly: the residual and the jumps on the modes of no energy.

Least squares alone leaves each subdomain slightly out of equilibrium and each joint slightly loose.
That costs almost no residual, yet moves the tip of a slender body or the level of a stiff inclusion
a long way.

For the same reason the balance must hold to the last digit. The roughest basis functions are sums
of features that cancel, so their integrals carry much rounding, and least squares would use that to
shed load. A subdomain's balance is therefore the sum of the external forces and of the fluxes
through its joints, and each flux is computed once for both sides.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..linalg.dense import whitening
from ..quadrature.adaptive import Data
from .blocks import Space
from .trace import Rows

# Below this degree the coarser level has too few functions to meet the constraints.
LOWEST_DEGREE = 4
# On a facet, a mode that is this small beside the others is rounding.
VANISHING = 1e-6
# Terms cancel if their sum is this share of their size.
CANCELLED = 1e-12


@dataclass(frozen=True)
class Outflow:
    """The flux through a joint, over the columns of the side that does not hold its rows.

    `moments` (components, 1 + dim, columns) tests it with 1 and with x - `centre`.
    """

    centre: Array
    moments: Array


@dataclass(frozen=True)
class Balance:
    """`modes` (modes, components, 1 + dim) holds the value at the `centre` and the gradient of
    affine functions, and `mixing` makes them orthonormal in the test norm. `affine` (1 + dim,
    tests) writes 1 and x - `centre` in the tests.
    """

    modes: Array
    mixing: Array
    centre: Array
    affine: Array

    @classmethod
    def of(cls, space: Space) -> "Balance":
        """The space's norms name the `modes`, and give the `mass` (components,) of their norm."""
        subdomain, basis = space.subdomain, space.basis
        frame, affine = subdomain.patch.frame, basis.tests.affine.copy()
        affine[1:] = frame.axes @ affine[1:]
        modes = space.norms.modes
        if not len(modes) or min(subdomain.degrees) < LOWEST_DEGREE:
            return cls(modes[:0], np.zeros((0, 0)), frame.centre, affine)
        products = (affine if basis.gram is None else affine @ basis.gram) @ affine.T
        gram = np.einsum("mci,c,nci->mn", modes @ products, space.norms.mass, modes)
        gram *= space.measure
        mixing = gram**-0.5 if len(gram) == 1 else whitening(gram, 1e-14)
        return cls(modes, mixing, frame.centre, affine)

    @cached_property
    def tests(self) -> Array:
        """The matrix (modes, components * tests) that turns the weak rows into the balance."""
        size = self.modes.shape[1] * self.affine.shape[1]
        return self.mixing @ (self.modes @ self.affine).reshape(-1, size)

    def external(
        self, space: Space, operator: Data, in_volume: Callable[[Data], Rows], on_facets: Rows
    ) -> Array:
        """Return the balance (modes, columns) of the forces that pass through no joint.

        `in_volume` gives the weak rows of coefficients. Those `on_facets` are given.
        """
        summed = self.of_rows(space, on_facets)
        if len(self.modes) and (plain := {k: v for k, v in operator.items() if not k[1]}):
            summed = summed + self.of_rows(space, in_volume(plain))
        if working := self._working(operator):
            for (mode, b), part in in_volume(working).items():
                summed = summed + _in_columns(np.outer(self.mixing[:, mode], part[0]), b, space)
        return summed

    def of_rows(self, space: Space, rows: Rows) -> Array:
        """Return the balance (modes, columns) of weak rows over the features, or of the first."""
        summed = np.zeros((len(self.modes), space.columns))
        for (a, b), part in rows.items() if len(self.modes) else ():
            tested = self.mixing @ self.modes[:, a] @ (self.affine[:, : len(part)] @ part)
            summed = summed + _in_columns(tested, b, space)
        return summed

    def outflow(self, rows: Array) -> Outflow:
        """Return the flux in the weak rows (components * tests, columns) over a neighbour."""
        rows = rows.reshape(self.modes.shape[1], self.affine.shape[1], -1)
        return Outflow(self.centre, self.affine @ rows)

    def of_outflow(self, outflow: Outflow) -> Array:
        """Return the balance (modes, columns) of a flux that a neighbour has computed."""
        modes = self.modes.copy()
        modes[:, :, 0] += modes[:, :, 1:] @ (outflow.centre - self.centre)
        moments = outflow.moments.reshape(-1, outflow.moments.shape[2])
        return -self.mixing @ modes.reshape(-1, len(moments)) @ moments

    def on_facets(self, points: Points, weights: Array, order: int = 0) -> Array:
        """Return the functionals (modes, components, n) of a jump at points that must vanish.

        `weights` (components, n) are those of the jump's own rows, and zero where it is free. The
        jump is that of the normal derivative of some `order`.
        """
        if not len(self.modes) or order > 1 or not np.count_nonzero(weights):
            return np.zeros((0, *weights.shape))
        if self.modes.shape[:2] == (1, 1) and not order:
            squares = weights[None] ** 2
            return squares / squares.sum() ** 0.5
        x, is_held = points.x, weights.any(axis=0)
        offsets = x - x[:, is_held].mean(axis=1, keepdims=True)
        jets = np.vstack([np.ones(x.shape[1]), offsets / (np.abs(offsets[:, is_held]).max() or 1)])
        if order:
            jets = np.pad(points.normals, ((1, 0), (0, 0)))
        values = (self.modes @ jets * weights).reshape(len(self.modes), -1)
        sizes = np.sqrt((self.modes**2).sum(axis=2) @ (weights**2).sum(axis=1))
        _, singular, right = np.linalg.svd(values / (sizes[:, None] + 1e-300), full_matrices=False)
        return right[singular > VANISHING].reshape(-1, *weights.shape) * weights

    def _working(self, operator: Data) -> Data:
        """Return, as one equation per mode, the terms that do work on its gradient."""
        sums: defaultdict[Any, Any] = defaultdict(float)
        sizes: defaultdict[Any, Any] = defaultdict(float)
        for (a, i, b, j), value in operator.items() if self.modes[:, :, 1:].any() else ():
            for mode in np.flatnonzero(self.modes[:, a, i]).tolist() if i else ():
                term = self.modes[mode, a, i] * value
                sums[mode, 0, b, j] = sums[mode, 0, b, j] + term
                sizes[mode, 0, b, j] = sizes[mode, 0, b, j] + abs(term)
        return {key: v for key, v in sums.items() if np.any(abs(v) > CANCELLED * sizes[key])}


@dataclass(frozen=True)
class Ledger:
    """What a block knows of its balance, whose rows begin at `top`: the `external` part over its
    own columns, and the `outflows` of the neighbours whose joints it holds."""

    balance: Balance
    top: int
    external: Array
    outflows: list[Outflow]

    def settled(self, outflows: list[Outflow]) -> Array:
        """Return the balance over the own columns, given the joints that neighbours hold."""
        return sum(map(self.balance.of_outflow, outflows), self.external)


def bends(space: Space) -> bool:
    """Return whether rotations, or a plate's tilts, are among the modes of no energy."""
    return not space.is_exact and bool(space.norms.modes[:, :, 1:].any())


def settle(ledgers: list[Ledger | None], stencils: list[list[int]]) -> dict[int, Array]:
    """Return the balance over its own columns, for each block whose joints are all accounted."""
    outflows: list[list[Any]] = [[] for _ in ledgers]
    for ledger, (_, *others) in zip(ledgers, stencils, strict=True):
        for place, other in enumerate(others):
            outflows[other].append(ledger and ledger.outflows[place])
    return {
        number: ledger.settled(own)
        for number, (ledger, own) in enumerate(zip(ledgers, outflows, strict=True))
        if ledger and len(ledger.external) and all(own)
    }


def _in_columns(rows: Array, component: int, space: Space) -> Array:
    if space.size == 1:
        return rows @ space.basis.transform
    columns = (rows @ space.basis.transform)[:, :, None] * (np.arange(space.size) == component)
    return columns.reshape(len(rows), -1)
