"""A subdomain's own rows, and the block that they make with those of its joints."""

from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..linalg.inverse_cholesky import InverseCholesky
from .balance import Balance
from .blocks import Load, Moment, Reader, Space
from .pointwise import FacetRows
from .subdomain_boundary import SubdomainBoundary


@dataclass(frozen=True)
class Local:
    """The work on a subdomain that depends on no neighbour.

    `rows` (equations * tests, columns) are the weak rows, and `load` gives their right side
    (equations, tests, times) with the error from its oscillation. `t` is the time they are for.
    `external` is the `balance` of the forces that pass through no joint, if it is known.
    `walls` are the rows of the boundary conditions, `wall_data` gives their right side, and
    `is_exact` marks the constraints among them. A lasting scheme keeps the `volume`, the nodes per
    axis of its grids (`count`), and the facets' `rules`. `net_fluxes` are as in `Terms`,
    and `means` keeps the integrals of each support's weight.
    """

    space: Space
    boundary: SubdomainBoundary
    t: float | None
    test_norm: tuple[InverseCholesky, float]
    balance: Balance
    external: Array | None
    rows: Array
    load: Reader
    quadrature_errors: Array
    walls: Array
    wall_data: Reader
    is_exact: Array
    volume: Any
    count: int
    rules: dict[Any, Points]
    net_fluxes: dict[int, tuple[Array, Reader]]
    means: dict[Any, tuple[Array, ...]] = field(default_factory=dict)

    def tested(self, weak: Array) -> Array:
        """Return the first rows of a block: weak rows in the test norm, and then their balance."""
        whiten, factor = self.test_norm
        return np.concatenate([whiten @ (factor * weak), self.balance.tests @ weak])

    def stacked(self, weak: list[Array], jumps: list[tuple[int, FacetRows]]) -> tuple[Array, Array]:
        """Return a block's matrix, and the numbers of its exact rows.

        `weak` holds what the joints add to the weak rows, over the subdomain's own columns and then
        over each neighbour's. Each of the `jumps` comes with its far side's place in that list.
        """
        tested = self.tested(np.concatenate([self.rows + weak[0], *weak[1:]], axis=1))
        is_exact = [np.arange(len(tested)) >= len(self.rows), self.is_exact]
        is_exact += [jump.is_exact for _, jump in jumps]
        heights = [*accumulate(map(len, is_exact))]
        edges = [0, *accumulate(part.shape[1] for part in weak)]
        dtype = np.result_type(tested, self.walls, *(jump.matrix for _, jump in jumps))
        matrix = np.zeros((heights[-1], edges[-1]), dtype)
        matrix[: heights[0]] = tested
        matrix[heights[0] : heights[1], : edges[1]] = self.walls
        for (place, jump), top, end in zip(jumps, heights[1:], heights[2:], strict=False):
            rows = jump.release()
            matrix[top:end, : edges[1]] = rows[:, : edges[1]]
            matrix[top:end, edges[place] : edges[place + 1]] += rows[:, edges[1] :]
        return matrix, np.flatnonzero(np.concatenate(is_exact))

    def right_side(self, shared: Reader, jumps: Reader, height: int, moment: Moment) -> Load:
        """`shared` reads what joints and point sources add to the weak rows' load, and `jumps` the
        data of the block's last rows."""
        weak, oscillation = self.load(moment)
        weak = weak + shared(moment)
        errors = self.quadrature_errors.reshape(-1, 1)
        tested = self.tested(np.concatenate([weak.reshape(len(errors), -1), errors], axis=1))
        data, last, top = self.wall_data(moment), jumps(moment), len(tested)
        target = np.zeros((height, len(moment.times)), np.result_type(tested, data, last))
        target[:top], target[top : top + len(data)] = tested[:, :-1], data
        target[height - len(last) :] = last
        quadrature_error = np.zeros(height)
        quadrature_error[:top] = tested[:, -1].real
        return Load(target, quadrature_error, oscillation)
