"""Refining subdomains with exact features: more of the family that the residual points at."""

from dataclasses import dataclass
from math import log10

import numpy as np

from ...arrays import Array
from ...assembly.exact.local import ExactLocal
from ...spaces.exact.subdomain import ExactSubdomain, Experience
from ...spaces.subdomain import Subdomain
from ..estimator import Approximation
from .parameters import ENRICHMENT, LIMITS, VARYING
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
    needs = {}
    for n in marked:
        subdomain = system.spaces[n].subdomain
        assert isinstance(subdomain, ExactSubdomain)
        shares = _shares(subdomain, on_joints[n], *walls[n])
        errors = np.array([indicators[n], np.sqrt(walls[n][0].sum() + on_joints[n])]) + 1e-300
        needs[n] = _Need(subdomain, *shares, falls[n], errors, approximation.falls[n])
    # Neighbours share singular points, so all of those are settled before any features are drawn.
    rising = [need for need in needs.values() if not need.has_stalled]
    if rising:
        sites = np.concatenate([need.subdomain.sites for need in rising])
        planner.raise_digits(sites, np.concatenate([need.wanted[:-1] for need in rising]))
    steps = {number: need.step(planner) for number, need in needs.items()}
    return planner.all_or_none([space.subdomain for space in system.spaces], steps)


@dataclass(frozen=True)
class _Need:
    """A subdomain whose error must `fall` by a factor; `errors` holds it and the residual. The
    `smooth` family and each of the `singular` points answer for a share of its residual."""

    subdomain: ExactSubdomain
    smooth: float
    singular: Array
    fall: float
    errors: Array
    residual_fall: float

    @property
    def digits(self) -> float:
        return min(ENRICHMENT.margin - log10(self.fall), ENRICHMENT.longest_step)

    @property
    def achieved(self) -> float:
        """Near a resonance the error waits until the residual has fallen far, so either counts."""
        return log10((self.subdomain.experience.errors / self.errors).max())

    @property
    def has_stalled(self) -> bool:
        terms = self.subdomain.resolution.terms
        if self.singular[: len(terms)] @ (terms == 0) > ENRICHMENT.dormant_share:
            return False
        return self.achieved < ENRICHMENT.poor_yield * self.subdomain.experience.added

    @property
    def is_hopeless(self) -> bool:
        """No digit is right, and the finer level did not help, as it would near a resonance."""
        return (
            self.errors[0] > VARYING.hopeless_error and self.residual_fall > VARYING.hopeless_fall
        )

    @property
    def wanted(self) -> Array:
        """Each family, the smooth one last, adds the digits by which its share lies above an even
        share of what is allowed."""
        count = np.count_nonzero(self.singular > 1e-3 * self.singular.max(initial=0.0))
        shares = np.append(self.singular * count, self.smooth)
        return np.clip(self.digits + np.log10(shares + 1e-300) / 2, 0, self.digits)

    def step(self, planner: Planner) -> list[Subdomain]:
        subdomain, past = self.subdomain, self.subdomain.experience
        if subdomain.material.equation and self.is_hopeless:
            return planner.given_up(subdomain.patch)
        if not self.has_stalled:
            stalled = max(past.stalled - (self.achieved > past.added / 2 > 0), 0)
            more = Experience(past.smooth + self.wanted[-1], self.errors, self.digits, stalled)
            return planner.enriched(subdomain, more)
        limits = VARYING if subdomain.material.equation else LIMITS
        if past.stalled >= limits.most_stalls or self.errors[0] < LIMITS.rounding:
            return planner.given_up(subdomain.patch)
        return planner.split(subdomain, Experience(past.smooth / 2, stalled=past.stalled + 1))


def _shares(
    subdomain: ExactSubdomain, on_joints: float, squares: Array, points: Array, is_mean: Array
) -> tuple[float, Array]:
    """Return the share of the squared residual that the smooth family may be to blame for, and that
    of each site. A point counts against its nearest corner and against the holes that it lies
    on."""
    resolution = subdomain.resolution
    if not len(subdomain.sites):
        return 1.0, np.zeros(0)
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
