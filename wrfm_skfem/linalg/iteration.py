"""Iterations that make up for the rounding in a factorisation of the normal equations."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..arrays import Array
from .dense import ratio, squares_of

# Conjugate gradients stop once a step changes the residual by less than this share of it.
SETTLED = 1e-4
MAX_STEPS = 40
# Iterative refinement stops once the next step is expected to be this share of the solution,
NEGLIGIBLE = 1e-13
# or once this many steps in a row have not halved the shortest so far.
PATIENCE = 3


class LinearMap(Protocol):
    def times(self, vector: Array) -> Array: ...

    def adjoint_times(self, vector: Array) -> Array: ...


def conjugate_gradients(
    matrix: LinearMap, precondition: Callable[[Array], Array], target: Array
) -> tuple[Array, Array]:
    """Minimise |A z - target| for each column of `target`; return z and the residuals."""
    residual, floor = target.copy(), 1e-31 * squares_of(target)
    solution: Array | None = None
    direction, previous = np.zeros(1), np.ones(1)
    for _ in range(MAX_STEPS):
        gradient = matrix.adjoint_times(residual)
        step = precondition(gradient)
        gain = np.einsum("ik,ik->k", gradient.conj(), step).real
        if solution is None:
            solution = np.zeros_like(step)
        elif (gain <= SETTLED**2 * squares_of(residual) + floor).all():
            return solution + step, residual
        direction = step + ratio(gain, previous) * direction
        image = matrix.times(direction)
        length = ratio(gain, squares_of(image))
        solution += length * direction
        residual = residual - length * image
        previous = gain
    assert solution is not None
    return solution, residual


def refine(correction: Callable[[Array], Array], start: Array, judged: int) -> tuple[Array, float]:
    """Iterate x += correction(x) from a first solution, with Anderson's acceleration.

    A step's length is that of its first `judged` rows. Returns the solution, and the share of it
    that is still in doubt.
    """
    points, steps = [np.zeros_like(start)], [start]
    current, best, doubt, shortest, waited = start, start, np.inf, np.inf, 0
    before = 1.0
    for _ in range(MAX_STEPS):
        step = correction(current)
        length = float(
            np.sqrt(ratio(squares_of(step[:judged]), squares_of(current[:judged])).max())
        )
        if length**2 <= NEGLIGIBLE * before:
            return current + step, 0.0
        if length < doubt:
            best, doubt = current + step, length
        shortest, waited = (length, 0) if length < shortest / 2 else (shortest, waited + 1)
        if waited == PATIENCE:
            break
        points.append(current)
        steps.append(step)
        current, before = _extrapolated(np.array(points), np.array(steps), judged), length
    return best, doubt


def _extrapolated(points: Array, steps: Array, judged: int) -> Array:
    """Return, column by column, the affine combination of the iterates with the shortest step."""
    result = points[-1] + steps[-1]
    for k in range(result.shape[1]):
        changes = np.diff(steps[:, :, k], axis=0).T
        scale = ratio(1.0, np.sqrt(squares_of(changes[:judged])))
        shares = scale * np.linalg.lstsq(changes[:judged] * scale, steps[-1, :judged, k], 1e-6)[0]
        result[:, k] -= (np.diff(points[:, :, k], axis=0).T + changes) @ shares
    return result
