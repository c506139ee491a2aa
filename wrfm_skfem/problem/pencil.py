"""The eigenproblem a(u, v) = λ m(u, v): its symmetry, where its spectrum begins, and its shifts."""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..errors import WRFMError
from .description import Description
from .forms import Term, total
from .nullspace import free_modes

# The coefficients are looked at in about this many entries, which finds a well of 1 % of the width.
SAMPLED_ENTRIES = 200_000
# A difference below this share of the coefficients is rounding.
ROUNDING = 1e-12


class Pencil:
    """A checked eigenproblem. Its tables (points, a, i, b, j) hold samples of the coefficients."""

    def __init__(self, problem: Description) -> None:
        self.problem = problem
        _require_homogeneous(problem)
        triangulation, terms = problem.triangulation, problem.operator + problem.mass
        if any(term.varies_in_space for term in terms):
            wanted = SAMPLED_ENTRIES / (problem.size * (1 + problem.dim)) ** 2
            count = int(np.clip((wanted / len(triangulation)) ** (1 / problem.dim), 1, 100))
            step = max(int(len(triangulation) / wanted / 10), 1)
            simplices = triangulation.simplices(slice(None, None, step))
            inside = triangulation.quadrature.rule(simplices, count)
        else:
            inside = Points.join(
                [term.probe[:: len(term.probe) // 50 + 1] for term in terms if not term.on_facets]
            )
        self._operator = self._table(problem.operator, inside)
        self._mass = self._table([term for term in problem.mass if not term.on_facets], inside)
        self._exchange = self._on_facets(problem.facet_operator)
        self._facet_mass = self._on_facets([term for term in problem.mass if term.on_facets])
        self.diameter = float(np.linalg.norm(np.ptp(problem.mesh.p, axis=1)))
        self._require_positive_mass()

    def shifted(self, shift: complex) -> Description:
        """Return the problem with the operator a - shift m, and no mass."""
        problem = self.problem
        terms = [_scaled(term, -shift) for term in problem.mass]
        return replace(
            problem,
            operator=problem.operator + [term for term in terms if not term.on_facets],
            facet_operator=problem.facet_operator + [term for term in terms if term.on_facets],
            mass=[],
            dtype=complex if isinstance(shift, complex) else problem.dtype,
        )

    @cached_property
    def is_hermitian(self) -> bool:
        for joint in self.problem.joints:
            x = self.problem.mesh.p[:, self.problem.mesh.facets[0, joint.target]]
            is_lossy = joint.conductance is not None and np.iscomplexobj(joint.conductance(x))
            if is_lossy or abs(abs(joint.factor) - 1) > ROUNDING:
                return False
        return all(
            map(_is_hermitian, (self._operator, self._mass, self._exchange, self._facet_mass))
        )

    @cached_property
    def has_plain_mass(self) -> bool:
        """Whether m lies on cells and holds no gradient."""
        return not (
            self._facet_mass.any() or self._mass[:, :, 1:].any() or self._mass[..., 1:].any()
        )

    @cached_property
    def zeros(self) -> int:
        """The number of affine modes with the value zero: constants and rigid motions."""
        unshifted = replace(self.problem, mass=[])
        return len(free_modes(unshifted)) - len(free_modes(self.shifted(-self.scale)))

    @cached_property
    def scale(self) -> float:
        """The value of a mode as wide as the domain, by the sizes of the coefficients."""
        lengths = np.append(1.0, np.full(self.problem.dim, self.diameter))
        mass, facet_mass, operator = (
            np.abs(table).sum(axis=0) / max(len(table), 1) / np.outer(lengths, lengths)[:, None]
            for table in (self._mass, self._facet_mass, self._operator)
        )
        weights = (mass + facet_mass / self.diameter).sum(axis=(1, 2, 3))
        stiffness = np.einsum("aiaj->a", operator[:, 1:, :, 1:]) / self.problem.dim
        stiffness = stiffness if stiffness[weights > 0].any() else operator.sum(axis=(1, 2, 3))
        chosen = (weights > 0) & (stiffness > 0)
        return float((stiffness[chosen] / weights[chosen]).min()) if chosen.any() else 1.0

    @cached_property
    def floor(self) -> float:
        """A number that the real parts are not expected to fall below. It is at most zero."""
        weights = np.einsum("naa->na", self._mass[:, :, 0, :, 0]).real
        heavy = np.flatnonzero(weights.any(axis=0))
        if not len(heavy):
            return 0.0
        operator, weights = self._operator, weights[:, heavy]
        weights = np.where(weights > 0, weights, weights.mean(axis=0))
        reaction = operator[:, :, 0, :, 0]
        coupling = operator[:, :, 0, :, 1:].reshape(*reaction.shape[:2], -1)
        if self.is_hermitian and coupling[:, heavy].any():
            # Completing the square takes the terms of first order into the reaction.
            principal = operator[:, :, 1:, :, 1:].reshape(len(operator), *[coupling.shape[2]] * 2)
            inverse = np.linalg.pinv(principal, hermitian=True)
            reaction = reaction - coupling @ inverse @ coupling.conj().mT
        roots = np.sqrt(weights)
        floor = _least(reaction[:, heavy][:, :, heavy] / roots[:, :, None] / roots[:, None])
        if gain := -_least(self._exchange[:, :, 0, :, 0]):
            # A side that feeds the solution binds a mode to it, most strongly in a corner.
            conduction = np.abs(np.einsum("naiai->nai", operator[:, :, 1:, :, 1:]))
            least = conduction[conduction > 0].min(initial=np.inf)
            floor -= (
                4 * self.problem.dim * gain * (gain / least + 4 / self.diameter) / weights.min()
            )
        return floor

    def _table(self, terms: list[Term], points: Points) -> Array:
        found, shape = total(terms, points), (self.problem.size, 1 + self.problem.dim)
        table = np.zeros((len(points), *shape, *shape), np.result_type(float, *found.values()))
        for (a, i, b, j), value in found.items():
            table[:, a, i, b, j] = value
        return table

    def _on_facets(self, terms: list[Term]) -> Array:
        if not terms:
            return self._operator[:0]
        return self._table(terms, Points.join([term.probe for term in terms]))

    def _require_positive_mass(self) -> None:
        tables = [table for table in (self._mass, self._facet_mass) if table.any()]
        if not tables:
            raise WRFMError("The form in mass= is zero everywhere, so there is no eigenvalue.")
        for table in tables:
            side = table.shape[1] * table.shape[2]
            if _least(table.reshape(-1, side, side)) < -ROUNDING * np.abs(table).max():
                raise WRFMError(
                    "The form in mass= is negative in places, so no value is the lowest and no "
                    "mode can be normalised. Write a(u, v) = λ m(u, v) with m(u, u) >= 0."
                )


def _require_homogeneous(problem: Description) -> None:
    if not problem.mass:
        raise WRFMError(
            "An eigenproblem a(u, v) = λ m(u, v) needs its right side: give the Problem mass=, "
            "such as skfem.models.mass."
        )
    if problem.time is not None:
        raise WRFMError("An eigenproblem has no time. Leave out time= and initial=.")
    if problem.residual:
        raise WRFMError(
            f"{problem.residual[0].name} is nonlinear, but an eigenproblem is linear. For modes "
            "about a solution, write the linearised form and pass that solution as a parameter."
        )
    if problem.load or problem.facet_load or problem.sources:
        raise WRFMError("An eigenproblem has no load. Leave out the LinearForms and point sources.")
    triangulation, data = problem.triangulation, problem.hold_data(None)
    if len(held := np.flatnonzero(problem.dirichlet.fixed[:, :-1].any(axis=0))):
        points = triangulation.quadrature.rule(triangulation.facet_faces(held), 2)
        data = np.append(data, problem.dirichlet(points))
    if data.any():
        raise WRFMError(
            "The boundary values of an eigenproblem, and the values of its holds, must be zero."
        )


def _scaled(term: Term, factor: complex) -> Term:
    other = copy(term)
    other.scale = factor * term.scale
    if term._constant is not None:
        other._constant = {key: factor * value for key, value in term._constant.items()}
    return other


def _is_hermitian(table: Array) -> bool:
    mirrored = table.transpose(0, 3, 4, 1, 2).conj()
    sizes = np.abs(table).max(axis=0, initial=0.0)
    diagonal = np.sqrt(np.einsum("aiai->ai", sizes))
    allowed = ROUNDING * (sizes + np.multiply.outer(diagonal, diagonal))
    return bool((np.abs(table - mirrored) <= allowed).all())


def _least(matrices: Array) -> float:
    """Return the least eigenvalue of the Hermitian parts of matrices (n, k, k), or else zero."""
    if not matrices.any():
        return 0.0
    return float(np.linalg.eigvalsh((matrices + matrices.conj().mT) / 2).min(initial=0.0))
