"""Finding the cell that holds a point."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import skfem
from scipy.spatial import KDTree

from ..arrays import Array
from .boxes import BoxGrid, BoxTree, holds
from .inverse_map import EPSILON, InverseMap
from .points import Points, Quadrature

# Points handled at once: enough to hide the cost of each NumPy call, in a few tens of megabytes.
CHUNK = 2**15
# Up to this many points are held against every cell's box, which is sooner than making an index.
FEW_POINTS = 16
MAX_WALK = 40
# The cell nearest to a point is sought among this many with the nearest centres.
NEAR_CELLS = 8
# A walk ends in a cell that the point misses by no more than this, in reference coordinates.
ON_SIDE = 16 * EPSILON
# A walk trusts the affine guess for a point that seems this far outside a bent cell.
WALK_REACH = 0.1
# Mesh generators place boundary nodes to about this fraction of the domain's extent.
NODE_ACCURACY = 1e-12
# A parabola with sagitta s over a chord L misses its circle by s (s / L)^2, and a triangle its
# sphere by a few times that. This multiple of s^2 / L covers both.
CURVE_ALLOWANCE = 0.75


class Locator:
    """Finds points in a mesh. Its indexes are made when they are first needed.

    Most points are found by a short walk from cell to cell. Those that the walk loses, at the
    boundary above all, are tried in every cell whose bounding box holds them.
    """

    def __init__(self, mesh: skfem.Mesh) -> None:
        self.mesh = mesh

    def locate(self, x: Array) -> Points:
        """Return the points x (dim, n) with their cells, -1 outside, and cell coordinates.

        A point that is just outside, by rounding or because a curved side only approximates the
        true boundary, gets the nearest cell and coordinates just outside the reference cell.
        """
        x = np.asarray(x, dtype=float)
        count = x.shape[1]
        found = Points(x, np.full(count, -1, dtype=np.intp), np.full(x.shape, np.nan))
        with np.errstate(all="ignore"):
            if count <= FEW_POINTS:
                low, high = self._boxes
                pairs = np.argwhere(holds(low[:, None], high[:, None], x[:, :, None])).T
                self._choose(found, iter([pairs]))
                return found
            walks = [self._walk(found, start) for start in range(0, count, CHUNK)]
            lost = np.concatenate(walks)
            if len(lost):
                self._choose(found, self._candidates(x, lost))
        return found

    def nearest(self, x: Array) -> Points:
        """Return points of the mesh close to the points x (dim, n), which lie outside it."""
        rim, tree = self._rim
        ranks = list(range(1, min(NEAR_CELLS, len(rim)) + 1))
        quadrature, middle, found = Quadrature(self.mesh), self._map.middle, []
        for start in range(0, x.shape[1], CHUNK):
            chunk = x[:, start : start + CHUNK]
            cells = rim[tree.query(chunk.T, k=ranks)[1].ravel()]
            targets = np.repeat(chunk, len(ranks), axis=1)
            reference = self._map(targets, cells, reach=-1.0)
            # Pull each point toward the middle of the cell until it is inside.
            overshoot = (1 - self._map.depths(reference) / self._map.depths(middle)).max(axis=0)
            reference = middle + (reference - middle) / np.maximum(overshoot, 1)
            places = quadrature.mapping().F(reference[:, :, None], tind=cells)[..., 0]
            gaps = np.linalg.norm(places - targets, axis=0).reshape(-1, len(ranks))
            best = gaps.argmin(axis=1) + len(ranks) * np.arange(len(gaps))
            found.append(Points(places, cells, reference)[best])
        return Points.join(found)

    def _walk(self, found: Points, start: int) -> Array:
        """Fill in one chunk of the points, and return those that are still undecided."""
        assert found.reference is not None
        cells = self._grid.near(found.x[:, start : start + CHUNK])
        points, cells = start + np.flatnonzero(cells >= 0), cells[cells >= 0]
        previous, lost = cells, []
        for _ in range(MAX_WALK):
            if not len(points):
                break
            x = np.array([row[points] for row in found.x])
            reference = self._map(x, cells, WALK_REACH, ON_SIDE)
            depths = self._map.depths(reference)
            inside = depths.min(axis=0) >= -ON_SIDE
            home, away = np.flatnonzero(inside), np.flatnonzero(~inside)
            arrived = points[home]
            found.cells[arrived] = cells[home]
            for target, row in zip(found.reference, reference, strict=True):
                target[arrived] = row[home]
            beyond = self._neighbours[depths.take(away, axis=1).argmin(axis=0), cells[away]]
            stuck = (beyond < 0) | (beyond == previous[away])
            lost.append(points[away[stuck]])
            away = away[~stuck]
            points, previous, cells = points[away], cells[away], beyond[~stuck]
        return np.concatenate([points, *lost])

    def _candidates(self, x: Array, lost: Array) -> Iterator[Array]:
        """Yield batches (2, n) of a point and a cell whose box holds it."""
        batches, count = [], 0
        for start in range(0, len(lost), CHUNK):
            chunk = lost[start : start + CHUNK]
            for points, cells in self._tree.pairs(np.ascontiguousarray(x[:, chunk])):
                batches.append(np.array([chunk[points], cells]))
                if (count := count + len(cells)) >= CHUNK:
                    yield np.hstack(batches)
                    batches, count = [], 0
        if batches:
            yield np.hstack(batches)

    def _choose(self, found: Points, candidates: Iterator[Array]) -> None:
        """Give each point the candidate cell that it lies deepest in, or least outside of."""
        assert found.reference is not None
        best = np.full(len(found), -np.inf)
        for points, cells in candidates:
            allowances = self._allowances.take(cells, axis=1)
            reference = self._map(found.x[:, points], cells, margin=allowances.max(initial=0))
            depths = self._map.depths(reference)
            depth = depths.min(axis=0)
            depth[~(depths >= -allowances).all(axis=0)] = -np.inf
            np.maximum.at(best, points, depth)
            winners = np.flatnonzero((depth == best[points]) & (depth > -np.inf))
            winners = winners[np.unique(points[winners], return_index=True)[1]]
            found.cells[points[winners]] = cells[winners]
            found.reference[:, points[winners]] = reference[:, winners]

    @cached_property
    def _map(self) -> InverseMap:
        return InverseMap(self.mesh)

    @cached_property
    def _neighbours(self) -> Array:
        """The cell beyond each side, (sides, cells), or -1."""
        first, second = self.mesh.f2t[:, self.mesh.t2f]
        return np.where(first == np.arange(self.mesh.nelements), second, first).astype(np.intp)

    @cached_property
    def _rounding(self) -> Array:
        """How far a point may lie off the boundary along each axis, (dim, 1)."""
        p = self.mesh.doflocs
        return (NODE_ACCURACY * np.ptp(p, axis=1) + 8 * EPSILON * np.abs(p).max(axis=1))[:, None]

    @cached_property
    def _allowances(self) -> Array:
        """How far a point may lie beyond each side, (sides, cells), in reference coordinates."""
        cell_map = self._map
        gradients = np.einsum("ki,ijn->kjn", cell_map.slopes, cell_map.inverse)
        allowances = (np.abs(gradients) * self._rounding).sum(axis=1)
        if not cell_map.curved:
            return allowances
        curved = np.zeros_like(allowances)
        for side, on_side in enumerate(np.abs(cell_map.depths(cell_map.node_places)) < 1e-9):
            bulges = cell_map.bulges[:, on_side]
            width = np.ptp(cell_map.nodes[:, on_side], axis=1).max(axis=0)
            outward = np.abs(np.einsum("jmn,jn->mn", bulges, gradients[side]))
            curved[side] = (outward * np.linalg.norm(bulges, axis=0)).max(axis=0) / width
        # Off the boundary, the gap between two cells' continuations must belong to one of them.
        curved = np.where(self._neighbours < 0, curved, curved.max(axis=0))
        return allowances + CURVE_ALLOWANCE * curved

    @cached_property
    def _boxes(self) -> tuple[Array, Array]:
        cell_map = self._map
        pad = 2 * self._rounding
        if cell_map.curved:
            # A parabola passes its nodes by less than it bulges.
            pad = pad + np.abs(cell_map.bulges).max(axis=1)
        low, high = cell_map.nodes.min(axis=1), cell_map.nodes.max(axis=1)
        return cell_map.origin + (low - pad), cell_map.origin + (high + pad)

    @cached_property
    def _grid(self) -> BoxGrid:
        return BoxGrid(*self._boxes, self._centres)

    @cached_property
    def _centres(self) -> Array:
        return self._map.origin + self._map.nodes.mean(axis=1)

    @cached_property
    def _rim(self) -> tuple[Array, KDTree]:
        """The cells on the boundary, and a tree of their centres."""
        cells = np.flatnonzero((self._neighbours < 0).any(axis=0))
        return cells, KDTree(self._centres[:, cells].T)

    @cached_property
    def _tree(self) -> BoxTree:
        return BoxTree(*self._boxes)
