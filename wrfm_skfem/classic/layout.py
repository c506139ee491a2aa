"""A mesh cut by a grid of equal boxes, and points in the patches and on their faces."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from ..arrays import Array
from ..domain.chart import Chart
from ..domain.frame import Frame
from ..domain.locate import Locator
from ..domain.partition import Cutter, shared_faces, touching
from ..domain.patch import CutCells, Patch
from ..domain.patch_finder import PatchFinder
from ..domain.points import Points
from ..domain.rules import gauss, tensor_points
from ..quadrature.tiles import SimplexTiles


def grid_counts(widths: Array, total: int) -> tuple[int, ...]:
    """Return the counts per axis, of that product, whose boxes have the shortest diagonal."""

    def diagonal(counts: tuple[int, ...]) -> float:
        return round(float(np.linalg.norm(widths / widths.max() / counts)), 9)

    return min(_factorings(total, len(widths)), key=diagonal)


def _factorings(total: int, dim: int) -> Iterator[tuple[int, ...]]:
    if dim == 1:
        yield (total,)
        return
    for first in range(total, 0, -1):
        if total % first == 0:
            yield from ((first, *rest) for rest in _factorings(total // first, dim - 1))


class BoxLayout:
    """The connected parts of the mesh in each box. `walls` (facets + 1,) part them too.

    Wherever points are asked for, `counts` is their number across the patch's frame, per axis.
    """

    def __init__(self, chart: Chart, walls: Array, counts: tuple[int, ...]) -> None:
        self.chart, self.walls, self.counts = chart, walls, counts
        self.quadrature = chart.triangulation.quadrature
        self.patches = Cutter(chart, walls).grid(counts)
        self.finder = PatchFinder.of(chart, self.patches)
        self._locator = Locator(chart.triangulation.mesh)
        self._later: list[list[int]] = [[] for _ in self.patches]
        for first, second in touching(chart, self.patches, range(len(self.patches))):
            self._later[first].append(second)

    def gauss_grid(self, patch: Patch, counts: Array) -> Points:
        """Return the tensor Gauss rule of a patch that is a box, with the last axis fastest."""
        nodes, weights = zip(*(gauss(int(count)) for count in counts), strict=True)
        half = patch.frame.half_widths
        x = patch.frame.centre[:, None] + half[:, None] * tensor_points(list(nodes))
        spread = reduce(np.multiply.outer, weights).ravel() * half.prod()
        return replace(self._locator.locate(x), weights=spread)

    def inside(self, patch: Patch, counts: Array, most: int) -> Points:
        """Return a rule on the patch's cells of at most `most` points, which on a fine mesh are
        a sample."""
        tiles = self._tiles(patch.inside, patch.frame, counts)
        # A Gauss rule resolves a wave only some points past two per wavelength.
        needed = np.maximum(np.ceil(tiles.extents + 2 * np.cbrt(tiles.extents)), 2).astype(int)
        while needed.max() > 2 and (needed**self.chart.dim).sum() > most:
            needed = np.maximum(needed * 9 // 10, 2)
        points = self.quadrature.rule(tiles.simplices, needed)
        if len(points) <= most:
            return points
        kept = np.sort(np.random.default_rng(0).permutation(len(points))[:most])
        return replace(points[kept], weights=points.weights[kept] * len(points) / most)

    def boundary(self, patch: Patch, counts: Array) -> Points | None:
        faces = patch.faces[self.walls[patch.faces.facets]]
        return self._rule(faces, patch.frame, counts) if len(faces) else None

    def interfaces(self, number: int, counts: Array) -> Iterator[tuple[int, Points]]:
        """Yield each later patch that shares faces with this one, and a rule on those."""
        patch = self.patches[number]
        faces = patch.faces[~self.walls[patch.faces.facets] & ~patch.enclosed]
        for other in self._later[number]:
            shared = shared_faces(self.chart, faces, self.patches[other])
            if len(shared):
                yield other, self._rule(shared, patch.frame, counts)

    def _rule(self, cut: CutCells, frame: Frame, counts: Array) -> Points:
        tiles = self._tiles(cut, frame, counts)
        needed = np.maximum(np.ceil(tiles.extents - 1e-6), 2).astype(int)
        return self.quadrature.rule(tiles.simplices, needed)

    def _tiles(self, cut: CutCells, frame: Frame, counts: Array) -> SimplexTiles:
        """Return tiles whose `extents` are the points across them."""
        finer = Frame(frame.centre, frame.scaling * counts[:, None])
        return SimplexTiles.of(self.chart, cut, finer)


def face_measure(frame: Frame, points: Points, counts: Array) -> Array:
    """Return for how many of the evenly spaced points on a face each point of a rule stands."""
    density = frame.scaling * counts[:, None] / 2
    across = np.linalg.norm(np.linalg.solve(density.T, points.normals), axis=0)
    return points.weights * abs(np.linalg.det(density)) * across
