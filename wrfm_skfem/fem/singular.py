"""What the elements' rules miss of a load that is infinite on a vertex, an edge or a face.

Two degrees miss nearly the same part of x^-0.9, so their difference hides it. Doubling the points
of a rule again and again gives a geometric series, whose sum is that part.
"""

import numpy as np

from ..arrays import Array
from ..domain.rules import simplex_rule
from ..problem.forms import Term, total
from ..solution.elements_shapes import shape_functions
from .batches import ElementBatch
from .space import ElementSpace

# An element is examined if its largest value is this multiple of its mean magnitude, and its load
# is not below this share of the largest.
PEAKED, NEGLIGIBLE = 2.0, 1e-6
# At a pole the largest value grows by this factor each time that the points are doubled.
GROWTH = 1.25
# The series counts as falling by at least this factor, which is that of x^-0.98.
SLOWEST = 0.97
# Points per axis of the three rules, by dimension.
COUNTS = {1: (16, 32, 64), 2: (6, 12, 24), 3: (3, 6, 12)}
# Points that are read at once.
CHUNK = 2**16


def missed_load(space: ElementSpace) -> Array:
    """Return what to add to the load vector of a steady problem."""
    missed = np.zeros(space.size, np.result_type(space.problem.dtype, float))
    terms, dim = [term for term in space.problem.load if term.varies_in_space], space.grid.dim
    if not terms:
        return missed
    own = space.cells[0]
    peaks, means = np.hstack([_sizes(_values(space, terms, p), p) for p in space.cells])
    loads = means * np.concatenate([batch.measure[:, 0] for batch in space.cells])
    suspects = np.flatnonzero((peaks > PEAKED * means) & (loads > NEGLIGIBLE * loads.max()))
    step = CHUNK // COUNTS[dim][-1] ** dim
    for start in range(0, len(suspects), step):
        elements, highest = suspects[start : start + step], None
        integrals: list[list[Array]] = []
        for count in COUNTS[dim]:
            barycentric, weights = simplex_rule(dim, count)
            batch = ElementBatch(space.grid, elements, barycentric[1:], weights * own.weights.sum())
            values = _values(space, terms, batch)
            peaks = _sizes(values, batch)[0]
            grows = np.ones(len(peaks), dtype=bool) if highest is None else peaks > GROWTH * highest
            integrals = [[part[grows] for part in parts] for parts in integrals]
            integrals.append([part[grows] for part in _integrals(space, values, batch)])
            elements, highest = elements[grows], peaks[grows]
            if not len(elements):
                break
        else:
            batch = ElementBatch(space.grid, elements, own.local, own.weights)
            held = _integrals(space, _values(space, terms, batch), batch)
            for a, series in enumerate(zip(*integrals, strict=True)):
                unknowns = space.offsets[a] + space.dofs[a].element_dofs[:, elements].T
                np.add.at(missed, unknowns, _limit(*series) - held[a])
    return missed


def _values(space: ElementSpace, terms: list[Term], batch: ElementBatch) -> Array:
    """Return the factors (components, elements, q) of the tests' values."""
    found, count = total(terms, batch.points, None), len(batch.points)
    rows = [np.broadcast_to(found.get((a, 0), 0.0), count) for a in range(space.problem.size)]
    return np.reshape(rows, (len(rows), *batch.measure.shape))


def _sizes(values: Array, batch: ElementBatch) -> Array:
    """Return each element's largest and mean magnitude, (2, elements)."""
    sizes = np.abs(values).sum(axis=0)
    return np.array([sizes.max(axis=1), sizes @ batch.weights / batch.weights.sum()])


def _integrals(space: ElementSpace, values: Array, batch: ElementBatch) -> list[Array]:
    """Return per component the integrals (elements, nodes) against the shape functions."""
    return [
        (own * batch.measure * batch.weights) @ shape_functions(degree, batch.local)[0].T
        for own, degree in zip(values, space.degrees, strict=True)
    ]


def _limit(first: Array, second: Array, third: Array) -> Array:
    """One ratio serves each element, since rough rules also misjudge the shape functions."""
    before, last = (np.abs(step.sum(axis=1)) for step in (second - first, third - second))
    ratio = np.minimum(last / (before + np.finfo(float).tiny), SLOWEST)[:, None]
    return third + (third - second) * ratio / (1 - ratio)
