"""Least squares among the vectors whose every block lies in a subspace of its own."""

import numpy as np

from ..arrays import Array
from .block_matrix import BlockMatrix
from .dense import adjoint
from .least_squares import LeastSquares
from .subspace import Subspace


class Condensed(LeastSquares):
    """Only the subspaces' directions are factorised. Vectors keep all columns of the matrix."""

    def __init__(self, matrix: BlockMatrix, subspaces: list[Subspace], constraints: Array) -> None:
        super().__init__(matrix.restricted(subspaces), None, constraints)
        self._whole = matrix
        starts = matrix.starts.tolist(), self.matrix.starts.tolist()
        self._places = list(zip(subspaces, *starts, strict=True))
        offsets = [(own.offset, at) for own, at, _ in self._places if own.offset is not None]
        dtype = np.result_type(float, *{offset.dtype for offset, _ in offsets})
        self._offset = np.zeros((matrix.shape[1], 1), dtype)
        for offset, start in offsets:
            self._offset[start : start + len(offset)] = offset

    def solve(self, target: Array) -> tuple[Array, Array]:
        solution, residual = super().solve(target - self._whole.times(self._offset))
        return self._offset + self._expanded(solution), residual

    def roughly(self, target: Array) -> Array:
        return self._expanded(super().roughly(target))

    def precondition(self, vector: Array) -> Array:
        rows = adjoint(vector)
        pulled = np.concatenate([own.of_rows(rows[:, at:]) for own, at, _ in self._places], axis=1)
        return self._expanded(self._preconditioned(adjoint(pulled)))

    def _expanded(self, vector: Array) -> Array:
        result = np.zeros((len(self._offset), vector.shape[1]), vector.dtype)
        for subspace, start, first in self._places:
            part = subspace.along(vector[first : first + subspace.size])
            result[start : start + len(part)] = part
        return result
