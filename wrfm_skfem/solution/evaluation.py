"""A field on its mesh, evaluated at any points and times."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from skfem import Mesh

from ..arrays import Array
from ..domain.locate import Locator
from ..domain.points import Points
from ..domain.triangulation import Triangulation
from ..errors import WRFMError
from ..problem.description import Description
from .field import Field
from .origin import Origin
from .report import Report

# Points handed to a field at once, which bounds its temporary arrays.
CHUNK = 2**17
# Points that are located at once.
LOCATED = 4 * CHUNK
# A time may pass an end of the interval by this fraction of it, as a sum of steps does.
TIME_ROUNDING = 1e-9
# Two meshes of one curved domain differ by up to this fraction of a cell: a hexagon in its circle.
MESH_GAP = 0.15


class MeshFunction:
    """What integrals, projection and saving need of a `Solution`."""

    # Forms cannot be saved or pickled, so only a solver, or `load` with the problem, sets this.
    _origin: Origin | None = None
    # The shape of one value, for a derived field that was saved.
    _shape: tuple[int, ...] | None = None
    # Whether a point just outside the mesh takes the value of the nearest one in it.
    _bridges_gaps = False

    def __init__(
        self,
        triangulation: Triangulation,
        field: Field,
        layout: tuple[int, ...],
        report: Report,
        time: tuple[float, float] | None = None,
    ) -> None:
        self.mesh: Mesh = triangulation.mesh
        self.report = report
        self.time = time
        self._triangulation = triangulation
        self._field = field
        self._layout = layout
        self._dim = triangulation.dim

    def __getstate__(self) -> dict[str, Any]:
        left_out = "_locator", "_origin", "_singularities"
        return {name: value for name, value in vars(self).items() if name not in left_out}

    @property
    def _problem(self) -> Description | None:
        return None if self._origin is None else self._origin.problem

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.mesh)

    def _as_data(self) -> Self:
        """Return a copy for a problem, whose mesh may follow the same curves a little differently.

        It forgets its own problem, so that a loop of solves keeps no chain of them alive.
        """
        data = copy(self)
        data._bridges_gaps = True
        return data

    def _locate(self, x: Array) -> Points:
        points = self._locator.locate(x)
        if not self._bridges_gaps or (points.cells >= 0).all():
            return points
        rows, nearest = self._beside(points, np.zeros(len(points)))
        order = np.arange(len(points))
        order[rows] = len(points) + np.arange(len(rows))
        return Points.join([points, nearest])[order]

    def _beside(self, points: Points, widths: Array) -> tuple[Array, Points]:
        """Return the located points that lie in the thin gap to another mesh, whose cells have
        these widths, and the nearest points in this one."""
        outside = np.flatnonzero((points.cells < 0) & np.isfinite(points.x).all(axis=0))
        nearest = self._locator.nearest(points.x[:, outside])
        reach = MESH_GAP * np.maximum(widths[outside], cell_widths(self.mesh, nearest.cells))
        near = np.linalg.norm(points.x[:, outside] - nearest.x, axis=0) <= reach
        return outside[near], nearest[near]

    def _located(self, x: Any, evaluate: Callable[[Points], Array]) -> Array:
        """Return `evaluate`, which gives (..., n) at located points, in the shape of the user's."""
        x = _coordinates(x, self._dim)
        flat = x.reshape(self._dim, -1)
        for start in range(0, max(flat.shape[1], 1), LOCATED):
            part = evaluate(self._locate(flat[:, start : start + LOCATED]))
            if not start:
                values = np.empty((*part.shape[:-1], flat.shape[1]))
            values = values.astype(np.result_type(values, part), copy=False)
            values[..., start : start + LOCATED] = part
        return values.reshape((*values.shape[:-1], *x.shape[1:]))[()]

    def _jets(self, points: Points, t: float | None, gradient: bool) -> Array:
        """Return (components, 1 or 1 + dim, n) at located points, NaN where the cell is -1."""
        jets = np.full((sum(self._layout), 1 + gradient * self._dim, len(points)), np.nan)
        for start in range(0, len(points), CHUNK):
            chunk: Any = slice(start, start + CHUNK)
            inside = points.cells[chunk] >= 0
            if not inside.any():
                continue
            if not inside.all():
                chunk = start + np.flatnonzero(inside)
            part = self._field.evaluate(points[chunk], t, gradient)
            jets = jets.astype(np.result_type(jets, part), copy=False)
            jets[..., chunk] = part
        return jets

    def _moment(self, t: Any) -> float | None:
        """Return `t` as the field takes it, or say why it will not do."""
        if self.time is None:
            if t is not None:
                raise WRFMError(
                    "This solution has no time, so leave out t. A point goes in one argument, "
                    "as in u([0.5, 0.5])."
                )
            return None
        start, end = self.time
        if t is None:
            raise WRFMError(f"This solution depends on time. Give t= between {start} and {end}.")
        if np.ndim(t) != 0 or np.asarray(t).dtype.kind not in "iuf":
            raise WRFMError(f"t must be one real number, not {t!r}. Loop over several times.")
        slack = TIME_ROUNDING * (end - start) + 4 * np.spacing(max(abs(start), abs(end)))
        if not start - slack <= t <= end + slack:
            raise WRFMError(f"t={t} lies outside the solution's time interval, {start} to {end}.")
        return float(min(max(t, start), end))


def cell_widths(mesh: Mesh, cells: Array) -> Array:
    return np.linalg.norm(np.ptp(mesh.p[:, mesh.t[:, cells]], axis=1), axis=0)


def _coordinates(x: Any, dim: int) -> Array:
    """Return the user's points as floats of shape (dim, ...)."""
    try:
        if isinstance(x, list | tuple) and len(x) == dim > 1:
            x = np.broadcast_arrays(*x)
        array = np.asarray(x)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise WRFMError(f"Points must be an array of real numbers, of shape ({dim}, ...).")
    if dim == 1 and (array.ndim == 0 or (array.ndim == 1 and len(array) != 1)):
        array = array[None]
    if array.shape[:1] != (dim,):
        transposed = array.shape[-1:] == (dim,)
        hint = " They seem transposed: points go in columns, so pass x.T." * transposed
        raise WRFMError(f"Points must have shape ({dim}, ...), but have {array.shape}.{hint}")
    return array.astype(float, copy=False)
