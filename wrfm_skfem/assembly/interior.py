"""Eliminating a subdomain's interior equations before the global solve.

The residual inside a subdomain reads no neighbour. Its lower moments are therefore set to zero
there and then, which leaves about as many unknowns as the subdomain's outline can carry.
"""

from functools import cache

import numpy as np

from ..arrays import Array
from ..linalg.subspace import Subspace
from ..spaces.degrees import coarser, multi_indices
from ..spaces.tests import Tests
from .balance import bends
from .blocks import Moment, Space
from .local import Local

# The moments stay this many degrees behind the features. With two, which is all that the features
# can meet, errors were up to ten times larger. With three they are about those of least squares.
LAG = 3
# With fewer subdomains or columns, the factorisation is too small a part of the cost.
FEWEST_SUBDOMAINS, FEWEST_COLUMNS = 10, 2000


def is_worth_eliminating(spaces: list[Space]) -> bool:
    columns = sum(space.columns for space in spaces)
    return len(spaces) >= FEWEST_SUBDOMAINS and columns >= FEWEST_COLUMNS


def interior_solutions(local: Local) -> tuple[Subspace, Subspace]:
    """Return the vectors that meet the interior equations, on the fine and the coarse level."""
    space, basis = local.space, local.space.basis
    tests, degrees = basis.tests, space.subdomain.degrees
    units = space.stiffest**-0.5
    units = units / units.max()
    sides = local.rows.reshape(space.size, len(tests), -1), local.load(Moment(local.t))[0]
    rows, load = (
        units[:, None, None] * (side if basis.whiten is None else basis.whiten @ side)
        for side in sides
    )
    # The modes of no energy have their own exact rows, on which these must not depend.
    lowest = 1 + bends(space)

    def solutions(degrees: tuple[int, ...], count: int) -> Subspace:
        chosen = _moments(tests, degrees, lowest)
        if space.size * len(chosen) >= count:
            return Subspace(count)
        own = rows[:, chosen, :count].reshape(-1, count)
        return Subspace.solving(own, load[:, chosen].reshape(-1, 1), np.resize(units, count))

    return solutions(degrees, space.columns), solutions(coarser(degrees), space.coarse_columns)


@cache
def _moments(tests: Tests, degrees: tuple[int, ...], lowest: int) -> Array:
    """Return the numbers of the tests whose residual is set to zero."""
    if min(degrees) < LAG:
        return np.zeros(0, int)
    wanted = multi_indices(tuple(degree - LAG for degree in degrees))
    is_wanted = (tests.indices[:, :, None] == wanted[:, None]).all(axis=0).any(axis=1)
    return np.flatnonzero(is_wanted & (tests.total_degrees >= lowest))
