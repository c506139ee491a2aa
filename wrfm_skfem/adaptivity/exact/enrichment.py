"""Refining subdomains with exact features: more of the family that the residual points at."""

from dataclasses import replace
from math import log10

import numpy as np

from ...arrays import Array
from ...assembly.exact.local import ExactLocal
from ...spaces.exact.subdomain import ExactSubdomain, Experience
from ...spaces.subdomain import Subdomain
from ..estimator import Approximation
from .parameters import ENRICHMENT, LIMITS
from .planner import Planner


def exact_steps(
    planner: Planner, approximation: Approximation, indicators: Array, falls: dict[int, float]
) -> dict[int, list[Subdomain]]:
    """Return what takes the place of each exact subdomain whose error must fall by a factor."""
    system = approximation.system
    numbers = [n for n, space in enumerate(system.spaces) if space.is_exact]
    if not (marked := [n for n in numbers if n in falls]):
        return {}
    parts = system.parts(approximation.vector)
    calls = [(system.locals[n], parts[n]) for n in numbers]
    walls = dict(zip(numbers, system.matrix.pool.fetch(_wall_residuals, calls), strict=True))
    squares = system.by_block(approximation.residual[:, None]) ** 2
    on_joints = np.zeros(len(squares))
    for number in numbers:
        stencil = system.stencils[number]
        rest = max(squares[number] - walls[number][0].sum(), 0.0) * (len(stencil) > 1)
        on_joints[stencil] += rest / max(len(stencil) - 1, 1)
        on_joints[number] += rest
    steps = {}
    for n in marked:
        subdomain = system.spaces[n].subdomain
        assert isinstance(subdomain, ExactSubdomain)
        shares = _shares(subdomain, on_joints[n], *walls[n])
        steps[n] = _step(
            planner, subdomain, shares, falls[n], indicators[n], approximation.falls[n]
        )
    return steps


def _step(
    planner: Planner,
    subdomain: ExactSubdomain,
    shares: tuple[float, Array],
    fall: float,
    error: float,
    residual_fall: float,
) -> list[Subdomain]:
    past = subdomain.experience
    digits = min(ENRICHMENT.margin - log10(fall), ENRICHMENT.longest_step)
    has_stalled = log10(past.error / error) < ENRICHMENT.poor_yield * past.added
    has_stalled |= residual_fall > ENRICHMENT.unmoved_fall and digits == ENRICHMENT.longest_step
    if has_stalled and (past.stalled >= LIMITS.most_stalls or error < LIMITS.rounding):
        return planner.given_up(subdomain.patch)
    if has_stalled:
        return planner.split(
            subdomain, replace(past, smooth=past.smooth / 2, error=np.inf, stalled=past.stalled + 1)
        )
    # Each family adds the digits by which its share lies above an even share of what is allowed.
    smooth, singular = shares
    with np.errstate(divide="ignore"):
        wanted = np.clip(
            digits
            + np.log10(
                np.append(
                    singular * np.count_nonzero(singular > 1e-3 * singular.max(initial=0.0)), smooth
                )
            )
            / 2,
            0,
            digits,
        )
    gains = dict(past.gains)
    for site, more in zip(subdomain.sites.tolist(), wanted.tolist(), strict=False):
        if site >= 0 and more:
            # A vertex that had no features gets its first.
            dormant = max(planner.dormancy(site) - past.gains.get(site, 0.0), 0.0)
            gains[site] = max(
                gains.get(site, 0.0),
                past.gains.get(site, 0.0) + max(more, dormant * (more > digits / 2)),
            )
    stalled = max(past.stalled - (log10(past.error / error) > past.added / 2 > 0), 0)
    experience = Experience(past.smooth + wanted[-1], gains, error, digits, stalled)
    return planner.enriched(subdomain, experience)


def _shares(
    subdomain: ExactSubdomain, on_joints: float, squares: Array, points: Array, is_mean: Array
) -> tuple[float, Array]:
    """Return the share of the squared residual that the smooth family may be to blame for, and that
    of each site. A point counts against its nearest corner and against the holes that it lies
    on."""
    resolution = subdomain.resolution
    at_corners: Array = np.zeros(len(resolution.corners))
    if len(at_corners) and len(points):
        nearest = np.abs(points[:, None] - resolution.corners).argmin(axis=1)
        at_corners = np.bincount(nearest, squares * ~is_mean, len(at_corners))
        # The vertices of a faceted curve move together, or they would wake one by one.
        is_weak = resolution.terms < 2
        at_corners[is_weak] = np.maximum(
            at_corners[is_weak], at_corners @ is_weak / max(is_weak.sum(), 1)
        )
    total = squares.sum() + on_joints + 1e-300
    is_near = np.abs(points[:, None] - resolution.poles) < ENRICHMENT.near_hole * resolution.radii
    rest = squares @ ~is_near.any(axis=1) + on_joints
    singular = np.append(at_corners, squares @ is_near)
    # Images, and the singular points of neighbours, show only on the rest.
    is_active = np.append(resolution.terms, resolution.orders) > 0
    singular += is_active * (singular == 0) * rest / max(is_active.sum(), 1)
    return rest / total, singular / total


def _wall_residuals(local: ExactLocal, part: Array) -> tuple[Array, Array, Array]:
    return local.residuals(part), local.wall_points, local.is_mean
