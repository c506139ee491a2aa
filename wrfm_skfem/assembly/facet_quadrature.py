"""Quadrature points of a subdomain, repeated at the Gauss times of a slab if there is one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.frame import Frame
from ..domain.points import Points
from ..domain.rules import gauss
from ..problem.forms import Term, total
from ..quadrature.adaptive import Data


@dataclass(frozen=True)
class Span:
    """The times of a slab: `count` Gauss nodes over a `duration`, or one None without time."""

    duration: float | None
    count: int

    @property
    def nodes(self) -> list[Array]:
        """The nodes in [-1, 1], as a list that extends those of the axes in space."""
        return [] if self.duration is None else [gauss(self.count)[0]]

    @property
    def weights(self) -> Array:
        """The weights of a mean over the slab."""
        return np.ones(1) if self.duration is None else gauss(self.count)[1] / 2

    @property
    def length(self) -> float:
        return 1.0 if self.duration is None else self.duration

    def times(self, start: Any) -> list[Any]:
        if self.duration is None:
            return [start]
        return (start + self.duration * (self.nodes[0] + 1) / 2).tolist()

    def gather(self, read: Callable[[Any], Data], varies: bool, start: Any, size: int) -> Data:
        """Return the data at the slab's times: numbers, (size,), or (times, size)."""
        if self.duration is None or not varies:
            return read(start)
        found = [read(t) for t in self.times(start)]
        return {
            key: np.array([np.broadcast_to(data.get(key, 0.0), size) for data in found])
            for key in sorted(set().union(*found))
        }

    def terms(self, terms: list[Term], points: Points, start: float | None) -> Data:
        varies = any(term.varies_in_time for term in terms)
        return self.gather(lambda t: total(terms, points, t), varies, start, len(points))


class FacetQuadrature:
    """Points at each time of a span. Flat arrays run through the points first."""

    def __init__(self, points: Points, span: Span) -> None:
        self.points, self.span = points, span
        self.shape = len(span.weights), len(points)

    @cached_property
    def weights(self) -> Array:
        return np.outer(self.span.length * self.span.weights, self.points.weights).ravel()

    def local(self, frame: Frame) -> Array:
        xi = frame.local(self.points.x)
        if self.span.duration is None:
            return xi
        return np.vstack([np.tile(xi, self.shape[0]), np.repeat(self.span.nodes[0], self.shape[1])])

    def flat(self, value: Any) -> Array:
        spread = np.empty(self.shape, dtype=np.result_type(value))
        spread[...] = value
        return spread.ravel()


def named(name: str, data: Data) -> Data:
    return {(name, *key): value for key, value in data.items()}


def part(name: str, data: Data) -> Data:
    return {key[1:]: value for key, value in data.items() if key[0] == name}
