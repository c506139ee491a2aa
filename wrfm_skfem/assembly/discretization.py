"""From subdomains to the block matrix, reusing the blocks of those that did not change."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..clock import check_deadline
from ..domain.partition import touching
from ..domain.patch_finder import PatchFinder
from ..domain.points import Points
from ..linalg.least_squares import BlockMatrix, LeastSquares
from ..linalg.pool import Handle, Pool
from ..memory import available_memory
from ..problem.description import Description
from ..problem.forms import Term
from ..problem.nullspace import FreeMode
from ..solution.features import Cover, FeatureField
from ..spaces.subdomain import Subdomain
from .balance import settle
from .blocks import Block, Load, Moment, Scheme, Space
from .gauge import Gauge
from .point_sources import Sharing
from .scheme import WeakScheme
from .times import stacked

# Flops per cubed test count that threads can share. Most of a small block's time is Python's.
THREADED_FLOPS = 0.5
# Two levels, their fronts and the rows take about this many times the size of one factor.
FACTOR_COPIES = 3


@dataclass(eq=False)
class DiscreteSystem:
    """The least-squares problem on some spaces. The rows of the `gauge` come last.

    The rows numbered `constraints` are to hold exactly.
    """

    spaces: list[Space]
    stencils: list[list[int]]
    matrix: BlockMatrix
    blocks: list[Handle]
    gauge: Gauge
    finder: PatchFinder
    size: int
    has_source: Array
    constraints: Array
    scheme: Handle
    locals: list[Handle]

    @property
    def unknowns(self) -> int:
        return sum(space.unknowns for space in self.spaces)

    @property
    def coarse_columns(self) -> Array:
        return np.array([space.coarse_columns for space in self.spaces])

    @cached_property
    def softest(self) -> Array:
        return np.array([space.softest for space in self.spaces])

    @cached_property
    def cover(self) -> Cover:
        frames = [space.subdomain.patch.frame for space in self.spaces]
        degrees = np.array([space.subdomain.degree for space in self.spaces])
        return Cover(self.finder, frames, [space.features for space in self.spaces], degrees)

    def fits_in_memory(self) -> bool:
        needed = FACTOR_COPIES * self.matrix.factor_entries() * self.matrix.dtype.itemsize
        return needed < available_memory()

    def loads(self, moments: list[Moment]) -> list[Load]:
        return self.matrix.pool.fetch(_load, zip(self.blocks, moments, strict=True))

    def right_sides(self, times: Sequence[Any], problem: Description | None = None) -> Array:
        """Return a column for each time, with the loads and boundary values of a `problem`."""
        moment = Moment(tuple(times), problem)
        loads = self.loads([moment] * len(self.blocks))
        return stacked(
            [*(load.target for load in loads), np.zeros((self.gauge.height, len(times)))]
        )

    def cell_rows(self, terms: list[Term], t: float | None = None) -> csr_array:
        """Return the matrix that takes a vector to the right side of the load m(u, v), for
        bilinear terms m over cells without a gradient of the test."""
        calls = [(self.scheme, local, terms, t) for local in self.locals]
        parts = self.matrix.pool.fetch(_cell_rows, calls)
        lengths = np.zeros(self.matrix.shape[0], int)
        columns = []
        for part, top, left in zip(parts, self.matrix.row_starts, self.matrix.starts, strict=False):
            lengths[top : top + len(part)] = part.shape[1]
            columns.append(np.tile(left + np.arange(part.shape[1]), len(part)))
        entries = np.concatenate([part.ravel() for part in parts])
        starts = np.append(0, np.cumsum(lengths))
        return csr_array((entries, np.concatenate(columns), starts), self.matrix.shape)

    def project(self, read: Callable[[Points, Subdomain], Array]) -> Array:
        """Return the vector nearest in L2 to the values (components, n) at a subdomain's points."""
        calls = [(self.scheme, local, read) for local in self.locals]
        return np.concatenate(self.matrix.pool.fetch(_project, calls))

    def solve(self, level: LeastSquares, target: Array) -> tuple[Array, Array]:
        """Return the solutions for the columns of a right side, and their residuals."""
        target = target.astype(np.result_type(target, self.matrix.dtype))
        solution, residual = level.solve(target)
        if pins := self.gauge.height:
            target[-pins:] = self.gauge.offsets(self.modal(solution), target.shape[1])
            return level.solve(target)
        return solution, residual

    def parts(self, vector: Array) -> list[Array]:
        """Return each subdomain's rows of a vector."""
        ends = zip(self.matrix.starts.tolist(), self.matrix.sizes.tolist(), strict=True)
        return [vector[start : start + count] for start, count in ends]

    def split(self, vector: Array) -> list[Array]:
        """Return each subdomain's part (basis functions, components * k) of a vector."""
        return [part.reshape(len(part) // self.size, -1) for part in self.parts(vector)]

    def modal(self, vector: Array) -> list[Array]:
        """Return each subdomain's coordinates (tests, components * k), orthonormal in L2."""
        return [s.modal(part) for s, part in zip(self.spaces, self.parts(vector), strict=True)]

    def pull(self, modal: list[Array], weights: Array) -> Array:
        """Return the column (unknowns, 1) of the weighted L2 product with given coordinates."""
        parts = zip(self.spaces, modal, np.broadcast_to(weights, self.softest.shape), strict=True)
        return np.concatenate([space.pull(part * own) for space, part, own in parts])

    def by_block(self, column: Array) -> Array:
        """Return the length of each subdomain's part of a column of rows."""
        squares = np.add.reduceat(np.abs(column[:, 0]) ** 2, self.matrix.row_starts)
        return np.sqrt(squares[: len(self.spaces)])

    def field(self, vector: Array, errors: Array) -> FeatureField:
        parts = zip(self.spaces, self.parts(vector), strict=True)
        coefficients = np.vstack([space.coefficients(part) for space, part in parts])
        return FeatureField(self.cover, coefficients, errors)


class Discretization:
    """Keeps the work of its last call, for the subdomains that come again."""

    def __init__(self, scheme: Scheme, modes: list[FreeMode], pool: Pool) -> None:
        self.scheme, self.modes, self.pool = scheme, modes, pool
        self._sharing = Sharing(scheme)
        self._shared = pool.share(scheme)
        self._locals: dict[Subdomain, tuple[Handle, Space]] = {}
        self._blocks: dict[tuple[Any, ...], tuple[Handle, Handle, list[int], int, Array, Any]] = {}
        self._earlier: dict[Any, tuple[Any, ...]] = {}

    @classmethod
    def of(
        cls,
        problem: Description,
        activation: str,
        seed: int,
        accuracy: float,
        pool: Pool,
        times: Sequence[float] = (),
        lasting: bool = False,
    ) -> "Discretization":
        """The arguments are as for `WeakScheme`. One that is `lasting` takes other loads, other
        cell terms and other operators."""
        scheme = WeakScheme.of(problem, activation, seed, accuracy, times, lasting)
        return cls(scheme, scheme.formulation.free_modes(), pool)

    def restated(
        self,
        problem: Description,
        keep_rules: bool = False,
        modes: list[FreeMode] | None = None,
        times: Sequence[float] = (),
    ) -> "Discretization":
        """Return the discretisation of other coefficients and data on the same cells and facets.

        The subdomains of the last call keep their bases, so vectors carry over. With `keep_rules`
        their quadrature rules are used again unchecked. Free `modes` are sought unless given.
        """
        scheme = self.scheme.restated(problem, times)  # type: ignore[attr-defined]
        modes = scheme.formulation.free_modes() if modes is None else modes
        other = Discretization(scheme, modes, self.pool)
        for subdomain, (local, _) in self._locals.items():
            other._earlier[subdomain] = local, keep_rules
        for key, (block, *_) in self._blocks.items() if keep_rules else ():
            other._earlier[key] = (block,)
        return other

    def __call__(self, subdomains: list[Subdomain], t: float | None = None) -> DiscreteSystem:
        pool, size, chart = self.pool, self.scheme.problem.size, self.scheme.cutter.chart
        fresh = [subdomain for subdomain in subdomains if subdomain not in self._locals]
        flops = THREADED_FLOPS * np.mean(
            [float(size * len(s.tests)) ** 3 for s in fresh or subdomains]
        )
        calls = [(self._shared, s, t, *self._earlier.get(s, ())) for s in fresh]
        made = pool.map(_local, calls, flops)
        found = pool.fetch(attrgetter("space"), [(handle,) for handle in made])
        for subdomain, handle, space in zip(fresh, made, found, strict=True):
            self._locals[subdomain] = handle, replace(space, subdomain=subdomain)
        self._locals = {subdomain: self._locals[subdomain] for subdomain in subdomains}
        spaces = [space for _, space in self._locals.values()]

        finder = PatchFinder.of(chart, [subdomain.patch for subdomain in subdomains])
        owned = self._owned(spaces)
        sources = self._sharing(finder, spaces, owned)
        keys = [
            (subdomain, tuple(subdomains[n] for n in others), tuple(own))
            for subdomain, others, own in zip(subdomains, owned, sources, strict=True)
        ]
        missing = [number for number, key in enumerate(keys) if key not in self._blocks]
        calls = [
            (
                self._shared,
                self._locals[subdomains[n]][0],
                [spaces[m] for m in owned[n]],
                sources[n],
                *self._earlier.get(keys[n], ()),
            )
            for n in missing
        ]
        made = pool.map(_block, calls, flops)
        matrices = pool.map(attrgetter("matrix"), [(handle,) for handle in made])
        shapes = pool.fetch(_shape, [(handle,) for handle in made])
        for number, handle, matrix, shape in zip(missing, made, matrices, shapes, strict=True):
            self._blocks[keys[number]] = handle, matrix, *shape
        self._blocks, self._earlier = {key: self._blocks[key] for key in keys}, {}
        blocks, rows, joined, heights, exact, ledgers = map(
            list, zip(*self._blocks.values(), strict=True)
        )
        stencils = [[n, *(owned[n][m] for m in own)] for n, own in enumerate(joined)]

        settled = settle(ledgers, stencils)
        calls = [(rows[n], ledgers[n].top, own) for n, own in settled.items()]
        for number, handle in zip(settled, pool.map(_overwritten, calls), strict=True):
            rows[number] = handle

        gauge = Gauge(self.modes, spaces, chart.triangulation)
        matrix = BlockMatrix(
            stencils + [[number] for number, _ in gauge.rows],
            rows + [pins for _, pins in gauge.rows],
            np.array(heights + [len(pins) for _, pins in gauge.rows]),
            np.array([space.columns for space in spaces]),
            _ordering_keys(finder),
            pool,
        )
        has_source = np.array([bool(own) for own in sources])
        constraints = np.concatenate([own + matrix.row_starts[n] for n, own in enumerate(exact)])
        return DiscreteSystem(
            spaces,
            stencils,
            matrix,
            blocks,
            gauge,
            finder,
            size,
            has_source,
            constraints,
            self._shared,
            [local for local, _ in self._locals.values()],
        )

    def _owned(self, spaces: list[Space]) -> list[list[int]]:
        """Return for each subdomain the neighbours whose joint it holds."""
        patches = [space.subdomain.patch for space in spaces]
        # Equal ranks go by position, which keeps the stencil of a grid one-sided.
        ranks = [
            (round(8 * np.log2(space.rank + 1e-300)), -patch.lo.sum())
            for space, patch in zip(spaces, patches, strict=True)
        ]
        owned: list[list[int]] = [[] for _ in spaces]
        for first, second in touching(self.scheme.cutter.chart, patches, range(len(patches))):
            owner, other = (first, second) if ranks[first] >= ranks[second] else (second, first)
            owned[owner].append(other)
        return owned


def _ordering_keys(finder: PatchFinder) -> Array:
    """Positions and sizes, so that graded subdomains are dissected into rings."""
    centres, widths = (finder.lo + finder.hi) / 2, (finder.hi - finder.lo).max(axis=1)
    return np.column_stack([centres, finder.chart.diameter * np.round(np.log2(widths)) / 1e3])


def _local(scheme: Scheme, *arguments: Any) -> Any:
    check_deadline()
    return scheme.local(*arguments)


def _block(
    scheme: Scheme,
    local: Any,
    neighbours: list[Space],
    shares: list[tuple[int, float]],
    *earlier: Block,
) -> Block:
    check_deadline()
    sources = [replace(scheme.problem.sources[n], share=share) for n, share in shares]
    return scheme.block(local, neighbours, sources, *earlier)


def _cell_rows(scheme: WeakScheme, *arguments: Any) -> Array:
    return scheme.cell_rows(*arguments)


def _project(scheme: WeakScheme, *arguments: Any) -> Array:
    return scheme.project(*arguments)


def _shape(block: Block) -> tuple[list[int], int, Array, Any]:
    return block.joined, len(block.matrix), block.constraints, block.ledger


def _overwritten(matrix: Array, top: int, part: Array) -> Array:
    """In place, since a copy would double the memory of the rows."""
    matrix[top : top + len(part), : part.shape[1]] = part
    return matrix


def _load(block: Block, moment: Moment) -> Load:
    return block.load(moment)
