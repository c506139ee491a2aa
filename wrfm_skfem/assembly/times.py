"""Reading data at several times at once. What varies gets the times as its first axis."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..problem.forms import Term, total
from ..quadrature.adaptive import Data
from .blocks import Moment


def terms_at(terms: list[Term], points: Points, moment: Moment) -> Data:
    """Return the sum of the terms' coefficients: numbers, (points,), or (times, points)."""
    times, moving = moment.times, [term for term in terms if term.varies_in_time]
    if len(times) == 1 or not moving:
        return total(terms, points, times[0])
    summed: Data = total([term for term in terms if not term.varies_in_time], points, times[0])
    found = [total(moving, points, t) for t in times]
    for key in sorted(set().union(*found)):
        values = [data.get(key, 0.0) for data in found]
        table = np.empty((len(times), len(points)), np.result_type(float, *values))
        for row, value in zip(table, values, strict=True):
            row[:] = value
        summed[key] = summed.get(key, 0.0) + table
    return summed


def values_at(read: Callable[[Any], Any], varies: bool, moment: Moment) -> Array:
    """Return what is read at each time along a last axis, of length one unless it `varies`."""
    if not varies:
        return np.asarray(read(moment.times[0]))[..., None]
    return np.stack([read(t) for t in moment.times], axis=-1)


def stacked(parts: list[Array]) -> Array:
    """Stack arrays (rows, times or 1)."""
    count = max(part.shape[1] for part in parts)
    return np.concatenate([p if p.shape[1] == count else p.repeat(count, axis=1) for p in parts])


def named(name: str, data: Data) -> Data:
    return {(name, *key): value for key, value in data.items()}


def part(name: str, data: Data) -> Data:
    return {key[1:]: value for key, value in data.items() if key[0] == name}
