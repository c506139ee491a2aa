"""Cutting the pieces of a field: in halves, down to another field's size, or along facets."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from ..domain.points import Quadrature, Simplices
from .field import Pieces

# Pieces that following another field may add per piece of it, which bounds the work on slivers.
MAX_GROWTH = 32
# From the Taylor series of a sine: degree 20 on a subdomain is 13 on a quarter of its width.
GAIN_PER_HALVING = 0.25


def select(pieces: Pieces, index: Array) -> Pieces:
    return Pieces(*(part[index] for part in vars(pieces).values()))


def join(first: Simplices, second: Simplices) -> Simplices:
    pairs = zip(vars(first).values(), vars(second).values(), strict=True)
    return Simplices(*(None if a is None else np.concatenate([a, b]) for a, b in pairs))  # type: ignore[arg-type]


def same_simplices(first: Simplices | None, second: Simplices) -> bool:
    return (
        first is not None
        and np.array_equal(first.cells, second.cells)
        and np.array_equal(first.vertices, second.vertices)
    )


def corners(quadrature: Quadrature, simplices: Simplices) -> Array:
    """Return the vertices in space, (dim, n, k + 1)."""
    count = simplices.vertices.shape[1]
    return quadrature.place(simplices, np.eye(count)).x.reshape(quadrature.dim, -1, count)


def edge_lengths(vertices: Array) -> tuple[Array, Array]:
    """Return the ends (edges, 2) and lengths (n, edges) of the edges of simplices in space."""
    ends = np.array(list(combinations(range(vertices.shape[2]), 2)))
    return ends, np.linalg.norm(vertices[..., ends[:, 0]] - vertices[..., ends[:, 1]], axis=0)


def diameters(vertices: Array) -> Array:
    return edge_lengths(vertices)[1].max(axis=1)


def shares_of_subdomain(vertices: Array, subdomains: Array) -> Array:
    """Return each piece's width as a share of its subdomain's, along the axis where it is most."""
    low, high = vertices.min(axis=2).T, vertices.max(axis=2).T
    starts = np.full((subdomains.max() + 1, len(vertices)), np.inf)
    ends = -starts
    np.minimum.at(starts, subdomains, low)
    np.maximum.at(ends, subdomains, high)
    return ((high - low) / np.maximum((ends - starts)[subdomains], np.finfo(float).tiny)).max(
        axis=1
    )


def with_local_degrees(quadrature: Quadrature, pieces: Pieces) -> Pieces:
    """Lower the degrees of pieces that are small parts of their subdomains, as on a fine mesh."""
    shares = shares_of_subdomain(corners(quadrature, pieces.simplices), pieces.subdomains)
    halvings = -np.log2(np.maximum(shares, np.finfo(float).tiny))
    degrees = np.ceil(pieces.degrees / (1 + GAIN_PER_HALVING * halvings))
    return replace(pieces, degrees=degrees.astype(int))


def bisect(quadrature: Quadrature, simplices: Simplices) -> Simplices:
    """Halve each longest edge. The halves of simplex i are i and n + i."""
    ends, lengths = edge_lengths(corners(quadrature, simplices))
    rows, cut = np.arange(len(simplices)), ends[lengths.argmax(axis=1)]
    middles = simplices.vertices[rows[:, None], cut].mean(axis=1)
    halves = simplices[np.tile(rows, 2)]
    halves.vertices[np.arange(len(halves)), cut.T.ravel()] = np.tile(middles, (2, 1))
    return halves


def follow(quadrature: Quadrature, pieces: Pieces, others: Array, ratio: float) -> Pieces:
    """Halve pieces until none is over `ratio` times as large as a simplex of `others` on it.

    `others` holds vertices in space, (dim, m, dim + 1), and may come from another mesh.
    """
    centres, octaves = others.mean(axis=2).T, np.log2(diameters(others) * ratio)

    @cache
    def finer_than(level: float) -> KDTree:
        return KDTree(centres[octaves < level], balanced_tree=False)

    simplices, origins = pieces.simplices, np.arange(len(pieces.simplices))
    fresh, limit = 0, len(simplices) + MAX_GROWTH * len(centres)
    while len(simplices) < limit:
        vertices = corners(quadrature, simplices[fresh:])
        middles = vertices.mean(axis=2)
        radii = np.linalg.norm(vertices - middles[..., None], axis=0).max(axis=1)
        levels = np.floor(2 * np.log2(diameters(vertices))) / 2
        coarse = np.zeros(len(simplices), dtype=bool)
        for level in np.unique(levels[levels > octaves.min()]):
            group = np.flatnonzero(levels == level)
            coarse[fresh + group] = finer_than(level).query(middles.T[group])[0] <= radii[group]
        if not coarse.any():
            break
        fresh = len(simplices) - coarse.sum()
        simplices = join(simplices[~coarse], bisect(quadrature, simplices[coarse]))
        origins = np.concatenate([origins[~coarse], origins[coarse], origins[coarse]])
    return replace(select(pieces, origins), simplices=simplices)


def faces_on_facets(
    quadrature: Quadrature, pieces: Pieces, seen_from: Array
) -> tuple[Simplices, Array]:
    """Return the pieces' faces that lie on mesh facets, and their degrees.

    `seen_from` names for each facet the cell to take it from, or -1 to leave it out.
    """
    mesh, dim = quadrature.mesh, quadrature.dim
    pieces = select(pieces, np.isin(pieces.simplices.cells, seen_from))
    cells, vertices = pieces.simplices.cells, pieces.simplices.vertices
    normals = mesh.refdom.normals / np.linalg.norm(mesh.refdom.normals, axis=1, keepdims=True)
    anchors = mesh.refdom.p.T[[side[0] for side in mesh.refdom.facets]]
    depths = ((anchors * normals).sum(axis=1) - vertices @ normals.T).transpose(0, 2, 1)
    # Relative to the piece, which may be tiny, but never below rounding.
    touching = depths <= np.clip(1e-4 * depths.max(axis=2, keepdims=True), 1e-15, 1e-10)
    facets = mesh.t2f.T[cells]
    rows, sides = np.nonzero((touching.sum(axis=2) == dim) & (seen_from[facets] == cells[:, None]))
    faces = vertices[rows][touching[rows, sides]].reshape(-1, dim, dim)
    return Simplices(cells[rows], faces, normals[sides], facets[rows, sides]), pieces.degrees[rows]
