"""The smooth sheets that straight facets stand for, and their normals at the vertices."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, eye_array

from ..arrays import Array
from .triangulation import connected_labels

# Facets that meet at less than this angle lie in one plane. It allows for a file's rounding.
COPLANAR = 1e-4
# A plane piece this many times as broad as those beside it is no facet of their curve.
BROAD = 3.0
# By dimension, the weight in a fit of each ring of neighbours. The far ones count at a sheet's
# rim, where the near ones are too few.
RING_WEIGHTS = {2: (1.0, 1e-1, 3e-3, 1e-3), 3: (1.0, 1e-1, 3e-3)}
# Where the points leave a fit open, it tends to a circle or a cylinder, and then to a plane.
ROUNDNESS, FLATNESS = 1e-5, 1e-7


class Sheets:
    """Facets with the vertices `corners` (n, k), in cyclic order, among the points `x` (m, dim).

    Two facets continue each other if they meet at no more than `angle`. Those that are `outer`
    (n,) continue only each other. A ridge is where facets meet: a vertex in 2D, an edge in 3D.
    Ridge j of a facet starts at its corner j.
    """

    def __init__(self, x: Array, corners: Array, outer: Array, angle: float) -> None:
        self.x, self.corners, self.angle, self.dim = x, corners, angle, x.shape[1]
        places, count = x[corners], corners.shape[1]
        self._ahead = np.roll(np.arange(corners.size).reshape(-1, count), 2 - self.dim, 1).ravel()
        if self.dim == 2:
            areas = (places[:, 1] - places[:, 0])[:, ::-1] * [1, -1]
        else:
            areas = np.cross(places[:, 2] - places[:, 0], places[:, -1] - places[:, 1]) / 2
        self._areas, self._normals = np.linalg.norm(areas, axis=1), unit(areas)
        self._facet = np.arange(corners.size) // count
        self._pairs, self._turns = self._continuations(outer)

    @cached_property
    def ridges(self) -> Array:
        """The two ends of each ridge of each facet, as indices into the flat `corners`."""
        ends = np.array([np.arange(self.corners.size), self._ahead])
        return np.where(np.diff(self.corners.ravel()[ends], axis=0) < 0, ends[::-1], ends)

    @cached_property
    def ridge_numbers(self) -> Array:
        low, high = self.corners.ravel()[self.ridges].astype(np.int64)
        return np.unique(low * len(self.x) + high, return_inverse=True)[1]

    @cached_property
    def fans(self) -> Array:
        """For each corner of each facet, the number that it shares with the rest of its sheet."""
        first, second = (self.ridges[:, side].ravel() for side in self._pairs)
        return connected_labels(self.corners.size, first, second)

    @cached_property
    def is_plane(self) -> Array:
        """Whether each facet belongs to a true plane, rather than to a curve."""
        flat, (first, second) = self._turns < COPLANAR, self._facet[self._pairs]
        groups = connected_labels(len(self.corners), first[flat], second[flat])
        plane = np.zeros(groups.max() + 1, dtype=bool)
        # Only a plane has a vertex that coplanar facets surround.
        joined = self.fans[self.ridges[:, self._pairs[:, flat]]].ravel()
        inside = np.bincount(joined, minlength=self.fans.max() + 1) == 2 * np.bincount(self.fans)
        plane[groups[self._facet[inside[self.fans]]]] = True

        kinks = self._pairs[:, ~flat]
        own, other = groups[self._facet[kinks.ravel()]], groups[self._facet[kinks[::-1].ravel()]]
        spans = np.diff(self.x[self.corners.ravel()[self.ridges[:, kinks.ravel()]]], axis=0)[0]
        lengths = np.linalg.norm(spans, axis=1) if self.dim == 3 else np.ones(len(own))
        sides = np.bincount(np.unique([own, other], axis=1)[0], minlength=len(plane)).clip(1, 2)
        rims = np.bincount(own, lengths, len(plane))
        breadths = np.bincount(groups, self._areas) * sides / np.where(rims > 0, rims, 1)
        beside = np.zeros(len(plane))
        np.maximum.at(beside, own, breadths[other])
        return (plane | (breadths > BROAD * beside))[groups]

    @cached_property
    def normals(self) -> Array:
        """The sheet's unit normal (corners.size, dim) at each corner, of either sign.

        It is zero at the tip of a cone.
        """
        fans, own = self.fans, self._normals[self._facet]
        leaders = np.unique(fans, return_index=True)[1]
        own = own * np.where(np.einsum("nd,nd->n", own, own[leaders[fans]]) < 0, -1, 1)[:, None]
        means = np.zeros((len(leaders), self.dim))
        np.add.at(means, fans, own)
        means, plane = unit(means), self.is_plane[self._facet]
        normals = self._fitted(self.x[self.corners.ravel()[leaders]], means)
        # A fit that leaves the facets far behind has met something other than one smooth sheet.
        for fallback in (means, 0 * means):
            astray = fans[np.einsum("nd,nd->n", own, normals[fans]) < np.cos(self.angle) - 1e-9]
            normals[astray] = fallback[astray]
        normals[fans[plane]] = own[plane]
        return np.where(plane[:, None], own, normals[fans])

    def _continuations(self, outer: Array) -> tuple[Array, Array]:
        """Return the pairs (2, n) of ridges across which a sheet goes on, and its turn at each."""
        start, end = self.x[self.corners.ravel()[self.ridges]]
        along = unit(end - start)
        inward = self.x[self.corners].mean(axis=1)[self._facet] - start
        inward = unit(inward - along * np.einsum("nd,nd->n", inward, along)[:, None])
        numbers = self.ridge_numbers
        members = coo_array((np.ones(len(numbers)), (np.arange(len(numbers)), numbers))).tocsr()
        first, second = (members @ members.T).tocoo().coords
        turns = 2 * np.arcsin(np.linalg.norm(inward[first] + inward[second], axis=1).clip(0, 2) / 2)
        fits = (turns <= self.angle + 1e-9) & (first != second)
        fits &= outer[self._facet[first]] == outer[self._facet[second]]
        order = np.flatnonzero(fits)[np.argsort(-turns[fits])]
        straightest = np.full(len(numbers), -1)
        straightest[first[order]] = second[order]
        chosen = (straightest[first] == second) & (straightest[second] == first) & (first < second)
        return np.array([first[chosen], second[chosen]]), turns[chosen]

    def _fitted(self, centres: Array, guesses: Array) -> Array:
        """Return the normals of quadrics through each fan's vertex that fit its neighbours.

        With the height z over the tangent coordinates s, a quadric is
        z = b·s + s·As + z c·s + d z². That is exact for conics, spheres, cylinders and cones.
        """
        count, dim = centres.shape
        curved = ~self.is_plane[self._facet]
        entries = np.ones(curved.sum()), (self.fans[curved], self._facet[curved])
        touching = coo_array(entries, (count, len(self.corners))).tocsr()
        step, reach = touching @ touching.T, eye_array(count, format="csr")
        weights = 0 * reach
        for gain in -np.diff([*RING_WEIGHTS[dim], 0]):
            reach = (reach @ step).sign()
            weights = weights + gain * reach
        weights = weights.tocoo()
        own, other = weights.coords
        frames = np.linalg.svd(guesses[:, None])[2]
        frames[:, 0] = guesses
        offsets = np.einsum("nij,nj->in", frames[own], centres[other] - centres[own])
        sizes = np.bincount(own, weights.data * np.linalg.norm(offsets, axis=0), count)
        z, *s = offsets * np.bincount(own, weights.data, count)[own] / sizes[own]
        squares = [a * b for k, a in enumerate(s) for b in s[k:]]
        rows = np.array([*s, *squares, *(z * a for a in s), z * z, z]) * weights.data
        size = len(rows) - 1
        sums = np.array([[np.bincount(own, a * b, count) for b in rows] for a in rows[:-1]])
        unround = np.zeros((dim, size))
        unround[:-1, -dim:-1] = np.eye(dim - 1)
        unround[-1, [dim - 1, size - dim - 1]], unround[-1, -1] = -1, 1
        prior = ROUNDNESS**2 * unround.T @ unround + FLATNESS**2 * np.eye(size)
        sums = sums.transpose(2, 0, 1)
        slopes = (np.linalg.pinv(sums[..., :-1] + prior, hermitian=True) @ sums[..., -1:])[..., 0]
        return unit(guesses - np.einsum("nk,nkd->nd", slopes[:, : dim - 1], frames[:, 1:]))


def unit(vectors: Array) -> Array:
    """Return the vectors (..., dim) with length one. Zero stays zero."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)
