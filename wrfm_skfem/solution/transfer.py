"""A solution's values at points that belong to another mesh, and its projection."""

from numbers import Integral
from typing import Any

import numpy as np
import skfem

from ..arrays import Array
from ..domain.triangulation import describe_point
from ..errors import WRFMError
from .evaluation import MeshFunction, cell_widths


def same_mesh(first: skfem.Mesh, second: skfem.Mesh) -> bool:
    return first is second or (
        np.array_equal(first.t, second.t) and np.array_equal(first.doflocs, second.doflocs)
    )


def continued_jets(solution: MeshFunction, x: Array, widths: Array, t: float | None) -> Array:
    """Return values and gradients at x (dim, n), which lie in foreign cells of these widths.

    In the thin gap between two meshes of one domain the solution is continued linearly. Further
    out the result is NaN.
    """
    points = solution._locator.locate(x)
    jets = solution._jets(points, t, gradient=True)
    if (points.cells < 0).any():
        rows, nearest = solution._beside(points, widths)
        continued = solution._jets(nearest, t, gradient=True)
        continued[:, 0] += (continued[:, 1:] * (x[:, rows] - nearest.x)).sum(axis=1)
        jets = jets.astype(np.result_type(jets, continued), copy=False)
        jets[..., rows] = continued
    return jets


def chosen_components(components: Any, count: int) -> Array:
    """Return the indices that a user's `components=` stands for."""
    if components is None:
        return np.arange(count)
    listed = list(components) if np.iterable(components) else [components]
    if not listed or not all(isinstance(c, Integral) and -count <= int(c) < count for c in listed):
        raise WRFMError(
            f"components={components!r} must be an index, or a sequence of indices, below {count}."
        )
    return np.array(listed, dtype=int) % count


def project(solution: MeshFunction, basis: Any, t: float | None, components: Any) -> Array:
    if not isinstance(basis, skfem.CellBasis | skfem.FacetBasis):
        raise WRFMError(
            f"Expected a scikit-fem basis, got {type(basis).__name__}. Make one with "
            "skfem.Basis(mesh, element)."
        )
    if basis.mesh.dim() != solution._dim:
        raise WRFMError(f"The basis is in {basis.mesh.dim()}D, the solution in {solution._dim}D.")
    chosen = chosen_components(components, sum(solution._layout))
    shapes = [field.shape for field in basis.basis[0]]
    sizes = [int(np.prod(shape[:-2])) for shape in shapes]
    if sum(sizes) != len(chosen):
        raise WRFMError(
            f"The basis has {sum(sizes)} component(s), but there are {len(chosen)} to project. "
            "Use an ElementVector or a composite element, or choose some with components=."
        )
    x = np.asarray(basis.global_coordinates())
    cells = np.arange(basis.mesh.nelements) if basis.tind is None else basis.tind
    widths = np.repeat(cell_widths(basis.mesh, cells), x.shape[2])
    flat = x.reshape(len(x), -1)
    values = solution._jets(solution._locator.locate(flat), t, gradient=False)[chosen, 0]
    if (gap := np.isnan(values[0])).any():
        continued = continued_jets(solution, flat[:, gap], widths[gap], t)[chosen, 0]
        values = values.astype(np.result_type(values, continued))
        values[:, gap] = continued
    if (missing := np.isnan(values[0])).any():
        raise WRFMError(
            "The basis reaches outside the solution's domain, as at "
            f"{describe_point(flat[:, missing.argmax()])}. Use a mesh of the same domain."
        )
    parts = np.split(values, np.cumsum(sizes)[:-1])
    fields = (p.reshape(*s[:-2], *x.shape[1:]) for p, s in zip(parts, shapes, strict=True))
    return basis.project(tuple(fields), dtype=values.dtype.type)
