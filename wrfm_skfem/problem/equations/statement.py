"""From SymPy equations to the terms and the strong form of a problem."""

from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from skfem import Mesh

from ...domain.sides import facet_mask
from ...domain.triangulation import Triangulation
from ...errors import WRFMError
from ..derived import DerivedTerm
from ..description import Description
from ..dirichlet import Dirichlet
from ..holds import Hold
from ..sources import Source, locate_source
from ..stating import with_holds
from ..strong import Sheet, StrongForm, dirichlet_conditions
from ..terms import PointSource
from .counting import Count
from .deltas import Deltas
from .divergence import Divergence
from .fluxes import Fluxes
from .formulas import TERM_NAME, Expressions, Formula, FormulaRows
from .linear import EquationReader, Nonlinear, residuals
from .nonlinear import NonlinearEquations
from .pieces import Regions, is_singular
from .sides import Side, read_sides
from .system import Adjoint, EquationSystem

ROUGH = (
    "a coefficient is not smooth enough for the derivatives around it to be carried out. State "
    "a system of second order, with each flux inside a sympy.Derivative."
)


def state(mesh: Mesh, equations: Any, unknowns: Any, dirichlet: Any, boundary: Any) -> Description:
    """Check the arguments of `Problem.from_equations`, and derive the forms that they allow."""
    listed = equations if isinstance(equations, list | tuple) else [equations]
    holds = [each for each in listed if isinstance(each, Hold)]
    equations = [each for each in listed if not isinstance(each, Hold)]
    triangulation = Triangulation(mesh)
    fields = [
        _flat(field) for field in (unknowns if isinstance(unknowns, list | tuple) else [unknowns])
    ]
    reader = EquationReader(_flat(fields), triangulation)
    try:
        system = EquationSystem(reader, residuals(equations, "An equation"))
        values, sides = read_sides(system, dirichlet, boundary)
    except Nonlinear:
        nonlinear = NonlinearEquations(reader, residuals(equations, "An equation"))
        return nonlinear.described(_layout(fields, nonlinear.system), dirichlet, boundary, holds)
    layout = _layout(fields, system)
    problem = Description(
        triangulation=triangulation,
        layout=layout,
        has_trace=system.has_trace,
        dirichlet=Dirichlet(values, triangulation, system.has_trace, None, layout),
    )
    if system.order > 2:
        _refuse_holds(problem, holds)
    fixed = problem.dirichlet.fixed
    loads = [Deltas(load, reader.pieces, fixed[a]) for a, load in enumerate(system.loads)]
    weak = Divergence(system) if system.order <= 2 else None
    count = Count(system, fixed, sides)
    if weak is not None and not count.marching:
        if count.short.any() and not weak.has_plain_flux():
            raise count.too_few("They do not tell what the traction is, so state it in boundary=.")
        fluxes = Fluxes(weak, count, fixed, sides)
        sides = sides + fluxes.natural
        if fluxes.complete:
            problem = _with_terms(problem, weak, fluxes.terms, loads)
        elif (count.given + sum(side.mask for side in fluxes.natural) < count.least).any():
            raise count.too_few("Add the missing ones with boundary=.")
    if not problem.operator:
        _refuse_holds(problem, holds)
    if not any(map(is_singular, system.plain.values())):
        problem = replace(problem, strong=_strong(problem, system, sides, loads))
    elif problem.operator:
        problem = replace(problem, strong=ROUGH)
    else:
        raise WRFMError(f"These equations need their strong form, but {ROUGH}")
    problem = replace(problem, dtype=complex if _is_complex(problem, reader.pieces) else float)
    return with_holds(problem, holds) if holds else problem


def _refuse_holds(problem: Description, holds: list[Hold]) -> None:
    if names := problem.holds | {type(hold).__name__ for hold in holds}:
        raise WRFMError(
            f"wrfm.{min(names)} needs a weak form of second order, which these equations and "
            "conditions do not have. State them as a system of second order, or use boundary=."
        )


def _flat(unknowns: Any) -> list[Any]:
    if isinstance(unknowns, list | tuple | sp.MatrixBase):
        return [leaf for entry in unknowns for leaf in _flat(entry)]
    return [unknowns]


def _layout(fields: list[list[Any]], system: EquationSystem) -> tuple[int, ...]:
    """Group the unknowns as they are nested. Of a flat list, a displacement or a flow is one."""
    if len(fields) != system.size:
        return tuple(len(field) for field in fields if field)
    dim, vector = system.dim, system.vector
    coupled = any(a != b and max(index) < sum(index) for a, b, index in system.plain)
    if len(vector) == dim == np.ptp(vector) + 1 and (coupled or not system.has_trace.all()):
        return (1,) * vector[0] + (dim,) + (1,) * (system.size - vector[-1] - 1)
    return (1,) * system.size


def _with_terms(
    problem: Description, weak: Divergence, facet: list[DerivedTerm], loads: list[Deltas]
) -> Description:
    pieces, scales = weak.pieces, weak.scales
    operator = _by_region(weak.coefficients, pieces, bilinear=True)
    right = {(a, 0): scales[a] * load.regular for a, load in enumerate(loads)}
    load_terms = _by_region(right, pieces, bilinear=False)
    facet_operator: list[Any] = [term for term in facet if term.bilinear]
    facet_load: list[Any] = [term for term in facet if not term.bilinear]
    for a, load in enumerate(loads):
        for facets, density in load.sheets:
            formula = Formula({(a, 0): scales[a] * density}, pieces.axes, "A sheet's density")
            options = {"on_facets": True, "constant": not formula.varying}
            mask, probe = facet_mask(pieces.mesh, facets), pieces.on_facets(facets)
            facet_load.append(DerivedTerm(formula, mask, probe, TERM_NAME, **options))
    return replace(
        problem,
        operator=operator,
        load=load_terms,
        facet_operator=facet_operator,
        facet_load=facet_load,
        sources=_sources(problem, loads, scales),
    )


def _by_region(expressions: Expressions, pieces: Regions, *, bilinear: bool) -> list[Any]:
    """Return one term for each formula, so that a change of formula is a change of material."""
    compiled = pieces.compile(expressions, "A coefficient" if bilinear else "The right side")
    triangulation, terms = pieces.triangulation, []
    for label, formula in enumerate(compiled.formulas):
        if bilinear and not (formula.numbers or formula.varying):
            raise WRFMError(
                "Every coefficient vanishes on a part of the mesh. Leave that part out."
            )
        if formula.numbers or formula.varying:
            mask = compiled.labels == label
            probe = pieces.samples[mask[pieces.samples.cells]]
            if not len(probe):
                probe = triangulation.quadrature.rule(
                    triangulation.simplices(mask[triangulation.cells]), 2
                )
            options = {"bilinear": bilinear, "constant": not formula.varying}
            terms.append(
                DerivedTerm(formula, None if mask.all() else mask, probe, TERM_NAME, **options)
            )
    return terms


def _strong(
    problem: Description, system: EquationSystem, sides: list[Side], loads: list[Deltas]
) -> StrongForm:
    pieces, size = system.reader.pieces, system.size
    right = {a: load.regular for a, load in enumerate(loads)}
    return StrongForm(
        order=system.order,
        operator=pieces.compile(system.plain, "A coefficient"),
        adjoint=Adjoint(system.plain, pieces),
        load=FormulaRows(pieces.compile(right, "The right side"), size),
        sheets=[
            Sheet(
                facet_mask(pieces.mesh, facets),
                FormulaRows(Formula({a: density}, pieces.axes, "A sheet's density"), size),
            )
            for a, load in enumerate(loads)
            for facets, density in load.sheets
        ],
        sources=_sources(problem, loads, [sp.S.One] * size),
        conditions=dirichlet_conditions(problem) + [side.condition() for side in sides],
        regions=pieces.regions,
        is_uniformly_loaded=all(sp.sympify(load).is_number for load in right.values()),
    )


def _sources(problem: Description, loads: list[Deltas], scales: list[sp.Expr]) -> list[Source]:
    units = np.real_if_close(np.diag([complex(scale) for scale in scales]), tol=1e-300)
    return [
        locate_source(
            PointSource(x.tolist(), strength * units[a]), problem.mesh, problem.size, None
        )
        for a, load in enumerate(loads)
        for x, strength in load.points
    ]


def _is_complex(problem: Description, pieces: Regions) -> bool:
    """Try every part of the problem, which also finds data that cannot be evaluated."""
    terms = problem.operator + problem.load + problem.facet_operator + problem.facet_load
    values = [value for term in terms for value in term.coefficients(term.probe).values()]
    values += [source() for source in problem.sources]
    strong = problem.strong
    if isinstance(strong, StrongForm):
        values += [*strong.operator(pieces.samples).values(), strong.load(pieces.samples)]
        values += [source() for source in strong.sources]
        values += [s.density(pieces.on_facets(np.flatnonzero(s.facets))) for s in strong.sheets]
        for condition in strong.conditions:
            points = pieces.on_facets(np.flatnonzero(condition.facets))
            values += [*condition.operator(points).values(), condition.data(points)]
    return problem.dirichlet.is_complex or any(map(np.iscomplexobj, values))
