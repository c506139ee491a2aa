"""The rows of the paper's method: the weak equations, the boundary, and continuity of the value."""

from collections.abc import Iterator
from math import ceil

import numpy as np

from ..arrays import Array
from ..domain.frame import Frame
from ..errors import WRFMError
from ..spaces.features import count_of_degree, exact_degree
from ..spaces.windows import SineTests
from .box_integrals import BoxIntegrals
from .equations import PointEquations
from .layout import BoxLayout
from .rows import BoxScheme, CollocatedRows, equation_of
from .side_tests import side_tests
from .trial import Draw, Separate

# Nodes per axis beyond those that the features need, for the coefficients and the load.
SPARE_NODES = (0, 24, 16, 8)
# Gauss points per half wave of a test, in cells and on sheets.
POINTS_PER_TEST, SHEET_POINTS_PER_TEST = 1.0, 3.0
# On a finer mesh than this many points per patch, a sample of them serves.
MOST_POINTS = 60_000
# Rounding grows with the window's derivatives. Beyond this size they would limit the accuracy.
STEEPEST = 1e5
# Entries of the tests' values that are held at once.
CHUNK = 2**22

NO_FLUX = (
    "On several subdomains the ultraweak method has no unique solution: its tests vanish on the "
    "interfaces and only the value is matched, so a kink there costs nothing. Use subdomains=1, "
    'or method="weak".'
)
FEW_TESTS = (
    "The ultraweak method may have no unique solution with {} tests for {} features per subdomain. "
    "Raise tests=, or leave it out."
)
HIDDEN_SOURCE = (
    "A source lies at the edge of a subdomain, where the ultraweak method's tests vanish, so it "
    'is lost. Use method="weak".'
)


class UltraweakScheme(BoxScheme):
    def __init__(
        self,
        equations: PointEquations,
        layout: BoxLayout,
        draw: Draw,
        points: Array,
        tests: SineTests,
        tested_boundary: bool,
    ) -> None:
        trial = Separate(layout, draw)
        super().__init__(equations, layout, trial, points, 1.0)
        self.tests, self.tested_boundary = tests, tested_boundary and draw.dim > 1
        self.degree = min(trial.degree, exact_degree(draw.reach))
        # The Legendre series of tanh converges more slowly than that of a sine.
        reach = draw.reach * (4 if draw.activation == "tanh" else 1)
        nodes = exact_degree(reach) + SPARE_NODES[draw.dim]
        self.integrals = BoxIntegrals(tests, nodes, self.form.order)
        # A patch's own frame may reach past its interfaces, where the tests must vanish.
        self.boxes = trial.frames
        if len(layout.patches) > 1:
            self.boxes = [Frame.of_box(p.lo, p.hi, layout.chart.rotation) for p in layout.patches]
        self.sources = self._tested_sources()
        # Fewer tests than the operator's range has dimensions leave some of it unchecked.
        useful = np.minimum(tests.counts, max(self.degree, 1)).prod()
        if useful < count_of_degree(max(self.degree - 1 - self.form.order, 0), draw.dim):
            self.troubles.append(FEW_TESTS.format(tests.counts, draw.count))
        joints = (layout.interfaces(n, np.ones(draw.dim)) for n in range(len(layout.patches)))
        if any(equations.across(p).max() > 1 for joint in joints for _, p in joint):
            self.troubles.append(NO_FLUX)

    def rows(self, patch: int) -> list[CollocatedRows]:
        inside = self._on_box(patch) or self._on_cells(patch)
        sources = self.equations.scales(self.lengths(patch))[1][:, None] * self.sources[patch]
        boundary = self._tested_conditions if self.tested_boundary else self.collocated_conditions
        return [
            *(
                CollocatedRows([patch], r.matrix, r.target + s)
                for r, s in zip(inside, sources, strict=True)
            ),
            *boundary(patch),
            *self.continuity(patch, 1),
        ]

    def _on_box(self, patch: int) -> list[CollocatedRows]:
        """Return ∫ u L*φ = ∫ f φ for each equation, if the patch is a box with smooth data."""
        own, integrals = self.layout.patches[patch], self.integrals
        regions = self.form.regions[self.layout.chart.triangulation.cells[own.roots]]
        steepness = self.tests.alpha ** (1 - self.form.order)
        if not own.is_box or np.ptp(regions) or steepness > STEEPEST:
            return []
        points = self.layout.gauss_grid(own, np.full(integrals.dim, integrals.nodes))
        try:
            adjoint, load = self.form.adjoint(points), self.form.load(points)
        except WRFMError:  # A coefficient's derivatives are no functions.
            return []
        if not all(
            integrals.resolves(data) for data in [*load, *adjoint.values()] if np.ndim(data)
        ):
            return []
        values = self.trial.derivatives(patch, points.x, [(0,) * integrals.dim])[0]
        shape, found = (len(self.tests), 1, self.equations.size, values.shape[1]), []
        for a, scale in enumerate(self.equations.scales(self.lengths(patch))[1]):
            matrix: Array = np.zeros(shape, dtype=self.equations.dtype)
            for (b, index), factor in equation_of(adjoint, a).items():
                chain = (own.frame.half_widths**index).prod()
                matrix[:, 0, b] += integrals(index, np.reshape(factor, (-1, 1)) * values) / chain
            rows = CollocatedRows([patch], matrix, integrals((0,) * integrals.dim, load[a]))
            found.append(rows.weighted(scale))
        return found

    def _on_cells(self, patch: int) -> list[CollocatedRows]:
        """Return the same rows for any patch, whose tests are cut off at the domain's boundary.

        Features are smooth and the tests have compact support, so ∫ u L*φ is exactly ∫ φ Lu. That
        form needs no derivative of the cutoff, which no rule on the cells could resolve, and no
        high derivative of the window.
        """
        own = self.layout.patches[patch]
        counts = np.ceil(POINTS_PER_TEST * np.array(self.tests.counts) + self.degree / 2)
        points = self.layout.inside(own, counts, MOST_POINTS)
        found: list[CollocatedRows] = []
        for some in self._chunks(len(points)):
            part = points[some]
            tests = self._values(patch, part.x) * part.weights
            fresh = [r.tested(tests) for r in self.residuals(patch, part, self.form.load(part))]
            sums = zip(found, fresh, strict=False)
            found = [
                CollocatedRows([patch], r.matrix + s.matrix, r.target + s.target) for r, s in sums
            ] or fresh
        return found

    def _tested_conditions(self, patch: int) -> Iterator[CollocatedRows]:
        frame = self.layout.patches[patch].frame
        for points, measure, rows in self.conditions(patch):
            for side, tests in side_tests(self.layout.chart, frame, points, measure, self.tests):
                yield CollocatedRows(rows.stencil, rows.matrix[side], rows.target[side]).tested(
                    tests
                )

    def _tested_sources(self) -> Array:
        """Return the sheet and point sources against the tests: (patches, equations, tests)."""
        patches, equations = self.layout.patches, self.equations
        tested: Array = np.zeros(
            (len(patches), equations.size, len(self.tests)), dtype=equations.dtype
        )
        spacing = 2 * self.half_widths / self.tests.counts / SHEET_POINTS_PER_TEST
        if (sources := equations.sources(spacing)) is None:
            return tested
        places, strengths = sources
        homes, seen = self.layout.finder.find(places), np.zeros(len(places))
        for home in np.unique(homes):
            own = np.flatnonzero(homes == home)
            seen[own] = self.tests.window(self.boxes[home].local(places.x[:, own]))[0].prod(0)
            for some in self._chunks(len(own)):
                tests = self._values(home, places.x[:, own[some]])
                tested[home] += strengths[:, own[some]] @ tests.T
        sizes = np.abs(strengths).sum(axis=0)
        lost = sizes * (1 - seen)
        points = slice(len(self.form.sources))
        if lost.sum() > sizes.sum() / 2 or (lost[points] > sizes[points] / 2).any():
            self.troubles.append(HIDDEN_SOURCE)
        return tested

    def _values(self, patch: int, x: Array) -> Array:
        """Return the tests (tests, n), scaled so that integrals are over [-1, 1]^dim."""
        frame = self.boxes[patch]
        return self.tests.at(frame.local(x)) / frame.half_widths.prod()

    def _chunks(self, count: int) -> list[slice]:
        step = ceil(CHUNK / len(self.tests))
        return [slice(start, start + step) for start in range(0, count, step)]
