"""Scanning data along curves for the points where they jump, kink or hide a narrow feature."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from ...arrays import Array
from ...clock import check_deadline
from ...domain.arcs import Arcs
from ...domain.points import Points
from ...errors import WRFMError
from ..survey import Survey

# Each panel is read at so many points, which all but touch its ends, and is split in so many.
NODES, FAN = 12, 4
_PLACES = (1 - np.cos(np.pi * np.arange(NODES) / (NODES - 1))).clip(2e-6, 2 - 2e-6) / 2
_TO_SERIES = np.linalg.inv(legvander(2 * _PLACES - 1, NODES - 1)).T
# The first panels are at most this share of the diameter long.
FIRST_PANEL = 1 / 16
# They follow the first facet of a side, which on a graded mesh may be tiny, up to this number.
MOST_PANELS = 2048
# Data whose last coefficients are below this share of their size are smooth on a panel.
SMOOTH = 1e-11
# Data that are not yet smooth on this share of the diameter are singular.
SINGULAR = 1e-4
# The search for a singular point ends at this share of the diameter. At the end of a side it ends
# sooner, since data may be infinite there.
LOCATED, LOCATED_AT_END = 1e-13, 1e-8
# With more singular points than this, the data count as rough all over.
MOST_POINTS = 64
# A panel has detail where the upper half of its series holds this share of its bend.
DETAIL = 1e-2
# Data are unbounded if, on this share of the diameter, they exceed all first samples by this
# factor.
TINY, GROWTH = 1e-7, 1.3


@dataclass(frozen=True)
class Scan:
    """The singular `points`, as complex numbers, each located to within one of the `gaps`.

    `marks` are points that a rule must be dense around, one of the `spacings` apart. The facets
    `noisy` have too many singular points to list. Toward the `poles` the data grow without bound.
    """

    points: Array
    gaps: Array
    marks: Array
    spacings: Array
    noisy: Array
    poles: Array


def data_vary(survey: Survey) -> Array:
    """Mark the facets whose Dirichlet data or terms vary in space."""
    dirichlet = survey.problem.dirichlet
    is_varying = np.array([not own.constant for own in dirichlet.values] + [False])
    masks = [np.asarray(term.mask) for term in survey.facet_terms if term.varies_in_space]
    return np.asarray(np.any([*is_varying[dirichlet.source], *masks], axis=0))


def scan(
    arcs: Arcs, read: Callable[[Points], Array], lengths: Array, diameter: float, tol: float
) -> Scan:
    """`read` gives rows of data at points. `lengths` are those of the facets under each arc."""
    counts = np.ceil(arcs.lengths / np.minimum(FIRST_PANEL * diameter, 2 * lengths)).astype(int)
    counts = np.minimum(counts, MOST_PANELS)
    panels, ends = _divided(arcs, counts, np.ones((2, len(arcs)), bool))
    sizes: Array | None = None
    poles = arcs.start[:0]
    found, detailed, noisy = [arcs[:0]], [arcs[:0]], arcs.facets[:0]
    while len(panels):
        check_deadline()
        at = panels[np.repeat(np.arange(len(panels)), NODES)].points(np.tile(_PLACES, len(panels)))
        try:
            values = read(at).reshape(-1, len(panels), NODES)
        except WRFMError:
            # The data are not finite here. Plain features cope with that, or say so.
            noisy = panels.facets
            break
        if sizes is None:
            sizes = np.abs(values).max(axis=(1, 2)) + 1e-300
        series = (np.abs(values @ _TO_SERIES) / sizes[:, None, None]).max(axis=0)
        upper, is_short = series[:, NODES // 2 :].max(axis=1), panels.lengths < SINGULAR * diameter
        has_detail = upper > np.maximum(DETAIL * series[:, 2:].max(axis=1), tol / 10)
        detailed.append(panels[has_detail & ~is_short])
        is_rough = series[:, -2:].max(axis=1) > SMOOTH
        is_growing = (np.abs(values).max(axis=2) > GROWTH * sizes[:, None]).any(axis=0)
        poles = np.append(poles, panels[is_growing & (panels.lengths < TINY * diameter)].at(0.5))
        found.append(panels[is_rough & is_short])
        if (is_rough & (panels.lengths < FIRST_PANEL**2 * diameter)).sum() > 8 * MOST_POINTS:
            noisy = panels.facets[is_rough]
            break
        is_rough &= panels.lengths > diameter * np.where(ends.any(axis=0), LOCATED_AT_END, LOCATED)
        panels, ends = _divided(panels[is_rough], np.full(is_rough.sum(), FAN), ends[:, is_rough])
    points, gaps = _distinct(Arcs.join(found), SINGULAR * diameter)
    if len(points) > MOST_POINTS:
        points, gaps, noisy = points[:0], gaps[:0], np.append(noisy, Arcs.join(found).facets)
    fine = Arcs.join(detailed)
    marks = np.concatenate([fine.at(t) for t in np.arange(FAN + 1) / FAN])
    return Scan(points, gaps, marks, np.tile(fine.lengths / FAN, FAN + 1), noisy, poles)


def _divided(arcs: Arcs, counts: Array, ends: Array) -> tuple[Arcs, Array]:
    """Cut each arc into a number of parts, a little off the round places where data tend to kink.

    `ends` (2, n) marks the starts and the ends that were there from the first.
    """
    owners = np.repeat(np.arange(len(arcs)), counts)
    places = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners] + np.arange(2)[:, None]
    shares = places / counts[owners]
    is_end = shares == np.arange(2)[:, None]
    shares += ~is_end * (np.pi / 50) / counts[owners]
    return arcs[owners].part(*shares), ends[:, owners] & is_end


def _distinct(panels: Arcs, apart: float) -> tuple[Array, Array]:
    """Return the middle and the length of the shortest panel in each cluster."""
    panels = panels[np.argsort(panels.lengths, kind="stable")]
    middles, is_left, kept = panels.at(0.5), np.ones(len(panels), bool), list[Any]()
    while is_left.any() and len(kept) <= MOST_POINTS:
        kept.append(is_left.argmax())
        is_left &= np.abs(middles - middles[kept[-1]]) > 2 * apart
    return middles[kept], panels.lengths[kept]
