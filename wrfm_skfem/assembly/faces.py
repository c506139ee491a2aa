"""Gauss rules on faces of boxes, which know their place in any box that they lie on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.patch import Patch
from ..domain.points import Points
from ..domain.rules import line_rule, tensor_points
from ..quadrature.tiles import BoxTiles
from ..spaces.tables import Tables
from .blocks import Space

# Faces are alike if their corners lie on a lattice of this many steps across the box, which holds
# what halving and grading by quarters make.
STEPS = 192


@dataclass(frozen=True)
class BoxFaces(Points):
    """The rule with `count` points per axis on `tiles`. Any part of it is plain `Points`."""

    tiles: Any = None
    count: int = 0

    @classmethod
    def of(cls, tiles: BoxTiles, count: int) -> "BoxFaces":
        rule = tiles.rule(count)
        return cls(rule.x, rule.cells, None, rule.weights, rule.normals, rule.facets, tiles, count)

    def __getitem__(self, index: Any) -> Any:
        return self.moved(self.x)[index]

    def moved(self, x: Array) -> Any:
        return Points(x, self.cells, None, self.weights, self.normals, self.facets)

    def place_in(self, box: Patch) -> tuple[Any, ...] | None:
        """Return the count, and the two ends of each face along each axis in steps, if whole."""
        bounds = box.lo.tolist(), box.hi.tolist(), self.tiles.chart.rounding.tolist()
        place: list[Any] = [self.count]
        for face in self._ends:
            steps = []
            for (first, last), lo, hi, rounding in zip(face, *bounds, strict=True):
                step = (hi - lo) / STEPS
                m, n = round((first - lo) / step), round((last - lo) / step)
                misfit = max(abs(lo + m * step - first), abs(lo + n * step - last))
                if misfit > rounding or (m == n) != (first == last):
                    return None
                steps.append((m, n))
            place.append(tuple(steps))
        return tuple(place)

    @cached_property
    def _ends(self) -> list[Any]:
        ends = np.array([self.tiles.origins, self.tiles.origins + self.tiles.edges.sum(axis=2)])
        return ends.transpose(1, 2, 0).tolist()


def tables_at(space: Space, points: Points) -> Tables:
    """Return a space's tables at points on its outline."""
    basis, patch = space.basis, space.subdomain.patch
    parts = basis.features, basis.transform, basis.tests
    if not (patch.is_box and isinstance(points, BoxFaces)):
        return Tables(*parts, patch.frame.local(points.x))
    place = points.place_in(patch)
    if place is None:
        return Tables(*parts, patch.frame.local(points.x))
    if (known := basis.tables.get(place)) is not None:
        return known
    nodes = line_rule(points.count, 0, False)[0]
    grids = [
        [(lo + (hi - lo) * nodes[: None if hi > lo else 1]) * (2 / STEPS) - 1 for lo, hi in face]
        for face in place[1:]
    ]
    xi = np.concatenate([tensor_points(grid) for grid in grids], axis=1)
    tables = Tables(*parts, xi, grids if len(xi) > 2 else ())
    return basis.tables.kept(place, tables, len(basis.features))
