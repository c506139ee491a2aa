"""The data on facets: fluxes, facet terms and boundary values, and rules that resolve them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..problem.forms import Term, total
from ..quadrature.adaptive import Data, leanest, plain_rule
from ..quadrature.tiles import BoxTiles, Order, Tiles
from ..spaces.subdomain import Subdomain
from .blocks import Moment, Space
from .faces import BoxFaces, tables_at
from .subdomain_boundary import depth
from .survey import Survey, seen_from
from .times import named, terms_at
from .trace import Pairing

# Data are read this share of a patch's width inside a face, so that a jump there does no harm.
NUDGE = 1e-6
# Dirichlet rows need no exact integrals. Their rule only has to find the data's features.
DIRICHLET_TOLERANCE = 1e-3


def rule_order(survey: Survey, subdomains: list[Subdomain], accuracy: float) -> Order:
    """Return the order of the rules that integrate tests times features on all the subdomains."""
    most = max(subdomain.rule_count for subdomain in subdomains)
    return Order(most + (not survey.problem.mesh.affine), accuracy)


class FacetData:
    """Reads the data on the faces of some subdomains, for rows that are made at the time `t`.

    `rules` holds each rule under its name. One that is there already is not made again.
    `load_errors` (equations,) sums the errors that the new ones leave in the facet loads.
    """

    def __init__(
        self,
        survey: Survey,
        subdomains: list[Subdomain],
        accuracy: float,
        t: float | None,
        rules: dict[Any, Points],
    ) -> None:
        self.survey, self.problem, self.now, self.rules = survey, survey.problem, Moment(t), rules
        self.subdomain, self.order = subdomains[0], rule_order(survey, subdomains, accuracy)
        self._inner: dict[tuple[Any, int], Points] = {}
        self.load_errors = np.zeros(self.problem.size)

    def rule(
        self,
        name: Any,
        tiles: list[Tiles],
        spaces: list[Space],
        terms: bool = True,
        values: Callable[[Points], Data] | None = None,
        is_strict: bool = False,
        shift: Array | None = None,
    ) -> Points:
        """Return a rule that resolves the fluxes of the spaces on each side, the facet `terms` if
        asked, and boundary `values`: roughly, unless it `is_strict`. Across a periodic side, the
        second space lies a `shift` away."""
        if name in self.rules:
            return self.rules[name]
        survey, frame, now = self.survey, spaces[0].subdomain.patch.frame, self.now
        varying = [t for t in survey.facet_terms if terms and t.varies_in_space]
        # Only a weak form that is not integrated by parts needs exact integrals of its flux.
        exact = survey.load_has_flux or not all(space.has_strong_rows for space in spaces)
        # What the volume's rule has resolved needs no second look.
        is_known = not survey.load_has_flux and all(s.has_strong_rows or s.series for s in spaces)

        def evaluate(points: Points) -> Data:
            data = values(points) if values else {}
            for number, term in enumerate(varying):
                read = partial(
                    total, seen_from(self.subdomain, [term]), self.oriented([term], points)
                )
                data |= survey.later(f"term {number}", read, term.varies_in_time)
                data |= named(f"term {number}", self._facet_terms([term], points, self.now))
            for space, side in zip(spaces, () if is_known else (1, -1), strict=False):
                at = points if side > 0 or shift is None else points.moved(points.x + shift)
                data |= named(f"flux {side}", self.flux(space, at, side))
                data |= named(f"load {side}", self.load_flux(space, at, side, now))
            return data

        rules = []
        for some in tiles:
            has_terms = any(t.mask[some.facets].any() for t in varying)  # type: ignore[index, attr-defined]
            strict = not is_known or is_strict or has_terms
            is_whole = isinstance(some, BoxTiles) and some.extents.min() == 1
            if not exact and not is_whole:
                narrow = min((s.subdomain.patch for s in spaces), key=lambda patch: patch.volume)
                some = some.thinned(narrow.frame)
            if isinstance(some, BoxTiles) and is_whole:
                rule: Points = BoxFaces.of(some, self.order.most)
            else:
                rule = replace(plain_rule(some, self.order), reference=None)
            if strict or values:
                tolerance = self.order.error if strict else DIRICHLET_TOLERANCE
                sample = leanest(some, self.order, frame, evaluate, tolerance, rule)
                rule = rule if sample.points is rule else replace(sample.points, reference=None)
                for (source, *key), error in sample.quadrature_errors.items():
                    if source.startswith("term") and len(key) == 2:
                        self.load_errors[key[0]] += abs(error)
            rules.append(rule)
        points = Points.join(rules)
        return self.rules.setdefault(name, points)

    def flux(self, space: Space, points: Points, side: int) -> Pairing:
        """Return F(u)·n of a form, on the side behind the normals (1) or beyond (-1)."""
        return _along_normals(self._inside(space, points, side, only_flux=True), points)

    def outflow(self, space: Space, points: Points) -> Array:
        """Return the speed (components, n) at which advection leaves the space, or zero."""
        speeds = np.zeros((self.problem.size, len(points)))
        if space.norms.drift.any():
            for (a, i, b, j), value in self._inside(space, points, 1).items():
                if a == b and (i == 0) != (j == 0):
                    # The equation may be scaled by any factor.
                    sign = np.conj(space.norms.signs[a]) * (1 if j else -1)
                    speeds[a] += (sign * value * points.normals[i + j - 1]).real
        return speeds * (speeds > 1e-9 * np.abs(speeds).max())

    def load_flux(self, space: Space, points: Points, side: int, moment: Moment) -> Pairing:
        """Return the normal part of a load that is tested with a gradient."""
        if moment.problem is None and not self.survey.load_has_flux:
            return {}
        terms = _with_flux((moment.problem or self.problem).load)
        found = self._one_sided("load", terms, space, points, side, moment)
        return _along_normals(found, points)

    def operator(self, points: Points) -> Pairing:
        return self._facet_terms(self.problem.facet_operator, points, self.now)

    def load(self, points: Points, moment: Moment) -> Pairing:
        return self._facet_terms((moment.problem or self.problem).facet_load, points, moment)

    def sampled(self, name: str, read: Callable[[Any], Array], varies: bool) -> Data:
        """Return values (components, n) at all the times that a rule has to serve."""
        rows = partial(_rows, read)
        return named(name, rows(self.now.times[0])) | self.survey.later(name, rows, varies)

    def _inside(self, space: Space, points: Points, side: int, only_flux: bool = False) -> Data:
        if space.constant is not None:
            return space.constant
        if space.series is not None:
            return space.series(tables_at(space, points).sums)
        terms = _with_flux(self.problem.operator) if only_flux else self.problem.operator
        return self._one_sided("operator", terms, space, points, side, self.now)

    def _facet_terms(self, terms: list[Term], points: Points, moment: Moment) -> Data:
        if not terms:
            return {}
        return terms_at(seen_from(self.subdomain, terms), self.oriented(terms, points), moment)

    def oriented(self, terms: list[Term], points: Points) -> Points:
        """Return the points as the facet terms see them."""
        if any(term.reads_normals or term.reads_cells for term in terms):
            # scikit-fem sees an interior facet from its first cell.
            turned = self.survey.kinds[points.facets] < 0
            first = np.where(turned, self.problem.mesh.f2t[0, points.facets], points.cells)
            normals = points.normals * np.where(first == points.cells, 1, -1)
            points = replace(points, cells=first, normals=normals)
        return points

    def _one_sided(
        self,
        name: str,
        terms: list[Term],
        space: Space,
        points: Points,
        side: int,
        moment: Moment,
    ) -> Data:
        terms = seen_from(space.subdomain, terms)
        found = terms_at(terms, self._nudged(space, points, side), moment)
        # An iterate is smooth, and its terms cancel only if operator and load are read alike.
        reads_iterate = any(hasattr(term, "on") for term in terms)
        for key, value in found.items():
            if np.ndim(value):
                near, far = np.split(value, 2, axis=-1)
                # A coefficient that passes through zero on the face is smooth too.
                typical = self.survey.typical.get((name, *key), 0.0)
                smooth = np.abs(near - far) < max(0.05 * np.abs(value).max(), 1e-4 * typical)
                found[key] = near + (smooth | reads_iterate) * (near - far)
        return found

    def _nudged(self, space: Space, points: Points, side: int) -> Points:
        """Return the points one step inside a space, and then two. Those of a rule are kept."""
        name = next((name for name, rule in self.rules.items() if rule is points), None)
        if (name, side) in self._inner:
            return self._inner[name, side]
        chart, width = self.survey.chart, depth(space.subdomain.patch, points.normals)
        noise = 1e-11 * chart.diameter + 64 * chart.rounding.max()
        step = -side * points.normals * np.clip(noise, NUDGE * width, 1e-2 * width)
        x = np.hstack([points.x + step, points.x + 2 * step])
        inner = Points(x, np.full(x.shape[1], space.cell))
        return inner if name is None else self._inner.setdefault((name, side), inner)


def _rows(read: Callable[[Any], Array], t: float | None) -> Data:
    return {(a,): row for a, row in enumerate(read(t))}


def _with_flux(terms: list[Term]) -> list[Term]:
    """A nonlinear term is dear to evaluate, and knows whether it has a flux."""
    return [term for term in terms if getattr(term, "has_flux", True)]


def _along_normals(data: Data, points: Points) -> Data:
    normal: Data = {}
    # A side of a box has one component of the normal.
    is_met = [False, *map(np.count_nonzero, points.normals)]
    for (a, i, *rest), value in data.items():
        if is_met[i]:
            key, part = (a, 0, *rest), value * points.normals[i - 1]
            normal[key] = normal[key] + part if key in normal else part
    return normal


def combine(*weighted: tuple[Any, Data]) -> Data:
    """Sum data, each times its weight: a number, or an array (equations, points)."""
    summed: Data = {}
    for weight, data in weighted:
        if isinstance(weight, np.ndarray) and weight.ndim and data:
            is_met = [*map(np.count_nonzero, weight)]
            data = {key: weight[key[0]] * value for key, value in data.items() if is_met[key[0]]}
        elif data and weight != 1:
            data = {key: weight * value for key, value in data.items() if weight}
        for key, value in data.items():
            summed[key] = summed[key] + value if key in summed else value
    return summed
