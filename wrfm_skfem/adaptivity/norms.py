"""What errors are measured against: the norm of each field."""

import numpy as np

from ..arrays import Array
from ..assembly.discretization import DiscreteSystem
from ..linalg.dense import squares_of
from ..problem.description import Description
from .parameters import ESTIMATOR


def field_weights(system: DiscreteSystem, problem: Description, norms: Array) -> Array:
    """Return one over the norm of the field of each component."""
    starts = np.cumsum(problem.layout) - problem.layout
    fields = np.sqrt(np.add.reduceat(norms**2, starts))
    measures = np.array([space.measure for space in system.spaces])
    units = np.sqrt(np.maximum.reduceat(measures @ system.softest, starts))
    faint = np.where(
        np.logical_or.reduceat(problem.has_trace, starts),
        ESTIMATOR.faint_field,
        ESTIMATOR.faint_pressure,
    )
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
    if not is_free.any() or widths.min() > ESTIMATOR.tiny_width:
        return None
    squares = np.array([squares_of(part) for part in modal])
    unbounded = is_free & (
        squares[widths <= ESTIMATOR.tiny_width].sum(axis=0)
        > ESTIMATOR.tiny_part * squares.sum(axis=0)
    )
    if not unbounded.any():
        return None
    return np.where(unbounded, np.minimum(widths / ESTIMATOR.near_width, 1.0)[:, None] ** 2, 1.0)
