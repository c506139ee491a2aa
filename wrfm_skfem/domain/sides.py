"""Sets of facets as geometry: their faces from a chosen cell, and the points that lie on them."""

import numpy as np
from skfem import Mesh

from ..arrays import Array
from .inverse_map import InverseMap
from .points import Simplices
from .triangulation import Triangulation

# A point lies on a facet if it is this near, in the coordinates of the facet's cell.
ON_FACET = 1e-6
# A curved facet stays within this share of its extent from the box of its vertices.
BULGE = 0.25


def facet_mask(mesh: Mesh, facets: Array) -> Array:
    """Return a mask over the facets, with one more entry that answers for facet -1."""
    mask = np.zeros(mesh.nfacets + 1, dtype=bool)
    mask[facets] = True
    return mask


def faces_from(triangulation: Triangulation, facets: Array, cells: Array) -> Simplices:
    """Return each of the facets as faces of the cell that is given for it."""
    seen_from = np.full(triangulation.mesh.nfacets + 1, -1)
    seen_from[facets] = cells
    own = seen_from[triangulation.facets] == triangulation.cells[:, None]
    return triangulation.faces(*np.nonzero(own))


def facets_at(mesh: Mesh, x: Array, facets: Array) -> Array:
    """Return for each point (dim, n) one of the `facets` that it lies on, or -1."""
    found = np.full(x.shape[1], -1)
    corners = mesh.p[:, mesh.facets[:, facets]]
    low, high = corners.min(axis=1), corners.max(axis=1)
    pad = BULGE * (high - low).max(axis=0) + 1e-12 * np.abs(mesh.p).max()
    near = ((low - pad)[:, None] <= x[..., None]) & (x[..., None] <= (high + pad)[:, None])
    points, which = np.nonzero(near.all(axis=0))
    if len(points):
        cells, cell_map = mesh.f2t[0, facets[which]], InverseMap(mesh)
        with np.errstate(all="ignore"):
            depths = cell_map.depths(cell_map(x[:, points], cells))
        own = mesh.t2f[:, cells] == facets[which]
        on = (depths >= -ON_FACET).all(axis=0) & (own & (depths <= ON_FACET)).any(axis=0)
        found[points[on]] = facets[which[on]]
    return found


def facet_middle(mesh: Mesh, facet: int) -> Array:
    return mesh.p[:, mesh.facets[:, facet]].mean(axis=1)


def facet_probe(mesh: Mesh, facets: Array) -> Array:
    """Return points (dim, n) near the facets at which to try data, more than there are axes."""
    corners = mesh.p[:, mesh.facets[:, facets]]
    # Off the middle, where a singular point of the data is likely to sit.
    weights = np.sqrt(np.arange(2, 2 + corners.shape[1]))
    return np.tile(np.einsum("dkn,k->dn", corners, weights / weights.sum()), -(-7 // len(facets)))
