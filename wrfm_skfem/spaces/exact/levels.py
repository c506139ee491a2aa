"""Which members of a family make the coarser level of the error estimate."""

import numpy as np

from ...arrays import Array

# The coarser level lacks this share of each family.
COARSER = 0.2
# Plane waves converge at once beyond their wave number, so a few less make a coarser level.
MOST_DROPPED = 6


def members(counts: Array) -> tuple[Array, Array]:
    """Number the members of groups: each one's group, and its place there from 1 on."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners] + 1


def dropped(count: int) -> int:
    """Return how many members of a smooth family the coarser level lacks. Symmetry may leave every
    other one idle, so they are at least two."""
    return min(max(round(COARSER * count), 2), MOST_DROPPED)


def smooth_coarse(count: int) -> Array:
    return np.arange(count) < count - dropped(count)


def singular_coarse(counts: Array) -> Array:
    """Mark the members of the groups of so many at each singular point."""
    owners, places = members(counts)
    return places <= (counts - np.minimum(np.ceil(COARSER * counts), MOST_DROPPED))[owners]
