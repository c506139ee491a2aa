"""The families of exact features on one patch of a solid."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np
from scipy.spatial import KDTree

from ...arrays import Array
from ...assembly.exact.edges import SINGULAR, Edge, Vertex
from ...domain.arcs import coincident
from ...domain.bores import Bore
from ...domain.chart import Chart, probe_points
from ...domain.creases import distances
from ...domain.patch import Patch
from ...spaces.exact.axial import AxialPoles, EdgePowers
from .mirrors import Mirrors
from .parameters import SOLID

# The directions about an edge among which a branch cut is sought, and how many in a row it needs.
DIRECTIONS, LEAST_GAP = 256, 12
# A stretch of an edge that is so many times longer than rounding is more than a point.
STRETCH = 1e3
# The coarser level has this many degrees less. No direction has fewer than the second number.
COARSER, LEAST_DEGREE = 2, 5
# The places that are tried for poles on each radius of a bore's length.
TRIED_STATIONS = 16
# Poles at a vertex keep this share of their distance from it clear of the patch.
CONE = 0.3


@dataclass(frozen=True)
class Cut:
    """A patch should be cut through a `point`, across a `direction`."""

    point: Array
    direction: Array


class SolidDesign:
    """Sizes the families for a `degree`. Diffusion is isotropic after the linear map `stretch`."""

    def __init__(self, chart: Chart, patch: Patch, stretch: Array, degree: int) -> None:
        self.chart, self.patch, self.stretch, self.degree = chart, patch, stretch, degree
        place = chart.triangulation.quadrature.place
        self.surface = place(patch.faces.simplices(chart), probe_points(2)).x.T
        self.radius = np.linalg.norm((self.surface - patch.frame.centre) @ stretch.T, axis=1).max()
        self.reach, self.slack = SOLID.reach * self.radius, coincident(chart)
        self._sides = np.linalg.inv(patch.frame.scaling).T
        self._widths = np.linalg.norm(self._sides @ stretch.T, axis=1)

    @property
    def aspect(self) -> float:
        """About the patch's length over its width, if it were straightened into a rod or plate."""
        fill = self.patch.volume / (8 * self.patch.frame.half_widths.prod())
        return float(self._widths.max() / np.median(self._widths) / fill)

    def smooth(self) -> EdgePowers:
        """Return the polynomials, about the axis whose width differs most from the other two.

        A rod needs fewer orders about it. A plate needs every degree along it, however thin it is:
        with fewer, the field could only be harmonic in its plane, and that of a cooled fin is not.
        """
        widths = self._widths
        odd = np.abs(np.log(widths / np.median(widths))).argmax()
        share = np.delete(widths, odd).max() / widths.max()
        across = max(round(self.degree * share**SOLID.flatness), min(self.degree, LEAST_DEGREE))
        orders = np.arange(across + 1.0)
        fine, coarse = (
            np.floor((self.degree - less) * (1 - orders / (across - less)) + 1e-9).astype(int)
            for less in (0, COARSER)
        )
        axes = self._axes(self._sides[odd]) / widths.max()
        return EdgePowers(self.patch.frame.centre, axes, orders, 1.0 * (orders == 0), fine, coarse)

    def gap_to(self, edge: Edge) -> float:
        """Return about the distance to an edge: zero only if the patch holds a stretch of it."""
        ends = edge.crease.ends
        gaps = distances(self.surface, ends[None])[:, 0]
        on = self.surface[gaps < self.slack + 2 * edge.crease.stray]
        is_held = len(on) > 0 and np.ptp(on, axis=0).max() > STRETCH * self.slack
        return 0.0 if is_held else max(gaps.min(), self.slack)

    def needs(self, edge: Edge) -> bool:
        return bool((_degrees_along(self.degree, edge.powers, 1.0) >= 0).any())

    def along_edge(self, edge: Edge, region: int) -> EdgePowers | Cut | None:
        """Return the powers along a straight edge, or else how to make room for them."""
        ends, ridges, wedge = edge.crease.ends, edge.crease.ridges, edge.regions.index(region)
        step, slack = ends[1] - ends[0], self.slack + 2 * edge.crease.stray
        axes = self._axes(step)
        local = ((self.surface - ends[0]) @ axes.T).reshape(len(self.patch.faces), -1, 3)
        z, s, length = local[..., 0] + 1j * local[..., 1], local[..., 2], axes[2] @ step
        is_on = np.abs(z) < slack * np.abs(axes).sum()
        farthest = z[np.arange(len(z)), np.abs(z).argmax(axis=1)]
        turns = np.where(is_on, 0.0, np.angle(z * farthest.conj()[:, None]))
        # Beyond its ends the line must stay clear of the patch, where nothing is singular.
        is_met = (np.ptp(turns, axis=1) > np.pi - 1e-6)[:, None] | is_on
        for end, beyond in zip(ends, (-s, s - length), strict=True):
            if (beyond[is_met] > STRETCH * slack).any():
                return Cut(end, step)
        angles = ridges.angles[wedge] * np.array([0, 0.25, 0.5])
        rays = np.column_stack([np.cos(angles), np.sin(angles)]) @ ridges.axes[wedge]
        free = _free_direction(np.angle(farthest) + [turns.min(axis=1), turns.max(axis=1)])
        if free is None:
            return Cut(ends.mean(axis=0), rays[2])
        axes[:2] = (
            -np.array([[np.cos(free), np.sin(free)], [-np.sin(free), np.cos(free)]]) @ axes[:2]
        )
        start, end = np.clip([s.min(), s.max()], 0, length)
        share = min((end - start) / (2**0.5 * self.radius), 1.0) ** SOLID.flatness
        exponents = edge.powers
        fine, coarse = (
            _degrees_along(self.degree - less, exponents, share) for less in (0, COARSER)
        )
        if end - start < STRETCH * slack or not (kept := fine >= 0).any():
            return None
        # The angle of the first side, on the branch that holds the middle of the wedge.
        side, quarter, middle = rays @ axes[:2].T @ [1, 1j]
        first = np.angle(middle) + np.angle(quarter / middle) + np.angle(side / quarter)
        phases = np.exp(-1j * exponents * first) * edge.phase
        origin, coarse = ends[0] + step * (start + end) / (2 * length), np.minimum(coarse, fine - 1)
        members = (own[kept] for own in (exponents, phases, fine, coarse))
        return EdgePowers(origin, axes * 2 / (end - start), *members)

    def in_bore(self, bore: Bore) -> list[AxialPoles]:
        """Return poles along a bore that comes near the patch, and along its images."""
        own = self._along(bore, 1.0)
        images = self._mirrors.of_bore(bore) if own else []
        return own + [poles for image in images for poles in self._along(image, SOLID.image)]

    def at_vertex(self, vertex: Vertex, held: dict[Edge, EdgePowers]) -> list[AxialPoles]:
        """Return poles that close in on a vertex, along the lines of its edges outside the patch.
        Behind an edge whose powers are `held`, those take part."""
        gap, levels = (
            self._tree.query(vertex.point)[0],
            max(round(SOLID.vertex_levels * self.degree), 2),
        )
        steps = SOLID.vertex_start * self.radius * SOLID.vertex_ratio ** np.arange(levels)
        if gap > self.reach or not len(steps := steps[steps > gap]):
            return []
        orders = np.arange(1.0 + round(SOLID.vertex_order * self.degree))
        rays = [
            (-way, held.get(edge))
            for way, edge in zip(vertex.directions, vertex.edges, strict=True)
        ]
        rays = sorted(rays, key=lambda ray: ray[1] is None) + [
            (way, None) for way in vertex.directions
        ]
        found: list[AxialPoles] = []
        taken: list[Array] = []
        for direction, powers in rays:
            axes, exponents, phases = self._axes(direction), orders, 1.0 * (orders == 0)
            cone = direction + CONE * np.vstack([axes[:2], -axes[:2], np.zeros(3)])
            tried = (vertex.point + steps[:, None, None] * cone).reshape(-1, 3)
            if (
                any(np.linalg.norm(direction - own) < CONE for own in taken)
                or self._holds(tried).any()
            ):
                continue
            if powers is not None:
                is_low = powers.exponents < SOLID.vertex_exponent
                exponents = np.append(exponents, powers.exponents[is_low])
                axes, phases = powers.axes, np.append(phases, powers.phases[is_low])
            axes = axes / np.linalg.norm(axes[2]) / self.radius
            is_coarse = np.tile(np.arange(len(steps))[:, None] < levels - 1, len(exponents))
            stations = steps * (axes[2] @ direction)
            found.append(AxialPoles(vertex.point, axes, exponents, phases, stations, is_coarse))
            taken.append(direction)
        return found

    def _along(self, bore: Bore, share: float) -> list[AxialPoles]:
        """Return the poles along a bore, with a share of the usual order."""
        reach = bore.half_length + SOLID.overhang * bore.radius
        tried = np.linspace(-reach, reach, ceil(2 * TRIED_STATIONS * reach / bore.radius))
        gaps = self._tree.query(points := bore.centre + tried[:, None] * bore.axis)[0]
        if (apart := max(gaps.min() - bore.radius, 0.0)) > self.reach:
            return []
        is_clear = (gaps > SOLID.clearance * bore.radius) & ~self._holds(points)
        if not len(tried := tried[is_clear & (gaps < apart + (1 + SOLID.overhang) * bore.radius)]):
            return []
        order = max(round(share * SOLID.pole_order * self.degree * (1 - apart / self.reach)), 1)
        spacing = SOLID.pole_spacing * (bore.radius + apart) / self.degree
        count = max(ceil(np.ptp(tried) / spacing) + 1, order + 1)
        chosen = np.unique(tried[np.linspace(0, len(tried) - 1, count).round().astype(int)])
        axes, orders = self._axes(bore.axis) / bore.radius, np.arange(order + 1.0)
        stations, is_coarse = (
            chosen * (axes[2] @ bore.axis),
            np.tile(orders < order, (len(chosen), 1)),
        )
        return [AxialPoles(bore.centre, axes, orders, 1.0 * (orders == 0), stations, is_coarse)]

    @cached_property
    def _mirrors(self) -> Mirrors:
        return Mirrors(self.chart, self.patch, self.stretch)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.surface)

    def _axes(self, direction: Array) -> Array:
        """Return coordinates in which the operator is isotropic, the last along a direction."""
        turn = np.linalg.qr((self.stretch @ direction)[:, None], mode="complete")[0].T
        axes = turn[::-1] @ self.stretch
        return np.asarray(axes * np.sign(axes[2] @ direction))

    def _holds(self, points: Array) -> Array:
        """Mark the points in or on the patch. A pole there would be a source that no row sees."""
        y, places = self.patch.inside.y, points @ self.chart.rotation
        is_near = (y.max(axis=1) >= places.min(axis=0)) & (y.min(axis=1) <= places.max(axis=0))
        y = y[is_near.all(axis=1)]
        weights = (places - y[:, :1]) @ np.linalg.pinv(y[:, 1:] - y[:, :1])
        return np.asarray(
            ((weights.min(axis=2) > -1e-9) & (weights.sum(axis=2) < 1 + 1e-9)).any(axis=0)
        )


def _degrees_along(degree: int, exponents: Array, share: float) -> Array:
    """Return the degrees along an edge, or -1 where an exponent is too high to be needed."""
    degrees = np.maximum(np.round((SOLID.along_edge * degree - exponents) * share), 1).astype(int)
    return np.where(exponents < max(SOLID.exponent * degree, SINGULAR), degrees, -1)


def _free_direction(spans: Array) -> float | None:
    """Return the middle of the widest gap between the angles (2, n) from and to."""
    starts, ends = np.floor(spans * DIRECTIONS / (2 * np.pi)).astype(int) + DIRECTIONS
    opened, closed = (np.bincount(own, minlength=3 * DIRECTIONS) for own in (starts, ends + 1))
    taken = np.flatnonzero(np.cumsum(opened - closed).reshape(3, -1).any(axis=0))
    gaps = np.diff(taken, append=taken[0] + DIRECTIONS)
    middle = taken[gaps.argmax()] + (gaps.max() + 1) / 2
    return middle * 2 * np.pi / DIRECTIONS if gaps.max() > LEAST_GAP else None
