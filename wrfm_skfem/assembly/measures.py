"""Sizes of the parts of a solution, per subdomain."""

import numpy as np

from ..arrays import Array
from ..linalg.dense import squares_of
from ..spaces.features import count_of_degree
from .blocks import Space
from .discretization import DiscreteSystem

# The coarser level lacks this share of the degrees, and at least two.
COARSER = 0.2


def coarse_columns(system: DiscreteSystem) -> Array:
    """Return the number of each subdomain's columns that make the coarser level."""
    return system.size * np.array([_leading(space) for space in system.spaces])


def fine_squares(system: DiscreteSystem, vector: Array) -> Array:
    """Return the squared L2 norms (subdomains, components) of the part beyond the coarser level."""
    parts = zip(system.spaces, system.split(vector), map(_leading, system.spaces), strict=True)
    return np.array([s.measure * squares_of(s.basis.modal[:, n:] @ z[n:]) for s, z, n in parts])


def squared_weights(system: DiscreteSystem, vector: Array) -> float:
    """Return the squared L2 norm that a solution would have if its features did not cancel."""
    parts = zip(system.spaces, system.split(vector), strict=True)
    return sum(s.measure * squares_of(s.basis.transform @ part).sum() for s, part in parts)


def squared_slopes(space: Space, modal: Array) -> Array:
    """Return the squared L2 norm of the gradient of each column of coordinates."""
    return space.basis.slopes(modal, space.subdomain)


def _leading(space: Space) -> int:
    degree, axes = space.subdomain.degree, space.subdomain.axes
    lower = max(degree - max(2, round(COARSER * degree)), 0)
    share = count_of_degree(lower, axes) / count_of_degree(degree, axes)
    return max(round(share * len(space.basis)), 1)
