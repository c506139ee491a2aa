"""The work on a subdomain with exact features that depends on no neighbour."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...domain.arcs import as_complex
from ...domain.chart import Chart
from ...domain.points import Points
from ...linalg.dense import squares_of
from ...linalg.triangles import TriangularChange, solved_from_right, stacked_triangle
from ...spaces.exact.subdomain import ExactSubdomain
from ..facet_data import FacetData
from .conditions import applied, flux_factors, flux_weights, value_weights, wall_conditions
from .inside import inner_conditions, lattice_points, source_rows
from .rules import FaceRule
from .samples import graded_rule, spread_points
from .space import ExactSpace

# Every feature, at unit size, has a row of this weight. It bounds what may cancel, at the price of
# about this accuracy.
RIDGE = 3e-14
# The rows that hold the known features' coefficients at one outweigh their columns by this much.
PIN = 100.0
# Points inside the subdomain for its norms, which only have to be right within a fifth.
SAMPLES = (0, 64, 64, 256)
# Of the points on the faces, so many are enough for that.
MOST_ON_FACES = 1000
# An error at the finest scale fades within this share of a resolved length of the boundary.
LAYER = 0.5
# Exact subdomains outrank plain ones, and so hold all their joints.
RANK = 1e150


@dataclass(frozen=True)
class ExactLocal:
    """`rows` are those of the walls, compressed, with the right side as their last column. So are
    the moments of their residual: `flux_moments` and `value_moments`.

    `wall_rows` are the same rows as they were, over the features, at the `wall_points`. If the
    features leave a residual inside, its rows and points come last among these.
    `is_mean` marks the means over short facets, which owe nothing to the vertices.
    """

    space: ExactSpace
    rows: Array
    flux_moments: Array
    value_moments: Array
    wall_rows: Array
    wall_points: Array
    is_mean: Array

    def residuals(self, part: Array) -> Array:
        """Return the squared residual at each point of the walls, for a part of a solution."""
        coefficients = np.append(self.space.exact_coefficients(part), -1)
        squares = np.abs(self.wall_rows @ coefficients) ** 2
        return squares.reshape(-1, len(self.wall_points)).sum(axis=0) if len(squares) else squares


def exact_local(
    subdomain: ExactSubdomain, facets: FacetData, rule: FaceRule, accuracy: float | None
) -> ExactLocal:
    """With an `accuracy`, the space gets exact means, which free modes need."""
    chart, problem, material = facets.survey.chart, facets.problem, subdomain.material
    points, kind, count = rule.points, material.kind, int(problem.has_trace.sum())
    is_wall = facets.survey.walls[points.facets]
    if material.equation:
        inside = lattice_points(subdomain)
    else:
        inside = spread_points(chart, subdomain.patch, SAMPLES[chart.dim])
    x = np.hstack([points.x, inside.x])
    inward = np.hstack([-points.normals, np.ones_like(inside.x)])
    needs_flux = not problem.dirichlet.fixed[:count, points.facets].all()
    jets = subdomain.exact.jets(x, inward, needs_flux)

    walls, openings = np.flatnonzero(is_wall), np.flatnonzero(~is_wall)
    rows = np.zeros((0, jets.shape[3] + 1))
    on_holes = rows
    flux_moments = value_moments = np.zeros((count * (1 + chart.dim), rows.shape[1]))
    if len(walls):
        own = jets[:, :, : len(points)] if is_wall.all() else jets[:, :, walls]
        conditions = wall_conditions(facets, material, rule[walls], own)
        rows = conditions.rows(facets.survey.kinds)
        if len(subdomain.resolution.poles):
            on_holes = conditions.around_holes(subdomain.resolution, kind.stiffness)
        flux_moments, value_moments = (
            conditions.moments(subdomain.patch.frame, k) for k in (False, True)
        )
    checked, is_mean = points.x[:, walls], ((rule.ripples == 1) & (rule.counts != 0))[walls]
    if material.equation:
        residuals = inner_conditions(subdomain, rule, inside)
        rows = np.vstack([rows, residuals.rows(facets.survey.kinds), source_rows(subdomain)])
        flux_moments = flux_moments + residuals.moments(subdomain.patch.frame, False)
        checked = np.hstack([checked, residuals.rule.points.x])
        is_mean = np.pad(is_mean, (0, len(residuals.rule.points)))

    layer = LAYER * points.weights * rule.reaches
    share = min(layer.sum() / subdomain.patch.volume, 0.5)
    some = np.arange(0, len(points), 1 + len(points) // MOST_ON_FACES)
    layer, some = layer[some], np.append(some, np.arange(len(points), x.shape[1]))
    weights = np.append(
        layer * (share * subdomain.patch.volume / layer.sum()), (1 - share) * inside.weights
    )
    samples = np.sqrt(weights)[:, None, None] * jets[:, 0, some].swapaxes(0, 1)
    units = kind.units(chart.diameter, problem.size)
    softest = kind.stiffness * (1 / chart.diameter**2 + abs(kind.wave_squared)) / units**2
    others = [(samples[len(layer) :] * np.sqrt(softest)[:, None]).reshape(-1, jets.shape[3])]
    if len(openings):
        open_rule, own = rule[openings], jets[:, :, openings]
        fluxes = applied(flux_factors(material, open_rule.points, count), own)
        stiffness = material.stiffness_at(open_rule.points.x, open_rule.reaches)
        for images, weigh in ((own[:count, 0], value_weights), (fluxes, flux_weights)):
            others.append(
                (images * weigh(open_rule, stiffness)[:, None]).reshape(-1, jets.shape[3])
            )
    transform, compressed = orthonormalised(
        subdomain, np.vstack([on_holes, rows]), np.vstack(others)
    )

    affine = None
    if accuracy is not None:
        affine, samples = _with_exact_means(
            chart, subdomain, Points(x[:, some], some, None, weights), samples, accuracy
        )
    length = float(np.exp(points.weights @ np.log(rule.lengths) / points.weights.sum()))
    space = ExactSpace(
        subdomain=subdomain,
        basis=None,  # type: ignore[arg-type]
        measure=subdomain.patch.volume,
        softest=softest,
        stiffest=kind.stiffness / (LAYER * length**2) / kind.units(length, problem.size) ** 2,
        rank=RANK * kind.stiffness / subdomain.resolution.length,
        transform=transform,
        samples=samples,
        affine=affine,
        stiffness=kind.stiffness,
    )
    fluxes, values = (in_columns(own, transform) for own in (flux_moments, value_moments))
    where = as_complex(checked) if chart.dim == 2 else np.zeros(len(walls))
    return ExactLocal(space, compressed, fluxes, values, rows[: count * len(where)], where, is_mean)


def in_columns(rows: Array, transform: TriangularChange) -> Array:
    """Take rows over the features, with a right side, to the basis."""
    return np.hstack([transform.of_rows(rows[:, :-1]), rows[:, -1:]])


def orthonormalised(
    subdomain: ExactSubdomain, rows: Array, others: Array
) -> tuple[TriangularChange, Array]:
    """Return a basis in which all the rows together are orthonormal, and in it the compressed rows.

    The coarser level's features come first, and a triangular change keeps their span.
    """
    count, known = others.shape[1], np.arange(subdomain.known)
    order = np.argsort(~subdomain.exact.is_coarse, kind="stable")
    sizes = np.sqrt(squares_of(rows[:, :-1]) + squares_of(others))[order]
    sizes[sizes == 0] = 1.0
    first = np.zeros((count + 1, count + 1), np.result_type(rows, others), order="F")
    np.fill_diagonal(first[:-1], RIDGE)
    first[known, known], first[known, -1] = PIN, PIN * sizes[known]
    upper = stacked_triangle(first, rows[:, np.append(order, count)] / np.append(sizes, 1))
    whole = stacked_triangle(upper[:-1, :-1].copy(order="F"), others[:, order] / sizes)
    compressed = np.hstack([solved_from_right(whole, upper[:, :-1]), upper[:, -1:]])
    return TriangularChange(whole, order, sizes), compressed


def _with_exact_means(
    chart: Chart, subdomain: ExactSubdomain, points: Points, samples: Array, accuracy: float
) -> tuple[Array, Array]:
    """Return the Cholesky factor of the affine functions, and the coordinates of the features'
    projection on them before the samples of the rest."""

    def affine_at(at: Points) -> Array:
        return np.vstack([np.ones(len(at)), subdomain.patch.frame.local(at.x)])

    rule = graded_rule(
        chart, subdomain.patch, subdomain.resolution, accuracy, samples.shape[1] > chart.dim
    )
    tests = affine_at(rule) * rule.weights
    upper = np.linalg.cholesky(tests @ affine_at(rule).T).T
    whiten = np.linalg.inv(upper).T
    means = subdomain.exact.integrals(rule.x, whiten @ tests).swapaxes(0, 1)
    projected = np.tensordot((whiten @ affine_at(points)) * np.sqrt(points.weights), means, (0, 0))
    return upper, np.concatenate([means, samples - projected])
