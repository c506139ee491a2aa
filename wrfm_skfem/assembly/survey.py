"""What the weak method learns about a problem before it cuts subdomains."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..domain.chart import Chart
from ..domain.partition import Cutter
from ..domain.points import Points
from ..domain.sides import facet_mask
from ..domain.triangulation import connected_labels
from ..problem.description import Description
from ..problem.forms import Term, total
from ..quadrature.adaptive import Data
from ..quadrature.jumps import changes, find_jumps
from ..spaces.subdomain import Subdomain

# Loads that part the mesh into more regions than this are integrated cell by cell instead.
MOST_LOAD_REGIONS = 100


class Survey:
    """The material interfaces that no subdomain crosses, and which shortcuts the data allow.

    `walls` (facets + 1,) marks the facets across which nothing is joined. Facets of one number in
    `kinds` carry the same conditions; 0 is a plain interior facet, and -1 one whose terms need
    the mesh's own points. `by_cells` says the same of the terms over cells. Data that vary in time
    are looked at at the `times`. `tied` (components, facets + 1) marks where a periodic side or an
    interface passes the flux on. `functionals` are the constraints' terms over cells.
    """

    def __init__(self, problem: Description, times: Sequence[float] = ()) -> None:
        self.times: list[float | None] = [*times] or [None]
        self._take(problem)
        self.interior = np.append(problem.mesh.f2t[1] >= 0, False)
        self.walls = np.append(problem.mesh.f2t[1] < 0, False) | self._inner_walls()
        self.has_terms = np.any([np.zeros_like(self.walls), *_masks(self.facet_terms)], axis=0)
        self.tied = np.zeros((problem.size, len(self.walls)), dtype=bool)
        for joint in (joint for joint in problem.joints if not joint.is_crack):
            components = joint.tied | ~problem.has_trace | (not joint.periodic)
            self.tied[np.ix_(components, np.append(joint.source, joint.target))] = True
        self.kinds = self._kinds()
        self.typical: dict[object, float] = {}
        self.by_cells = False
        self.chart = Chart.of(problem.triangulation)
        self.cutter = Cutter(self.chart, self._material_interfaces(), self.kinds)

    def restated(self, problem: Description, times: Sequence[float] = ()) -> Self:
        """Return the survey for other coefficients and data on the same cells and facets."""
        other = copy(self)
        other.times = [*times] or self.times
        other._take(problem)
        return other

    def keys(self, term: Term) -> set[tuple[int, ...]]:
        times = self.times if term.varies_in_time else self.times[:1]
        return {key for t in times for key in term.coefficients(term.probe, t)}

    def later(self, name: str, read: Callable[[Any], Data], varies: bool) -> Data:
        """Return data at the other times, since one rule serves them all."""
        times = self.times if varies else []
        return {(name, t, *key): value for t in times for key, value in read(t).items()}

    def _take(self, problem: Description) -> None:
        held = [term for each in problem.constraints if each.patch is None for term in each.terms]
        self.problem, self.functionals = problem, [term for term in held if not term.on_facets]
        self.facet_terms = problem.facet_operator + problem.facet_load
        self.facet_terms += [term for term in held if term.on_facets]
        loads = problem.load + self.functionals
        self.load_has_flux = any(key[1] for term in loads for key in self.keys(term))

    def _inner_walls(self) -> Array:
        return np.any([*self.problem.dirichlet.held, *self._joint_sides()], axis=0)

    def _conditions(self) -> list[Array]:
        """Return the masks of the facets that carry each term or condition."""
        dirichlet = self.problem.dirichlet
        held = [each.facets for each in dirichlet.slips] + [c.facets for c in dirichlet.conductors]
        return _masks(self.facet_terms) + held + self._joint_sides()

    def _joint_sides(self) -> list[Array]:
        sides = [side for joint in self.problem.joints for side in (joint.source, joint.target)]
        return [facet_mask(self.problem.mesh, side) for side in sides]

    def _regions(self) -> list[Array]:
        """Return labels of the cells that no subdomain may mix, whatever the data."""
        return []

    def _material_interfaces(self) -> Array:
        problem = self.problem
        needed = (self.kinds != 0) & self.interior
        for labels in self._regions():
            needed |= changes(problem.triangulation, labels)
        needed |= self._jumps("operator", problem.operator) | self._jumps("mass", problem.mass)
        needed |= self._jumps("functional", self.functionals)
        useful = self._jumps("load", problem.load)
        loads = {k[1:]: size for k, size in self.typical.items() if k[0] == "load"}  # type: ignore[index]
        self.typical |= {("later", t, *k): size for t in self.times for k, size in loads.items()}
        if problem.initial is not None and not problem.initial.constant:
            initial = problem.initial
            found = find_jumps(
                problem.triangulation, lambda p: dict(enumerate(initial(p.x, problem.start)))
            )
            useful |= np.any(list(found.jumps.values()), axis=0)
            self.typical |= {("initial", a): size for a, size in found.typical.items()}
        if self.load_has_flux or (useful & ~needed).sum() < MOST_LOAD_REGIONS:
            return needed | useful
        joins = problem.mesh.f2t[:, (self.interior & ~needed & ~useful)[:-1]]
        self.by_cells = connected_labels(problem.mesh.nelements, *joins).max() >= MOST_LOAD_REGIONS
        return needed if self.by_cells else needed | useful

    def _jumps(self, name: str, terms: list[Term]) -> Array:
        triangulation = self.problem.triangulation
        found = np.zeros_like(self.interior)
        for mask in _masks(terms):
            found |= changes(triangulation, mask)
        varying = [term for term in terms if term.varies_in_space]
        times = self.times if any(term.varies_in_time for term in varying) else self.times[:1]

        def evaluate(points: Points) -> Data:
            return {(t, k): v for t in times for k, v in total(varying, points, t).items()}

        if varying:
            seen = find_jumps(triangulation, evaluate)
            for (t, key), size in seen.typical.items():  # type: ignore[misc]
                self.typical[name, *key] = max(size, self.typical.get((name, *key), 0.0))  # type: ignore[has-type]
                found |= seen.jumps[t, key]  # type: ignore[has-type]
        return found

    def _kinds(self) -> Array:
        conditions = self._conditions()
        special = np.flatnonzero(np.any([self.walls, *conditions], axis=0))
        traits = [self.interior, *self.problem.dirichlet.source, *conditions]
        numbers = np.zeros(len(special), dtype=int)
        for trait in traits:
            numbers = np.unique(numbers + 1j * trait[special], return_inverse=True)[1]
        kinds = np.zeros(len(self.walls), dtype=int)
        kinds[special] = 1 + numbers
        for term in self.facet_terms:
            if term.reads_cells or term.reads_normals:
                kinds[term.mask & (self.interior | term.reads_cells)] = -1  # type: ignore[operator]
        return kinds


def seen_from(subdomain: Subdomain, terms: list[Term]) -> list[Term]:
    """A term that reads a solution has a method `on`, to learn whose side of a joint it is on."""
    return [term.on(subdomain) if hasattr(term, "on") else term for term in terms]


def _masks(terms: list[Term]) -> list[Array]:
    return [term.mask for term in terms if term.mask is not None]
