"""Which eigenvalues are sought, from which shift, and how well each must be known.

Both solvers find the largest values 1 / (λ - shift) of (a - shift m)⁻¹ m. A few guards beyond those
that were asked for are resolved just enough to show that they do come later.
"""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Complex
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...arrays import Array
from ...errors import WRFMError
from ...problem.pencil import Pencil
from ..options import whole_number
from .arnoldi import ColumnMap, largest

FEWEST_GUARDS, GUARD_SHARE = 2, 0.15
# A guard's error may be this share of its lead over the last value that was asked for.
LEAD_SHARE = 0.25
# Up to so many guards are added until the last leads by this share of the distance from the shift.
MOST_ADDED_GUARDS, CLEAR_LEAD = 24, 0.03
# The Krylov iteration may leave this share of the tolerance. Without symmetry, an error in it is
# magnified by a condition number that is not known, so it goes to rounding.
KRYLOV_SHARE, KRYLOV_ROUNDING = 1e-3, 1e-14
# The shift stays until its distance from the values is off by this factor.
SLACK = 10.0
# Moves of the shift within one round.
MOST_MOVES = 8
# The first shift lies off the real axis by this share of `near`.
FIRST_OFFSET = 0.02
# A value that cannot be told from zero counts as zero below this share of the next.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Verdict:
    """The relative `errors` of the values that were asked for, and for these and the guards the
    `excess` of each error over what it may be."""

    errors: Array
    excess: Array


class Search:
    def __init__(self, pencil: Pencil, count: Any, near: Any, tol: float, seed: int) -> None:
        self.pencil, self.count, self.tol, self.seed = (
            pencil,
            whole_number("count", count),
            tol,
            seed,
        )
        if near is not None and not (isinstance(near, Complex) and np.isfinite(complex(near))):
            raise WRFMError(f"near must be a finite number, not {near!r}.")
        self.near = None if near is None else complex(near)
        self.wanted = max(self.count, pencil.zeros) + max(FEWEST_GUARDS, round(GUARD_SHARE * count))
        self.shift: complex = 1.1 * pencil.floor - pencil.scale
        self.krylov_tol = KRYLOV_SHARE * tol * pencil.is_hermitian + KRYLOV_ROUNDING
        self._most = self.wanted + MOST_ADDED_GUARDS
        if self.near is not None:
            self.near = complex(self.near.real) if pencil.is_hermitian else self.near
            if self.near.real <= pencil.floor and pencil.is_hermitian:
                self.near = None
            else:
                self.shift = self.near + 1j * (FIRST_OFFSET * abs(self.near) + pencil.scale)

    def nearest(self, apply: ColumnMap, size: int, dtype: type) -> tuple[Array, Array]:
        """Return the values in the order in which they are wanted, and their vectors."""
        tol = self.krylov_tol
        while True:
            inverses, vectors = largest(apply, size, dtype, self.wanted, self.count, tol, self.seed)
            kept = np.abs(inverses) > KRYLOV_ROUNDING * np.abs(inverses).max(initial=0.0)
            values, vectors = self.shift + 1 / inverses[kept], vectors[:, kept]
            if len(values) < self.count:
                raise WRFMError(
                    f"At this size there are only {len(values)} eigenvalues. Lower count=, or "
                    "give a larger size or tol=."
                )
            order = np.argsort(self.distances(values), kind="stable")
            values, vectors = values[order], vectors[:, order]
            if len(values) < self.wanted or (self._covers(values) and self._is_clear(values)):
                return values, vectors
            self.wanted += self.wanted // 2

    def distances(self, values: Array) -> Array:
        if self.near is None and self.pencil.is_hermitian:
            return values.real
        own = values.real if self.pencil.is_hermitian else values
        return np.abs(own - (self.shift if self.near is None else self.near))

    def differences(self, values: Array, others: Array) -> Array:
        """Return how far each value is from those of another discretisation. One that only the
        other has shows in the distances."""
        gaps, found = np.abs(values[:, None] - others), np.full(len(values), np.abs(values).max())
        own, other = linear_sum_assignment(gaps**2)
        found[own] = gaps[own, other]
        shared = min(len(values), len(others))
        moved = np.abs(self.distances(values[:shared]) - self.distances(others[:shared]))
        found[:shared] = np.maximum(found[:shared], moved)
        # The last guard of either may be a value that the other stopped short of.
        found[self.count : shared] = moved[self.count :]
        return found

    def judge(self, values: Array, errors: Array) -> Verdict:
        """Take the absolute `errors` of the values."""
        relative = errors / self.sizes(values, errors)
        return Verdict(relative[: self.count], errors / self.allowed(values, errors))

    def allowed(self, values: Array, errors: Array) -> Array:
        """Return the absolute error that each value may have. They may come in any order."""
        distances = self.distances(values)
        leads = distances - np.sort(distances)[self.count - 1]
        return np.maximum(self.tol * self.sizes(values, errors), LEAD_SHARE * leads)

    def settles(self, values: Array, errors: Array) -> bool:
        """Return whether the values stand. If not, the shift has moved to where it suits them."""
        if self.near is not None:
            # On the real axis, least squares would hide a poorly resolved value beside the shift.
            offset, suited = abs(self.shift - self.near), self.distances(values).max() / 4
            if suited / SLACK < offset < 3 * suited or not suited:
                return True
            self.shift = self.near + 1j * suited
            return False
        # A value without one right digit may be no value at all.
        first = np.where(errors < np.abs(values - self.shift), values.real, np.inf).argmin()
        lowest, spread = float(values[first].real), float(np.ptp(values.real))
        suited = max(min(spread, self.sizes(values, errors)[first]) / 2, 2 * errors[first])
        gap = lowest - self.shift.real
        is_done = self.judge(values, errors).excess.max() <= 1
        is_suited = suited / SLACK**2 < gap < SLACK * suited or not self.pencil.is_hermitian
        if gap > 0 and (is_done or is_suited):
            return True
        self.shift = lowest - max(suited, -gap)
        return False

    def finished(
        self,
        values: Array,
        vectors: Array,
        errors: Array,
        gram: Callable[[Array], Array],
        with_guards: bool = False,
    ) -> tuple[Array, Array, Array]:
        """Return the values that were asked for in rising order, their vectors normalised in m,
        and their old numbers. `gram` gives the products in m of some columns."""
        count = len(values) if with_guards else self.count
        values = np.where(self._are_rigid(values, errors), 0, values)[:count]
        errors, is_real = errors[:count], self.pencil.problem.dtype is not complex
        if self.pencil.is_hermitian:
            values = values.real
        elif is_real:
            values = np.real_if_close(
                np.where(abs(values.imag) <= errors, values.real, values), 0.1
            )
            values = values if np.imag(values).any() else values.real
        order = np.lexsort((np.imag(values), values.real))
        values, vectors = values[order], vectors[:, order]
        if self.pencil.is_hermitian:
            return values, _orthonormal(vectors, values, gram, is_real), order
        return values, _normalised(vectors, gram, is_real * np.sqrt(self.tol)), order

    def _covers(self, values: Array) -> bool:
        """Whether the disc that was searched holds all that are nearer than the last one."""
        if self.near is None or self.pencil.is_hermitian:
            return True
        reach = np.abs(values - self.shift).max() - abs(self.shift - self.near)
        return bool(self.distances(values)[self.count - 1] <= reach)

    def _is_clear(self, values: Array) -> bool:
        """Whether the last guard lies beyond the cluster of the last value. No error is known of
        those that follow it, so within a cluster one of them might be the lower."""
        last, guard = self.distances(values)[[self.count - 1, -1]]
        reach = CLEAR_LEAD * abs(values[self.count - 1] - self.shift)
        return bool(guard - last > reach or self.wanted >= self._most)

    def _are_rigid(self, values: Array, errors: Array) -> Array:
        sizes = np.abs(values)
        is_least = np.argsort(np.argsort(sizes)) < self.pencil.zeros
        return is_least & (sizes <= 10 * errors + NEGLIGIBLE**2 * sizes.max())

    def sizes(self, values: Array, errors: Array) -> Array:
        """Return what each error is relative to: for a zero, the first value that is not."""
        sizes = np.abs(values)
        is_zero = self._are_rigid(values, errors)
        certain = sizes[~is_zero & (sizes > errors)]
        first = certain.min() if len(certain) else sizes.max() or self.pencil.scale
        is_zero |= (sizes <= errors) & (errors <= NEGLIGIBLE * first)
        return np.where(is_zero, first, sizes)


def _orthonormal(
    vectors: Array, values: Array, gram: Callable[[Array], Array], is_real: bool
) -> Array:
    """Return the modes of the nearest Hermitian operator. The discrete one is not quite that, and
    a multiple value may come with any combinations, complex ones too."""
    count, parts, mixing = len(values), vectors, np.eye(len(values))
    if is_real and np.iscomplexobj(vectors):
        parts, mixing = np.hstack([vectors.real, vectors.imag]), np.vstack([mixing, 1j * mixing])
    products = gram(parts)
    scales = np.tile(np.einsum("ik,ij,jk->k", mixing.conj(), products, mixing).real ** -0.5, 2)
    scales = scales[: len(products)]
    products = products * np.outer(scales, scales)
    squares, directions = np.linalg.eigh(products)
    basis = directions[:, -count:] / np.sqrt(squares[-count:])
    coordinates = basis.conj().T @ products @ mixing
    # By rank and not by value, so that an error of a high mode does not swamp the low ones.
    operator = (coordinates * np.arange(count)) @ np.linalg.inv(coordinates)
    operator = (operator + operator.conj().T) / 2
    modes = (parts * scales) @ basis @ np.linalg.eigh(operator.real if is_real else operator)[1]
    return modes * np.sign(_peaks(modes)).conj()


def _normalised(vectors: Array, gram: Callable[[Array], Array], real_within: float) -> Array:
    vectors = vectors * np.sign(_peaks(vectors)).conj()
    is_real = np.abs(vectors.imag).max(axis=0) <= real_within * np.abs(vectors).max(axis=0)
    vectors = vectors.real if is_real.all() else np.where(is_real, vectors.real, vectors)
    return vectors / np.sqrt(np.abs(gram(vectors).diagonal()))


def _peaks(vectors: Array) -> Array:
    return vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
