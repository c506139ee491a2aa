"""A problem's coefficients, integrated against scikit-fem's bases by matrix products."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from ..arrays import Array
from ..problem.forms import Coefficients
from .patches import PatchMapping, Shapes

# The shape functions of a component on a patch.
ShapesOf = Callable[[PatchMapping, int], Shapes]


def assemble_matrix(
    parts: Iterable[tuple[PatchMapping, Coefficients]], bases: ShapesOf, offsets: Array
) -> csr_array:
    """Return the matrix. The unknowns of component a start at `offsets[a]`."""
    entries = [(np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int32))]
    for patch, coefficients in parts:
        blocks: dict[tuple[int, int], dict[tuple[int, int], Array]] = defaultdict(dict)
        for (a, i, b, j), value in coefficients.items():
            blocks[a, b][i, j] = patch.weighted(value)[:, None]
        for (a, b), block in blocks.items():
            test, trial = bases(patch, a), bases(patch, b)
            local: Any = sum(
                (test.jets[i] * weights) @ trial.jets[j].mT for (i, j), weights in block.items()
            )
            indices = test.dofs[:, :, None] + offsets[a], trial.dofs[:, None] + offsets[b]
            spread = (np.broadcast_to(k.astype(np.int32), local.shape).ravel() for k in indices)
            entries.append((local.ravel(), next(spread), next(spread)))
    data, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
    return coo_array((data, (rows, columns)), (offsets[-1], offsets[-1])).tocsr()


def assemble_vector(
    parts: Iterable[tuple[PatchMapping, Coefficients]], bases: ShapesOf, offsets: Array
) -> Array:
    vector = np.zeros(offsets[-1])
    for patch, coefficients in parts:
        vector = vector.astype(np.result_type(vector, *coefficients.values()), copy=False)
        for (a, i), value in coefficients.items():
            test = bases(patch, a)
            local = test.jets[i] @ patch.weighted(value)[..., None]
            np.add.at(vector, offsets[a] + test.dofs, local[..., 0])
    return vector
