"""Fitting the data inside a patch by polynomials."""

from collections.abc import Callable, Iterator
from math import log
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ...arrays import Array
from ...domain.patch import Patch
from ...linalg.triangles import stacked_triangle
from ...spaces.exact.polynomials import terms_up_to
from ...spaces.subdomain import Subdomain
from ..scheme import WeakScheme
from ..volume import Volume

# Data are fitted by polynomials of these degrees in turn, by the number of axes,
DEGREES = {1: (8, 20), 2: (6, 13, 20), 3: (5, 10)}
# as long as each leaves this share of the last one's misfit.
PROGRESS = 0.1
# The fit is damped by this much, since a patch that leaves its box partly empty cannot fix it.
DAMPING = 1e-13
# Data whose rule needs more points than this are cheaper to test than to fit.
MOST_POINTS = 50_000
# A first look measures the fall of a series between these degrees, at so many points.
LOW, HIGH, PROBED = 6, 11, 320


class Fit(NamedTuple):
    """`series` (rows, terms) up to a `degree`, with the root mean square of their `misfit`."""

    series: Array
    degree: int
    misfit: float


class Readings:
    """The data on a patch, on a rule for each of the `DEGREES`. Each is read when first needed."""

    def __init__(self, scheme: WeakScheme, patch: Patch) -> None:
        self.scheme, self.patch = scheme, patch
        self._volumes: dict[int, Volume] = {}

    def __iter__(self) -> Iterator[tuple[int, Volume]]:
        scheme = self.scheme
        for degree in DEGREES[scheme.problem.dim]:
            if degree not in self._volumes:
                subdomain = Subdomain(self.patch, 1).with_degree(degree - 2)
                order = scheme.facet_data([subdomain], None).order
                self._volumes[degree] = Volume(scheme.survey, subdomain, order, None)
            yield degree, self._volumes[degree]

    def fit(
        self, read: Callable[[Volume], Array | None], allowed: Callable[[Array], Array]
    ) -> tuple[Fit, Volume] | None:
        """Return the series of least degree whose misfit is `allowed` at that degree.

        `read` gives the values (rows, points) on a volume's rule, or None to give up.
        """
        earlier = np.inf
        for highest, volume in self:
            if len(volume.region.points) > MOST_POINTS or (table := read(volume)) is None:
                break
            limits = allowed(np.arange(highest + 1))
            fit = _fitted(volume, table, limits)
            if fit.misfit <= limits[fit.degree]:
                return fit, volume
            if fit.misfit > PROGRESS * earlier:
                break
            earlier = fit.misfit
        return None


def degree_to_fit(xi: Array, table: Array, error: float) -> float:
    """Return about the degree that leaves an error of values (rows, points) at spread points."""
    misfits = _misfits(xi, np.full(xi.shape[1], 1 / xi.shape[1]), table, HIGH)[0]
    if misfits[HIGH] <= error:
        return float(np.argmax(misfits <= error))
    return HIGH + (HIGH - LOW) * log(error / misfits[HIGH]) / log(misfits[HIGH] / misfits[LOW])


def _fitted(volume: Volume, table: Array, limits: Array) -> Fit:
    """Return the series of least degree that meets its limit, or else that of the highest."""
    xi, weights = volume.region.xi, volume.region.weights
    misfits, upper = _misfits(xi, weights, table, len(limits) - 1)
    degree = int(np.append((misfits <= limits)[:-1], True).argmax())
    end = len(terms_up_to(degree, len(xi)))
    series = solve_triangular(upper[:end, :end], upper[:end, -len(table) :])
    return Fit(series.T, degree, float(misfits[degree]))


def _misfits(xi: Array, weights: Array, table: Array, highest: int) -> tuple[Array, Array]:
    """Return the root mean square that each degree leaves of the values (rows, points), and the
    triangle of the QR factorisation of the polynomials followed by the values."""
    terms = terms_up_to(highest, len(xi))
    rows = (np.vstack([terms.values(xi), table]) * np.sqrt(np.abs(weights))).T
    upper = stacked_triangle(np.diag(DAMPING * (np.arange(rows.shape[1]) < len(terms))), rows)
    squares = (np.abs(upper[:, len(terms) :]) ** 2).sum(axis=1)
    ends = np.searchsorted(terms.total_degrees, np.arange(highest + 1), side="right")
    return np.sqrt(np.cumsum(squares[::-1])[::-1][ends]), upper
