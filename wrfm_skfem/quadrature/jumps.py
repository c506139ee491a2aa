"""A first look at a problem's data: where they jump along facets, and how large they are."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..clock import check_deadline
from ..domain.points import Points
from ..domain.triangulation import Triangulation
from .adaptive import NOISE, Data
from .poles import GROWTH, are_poles

# Data are read this share of the way from a facet to the cell's middle, and at twice that.
STEP = 1e-6
# A difference between the two sides below this share of the data's size is rounding.
FAINTEST_JUMP = 1e-9
# Cells that are read at once.
CHUNK = 2**15


@dataclass(frozen=True)
class DataJumps:
    """Per key, the facets (facets + 1,) across which the data jump, and their mean size."""

    jumps: dict[object, Array]
    typical: dict[object, float]


def find_jumps(triangulation: Triangulation, evaluate: Callable[[Points], Data]) -> DataJumps:
    """Compare the limits of the data from both sides at the middle of every interior facet."""
    mesh, refdom = triangulation.mesh, triangulation.mesh.refdom
    middles = np.column_stack([refdom.p[:, side].mean(axis=1) for side in refdom.facets])
    inward = refdom.p.mean(axis=1, keepdims=True) - middles
    # Far from the origin a small step is lost to rounding.
    coarseness = np.spacing(np.abs(mesh.p).max()) / triangulation.quadrature.cell_sizes.min()
    step = float(np.clip(1e3 * coarseness, STEP, 1e-3))
    sides, cells = middles.shape[1], np.arange(mesh.nelements)
    depths = np.hstack([middles + step * inward, middles + 2 * step * inward])
    tables = _tables(triangulation, evaluate, cells, depths)
    is_steep = np.zeros(mesh.nelements, dtype=bool)
    for table in tables.values():
        is_steep |= (np.abs(table[:, :sides]) > GROWTH * np.abs(table[:, sides:])).any(axis=1)
    deeper = _tables(triangulation, evaluate, cells[is_steep], middles + 4 * step * inward)

    facets = mesh.t2f.T.ravel()
    signs = np.where(mesh.f2t[0, mesh.t2f] == np.arange(mesh.nelements), 1.0, -1.0).T.ravel()
    interior = np.append(mesh.f2t[1] >= 0, False)

    def per_facet(values: Array) -> Array:
        return np.bincount(facets, values, len(interior))

    jumps, typical = {}, {}
    for key, table in tables.items():
        near, far = (half.ravel() for half in np.split(table, 2, axis=1))
        limits, size = signs * (2 * near - far), np.abs(near)
        gap = np.abs(per_facet(limits.real))
        if np.iscomplexobj(limits):
            gap += np.abs(per_facet(limits.imag))
        # A pole says nothing of the size of the data, and is no noise.
        is_regular = np.ones((mesh.nelements, sides), dtype=bool)
        if key in deeper:
            steep = table[is_steep]
            is_regular[is_steep] = ~are_poles(steep[:, :sides], steep[:, sides:], deeper[key])
        regular = size * is_regular.ravel()
        typical[key] = float(np.median(regular[:: len(size) // 1000 + 1]) + regular.mean()) / 2
        if np.abs(near - far) @ is_regular.ravel() > NOISE * regular.sum():
            typical[key] *= 1e15
        smooth = per_facet(FAINTEST_JUMP * size + 0.1 * np.abs(near - far))
        jumps[key] = interior & (gap > smooth + 1e-13 * typical[key])
    return DataJumps(jumps, typical)


def _tables(
    triangulation: Triangulation, evaluate: Callable[[Points], Data], cells: Array, reference: Array
) -> dict[object, Array]:
    """Return per key the values (cells, n) at the points `reference` (dim, n) of each cell."""
    tables: dict[object, Array] = {}
    for start in range(0, len(cells), CHUNK):
        check_deadline()
        some = cells[start : start + CHUNK]
        x = triangulation.quadrature.mapping().F(reference, tind=some)
        points = Points(x.reshape(len(x), -1), np.repeat(some, reference.shape[1]))
        for key, value in evaluate(points).items():
            table = tables.setdefault(key, np.zeros((len(cells), reference.shape[1])))
            tables[key] = table = table.astype(np.result_type(table, value), copy=False)
            table[start : start + CHUNK] = value.reshape(len(some), -1) if np.ndim(value) else value
    return tables


def changes(triangulation: Triangulation, labels: Array) -> Array:
    """Return the facets (facets + 1,) between cells of different labels."""
    first, second = triangulation.mesh.f2t
    return np.append((second >= 0) & (labels[first] != labels[second]), False)
