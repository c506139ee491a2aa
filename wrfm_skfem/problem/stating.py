"""From forms and data, as a user writes them, to a description."""

from numbers import Integral
from typing import Any

import numpy as np
from skfem import Mesh

from ..domain.selectors import select_cells, select_facets
from ..domain.triangulation import Triangulation, describe_point
from ..errors import WRFMError
from .data import Values
from .description import Description
from .dirichlet import Dirichlet
from .forms import Term, total
from .sources import locate_source
from .terms import Placed, PointSource, on

# Cells on which each form is tried when the problem is stated: enough to meet most faults early.
PROBED_CELLS = 200


def state_forms(
    mesh: Mesh, terms: Any, dirichlet: Any, components: Any, mass: Any, initial: Any, time: Any
) -> Description:
    """Check the arguments of `Problem`, and try each form on a part of the mesh."""
    layout, time = _layout(components), _interval(time, mass, initial)
    triangulation, size, start = Triangulation(mesh), sum(layout), time[0] if time else None
    listed = _flatten(terms)
    sources = [locate_source(s, mesh, size, start) for s in listed if isinstance(s, PointSource)]
    forms, masses = (
        [_resolve(on(term), triangulation, layout, start) for term in some]
        for some in (
            [term for term in listed if not isinstance(term, PointSource)],
            _flatten([] if mass is None else [mass]),
        )
    )
    operator = [term for term in forms if term.bilinear and not term.on_facets]
    _require_operator(mesh, operator, masses)

    samples = {term: total([term], term.probe, start) for term in forms + masses}
    has_trace = np.zeros(size, dtype=bool)
    for term in operator + masses:
        has_trace[[key[2] for key in samples[term] if key[3] > 0]] = True
    has_trace = has_trace if has_trace.any() else ~has_trace
    dirichlet = Dirichlet(dirichlet, triangulation, has_trace, start)

    values = [value for sample in samples.values() for value in sample.values()]
    values += [source(start) for source in sources]
    if initial is not None:
        initial = Values(initial, size, "The initial data", masses[0].probe.x, start)
        values.append(initial(masses[0].probe.x, start))
    declared = any(np.issubdtype(term.form.dtype, np.complexfloating) for term in forms)
    is_complex = declared or dirichlet.is_complex or any(map(np.iscomplexobj, values))
    return Description(
        triangulation=triangulation,
        layout=layout,
        has_trace=has_trace,
        dirichlet=dirichlet,
        dtype=complex if is_complex else float,
        operator=operator,
        facet_operator=[term for term in forms if term.bilinear and term.on_facets],
        load=[term for term in forms if not term.bilinear and not term.on_facets],
        facet_load=[term for term in forms if not term.bilinear and term.on_facets],
        sources=sources,
        mass=masses,
        initial=initial,
        time=time,
    )


def _require_operator(mesh: Mesh, operator: list[Term], mass: list[Term]) -> None:
    if not operator and not mass:
        raise WRFMError("The problem has no BilinearForm over cells, so it has no left side.")
    if any(not term.bilinear or term.on_facets for term in mass):
        raise WRFMError("mass= takes a BilinearForm over cells, such as u * v.")
    masks = [term.mask for term in operator + mass]
    if all(mask is not None for mask in masks):
        bare = np.flatnonzero(~np.any(np.array(masks), axis=0))
        if len(bare):
            where = describe_point(mesh.p[:, mesh.t[:, bare[0]]].mean(axis=1))
            raise WRFMError(
                f"{len(bare)} cells, such as cell {bare[0]} near {where}, lie under no "
                "BilinearForm. Give every material a term."
            )


def _resolve(
    placed: Placed, triangulation: Triangulation, layout: tuple[int, ...], start: float | None
) -> Term:
    mesh = triangulation.mesh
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
    return Term(placed, mask, layout, triangulation.quadrature, probe, start)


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
