"""Whitening a Gram matrix that falls apart into independent groups of rows."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import Array
from .dense import whitening

# Smaller matrices are not worth taking apart.
WORTH_GROUPING = 100


class InverseCholesky:
    """A matrix W with W @ gram @ W^H near the identity. Only the lower triangle is read.

    `labels` numbers the independent groups, if they are known.
    """

    def __init__(self, gram: Array, shift: float, labels: Array | None = None) -> None:
        self.size, self.groups = len(gram), [np.arange(len(gram))]
        if self.size > WORTH_GROUPING:
            if labels is None:
                scale = np.sqrt(np.abs(gram.diagonal()))
                labels = connected_components(np.abs(gram) > 1e-14 * np.outer(scale, scale))[1]
            self.groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        whole = len(self.groups) == 1
        self.parts = [whitening(gram if whole else gram[np.ix_(g, g)], shift) for g in self.groups]

    def __len__(self) -> int:
        return self.size

    def __matmul__(self, rows: Array) -> Array:
        """The result's rows come group by group."""
        result, start = np.empty(rows.shape, np.result_type(rows, self.parts[0])), 0
        for group, part in zip(self.groups, self.parts, strict=True):
            own = rows if len(group) == self.size else rows.take(group, axis=0)
            np.matmul(part, own, out=result[start : start + len(group)])
            start += len(group)
        return result
