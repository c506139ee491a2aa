"""A problem's coefficients, integrated against scikit-fem's bases by matrix products."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from ..arrays import Array
from ..problem.forms import Coefficients
from .batches import ElementBatch, Shapes

# The shape functions of a component on a batch.
ShapesOf = Callable[[ElementBatch, int], Shapes]


def assemble_matrix(
    parts: Iterable[tuple[ElementBatch, Coefficients]], bases: ShapesOf, offsets: Array
) -> csr_array:
    """Return the matrix. The unknowns of component a start at `offsets[a]`."""
    entries = [(np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int32))]
    for batch, coefficients in parts:
        blocks: dict[tuple[int, int], dict[tuple[int, int], Array]] = defaultdict(dict)
        for (a, i, b, j), value in coefficients.items():
            blocks[a, b][i, j] = batch.weighted(value)[:, None]
        for (a, b), block in blocks.items():
            test, trial = bases(batch, a), bases(batch, b)
            local: Any = sum(
                (test.jets[i] * weights) @ trial.jets[j].mT for (i, j), weights in block.items()
            )
            indices = test.dofs[:, :, None] + offsets[a], trial.dofs[:, None] + offsets[b]
            spread = (np.broadcast_to(k.astype(np.int32), local.shape).ravel() for k in indices)
            entries.append((local.ravel(), next(spread), next(spread)))
    data, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
    return coo_array((data, (rows, columns)), (offsets[-1], offsets[-1])).tocsr()


def assemble_vector(
    parts: Iterable[tuple[ElementBatch, Coefficients]], bases: ShapesOf, offsets: Array
) -> Array:
    vector = np.zeros(offsets[-1])
    for batch, coefficients in parts:
        vector = vector.astype(np.result_type(vector, *coefficients.values()), copy=False)
        for (a, i), value in coefficients.items():
            test = bases(batch, a)
            local = test.jets[i] @ batch.weighted(value)[..., None]
            np.add.at(vector, offsets[a] + test.dofs, local[..., 0])
    return vector
