"""The lines and points at which diffusion in a solid, or its continuation, may be singular."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from ...arrays import Array
from ...domain.bores import bores_of
from ...domain.creases import SMOOTH, Crease, creases_of
from ...domain.kinks import Kinks
from ...domain.patch import Patch
from ...domain.points import Points
from ...domain.ridges import Ridges
from ...spaces.exact.characteristic import Sector
from ...spaces.exact.exponents import CLOSE, corner_exponents, wedge_exponents
from ...spaces.exact.operators import ALIKE
from ..scheme import WeakScheme
from .boundary_data import data_vary
from .materials import ConstantOperator
from .singularities import BESIDE, JUMP

# Angles are rounded to this share of a half turn, so that like edges share their exponents: on a
# straight edge, and on a curve, which only has to be told singular or not.
FULL_PRECISION, ROUGH_PRECISION = 2.0**-30, 1 / 16
# A straight edge of a lower exponent than this cannot do without its powers. A curved one has none,
# and can do without them down to the second number.
SINGULAR, SINGULAR_CURVE = 1.2, 0.9
# Nor can an edge of a wider angle than this do without its logarithm.
WIDE_ANGLE = 0.75 * np.pi
# A whole exponent is moved by this much. With the polynomials that spans its logarithmic term.
LOGARITHM_GAP = 1e-5


@dataclass(frozen=True, eq=False)
class Edge:
    """A `crease`, with the number and the operator of the region in each of its wedges."""

    scheme: WeakScheme
    crease: Crease
    regions: list[int]
    operators: list[ConstantOperator | None]

    @cached_property
    def is_singular(self) -> bool:
        if self._exponents is None:
            return True
        if self._first_logarithm == 1 and self.crease.ridges.angles.sum() > WIDE_ANGLE:
            least = self.powers
        else:
            least = self.powers[np.abs(self.powers - 1) > CLOSE]
        return bool((least < (SINGULAR_CURVE if self.crease.is_curved else SINGULAR)).any())

    @property
    def has_powers(self) -> bool:
        return not self.crease.is_curved and self._exponents is not None

    @cached_property
    def powers(self) -> Array:
        """The exponents that features need, without those of mere polynomials."""
        assert self._exponents is not None
        found, whole = self._exponents, self._exponents.round()
        is_whole = np.abs(found - whole) < CLOSE
        found = np.where(is_whole, whole + LOGARITHM_GAP, found)
        found = found[~is_whole | (whole >= self._first_logarithm)]
        found = np.append([LOGARITHM_GAP] * self._jumps, found)
        return np.unique(np.append(found, found + self.has_shadows).round(9))

    @property
    def phase(self) -> complex:
        """That of a power on the first side, if the conditions there fix it. Otherwise zero."""
        if len(self.regions) > 1 or self.has_shadows:
            return 0
        return 1j if self._is_held[0] else 1

    @cached_property
    def has_shadows(self) -> bool:
        """Whether a power needs the next one to meet the conditions on the sides."""
        masks = (np.asarray(term.mask) for term in self.scheme.problem.facet_operator)
        stretches = np.array([own.kind.stretch for own in self.operators if own])
        is_uneven = (np.abs(stretches - stretches[:1]) > ALIKE**0.5).any()
        return bool(is_uneven) or any(mask[self._facets].any() for mask in masks)

    @property
    def _facets(self) -> Array:
        return self.crease.ridges.facets.ravel()

    @property
    def _is_held(self) -> Array:
        return self.scheme.problem.dirichlet.fixed[0, self._facets]

    @cached_property
    def _jumps(self) -> bool:
        """Whether the Dirichlet data differ between the sides."""
        problem, facets = self.scheme.problem, self._facets[self._is_held]
        if len(facets) < 2:
            return False
        mesh, both = problem.mesh, np.tile(facets, 2)
        inside = mesh.p[:, mesh.facets[:, facets]].mean(axis=1)
        on = mesh.p[:, self.crease.ridges.ends[0]].mean(axis=1, keepdims=True)
        points = Points(
            np.hstack([on + BESIDE * (inside - on), inside]), mesh.f2t[0, both], facets=both
        )
        values = problem.dirichlet(points)[0]
        return bool(np.abs(values[: len(facets)] - values[0]).max() > JUMP * np.abs(values).max())

    @cached_property
    def _first_logarithm(self) -> float:
        """The least whole exponent at which a load or data can bring a logarithm."""
        problem, survey = self.scheme.problem, self.scheme.survey
        if (survey.has_terms | data_vary(survey))[self._facets].any() or survey.load_has_flux:
            return 1
        return 2 if problem.load or self.has_shadows else np.inf

    @cached_property
    def _exponents(self) -> Array | None:
        """Those of the problem in a cross-section. None if a material varies, or walls part the
        wedges."""
        ridges, problem, walls = self.crease.ridges, self.scheme.problem, self.scheme.survey.walls
        along, inward = (ridges.axes @ ridges.axes[0].T @ [1, 1j]).T
        is_clockwise = (inward / along).imag < 0
        first, last = np.where(is_clockwise, ridges.facets[::-1], ridges.facets)
        order = [int(walls[first].argmax())]
        while len(order) < len(ridges):
            order.append(int((first == last[order[-1]]).argmax()))
        operators = [own for number in order if (own := self.operators[number])]
        if walls[first].sum() > 1 or len(set(order)) < len(order) or len(operators) < len(order):
            return None
        start = (np.angle(along) - is_clockwise * ridges.angles)[order[0]]
        step = np.pi * (ROUGH_PRECISION if self.crease.is_curved else FULL_PRECISION)
        turns = np.round((start + np.append(0, np.cumsum(ridges.angles[order]))) / step) * step
        tensors = [_in_section(own.tensor, ridges.axes[0]) for own in operators]
        sectors = [
            Sector(*own) for own in zip(turns, np.diff(turns).clip(step), tensors, strict=False)
        ]
        fixed = problem.dirichlet.fixed[:, [first[order[0]], last[order[-1]]]].T
        if len(sectors) == 1:
            return wedge_exponents(_isotropic_angle(sectors[0]), fixed[0, 0] != fixed[1, 0])
        return corner_exponents(
            sectors, fixed if walls[first].any() else None, problem.has_trace
        ).real


@dataclass(frozen=True, eq=False)
class Vertex:
    """A `point` at which singular `edges` end. `directions` (n, 3) run from it along each."""

    point: Array
    edges: list[Edge]
    directions: Array


class SingularLines:
    """The `edges`, `kinks` and `vertices` of the `regions`, which have the `operators`, and the
    `bores` of each."""

    def __init__(
        self, scheme: WeakScheme, regions: list[Patch], operators: list[ConstantOperator | None]
    ) -> None:
        chart, labels = scheme.cutter.chart, np.zeros(scheme.problem.mesh.nelements, int)
        for number, region in enumerate(regions):
            labels[chart.triangulation.cells[region.roots]] = number
        ridges = Ridges.of(chart.triangulation, labels)
        creases = creases_of(chart, ridges, scheme.survey.kinds)
        self.kinks, self.edges = Kinks.among(creases, chart), []
        for crease in compress(creases, ~self.kinks.is_kink):
            own = labels[crease.ridges.simplices.cells].tolist()
            self.edges.append(Edge(scheme, crease, own, [operators[number] for number in own]))
        self.vertices = _vertices(self.edges)
        self.bores = [
            bores_of(chart, region, ridges[labels[ridges.simplices.cells] == number])
            for number, region in enumerate(regions)
        ]


def _vertices(edges: list[Edge]) -> list[Vertex]:
    around = defaultdict(list)
    for edge in edges:
        for end, other in (edge.crease.ends, edge.crease.ends[::-1]):
            around[tuple(end)].append((edge, (other - end) / np.linalg.norm(other - end)))
    ends = (
        Vertex(np.array(point), [edge for edge, _ in own], np.array([way for _, way in own]))
        for point, own in around.items()
    )
    return [vertex for vertex in ends if _is_singular(vertex)]


def _is_singular(vertex: Vertex) -> bool:
    """A lone singular edge that meets a wall at a right angle just goes on in its mirror image."""
    singular = [n for n, edge in enumerate(vertex.edges) if edge.is_singular and edge.has_powers]
    if len(singular) != 1 or any(edge.has_shadows for edge in vertex.edges):
        return len(singular) > 0
    ways = vertex.directions @ vertex.edges[singular[0]].operators[0].kind.stretch.T  # type: ignore[union-attr]
    return bool(np.abs(np.delete(ways @ ways[singular[0]], singular[0])).max(initial=0) > SMOOTH)


def _in_section(tensor: Array, axes: Array) -> Array:
    """Return the operator on functions of two axes (2, 3), without the rounding of the turn."""
    turn = np.block([[1, np.zeros(3)], [np.zeros((2, 1)), axes]])
    section = np.einsum("pi,aibj,qj->apbq", turn, tensor, turn)
    return np.round(section / np.abs(tensor).max(), 12) * np.abs(tensor).max()


def _isotropic_angle(sector: Sector) -> float:
    """Return the angle of a sector in the plane where its diffusion is isotropic."""
    conduction = sector.tensor[0, 1:, 0, 1:]
    conduction = ((conduction + conduction.T) / np.trace(conduction)).real
    angles = sector.start + sector.angle * np.array([0, 0.5, 1])
    rays = [1, 1j] @ np.linalg.solve(
        np.linalg.cholesky(conduction), [np.cos(angles), np.sin(angles)]
    )
    return float(((np.angle(rays[1:] / rays[:-1]) + np.pi / 2) % (2 * np.pi) - np.pi / 2).sum())
