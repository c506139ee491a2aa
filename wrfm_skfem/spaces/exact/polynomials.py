"""Polynomials on a subdomain's box that solve a constant operator, with a load or without."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import qr

from ...arrays import Array
from ...domain.frame import Frame
from ...linalg.triangles import damped_least_squares
from ..degrees import coarser
from ..tests import Tests, tests_up_to

# Where lower terms leave no polynomial solution, the degree rises by so much at a time.
DEGREE_STEP = 4
# This picks the smallest of the many solutions.
DAMPING = 1e-9
# The most degrees that a tail may have, by the number of axes.
LONGEST_TAIL = {1: 24, 2: 12, 3: 4}
# A polynomial of which its tail cancels all but this share is lost.
FAINT_START = 1e-3


@dataclass(frozen=True, eq=False)
class Polynomials:
    """`series` (components, terms, members) in the Legendre products up to a `degree` on a frame.

    The first `leading` members make the coarser level.
    """

    frame: Frame
    degree: int
    series: Array
    leading: int

    def jets(self, x: Array, inward: Array, gradient: bool) -> Array:
        terms, series = terms_up_to(self.degree, len(x)), self.series[:, None]
        if gradient:
            slopes = [terms.derivative(row).T @ self.series for row in self.frame.scaling.T]
            series = np.stack([self.series, *slopes], axis=1)
        return terms.values(self.frame.local(x)).T @ series

    def coarse(self) -> Array:
        return np.arange(self.series.shape[2]) < self.leading


def terms_up_to(degree: int, dim: int) -> Tests:
    return tests_up_to((degree,) * dim)


def particular_solution(
    tensor: Array, frame: Frame, load: Array, degree: int, highest: int, allowed: float
) -> tuple[Polynomials, float] | None:
    """Solve L u = f for the series `load` (equations, terms) of some degree.

    Returns u, and the root mean square of the residual, if that can be made as small
    as `allowed` with at most the `highest` degree.
    """
    size, dim = len(tensor), len(frame.centre)
    for degree in range(degree + 2, highest + 1, DEGREE_STEP):  # noqa: B020
        matrix, rows, columns = _strong_form(tensor, frame.scaling, terms_up_to(degree, dim))
        target = np.pad(load, ((0, 0), (0, len(matrix) // size - load.shape[1]))).ravel() * rows
        series = damped_least_squares(matrix, target[:, None], DAMPING)
        misfit = float(np.linalg.norm((matrix @ series[:, 0] - target) / rows))
        if misfit <= allowed:
            return Polynomials(
                frame, degree, (series * columns[:, None]).reshape(size, -1, 1), 1
            ), misfit
    return None


def solving_polynomials(
    tensor: Array, has_trace: Array, frame: Frame, degree: int, allowed: float
) -> Polynomials | None:
    """Return all solutions of L u = 0 up to a degree.

    Under lower terms each gets a tail of higher degrees, until it leaves a relative residual that
    is `allowed`. That fails where those terms rule the box.
    """
    # Boxes of one shape share the polynomials.
    width = 2.0 ** np.round(np.log2(frame.half_widths.max()))
    lengths = np.append(1.0, np.full(len(frame.centre), 1 / width))
    scaled = (tensor * lengths[:, None, None] * lengths).astype(complex)
    key = scaled.tobytes(), tuple(has_trace), (frame.scaling * width).tobytes()
    found = _solving_series(*key, len(frame.centre), degree, allowed)
    return found and Polynomials(frame, *found)


@lru_cache(maxsize=32)
def _solving_series(
    packed: bytes, has_trace: tuple[bool, ...], scaled: bytes, dim: int, degree: int, allowed: float
) -> tuple[int, Array, int] | None:
    size, scaling = len(has_trace), np.frombuffer(scaled).reshape(dim, dim)
    tensor = np.frombuffer(packed, complex).reshape((size, dim + 1) * 2)
    tensor = tensor if tensor.imag.any() else tensor.real
    principal, count = tensor.copy(), sum(has_trace)
    principal[:count, 0, :count] = principal[:count, :, :count, 0] = 0
    terms = terms_up_to(degree, dim)
    matrix, _, columns = _strong_form(principal, scaling, terms)
    is_coarse = np.tile(terms.total_degrees <= coarser((degree,))[0], size)
    coarse = np.zeros((len(matrix), 0), matrix.dtype)
    for chosen in (is_coarse, np.ones_like(is_coarse)):
        more = _null_space(np.vstack([matrix[np.ix_(chosen, chosen)], coarse[chosen].conj().T]))
        leading, coarse = coarse.shape[1], np.pad(coarse, ((0, 0), (0, more.shape[1])))
        coarse[chosen, leading:] = more
    series = (coarse * columns[:, None]).reshape(size, len(terms), -1)
    if (principal == tensor).all():
        return degree, series, leading
    for higher in range(degree + DEGREE_STEP, degree + LONGEST_TAIL[dim] + 1, DEGREE_STEP):
        matrix, _, columns = _strong_form(tensor, scaling, terms := terms_up_to(higher, dim))
        start = np.pad(series, ((0, 0), (0, len(terms) - series.shape[1]), (0, 0)))
        start = start.reshape(len(matrix), -1) / columns[:, None]
        whole = start - damped_least_squares(matrix, matrix @ start, DAMPING)
        # The members of high degree take a small part in any solution.
        misfits = np.linalg.norm(matrix @ whole, axis=0) * higher**2
        sizes = np.linalg.norm(whole, axis=0)
        if (misfits <= allowed * sizes)[:leading].all() and (
            sizes > FAINT_START * np.linalg.norm(start, axis=0)
        ).all():
            return higher, (whole * columns[:, None]).reshape(size, len(terms), -1), leading
    return None


def _null_space(matrix: Array) -> Array:
    rows = matrix[matrix.any(axis=1)]
    if not len(rows):
        return np.eye(matrix.shape[1])
    span, upper, _ = qr((rows / np.linalg.norm(rows, axis=1)[:, None]).conj().T, pivoting=True)
    return span[:, int((np.abs(upper.diagonal()) > DAMPING).sum()) :]


def _strong_form(tensor: Array, scaling: Array, terms: Tests) -> tuple[Array, Array, Array]:
    """Return the matrix of L on the series of each component in turn, and the factors of its rows
    and columns that have freed it of units."""
    size, count = len(tensor), len(terms)
    slopes = [np.eye(count), *(terms.derivative(row).T for row in scaling.T)]
    matrix = np.zeros((size, count, size, count), tensor.dtype)
    for i, j in zip(*np.nonzero(tensor.any(axis=(0, 2))), strict=True):
        product = -slopes[i] @ slopes[j] if i else slopes[j]
        matrix += tensor[:, i, :, j][:, None, :, None] * product[:, None]
    sizes = np.abs(matrix).max(axis=(1, 3))
    rows = 1 / sizes[:, sizes.diagonal().argmax()].clip(sizes.max(axis=1) * 1e-30)
    rows = np.where(sizes[:, sizes.diagonal().argmax()] > 0, rows, 1 / sizes.max(axis=1))
    columns = 1 / (rows[:, None] * sizes).max(axis=0)
    rows, columns = np.repeat(rows, count), np.repeat(columns, count)
    return rows[:, None] * matrix.reshape(len(rows), -1) * columns, rows, columns
