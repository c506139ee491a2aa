"""The rows that ask for a condition point by point on facets: jumps and boundary conditions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..linalg.dense import ratio
from .balance import Balance
from .blocks import Moment, Reader
from .times import stacked

# With fewer rows per column than this, a QR factorisation costs more than it saves.
WORTH_COMPRESSING = 6
# A mode slides along a wall if less than this share of it points across.
SLIDING = 1e-2


@dataclass(frozen=True)
class Pointwise:
    """The condition Σ_b `images[b]` z_b = `data` at the points of a rule on facets.

    `penalty` weighs its square, and is zero where it does not hold. `images` (points, basis
    functions) are given per component b. `data` gives (points, times); None means zero.
    If it prescribes a normal derivative of some `order`, the value being 0, its projection on the
    modes of no energy is held exactly. It is about the first component in `images`, or else about
    the part of a vector along a `direction` (components, points).
    """

    penalty: Array
    images: dict[int, Array]
    data: Reader | None = None
    order: int | None = 0
    direction: Array | None = None


class FacetRows:
    """The `matrix` of some conditions. `is_exact` marks the constraints among its rows."""

    def __init__(
        self,
        conditions: list[Pointwise],
        points: Points,
        balance: Balance,
        size: int,
    ) -> None:
        weights = [np.sqrt(c.penalty * points.weights) for c in conditions]
        matrices = []
        self._parts: list[tuple[Reader | None, Any, Array, Array | None, int]] = []
        for condition, own in zip(conditions, weights, strict=True):
            chosen = slice(None) if own.all() else np.flatnonzero(own)
            images = np.hstack([image[chosen] for image in condition.images.values()])
            rows, span = compressed(own[chosen, None] * images, condition.data is not None)
            matrices.append(_spread(rows, list(condition.images), size))
            self._parts.append((condition.data, chosen, own[chosen], span, len(rows)))
        self._functionals = _functionals(conditions, weights, points, balance, size)
        count = len(self._functionals)
        exact: Any = np.zeros((count, matrices[0].shape[1]))
        for c, condition in enumerate(conditions if count else []):
            parts = [self._functionals[:, c] @ image for image in condition.images.values()]
            exact = exact + _spread(np.hstack(parts), list(condition.images), size)
        self.matrix = np.vstack([*matrices, exact])
        self.is_exact = np.arange(len(self.matrix))[::-1] < count

    def release(self) -> Array:
        """Return the matrix, and keep only what `target` needs."""
        return vars(self).pop("matrix")

    def target(self, moment: Moment) -> Array:
        targets: list[Array] = []
        exact: Any = np.zeros((len(self._functionals), 1))
        for c, (read, chosen, weights, span, height) in enumerate(self._parts):
            if read is None:
                targets.append(np.zeros((height, 1)))
            else:
                data = read(moment)
                targets.append(compressed_target(span, weights[:, None] * data[chosen]))
                exact = exact + self._functionals[:, c] @ data
        return stacked([*targets, exact])


def compressed(matrix: Array, has_target: bool = True) -> tuple[Array, Array | None]:
    """Return few rows with the same least-squares problem, and the basis of the matrix's range
    that turns its right side into theirs, if that is needed."""
    if len(matrix) <= WORTH_COMPRESSING * matrix.shape[1]:
        return matrix, None
    if not has_target:
        return np.asarray(np.linalg.qr(matrix, mode="r")), None
    span, upper = np.linalg.qr(matrix)
    return np.pad(upper, ((0, 1), (0, 0))), span


def compressed_target(span: Array | None, data: Array) -> Array:
    """Its last row keeps the part that no solution can meet."""
    if span is None:
        return data
    inside = span.conj().T @ data
    return np.vstack([inside, np.linalg.norm(data - span @ inside, axis=0)])


def _spread(matrix: Array, components: list[int], size: int) -> Array:
    """Interleave columns that are given for some components, one after the other."""
    if size == 1:
        return matrix
    width = matrix.shape[1] // len(components)
    spread = np.zeros((len(matrix), width, size), matrix.dtype)
    spread[:, :, components] = matrix.reshape(len(matrix), len(components), width).swapaxes(1, 2)
    return spread.reshape(len(matrix), width * size)


def _functionals(
    conditions: list[Pointwise],
    weights: list[Array],
    points: Points,
    balance: Balance,
    size: int,
) -> Array:
    """Return the combinations (modes, conditions, points) of the conditions that hold exactly."""
    x, found = points.x, [np.zeros((0, len(conditions), len(points)))]

    def add(numbers: list[int], modes: Array) -> None:
        found.append(np.zeros((len(modes), *found[0].shape[1:]), modes.dtype))
        found[-1][:, numbers] = modes

    orders = [c.order if c.direction is None else None for c in conditions]
    for order in sorted({order for order in orders if order is not None}):
        numbers = [n for n, own in enumerate(orders) if own == order]
        components = [next(iter(conditions[n].images)) for n in numbers]
        table = np.zeros((size, len(points)))
        table[components] = [weights[n] for n in numbers]
        add(numbers, balance.on_facets(x, table, order, points.normals)[:, components])
    for number, (condition, own) in enumerate(zip(conditions, weights, strict=True)):
        if (direction := condition.direction) is not None:
            modes = balance.on_facets(x, np.outer(direction.any(axis=1), own), 0, points.normals)
            along = ratio((modes * direction).sum(axis=1), own)
            _, singular, right = np.linalg.svd(along, full_matrices=False)
            add([number], (right[singular > SLIDING] * own)[:, None])
    return np.concatenate(found)
