"""From subdomains to the block matrix, reusing the blocks of those that did not change."""

from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.partition import touching
from ..domain.patch_finder import PatchFinder
from ..linalg.least_squares import BlockMatrix
from ..linalg.pool import Handle, Pool
from ..memory import available_memory
from ..problem.nullspace import FreeMode
from ..solution.features import Cover, FeatureField
from ..spaces.subdomain import Subdomain
from .blocks import Block, Load, Moment, Scheme, Space
from .gauge import Gauge
from .point_sources import Sharing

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

    @property
    def unknowns(self) -> int:
        return self.size * sum(space.subdomain.count for space in self.spaces)

    @cached_property
    def softest(self) -> Array:
        return np.array([space.softest for space in self.spaces])

    @cached_property
    def cover(self) -> Cover:
        frames = [space.subdomain.patch.frame for space in self.spaces]
        degrees = np.array([space.subdomain.degree for space in self.spaces])
        return Cover(self.finder, frames, [space.basis.features for space in self.spaces], degrees)

    def fits_in_memory(self) -> bool:
        needed = FACTOR_COPIES * self.matrix.factor_entries() * self.matrix.dtype.itemsize
        return needed < available_memory()

    def loads(self, moments: list[Moment]) -> list[Load]:
        return self.matrix.pool.fetch(_load, zip(self.blocks, moments, strict=True))

    def split(self, vector: Array) -> list[Array]:
        """Return each subdomain's part (basis functions, components * k) of a vector."""
        ends = zip(self.matrix.starts.tolist(), self.spaces, strict=True)
        return [
            vector[start : start + self.size * len(space.basis)].reshape(len(space.basis), -1)
            for start, space in ends
        ]

    def modal(self, vector: Array) -> list[Array]:
        """Return each subdomain's coordinates (tests, components * k), orthonormal in L2."""
        parts = zip(self.spaces, self.split(vector), strict=True)
        return [space.measure**0.5 * (space.basis.modal @ part) for space, part in parts]

    def pull(self, modal: list[Array], weights: Array) -> Array:
        """Return the column (unknowns, 1) of the weighted L2 product with given coordinates."""
        weights = np.broadcast_to(weights, self.softest.shape)
        parts = zip(self.spaces, modal, weights, strict=True)
        pulled = [s.basis.modal.T @ (part * (s.measure**0.5 * w)) for s, part, w in parts]
        return np.concatenate(pulled).reshape(-1, 1)

    def by_block(self, column: Array) -> Array:
        """Return the length of each subdomain's part of a column of rows."""
        squares = np.add.reduceat(np.abs(column[:, 0]) ** 2, self.matrix.row_starts)
        return np.sqrt(squares[: len(self.spaces)])

    def field(self, vector: Array, errors: Array) -> FeatureField:
        parts = zip(self.spaces, self.split(vector), strict=True)
        coefficients = np.vstack([space.basis.transform @ part for space, part in parts])
        return FeatureField(self.cover, coefficients, errors)


class Discretization:
    """Keeps the work of its last call, for the subdomains that come again."""

    def __init__(self, scheme: Scheme, modes: list[FreeMode], pool: Pool) -> None:
        self.scheme, self.modes, self.pool = scheme, modes, pool
        self._sharing = Sharing(scheme)
        self._shared = pool.share(scheme)
        self._locals: dict[Subdomain, tuple[Handle, Space]] = {}
        self._blocks: dict[tuple[Any, ...], tuple[Handle, Handle, list[int], int, Array]] = {}
        self.start: float | None = None

    def forget(self) -> None:
        self._locals, self._blocks = {}, {}

    def __call__(self, subdomains: list[Subdomain], start: float | None = None) -> DiscreteSystem:
        self.start = start
        pool, size, chart = self.pool, self.scheme.problem.size, self.scheme.cutter.chart
        fresh = [subdomain for subdomain in subdomains if subdomain not in self._locals]
        flops = THREADED_FLOPS * np.mean(
            [float(size * len(s.tests)) ** 3 for s in fresh or subdomains]
        )
        made = pool.map(_local, [(self._shared, s, start) for s in fresh], flops)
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
            )
            for n in missing
        ]
        made = pool.map(_block, calls, flops)
        matrices = pool.map(attrgetter("matrix"), [(handle,) for handle in made])
        shapes = pool.fetch(_shape, [(handle,) for handle in made])
        for number, handle, matrix, shape in zip(missing, made, matrices, shapes, strict=True):
            self._blocks[keys[number]] = handle, matrix, *shape
        self._blocks = {key: self._blocks[key] for key in keys}
        blocks, rows, joined, heights, exact = map(list, zip(*self._blocks.values(), strict=True))
        stencils = [[n, *(owned[n][m] for m in own)] for n, own in enumerate(joined)]

        gauge = Gauge(self.modes, spaces, chart.triangulation)
        matrix = BlockMatrix(
            stencils + [[number] for number, _ in gauge.rows],
            rows + [pins for _, pins in gauge.rows],
            np.array(heights + [len(pins) for _, pins in gauge.rows]),
            np.array([size * len(space.basis) for space in spaces]),
            _ordering_keys(finder),
            pool,
        )
        has_source = np.array([bool(own) for own in sources])
        constraints = np.concatenate([own + matrix.row_starts[n] for n, own in enumerate(exact)])
        return DiscreteSystem(
            spaces, stencils, matrix, blocks, gauge, finder, size, has_source, constraints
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


def _local(scheme: Scheme, subdomain: Subdomain, start: float | None) -> Any:
    return scheme.local(subdomain, start)


def _block(
    scheme: Scheme, local: Any, neighbours: list[Space], shares: list[tuple[int, float]]
) -> Block:
    sources = [replace(scheme.problem.sources[n], share=share) for n, share in shares]
    return scheme.block(local, neighbours, sources)


def _shape(block: Block) -> tuple[list[int], int, Array]:
    return block.joined, len(block.matrix), block.constraints


def _load(block: Block, moment: Moment) -> Load:
    return block.load(moment)
