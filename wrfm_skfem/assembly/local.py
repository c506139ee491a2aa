"""The rows of a subdomain that depend on no neighbour."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..linalg.inverse_cholesky import InverseCholesky
from ..quadrature.scan import Data
from .balance import Balance
from .blocks import Compressed, Space
from .faces import Faces, Trace, combine, tested_load
from .subdomain_boundary import SubdomainBoundary, depth
from .volume import Rows

# A Robin coefficient counts up to this share of a jump's weight times the degree squared.
STIFFEST_EXCHANGE = 0.04

# A function of a slab's start.
Timed = Callable[[Any], Any]
Layers = tuple[tuple[int, int, float], ...]


@dataclass(frozen=True)
class Local:
    """`rows` (components, tests, columns) are the weak rows before `factor` * `whiten` is applied,
    and `load` their right side with the oscillation part of the data. `held` are the Dirichlet rows
    and `given` their right side. `start` turns a state into a right side, in time.
    """

    space: Space
    outline: SubdomainBoundary
    first: float | None
    whiten: InverseCholesky
    factor: float
    rows: Array
    load: Timed
    quadrature_errors: Array
    held: Array
    given: Timed
    start: Callable[[Any], tuple[Array, Array]] | None
    balance: Balance
    dirichlet_constraints: int


def in_basis(rows: Rows, space: Space, tests: int, size: int) -> Array:
    """Return the matrix (components * tests, columns) of rows over the features."""
    transform = space.basis.transform
    matrix = np.zeros(
        (size, tests, transform.shape[1], size), np.result_type(float, *rows.values())
    )
    for (a, b), part in rows.items():
        matrix[a, :, :, b] = part @ transform
    return matrix.reshape(size * tests, -1)


def of_component(matrix: Array, component: int, size: int) -> Array:
    """Spread the columns of one component over those of all."""
    if size == 1:
        return matrix
    spread = np.zeros((*matrix.shape, size))
    spread[:, :, component] = matrix
    return spread.reshape(len(matrix), -1)


def applied(functionals: Array, values: Array) -> Array:
    """Return the rows of functionals (k, components, n) on a basis with values (n, columns)."""
    count, size, _ = functionals.shape
    return (functionals @ values).swapaxes(1, 2).reshape(count, size * values.shape[1])


def add_outline(
    rows: Rows, faces: Faces, space: Space, outline: SubdomainBoundary, balance: Balance
) -> tuple[list[Timed], Array, Timed, int, Layers]:
    """Turn the volume's rows into the strong residual plus the natural conditions.

    Returns the loads that go with that, then the Dirichlet rows, their right side and the layers.
    """
    setting, size = faces.setting, faces.problem.size
    by_parts = float(space.details.constant is not None)
    loads: list[Timed] = []
    if (not by_parts or setting.load_has_flux) and outline.is_open.any():
        cut = Trace(space, faces.sites(outline.tiles(outline.is_open), [space], False, False))
        at = cut.sites.points
        if not by_parts:
            cut.add_to(rows, cut.tested, combine((-1, faces.flux(space, at, 1))))
        loads.append(
            tested_load(cut, size, lambda t: combine((-1, faces.load_flux(space, at, 1, t))))
        )
    inner = outline.enclosed & ~outline.is_wall & setting.has_terms[outline.facets]
    if inner.any():
        # Both sides of an enclosed facet are listed, so each counts half.
        sheet = Trace(space, faces.sites(outline.tiles(inner), [space], True, False))
        on = sheet.sites.points
        sheet.add_to(rows, sheet.tested, combine((0.5, faces.operator(on))))
        loads.append(tested_load(sheet, size, lambda t: combine((0.5, faces.load(on, t)))))
    if not outline.is_wall.any():
        return loads, np.zeros((0, len(space.basis) * size)), lambda _: np.zeros(0), 0, ()

    wall = Trace(space, faces.sites(outline.tiles(outline.is_wall), [space], True, True))
    points = wall.sites.points
    fixed = faces.problem.dirichlet.fixed[:, points.facets]
    free = 1.0 - fixed
    if not by_parts or free.any():
        exchange = faces.operator(points)
        free *= _tempered(exchange, space, points)
        flux = free + by_parts - 1, faces.flux(space, points, 1)
        wall.add_to(rows, wall.tested, combine(flux, (free, exchange)))

    def natural(start: float | None) -> Any:
        inflow = faces.load(points, start) if free.any() else {}
        return combine((free - 1, faces.load_flux(space, points, 1, start)), (free, inflow))

    loads.append(tested_load(wall, size, natural))
    outflow = faces.outflow(space, points) * fixed
    layers = _layers(outline, space, points, outflow) if outflow.any() else ()
    return loads, *_dirichlet(faces, wall, fixed, outflow > 0, balance), layers


def _tempered(exchange: Data, space: Space, points: Points) -> Array | float:
    """Return factors (components, n) that keep a stiff Robin side from swamping the other rows."""
    if not exchange:
        return 1.0
    weights = space.details.scales.penalty(
        points.normals, depth(space.subdomain.patch, points.normals)
    )
    sizes = np.zeros_like(weights)
    for (a, b, j), value in exchange.items():
        if a == b and not j:
            sizes[a] = np.abs(np.atleast_2d(value)).max(axis=0)
    limits = np.where(weights > 0, STIFFEST_EXCHANGE * space.subdomain.degree**2 * weights, np.inf)
    return np.minimum(limits / np.maximum(sizes, 1e-100), 1.0)


def _layers(outline: SubdomainBoundary, space: Space, points: Points, outflow: Array) -> Layers:
    """Find the outflow layers that a cut along an axis can take off."""
    normals = points.normals
    across = np.einsum("in,ain->an", normals, space.details.scales.conduction @ normals)
    widths = np.where(across * outflow > 0, across / (outflow + 1e-300), np.inf).min(axis=0)
    straight, found = outline.chart.rotation.T @ normals, []
    for axis, end in np.ndindex(len(normals), 2):
        facing = (straight[axis] * (2 * end - 1) > 1 - 1e-9) & (widths < np.inf)
        if facing.any():
            found.append((axis, end, float(np.median(widths[facing]))))
    return tuple(found)


def _dirichlet(
    faces: Faces, wall: Trace, fixed: Array, outflow: Array, balance: Balance
) -> tuple[Array, Timed, int]:
    sites, space, size = wall.sites, wall.space, len(fixed)
    normals = sites.points.normals
    penalty = space.details.scales.penalty(normals, depth(space.subdomain.patch, normals), outflow)
    parts = []
    for component in np.flatnonzero(fixed.any(axis=1)).tolist():
        chosen = np.flatnonzero(sites.flat(fixed[component]))
        weights = np.sqrt(sites.flat(penalty[component]) * sites.weights)[chosen]
        parts.append(
            (component, chosen, weights, Compressed(weights[:, None] * wall.in_basis[chosen]))
        )

    flat = np.array([sites.flat(row) for row in penalty * fixed])
    exact = balance.on_facets(
        np.tile(sites.points.x, sites.shape[0]), np.sqrt(flat * sites.weights)
    )

    def given(start: float | None) -> Array:
        data = faces.dirichlet(sites.points, start) if parts else {}
        targets = [rows.target(w * sites.flat(data[a,])[chosen]) for a, chosen, w, rows in parts]
        means = [exact[:, a] @ sites.flat(data[a,]) for a, *_ in parts]
        return np.concatenate([*targets, sum(means, np.zeros(len(exact)))])

    matrices = [of_component(rows.matrix, a, size) for a, _, _, rows in parts]
    return np.vstack([*matrices, applied(exact, wall.in_basis)]), given, len(exact)
