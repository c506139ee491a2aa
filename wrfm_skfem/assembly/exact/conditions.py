"""The conditions on the faces of a subdomain with exact features, as weighted rows.

A flux that is off by r over a length ρ costs the energy ρ r² / κ per length, and a value κ r² / ρ.
Toward a corner the weight of values grows more slowly than that, so that data may jump there.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...domain.arcs import as_complex
from ...domain.frame import Frame
from ...domain.points import Points
from ...quadrature.adaptive import Data
from ...spaces.exact.subdomain import Material, Resolution
from ..blocks import Moment
from ..facet_data import FacetData
from .rules import FaceRule
from .tile_rules import local_means

# The rim of a hole lies within so many radii of the centre of its disc.
HOLE_RIM = 2.5
# The moments of the flux on a hole outweigh their energy by this much.
HOLE_BALANCE = 10.0
# Ripples in values and in fluxes weigh less by these powers of their length. Their own L2 norm
# would allow 1/2 and 3/2, but they also shift the solution by their energy.
RIPPLE_POWERS = 0.5, 1.0
# On a surface no features can follow the ripple, so it weighs less by this factor too.
SURFACE_RIPPLE = 0.08


@dataclass(frozen=True)
class Conditions:
    """Σ_f `images[a, n, f]` c_f = `data[a, n]` for each component a at each point n.

    `is_value` marks the conditions on values among those on fluxes. `weights` (a, n) multiply the
    rows, and `measures` (a, n) integrate their residual.
    """

    rule: FaceRule
    images: Array
    data: Array
    is_value: Array
    weights: Array
    measures: Array

    def rows(self, kinds: Array) -> Array:
        """Return the weighted rows, with the right side as their last column. Those of the points
        come first. `kinds` are those of the facets."""
        rows = np.empty(
            (*self.data.shape, self.images.shape[2] + 1), np.result_type(self.images, self.data)
        )
        np.multiply(self.images, self.weights[:, :, None], out=rows[:, :, :-1])
        rows[:, :, -1] = self.data * self.weights
        if self.rule.counts.any():
            self.rule.to_modes(rows)
            rows *= (self.rule.ripples ** np.where(self.is_value, *RIPPLE_POWERS))[:, :, None]
        elif (is_faceted := self.rule.ripples < 1).any():
            matrix = local_means(self.rule, kinds)
            means = [matrix @ own for own in rows]
            powers = np.where(self.is_value, *RIPPLE_POWERS)
            rows *= np.where(is_faceted, SURFACE_RIPPLE * self.rule.ripples**powers, 1.0)[
                :, :, None
            ]
            return np.vstack([*rows, *means])
        return rows.reshape(-1, rows.shape[2])

    def moments(self, frame: Frame, of_values: bool) -> Array:
        """Return the rows for the integrals of the residual of the values or of the fluxes, times
        1 and each coordinate. Those of values are divided by the root of the length."""
        measures = self.measures * (self.is_value == of_values)
        if of_values:
            measures = measures / np.sqrt(measures.sum(axis=1, keepdims=True) + 1e-300)
        offsets = (self.rule.points.x - frame.centre[:, None]) / frame.half_widths.max()
        tests = np.vstack([np.ones(offsets.shape[1]), offsets]) * measures[:, None]
        rows = np.concatenate([tests @ self.images, tests @ self.data[:, :, None]], axis=2)
        return rows.reshape(-1, rows.shape[2])

    def around_holes(self, resolution: Resolution, stiffness: float) -> Array:
        """Return rows for the net flux and its first moments on each hole, weighted by their
        energy.

        These reach across the domain, while the rows at points weigh what fades nearby.
        """
        z, is_disc = as_complex(self.rule.points.x), resolution.radii > 0
        arms = (z - resolution.poles[is_disc, None]) / resolution.radii[is_disc, None]
        gaps = np.abs(arms)
        is_on = (gaps < HOLE_RIM) & (gaps == gaps.min(axis=0, initial=np.inf))
        arms, is_on = arms[is_on.any(axis=1)], is_on[is_on.any(axis=1)]
        tests = np.vstack([is_on, is_on * arms.real, is_on * arms.imag])
        tests = tests * (self.measures * ~self.is_value)[:, None] * (HOLE_BALANCE / stiffness**0.5)
        rows = np.concatenate([tests @ self.images, tests @ self.data[:, :, None]], axis=2)
        return rows.reshape(-1, rows.shape[2])


def value_weights(rule: FaceRule, stiffness: Array | float) -> Array:
    return np.sqrt(stiffness * rule.points.weights / np.sqrt(rule.reaches * rule.lengths))


def flux_weights(rule: FaceRule, stiffness: Array | float) -> Array:
    return np.sqrt(rule.points.weights * rule.reaches / stiffness)


def flux_factors(material: Material, points: Points, count: int) -> Array:
    """Return the factors (count, components, 1 + dim, n) of ∂_j u_b in the flux along the
    normals."""
    return (material.tensor_at(points.x)[:count, 1:] * points.normals[:, None, None]).sum(axis=1)


def applied(factors: Array, jets: Array) -> Array:
    """Return Σ_bj factors[a, b, j, n] jets[b, j, n, f]."""
    images = np.zeros((len(factors), *jets.shape[2:]), np.result_type(factors, jets))
    for a, b, j in zip(*np.nonzero(factors.any(axis=3)), strict=True):
        images[a] += factors[a, b, j][:, None] * jets[b, j]
    return images


def with_exchange(factors: Array, exchange: Data) -> Array:
    """Add the terms on facets, such as those of a Robin condition, to a flux's factors."""
    factors = factors.astype(np.result_type(factors, *exchange.values()))
    for (a, _, b, j), value in exchange.items():
        if a < len(factors):
            factors[a, b, j] += value
    return factors


def inflow(facets: FacetData, points: Points, count: int) -> Array:
    """Return the loads (count, n) on facets."""
    loads: dict[Any, Any] = facets.load(points, Moment())
    return np.array([np.broadcast_to(loads.get((a, 0), 0.0), len(points)) for a in range(count)])


def tempering(factors: Array, rule: FaceRule, stiffness: Array | float) -> Array:
    """Return what turns the weight of a flux into that of a value as an exchange grows stiff."""
    sizes = np.linalg.norm(factors[:, : len(factors), 0], axis=1) * rule.reaches / stiffness
    return 1 / np.sqrt(1 + sizes**2)


def wall_conditions(
    facets: FacetData, material: Material, rule: FaceRule, jets: Array
) -> Conditions:
    """`jets` needs gradients only if some component is free."""
    points, problem = rule.points, facets.problem
    count, stiffness = int(problem.has_trace.sum()), material.stiffness_at(points.x, rule.reaches)
    is_fixed = problem.dirichlet.fixed[:count, points.facets]
    data = problem.dirichlet(points)[:count]
    weights = np.tile(value_weights(rule, stiffness), (count, 1))
    measures = np.tile(points.weights, (count, 1))
    if is_fixed.all():
        return Conditions(rule, jets[:count, 0], data, is_fixed, weights, measures)
    factors = with_exchange(flux_factors(material, points, count), facets.operator(points))
    tempered = np.where(is_fixed, 1.0, tempering(factors, rule, stiffness))
    factors *= ~is_fixed[:, None, None]
    factors[np.arange(count), np.arange(count), 0] += is_fixed
    natural = inflow(facets, points, count) + material.load_flux[:count] @ points.normals
    return Conditions(
        rule,
        applied(factors, jets),
        np.where(is_fixed, data, natural),
        is_fixed,
        np.where(is_fixed, weights, tempered * flux_weights(rule, stiffness)),
        tempered * measures,
    )
