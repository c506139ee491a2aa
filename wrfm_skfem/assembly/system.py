"""The least-squares problem on some subdomains, and what its vectors stand for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..domain.patch_finder import PatchFinder
from ..domain.points import Points
from ..linalg.block_matrix import BlockMatrix
from ..linalg.condensed import Condensed
from ..linalg.least_squares import LeastSquares
from ..linalg.pool import Handle
from ..linalg.stretched import Stretched
from ..linalg.subspace import Subspace
from ..memory import available_memory
from ..problem.description import Description
from ..problem.forms import Term
from ..solution.exact import ExactField
from ..solution.features import Cover, FeatureField
from ..spaces.subdomain import Subdomain
from .blocks import Block, Load, Moment, Space
from .exact.space import ExactSpace
from .gauge import Gauge
from .scheme import WeakScheme
from .times import stacked

# Two levels, their fronts and the rows take about this many times the size of one factor.
FACTOR_COPIES = 3


@dataclass(eq=False)
class DiscreteSystem:
    """The least-squares problem on some spaces. The rows of the `gauge` come last.

    The rows numbered `constraints` are to hold exactly. After the columns of the spaces come those
    of supports, constraints and conductors, if there are any. If the `interior` equations are
    eliminated, it holds their solutions for each space, on the fine and on the coarse level.
    A `stretched` matrix is factorised in place of the matrix itself.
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
    interior: list[tuple[Subspace, Subspace]] | None = None
    stretched: BlockMatrix | None = None

    @property
    def unknowns(self) -> int:
        return sum(space.unknowns for space in self.spaces)

    @property
    def coarse_columns(self) -> Array:
        return np.array([space.coarse_columns for space in self.spaces] + [1] * self._of_holds)

    @property
    def _of_holds(self) -> int:
        return len(self.matrix.sizes) - len(self.spaces)

    @cached_property
    def softest(self) -> Array:
        return np.array([space.softest for space in self.spaces])

    @cached_property
    def cover(self) -> Cover:
        frames = [space.subdomain.patch.frame for space in self.spaces]
        degrees = np.array([space.subdomain.degree for space in self.spaces])
        return Cover(self.finder, frames, [space.features for space in self.spaces], degrees)

    def factorised(self, is_coarse: bool) -> LeastSquares:
        """Return the factorisation with all basis functions, or with the smoother ones alone."""
        if self.interior is None:
            used = self.coarse_columns if is_coarse else None
            if self.stretched:
                return Stretched(self.matrix, self.stretched, used)
            return LeastSquares(self.matrix, used, self.constraints)
        return Condensed(self.matrix, [own[is_coarse] for own in self.interior], self.constraints)

    def fits_in_memory(self) -> bool:
        matrix = self.stretched or self.matrix
        needed = FACTOR_COPIES * matrix.factor_entries() * matrix.dtype.itemsize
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
        return np.concatenate([*self.matrix.pool.fetch(_project, calls), np.zeros(self._of_holds)])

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
        return [vector[start : start + count] for start, count in islice(ends, len(self.spaces))]

    def split(self, vector: Array) -> list[Array]:
        """Return each subdomain's part (basis functions, components * k) of a vector."""
        return [part.reshape(len(part) // self.size, -1) for part in self.parts(vector)]

    def modal(self, vector: Array) -> list[Array]:
        """Return each subdomain's coordinates (tests, components * k), orthonormal in L2."""
        return [s.modal(part) for s, part in zip(self.spaces, self.parts(vector), strict=True)]

    def pull(self, modal: list[Array], weights: Array) -> Array:
        """Return the column (unknowns, 1) of the weighted L2 product with given coordinates."""
        parts = zip(self.spaces, modal, np.broadcast_to(weights, self.softest.shape), strict=True)
        pulled = [space.pull(part * own) for space, part, own in parts]
        return np.concatenate([*pulled, np.zeros((self._of_holds, pulled[0].shape[1]))])

    def by_block(self, column: Array) -> Array:
        """Return the length of each subdomain's part of a column of rows."""
        squares = np.add.reduceat(np.abs(column[:, 0]) ** 2, self.matrix.row_starts)
        return np.sqrt(squares[: len(self.spaces)])

    def field(self, vector: Array, errors: Array) -> FeatureField:
        parts = list(zip(self.spaces, self.parts(vector), strict=True))
        coefficients = np.vstack([space.coefficients(part) for space, part in parts])
        exact = {
            n: s.exact_part(part) for n, (s, part) in enumerate(parts) if isinstance(s, ExactSpace)
        }
        if exact:
            found = [
                space.singular_points() for space in self.spaces if isinstance(space, ExactSpace)
            ]
            return ExactField(
                self.cover, coefficients, errors, exact, *map(np.vstack, zip(*found, strict=True))
            )
        return FeatureField(self.cover, coefficients, errors)


def _cell_rows(scheme: WeakScheme, *arguments: Any) -> Array:
    return scheme.cell_rows(*arguments)


def _project(scheme: WeakScheme, *arguments: Any) -> Array:
    return scheme.project(*arguments)


def _load(block: Block, moment: Moment) -> Load:
    return block.load(moment)
