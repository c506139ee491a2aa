"""From forms and data, as a user writes them, to a description."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from skfem import Mesh

from ..arrays import Array
from ..domain.points import Points
from ..domain.selectors import select_cells, select_facets
from ..domain.sides import facet_mask
from ..domain.triangulation import Triangulation, describe_point
from ..errors import WRFMError
from .constraints import LinearConstraint, independent, resolve_support
from .data import Values, values_of_time
from .description import Description
from .dirichlet import Dirichlet
from .energy import EnergyTerm
from .forms import Term, total
from .holds import Constraint, Hold, Interface, Periodic, Support
from .joints import (
    pressure_load,
    require_apart,
    require_level_conductors,
    resolve_interface,
    resolve_periodic,
)
from .residual import ResidualTerm
from .schedule import SAMPLED
from .sources import locate_source
from .terms import Placed, PointSource, is_nonlinear, is_nonlinear_form_of, on

# Cells on which each form is tried when the problem is stated: enough to meet most faults early.
PROBED_CELLS = 200


def state_forms(
    mesh: Mesh, terms: Any, dirichlet: Any, components: Any, mass: Any, initial: Any, time: Any
) -> Description:
    """Check the arguments of `Problem`, and try each form on a part of the mesh."""
    layout, times = _layout(components), _times(time, mass, initial)
    time = (times[0], times[-1]) if times else None
    triangulation, size, start = Triangulation(mesh), sum(layout), time[0] if time else None
    listed = _flatten(terms)
    holds = [t for t in listed if isinstance(t, Hold)]
    sources = [locate_source(s, mesh, size, start) for s in listed if isinstance(s, PointSource)]
    probes: dict[Any, Points] = {}
    forms, masses = (
        [_resolve(on(term), triangulation, layout, start, probes) for term in some]
        for some in (
            [term for term in listed if not isinstance(term, (PointSource, *map(type, holds)))],
            _flatten([] if mass is None else [mass]),
        )
    )
    operator = [term for term in forms if term.bilinear and not term.on_facets]
    _require_operator(mesh, operator, masses, time is not None)

    samples = {term: term.stated or term.coefficients(term.probe, start) for term in forms + masses}
    has_trace = np.zeros(size, dtype=bool)
    for term in operator + masses:
        keys = set(samples[term])
        # A diffusion may be zero at the start.
        for share in SAMPLED[1:] if term.varies_in_time and time else ():
            keys.update(term.coefficients(term.probe, time[0] + share * (time[1] - time[0])))
        has_trace[[key[2] for key in keys if key[3] > 0]] = True
    has_trace = has_trace if has_trace.any() else ~has_trace
    dirichlet = Dirichlet(dirichlet, triangulation, has_trace, start, layout)

    values = [value for sample in samples.values() for value in sample.values()]
    values += [source(start) for source in sources]
    if initial is not None:
        initial = Values(initial, size, "The initial data", masses[0].probe.x, start)
        values.append(initial(masses[0].probe.x, start))
    declared = any(np.issubdtype(term.form.dtype, np.complexfloating) for term in forms)
    is_complex = declared or dirichlet.is_complex or any(map(np.iscomplexobj, values))
    linear = [term for term in forms if not isinstance(term, ResidualTerm)]
    problem = Description(
        triangulation=triangulation,
        layout=layout,
        has_trace=has_trace,
        dirichlet=dirichlet,
        dtype=complex if is_complex else float,
        operator=[term for term in operator if term in linear],
        facet_operator=[term for term in linear if term.bilinear and term.on_facets],
        load=[term for term in forms if not term.bilinear and not term.on_facets],
        facet_load=[term for term in forms if not term.bilinear and term.on_facets],
        sources=sources,
        mass=masses,
        residual=[term for term in forms if term not in linear],
        initial=initial,
        time=time,
        events=times[1:-1],
    )
    return with_holds(problem, holds) if holds else problem


def with_holds(problem: Description, holds: list[Any]) -> Description:
    triangulation, has_trace, start = problem.triangulation, problem.has_trace, problem.start
    joints = [
        resolve(hold, triangulation, has_trace, start)  # type: ignore[arg-type]
        for kind, resolve in ((Periodic, resolve_periodic), (Interface, resolve_interface))
        for hold in holds
        if isinstance(hold, kind)
    ]
    on_facets = problem.facet_operator + problem.facet_load
    on_facets += [term for term in problem.residual if term.on_facets]
    tractions = [
        term
        for joint in joints
        for term in pressure_load(joint, triangulation, has_trace, problem.operator, start)
    ]
    problem = replace(problem, joints=joints, facet_load=problem.facet_load + tractions)
    constraints = []
    for hold in holds:
        if isinstance(hold, Support):
            constraints += resolve_support(
                hold, triangulation, problem.bodies, joints, has_trace, start
            )
        elif isinstance(hold, Constraint):
            constraints.append(_resolve_constraint(hold, problem))
    functionals = [term for each in constraints if each.patch is None for term in each.terms]
    require_apart(joints, triangulation, problem.dirichlet, on_facets + functionals)
    times = [None] if problem.time is None else list(np.linspace(*problem.time, 4))
    for joint in joints:
        require_level_conductors(joint, triangulation, problem.dirichlet, times)
    if constraints:
        constraints = independent(constraints, triangulation, problem.dirichlet, joints, times)
    problem = replace(problem, constraints=constraints)
    values: list[Any] = [problem.hold_data(start), *(joint.factor for joint in joints)]
    values += [value for term in functionals for value in total([term], term.probe).values()]
    return replace(problem, dtype=complex) if any(map(np.iscomplexobj, values)) else problem


def _resolve_constraint(constraint: Constraint, problem: Description) -> LinearConstraint:
    terms = [
        _resolve(on(term), problem.triangulation, problem.layout, problem.start, {})
        for term in _flatten([constraint.term])
    ]
    if not terms or any(term.bilinear for term in terms):
        raise WRFMError("wrfm.Constraint takes a LinearForm, or a wrfm.on(...) of one.")
    if any(term.varies_in_time for term in terms):
        raise WRFMError("The form of a constraint cannot vary in time. Its value can.")
    x = terms[0].probe.x[:, :1]
    value = values_of_time(constraint.value, 1, "The value of a constraint", x, problem.start)
    if not value.given.all():
        raise WRFMError("The value of a constraint is a number, not None.")
    return LinearConstraint(constraint, terms, value, x)


def _require_operator(mesh: Mesh, operator: list[Term], mass: list[Term], in_time: bool) -> None:
    if not operator and not (mass and in_time):
        raise WRFMError("The problem has no BilinearForm over cells, so it has no left side.")
    if any(not t.bilinear or (t.on_facets and in_time) or is_nonlinear(t.form) for t in mass):
        raise WRFMError("mass= takes a BilinearForm over cells, such as u * v.")
    masks = [term.mask for term in operator + mass if not term.on_facets]
    if all(mask is not None for mask in masks):
        bare = np.flatnonzero(~np.any(np.array(masks), axis=0))
        if len(bare):
            where = describe_point(mesh.p[:, mesh.t[:, bare[0]]].mean(axis=1))
            raise WRFMError(
                f"{len(bare)} cells, such as cell {bare[0]} near {where}, lie under no "
                "BilinearForm. Give every material a term, or leave the empty cells out with "
                "mesh.restrict(cells)."
            )


def _resolve(
    placed: Placed,
    triangulation: Triangulation,
    layout: tuple[int, ...],
    start: float | None,
    probes: dict[Any, Points],
) -> Term:
    """Terms in the same place share their entry in `probes`."""
    mesh, on_facets = triangulation.mesh, placed.facets is not None
    mask = None
    if on_facets:
        mask = facet_mask(mesh, select_facets(mesh, placed.facets))
    elif placed.cells is not None:
        mask = np.zeros(mesh.nelements, dtype=bool)
        mask[select_cells(mesh, placed.cells)] = True
    if (place := (on_facets, mask is None or mask.tobytes())) not in probes:
        probes[place] = _probe(triangulation, mask, on_facets)
    kind = _kind_of(placed.form)
    return kind(placed, mask, layout, triangulation.quadrature, probes[place], start)


def _probe(triangulation: Triangulation, mask: Array | None, on_facets: bool) -> Points:
    if mask is None:
        chosen = np.arange(len(triangulation))
    else:
        chosen = np.flatnonzero(mask if on_facets else mask[triangulation.cells])
    chosen = chosen[:: -(-len(chosen) // PROBED_CELLS)]
    simplices = (triangulation.facet_faces if on_facets else triangulation.simplices)(chosen)
    return triangulation.quadrature.rule(simplices, 2 if len(simplices) > 8 else 4)


def _kind_of(form: Any) -> type[Term]:
    if not is_nonlinear(form):
        return Term
    if is_nonlinear_form_of("skfem.autodiff", form):
        from .autodiff import AutodiffTerm  # Only those who use JAX need to have it.

        return AutodiffTerm
    is_energy = is_nonlinear_form_of("skfem.ad", form) and form.params.get("hessian")
    return EnergyTerm if is_energy else ResidualTerm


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


def _times(time: Any, mass: Any, initial: Any) -> tuple[float, ...]:
    """Return the start, the events and the end. A mass alone belongs to an eigenproblem."""
    if time is None and initial is None:
        return ()
    missing = [k for k, v in {"mass": mass, "initial": initial, "time": time}.items() if v is None]
    if missing:
        raise WRFMError(
            f"A problem in time needs mass=, initial= and time=. Give {' and '.join(missing)} too."
        )
    try:
        times = tuple(float(t) for t in time)
    except (TypeError, ValueError):
        times = ()
    if len(times) < 2 or not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise WRFMError(
            "time must be a pair (t0, t1) with t0 < t1, or rising times (t0, t1, ..., tn) whose "
            f"inner ones mark events, not {time!r}."
        )
    return times
