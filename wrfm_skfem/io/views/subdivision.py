"""One grid of small flat simplices on which all the fields are shown."""

from numbers import Integral
from typing import Any

import numpy as np

from ...arrays import Array
from ...domain.lattice import lattice
from ...domain.points import Points, Quadrature, Simplices, determinant
from ...errors import WRFMError
from ...solution.field import Pieces
from ...solution.tiles import corners, follow, same_simplices
from .resolution import choose_orders, probed
from .sources import ViewSource, spread

# A point moves by this share toward the middle of its piece to get that side of a kink.
NUDGE = 1e-10
# Two sides that differ by less than this share of the range, half a colour step, share a point.
VISIBLE_JUMP = 2e-3
# A piece may be this much larger than those of another solution on it.
SIZE_RATIO = 4.0
# A grid of more cells than this would not fit in the memory of most machines.
CELL_LIMIT = 50_000_000


class Subdivision:
    """Cuts the pieces of a solution in small cells, which share points where the fields agree.

    `points` are the grid's points, and `inner` the same points just inside their pieces. `cells`
    has shape (n, dim + 1). `torn` marks the points where a field jumps, which come once per side.
    """

    def __init__(
        self,
        sources: list[ViewSource],
        times: list[float | None],
        subdivisions: Any,
        *,
        gradient: bool,
        difference: bool,
        follow_first: bool,
    ) -> None:
        self.quadrature, pieces = _tiling(sources, probed(times), follow_first)
        if subdivisions is None:
            orders = choose_orders(self.quadrature, pieces, sources, times, difference)
        else:
            orders = _given_orders(subdivisions, len(pieces.simplices), self.quadrature.dim)
        points, inner, cells = _cut(self.quadrature, pieces.simplices, orders)

        places = _places(points.x)
        values, slopes = _signatures(sources, inner, probed(times), gradient)
        by_value = _agreeing(places, values)
        torn = np.isin(places, places[by_value != places])
        kept, numbers = np.unique(_agreeing(by_value, slopes), return_inverse=True)
        self.points = points[kept].moved(points.x[:, places[kept]])
        self.inner, self.torn = inner[kept], torn[kept]

        # The centres come from unmerged points, whose coordinates belong to the right cell.
        vertices = points.x.T[places[cells]]
        volumes = determinant(vertices[:, 1:] - vertices[:, :1])
        cells[volumes < 0, :2] = cells[volumes < 0, 1::-1]
        self._unmerged = points, cells[volumes != 0]
        self.cells: Array = numbers[cells[volumes != 0]]

    def centres(self) -> Points:
        points, cells = self._unmerged
        assert points.reference is not None
        x, reference = (part[:, cells].mean(axis=2) for part in (points.x, points.reference))
        return Points(x, points.cells[cells[:, 0]], reference)


def _tiling(
    sources: list[ViewSource], times: list, follow_first: bool
) -> tuple[Quadrature, Pieces]:
    """Return the finest pieces on the first solution's mesh, halved where others are finer."""
    tilings = [
        (source, solution._triangulation.quadrature, solution._field.pieces(t))
        for source in sources
        if (solution := source.solution) is not None
        for t in dict.fromkeys(map(source.time, times))
    ]
    first = tilings[0][0]
    hosts = [k for k in tilings if k[0] is first or (k[0].shares_mesh and not follow_first)]
    _, quadrature, own = max(hosts, key=lambda tiling: len(tiling[2].simplices))
    pieces = own
    for source, theirs, other in tilings:
        if not (source.shares_mesh and same_simplices(other.simplices, own.simplices)):
            pieces = follow(quadrature, pieces, corners(theirs, other.simplices), SIZE_RATIO)
    return quadrature, pieces


def _given_orders(subdivisions: Any, count: int, dim: int) -> Array:
    if isinstance(subdivisions, bool) or not isinstance(subdivisions, Integral) or subdivisions < 1:
        raise WRFMError(
            f"subdivisions counts the parts of an edge: give 1, 2, 3, ..., not {subdivisions!r}."
        )
    if count * int(subdivisions) ** dim > max(CELL_LIMIT, count):
        raise WRFMError(f"subdivisions={subdivisions} gives over {CELL_LIMIT:.0e} cells. Lower it.")
    return np.full(count, int(subdivisions))


def _cut(
    quadrature: Quadrature, simplices: Simplices, orders: Array
) -> tuple[Points, Points, Array]:
    points, inner, cells, count = [], [], [], 0
    for order in np.unique(orders).tolist():
        group, (nodes, small) = simplices[orders == order], lattice(quadrature.dim, order)
        points.append(quadrature.place(group, nodes))
        inner.append(quadrature.place(group, nodes + NUDGE * (1 / len(nodes) - nodes)))
        starts = count + nodes.shape[1] * np.arange(len(group))
        cells.append((starts[:, None, None] + small).reshape(-1, len(nodes)))
        count += len(points[-1])
    return Points.join(points), Points.join(inner), np.concatenate(cells)


def _places(x: Array) -> Array:
    """Return for each point the first that is at the same place, up to rounding."""
    rounding, labels = 32 * np.spacing(np.abs(x).max()), np.zeros(x.shape[1], dtype=np.int64)
    for row in x:
        order, along = np.argsort(row), np.empty_like(labels)
        along[order] = np.cumsum(np.diff(row[order], prepend=-np.inf) > rounding)
        _, first, labels = np.unique(
            labels * (len(row) + 1) + along, return_index=True, return_inverse=True
        )
    return first[labels]


def _signatures(
    sources: list[ViewSource], points: Points, times: list, gradient: bool
) -> tuple[list[Array], list[Array]]:
    """Return the fields' values and their gradients, each (rows, n) in units of its range."""
    values, slopes = [], []
    for source in sources:
        jets = np.stack([source.jets(points, t, gradient) for t in times], axis=2)
        for field in source.split(jets):
            values.append(field[:, 0])
            slopes += [field[:, 1:]] * (field.shape[1] > 1)
    scaled = [[f.reshape(-1, len(points)) / spread(f) for f in kind] for kind in (values, slopes)]
    return scaled[0], scaled[1]


def _agreeing(groups: Array, signatures: list[Array]) -> Array:
    """Part groups of points, each named by its first member, until the members of each agree."""
    groups, rest = groups.copy(), np.flatnonzero(groups != np.arange(len(groups)))
    while len(rest):
        differs = np.zeros(len(rest), dtype=bool)
        for signature in signatures:
            gaps = np.abs(signature[:, rest] - signature[:, groups[rest]])
            differs |= (gaps > VISIBLE_JUMP).any(axis=0)
        rest = rest[differs]
        _, first, members = np.unique(groups[rest], return_index=True, return_inverse=True)
        groups[rest] = rest[first][members]
    return groups
