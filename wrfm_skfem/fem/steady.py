"""One solve of a problem without time, with its error estimate."""

import numpy as np

from ..arrays import Array
from ..clock import Clock
from ..errors import WRFMError
from ..problem.compatibility import BALANCED
from ..problem.nullspace import FreeMode, free_modes
from .estimate import SATURATION, Attempt, Pair, relative_to, shares
from .singular import missed_load
from .space import ElementSpace
from .system import FreeUnknowns, SparseSystem


class Steady:
    def __init__(self, modes: list[FreeMode], clock: Clock) -> None:
        self.modes, self.clock = modes, clock

    def __call__(self, space: ElementSpace, check: ElementSpace | None) -> Attempt:
        matrix, load, boundary = space.operator(None), space.load(None), space.boundary_values(None)
        self.clock.charge("assemble")
        system = SparseSystem(FreeUnknowns(space, self.modes), matrix)
        u = system.solve_precisely(load, boundary, space.row_sums())
        self.clock.charge("solve")
        if check is None:
            unknown = np.full(len(space.grid), np.nan)
            return Attempt(space.field(u[None], np.zeros(1), unknown), len(u), np.nan, unknown.copy)

        other, other_load = (
            SparseSystem(FreeUnknowns(check, self.modes), check.operator(None)),
            check.load(None) + missed_load(check),
        )
        v = other.solve_precisely(other_load, check.boundary_values(None), check.row_sums())
        if self.modes and len(free_modes(space.problem, adjoint=True)) < len(self.modes):
            _require_solved(_unmet(system, load, u), _unmet(other, other_load, v))
        pair = Pair(space, check)
        lifted = pair.lift(u)
        error = pair.lift(v) - lifted
        squares = pair.squares(error)
        estimate = SATURATION * float(
            np.sqrt(relative_to(squares.sum(), pair.squares(lifted + error).sum()))
        )
        field = space.field(u[None], np.zeros(1), shares(squares, estimate))
        self.clock.charge("estimate")
        return Attempt(
            field, len(u), estimate, lambda: pair.sources([system, other], lifted, error, None)
        )


def _unmet(system: SparseSystem, load: Array, u: Array) -> float:
    """Return the share of the load that the constraints on the free modes have taken up."""
    unknowns = system.unknowns
    residual = unknowns.reduce(load - system.matrix @ u)
    if unknowns.space.problem.constraints:
        forces = unknowns.multipliers[0][:, len(unknowns.modes) :].toarray()
        residual = residual - forces @ np.linalg.lstsq(forces, residual)[0]
    return float(relative_to(np.abs(residual).sum(), np.abs(load).sum()))


def _require_solved(unmet: float, confirmed: float) -> None:
    """Refuse data that `require_compatible` cannot judge, because the adjoint's modes are not
    affine.

    A share that comes from the discretisation falls with the degree; a true one stays.
    """
    if min(unmet, confirmed) > max(BALANCED, max(unmet, confirmed) / 2):
        raise WRFMError(
            "The pure Neumann problem has no solution: its data are not compatible, by about "
            f"{confirmed:.1g} of the load. With advection they must balance under the weight that "
            "solves the adjoint problem. Correct the data, or add a condition with dirichlet=."
        )
