"""The statement of a linear problem, apart from any method that solves it."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
from skfem import Mesh

from ..arrays import Array
from ..domain.locate import Locator
from ..domain.quadrature import Points
from ..domain.selectors import select_cells, select_facets
from ..domain.triangulation import Triangulation, describe_point
from ..errors import WRFMError
from .data import Function, Values
from .dirichlet import Dirichlet
from .forms import Term, total
from .terms import Placed, PointSource, on

# Cells on which each form is tried when the problem is stated: enough to meet most faults early.
PROBED_CELLS = 200


@dataclass(frozen=True)
class Source:
    """A point source that has been found in the mesh, or a `share` of it."""

    point: Points
    strength: Values
    share: float = 1.0

    def __call__(self, t: float | None = None) -> Array:
        """Return the strength per component."""
        return self.share * self.strength(self.point.x, t)[:, 0]


class Problem:
    """A linear problem in weak form: the bilinear terms on the left, the linear on the right.

    Args:
        mesh: A scikit-fem mesh of lines, triangles, quadrilaterals, tetrahedra or hexahedra.
        *terms: Forms, forms placed by `on`, and `PointSource`s.
        dirichlet: One value for the whole boundary, or a dict or list of pairs from selector to
            value. A value is a number or a callable of `x`; for a system, a flat sequence with
            `None` for a free component, or one callable. Other boundary is natural.
        components: The size of one vector field, or a tuple with the size of each field.
        mass: The bilinear form, or a list of them, that takes the time derivative.
        initial: The value at the first time: a number, a callable of `x` or a solution.
        time: The interval `(t0, t1)`.
    """

    _operator: list[Term]
    _load: list[Term]
    _facet_operator: list[Term]
    _facet_load: list[Term]
    _mass: list[Term]
    _sources: list[Source]
    _initial: Values | None

    def __init__(
        self,
        mesh: Mesh,
        *terms: Any,
        dirichlet: Any = None,
        components: int | tuple[int, ...] | None = None,
        mass: Any = None,
        initial: Any = None,
        time: tuple[float, float] | None = None,
    ) -> None:
        self._begin(mesh, _layout(components), _interval(time, mass, initial))
        listed = _flatten(terms)
        self._sources = [self._locate(s) for s in listed if isinstance(s, PointSource)]
        probed = [self._resolve(on(t)) for t in listed if not isinstance(t, PointSource)]
        masses = [self._resolve(on(term)) for term in _flatten([] if mass is None else [mass])]
        forms = [term for term, _ in probed]
        self._operator = [t for t in forms if t.bilinear and not t.on_facets]
        self._load = [t for t in forms if not t.bilinear and not t.on_facets]
        self._facet_operator = [t for t in forms if t.bilinear and t.on_facets]
        self._facet_load = [t for t in forms if not t.bilinear and t.on_facets]
        self._mass = [term for term, _ in masses]
        self._require_operator()

        samples = [(term, total([term], probe, self._start)) for term, probe in probed + masses]
        has_trace = np.zeros(self._size, dtype=bool)
        for term, sample in samples:
            if term.bilinear and not term.on_facets:
                has_trace[[key[2] for key in sample if key[3] > 0]] = True
        self._has_trace = has_trace if has_trace.any() else ~has_trace
        self._dirichlet = Dirichlet(dirichlet, self._triangulation, self._has_trace, self._start)
        values = [value for _, sample in samples for value in sample.values()]
        values += [source(self._start) for source in self._sources]
        if initial is not None:
            x = masses[0][1].x
            self._initial = Values(initial, self._size, "The initial data", x, self._start)
            values.append(self._initial(x, self._start))
        declared = any(np.issubdtype(term.form.dtype, np.complexfloating) for term in forms)
        is_complex = declared or self._dirichlet.is_complex or any(map(np.iscomplexobj, values))
        self._dtype: type = complex if is_complex else float

    @classmethod
    def from_equations(
        cls, mesh: Mesh, equations: Any, unknowns: Any, dirichlet: Any = None, boundary: Any = None
    ) -> Self:
        """State a linear problem of any order by its equations in SymPy.

        Args:
            mesh: A scikit-fem mesh. Time may be one of its axes.
            equations: A `sympy.Eq`, or a list with one per unknown. A `DiracDelta` in the data
                is a source on a sheet of facets, or at a point.
            unknowns: An applied function such as `u(x, y)`, whose arguments are the mesh's axes
                in order, or a list of them. A nested list makes a vector: `[[u, v], p]`.
            dirichlet: As for `Problem`. A value may also be a SymPy expression.
            boundary: A dict or list of pairs from selector to an `Eq` or a list of them, in
                which `dn(u)` is the outward normal derivative. Up to second order, no flux
                passes a side without a condition.
        """
        from .equations.statement import state  # SymPy takes long to import.

        problem = cls.__new__(cls)
        problem._begin(mesh, (1,), None)
        state(problem, equations, unknowns, dirichlet, boundary)
        return problem

    def _begin(self, mesh: Mesh, layout: tuple[int, ...], time: tuple[float, float] | None) -> None:
        """Set up a problem without terms."""
        self._triangulation = Triangulation(mesh)
        self.mesh, self.time = mesh, time
        self._dim: int = mesh.dim()
        self._layout, self._size = layout, sum(layout)
        self._start = None if time is None else time[0]
        self._operator = []
        self._load = []
        self._facet_operator = []
        self._facet_load = []
        self._mass = []
        self._sources = []
        self._initial = None
        # For a problem from equations: its `StrongForm`, or the reason why it has none.
        self._strong: Any = None

    def __repr__(self) -> str:
        parts = [f"{type(self.mesh).__name__} of {self.mesh.nelements} cells"]
        if self._size > 1:
            parts.append(f"components={self._layout}")
        fixed = self._dirichlet.fixed.any(axis=0).sum()
        parts.append(f"Dirichlet data on {fixed} facets")
        if self._sources:
            parts.append(f"{len(self._sources)} point source(s)")
        if self.time is not None:
            parts.append(f"time={self.time}")
        return f"<Problem: {', '.join(parts)}>"

    def _require_operator(self) -> None:
        if not self._operator and not self._mass:
            raise WRFMError("The problem has no BilinearForm over cells, so it has no left side.")
        if any(not term.bilinear or term.on_facets for term in self._mass):
            raise WRFMError("mass= takes a BilinearForm over cells, such as u * v.")
        masks = [term.mask for term in self._operator + self._mass]
        if all(mask is not None for mask in masks):
            bare = np.flatnonzero(~np.any(np.array(masks), axis=0))
            if len(bare):
                where = describe_point(self.mesh.p[:, self.mesh.t[:, bare[0]]].mean(axis=1))
                raise WRFMError(
                    f"{len(bare)} cells, such as cell {bare[0]} near {where}, lie under no "
                    "BilinearForm. Give every material a term."
                )

    def _resolve(self, placed: Placed) -> tuple[Term, Points]:
        """Return the term, and the points at which it was tried."""
        mesh, triangulation = self.mesh, self._triangulation
        mask = None
        if placed.facets is not None:
            facets = select_facets(mesh, placed.facets)
            mask = np.zeros(mesh.nfacets + 1, dtype=bool)
            mask[facets] = True
            simplices = triangulation.facet_faces(facets[:: -(-len(facets) // PROBED_CELLS)])
        else:
            roots = np.arange(len(triangulation))
            if placed.cells is not None:
                mask = np.zeros(mesh.nelements, dtype=bool)
                mask[select_cells(mesh, placed.cells)] = True
                roots = roots[mask[triangulation.cells]]
            simplices = triangulation.simplices(roots[:: -(-len(roots) // PROBED_CELLS)])
        probe = triangulation.quadrature.rule(simplices, 2 if len(simplices) > 8 else 4)
        return Term(placed, mask, self._layout, triangulation.quadrature, probe, self._start), probe

    def _locate(self, source: PointSource) -> Source:
        try:
            x = np.array(source.x, dtype=float).reshape(self._dim, 1)
        except (TypeError, ValueError):
            raise WRFMError(
                f"The point source at {source.x!r} needs {self._dim} coordinate(s)."
            ) from None
        point = Locator(self.mesh).locate(x)
        if point.cells[0] < 0:
            raise WRFMError(
                f"The point source at {describe_point(x[:, 0])} lies outside the domain. "
                "Move it onto the mesh."
            )
        strength = source.strength
        if callable(strength) and not Function(strength, "").varies_in_time:
            if self.time is None:
                raise WRFMError("A point source's strength is a number unless there is time=.")
            strength = lambda x, t: source.strength(t)  # noqa: E731
        elif self._size > 1 and not callable(strength) and np.ndim(strength) == 0:
            raise WRFMError(f"The point source needs {self._size} strengths, one per component.")
        name = "The point source's strength"
        return Source(point, Values(strength, self._size, name, x, self._start))


def _flatten(terms: Any) -> list[Any]:
    return [leaf for t in terms for leaf in (_flatten(t) if isinstance(t, list | tuple) else [t])]


def _layout(components: Any) -> tuple[int, ...]:
    sizes = components if isinstance(components, list | tuple) else [components]
    if components is None:
        return (1,)
    if not sizes or not all(isinstance(size, Integral) and int(size) > 0 for size in sizes):
        raise WRFMError(
            f"components must be a positive integer or a tuple of them, not {components!r}."
        )
    return tuple(int(size) for size in sizes)


def _interval(time: Any, mass: Any, initial: Any) -> tuple[float, float] | None:
    missing = [k for k, v in {"mass": mass, "initial": initial, "time": time}.items() if v is None]
    if len(missing) == 3:
        return None
    if missing:
        raise WRFMError(
            f"A problem in time needs mass=, initial= and time=. Give {' and '.join(missing)} too."
        )
    try:
        start, end = (float(t) for t in time)
    except (TypeError, ValueError):
        start = end = np.nan
    if not -np.inf < start < end < np.inf:
        raise WRFMError(f"time must be a pair (t0, t1) with t0 < t1, not {time!r}.")
    return start, end
