"""Curves in the plane as parabolic arcs between complex numbers x + iy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from .chart import Chart
from .patch import CutCells
from .points import Points

# An arc that bows by less than this share of its chord is straight, as are two that meet so.
STRAIGHT = 1e-9
# Points that lie closer than this share of the diameter coincide.
COINCIDENT = 1e-10

_ENDS_AND_MIDDLE = np.array([[1, 0, 0.5], [0, 1, 0.5]])


@dataclass(frozen=True)
class Arcs:
    """z(t) = `start` + t (`end` - `start`) + 4 t (1 - t) `bow`, with the subdomain on the left.

    Each lies on one of the mesh's `facets`, or has -1 there, and borders one of its `cells`.
    """

    start: Array
    end: Array
    bow: Array
    facets: Array
    cells: Array

    @classmethod
    def of(cls, chart: Chart, faces: CutCells) -> "Arcs":
        triangulation, y = chart.triangulation, as_complex(faces.y.T)
        if triangulation.mesh.affine:
            corners = as_complex(triangulation.mesh.p[:, triangulation.vertices[faces.roots]])
            start, end = np.einsum("nvk,nk->vn", faces.barycentric, corners)
            bow = np.zeros_like(start)
        else:
            x = triangulation.quadrature.place(faces.simplices(chart), _ENDS_AND_MIDDLE).x
            start, end, middle = as_complex(x).reshape(-1, 3).T
            bow = middle - (start + end) / 2
            bow[np.abs(bow) < STRAIGHT * np.abs(end - start) + chart.rounding.max()] = 0
        # Both are linear functions on the root that vanish on the face.
        leftward = ((as_complex(chart.corners[faces.roots].T) - y[0]) * (y[1] - y[0]).conj()).imag
        outward = faces.outward.T - (faces.barycentric[:, 0] * faces.outward).sum(axis=1)
        is_turned = (leftward * outward).sum(axis=0) * np.linalg.det(chart.rotation) > 0
        start, end = np.where(is_turned, [end, start], [start, end])
        arcs = cls(start, end, bow, faces.facets, triangulation.cells[faces.roots])
        return arcs[arcs.lengths > coincident(chart)]

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, index: Any) -> "Arcs":
        return Arcs(*(part[index] for part in vars(self).values()))

    @classmethod
    def join(cls, many: list["Arcs"]) -> "Arcs":
        return cls(*map(np.concatenate, zip(*(vars(arcs).values() for arcs in many), strict=True)))

    @property
    def lengths(self) -> Array:
        return np.abs(self.end - self.start)

    def at(self, t: Any) -> Array:
        return self.start + t * (self.end - self.start + 4 * (1 - t) * self.bow)

    def velocity(self, t: Any) -> Array:
        return self.end - self.start + 4 * (1 - 2 * t) * self.bow

    def part(self, first: Any, last: Any) -> "Arcs":
        bow = self.bow * (last - first) ** 2
        return Arcs(self.at(first), self.at(last), bow, self.facets, self.cells)

    def mapped(self, affine: Callable[[Array], Array]) -> "Arcs":
        start = affine(self.start)
        bow = affine(self.start + self.bow) - start
        return Arcs(start, affine(self.end), bow, self.facets, self.cells)

    def split(self, t: Any) -> "Arcs":
        return Arcs.join([self.part(0.0, t), self.part(t, 1.0)])

    def cut_at(self, z: Array, slack: float) -> "Arcs":
        """Cut the arcs at those of the points that lie on them."""
        t, gaps = self.nearest(z)
        points, owners = np.nonzero((gaps < slack) & (np.minimum(t, 1 - t) * self.lengths > slack))
        if not len(owners):
            return self
        places = np.append(t[points, owners], np.zeros(len(self)))
        owners = np.append(owners, np.arange(len(self)))
        order = np.lexsort([places, owners])
        places, owners = places[order], owners[order]
        is_new = (places == 0) | (np.diff(places, prepend=0) * self.lengths[owners] > slack)
        places, owners = places[is_new], owners[is_new]
        ends = np.append(places[1:], 0.0)
        return self[owners].part(places, np.where(ends == 0, 1.0, ends))

    def nearest(self, z: Array) -> tuple[Array, Array]:
        """Return the parameter and the distance (points, arcs) of each arc's nearest point."""
        chords, lengths = self.end - self.start, self.lengths
        local = (z[:, None] - self.start) * (1 / chords)
        t = local.real.clip(0, 1)
        gaps = np.hypot(local.real - t, local.imag) * lengths
        # From further away an arc is as good as its chord.
        points, owners = np.nonzero((gaps < 2 * lengths) & (self.bow != 0))
        if len(points):
            arcs, places, near = self[owners], t[points, owners], z[points]
            for _ in range(3):
                places = (places + ((near - arcs.at(places)) / arcs.velocity(places)).real).clip(
                    0, 1
                )
            t[points, owners], gaps[points, owners] = places, np.abs(near - arcs.at(places))
        return t, gaps

    def points(self, t: Array, weights: Any = 1.0) -> Points:
        """Return one point on each arc, for a rule with these weights in t."""
        velocity = self.velocity(t)
        speed = np.abs(velocity)
        normals = as_real(-1j * velocity / speed)
        return Points(as_real(self.at(t)), self.cells, None, weights * speed, normals, self.facets)

    def merged(self, kinds: Array) -> "Arcs":
        """Join straight arcs that continue each other, on facets of one kind that is not -1."""
        if len(self) < 2:
            return self
        directions = (self.end - self.start) / self.lengths
        local = (self.start - self.start[0]) / directions
        slack = 16 * STRAIGHT * (np.abs(local) + self.lengths).max()
        keys = [np.round(part / 16 / STRAIGHT) for part in (directions.real, directions.imag)]
        order = np.lexsort([local.real, np.round(local.imag / slack), *keys])
        arcs, directions = self[order], directions[order]
        own, is_straight = kinds[arcs.facets], arcs.bow == 0
        goes_on = (own[1:] == own[:-1]) & (own[1:] != -1) & is_straight[1:] & is_straight[:-1]
        goes_on &= np.abs(np.diff(directions)) < STRAIGHT
        goes_on &= (
            np.abs(arcs.start[1:] - arcs.end[:-1]) < STRAIGHT * arcs.lengths[1:] + slack / 1e4
        )
        first, last = arcs[np.append(True, ~goes_on)], np.append(~goes_on, True)
        return Arcs(first.start, arcs.end[last], first.bow, first.facets, first.cells)

    def free_length(self, origins: Array, directions: Array, slack: float) -> Array:
        """Return how far each ray runs, beyond `slack`, before it crosses or touches an arc."""
        ends = np.array([self.start, self.at(0.5), self.end])[:, None]
        local = (ends - origins[:, None]) * (np.abs(directions) / directions)[:, None]
        heights = np.where(np.abs(local.imag) < slack, 0.0, local.imag)
        drops = heights[:-1] - heights[1:]
        share = heights[:-1] / np.where(drops == 0, 1, drops)
        reach = local.real[:-1] + share * np.diff(local.real, axis=0)
        meets = (heights[:-1] * heights[1:] <= 0) & (reach > 4 * slack)
        return np.where(meets, reach, np.inf).min(axis=(0, 2), initial=np.inf)

    def encloses(self, z: Array) -> Array:
        """Return which points lie in the subdomain that closed arcs bound."""
        arms = np.array([self.start, self.at(0.5), self.end])[:, None] - z[:, None]
        return np.angle(arms[1:] * arms[:-1].conj()).sum(axis=(0, 2)) > np.pi


def coincident(chart: Chart) -> float:
    """Return the distance within which two points are one."""
    return COINCIDENT * chart.diameter + 64 * chart.rounding.max()


def as_complex(x: Array) -> Array:
    return x[0] + 1j * x[1]


def as_real(z: Array) -> Array:
    return np.array([z.real, z.imag])
