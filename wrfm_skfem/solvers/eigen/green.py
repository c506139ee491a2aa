"""Green's identity for scalar functions that solve a symmetric equation on each subdomain.

If u does so for the operator a - λ m, and φ is a mode with the value μ, then

    (μ - λ) m(u, φ) = Σ misfit(u) · dual(φ),

summed over points on the faces. A misfit of the value meets the flux of φ, and one of the flux
meets its value.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...assembly.exact.conditions import applied, flux_factors
from ...assembly.exact.rules import rule_on_arcs
from ...assembly.exact.scheme import ExactScheme
from ...assembly.system import DiscreteSystem
from ...domain.points import Points


class GreenTerms(NamedTuple):
    """The weighted `misfits` and the `duals` (n, functions), and the subdomain of each row."""

    misfits: Array
    duals: Array
    owners: Array


def green_terms(scheme: ExactScheme, system: DiscreteSystem, vectors: Array) -> GreenTerms:
    """Return the terms for some columns of a system whose subdomains in the plane are all exact."""
    sides = [_Side(*pair) for pair in zip(system.spaces, system.parts(vectors), strict=True)]
    found = [
        (misfits, duals, np.full(len(duals), number))
        for number, stencil in enumerate(system.stencils)
        for misfits, duals in _terms(scheme, sides[number], [sides[n] for n in stencil[1:]])
    ]
    return GreenTerms(*map(np.concatenate, zip(*found, strict=True)))


class _Side:
    def __init__(self, space: Any, part: Array) -> None:
        self.subdomain, self.stiffness = space.subdomain, space.stiffness
        self.coefficients = space.exact_coefficients(part)

    def traces(self, points: Points, inward: Array) -> tuple[Array, Array]:
        """Return the values, and the fluxes along the normals."""
        jets = self.subdomain.exact.jets(points.x, inward, True) @ self.coefficients
        return jets[0, 0], applied(flux_factors(self.subdomain.material, points, 1), jets)[0]


def _terms(scheme: ExactScheme, own: _Side, others: list[_Side]) -> Iterator[tuple[Array, Array]]:
    subdomain = own.subdomain
    facets = scheme.facet_data([subdomain], None)

    def exchange(points: Points) -> Array:
        return np.reshape(facets.operator(points).get((0, 0, 0, 0), 0.0), (-1, 1))

    points = rule_on_arcs(subdomain.arcs, [subdomain], scheme.scan, scheme.slack).points
    if len(points := points[np.flatnonzero(scheme.survey.walls[points.facets])]):
        values, fluxes = own.traces(points, -points.normals)
        is_fixed = scheme.problem.dirichlet.fixed[0, points.facets, None]
        misfits = np.where(is_fixed, values, fluxes + exchange(points) * values)
        yield points.weights[:, None] * misfits, np.where(is_fixed, -fluxes, values)
    for other in others:
        rule = scheme.shared_rule(subdomain, other.subdomain)
        assert rule is not None
        points, weights = rule.points, rule.points.weights[:, None]
        near, outflow = own.traces(points, -points.normals)
        far, inflow = other.traces(points, points.normals)
        # The stiffer side has the better value, and the softer one the better flux.
        share = own.stiffness / (own.stiffness + other.stiffness)
        values = share * near + (1 - share) * far
        yield weights * (outflow - inflow + exchange(points) * values), values
        yield weights * (far - near), (1 - share) * outflow + share * inflow
