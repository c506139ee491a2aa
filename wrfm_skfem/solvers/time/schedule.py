"""A scan of the data in time, so that no slab steps over a switch or a short pulse."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.polynomial import chebyshev

from ...arrays import Array
from ...problem.description import Description
from ...problem.forms import Term

# The data are read at this many even times. A pulse that falls between two goes unseen.
SCANNED = 1000
# The degree of the polynomials that must match the data between two marks.
DEGREE = 32
# A second difference that outlasts this many halvings of its step belongs to a jump or a kink.
HALVINGS = 12
# Marks are no closer than this share of the run.
CLOSEST = 1e-9
# This many of those from a true edge, the data are smooth again.
BESIDE = 1e4
# Data below this share of their peak have not begun.
QUIET = 1e-6
# Shares of the run at which the data are surveyed: irrational, so that no period hides them.
SAMPLED = (0.0, 0.3183, 0.7071, 0.9511)

Signal = Callable[[float], Array]


@dataclass(frozen=True)
class Schedule:
    """The data are smooth between `marks`, which include both ends of the run. At the `breaks`
    among them they jump or kink. Data that start from next to nothing peak at the `climax`."""

    marks: Array
    breaks: Array
    climax: float | None = None

    @classmethod
    def of(cls, problem: Description, accuracy: float) -> "Schedule":
        assert problem.time is not None
        ends, readers = np.array(problem.time), _readers(problem)
        if not readers:
            return cls(ends, ends)
        scan = _Scan(lambda t: np.array([read(t) for read in readers]), ends, accuracy)
        marks, breaks, pending = [*ends], [*ends], [problem.time]
        while pending:
            start, end = pending.pop()
            if scan.is_smooth(start, end):
                continue
            cut = scan.edge(start, end)
            if cut is not None and scan.finds_noise(cut):
                pending.append((start, end))
                continue
            if cut is not None:
                breaks.append(cut)
            elif end - start > 2 * (ends[1] - ends[0]) / SCANNED:
                cut = (start + end) / 2
            else:
                continue
            marks.append(cut)
            pending += [(start, cut), (cut, end)]
        return cls(np.sort(marks), np.sort(breaks), scan.climax())

    @property
    def samples(self) -> list[float]:
        """A few times at which to look at the data's shape in space, the start first."""
        start, end = self.marks[[0, -1]]
        pieces = np.argsort(np.diff(self.marks), kind="stable")[:2]
        stretches = zip(self.breaks[:6], self.breaks[1:], strict=False)
        spans = {*stretches, *((self.marks[n], self.marks[n + 1]) for n in pieces)} - {(start, end)}
        times = [start + share * (end - start) for share in SAMPLED]
        return [float(t) for t in times + [a + SAMPLED[2] * (b - a) for a, b in sorted(spans)]]

    def stretch(self, time: float) -> tuple[float, float]:
        """Return the breaks before and after a time at which a slab starts."""
        after = int(np.searchsorted(self.breaks, time, side="right"))
        return float(self.breaks[after - 1]), float(self.breaks[after])

    def allows(self, start: float, end: float) -> bool:
        """Whether a slab's few Gauss times will notice what the data do in it."""
        margin = 1e-6 * (end - start)
        return ((self.marks > start + margin) & (self.marks < end - margin)).sum() <= 1


class _Scan:
    def __init__(self, signal: Signal, ends: Array, accuracy: float) -> None:
        self.signal, self.closest = signal, CLOSEST * (ends[1] - ends[0])
        self.times = ends[0] + (ends[1] - ends[0]) * (np.arange(SCANNED) + 0.47) / SCANNED
        self.values = self._read(self.times)
        self.sizes, self.ends = np.abs(self.values).max(axis=0) + 1e-200, ends
        self.accuracy = max(accuracy, 1e-11)
        self._ignore_noise(self.times[:: SCANNED // 8])

    def finds_noise(self, time: float) -> bool:
        """Whether the data around an edge are noisier than was known, which now is allowed for."""
        before, around = self.sizes, time + BESIDE * self.closest * np.arange(-3.5, 4)
        self._ignore_noise(np.clip(around, self.ends[0], self.ends[1] - 3 * self.closest))
        return bool((self.sizes > 2 * before).any())

    def _ignore_noise(self, times: Array) -> None:
        """Data that cancel to rounding jump everywhere, which means nothing."""
        bends = sum(w * self._read(times + n * self.closest) for n, w in enumerate((1, -2, 1)))
        noise = np.sort(np.abs(bends), axis=0)[-3]
        self.sizes = np.maximum(self.sizes, 100 * noise / self.accuracy)

    def climax(self) -> float | None:
        levels = np.abs(self.values) / self.sizes
        late = levels[:, levels[0] < QUIET].sum(axis=1)
        return float(self.times[late.argmax()]) if late.max() > 0.5 else None

    def is_smooth(self, start: float, end: float) -> bool:
        if end - start < 4 * self.closest:
            return True
        middle, half = (start + end) / 2, (end - start - self.closest) / 2
        nodes, fit = _interpolation()
        series = fit @ self._read(middle + half * nodes)
        inside = np.abs(self.times - middle) < half
        found = chebyshev.chebvander((self.times[inside] - middle) / half, DEGREE) @ series
        misfit = np.vstack([series[-3:], found - self.values[inside]])
        return bool((np.abs(misfit) <= self.accuracy * self.sizes).all())

    def edge(self, start: float, end: float) -> float | None:
        """Follow the largest second difference down to a jump or a kink, if there is one."""
        times = np.linspace(start + self.closest / 2, end - self.closest / 2, 5)
        values = self._read(times) / self.sizes
        bends: list[float] = []
        while len(bends) < 60 and (np.diff(times) > 0).all():
            differences = np.abs(np.diff(values, 2, axis=0)).max(axis=1)
            bends.append(differences.max())
            # A smooth bend falls fourfold with each halving, a kink twofold.
            if len(bends) == HALVINGS and bends[-1] < max(bends[-7] / 800, 1e-4 * self.accuracy):
                return None
            if len(bends) > HALVINGS and bends[-1] < 1e-13:
                break
            kept = int(differences.argmax()) + np.array([0, 0, 1, 1, 2])
            times, values = (times[kept] + times[kept + [0, 1, 0, 1, 0]]) / 2, values[kept]
            values[1::2] = self._read(times[1::2]) / self.sizes
        return float(times[2]) if start + self.closest < times[2] < end - self.closest else None

    def _read(self, times: Array) -> Array:
        return np.array([self.signal(float(t)) for t in times])


@cache
def _interpolation() -> tuple[Array, Array]:
    nodes = chebyshev.chebpts2(DEGREE + 1)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, DEGREE))


def _readers(problem: Description) -> list[Callable[[float], complex]]:
    """Return one number per time for each piece of data that varies."""
    terms = problem.operator + problem.mass + problem.load
    terms = terms + problem.facet_operator + problem.facet_load
    readers = [partial(_of_term, term) for term in terms if term.varies_in_time]
    varying = [source for source in problem.sources if source.strength.varies_in_time]
    arrays: list[Signal] = list(varying)
    if problem.dirichlet.varies_in_time:
        facets, triangulation = problem.dirichlet.fixed.any(axis=0), problem.triangulation
        chosen = np.flatnonzero(facets)[:: facets.sum() // 200 + 1]
        probe = triangulation.quadrature.rule(triangulation.facet_faces(chosen), 4)
        arrays.append(partial(problem.dirichlet, probe))
    return [*readers, *(partial(_of_array, read) for read in arrays)]


def _of_term(term: Term, t: float) -> complex:
    weights, found = _uneven(len(term.probe)), term.coefficients(term.probe, t)
    return sum(
        (value * weights).sum() * (2 + np.sin(hash(key) % 97)) for key, value in found.items()
    )


def _of_array(read: Signal, t: float) -> complex:
    values = read(t).ravel()
    return (values @ _uneven(len(values))).item()


@cache
def _uneven(count: int) -> Array:
    """Weights in no pattern, so that no symmetry of the data cancels."""
    return np.random.default_rng(0).uniform(0.2, 1, count)
