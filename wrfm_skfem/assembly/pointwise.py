"""The rows that ask for a condition point by point on facets: jumps and boundary conditions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..arrays import Array
from ..domain.points import Points
from ..linalg.dense import adjoint, invert_lower, ratio
from ..linalg.triangles import BLOCK
from .balance import Balance
from .blocks import Moment, Reader
from .times import stacked

# With fewer rows per column than this, a QR factorisation costs more than it saves.
WORTH_COMPRESSING = 6
# The same for rows without data, which are only projected, and how many there must be in all.
WORTH_PROJECTING, FEW_ROWS = 0.7, 60
# Jumps this small beside the largest that the basis can make are left unseen. With three
# components rows are dear, and those below the second share only hold the features' stray powers.
NEGLIGIBLE = (1e-5, 1e-3)
# A mode slides along a wall if less than this share of it points across.
SLIDING = 1e-2

# The unitary factor of a QR factorisation, in LAPACK's compact form.
Reflections = tuple[Array, Array]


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
        self._parts: list[tuple[Reader | None, Any, Array, Reflections | None, int]] = []
        last: tuple[list[int], Array, Array, Reflections | None] | None = None
        for condition, own in zip(conditions, weights, strict=True):
            chosen = slice(None) if own.all() else np.flatnonzero(own)
            names = [condition.data is None, *map(id, condition.images.values())]
            if last and last[0] == names and (factor := _multiple(own, last[1])):
                # The components of a vector mostly differ only by their weight.
                rows, span = factor * last[2], last[3]
            else:
                images = np.concatenate([image[chosen] for image in condition.images.values()], 1)
                has_data, spread = condition.data is not None, size / len(condition.images)
                rows, span = compressed(own[chosen, None] * images, has_data, spread)
                last = names, own, rows, span
            matrices.append(_spread(rows, list(condition.images), size))
            self._parts.append((condition.data, chosen, own[chosen], span, len(rows)))
        self._functionals = _functionals(conditions, weights, points, balance, size)
        count = len(self._functionals)
        exact: Any = np.zeros((count, matrices[0].shape[1]))
        for c, condition in enumerate(conditions if count else []):
            parts = [self._functionals[:, c] @ image for image in condition.images.values()]
            exact = exact + _spread(np.concatenate(parts, 1), list(condition.images), size)
        self.matrix = np.concatenate([*matrices, exact])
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


def compressed(
    matrix: Array, has_target: bool = True, spread: float = 1.0
) -> tuple[Array, Reflections | None]:
    """Return few rows with the same least-squares problem, and the reflections that turn its right
    side into theirs, if that is needed.

    In their block the rows will be wider by the factor `spread`.
    """
    height, width = matrix.shape
    if not has_target:
        is_worth = height > FEW_ROWS and height * spread > WORTH_PROJECTING * width
        return _projected(matrix, spread) if is_worth else matrix, None
    if height <= max(WORTH_COMPRESSING / spread**2, 1.5) * width:
        return matrix, None
    geqrt = get_lapack_funcs("geqrt", (matrix,))
    reflectors, factors, _ = geqrt(min(BLOCK, width), matrix)
    return np.triu(reflectors[: width + 1]), (reflectors, factors)


def _projected(matrix: Array, spread: float) -> Array:
    """Return the rows' combinations along the matrix's range, of which a flat face has little.

    Any combination of them vanishes on a solution, so the basis need not be exact.
    """
    gram = adjoint(matrix) @ matrix
    pstrf = get_lapack_funcs("pstrf", (gram,))
    upper, pivots, rank, _ = pstrf(
        gram, tol=NEGLIGIBLE[spread > 2] ** 2 * gram.diagonal().real.max()
    )
    span = matrix[:, pivots[:rank] - 1] @ invert_lower(np.tril(upper[:rank, :rank].T)).T
    return adjoint(span) @ matrix


def _multiple(weights: Array, others: Array) -> float:
    """Return the factor between two sets of weights, or zero if there is none."""
    factor = float(weights.sum() / (others.sum() or np.inf))
    return factor * bool((np.abs(weights - factor * others) <= 1e-13 * weights).all())


def compressed_target(span: Reflections | None, data: Array) -> Array:
    """Its last row keeps the part that no solution can meet."""
    if span is None:
        return data
    reflectors, factors = span
    gemqrt, width = get_lapack_funcs("gemqrt", (reflectors, data)), reflectors.shape[1]
    turned = gemqrt(reflectors, factors, data, trans="C" if gemqrt.typecode == "z" else "T")[0]
    return np.vstack([turned[:width], np.linalg.norm(turned[width:], axis=0)])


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
    orders = [c.order if c.direction is None else None for c in conditions]
    if size == 1 and orders == [0]:
        return balance.on_facets(points, weights[0][None])
    found = [np.zeros((0, len(conditions), len(points)))]

    def add(numbers: list[int], modes: Array) -> None:
        found.append(np.zeros((len(modes), *found[0].shape[1:]), modes.dtype))
        found[-1][:, numbers] = modes

    for order in sorted({order for order in orders if order is not None}):
        numbers = [n for n, own in enumerate(orders) if own == order]
        components = [next(iter(conditions[n].images)) for n in numbers]
        table = np.zeros((size, len(points)))
        table[components] = [weights[n] for n in numbers]
        add(numbers, balance.on_facets(points, table, order)[:, components])
    for number, (condition, own) in enumerate(zip(conditions, weights, strict=True)):
        if (direction := condition.direction) is not None:
            modes = balance.on_facets(points, np.outer(direction.any(axis=1), own))
            along = ratio((modes * direction).sum(axis=1), own)
            _, singular, right = np.linalg.svd(along, full_matrices=False)
            add([number], (right[singular > SLIDING] * own)[:, None])
    return np.concatenate(found)
