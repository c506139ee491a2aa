"""The wedges that regions fill at the vertices of their boundaries, and the exponents there."""

from functools import cached_property

import numpy as np

from ...arrays import Array
from ...domain.arcs import Arcs, as_complex, as_real
from ...domain.loops import Loops
from ...domain.points import Points
from ...problem.forms import total
from ...spaces.exact.characteristic import Sector
from ...spaces.exact.exponents import corner_exponents, wedge_exponents
from ...spaces.exact.operators import ALIKE
from ..scheme import WeakScheme
from .materials import kind_of

# The operator is read this share of the way into a wedge, and twice as far. If it changes by less
# than the second share between them, it is extrapolated to the vertex.
STEP_IN, SMOOTH_CHANGE = 1e-3, 0.05


class Wedges:
    """One at the start of each of the `arcs`, as in `Loops`, for all regions together.

    `links` (2, n) pairs each wedge with the one that follows it counterclockwise, across an
    interface.
    """

    def __init__(self, scheme: WeakScheme, loops: list[Loops]) -> None:
        self.problem, self.survey = scheme.problem, scheme.survey
        self.arcs = Arcs.join([own.arcs for own in loops])
        starts = np.cumsum([0] + [len(own.arcs) for own in loops])
        self.previous = np.concatenate(
            [own.previous + n for own, n in zip(loops, starts, strict=False)]
        )
        self.angles = np.concatenate([own.angles for own in loops])
        vertices = np.concatenate([own.vertices for own in loops]).astype(np.int64)
        facets = self.arcs.facets
        leaving = vertices * len(self.survey.walls) + facets
        arriving = leaving - facets + facets[self.previous]
        firsts = np.flatnonzero(~self.survey.walls[facets[self.previous]])
        order = np.argsort(leaving)
        self.links = np.array([firsts, order[np.searchsorted(leaving[order], arriving[firsts])]])
        self._following = dict(self.links.T.tolist())
        self._exchanges = np.zeros_like(self.survey.walls)
        for term in self.problem.facet_operator:
            self._exchanges |= np.asarray(term.mask)

    def exponents(self, members: Array, precision: float) -> tuple[Array, bool]:
        """Return the exponents of a junction whose angles are rounded to a `precision`, and whether
        others take part as well, as they do on curved sides."""
        if not len(members):
            return wedge_exponents(np.pi, False), True
        if len(members) == 1 and (angle := self._plain_angles[members[0]]):
            return wedge_exponents(angle, self._is_mixed[members[0]]), self._is_irregular[
                members[0]
            ]
        followers = {self._following.get(member) for member in members.tolist()}
        chain = [next((m for m in members.tolist() if m not in followers), int(members[0]))]
        while len(chain) < len(members):
            chain.append(self._following[chain[-1]])
        sides = np.array([chain[0], *self.previous[chain]])
        facets, angles = self.arcs.facets[sides], self.angles[chain]
        is_irregular = bool(self._is_irregular[chain].any())
        fixed = (
            None
            if chain[-1] in self._following
            else self.problem.dirichlet.fixed[self.problem.has_trace][:, facets[[0, -1]]].T
        )
        tensors = self._tensors[chain]
        kinds = [kind_of(tensor, self.problem.has_trace) for tensor in tensors]
        first = self.arcs[chain[0]].velocity(0.0)
        is_irregular |= len({np.angle(tensor[0, 1, 0, 1]) for tensor in tensors}) > 1
        is_irregular |= len({getattr(kind, "wave_squared", None) for kind in kinds}) > 1
        is_round = all(kind is not None and kind.is_isotropic for kind in kinds)
        is_round &= fixed is None or bool((fixed == fixed[:, :1]).all())
        # Junctions that differ only by a turn, or by little, share their eigenvalue problem.
        turns = np.append(0, np.cumsum(angles))
        turns = (
            np.round(turns / (np.pi * precision)).clip(np.arange(len(turns))) * np.pi * precision
        )
        turns += 0 if is_round else np.angle(first)
        parts = zip(turns, np.diff(turns).clip(precision), tensors, strict=False)
        return corner_exponents(
            [Sector(*part) for part in parts], fixed, self.problem.has_trace
        ), is_irregular

    @cached_property
    def shapes(self) -> Array:
        """The direction that halves each wedge, and the phase there of its first power. That is
        zero unless isotropic diffusion lies between two walls of one kind."""
        bisectors = self.arcs.velocity(0.0) * np.exp(0.5j * self.angles)
        conduction = self._tensors[:, 0, :, 0]
        others = conduction - conduction[:, 1:2, 1:2] * np.diag([0, 1, 1])
        is_known = (self._plain_angles > 0) & ~self._is_mixed & ~others.any(axis=(1, 2))
        is_held = self.problem.dirichlet.fixed[0, self.arcs.facets]
        return np.array([bisectors, is_known * np.where(is_held, 1, 1j)])

    @cached_property
    def _is_irregular(self) -> Array:
        is_bent = (self.arcs.bow != 0) | self._exchanges[self.arcs.facets]
        return is_bent | is_bent[self.previous]

    @cached_property
    def _is_mixed(self) -> Array:
        is_fixed = self.problem.dirichlet.fixed[0, self.arcs.facets]
        return is_fixed != is_fixed[self.previous]

    @cached_property
    def _plain_angles(self) -> Array:
        """For diffusion between two walls, the angle in the plane where it is isotropic; else 0."""
        is_wall, conduction = self.survey.walls[self.arcs.facets], self._tensors[:, 0, 1:, 0, 1:]
        traces = np.einsum("nii->n", conduction)[:, None, None]
        conduction = (conduction + conduction.swapaxes(1, 2)) / np.where(traces == 0, 1, traces)
        (xx, xy), (_, yy) = conduction.real.transpose(1, 2, 0)
        determinants = xx * yy - xy**2
        is_plain = is_wall & is_wall[self.previous] & (self.problem.size == 1)
        is_plain &= (determinants > ALIKE) & (np.abs(conduction.imag).max(axis=(1, 2)) < ALIKE)
        rays = self.arcs.velocity(0.0) * np.exp(1j * self.angles * np.array([[0], [0.5], [1]]))
        ends = yy * rays.real - xy * rays.imag + 1j * np.sqrt(determinants.clip(0)) * rays.imag
        halves = (np.angle(ends[1:] * ends[:-1].conj()) + np.pi / 2) % (2 * np.pi) - np.pi / 2
        return is_plain * halves.sum(axis=0)

    @cached_property
    def _tensors(self) -> Array:
        """The operator at the vertex of each wedge."""
        problem, arcs = self.problem, self.arcs
        centres = as_complex(problem.mesh.p[:, problem.mesh.t[:, arcs.cells]].mean(axis=1))
        places = arcs.start + STEP_IN * np.outer([1, 2], centres - arcs.start)
        found = total(
            problem.operator, Points(as_real(places.ravel()), np.tile(arcs.cells, 2)), None
        )
        shape = (len(arcs), *(problem.size, 3) * 2)
        tensors = np.zeros(shape, np.result_type(float, *found.values()))
        for key, value in found.items():
            near, far = np.split(value, 2) if np.ndim(value) else (value, value)
            is_smooth = abs(near - far) < SMOOTH_CHANGE * abs(near)
            np.moveaxis(tensors, 0, -1)[key] = near + is_smooth * (near - far)
        return tensors
