"""The net source or force with which facets or a support hold a solution.

It is the residual m(du/dt, v) + a(u, v) - l(v) for a virtual motion v. That balances the loads, and
is far more accurate than an integral of the flux.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points, Simplices
from ..domain.selectors import select_facets
from ..domain.sides import facet_mask
from ..domain.triangulation import describe_point
from ..errors import WRFMError, warn
from ..problem.description import Description
from ..problem.forms import Term, total
from ..problem.holds import Constraint, Interface, Periodic, Support
from ..problem.linearisation import residual_terms
from .elements import ElementField
from .evaluation import MeshFunction
from .integrals import TOLERANCE, integral
from .tiles import faces_on_facets, with_local_degrees
from .virtual import MET, virtual_motions

# The integrals aim at this share of the solution's own error, and at no more than that.
ERROR_SHARE, LOOSEST = 1e-2, 1e-6
# The rate of change comes from a polynomial through this many times, over this share of a step.
RATE_POINTS, RATE_SPAN = 4, 0.02
# Boundary data that differ by this share of their size, this near a vertex, jump there.
JUMP, NEAR_VERTEX = 1e-3, 1e-9


def reaction(solution: MeshFunction, where: Any, t: float | None) -> Any:
    problem = _stated(solution)
    held, facets = _held(problem), facet_mask(problem.mesh, np.empty(0, dtype=int))
    asked = np.array([_is_same(each.origin, where) for each in problem.constraints], dtype=bool)
    if isinstance(where, Support):
        if not asked.any():
            raise WRFMError(
                "This support holds nothing of its own in the problem that was solved. Pass the "
                "wrfm.Support that was given to wrfm.Problem."
            )
    elif isinstance(where, Periodic | Interface | Constraint):
        raise WRFMError(
            f"reaction takes facets or a support, not a wrfm.{type(where).__name__}. For periodic "
            "sides, select one of them. For any other flux, use u.integrate(..., facets=)."
        )
    else:
        facets[select_facets(problem.mesh, where, boundary_only=True)] = True
        if not held[:, facets].any():
            raise WRFMError(
                "Nothing holds these facets, so they have no reaction. Select some of those in "
                "dirichlet=, or take the flux through them with u.integrate(..., facets=)."
            )
        _warn_of_jumps(problem, facets, t)
    forces = _Work(solution, problem, held, facets, asked, t)()
    return forces[0] if len(forces) == 1 else forces


def _stated(solution: MeshFunction) -> Description:
    if solution._origin is None:
        raise WRFMError(
            "A reaction needs the problem's forms, which a file or a pickle cannot hold. Take it "
            "before saving, or state the problem again for wrfm.load(path, problem=problem). A "
            "mode of an eigenproblem, or a field from from_fem, has none."
        )
    problem = solution._origin.unchanged_problem()
    if not (problem.operator or problem.mass or problem.residual):
        raise WRFMError(
            "A reaction needs a weak form of second order, which these equations do not have. "
            "State them as a system of second order, or integrate the flux with u.integrate."
        )
    return problem


def _is_same(origin: Any, where: Any) -> bool:
    """Whether a constraint comes from this support, or from one written the same way."""
    if not (isinstance(origin, Support) and isinstance(where, Support)):
        return False
    pairs = zip(vars(origin).values(), vars(where).values(), strict=True)
    return all(a is b or np.array_equal(np.array(a, object), np.array(b, object)) for a, b in pairs)


def _held(problem: Description) -> Array:
    """Mark (components, facets + 1) where a condition takes whatever flux it needs."""
    held = problem.dirichlet.held.copy()
    for joint in problem.joints:
        if joint.periodic:
            held[np.ix_(joint.tied, np.append(joint.source, joint.target))] = True
    return held


def _warn_of_jumps(problem: Description, facets: Array, t: float | None) -> None:
    """Between two sides that meet at different values, the flux is infinite."""
    mesh, fixed = problem.mesh, problem.dirichlet.fixed
    every = np.flatnonzero(fixed.any(axis=0))
    if not len(every):
        return
    vertices, sides = (part.ravel() for part in np.broadcast_arrays(mesh.facets[:, every], every))
    x = mesh.p[:, vertices]
    x = x + NEAR_VERTEX * (mesh.p[:, mesh.facets[:, sides]].mean(axis=1) - x)
    data = problem.dirichlet(Points(x, mesh.f2t[0, sides], facets=sides), t)
    triangulation = problem.triangulation
    along = problem.dirichlet(triangulation.quadrature.rule(triangulation.facet_faces(every), 3), t)
    scale = np.abs(along - along[:, :1]).max() + 1e-9 * np.abs(along).max()
    for values, is_fixed in zip(data, fixed[:, sides], strict=True):
        own, others = np.full(mesh.nvertices, np.nan, data.dtype), is_fixed & ~facets[sides]
        own[vertices[is_fixed & ~others]] = values[is_fixed & ~others]
        if (jumps := others & (np.abs(own[vertices] - values) > JUMP * scale)).any():
            where = describe_point(mesh.p[:, vertices[jumps.argmax()]])
            warn(
                f"The boundary data jump at {where}, where these facets end, so their reaction is "
                "infinite. The number returned only tells how far the solver has refined."
            )
            return


def _chosen_motions(
    problem: Description, held: Array, facets: Array, asked: Array
) -> tuple[Array, ElementField]:
    """Return the facets on which the virtual motions are prescribed, and the motions.

    A uniform motion repeats by itself. It may cross periodic sides, and then balances the loads.
    """
    others = problem.dirichlet.held
    repeats = all(joint.factor == 1 for joint in problem.joints)
    if repeats and (held != others).any() and not (held & ~others & facets).any():
        motions = virtual_motions(problem, others, facets, asked)
        if np.abs(motions.values - motions.values[..., :1]).max() < MET:
            return others, motions
    return held, virtual_motions(problem, held, facets, asked)


class _Work:
    """The residual of a solution for the virtual motions, one per component."""

    def __init__(
        self,
        solution: MeshFunction,
        problem: Description,
        held: Array,
        facets: Array,
        asked: Array,
        t: float | None,
    ) -> None:
        self.solution, self.problem, self.t = solution, problem, t
        self.facets = facets
        self.held, self.motions = _chosen_motions(problem, held, facets, asked)
        self.quadrature = problem.triangulation.quadrature
        self.floors = np.array([[1.0]] + [[1 / np.ptp(problem.mesh.p, axis=1).max()]] * problem.dim)
        pieces = with_local_degrees(self.quadrature, solution._field.pieces(t))
        self.pieces = replace(pieces, degrees=np.maximum(pieces.degrees, self.motions.degree))

    def __call__(self) -> Array:
        problem, mesh = self.problem, self.problem.mesh
        work = self._integral(self.pieces.simplices, self.pieces.degrees, self._in_cells)
        terms = problem.facet_operator + problem.facet_load + problem.residual
        loaded = np.zeros(mesh.nfacets + 1, dtype=bool)
        for term in (term for term in terms if term.on_facets):
            loaded |= term.mask  # type: ignore[arg-type]
        shared = self._beside_other_holds()
        for side, chosen, density in (
            (0, loaded, self._on_facets),
            (0, shared, self._left_on_holds),
            (1, shared, self._left_on_holds),
        ):
            seen_from = np.where(chosen[:-1], mesh.f2t[side], -1)
            if (seen_from >= 0).any():
                faces = faces_on_facets(self.quadrature, self.pieces, seen_from)
                work = work + self._integral(*faces, density)
        for source in problem.sources:
            work = work - self._motions(source.point)[:, :, 0, 0] @ source(self.t)
        return work

    def _integral(self, simplices: Simplices, degrees: Array, density: Any) -> Array:
        def integrand(simplices: Simplices, count: int, points: Points) -> Array:
            motions, flux = density(points)
            # Where a motion is rigid, its slopes are rounding, which is nothing to resolve.
            sizes = (np.abs(motions).sum(axis=0) + self.floors[: flux.shape[1]]) * np.abs(flux)
            return np.vstack([np.einsum("kain,ain->kn", motions, flux), sizes.sum(axis=(0, 1))])

        aim = np.fmin(ERROR_SHARE * self.solution.report.estimated_error, LOOSEST)
        return integral(self.quadrature, integrand, simplices, degrees, max(aim, TOLERANCE))

    def _beside_other_holds(self) -> Array:
        """Mark the held facets on which the motion is neither all one nor all zero."""
        mesh, found = self.problem.mesh, np.zeros_like(self.facets)
        for held in self.held:
            own, others = (mesh.facets[:, (held & k)[:-1]] for k in (self.facets, ~self.facets))
            found[:-1] |= held[:-1] & np.isin(mesh.facets, np.intersect1d(own, others)).any(axis=0)
        return found

    def _motions(self, points: Points) -> Array:
        """Return the jets (motions, components, 1 + dim, n)."""
        jets = self.motions.evaluate(points, None, gradient=True)
        return jets.reshape(self.problem.size, self.problem.size, *jets.shape[1:])

    def _in_cells(self, points: Points) -> tuple[Array, Array]:
        return self._motions(points), self._flux(points, False)

    def _on_facets(self, points: Points) -> tuple[Array, Array]:
        return self._motions(points), self._flux(points, True)

    def _left_on_holds(self, points: Points) -> tuple[Array, Array]:
        """Return what the continuous motion lacks of a step, and the reaction that works on it."""
        density = np.einsum("ain,in->an", self._flux(points, False)[:, 1:], points.normals)
        is_first = self.problem.mesh.f2t[0, points.facets] == points.cells
        density = density + self._flux(points, True)[:, 0] * is_first
        steps = np.eye(self.problem.size)[..., None] * self.facets[points.facets]
        lack = steps[:, :, None] - self._motions(points)[:, :, :1]
        return lack, (density * self.held[:, points.facets])[:, None]

    def _flux(self, points: Points, on_facets: bool) -> Array:
        """Return what multiplies the jet (components, 1 + dim, n) of v in the residual."""
        problem, t = self.problem, self.t
        jets = self.solution._jets(points, t, gradient=True)
        flux = np.zeros(jets.shape, dtype=np.result_type(jets, problem.dtype))

        def add(terms: list[Term], factor: Array) -> None:
            for (a, i, b, j), coefficient in total(terms, points, t).items():
                flux[a, i] += coefficient * factor[b, j]

        add(problem.facet_operator if on_facets else problem.operator, jets)
        if t is not None and not on_facets:
            add(problem.mass, self._rates(points, t))
        for key, value in total(
            problem.facet_load if on_facets else problem.load, points, t
        ).items():
            flux[key] -= value
        for term in (term for term in residual_terms(problem) if term.on_facets == on_facets):
            inside = np.ones(len(points), dtype=bool)
            if term.mask is not None:
                inside = term.mask[points.facets if on_facets else points.cells]
            if inside.any():
                flux[..., inside] += term.flux(points[inside], jets[..., inside], t)
        return flux

    def _rates(self, points: Points, t: float) -> Array:
        """Return the jets of du/dt from within one step, at whose ends the field may jump."""
        times = np.asarray(getattr(self.solution._field, "times", self.solution.time))
        step = np.clip(np.searchsorted(times, t), 1, len(times) - 1)
        start, end = times[step - 1 : step + 1]
        span = RATE_SPAN * (end - start)
        first = np.clip(t - span / 2, start + 1e-3 * span, end - 1.001 * span)
        moments = first + span * np.linspace(0, 1, RATE_POINTS)
        weights = np.linalg.inv(np.vander((moments - t) / span))[-2] / span
        jets = [self.solution._jets(points, moment, gradient=True) for moment in moments]
        return np.tensordot(weights, jets, axes=1)
