"""How finely each piece of a field must be cut for flat cells to show it faithfully."""

from functools import cache
from itertools import combinations

import numpy as np

from ...arrays import Array
from ...domain.lattice import lattice
from ...domain.points import Quadrature, Simplices
from ...errors import warn
from ...solution.field import Pieces
from ...solution.tiles import corners, diameters, shares_of_subdomain
from .sources import ViewSource, spread

# The aim for linear interpolation, as a share of a field's range, by dimension. A colour step is
# 4e-3. The eye is keener for a line, and cells are dearer in a volume.
TOLERANCE = {1: 5e-5, 2: 1e-3, 3: 2.5e-3}
# A derived field is rougher than its solution, and may jump. It gets this multiple of the aim.
DERIVED_SLACK = 4.0
# A curved edge may leave its chord by this share of the cell, so a circle gets some 80 chords.
BEND = 0.01
# All pieces are cut alike, so that neighbours match, as long as that stays below this many cells.
EVEN_CELLS = 250_000
# More cells than this make files that are slow to write and to open.
MOST_CELLS = 1_000_000
# The frames of a series share this many cells, but each may have the second number.
SERIES_CELLS, FRAME_CELLS = 4_000_000, 200_000
# The times of a series that decide on its grid.
PROBED_TIMES = 7
MAX_ORDER = {1: 4096, 2: 256, 3: 64}
# At a singular point no order is enough. Stop at cells this small beside the domain ...
PIXEL = 1e-3
# ... unless that leaves fewer cuts than this per degree, as in a thin layer.
CUTS_PER_DEGREE = 6
# The small cells of a piece that are tried, and the rounds of trying.
PROBED_CELLS, ROUNDS = 24, 4
POINTS_AT_ONCE = 2**17


def probed(times: list) -> list:
    return [times[k] for k in np.unique(np.linspace(0, len(times) - 1, PROBED_TIMES, dtype=int))]


def choose_orders(
    quadrature: Quadrature, pieces: Pieces, sources: list[ViewSource], times: list, difference: bool
) -> Array:
    """Return the number of parts (n,) to cut each piece's edges in."""
    dim, simplices = quadrature.dim, pieces.simplices
    budget = int(np.clip(SERIES_CELLS // len(times), FRAME_CELLS, MOST_CELLS))
    if len(simplices) * 2**dim > budget:
        return np.ones(len(simplices), dtype=int)
    vertices = corners(quadrature, simplices)
    pixels = diameters(vertices) / np.ptp(quadrature.mesh.p, axis=1).max()
    most = np.maximum(pixels / PIXEL, CUTS_PER_DEGREE * pieces.degrees)
    most = np.ceil(np.minimum(most, MAX_ORDER[dim]))
    waves = pieces.degrees * shares_of_subdomain(vertices, pieces.subdomains)
    # An error has about as many waves as the field has degrees, and no probe sees it.
    orders = np.minimum(np.ceil(2 * waves if difference else waves / 4), most).clip(1).astype(int)
    probe = _Probe(quadrature, [s for s in sources if s.solution is not None], probed(times))
    active = np.arange(len(simplices))
    for _ in range(ROUNDS):
        factors = probe.shortfall(simplices[active], orders[active])
        wanted = np.minimum(np.ceil(orders[active] * factors), most[active])
        grown = wanted > orders[active]
        active = active[grown]
        orders[active] = wanted[grown]
        if not len(active):
            break
    return _within_budget(orders, pixels, dim, budget)


def _within_budget(orders: Array, sizes: Array, dim: int, budget: int) -> Array:
    """Give up the detail below a pixel first, and then some of it everywhere."""
    if len(orders) * int(orders.max()) ** dim <= min(EVEN_CELLS, budget):
        return np.full_like(orders, orders.max())
    for finest in PIXEL * 0.5 ** np.arange(10, -1, -1):
        if (orders.astype(float) ** dim).sum() > budget:
            orders = np.minimum(orders, np.ceil(sizes / finest)).astype(int)
    shrink, fitted = 1.0, orders
    while (fitted.astype(float) ** dim).sum() > budget:
        shrink *= 1.05
        fitted = np.ceil(orders / shrink).astype(int)
    if (missed := TOLERANCE[dim] * shrink**2) > 0.02:
        warn(
            f"The field has more detail than {budget} cells can show: between points the "
            f"picture may be off by {missed:.0%} of its range. Give subdivisions= for more cells."
        )
    return fitted


class _Probe:
    """Compares the fields, and the cells' shapes, with their linear interpolation."""

    def __init__(self, quadrature: Quadrature, sources: list[ViewSource], times: list) -> None:
        self.quadrature, self.sources, self.times = quadrature, sources, times
        self.curved = len(quadrature.mesh.elem.doflocs) > quadrature.mesh.refdom.nnodes
        self.ranges = np.zeros(sum(len(source.layout) for source in sources))

    def shortfall(self, simplices: Simplices, orders: Array) -> Array:
        """Return the factors (n,) by which the orders must grow."""
        errors, bends = np.zeros((len(self.ranges), len(orders))), np.zeros(len(orders))
        small, owners = _probed_cells(simplices, orders)
        dim = self.quadrature.dim
        stencil = np.hstack([np.eye(dim + 1), _inner_points(dim)])
        step = POINTS_AT_ONCE // stencil.shape[1]
        for some in (slice(start, start + step) for start in range(0, len(small), step)):
            missed, bent = self._measure(small[some], stencil)
            np.maximum.at(errors.T, owners[some], missed.T)
            np.maximum.at(bends, owners[some], bent)
        factors = np.sqrt(
            (errors / self.ranges[:, None]).max(axis=0) / TOLERANCE[self.quadrature.dim]
        )
        return np.maximum(factors, self.curved * bends / BEND)

    def _measure(self, simplices: Simplices, stencil: Array) -> tuple[Array, Array]:
        dim, shape = self.quadrature.dim, (len(simplices), stencil.shape[1])
        points = self.quadrature.place(simplices, stencil)

        def miss_and_span(values: Array) -> tuple[Array, Array]:
            ends, inner = np.split(values.reshape(-1, *shape), [dim + 1], axis=-1)
            parts = inner - ends @ _inner_points(dim), ends - ends[..., :1]
            miss, span = (np.nan_to_num(np.abs(part)).max(axis=(0, 2)) for part in parts)
            return miss, span

        offsets, sizes = miss_and_span(points.x)
        bends = offsets / np.maximum(sizes, 1e3 * np.spacing(np.abs(points.x).max()))
        errors = np.zeros((len(self.ranges), len(simplices)))
        for t in self.times:
            fields = ((s, f) for s in self.sources for f in s.split(s.jets(points, t)[:, 0]))
            for row, (source, field) in enumerate(fields):
                if np.isfinite(width := spread(field)):
                    width *= DERIVED_SLACK if source.derived else 1
                    self.ranges[row] = max(self.ranges[row], width)
                miss, span = miss_and_span(field)
                errors[row] = np.maximum(errors[row], miss + bends * span)
        self.ranges = np.maximum(self.ranges, np.finfo(float).tiny)
        return errors, bends


@cache
def _inner_points(dim: int) -> Array:
    """Barycentric points on the edges and inside, off centre so that no symmetry hides a wave."""
    unit = np.eye(dim + 1)
    on_edges = [0.46 * unit[a] + 0.54 * unit[b] for a, b in combinations(range(dim + 1), 2)]
    inside = np.sqrt(np.arange(1, 4 * dim + 2, 4))
    return np.column_stack([*on_edges, inside[::-1] / inside.sum()])


def _probed_cells(simplices: Simplices, orders: Array) -> tuple[Simplices, Array]:
    """Return some of the small cells of each simplex, and the simplex that each comes from."""
    dim, vertices, owners = simplices.vertices.shape[2], [], []
    for order in np.unique(orders).tolist():
        group, cells = np.flatnonzero(orders == order), _some_cells(dim, order)
        vertices.append(np.einsum("kcv,nkd->ncvd", cells, simplices.vertices[group]))
        owners.append(np.repeat(group, cells.shape[1]))
    owner = np.concatenate(owners)
    stacked = np.concatenate([part.reshape(-1, dim + 1, dim) for part in vertices])
    return Simplices(simplices.cells[owner], stacked), owner


@cache
def _some_cells(dim: int, order: int) -> Array:
    """Return the barycentric vertices of some small cells: (dim + 1, cells, dim + 1)."""
    points, cells = lattice(dim, order)
    if dim > 1 and len(cells) > PROBED_CELLS:
        at_corners = points[:, cells].sum(axis=2).argmax(axis=1)
        drawn = np.random.default_rng(0).choice(len(cells), PROBED_CELLS - dim - 1, replace=False)
        cells = cells[np.concatenate([at_corners, drawn])]
    return points[:, cells]
