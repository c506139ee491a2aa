"""Gauss rules on faces of boxes, which know their place in any box that they lie on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..domain.rules import cube_rule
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


def tables_at(space: Space, points: Points) -> Tables:
    """Return a space's tables at points on its outline."""
    basis, patch = space.basis, space.subdomain.patch
    parts = basis.features, basis.transform, basis.tests
    if not (patch.is_box and isinstance(points, BoxFaces)):
        return Tables(*parts, patch.frame.local(points.x))
    tiles, scale = points.tiles, (STEPS / (patch.hi - patch.lo))[:, None]
    spans = np.concatenate([(tiles.origins - patch.lo)[:, :, None], tiles.edges], axis=2) * scale
    steps = np.rint(spans) + 0.0
    if (np.abs(spans - steps) > scale * tiles.chart.rounding[:, None]).any():
        return Tables(*parts, patch.frame.local(points.x))
    place = points.count, steps.tobytes()
    if (known := basis.tables.get(place)) is not None:
        return known
    places = steps[:, :, :1] + steps[:, :, 1:] @ cube_rule(tiles.dim, points.count)[0]
    xi = places.transpose(1, 0, 2).reshape(len(scale), -1) * (2 / STEPS) - 1
    return basis.tables.kept(place, Tables(*parts, xi), len(basis.features))
