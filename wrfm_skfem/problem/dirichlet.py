"""Dirichlet data: which components are held on which facets, and how."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..domain.selectors import select_facets
from ..domain.sides import facet_mask, facet_middle, facet_probe
from ..domain.triangulation import Triangulation, describe_point
from ..errors import WRFMError, warn
from .data import Function, Values, values_of_time
from .holds import Constraint, Floating, Interface, Normal, Periodic, Support

# A unit normal whose other entries are below this lies along an axis.
ALIGNED = 1e-12
# Straight facets that meet at an angle in this range, in radians, stand for a curve.
FACETED = (1e-3, np.radians(40))


@dataclass(frozen=True, eq=False)
class Slip:
    """u·n = `value` on the `facets` (a mask), for the vector with the `components`."""

    facets: Array
    components: Array
    value: Values


@dataclass(frozen=True, eq=False)
class Conductor:
    """One `component` is an unknown constant on the `facets` (a mask), where `flux` enters."""

    facets: Array
    component: int
    fluxes: Values
    x: Array

    def flux(self, t: float | None = None) -> complex:
        return self.fluxes(self.x, t)[self.component, 0]


class Dirichlet:
    """All Dirichlet conditions of a problem. Where two overlap, the later one holds.

    `source` (components, facets + 1) gives the index into `values`, or -1 where the component is
    free. Its last column answers for facet -1. `has_trace` (components,) is false for a
    component such as a pressure, which takes no boundary values. `fixed` leaves out the `slips`
    and the `conductors`, and `held` counts them in.
    """

    def __init__(
        self,
        data: Any,
        triangulation: Triangulation,
        has_trace: Array,
        t: float | None,
        layout: tuple[int, ...],
    ) -> None:
        mesh = triangulation.mesh
        self._triangulation, self._has_trace, self._start = triangulation, has_trace, t
        self._layout = layout
        self.source = np.full((len(has_trace), mesh.nfacets + 1), -1, dtype=np.int32)
        self.values: list[Values] = []
        self.slips: list[Slip] = []
        self.conductors: list[Conductor] = []
        self.is_complex = False
        for selector, value in selector_pairs(data):
            if selector is None:
                facets = mesh.boundary_facets()
            else:
                facets = select_facets(mesh, selector, boundary_only=True)
            label = f" on {selector!r}" if isinstance(selector, str | int) else ""
            if isinstance(value, Normal):
                self._add_normal(facets, value, f"wrfm.Normal{label}")
            elif isinstance(value, Floating):
                self._add_floating(facets, value, f"wrfm.Floating{label}")
            else:
                self._add_values(facets, value, f"The Dirichlet data{label}")
        self.fixed: Array = self.source >= 0
        self.held = self.fixed.copy()
        for slip in self.slips:
            slip.facets[self.fixed[slip.components].all(axis=0)] = False
            self.held[slip.components] |= slip.facets
        self.slips = [slip for slip in self.slips if slip.facets.any()]
        self.conductors = [each for each in self.conductors if each.facets.any()]
        self._require_insulated()
        for conductor in self.conductors:
            self.held[conductor.component] |= conductor.facets
        self.varies_in_time = any(values.varies_in_time for values in self.values)

    def __call__(self, points: Points, t: float | None = None) -> Array:
        """Return the data (components, n) at points on facets, zero where it is free."""
        source = self.source[:, points.facets]
        result = np.zeros(source.shape)
        for index, values in enumerate(self.values):
            chosen = source == index
            if chosen.all():
                return values(points.x.copy(), t)
            if (where := chosen.any(axis=0)).any():
                found = values(points.x[:, where], t)
                result = result.astype(np.result_type(result, found), copy=False)
                result[:, where] += found * chosen[:, where]
        return result

    def _read(self, value: Any, size: int, facets: Array, name: str) -> Values:
        probe = facet_probe(self._triangulation.mesh, facets)
        values = Values(value, size, name, probe, self._start)
        self.is_complex |= np.iscomplexobj(values(probe, self._start))
        return values

    def _add_values(self, facets: Array, value: Any, name: str) -> None:
        _refuse_misplaced(value)
        values = self._read(value, len(self._has_trace), facets, name)
        if isinstance(value, list | tuple) and (values.given & ~self._has_trace).any():
            raise WRFMError(
                f"Component {np.flatnonzero(values.given & ~self._has_trace)[0]} takes no boundary "
                "values, since no term holds its gradient. Give None for it; a pressure is "
                "fixed by its mean or by a free side."
            )
        components = np.flatnonzero(values.given & self._has_trace)
        self._release(components, facets)
        self.source[np.ix_(components, facets)] = len(self.values)
        self.values.append(values)

    def _release(self, components: Array, facets: Array, slips: bool = False) -> None:
        self.source[np.ix_(components, facets)] = -1
        for conductor in self.conductors:
            conductor.facets[facets] &= conductor.component not in components
        for slip in self.slips if slips else []:
            slip.facets[facets] &= not np.isin(slip.components, components).any()

    def _add_normal(self, facets: Array, normal: Normal, name: str) -> None:
        triangulation, mesh = self._triangulation, self._triangulation.mesh
        components = self._vector(name)
        if (mesh.f2t[1, facets] >= 0).any():
            raise WRFMError(f"{name} lies on interior facets, which have no outward normal.")
        value = self._read(normal.value, 1, facets, f"The value of {name}")
        if not value.given.all():
            raise WRFMError(f"{name} needs a number or a callable, not None.")
        self._release(components, facets, slips=True)
        points = triangulation.quadrature.rule(triangulation.facet_faces(facets), 2)
        directions = np.rint(points.normals)
        if np.abs(points.normals - directions).max() > ALIGNED:
            _warn_of_facets(triangulation, points, name)
            mask = facet_mask(mesh, facets)
            self.slips.append(Slip(mask, components, value))
            return
        for axis, sign in np.argwhere(
            (directions[:, None] == np.array([[1], [-1]])).any(axis=2)
        ).tolist():
            entries: list[Any] = [None] * len(self._has_trace)
            entries[components[axis]] = _negated(normal.value) if sign else normal.value
            along = np.unique(points.facets[directions[axis] == 1 - 2 * sign])
            self._add_values(along, entries, f"The value of {name}")

    def _vector(self, name: str) -> Array:
        """Return the components of the first field that has one for each axis."""
        dim = self._triangulation.dim
        for field in np.split(np.arange(len(self._has_trace)), np.cumsum(self._layout)[:-1]):
            if len(field) == dim and self._has_trace[field].all():
                return field
        raise WRFMError(
            f"{name} needs a vector field with {dim} components, but the problem has "
            f"components={self._layout}. For a scalar, symmetry is the natural condition: leave "
            "the side out of dirichlet=."
        )

    def _add_floating(self, facets: Array, floating: Floating, name: str) -> None:
        mesh, size = self._triangulation.mesh, len(self._has_trace)
        x = facet_middle(mesh, facets[0])[:, None]
        fluxes = values_of_time(floating.flux, size, f"The flux of {name}", x, self._start)
        components = np.flatnonzero(fluxes.given & self._has_trace)
        if len(components) > 1 and np.isscalar(floating.flux) and floating.flux != 0:
            raise WRFMError(f"{name} needs {size} fluxes, one per component, or None for some.")
        self.is_complex |= np.iscomplexobj(fluxes(x, self._start))
        self._release(components, facets, slips=True)
        for component in components.tolist():
            mask = facet_mask(mesh, facets)
            self.conductors.append(Conductor(mask, component, fluxes, x))

    def _require_insulated(self) -> None:
        mesh, taken = self._triangulation.mesh, self.fixed.copy()
        for conductor in self.conductors:
            own, others = (
                mesh.facets[:, mask[:-1]] for mask in (conductor.facets, taken[conductor.component])
            )
            if len(shared := np.intersect1d(own, others)):
                where = describe_point(mesh.p[:, shared[0]])
                raise WRFMError(
                    f"The conditions contradict each other at {where}: a wrfm.Floating side "
                    "touches another side that is held or floats. Leave a gap between them, or "
                    "select both as one."
                )
            taken[conductor.component] |= conductor.facets


def _negated(value: Any) -> Any:
    if not callable(value):
        return -np.ravel(value)[0]
    function = Function(value, "The value of wrfm.Normal")
    if function.varies_in_time:
        return lambda x, t: -np.asarray(function(x, t))
    return lambda x: -np.asarray(function(x, None))


def _refuse_misplaced(value: Any) -> None:
    for entry in value if isinstance(value, list | tuple) else [value]:
        name = f"wrfm.{type(entry).__name__}"
        if isinstance(entry, Support | Constraint | Periodic | Interface):
            raise WRFMError(f"{name} is a term: write wrfm.Problem(mesh, *forms, {name}(...)).")
        if isinstance(entry, Normal | Floating):
            raise WRFMError(
                f"{name} is a whole value of dirichlet=, not one component's. To hold other "
                "components there too, give dirichlet= a list of pairs that names the side twice."
            )


def _warn_of_facets(triangulation: Triangulation, points: Points, name: str) -> None:
    """Slip along a polygon does not tend to slip along its curve: Babuška's paradox."""
    mesh = triangulation.mesh
    if mesh.doflocs.shape[1] > mesh.nvertices:
        return
    vertices = mesh.facets[:, points.facets]
    normals = np.broadcast_to(points.normals.T, (*vertices.shape, triangulation.dim))
    some = np.zeros((mesh.nvertices, triangulation.dim))
    some[vertices] = normals
    angles = np.linalg.norm(some[vertices] - normals, axis=-1)
    kinks = np.unique(vertices[(angles > FACETED[0]) & (angles < FACETED[1])])
    if len(kinks) > 1:
        warn(
            f"{name} lies on straight facets that seem to stand for a curve, as near "
            f"{describe_point(mesh.p[:, kinks[0]])}. Each kink resists sliding, however fine the "
            "mesh is. Use wrfm.curved(mesh), or a second-order mesh."
        )


def selector_pairs(data: Any) -> list[tuple[Any, Any]]:
    """Return (selector, value) pairs, with the selector None for the whole boundary."""
    if data is None:
        return []
    if isinstance(data, Mapping):
        return list(data.items())
    if isinstance(data, list | tuple) and all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in data
    ):
        return [tuple(pair) for pair in data]
    return [(None, data)]
