"""The units of a system's equations and unknowns, found from the sizes of its terms."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...arrays import Array
from ...errors import WRFMError


def equation_scales(gains: Array, loads: Array, given: Array) -> tuple[Array, Array]:
    """Return the factors that bring each equation to size one, and each unknown's likely size.

    `gains` (equations, components) is the size of each term for an unknown of size one. `loads`
    are the sizes of the right sides, and `given` those that the conditions give the unknowns.
    """
    with np.errstate(divide="ignore"):
        logs, load_logs, sizes = np.log(gains), np.log(loads), np.log(given)
    try:
        rows = linear_sum_assignment(-logs.T)[1]
    except ValueError:
        raise WRFMError(
            "The equations do not determine every unknown: some of them hold fewer unknowns than "
            "their number. Check for a repeated equation or a coefficient that is zero."
        ) from None
    # How large each unknown gets from each other one. The best pairing leaves no loop that grows.
    pivots = logs[rows].diagonal()
    drives = logs[rows] - pivots[:, None]
    sizes = np.maximum(sizes, load_logs[rows] - pivots)
    while True:
        for _ in rows:
            sizes = (drives + sizes).max(axis=1)
        known = np.isfinite(sizes)
        if known.all():
            return np.exp(-(logs + sizes).max(axis=1)), np.exp(sizes)
        # An unknown that nothing drives is as large as it can be without swamping the others.
        room = (sizes[known, None] - drives[known][:, ~known]).min(axis=0, initial=np.inf)
        first = room.argmin()
        sizes[np.flatnonzero(~known)[first]] = room[first] if np.isfinite(room[first]) else 0.0
