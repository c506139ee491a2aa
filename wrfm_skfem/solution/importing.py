"""A scikit-fem field as a solution."""

from typing import Any

import numpy as np
import skfem

from ..arrays import Array
from ..domain.triangulation import Triangulation
from ..errors import WRFMError, warn
from .elements_shapes import shape_functions
from .lagrange import barycentric_nodes, nodal_field
from .report import Report
from .solution import Solution

# An interpolant that misses by this share of a component's size is exact, and by that too coarse.
EXACT, TOO_COARSE = 1e-11, 1e-6
# A Piola map makes a rational function on a curved cell. It gets this many more degrees.
EXTRA_DEGREES = 4
# By dimension. Beyond these, equally spaced nodes lose more digits than they gain.
HIGHEST_DEGREE = {1: 20, 2: 16, 3: 9}
# Values that scikit-fem computes at once, which bounds its temporary arrays.
POINTS_AT_ONCE = 2**16


def from_fem(basis: Any, x: Any) -> Solution:
    """Return a scikit-fem field as a `Solution`: a parameter, initial data, a guess or a reference.

    Args:
        basis: A scikit-fem basis: scalar, vector or composite, continuous or not.
        x: The coefficients, one for each degree of freedom.
    """
    if not isinstance(basis, skfem.AbstractBasis):
        raise WRFMError(
            f"from_fem takes a scikit-fem basis first, not {type(basis).__name__}. For values at "
            "a mesh's nodes, give skfem.Basis(mesh, mesh.elem())."
        )
    vector = _coefficients(x, basis.N)
    is_composite = hasattr(basis, "bases") or isinstance(basis.elem, skfem.ElementComposite)
    parts = basis.split(vector) if is_composite else [(vector, basis)]
    if any(part.mesh is not parts[0][1].mesh for _, part in parts):
        raise WRFMError("The parts of this basis have different meshes. Convert them one by one.")
    triangulation = Triangulation(parts[0][1].mesh)
    dim, count = triangulation.dim, len(triangulation)
    probes = np.random.default_rng(0).dirichlet(np.ones(dim + 1), 3).T
    truth = [_sample(triangulation, own, part, probes) for own, part in parts]
    highest = min(max(part.elem.maxdeg for _, part in parts) + EXTRA_DEGREES, HIGHEST_DEGREE[dim])
    for degree in range(1, highest + 1):
        nodes = barycentric_nodes(dim, degree)
        samples = [_sample(triangulation, own, part, nodes) for own, part in parts]
        shapes = shape_functions(degree, probes[1:])[0]
        miss = max(
            np.abs(found @ shapes - true).max() / (np.abs(found).max() or 1)
            for found, true in zip(samples, truth, strict=True)
        )
        if miss <= EXACT:
            break
    if miss > TOO_COARSE:
        warn(f"The field is no polynomial on these cells, and is kept to {miss:.0e} of its size.")
    values = np.concatenate(samples)
    dofs = np.arange(values[0].size).reshape(count, -1).T
    field = nodal_field(triangulation, degree, dofs, values.reshape(len(values), -1))
    report = Report(
        method="fem",
        unknowns=len(vector),
        subdomains=triangulation.mesh.nelements,
        estimated_error=np.nan,
        converged=False,
        message="This field was given to from_fem, so its error is unknown.",
    )
    return Solution(triangulation, field, tuple(len(part) for part in samples), report)


def _coefficients(x: Any, count: int) -> Array:
    try:
        vector = np.asarray(x)
    except ValueError:
        vector = np.asarray(None)
    if vector.dtype.kind not in "biufc" or vector.shape != (count,):
        raise WRFMError(
            f"The basis has {count} degrees of freedom, so x must be {count} numbers, but it has "
            f"shape {vector.shape} ({vector.dtype}). Give the whole vector, as skfem.solve does."
        )
    if not np.isfinite(vector).all():
        raise WRFMError(f"x[{np.isfinite(vector).argmin()}] is NaN or infinite.")
    return vector.astype(np.result_type(vector, float))


def _sample(triangulation: Triangulation, vector: Array, basis: Any, barycentric: Array) -> Array:
    """Return one field at the points (dim + 1, m) of each simplex: (components, simplices, m)."""
    patterns, kinds = np.unique(triangulation.corners, axis=0, return_inverse=True)
    step, parts, order = max(POINTS_AT_ONCE // barycentric.shape[1], 1), [], []
    for kind, pattern in enumerate(patterns):
        reference = basis.mesh.refdom.p[:, pattern] @ barycentric
        group = np.flatnonzero(kinds.ravel() == kind)
        order.append(group)
        for start in range(0, len(group), step):
            cells = triangulation.cells[group[start : start + step]]
            mapping = triangulation.quadrature.mapping()
            values = sum(
                vector[dofs, None] * np.asarray(basis.elem.gbasis(mapping, reference, k, cells)[0])
                for k, dofs in enumerate(basis.dofs.element_dofs[:, cells])
            )
            parts.append(np.reshape(values, (-1, len(cells), barycentric.shape[1])))
    return np.concatenate(parts, axis=1)[:, np.argsort(np.concatenate(order))]
