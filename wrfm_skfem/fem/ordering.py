"""A nested dissection of the elements, which keeps the fill of a sparse LU low."""

import numpy as np

from ..arrays import Array
from .space import ElementSpace


def elimination_order(space: ElementSpace) -> Array:
    """Return the free unknowns with each separator after the two halves that it parts.

    Within a separator the pressures come last, when their pivots are no longer zero.
    """
    codes = _halves(space.grid.centres)
    low, high = np.full(space.size, codes.max()), np.zeros(space.size, dtype=codes.dtype)
    for offset, dofs in zip(space.offsets, space.dofs, strict=False):
        unknowns = (offset + dofs.element_dofs).ravel()
        repeated = np.tile(codes, len(dofs.element_dofs))
        np.minimum.at(low, unknowns, repeated)
        np.maximum.at(high, unknowns, repeated)
    free = ~space.fixed
    if holds := space.holds:
        free = holds.elimination.free
        # An unknown also reaches the elements across a contact, and those of its dependents.
        contacts = [(source.ravel(), target.ravel()) for *_, source, target in holds.contacts]
        for reached, unknowns in [*contacts, holds.elimination.trial.tocoo().coords]:
            np.minimum.at(low, unknowns, low[reached])
            np.maximum.at(high, unknowns, high[reached])
    level = np.frexp(low ^ high)[1].astype(codes.dtype)
    order = np.lexsort((space.lowered[space.components], level, high | (1 << level) - 1))
    return order[free[order]]


def _halves(centres: Array) -> Array:
    """Return a code per element, whose bits say on which side of each cut it lies."""
    count = len(centres)
    codes, order = np.zeros(count, dtype=np.int64), np.arange(count)
    for _ in range(count.bit_length() + 2):
        _, starts, groups, sizes = np.unique(
            codes, return_index=True, return_inverse=True, return_counts=True
        )
        here = centres[order]
        extents = np.maximum.reduceat(here, starts) - np.minimum.reduceat(here, starts)
        along = here[np.arange(count), extents.argmax(axis=1)[groups]]
        inner = np.lexsort((along, groups))
        order, along = order[inner], along[inner]
        # Cut at the widest gap near the middle: on a structured mesh that is a plane of facets.
        rank = np.arange(count) - starts[groups]
        gaps = np.diff(along, prepend=along[0]) * (rank > 0)
        off_middle = np.abs(rank / sizes[groups] - 0.5)
        merit = np.where(off_middle <= 0.17, gaps * (1 - off_middle), -off_middle)
        cuts = np.lexsort((-merit, groups))[starts]
        codes = 2 * codes + (np.arange(count) >= cuts[groups])
    return codes[np.argsort(order)]
