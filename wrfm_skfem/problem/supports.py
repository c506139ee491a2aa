"""Supports: the points and edges that they hold, and the patch around each."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, pairwise
from numbers import Real
from typing import Any

import numpy as np
from skfem import Mesh

from ..arrays import Array
from ..domain.edges import chains, picked_edges
from ..domain.lattice import lattice
from ..domain.locate import Locator
from ..domain.point_groups import refuse_point_group
from ..domain.points import Points, Simplices
from ..domain.selectors import evaluate_predicate, select_vertices
from ..domain.triangulation import Triangulation, connected_labels, describe_point
from ..errors import WRFMError, warn
from .holds import Support

# The default radius by dimension, as a share of the thickness. A support yields like log r in 2D,
# but like 1 / r in 3D, where a small one would be soft. In the middle of a plate it spans the
# thickness, as the simple support of plate theory does.
RADIUS_SHARE = {1: 1e-8, 2: 1 / 50, 3: 1 / 2}
# The reaction along an edge is linear between nodes that are at most this many radii apart.
NODE_SPACING = 4.0
# By dimension: a rule halves simplices down to this many radii, and gives them at least this
# many points per axis. It is exact for affine functions, and else good to 1e-5, or 1e-3 in 3D.
FINEST, LEAST_COUNT = {1: 1 / 16, 2: 1 / 4, 3: 1.5}, {1: 4, 2: 4, 3: 4}
# A facet's distance is read at this many steps along it. A support within that share of its radius
# from a cut lies on it.
FACET_STEPS, ON_CUT = 16, 1e-6


@dataclass(frozen=True, eq=False)
class SupportPatch:
    """The weight h (1 - d² / radius²)² (a + b·x) of a mean around some segments.

    d is the distance to the segments, whose `ends` are (segments, 2, dim), and h runs linearly
    between the `heights` (segments, 2). A point is a segment of no length. a and b make the mean
    of an affine function its value at the `centre`. The weight lives in the `cells` (a mask).
    """

    triangulation: Triangulation
    ends: Array
    heights: Array
    radius: float
    cells: Array

    @cached_property
    def centre(self) -> Array:
        """The centroid of the segments under their heights."""
        lengths = np.linalg.norm(self.ends[:, 1] - self.ends[:, 0], axis=1)
        if not lengths.any():
            return self.ends[0, 0]
        shares = (self.heights + self.heights.sum(axis=1, keepdims=True)) * lengths[:, None]
        return np.einsum("se,sed->d", shares, self.ends) / shares.sum()

    @property
    def node(self) -> Array:
        """The point of the support itself that this patch stands for."""
        return self.ends.reshape(-1, self.ends.shape[-1])[self.heights.argmax()]

    def distance(self, x: Array) -> Array:
        return self._nearest(x)[0]

    def weight(self, x: Array) -> Array:
        """Return the weight at points (dim, n) of the `cells`."""
        return self._bump(x) * (self.tilt @ self._affine(x))

    def rule(self, simplices: Simplices, count: int) -> tuple[Points, Array]:
        """Return points whose weights take the mean, and their simplices, which cover the patch."""
        points, owners, weights, moments = self.part(simplices, count)
        return replace(points, weights=exact_tilt(moments) @ weights), owners

    def part(self, simplices: Simplices, count: int) -> tuple[Points, Array, Array, Array]:
        """Return points in some simplices, the simplex of each, their weights (1 + dim, n) for a
        unit of a and of b, and the affine moments of those.

        The rule is not exact, so a and b must come from the moments of all parts.
        """
        points, owners = self._cover(simplices, count)
        bump = points.weights * self._bump(points.x)
        inside = bump != 0
        affine = self._affine(points.x[:, inside])
        weights = bump[inside] * affine
        return points[inside], owners[inside], weights, weights @ affine.T

    def _nearest(self, x: Array) -> tuple[Array, Array]:
        """Return the distance to the segments, and the height at the nearest point."""
        squares, heights = np.full(x.shape[1], np.inf), np.zeros(x.shape[1])
        for (start, end), (low, high) in zip(self.ends, self.heights, strict=True):
            offsets, along = x - start[:, None], end - start
            shares = (along @ offsets / (along @ along or 1.0)).clip(0, 1)
            found = ((offsets - np.outer(along, shares)) ** 2).sum(axis=0)
            heights = np.where(found < squares, low + (high - low) * shares, heights)
            squares = np.minimum(found, squares)
        return np.sqrt(squares), heights

    def _bump(self, x: Array) -> Array:
        distances, heights = self._nearest(x)
        return heights * np.maximum(1 - (distances / self.radius) ** 2, 0) ** 2

    def _affine(self, x: Array) -> Array:
        return np.vstack([np.ones(x.shape[1]), (x - self.centre[:, None]) / self.radius])

    @cached_property
    def tilt(self) -> Array:
        return exact_tilt(self.part(self.triangulation.simplices(), 0)[3])

    def _cover(self, simplices: Simplices, count: int) -> tuple[Points, Array]:
        """Return a rule that resolves the weight, from halving the simplices that it may reach."""
        quadrature, dim = self.triangulation.quadrature, self.triangulation.dim
        owners = np.flatnonzero(self.cells[simplices.cells])
        vertices, pairs = simplices.vertices[owners], np.array([*combinations(range(dim + 1), 2)])
        done = [(owners[:0], vertices[:0])]
        while len(owners):
            pieces = Simplices(simplices.cells[owners], vertices)
            x = quadrature.place(pieces, np.eye(dim + 1)).x.reshape(dim, len(owners), -1)
            lengths = np.linalg.norm(x[..., pairs[:, 0]] - x[..., pairs[:, 1]], axis=0)
            sizes = lengths.max(axis=1)
            near = self.distance(x.mean(axis=2)) < self.radius + 0.8 * sizes
            small = sizes <= FINEST[dim] * self.radius
            done.append((owners[near & small], vertices[near & small]))
            due = near & ~small
            owners, vertices = owners[due].repeat(2), vertices[due].repeat(2, axis=0)
            rows, ends = np.arange(len(owners))[:, None], pairs[lengths[due].argmax(axis=1)]
            middles = vertices[rows, ends.repeat(2, axis=0)].mean(axis=1)
            vertices[rows[:, 0], ends.ravel()] = middles
        owners, vertices = (np.concatenate(part) for part in zip(*done, strict=True))
        if not len(owners):
            nowhere = np.empty((dim, 0))
            return Points(nowhere, owners, nowhere, np.empty(0)), owners
        pieces = Simplices(simplices.cells[owners], vertices)
        points = quadrature.rule(pieces, max(count, LEAST_COUNT[dim]))
        return points, owners.repeat(len(points) // len(owners))


def exact_tilt(moments: Array) -> Array:
    """Return a and b of a patch, from the moments of a rule on all of it."""
    return np.linalg.solve(moments, np.eye(len(moments))[0])


def support_patches(
    support: Support, triangulation: Triangulation, bodies: Array, cuts: Array
) -> list[SupportPatch]:
    """Return one patch for each point of a support, and for each node along its edges.

    None reaches across the facets `cuts`, on which the solution may jump.
    """
    mesh, radius = triangulation.mesh, support.radius
    if radius is not None and not (isinstance(radius, Real) and 0 < float(radius) < np.inf):
        raise WRFMError(f"The radius of a support is a positive number, not {radius!r}.")
    lines = []
    if callable(support.where):
        vertices = select_vertices(mesh, support.where)
        edges, middles = picked_edges(mesh, vertices, support.where)
        x, lines = mesh.p[:, np.setdiff1d(vertices, edges)], chains(mesh, edges, middles)
        _warn_of_a_side(mesh, vertices, support.where)
    else:
        refuse_point_group(mesh, support.where)
        x = _coordinates(support.where, triangulation.dim)
    lines = [*x.T[:, None], *lines]
    locator = Locator(mesh)
    located = locator.locate(np.array([line[0] for line in lines]).T)
    if (located.cells < 0).any():
        raise WRFMError(
            f"The support at {describe_point(located.x[:, located.cells.argmin()])} lies outside "
            "the domain. Move it onto the mesh. Points go in columns."
        )
    thicknesses, patches = _thicknesses(triangulation, bodies), []
    for line, body in zip(lines, bodies[located.cells], strict=True):
        reach = float(radius or RADIUS_SHARE[triangulation.dim] * thicknesses[body])
        for ends, heights in _hats(line, NODE_SPACING * reach):
            cells = (bodies == body) & _cells_near(triangulation, ends, reach)
            patch = SupportPatch(triangulation, ends, heights, reach, cells)
            patches.append(replace(patch, cells=_reached(patch, locator, cuts)))
    return patches


def _warn_of_a_side(mesh: Mesh, vertices: Array, predicate: Any) -> None:
    """A solid's whole facets are refused. In the plane, a row of pins may be meant."""
    whole = mesh.facets[:, np.isin(mesh.facets, vertices).all(axis=0)]
    if mesh.dim() != 2 or whole.shape[1] < 2:
        return
    if evaluate_predicate(predicate, mesh.p[:, whole].mean(axis=1), "vertices").sum() > 1:
        warn(
            f"The predicate of a support picks whole facets, but only their {len(vertices)} "
            "vertices are held, as by a row of pins. To hold the facets, use dirichlet=."
        )


def _reached(patch: SupportPatch, locator: Locator, cuts: Array) -> Array:
    """Mark the cells that a path from the support reaches within its radius, so not over a gap."""
    triangulation, mesh = patch.triangulation, patch.triangulation.mesh
    inner = np.append(patch.cells, False)[mesh.f2t].all(axis=0)
    facets = np.setdiff1d(np.flatnonzero(inner), cuts)
    if len(facets):
        faces, dim = triangulation.facet_faces(facets), triangulation.dim
        nodes = lattice(dim - 1, FACET_STEPS).points if dim > 1 else np.ones((1, 1))
        x = triangulation.quadrature.place(faces, nodes).x
        steps = np.linalg.norm(np.ptp(x.reshape(dim, len(faces), -1), axis=2), axis=0) / FACET_STEPS
        gaps = patch.distance(x).reshape(len(faces), -1).min(axis=1)
        facets = faces.facets[gaps <= patch.radius + steps]  # type: ignore[index]
    parts = connected_labels(mesh.nelements, *mesh.f2t[:, facets])
    # A support that lies on a cut holds both of its sides.
    around = np.random.default_rng(0).normal(size=(mesh.dim(), 1, 8)) * ON_CUT * patch.radius
    x = patch.ends.reshape(-1, mesh.dim()).T[..., None] + np.concatenate([around, -around], axis=2)
    found = locator.locate(x.reshape(len(x), -1))
    # The chords of a curved edge may lie just outside.
    seeds = found.cells if (found.cells >= 0).any() else locator.nearest(found.x).cells
    return patch.cells & np.isin(parts, parts[seeds[seeds >= 0]])


def _coordinates(where: Any, dim: int) -> Array:
    try:
        x = np.array(where, dtype=float)
    except (TypeError, ValueError):
        x = np.empty(0)
    if x.ndim < 2 and (dim == 1 or x.size == dim):
        x = x.reshape(dim, -1)
    if isinstance(where, str) or x.ndim != 2 or len(x) != dim or not x.size:
        raise WRFMError(
            f"A support takes coordinates in columns, of shape ({dim}, n), or a predicate on "
            f"vertices, not {where!r}. To hold whole facets, use dirichlet=."
        )
    return x


def _thicknesses(triangulation: Triangulation, bodies: Array) -> Array:
    """Return twice the volume over the surface, for each body."""
    mesh, rule = triangulation.mesh, triangulation.quadrature.rule
    surface = triangulation.facet_faces(np.flatnonzero(mesh.f2t[1] < 0))
    volumes, areas = (
        np.bincount(bodies[points.cells], points.weights, bodies.max() + 1)
        for points in (rule(triangulation.simplices(), 2), rule(surface, 2))
    )
    # A body that cracks enclose has no boundary facets.
    return np.where(areas > 0, 2 * volumes, volumes ** (1 / triangulation.dim) / 2) / (
        np.where(areas > 0, areas, 1)
    )


def _cells_near(triangulation: Triangulation, ends: Array, radius: float) -> Array:
    corners = triangulation.mesh.p[:, triangulation.mesh.t]
    low, high = corners.min(axis=1).T, corners.max(axis=1).T
    pad = radius + (0 if triangulation.mesh.affine else (high - low).max(axis=1)[:, None] / 4)
    return ((low - pad <= ends.max(axis=(0, 1))) & (ends.min(axis=(0, 1)) <= high + pad)).all(
        axis=1
    )


def _hats(line: Array, spacing: float) -> list[tuple[Array, Array]]:
    """Return the segments and heights of evenly spaced hat functions on a polyline (n, dim)."""
    if len(line) == 1:
        return [(np.stack([line, line], axis=1), np.ones((1, 2)))]
    arc = np.append(0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum())
    closed = np.array_equal(line[0], line[-1])
    nodes = np.linspace(0, arc[-1], 1 + max(int(np.ceil(arc[-1] / spacing - 1e-9)), 3 * closed, 1))
    falling = []
    for start, end in pairwise(nodes):
        margin = 1e-9 * (end - start)
        places = np.array([start, *arc[(arc > start + margin) & (arc < end - margin)], end])
        x = np.column_stack([np.interp(places, arc, axis) for axis in line.T])
        heights = (end - places) / (end - start)
        falling.append(tuple(np.stack([each[:-1], each[1:]], axis=1) for each in (x, heights)))
    hats = [[half] for half in falling] + [[]] * (not closed)
    for index, (ends, heights) in enumerate(falling):
        hats[(index + 1) % len(hats)].append((ends, 1 - heights))
    return [tuple(np.concatenate(part) for part in zip(*hat, strict=True)) for hat in hats]  # type: ignore[misc]
