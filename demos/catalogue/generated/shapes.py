"""Random polygons with holes and a second material, about two units long, and their meshes."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import skfem
from scipy.spatial import Delaunay

# A hole's radius is at most this share of its distance to everything else.
CLEARANCE = 0.7


@dataclass(frozen=True)
class Hole:
    """A polygon inscribed in a circle. A `round` one has second-order cells on that circle."""

    centre: complex
    corners: np.ndarray
    round: bool


@dataclass(frozen=True)
class Shape:
    """Points are complex numbers, and polygons run anticlockwise.

    The ray from each corner of the `outline` along `outward` stays outside the domain. What lies in
    the polygon `inlay` is of a second material, which meets the first along the segments `seams`.
    """

    outline: np.ndarray
    outward: np.ndarray
    aspect: float
    holes: tuple[Hole, ...] = ()
    inlay: np.ndarray | None = None
    seams: tuple[tuple[complex, complex], ...] = ()

    @property
    def segments(self):
        polygons = [self.outline, *(hole.corners for hole in self.holes)]
        return [*(side for polygon in polygons for side in sides_of(polygon)), *self.seams]

    def opening(self, corner):
        """The interior angle at a corner of the outline."""
        before, here, after = np.take(self.outline, [corner - 1, corner, corner + 1], mode="wrap")
        return np.angle((before - here) / (after - here)) % (2 * np.pi)

    def contains(self, z):
        inside = in_polygon(z, self.outline)
        for hole in self.holes:
            inside &= ~in_polygon(z, hole.corners)
        return inside


def sides_of(polygon):
    return list(pairwise([*polygon, polygon[0]]))


def in_polygon(z, polygon):
    turns = sum(np.angle((b - z) * np.conj(a - z)) for a, b in sides_of(polygon))
    return np.abs(turns) > np.pi


def distance(z, segment):
    a, b = segment
    return np.abs(z - a - np.clip(((z - a) / (b - a)).real, 0, 1) * (b - a))


def _around(rng, count, jitter):
    steps = np.arange(count) + rng.uniform(-jitter, jitter, count)
    return np.exp(2j * np.pi * (steps / count + rng.random()))


def star(rng, inlaid):
    """Return a polygon that its origin sees all of, maybe notched. The inlay is a sector."""
    count = rng.integers(3, 11)
    corners = _around(rng, count, 0.2) * rng.uniform(0.5 if count > 4 else 0.8, 1, count)
    if rng.random() < 0.4:
        middle, half = (corners[0] + corners[-1]) / 2, (corners[0] - corners[-1]) / 2
        width = 10 ** rng.uniform(-1.5, -0.2)
        tip = middle * rng.uniform(0.3, 0.7)
        corners = np.append(corners, [middle - width * half, tip, middle + width * half])
    aspect = rng.uniform(1, 3)
    corners = corners.real + 1j * corners.imag / aspect
    shape = Shape(corners, corners / np.abs(corners), aspect)
    if not inlaid:
        return shape
    sector = corners[: count // 2 + 1]
    return replace(shape, inlay=np.append(2 * sector, 0), seams=((0, sector[0]), (0, sector[-1])))


def strip(rng, inlaid):
    """Return a slender polygon, maybe of uneven width. The inlay is its upper half."""
    aspect, uneven = 10 ** rng.uniform(0.7, 2), rng.choice([0, 0.5])
    along = np.linspace(-1, 1, rng.integers(3, 6) if uneven else 2)
    top, bottom = (1 + uneven * rng.uniform(-1, 1, (2, len(along)))) / aspect
    upper, lower = (along + 1j * top)[::-1], along - 1j * bottom
    corners = np.concatenate([[-1], lower, [1], upper] if inlaid else [lower, upper])
    outward = np.where(corners.imag == 0, corners, 1j * np.sign(corners.imag))
    shape = Shape(corners, outward, aspect)
    half = np.array([2, 2 + 2j, -2 + 2j, -2])
    return replace(shape, inlay=half, seams=((-1, 1),)) if inlaid else shape


def _free_disc(rng, shape):
    """Return the centre and radius of a disc that touches nothing, among the roomier ones."""
    low, high = (f(shape.outline.real) + 1j * f(shape.outline.imag) for f in (np.min, np.max))
    z = low + rng.random(200) * (high - low).real + 1j * rng.random(200) * (high - low).imag
    z = z[shape.contains(z)][:8]
    room = np.min([distance(z, segment) for segment in shape.segments], axis=0)
    return z[room.argmax()], room.max() * rng.uniform(0.2, CLEARANCE)


def random_shape(rng, two_materials):
    embedded = two_materials and rng.random() < 0.4
    shape = (strip if rng.random() < 0.25 else star)(rng, two_materials and not embedded)
    if embedded:
        centre, radius = _free_disc(rng, shape)
        inlay = centre + radius * _around(rng, rng.integers(3, 5), 0.2)
        shape = replace(shape, inlay=inlay, seams=tuple(sides_of(inlay)))
    rounded = rng.random() < 0.5
    for _ in range(rng.choice([0, 0, 0, 1, 1, 2, 4])):
        centre, radius = _free_disc(rng, shape)
        count = rng.integers(10, 17) if rounded else rng.choice([3, 4, 5, 12, 24])
        corners = centre + radius * _around(rng, count, 0.2 * (count < 10))
        shape = replace(shape, holes=(*shape.holes, Hole(centre, corners, rounded)))
    return shape


def triangulate(shape):
    """Return a conforming Delaunay mesh: segments are halved until no point is in their circle."""
    ends = np.array(shape.segments, dtype=complex)
    # Points in the middle of the cells next to a round hole leave room for its curved sides.
    collars = [h.centre + 1.25 * (h.corners - h.centre) for h in shape.holes if h.round]
    longest = max(0.5 / shape.aspect, 0.1) if shape.aspect > 3 else 0.5
    while True:
        z = np.unique(np.concatenate([ends.ravel(), *collars]))
        middle, length = ends.mean(axis=1), np.abs(ends[:, 1] - ends[:, 0])
        crowded = (np.abs(z - middle[:, None]) < 0.499 * length[:, None]).any(axis=1)
        split = crowded | (length > longest)
        if not split.any():
            break
        # Cuts at powers of two from an original corner cannot chase each other into a sharp one.
        a, b = ends[split].T
        turned = np.isin(b, np.array(shape.segments))
        a, b = np.where(turned, b, a), np.where(turned, a, b)
        cut = a + (b - a) * 2 ** np.round(np.log2(length[split] / 2)) / length[split]
        ends = np.vstack([ends[~split], np.c_[a, cut], np.c_[cut, b]])
    # Far corners keep the sides off the convex hull, where points in line make flat cells.
    z = np.append(z, 4 * 1j ** np.arange(4))
    cells = Delaunay(np.c_[z.real, z.imag]).simplices.T.copy()
    mesh = skfem.MeshTri(np.array([z.real, z.imag]), cells)
    return mesh.restrict(np.flatnonzero(shape.contains(z[cells].mean(axis=0))))


def tagged_mesh(shape):
    """Return the mesh with "side0", ..., "hole0", ... and the subdomains "inlay" and "matrix"."""
    mesh = triangulate(shape)
    facets = mesh.boundary_facets()
    middles = ([1, 1j] @ mesh.p)[mesh.facets[:, facets]].mean(axis=0)
    parts = {f"side{i}": [side] for i, side in enumerate(sides_of(shape.outline))}
    parts |= {f"hole{i}": sides_of(hole.corners) for i, hole in enumerate(shape.holes)}
    boundaries = {
        name: facets[np.min([distance(middles, side) for side in sides], axis=0) < 1e-12]
        for name, sides in parts.items()
    }
    subdomains = None
    if shape.inlay is not None:
        inlaid = in_polygon(([1, 1j] @ mesh.p)[mesh.t].mean(axis=0), shape.inlay)
        subdomains = {"inlay": np.flatnonzero(inlaid), "matrix": np.flatnonzero(~inlaid)}
    if any(hole.round for hole in shape.holes):
        mesh = skfem.MeshTri2.from_mesh(mesh)
        z = [1, 1j] @ mesh.doflocs
        for i, hole in enumerate(shape.holes):
            rim = boundaries[f"hole{i}"]
            nodes = np.append(mesh.facets[:, rim], mesh.nvertices + rim)
            rays = z[nodes] - hole.centre
            z[nodes] = hole.centre + rays / np.abs(rays) * abs(hole.corners[0] - hole.centre)
        mesh = replace(mesh, doflocs=np.array([z.real, z.imag]))
    return replace(mesh, _boundaries=boundaries, _subdomains=subdomains)
