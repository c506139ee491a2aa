"""Measures of a mesh and its tags, by plain scikit-fem."""

import numpy as np
import skfem
from skfem.quadrature import get_quadrature


def measure(mesh, name=None):
    cells = None if name is None else mesh.subdomains[name]
    return skfem.Basis(mesh, mesh.elem(), elements=cells, intorder=4).dx.sum()


def facet_measure(mesh, facets):
    facets = mesh.boundaries[facets] if isinstance(facets, str) else facets
    if mesh.dim() == 1:
        return len(facets)
    # A `FacetBasis` would invert the mapping, which is slow on curved hexahedra.
    points, weights = get_quadrature(mesh.brefdom, 6)
    return (np.abs(mesh.mapping().detDG(points, facets)) * weights).sum()


def facet_points(mesh, name):
    """The vertices of a tag's facets, with shape (dim, points)."""
    return mesh.p[:, np.unique(mesh.facets[:, mesh.boundaries[name]])]


def tag_measures(mesh):
    """The measure of each tag of cells and of facets."""
    cells = {name: measure(mesh, name) for name in mesh.subdomains or {}}
    return cells | {name: facet_measure(mesh, name) for name in mesh.boundaries or {}}
