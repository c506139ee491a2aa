"""Rules on the tiles around subdomains with exact features: in 3D, or for polynomials alone."""

from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ...arrays import Array
from ...domain.creases import distances
from ...domain.points import Points
from ...domain.rules import gauss, tensor_points
from ...quadrature.adaptive import Data, leanest, plain_rule
from ...quadrature.tiles import BoxTiles, Order, SimplexTiles, Tiles
from ...spaces.exact.subdomain import ExactSubdomain, Resolution
from ...spaces.subdomain import Subdomain
from ..blocks import Moment
from ..facet_data import DIRICHLET_TOLERANCE, FacetData
from ..subdomain_boundary import depth
from ..times import named
from .boundary_data import data_vary
from .rules import MOST_SPLITS, SHORT_FACET, FaceRule

# Points per axis and resolved length on a tile, and those that any tile gets to spare.
DENSITY, SPARE = 0.6, 0.6
# A tile is at most so many times as long as the distance of its middle from a pole.
POLE_CLEARANCE = 1.1
# Along a singular edge, layers of points end at these shares of a tile. Between coarser points the
# powers could hide a source on the line.
LAYERS, LAYER_POINTS = np.array([0.012, 0.12]), 2
# A side within this share of the diameter of an edge lies on it.
ON_EDGE = 1e-6
# A mean on a faceted surface reaches over so many widths of a facet, and so many resolved lengths.
MEAN_WIDTHS, MEAN_LENGTHS = 1.8, 1.5


def rule_on_tiles(facets: FacetData, tiles: list[Tiles], subdomains: list[Subdomain]) -> FaceRule:
    """Return a rule for the features of all the subdomains, which also resolves the data."""
    frame, dirichlet = subdomains[0].patch.frame, facets.problem.dirichlet
    known = [own.resolution for own in subdomains if isinstance(own, ExactSubdomain)]
    sources = np.vstack([own.sources for own in known])
    is_varying = len(sources) > 0 or data_vary(facets.survey).any()

    def evaluate(at: Points) -> Data:
        data = named("load", facets.load(at, Moment())) | named("exchange", facets.operator(at))
        for number, source in enumerate(sources):
            data["source", number] = 1 / np.linalg.norm(at.x.T - source, axis=1)
        return data | {("value", a): row for a, row in enumerate(dirichlet(at))}

    order, rules = Order(facets.order.most, DIRICHLET_TOLERANCE), []
    for some in tiles:
        own = [
            _on_surface(some, subdomains, known, order)
            if some.dim == 2
            else plain_rule(some, order)
        ]
        if is_varying:
            sample = leanest(some.thinned(frame), order, frame, evaluate, order.error)
            own += [sample.points] * sample.is_refined
        rules += [replace(p, reference=None, weights=np.abs(p.weights) / len(own)) for p in own]
    points = Points.join(rules)
    lengths = np.min(
        [depth(own.patch, points.normals) / (2 * own.degree) for own in subdomains], axis=0
    )
    reaches = lengths
    if len(points.x) == 3:
        lengths = np.minimum(lengths, _lengths(subdomains, known, points.x.T))
        edges = np.concatenate([own.edges for own in known])
        reaches = np.minimum(lengths, distances(points.x.T, edges).min(axis=1, initial=np.inf))
    ripples = np.ones(len(points))
    if known[0].kinks is not None:
        widths = known[0].kinks.widths_at(points.x.T) * (points.facets >= 0)
        ripples = np.where(
            (widths > 0) & (widths < SHORT_FACET * lengths), widths / (SHORT_FACET * lengths), 1.0
        )
    return FaceRule(points, lengths, reaches, np.zeros(len(points), int), ripples)


def local_means(rule: FaceRule, kinds: Array) -> csr_array:
    """Return the matrix that turns weighted rows on faceted surfaces into their means over a few
    facets each. No mean mixes `kinds` of facets, or the two sides of a thin part."""
    own, points = np.flatnonzero(rule.ripples < 1), rule.points
    radii = (np.maximum(MEAN_WIDTHS * SHORT_FACET * rule.ripples, MEAN_LENGTHS) * rule.lengths)[own]
    x, normals, kinds = points.x.T[own], points.normals.T[own], kinds[points.facets[own]]
    steps = 2.0 ** np.floor(np.log2(radii / 2))[:, None]
    keys = np.column_stack([np.floor(x / steps), steps, kinds, np.round(normals)])
    centres = np.unique(keys, return_index=True, axis=0)[1]
    near = KDTree(x).query_ball_point(x[centres], radii[centres])
    rows, columns = np.repeat(np.arange(len(near)), [*map(len, near)]), np.concatenate(near)
    middles = centres[rows]
    bumps = (1 - ((x[columns] - x[middles]) ** 2).sum(axis=1) / radii[middles] ** 2) ** 2
    bumps *= (kinds[columns] == kinds[middles]) & (
        (normals[columns] * normals[middles]).sum(axis=1) > 0
    )
    weights = points.weights[own][columns]
    # With this scale a smooth residual keeps its size.
    shares = np.bincount(rows, bumps * weights / np.bincount(columns, bumps)[columns].clip(1e-300))
    scales = np.sqrt(shares) / np.bincount(rows, bumps * weights)
    entries = scales[rows] * bumps * np.sqrt(weights)
    return csr_array((entries, (rows, own[columns])), shape=(len(near), len(points)))


def _on_surface(
    tiles: Tiles, subdomains: list[Subdomain], known: list[Resolution], order: Order
) -> Points:
    """Halve the tiles toward poles, grade them toward edges, and give each points by its size."""
    stations, edges = (
        np.concatenate(own) for own in zip(*((r.stations, r.edges) for r in known), strict=True)
    )
    is_box, done = isinstance(tiles, BoxTiles), []

    def counts_of(tiles: Any) -> tuple[Array, Array, Array]:
        middles, sides = tiles.rule(1), np.linalg.norm(tiles.edges, axis=2 - is_box)
        size = sides.max(axis=1)
        # Slivers come side by side, and share their points.
        size = size if is_box else np.sqrt(size * np.sqrt(np.abs(middles.weights)))
        counts = np.ceil(DENSITY * size / _lengths(subdomains, known, middles.x.T) + SPARE)
        if known[0].kinks is not None:
            counts = np.maximum(counts, 2 * (known[0].kinks.widths_at(middles.x.T) > 0))
        return (
            np.maximum(counts, order.most * is_box * tiles.extents).astype(int),
            middles.x.T,
            sides,
        )

    for splits in range(MOST_SPLITS, -1, -1):
        counts, middles, sides = counts_of(tiles)
        longest, gaps = sides.max(axis=1), cdist(middles, stations).min(axis=1, initial=np.inf)
        is_long = ((counts > 2 * order.most) | (longest > POLE_CLEARANCE * gaps)) & (splits > 0)
        done.append(tiles[~is_long])
        if not is_long.any():
            break
        tiles = tiles[is_long].halved((sides > longest[:, None] / 2)[is_long])[0]
    tiles = done[0].joined(done[1:])
    middles = tiles.beside_sides(np.zeros(1)).T
    is_on = distances(middles, edges).min(axis=1, initial=np.inf) < ON_EDGE * tiles.chart.diameter
    is_on = is_on.reshape(len(tiles), -1)
    if isinstance(tiles, BoxTiles):
        kinds, numbers = np.unique(
            np.column_stack([counts_of(tiles)[0], is_on]), return_inverse=True, axis=0
        )
        rules = (
            tiles[numbers.ravel() == n].placed(*_box_rule(*own))
            for n, own in enumerate(kinds.tolist())
        )
        return Points.join([*rules])
    assert isinstance(tiles, SimplexTiles)
    tiles = _in_layers(tiles, is_on) if is_on.any() else tiles
    return tiles.chart.triangulation.quadrature.rule(tiles.simplices, counts_of(tiles)[0])


@cache
def _box_rule(count: int, *is_on: int) -> tuple[Array, Array]:
    """Return a rule on the unit square, with layers of points along the sides that are marked."""
    axes = []
    for at_start, at_end in (is_on[:2], is_on[2:]):
        marks = np.concatenate(
            [[0], LAYERS if at_start else [], 1 - LAYERS[::-1] if at_end else [], [1]]
        )
        panels = [gauss(count if width > 0.5 else LAYER_POINTS) for width in np.diff(marks)]
        parts = zip(marks, np.diff(marks) / 2, panels, strict=False)
        axes.append(
            np.hstack([[start + half * (x + 1), half * w] for start, half, (x, w) in parts])
        )
    return tensor_points([own[0] for own in axes]), tensor_points([own[1] for own in axes]).prod(
        axis=0
    )


def _in_layers(tiles: SimplexTiles, is_on: Array) -> SimplexTiles:
    """Cut the triangles into strips along a side that is marked (n, 3)."""
    marks, units = [0, *LAYERS, 1], np.eye(3)
    rims = [(1 - mark) * units[1:] + mark * units[0] for mark in marks]
    parts = [[*low, high[0]] for low, high in pairwise(rims)]
    parts += [[low[1], *high[::-1]] for low, high in pairwise(rims[:-1])]
    chosen = np.flatnonzero(is_on.any(axis=1))
    turned = np.array([np.roll(parts, side, axis=2) for side in range(3)])
    shares = turned[is_on[chosen].argmax(axis=1)].reshape(-1, 3, 3)
    strips = tiles[chosen.repeat(len(parts))]
    simplices = replace(strips.simplices, vertices=shares @ strips.simplices.vertices)
    edges = (shares[:, 1:, 1:] - shares[:, :1, 1:]) @ strips.edges
    return tiles[~is_on.any(axis=1)].joined([replace(strips, simplices=simplices, edges=edges)])


def _lengths(subdomains: list[Subdomain], known: list[Resolution], x: Array) -> Array:
    """Return the shortest length that any of the subdomains resolves at points (n, 3)."""
    plain = [s.patch.frame.half_widths.max() / s.degree for s in subdomains if not s.is_exact]
    near = np.hstack([cdist(x, own.stations) / (own.orders + 1) for own in known])
    return near.min(axis=1, initial=min(plain + [own.length for own in known]))
