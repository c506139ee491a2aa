"""Large dense operations in strips, so that threads can share the few fronts at a tree's top.

The strips are the same for any number of threads, and so is the rounding.
"""

from ..arrays import Array
from ..clock import check_deadline
from . import kernels
from .pool import Pool

# BLAS loses only a few per cent on strips this wide.
STRIP = 384


def cholesky(matrix: Array, team: Pool) -> bool:
    """Overwrite a matrix with its lower factor; return whether it was positive definite."""
    if len(matrix) <= 2 * STRIP:
        return kernels.cholesky(matrix)
    first, below, rest = matrix[:STRIP, :STRIP], matrix[STRIP:, :STRIP], matrix[STRIP:, STRIP:]
    if not kernels.cholesky(first):
        return False
    eliminate(first, below, rest, team)
    return cholesky(rest, team)


def eliminate(lower: Array, below: Array, rest: Array, team: Pool, subtract: bool = True) -> None:
    """Divide `below` by the factor `lower`, and take its Gram matrix from `rest`, or add it."""
    check_deadline()
    height, width = below.shape
    starts = range(0, height, STRIP)
    strips = [(below[start : start + STRIP], lower) for start in starts]
    team.map(kernels.divide, strips, STRIP * width**2)
    corners = [(rest[start:, start : start + STRIP], below[start:], subtract) for start in starts]
    team.map(_add_gram, corners, STRIP * width * height)


def _add_gram(strip: Array, rows: Array, subtract: bool) -> None:
    width = strip.shape[1]
    kernels.add_gram(strip[:width], rows[:width], subtract)
    kernels.add_product(strip[width:], rows[width:], rows[:width], subtract)
