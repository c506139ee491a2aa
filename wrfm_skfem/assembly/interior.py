"""Eliminating a subdomain's interior equations before the global solve.

The residual inside a subdomain reads no neighbour. Its lower moments are therefore set to zero
there and then, which leaves about as many unknowns as the subdomain's outline can carry.
"""

from functools import cache

import numpy as np

from ..arrays import Array
from ..linalg.subspace import Subspace
from ..spaces.degrees import coarser, multi_indices
from ..spaces.subdomain import Subdomain
from ..spaces.tests import Tests
from .balance import bends
from .blocks import Moment, Space
from .local import Local

# The moments stay this many degrees behind the features. With two, which is all that the features
# can meet, errors were up to ten times those of least squares. With three they are up to twice.
LAG = 3
# With fewer subdomains or columns, the factorisation is too small a part of the cost.
FEWEST_SUBDOMAINS, FEWEST_COLUMNS = 10, 3000
# Unless this share of the columns goes, the copy of the rows costs more than is saved.
LEAST_SHARE = 0.2


def to_eliminate(spaces: list[Space], has_source: Array) -> list[Subdomain]:
    """Return the subdomains whose interior equations are eliminated: none, unless it pays.

    At a singular point the best fit is far from meeting them. A body that bends owes its accuracy
    to a residual that is orthogonal to all features, and lost a factor of up to 300 without that.
    """
    columns = sum(space.columns for space in spaces)
    if len(spaces) < FEWEST_SUBDOMAINS or columns < FEWEST_COLUMNS or any(map(bends, spaces)):
        return []
    pairs = zip((space.subdomain for space in spaces), has_source, strict=True)
    chosen = [own for own, source in pairs if not (source or own.is_exact or own.is_singular)]
    equations = spaces[0].size * sum(len(_moments(own.tests, own.degrees)) for own in chosen)
    return chosen if equations >= LEAST_SHARE * columns else []


def interior_solutions(local: Local) -> tuple[Subspace, Subspace]:
    """Return the vectors that meet the interior equations, on the fine and the coarse level."""
    space, basis = local.space, local.space.basis
    tests, degrees = basis.tests, space.subdomain.degrees
    units = (space.stiffest.min() / space.stiffest) ** 0.5
    sides = local.rows.reshape(space.size, len(tests), -1), local.load(Moment(local.t))[0]
    rows, load = (
        units[:, None, None] * (side if basis.whiten is None else basis.whiten @ side)
        for side in sides
    )

    def solutions(degrees: tuple[int, ...], count: int) -> Subspace:
        chosen = _moments(tests, degrees)
        if space.size * len(chosen) >= count:
            return Subspace(count)
        own = rows[:, chosen, :count].reshape(-1, count)
        scales = np.tile(units, count // space.size)
        return Subspace.solving(own, load[:, chosen].reshape(-1, 1), scales)

    return solutions(degrees, space.columns), solutions(coarser(degrees), space.coarse_columns)


@cache
def _moments(tests: Tests, degrees: tuple[int, ...]) -> Array:
    """Return the numbers of the tests whose residual is set to zero."""
    if min(degrees) < LAG:
        return np.zeros(0, int)
    wanted = multi_indices(tuple(degree - LAG for degree in degrees))
    is_wanted = (tests.indices[:, :, None] == wanted[:, None]).all(axis=0).any(axis=1)
    # The constant has an exact row of its own, on which these must not depend.
    return np.flatnonzero(is_wanted)[1:]
