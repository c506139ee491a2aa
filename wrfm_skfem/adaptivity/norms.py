"""What errors are measured against: the norm of each field."""

import numpy as np

from ..arrays import Array
from ..assembly.discretization import DiscreteSystem
from ..problem.description import Description

# A field this small beside the others, in energy, is measured against them and not itself.
# A pressure is known only as well as the stresses that it balances.
FAINT_FIELD, FAINT_PRESSURE = 1e-3, 0.2
# A pressure has no norm if a fair part of it lies in subdomains below this share of the domain.
# It then counts less in those below the second share.
TINY, NEAR = 2e-3, 0.05


def field_weights(system: DiscreteSystem, problem: Description, norms: Array) -> Array:
    """Return one over the norm of the field of each component."""
    starts = np.cumsum(problem.layout) - problem.layout
    fields = np.sqrt(np.add.reduceat(norms**2, starts))
    measures = np.array([space.measure for space in system.spaces])
    units = np.sqrt(np.maximum.reduceat(measures @ system.softest, starts))
    faint = np.where(np.logical_or.reduceat(problem.has_trace, starts), FAINT_FIELD, FAINT_PRESSURE)
    floors = np.minimum(faint * (units * fields).max() / units, np.linalg.norm(fields))
    fields = np.maximum(fields, floors)
    return np.repeat(1 / np.where(fields > 0, fields, 1e-100), problem.layout)


def counted_shares(
    system: DiscreteSystem, problem: Description, modal: list[Array]
) -> Array | None:
    """Return how much each subdomain's components count, or None if all count in full.

    Where a velocity jumps, the pressure grows like 1 / r and has no L2 norm. It then counts
    by the square of the distance, of which the width of a graded subdomain is a measure.
    """
    finder, is_free = system.finder, ~problem.has_trace
    widths = (finder.hi - finder.lo).max(axis=1) / finder.chart.diameter
    if not is_free.any() or widths.min() > TINY:
        return None
    squares = np.array([squares_of(part[:, ::3]) for part in modal])
    unbounded = is_free & (squares[widths <= TINY].sum(axis=0) > 0.05 * squares.sum(axis=0))
    if not unbounded.any():
        return None
    return np.where(unbounded, np.minimum(widths / NEAR, 1.0)[:, None] ** 2, 1.0)


def squares_of(matrix: Array) -> Array:
    return np.einsum("ik,ik->k", matrix.conj(), matrix).real


def ratio(top: Array | float, bottom: Array | float) -> Array:
    return top / np.where(np.asarray(bottom) > 0, bottom, np.inf)


def as_indicators(sizes: Array) -> Array:
    """Turn sizes that add by their squares into shares that add up to the same total."""
    return ratio(sizes**2, float(np.linalg.norm(sizes)))
