"""The conditions of a form on the walls of a subdomain: natural ones, and values that are held."""

from collections import defaultdict
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from ..domain.points import Points
from ..linalg.dense import ratio
from ..problem.dirichlet import Slip
from ..quadrature.adaptive import Data
from .blocks import Moment, Space
from .facet_data import FacetData, combine
from .formulation import Terms
from .norms import JUMP_WEIGHT
from .pointwise import Pointwise
from .subdomain_boundary import SubdomainBoundary, depth
from .times import values_at
from .trace import Pairing, Rows, Trace, in_basis

# A Robin coefficient counts up to this share of a jump's weight times the degree squared.
STIFFEST_EXCHANGE = 0.04


class Walls:
    """The walls of one space, with a rule that resolves their data."""

    def __init__(self, facets: FacetData, space: Space, boundary: SubdomainBoundary) -> None:
        self.facets, self.space, self.boundary = facets, space, boundary
        self.dirichlet = dirichlet = facets.problem.dirichlet
        data = dirichlet.values + [slip.value for slip in dirichlet.slips]
        varying = None if all(each.constant for each in data) else self._sampled
        rule = facets.rule("wall", boundary.tiles(boundary.is_wall), [space], True, varying)
        self.trace, self.points = Trace(space, rule), rule

    def add_to(self, terms: Terms) -> None:
        facets, space, points, wall = self.facets, self.space, self.points, self.trace
        held = self.dirichlet.held[:, points.facets]
        self._add_natural(terms, 1.0 - (held | facets.survey.tied[:, points.facets]))
        if not held.any():
            return
        fixed = self.dirichlet.fixed[:, points.facets]
        outflow = facets.outflow(space, points) * fixed
        terms.layers = _layers(self.boundary, space, points, outflow) if outflow.any() else ()
        reach = depth(space.subdomain.patch, points.normals)
        penalty = space.norms.penalty(points.normals, reach, outflow > 0)
        conditions = [
            Pointwise(penalty[a] * fixed[a], {a: wall.values}, partial(_value, facets, points, a))
            for a in np.flatnonzero(fixed.any(axis=1)).tolist()
        ]
        for number, slip in enumerate(self.dirichlet.slips):
            if (on := slip.facets[points.facets]).any():
                normals = np.zeros(held.shape)
                normals[slip.components] = points.normals
                images = {a: normals[a, :, None] * wall.values for a in slip.components}
                weight = (penalty * normals**2).sum(axis=0) * on
                data = partial(_normal_value, facets, points, number)
                conditions.append(Pointwise(weight, images, data, direction=normals))
                self._add_sliding(terms, slip.components, normals, on * ~fixed)
        for number, conductor in enumerate(self.dirichlet.conductors):
            if (on := conductor.facets[points.facets]).any():
                a = conductor.component
                data = partial(_potential, number, len(wall.values))
                unit = np.eye(space.size)[a, :, None]
                conditions.append(Pointwise(penalty[a] * on, {a: wall.values}, data, 0, unit))
                self._add_net_flux(terms, number, a, on)
        terms.conditions.append((conditions, points))

    def _add_natural(self, terms: Terms, free: Array) -> None:
        """Add the natural conditions of the `free` (components, n)."""
        facets, space, points = self.facets, self.space, self.points
        exchange, flux = facets.operator(points), facets.flux(space, points, 1)
        free = free * _tempered(exchange, space, points)
        external = combine((free - 1, flux), (free, exchange))
        self.trace.add_forces(terms.external, external)
        strong = combine((free, flux), (free, exchange))
        self.trace.add_to(terms.rows, strong if space.has_strong_rows else external)

        def natural(moment: Moment) -> Pairing:
            inflow = facets.load(points, moment) if free.any() else {}
            return combine((free - 1, facets.load_flux(space, points, 1, moment)), (free, inflow))

        terms.loads.append(self.trace.load(natural))
        if free.any() and len(points.x) > 1 and space.subdomain.patch.side_facets is None:
            self._add_slits(terms, free)

    def _add_slits(self, terms: Terms, free: Array) -> None:
        """Ask for the natural conditions point by point where two walls face each other closely.

        The tests are the same on both, so the weak rows see only the sum of the two fluxes. A flow
        straight through a crack would leave no residual.
        """
        space, points = self.space, self.points
        if not (free := free * _on_slits(space, points)).any():
            return
        length = points.weights[free.any(axis=0)].sum() ** (1 / (len(points.x) - 1))
        terms.slit = length = min(length, 2 * space.subdomain.patch.frame.half_widths.max())
        stiffness = space.norms.penalty(points.normals, length / space.subdomain.degree)
        weights, traction = ratio((JUMP_WEIGHT * free) ** 2, stiffness), self._traction(1.0)

        def data(a: int, moment: Moment) -> Array:
            return (self._applied(1.0, moment).get((a, 0), 0.0) + np.zeros((1, len(points)))).T

        conditions = [
            Pointwise(weights[a], images, partial(data, a), None)
            for a in np.flatnonzero(weights.any(axis=1)).tolist()
            if (images := self.trace.images(traction, a))
        ]
        terms.conditions += [(conditions, points)] if conditions else []

    def _add_sliding(self, terms: Terms, components: Array, normals: Array, free: Array) -> None:
        """Add the natural condition along the wall, for those `components` that are `free`."""
        normals, own = normals * free, np.isin(np.arange(len(free)), components)[:, None] * free
        normals /= np.maximum(np.linalg.norm(normals, axis=0), 1e-12)
        projector = np.eye(len(free))[:, :, None] * own - normals[:, None] * normals

        def projected(data: Pairing) -> Pairing:
            found: Pairing = defaultdict(float)
            for (b, *rest), value in data.items():
                for a in components.tolist() if b in components else ():
                    found[a, *rest] = found[a, *rest] + projector[a, b] * value
            return found

        along = projected(self._traction(1.0))
        self.trace.add_to(terms.rows, along)
        self.trace.add_forces(terms.external, along)
        terms.loads.append(self.trace.load(lambda now: projected(self._applied(1.0, now))))

    def _add_net_flux(self, terms: Terms, number: int, a: int, on: Array) -> None:
        """Add what a test that is one on a conductor makes of these walls: the first test's row."""
        space, tests = self.space, len(self.space.basis.tests)
        # Both sides of an interior facet are walls, and its terms count once.
        share = np.where(self.facets.survey.interior[self.points.facets], 0.5, 1.0)[None]
        share, only = share.repeat(space.size, 0), np.outer(np.arange(space.size) == a, on)
        rows: Rows = defaultdict(float)
        self.trace.add_to(rows, combine((only, self._traction(share))))
        load = self.trace.load(lambda now: combine((only, self._applied(share, now))))
        terms.net_fluxes[number] = (
            in_basis(rows, space, tests)[a * tests],
            lambda now: (load(now) + np.zeros((space.size, 1, 1)))[a, 0],
        )

    def _traction(self, share: Array | float) -> Pairing:
        """The left side of the natural condition, with a `share` of the facet terms."""
        flux = self.facets.flux(self.space, self.points, 1)
        return combine((1, flux), (share, self.facets.operator(self.points)))

    def _applied(self, share: Array | float, moment: Moment) -> Pairing:
        flux = self.facets.load_flux(self.space, self.points, 1, moment)
        return combine((1, flux), (share, self.facets.load(self.points, moment)))

    def _sampled(self, points: Points) -> Data:
        dirichlet, sampled = self.dirichlet, self.facets.sampled
        read = partial(dirichlet, points)
        found = sampled("dirichlet", read, dirichlet.varies_in_time)
        for number, slip in enumerate(dirichlet.slips):
            on_slip = partial(_on_slip, slip, points)
            found |= sampled(f"slip {number}", on_slip, slip.value.varies_in_time)
        return found


def _value(facets: FacetData, points: Points, component: int, moment: Moment) -> Array:
    dirichlet = (moment.problem or facets.problem).dirichlet
    read = partial(dirichlet, points)
    return values_at(read, dirichlet.varies_in_time, moment)[component]


def _normal_value(facets: FacetData, points: Points, number: int, moment: Moment) -> Array:
    slip = (moment.problem or facets.problem).dirichlet.slips[number]
    read = partial(_on_slip, slip, points)
    return values_at(read, slip.value.varies_in_time, moment)[0]


def _on_slip(slip: Slip, points: Points, t: float | None) -> Array:
    if not (on := slip.facets[points.facets]).any():
        return np.zeros((1, len(points)))
    found = slip.value(points.x[:, on], t)
    values = np.zeros((1, len(points)), found.dtype)
    values[:, on] = found
    return values


def _potential(number: int, count: int, moment: Moment) -> Array:
    return np.full((count, 1), float(moment.charged == number))


def _on_slits(space: Space, points: Points) -> Array:
    """Mark the points that have a wall across from them, nearer than the tests can resolve."""
    frame = space.subdomain.patch.frame
    places = frame.local(points.x) * space.subdomain.degree / 2
    # One point stands for all that are near it and face its way, since a rule may have very many.
    bins = np.rint(np.vstack([3 * places, 4 * points.normals])).astype(int)
    bins -= bins.min(axis=1, keepdims=True)
    codes = np.ravel_multi_index(tuple(bins), tuple(bins.max(axis=1) + 1))
    _, first, sample = np.unique(codes, return_index=True, return_inverse=True)
    x, places, normals = points.x[:, first], places[:, first], points.normals[:, first]
    outward = frame.scaling @ normals
    ahead = places + outward / np.linalg.norm(outward, axis=0) / 2
    # Near in place, and within about 40 degrees of the opposite normal.
    tree = KDTree(np.vstack([places, -2 * normals]).T)
    distances, across = tree.query(np.vstack([ahead, 2 * normals]).T, distance_upper_bound=1.5)
    across = np.where(distances < np.inf, across, 0)
    # A thin part of the body has opposite walls too, but they lie behind each other.
    steps, rounding = x[:, across] - x, 1e-9 * frame.half_widths.max()
    gaps = (steps * (normals - normals[:, across])).sum(axis=0)
    is_gap = gaps >= -1e-2 * np.linalg.norm(steps, axis=0) - rounding
    return ((distances < np.inf) & is_gap)[sample]


def _tempered(exchange: Data, space: Space, points: Points) -> Array | float:
    """Return factors (components, n) that keep a stiff Robin side from swamping the other rows."""
    if not exchange:
        return 1.0
    weights = space.norms.penalty(points.normals, depth(space.subdomain.patch, points.normals))
    sizes = np.zeros_like(weights)
    for (a, _, b, j), value in exchange.items():
        if a == b and not j:
            sizes[a] = np.abs(value)
    limits = np.where(weights > 0, STIFFEST_EXCHANGE * space.subdomain.degree**2 * weights, np.inf)
    return np.minimum(limits / np.maximum(sizes, 1e-100), 1.0)


def _layers(
    boundary: SubdomainBoundary, space: Space, points: Points, outflow: Array
) -> tuple[tuple[int, int, float], ...]:
    """Find the outflow layers that a cut along an axis can take off."""
    normals = points.normals
    across = np.einsum("in,ain->an", normals, space.norms.conduction @ normals)
    is_outflow = across * outflow > 0
    widths = np.where(is_outflow, across / np.where(is_outflow, outflow, 1), np.inf).min(axis=0)
    straight, found = boundary.chart.rotation.T @ normals, []
    for axis, end in np.ndindex(len(normals), 2):
        facing = (straight[axis] * (2 * end - 1) > 1 - 1e-9) & (widths < np.inf)
        if facing.any():
            found.append((axis, end, float(np.median(widths[facing]))))
    return tuple(found)
