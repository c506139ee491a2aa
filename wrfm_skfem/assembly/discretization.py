"""From subdomains to the block matrix, reusing the blocks of those that did not change."""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..clock import check_deadline
from ..domain.partition import touching
from ..domain.patch_finder import PatchFinder
from ..linalg.block_matrix import BlockMatrix
from ..linalg.pool import Handle, Pool
from ..linalg.stretched import pays_to_stretch, stretch
from ..linalg.subspace import Subspace
from ..problem.description import Description
from ..problem.nullspace import FreeMode
from ..spaces.subdomain import Subdomain
from .balance import Ledger, settle
from .blocks import Block, Scheme, Space
from .chains import Chains, Summary, chained, summaries_of
from .gauge import Gauge
from .interior import interior_solutions, to_eliminate
from .point_sources import Sharing
from .scheme import WeakScheme
from .system import DiscreteSystem
from .ties import periodic_pairs

# Flops per cubed test count that threads can share. Most of a small block's time is Python's.
THREADED_FLOPS = 0.5
# Subdomains whose data are read together: at most this many, and no more than these flops.
BATCH, BATCH_FLOPS = 64, 2e7


class _Made(NamedTuple):
    """A block and its matrix, which may live on a worker, with what is needed of them here."""

    block: Handle
    matrix: Handle
    joined: list[int]
    height: int
    exact: Array
    ledger: Ledger | None
    summaries: list[Summary]


class Discretization:
    """Keeps the work of its last call, for the subdomains that come again."""

    def __init__(self, scheme: Scheme, modes: list[FreeMode], pool: Pool) -> None:
        self.scheme, self.modes, self.pool = scheme, modes, pool
        self._sharing = Sharing(scheme)
        self._shared = pool.share(scheme)
        self._locals: dict[Subdomain, tuple[Handle, Space]] = {}
        self._blocks: dict[tuple[Any, ...], _Made] = {}
        self._interiors: dict[Subdomain, tuple[Subspace, Subspace]] = {}
        self._units: dict[int, tuple[float, float]] = {}
        self._earlier: dict[Any, tuple[Any, ...]] = {}
        self._keeps_rules = False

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
        other._units, other._keeps_rules = self._units, keep_rules
        for subdomain, (local, _) in self._locals.items():
            other._earlier[subdomain] = (local,)
        for key, made in self._blocks.items() if keep_rules else ():
            other._earlier[key] = (made.block,)
        return other

    def __call__(self, subdomains: list[Subdomain], t: float | None = None) -> DiscreteSystem:
        pool, size, chart = self.pool, self.scheme.problem.size, self.scheme.cutter.chart
        fresh = [subdomain for subdomain in subdomains if subdomain not in self._locals]
        flops = THREADED_FLOPS * np.mean([float(size * s.height) ** 3 for s in fresh or subdomains])
        locals_ = self._assembled(fresh, t, flops)
        found = pool.fetch(attrgetter("space"), [(handle,) for handle in locals_])
        for subdomain, handle, space in zip(fresh, locals_, found, strict=True):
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
        made = self._described(pool.map(_block, calls, flops))
        self._blocks.update(zip((keys[number] for number in missing), made, strict=True))
        self._blocks, self._earlier = {key: self._blocks[key] for key in keys}, {}
        blocks = list(self._blocks.values())
        stencils = [[n, *(owned[n][m] for m in own.joined)] for n, own in enumerate(blocks)]

        chains = Chains([own.summaries for own in blocks], self._units)
        calls = [(blocks[number].block, links) for number, links in chains.links.items()]
        for number, own in zip(
            chains.links, self._described(pool.map(chained, calls)), strict=True
        ):
            blocks[number] = own
        settled = settle([own.ledger for own in blocks], stencils)
        calls = [(blocks[n].matrix, blocks[n].ledger, own) for n, own in settled.items()]
        for number, handle in zip(settled, pool.map(_overwritten, calls), strict=True):
            blocks[number] = blocks[number]._replace(matrix=handle)
        gauge, places = Gauge(self.modes, spaces, self.scheme.problem), _ordering_keys(finder)
        has_source = np.array(
            [bool(own) and not s.is_exact for own, s in zip(sources, spaces, strict=True)]
        )
        interior = self._interior(spaces, has_source, flops)
        rows = [own.matrix for own in blocks] + [pins for _, pins in gauge.rows]
        matrix = BlockMatrix(
            [own + chains.stencils.get(n, []) for n, own in enumerate(stencils)]
            + [[number] for number, _ in gauge.rows],
            rows,
            np.array([own.height for own in blocks] + [len(pins) for _, pins in gauge.rows]),
            np.array([space.columns for space in spaces] + [1] * len(chains.homes)),
            np.vstack([places, places[chains.homes]]),
            pool,
            np.array([fine.size for fine, _ in interior]) if interior else None,
        )
        constraints = np.concatenate(
            [own.exact + matrix.row_starts[n] for n, own in enumerate(blocks)]
        )
        # In the plane, exact subdomains meet in far fewer rows than they have columns.
        is_loose = chart.dim == 2 and all(space.is_exact for space in spaces)
        return DiscreteSystem(
            spaces,
            stencils,
            matrix,
            [own.block for own in blocks],
            gauge,
            finder,
            size,
            has_source,
            constraints,
            self._shared,
            [local for local, _ in self._locals.values()],
            interior,
            stretch(matrix, rows, places[:, :2]) if is_loose and pays_to_stretch(matrix) else None,
        )

    def _assembled(
        self, subdomains: list[Subdomain], t: float | None, flops: float
    ) -> list[Handle]:
        """Return the local work of each subdomain. Light ones go in batches."""
        size = min(BATCH, int(BATCH_FLOPS / flops), len(subdomains) // self.pool.least_tasks) or 1
        batches = [subdomains[start : start + size] for start in range(0, len(subdomains), size)]
        earlier = [[self._earlier.get(s, (None,))[0] for s in batch] for batch in batches]
        pairs = zip(batches, earlier, strict=True)
        calls = [(self._shared, batch, t, own, self._keeps_rules) for batch, own in pairs]
        done = zip(self.pool.map(_locals, calls, flops), batches, strict=True)
        return self.pool.map(_local, [(own, n) for own, batch in done for n in range(len(batch))])

    def _interior(
        self, spaces: list[Space], has_source: Array, flops: float
    ) -> list[tuple[Subspace, Subspace]] | None:
        """Return the solutions of each subdomain's interior equations, if it pays to use them."""
        if not (self.scheme.may_eliminate and (chosen := to_eliminate(spaces, has_source))):
            return None
        known = self._interiors
        fresh = [subdomain for subdomain in chosen if subdomain not in known]
        found = self.pool.fetch(interior_solutions, [self._locals[s][:1] for s in fresh], flops)
        known.update(zip(fresh, found, strict=True))
        self._interiors = known = {subdomain: known[subdomain] for subdomain in chosen}
        return [
            known.get(s.subdomain) or (Subspace(s.columns), Subspace(s.coarse_columns))
            for s in spaces
        ]

    def _described(self, blocks: list[Handle]) -> list[_Made]:
        calls = [(handle,) for handle in blocks]
        matrices, shapes = (
            self.pool.map(attrgetter("matrix"), calls),
            self.pool.fetch(_shape, calls),
        )
        return [_Made(b, m, *shape) for b, m, shape in zip(blocks, matrices, shapes, strict=True)]

    def _owned(self, spaces: list[Space]) -> list[list[int]]:
        """Return for each subdomain the neighbours whose joint it holds."""
        patches = [space.subdomain.patch for space in spaces]
        # Equal ranks go by position, which keeps the stencil of a grid one-sided.
        ranks = [
            (round(8 * np.log2(space.rank + 1e-300)), -patch.lo.sum())
            for space, patch in zip(spaces, patches, strict=True)
        ]
        owned: list[list[int]] = [[] for _ in spaces]
        chart = self.scheme.cutter.chart
        pairs = touching(chart, patches, range(len(patches)))
        pairs += sorted(
            periodic_pairs(chart, self.scheme.problem.joints, patches).difference(pairs)
        )
        for first, second in pairs:
            owner, other = (first, second) if ranks[first] >= ranks[second] else (second, first)
            owned[owner].append(other)
        return owned


def _ordering_keys(finder: PatchFinder) -> Array:
    """Positions and sizes, so that graded subdomains are dissected into rings."""
    centres, widths = (finder.lo + finder.hi) / 2, (finder.hi - finder.lo).max(axis=1)
    return np.column_stack([centres, finder.chart.diameter * np.round(np.log2(widths)) / 1e3])


def _locals(scheme: Scheme, *arguments: Any) -> list[Any]:
    return scheme.locals(*arguments)


def _local(batch: list[Any], number: int) -> Any:
    return batch[number]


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


def _overwritten(matrix: Array, ledger: Ledger, balance: Array) -> Array:
    """In place, since a copy would double the memory of the rows."""
    matrix[ledger.top : ledger.top + len(balance), : balance.shape[1]] = balance
    return matrix


def _shape(block: Block) -> tuple[list[int], int, Array, Ledger | None, list[Summary]]:
    return block.joined, len(block.matrix), block.constraints, block.ledger, summaries_of(block)
