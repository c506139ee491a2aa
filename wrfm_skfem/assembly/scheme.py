"""The weak method for operators up to second order.

Each subdomain tests its own strong residual. Of two neighbours, one also tests the jump of the
flux between them and holds the rows for the jump of the value.
"""

from collections import defaultdict
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from ..arrays import Array
from ..linalg.inverse_cholesky import InverseCholesky
from ..problem.description import Description
from ..problem.sources import Source
from ..quadrature.tiles import Order, Tiles
from ..spaces.basis import Bases
from ..spaces.subdomain import Subdomain
from .balance import Balance
from .blocks import Block, Compressed, Load, Moment, Space
from .faces import Details, Faces, Trace, combine, tested_load
from .facet_quadrature import Span, unless_fixed
from .local import Local, Timed, add_outline, applied, in_basis, of_component
from .norms import Scales
from .region import Projector
from .setting import Setting
from .subdomain_boundary import SubdomainBoundary, depth
from .volume import Rows, Volume

# Features reach this far beyond the operator's own wave number.
WAVE_MARGIN = 1.05


class WeakScheme:
    """`accuracy` is the relative error that the quadrature may make."""

    def __init__(
        self, problem: Description, activation: str, seed: int, accuracy: float, times: list[float]
    ) -> None:
        self.problem, self.accuracy = problem, accuracy
        self.setting = Setting(problem, times)
        self.cutter = self.setting.cutter
        self.kinds = np.where(self.cutter.material_interfaces, -2, 0) + 3 * self.setting.kinds
        self.order = 2
        self.bases = Bases(activation, seed, order=2)
        self._whiteners: dict[Any, InverseCholesky] = {}
        loads = problem.load + problem.facet_load
        self._loads_vary = any(term.varies_in_time for term in loads)

    def local(self, subdomain: Subdomain, start: float | None) -> Local:
        problem, setting, chart = self.problem, self.setting, self.cutter.chart
        patch, size, degree = subdomain.patch, problem.size, subdomain.tests.degree
        faces = self._faces([subdomain], start)
        volume = Volume(setting, subdomain, faces.span, faces.order, start)
        weights = np.outer(faces.span.weights, volume.region.weights)
        operator = {**volume.operator, **volume.rates}
        scales = Scales.of(subdomain, operator, weights, size, chart.diameter)
        wave = max(WAVE_MARGIN * scales.wave, volume.wave())
        basis, count = self.bases.of(subdomain, volume.region.grid, wave)
        basis = basis.suited_to((scales.along / scales.mass[:, None]).max(axis=0) + 1)
        outline = SubdomainBoundary(chart, patch, setting.walls, setting.kinds)
        response = degree**2 * np.exp(np.log(scales.along + 1e-300).mean(axis=1)) + scales.mass
        projector = Projector(volume.region, basis)
        coefficient_oscillation = volume.coefficient_oscillation(projector)
        space = Space(
            subdomain,
            basis,
            volume.measure,
            softest=scales.least / chart.diameter**2 + scales.bulk,
            stiffest=degree**2 * (scales.along.max(axis=1) + scales.mass),
            rank=scales.conduction.max() * degree**2 / patch.frame.half_widths.max(),
            wave=scales.wave,
            planes=tuple(volume.planes),
            coefficient_oscillation=coefficient_oscillation
            and (coefficient_oscillation[0] / response[:, None, None], coefficient_oscillation[1]),
            details=Details(scales, volume.operator if volume.is_constant else None, outline.cell),
        )
        rows = volume.rows(basis, count)
        balance = Balance.of(problem, space)
        on_faces, held, given, exact, layers = add_outline(rows, faces, space, outline, balance)

        def load(when: float | None, data: Any = None) -> tuple[Array, Array]:
            if data is None:
                data = faces.span.terms(problem.load, volume.region.points, when)
            target, oscillation = volume.load(projector, data)
            return target + sum(part(when) for part in on_faces), oscillation / response

        def begin(state: Any) -> tuple[Array, Array]:
            target, oscillation = volume.start(projector, state)
            # What the tests miss of a state lasts until diffusion or the slab's end removes it.
            return target, oscillation / np.sqrt(faces.span.length * response * scales.mass)

        constant = np.eye(len(basis.tests))[0] if basis.gram is None else basis.gram[0]
        return Local(
            replace(space, layers=layers) if layers else space,
            outline,
            start,
            *scales.whiten(basis, subdomain.scaling, volume.measure, self._whiteners),
            in_basis(rows, space, len(basis.tests), size),
            unless_fixed(self._loads_vary, load, start, load(start, volume.first_load)),
            np.outer(faces.span.length * volume.quadrature_errors, constant),
            held,
            unless_fixed(problem.dirichlet.varies_in_time, given, start, given(start)),
            None if start is None else begin,
            balance,
            exact,
        )

    def block(self, local: Local, neighbours: list[Space], sources: list[Source]) -> Block:
        space, size, first = local.space, self.problem.size, local.first
        tests = len(space.basis.tests)
        own: Rows = defaultdict(float)
        is_exact = [
            np.zeros(size * tests, bool),
            np.arange(len(local.held))[::-1] < local.dirichlet_constraints,
        ]
        joined, fluxes, jumps, loads = [], [], [], [self._point_loads(space, sources)]
        for number, other in enumerate(neighbours):
            tiles = local.outline.against(other.subdomain.patch)
            if tiles is not None:
                theirs: Rows = defaultdict(float)
                load, jump, exact = self._join(local, other, tiles, (own, theirs))
                is_exact.append(np.arange(len(jump))[::-1] < exact)
                joined.append(number)
                fluxes.append(in_basis(theirs, other, tests, size))
                jumps.append(jump)
                loads.append(load)
        weak = np.hstack([local.rows + in_basis(own, space, tests, size), *fluxes])
        heights = np.cumsum([len(weak), len(local.held), *map(len, jumps)])
        widths = np.cumsum([part.shape[1] for part in (local.rows, *fluxes)])
        matrix = np.zeros((heights[-1], widths[-1]), dtype=weak.dtype)
        np.multiply(local.whiten @ weak, local.factor, out=matrix[: len(weak)])
        matrix[heights[0] : heights[1], : widths[0]] = local.held
        for number, jump in enumerate(jumps):
            rows = slice(*heights[number + 1 : number + 3])
            matrix[rows, : widths[0]] = jump[:, : widths[0]]
            matrix[rows, slice(*widths[number : number + 2])] = jump[:, widths[0] :]

        matrix = np.vstack([matrix, local.balance.tests @ weak])
        constraints = np.concatenate([*is_exact, np.ones(len(local.balance.tests), bool)])

        def shared(start: float | None) -> Any:
            return sum(part(start) for part in loads)

        varies = self._loads_vary or any(source.strength.varies_in_time for source in sources)
        extra = unless_fixed(varies, shared, first, shared(first))
        loader = _Loader(local, extra, len(matrix))
        if first is not None:
            return Block(matrix, joined, loader, np.flatnonzero(constraints))
        only = loader(Moment())
        return Block(matrix, joined, lambda _: only, np.flatnonzero(constraints))

    def _faces(self, subdomains: list[Subdomain], start: float | None) -> Faces:
        most = max(s.tests.degree + 1 + ceil(s.radius("sin") / 4) for s in subdomains)
        order = Order(most + (not self.problem.mesh.affine), self.accuracy)
        return Faces(self.setting, Span(subdomains[0].duration, most), order, start)

    def _join(
        self, local: Local, other: Space, tiles: Tiles, rows: tuple[Rows, Rows]
    ) -> tuple[Timed, Array, int]:
        """Add the jump of the flux to the rows; return its load and the rows for the value."""
        problem, size, space, start = self.problem, self.problem.size, local.space, local.first
        patches = space.subdomain.patch, other.subdomain.patch
        faces = self._faces([space.subdomain, other.subdomain], start)
        sites = faces.sites([tiles.also_in(patches[1].frame)], [space, other], True, False)
        points, near, far = sites.points, Trace(space, sites), Trace(other, sites)
        own = combine((1, faces.flux(space, points, 1)), (1, faces.operator(points)))
        near.add_to(rows[0], near.tested, own)
        far.add_to(rows[1], near.tested, combine((-1, faces.flux(other, points, -1))))

        def inflow(when: float | None) -> Any:
            sides = [
                (sign, faces.load_flux(s, points, sign, when))
                for s, sign in ((space, 1), (other, -1))
            ]
            return combine((1, faces.load(points, when)), *sides)

        # A jump fades on the side where that costs less, over no more than the face's width.
        reach = np.maximum(*(depth(patch, points.normals) for patch in patches))
        reach = np.minimum(reach, 2 * min(patch.frame.half_widths.max() for patch in patches))
        penalty = np.minimum(
            *(s.details.scales.penalty(points.normals, reach) for s in (space, other))
        )
        difference = np.hstack([near.in_basis, -far.in_basis])
        jumps = []
        for component in np.flatnonzero(problem.has_trace).tolist():
            weights = np.sqrt(sites.flat(penalty[component]) * sites.weights)
            matrix = Compressed(weights[:, None] * difference).matrix
            jumps.append(of_component(matrix, component, size))
        flat = np.array([sites.flat(row) for row in penalty * problem.has_trace[:, None]])
        exact = local.balance.on_facets(
            np.tile(points.x, sites.shape[0]), np.sqrt(flat * sites.weights)
        )
        jumps.append(applied(exact, difference))
        return tested_load(near, size, inflow), np.vstack(jumps), len(exact)

    def _point_loads(self, space: Space, sources: list[Source]) -> Timed:
        subdomain = space.subdomain

        def load(start: float | None) -> Any:
            total: Any = 0.0
            for source in sources:
                span = self._faces([subdomain], start).span
                xi = subdomain.patch.frame.local(source.point.x)
                times: Any = [None]
                if span.duration is not None:
                    times = start + span.duration * (span.nodes[0] + 1) / 2
                    xi = np.vstack([np.tile(xi, span.count), span.nodes[0]])
                strengths = np.array([source(t) for t in times]).T * span.length * span.weights
                total = total + strengths @ space.basis.tests.values(xi).T
            return total

        return load


class _Loader:
    """Puts the right side of a block together."""

    def __init__(self, local: Local, extra: Timed, height: int) -> None:
        self.local, self.extra, self.height = local, extra, height

    def __call__(self, moment: Moment) -> Load:
        local = self.local
        weak, oscillation = local.load(moment.start)
        weak = (weak + self.extra(moment.start))[:, :, None]
        if local.start is not None:
            stored, missed = local.start(moment.state)
            weak, oscillation = weak + stored, oscillation + missed
        given, top = local.given(moment.start), len(local.whiten)
        target = np.zeros((self.height, weak.shape[2]), dtype=np.result_type(weak, given))
        target[:top] = local.whiten @ (local.factor * weak.reshape(top, -1))
        target[top : top + len(given)] = given[:, None]
        target[self.height - len(local.balance.tests) :] = local.balance.tests @ weak.reshape(
            top, -1
        )
        quadrature_error = np.zeros(self.height)
        quadrature_error[:top] = local.whiten @ (local.factor * local.quadrature_errors.ravel())
        return Load(target, quadrature_error, oscillation)
