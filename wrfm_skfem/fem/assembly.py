"""A problem's coefficients, assembled by scikit-fem one pair of components at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array
from skfem import BilinearForm, CellBasis, LinearForm

from ..arrays import Array
from ..problem.forms import Coefficients
from .patches import Patch

# The basis of a component on a patch.
Bases = Callable[[Patch, int], CellBasis]


def assemble_matrix(
    parts: Iterable[tuple[Patch, Coefficients]], bases: Bases, offsets: Array
) -> csr_array:
    """Return the matrix. The unknowns of component a start at `offsets[a]`."""
    shape = (offsets[-1], offsets[-1])
    entries = [coo_array(shape)]
    for patch, coefficients in parts:
        blocks: dict[tuple[int, int], dict[tuple[int, int], Any]] = defaultdict(dict)
        for (a, i, b, j), value in coefficients.items():
            blocks[a, b][i, j] = patch.shaped(value)
        for (a, b), block in blocks.items():
            form = BilinearForm(_integrand(block), dtype=np.result_type(float, *block.values()))
            local = form.elemental(bases(patch, b), bases(patch, a))
            entries.append(coo_array((local.data, local.indices + offsets[[a, b], None]), shape))
    data, rows, columns = (
        np.concatenate([getattr(part, name) for part in entries]) for name in ("data", "row", "col")
    )
    return csr_array((data, (rows, columns)), shape)


def assemble_vector(
    parts: Iterable[tuple[Patch, Coefficients]], bases: Bases, offsets: Array
) -> Array:
    vector = np.zeros(offsets[-1])
    for patch, coefficients in parts:
        vector = vector.astype(np.result_type(vector, *coefficients.values()), copy=False)
        for (a, i), value in coefficients.items():
            form = LinearForm(_load(patch.shaped(value), i), dtype=vector.dtype)
            local = form.elemental(bases(patch, a))
            np.add.at(vector, offsets[a] + local.indices[0], local.data)
    return vector


def _derivative(field: Any, index: int) -> Array:
    return field.grad[index - 1] if index else np.asarray(field)


def _load(value: Any, index: int) -> Callable[..., Array]:
    return lambda v, w: value * _derivative(v, index)


def _integrand(block: dict[tuple[int, int], Any]) -> Callable[..., Array]:
    trial, flux = None, {}

    def integrand(u: Any, v: Any, w: Any) -> Array:
        nonlocal trial
        # scikit-fem pairs one trial function with all tests in a row.
        if u is not trial:
            trial = u
            flux.clear()
            for (i, j), value in block.items():
                flux[i] = flux.get(i, 0) + value * _derivative(u, j)
        first, *others = (part * _derivative(v, i) for i, part in flux.items())
        return sum(others, first)

    return integrand
