"""The weak method, for operators of every order.

Each subdomain tests its own strong residual and its natural conditions, in the dual norm of the
energy. Of two neighbours, one also tests the jump of the flux between them, and holds the rows for
the jump of the value. What depends on how the problem is stated is left to a `Formulation`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..clock import check_deadline
from ..domain.points import Points
from ..problem.description import Description
from ..problem.forms import Term, total
from ..problem.sources import Source
from ..quadrature.adaptive import Sample
from ..spaces.basis import Bases
from ..spaces.subdomain import Subdomain
from .balance import Balance
from .blocks import Block, Moment, Reader, Space
from .equations.formulation import StrongFormulation
from .equations.survey import EquationSurvey
from .facet_data import FacetData, combine, rule_order
from .forms import Forms
from .formulation import Formulation, Terms
from .holds import HoldRows
from .joint import Joints
from .local import Local
from .pointwise import FacetRows
from .region import Projector
from .sampling import box_samples
from .storage import rows_at_points
from .subdomain_boundary import SubdomainBoundary
from .survey import Survey, seen_from
from .ties import Ties
from .times import stacked, values_at
from .trace import Trace, in_basis
from .volume import Volume


class WeakScheme:
    """`accuracy` is the relative error that the quadrature may make. A `lasting` scheme keeps its
    rules, for other loads and operators."""

    def __init__(self, survey: Survey, bases: Bases, accuracy: float, lasting: bool) -> None:
        stated = survey.problem
        self.holds = HoldRows(survey) if stated.constraints or stated.dirichlet.conductors else None
        self.survey, self.bases, self.accuracy = survey, bases, accuracy
        self.ties, self.lasting = Ties(survey), lasting or self.holds is not None
        self.formulation: Formulation
        if isinstance(survey, EquationSurvey):
            self.formulation = StrongFormulation(survey, accuracy)
            self.problem = replace(survey.stated, sources=self.formulation.sources)
        else:
            self.formulation, self.problem = Forms(survey, lasting), survey.problem
        self.cutter, self.order = self.formulation.cutter, self.formulation.order
        # The elimination holds for one load. On a line it saves nothing.
        self.may_eliminate = bool(stated.operator) and stated.dim > 1 and not self.lasting
        self.kinds = np.where(self.cutter.material_interfaces, -2, 0) + 3 * survey.kinds
        loads = survey.problem.load + survey.problem.facet_load
        self._loads_vary = any(term.varies_in_time for term in loads)
        self._values_vary = self.problem.dirichlet.varies_in_time or stated.holds_vary_in_time

    @classmethod
    def of(
        cls,
        problem: Description,
        activation: str,
        seed: int,
        accuracy: float,
        times: Sequence[float] = (),
        lasting: bool = False,
    ) -> "WeakScheme":
        """Data that vary in time are looked at at the `times`."""
        if problem.operator or problem.mass:
            return cls(Survey(problem, times), Bases(activation, seed, 2), accuracy, lasting)
        survey = EquationSurvey(problem)
        return cls(survey, Bases(activation, seed, survey.strong.order), accuracy, lasting)

    def restated(self, problem: Description, times: Sequence[float] = ()) -> "WeakScheme":
        survey = self.survey.restated(problem, times)
        return WeakScheme(survey, self.bases, self.accuracy, self.lasting)

    def locals(
        self, subdomains: list[Subdomain], t: float | None, earlier: list[Any], keep_rules: bool
    ) -> list[Local]:
        """As `local`, for subdomains whose data are read together."""
        orders = {
            subdomain: rule_order(self.survey, [subdomain], self.accuracy)
            for subdomain, own in zip(subdomains, earlier, strict=True)
            if not (subdomain.is_exact or _keeps_rules(own, keep_rules))
        }
        samples, found = box_samples(self.survey, orders, t), []
        for subdomain, own in zip(subdomains, earlier, strict=True):
            check_deadline()
            found.append(self.local(subdomain, t, own, keep_rules, samples))
        return found

    def local(
        self,
        subdomain: Subdomain,
        t: float | None,
        earlier: Local | None = None,
        keep_rules: bool = False,
        samples: dict[Subdomain, Sample | None] | None = None,
    ) -> Local:
        """The basis of `earlier` work on the subdomain is kept, and its rules if asked."""
        survey, formulation = self.survey, self.formulation
        kept = earlier if _keeps_rules(earlier, keep_rules) else None
        facets = self.facet_data([subdomain], t, kept and kept.rules)
        rule = kept.volume if kept else None
        volume = Volume(survey, subdomain, facets.order, t, rule, samples)
        norms, wave = formulation.norms(volume)
        if earlier is None:
            basis, count = self.bases.of(subdomain, volume.region.grid, wave)
            basis = formulation.suited(basis, norms)
        else:
            basis, count = earlier.space.basis, earlier.count
            basis = basis if kept else volume.remeasured(basis, count)
        projector = Projector(volume.region, basis)
        space, response = formulation.space(volume, norms, projector)
        boundary = SubdomainBoundary(survey.chart, subdomain.patch, survey.walls, survey.kinds)
        balance = Balance.of(space)

        terms = Terms(volume.rows(basis, count, volume.operator))
        formulation.add_walls(terms, facets, space, boundary)
        self._add_enclosed(terms, facets, space, boundary)
        walls = [FacetRows(*each, balance, space.size) for each in terms.conditions]
        on_facets, targets = terms.loads, [wall.target for wall in walls]

        def load(moment: Moment) -> tuple[Array, Array]:
            target, oscillation = volume.load(projector, None if moment == Moment(t) else moment)
            return target + sum(part(moment) for part in on_facets), oscillation / response

        external = None
        if formulation.is_conservative:
            in_volume = partial(volume.rows, basis, count)
            external = balance.external(space, volume.operator, in_volume, terms.external)
        missed = self.holds.missed_share(volume.functional_errors) if self.holds else 0.0
        errors = volume.quadrature_errors
        errors = errors + np.copysign(facets.load_errors, errors)
        constant = np.eye(1, len(basis.tests))[0] if basis.gram is None else basis.gram[0]
        return Local(
            replace(space, layers=terms.layers, slit=terms.slit, constraint_error=missed),
            boundary,
            t,
            formulation.test_norm(space),
            balance,
            external,
            in_basis(terms.rows, space, len(basis.tests)),
            self._remembered(load, t, self._loads_vary),
            np.outer(errors, constant),
            np.vstack([np.zeros((0, space.columns)), *(wall.release() for wall in walls)]),
            self._remembered(partial(_stacked, targets), t, self._values_vary),
            np.concatenate([np.zeros(0, bool), *(wall.is_exact for wall in walls)]),
            volume if self.lasting else None,
            count,
            facets.rules if self.lasting else {},
            terms.net_fluxes,
        )

    def block(
        self,
        local: Local,
        neighbours: list[Space],
        sources: list[Source],
        earlier: Block | None = None,
    ) -> Block:
        """The rules of an `earlier` block with the same neighbours are kept."""
        space, t, tests = local.space, local.t, len(local.space.basis.tests)
        joints = Joints(self.formulation, local, dict(earlier.rules) if earlier else {})
        # A subdomain may be tied to itself.
        for number, other in enumerate([*neighbours, space]):
            near, far = space.subdomain, other.subdomain
            tiles = None if other is space else local.boundary.against(far.patch)
            ties = list(self.ties.between(near.patch, far.patch))
            if tiles is not None or ties:
                facets = self.facet_data([near, far], t, joints.rules)
                joints.add(number, other, facets, tiles, ties)
                if self.lasting and _has_own_rules(space) and _has_own_rules(other):
                    joints.rules.update(facets.rules)
        weak = [in_basis(joints.own, space, tests), *joints.fluxes]
        # Only ties have data, so their rows come last.
        matrix, exact = local.stacked(weak, joints.jumps + joints.ties)
        offsets = partial(_stacked, [tie.target for _, tie in joints.ties])
        loads: list[Reader] = [partial(self._point_loads, space, sources), *joints.loads]
        varies = self._loads_vary or any(source.strength.varies_in_time for source in sources)
        shared = self._remembered(lambda moment: sum(part(moment) for part in loads), t, varies)
        load = partial(local.right_side, shared, offsets, len(matrix))
        remembered = self._remembered(load, t, varies or self._values_vary)
        block = Block(matrix, joints.joined, remembered, exact, joints.rules, joints.ledger())
        if self.holds is None:
            return block
        facets = self.facet_data([space.subdomain], t)
        return replace(block, summands=self.holds.summands(local, facets, block, joints.ends))

    def cell_rows(self, local: Local, terms: list[Term], t: float | None) -> Array:
        """Return the first rows of a block for other cell terms, without a gradient of the test."""
        volume, space = local.volume, local.space
        coefficients = total(seen_from(space.subdomain, terms), volume.region.points, t)
        if not volume.region.is_box and not any(key[3] for key in coefficients):
            return local.tested(rows_at_points(volume.region, space, coefficients))
        rows = volume.rows(space.basis, local.count, coefficients)
        return local.tested(in_basis(rows, space, len(space.basis.tests)))

    def project(self, local: Local, read: Callable[[Points, Subdomain], Array]) -> Array:
        """Return the columns' factors for the L2 projection of values (components, n)."""
        region, basis = local.volume.region, local.space.basis
        values = read(region.points, local.space.subdomain)
        means = region.moments(values, basis.tests.degree)[(..., *basis.tests.indices)].T
        modal = means if basis.whiten is None else basis.whiten @ means
        return np.linalg.lstsq(basis.modal, modal, rcond=None)[0].ravel()

    def facet_data(self, subdomains: list[Subdomain], t: Any, rules: Any = None) -> FacetData:
        return FacetData(self.survey, subdomains, self.accuracy, t, dict(rules or {}))

    def traces(
        self, space: Space, points: Points, side: int, t: float | None = None
    ) -> tuple[Array, Array]:
        """Return the values and the fluxes F(u)·n, each (components, n, columns), of a form's
        columns at points on facets. The space lies behind the normals (1) or beyond them (-1)."""
        trace = Trace(space, points)
        factors = self.facet_data([space.subdomain], t).flux(space, points, side)
        values = np.einsum("nf,ab->anfb", trace.values, np.eye(space.size))
        fluxes = np.zeros(values.shape, np.result_type(float, *factors.values()))
        for a in range(space.size):
            for b, image in trace.images(factors, a).items():
                fluxes[a, :, :, b] = image
        shape = space.size, len(points), space.columns
        return values.reshape(shape), fluxes.reshape(shape)

    def _add_enclosed(
        self, terms: Terms, facets: FacetData, space: Space, boundary: SubdomainBoundary
    ) -> None:
        """Add the terms on facets inside the subdomain. Both sides are listed, so each is half."""
        inner = boundary.enclosed & ~boundary.is_wall & self.survey.has_terms[boundary.facets]
        if inner.any():
            sheet = Trace(space, facets.rule("enclosed", boundary.tiles(inner), [space]))
            points = sheet.points
            exchange = facets.operator(points)
            sheet.add_to(terms.rows, exchange, sign=0.5)
            sheet.add_forces(terms.external, exchange, 0.5)
            terms.loads.append(sheet.load(lambda now: combine((0.5, facets.load(points, now)))))

    def _point_loads(self, space: Space, sources: list[Source], moment: Moment) -> Any:
        summed: Any = 0.0
        for source in sources:
            if moment.problem is not None:
                pairs = zip(self.problem.sources, moment.problem.sources, strict=False)
                others = [new for old, new in pairs if old.strength is source.strength]
                if not others:
                    continue
                source = replace(others[0], share=source.share)
            xi = space.subdomain.patch.frame.local(source.point.x)
            strengths = values_at(source, source.strength.varies_in_time, moment)
            summed = summed + strengths[:, None] * space.basis.tests.values(xi)
        return summed

    def _remembered(self, read: Reader, t: float | None, varies: bool) -> Reader:
        """Read once now. What is not needed to read again, such as the rules, is let go."""
        known = read(Moment(t))
        if not (varies or self.lasting):
            return lambda _: known

        def again(moment: Moment) -> Any:
            is_known = moment.problem is None and (not varies or moment.time == t)
            return known if is_known else read(moment)

        return again


def _stacked(parts: Sequence[Reader], moment: Moment) -> Array:
    return stacked([np.zeros((0, 1)), *(part(moment) for part in parts)])


def _keeps_rules(earlier: Local | None, keep_rules: bool) -> bool:
    return earlier is not None and keep_rules and _has_own_rules(earlier.space)


def _has_own_rules(space: Space) -> bool:
    """A constant form gets rules that are too rough for any other."""
    return space.constant is None
