"""Names for the sides of a mesh, from where they lie."""

import numpy as np
import skfem

from ...domain.triangulation import connected_labels
from ..meshes.raw import NamedGroups, merge_groups

_SIDE_NAMES = (("left", "right"), ("bottom", "top"), ("back", "front"))
# A facet this close to the bounding box, relative to the box, lies on it.
_ON_THE_BOX = 1e-9


def side_tags(mesh: skfem.Mesh) -> NamedGroups:
    """The boundary facets on each side of the bounding box, and those of enclosed holes."""
    facets = mesh.boundary_facets()
    corners = mesh.facets[:, facets]
    tags = []
    for x, names in zip(mesh.p, _SIDE_NAMES, strict=False):
        for name, end in zip(names, (x.min(), x.max()), strict=True):
            on_side = (np.abs(x[corners] - end) <= _ON_THE_BOX * np.ptp(x)).all(axis=0)
            tags.append((name, facets[on_side]))
    if mesh.dim() > 1:
        body, shell = _components(mesh.t, mesh.nvertices), _components(corners, mesh.nvertices)
        # The leftmost vertex of each body is on its outer boundary.
        from_left = np.argsort(mesh.p[0, corners.ravel()])
        vertices = corners.ravel()[from_left]
        leftmost = vertices[np.unique(body[vertices], return_index=True)[1]]
        tags.append(("holes", facets[~np.isin(shell[corners[0]], shell[leftmost])]))
    return merge_groups(tags)


def _components(cells: np.ndarray, count: int) -> np.ndarray:
    return connected_labels(int(count), cells[:-1].ravel(), cells[1:].ravel())
