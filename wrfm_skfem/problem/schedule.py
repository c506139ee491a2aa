"""A scan of the data in time, so that no step passes over a switch or a short pulse."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import Array
from ..clock import check_deadline
from ..domain.points import Points
from .description import Description
from .forms import Term

# The data are read at this many even times, and at times that close in on the start and on each
# event by these ratios. A pulse that falls between two goes unseen.
SCANNED, TOWARD_START, TOWARD_EVENT = 1000, 1.08, 1.5
# The degree of the polynomials that must match the data between two marks.
DEGREE = 32
# Marks are no closer than this share of the run, and no more than so many.
CLOSEST, MOST_MARKS = 1e-9, 5000
# This many of those from a true edge, the data are smooth again.
BESIDE = 1e4
# In four halvings of its step, a second difference falls 256-fold where the data are smooth,
# and 16-fold at a kink.
SMOOTH_FALL = 80.0
# A jump at less than this share of the points where a term acts is a front passing by. After so
# many, such jumps are no longer followed.
FRONT_SHARE, FOLLOWED_FRONTS = 0.25, 8
# About this many points read a term that varies in space.
PROBED = 400
# No step is below this share of the run.
SHORTEST = 1e-11
# Shares of the run at which the data are surveyed: irrational, so that no period hides them.
SAMPLED = (0.0, 0.3183, 0.7071, 0.9511)
# The scan may take this share of a solve's budget of time. A run reads the data again.
SCAN_SHARE = 0.25

UNFINISHED_MESSAGE = (
    "The data change too often in time for their scan to finish within the budget, so an event "
    "may have been missed. Solve a shorter run, or raise the budget."
)

# The values (rows, points) of some data at a time.
Signal = Callable[[float], Array]


@dataclass(frozen=True)
class Schedule:
    """The data are smooth between `marks`, which include both ends of the run and its events. At
    the `breaks` among them they jump or kink. `peaks` are the times of their largest values."""

    marks: Array
    breaks: Array
    peaks: tuple[float, ...] = ()
    is_complete: bool = True

    @classmethod
    def of(cls, problem: Description, accuracy: float) -> "Schedule":
        """A scan that is late stops, and leaves a schedule that is not complete."""
        assert problem.time is not None
        ends, readers = np.array(problem.time), _readers(problem)
        marks, breaks = [ends[0], *problem.events, ends[1]], [*ends]
        if not readers:
            return cls(np.array(marks), ends)
        scan = _Scan(readers, np.array(marks), accuracy)
        breaks += [event for event in problem.events if scan.is_edge(event)]
        pending = deque(zip(marks, marks[1:], strict=False))
        while pending and len(marks) < MOST_MARKS and not check_deadline():
            start, end = pending.popleft()
            if scan.is_smooth(start, end):
                continue
            cut = scan.edge(start, end)
            if cut is not None and scan.finds_noise(cut):
                pending.append((start, end))
                continue
            if cut is not None:
                breaks.append(cut)
            marks.append((start + end) / 2 if cut is None else cut)
            pending += [(start, marks[-1]), (marks[-1], end)]
        return cls(np.sort(marks), np.sort(breaks), scan.peaks(), not pending)

    @property
    def data_vary(self) -> bool:
        return bool(self.peaks)

    @property
    def length(self) -> float:
        return float(self.marks[-1] - self.marks[0])

    @property
    def shortest(self) -> float:
        """The shortest step. Far from t = 0 the clock itself has too few digits."""
        return max(SHORTEST * self.length, 1e3 * float(np.spacing(np.abs(self.marks).max())))

    @property
    def samples(self) -> list[float]:
        """A few times at which to look at the data's shape in space, the start first."""
        stretches = zip(self.breaks[:6], self.breaks[1:], strict=False)
        times = [self.marks[0] + share * self.length for share in SAMPLED]
        if len(self.breaks) > 2:
            times += [start + SAMPLED[2] * (end - start) for start, end in stretches]
        return list(dict.fromkeys(map(float, [*times, *self.peaks])))

    def stretch(self, time: Any) -> tuple[Any, Any]:
        """Return the breaks before and after the times at which steps start."""
        after = np.searchsorted(self.breaks[:-1], time, side="right")
        return self.breaks[after - 1], self.breaks[after]


class _Scan:
    """One number per time stands for each reader. `sizes` are what their errors are relative to."""

    def __init__(self, readers: list[Signal], marks: Array, accuracy: float) -> None:
        self.readers, self.ends, length = readers, marks[[0, -1]], marks[-1] - marks[0]
        self.closest = max(CLOSEST * length, 64 * np.spacing(np.abs(marks).max()))
        self.accuracy, self.fronts = max(accuracy, 1e-11), 0
        self.sizes, self._largest = np.full((2, len(readers)), 1e-200)
        self._peaks = np.full(len(readers), marks[0])
        times = [marks[0] + length * (np.arange(SCANNED) + 0.47) / SCANNED]
        times.append(marks[0] + self._closing_in(TOWARD_START, length))
        near = self._closing_in(TOWARD_EVENT, length)
        times += [event + np.concatenate([-near, [0], near]) for event in marks[1:-1]]
        wanted = np.concatenate(times)
        wanted = wanted[(wanted > marks[0]) & (wanted < marks[-1])]
        # In sweeps over the whole run, so that a scan that is cut short is only a coarser one.
        sweeps = [wanted[first::32] for first in range(32)]
        values = [self._read(own) for n, own in enumerate(sweeps) if not (n and check_deadline())]
        self.times, self.values = np.concatenate(sweeps[: len(values)]), np.vstack(values)
        self._ignore_noise(times[0][:: SCANNED // 8])

    def _closing_in(self, ratio: float, length: float) -> Array:
        """Distances that grow by a ratio, until the even times are as dense."""
        nearest, farthest = 10 * self.closest, length / SCANNED / (ratio - 1)
        return nearest * ratio ** np.arange(np.log(farthest / nearest) / np.log(ratio))

    def peaks(self) -> tuple[float, ...]:
        return tuple(self._peaks.tolist())

    def finds_noise(self, time: float) -> bool:
        """Whether an edge is only noise or a passing front, which now is allowed for."""
        before, around = self.sizes, time + BESIDE * self.closest * np.arange(-3.5, 4)
        self._ignore_noise(np.clip(around, self.ends[0], self.ends[1] - 3 * self.closest))
        sides = time + self.closest * np.array([-0.5, 0.5])
        for number, read in enumerate(self.readers):
            first, second = (np.abs(read(float(t))).sum(axis=0) for t in sides)
            changes, acting = np.abs(second - first), np.count_nonzero(first + second)
            if 0 < (changes > 1e-3 * first.max() + 1e-300).sum() < FRONT_SHARE * acting:
                self.fronts += 1
                if self.fronts > FOLLOWED_FRONTS:
                    floor = np.eye(len(before))[number] * 30 * changes.sum() / self.accuracy
                    self.sizes = np.maximum(self.sizes, floor)
        return bool((self.sizes > 2 * before).any())

    def _ignore_noise(self, times: Array) -> None:
        """Data that cancel to rounding jump everywhere, which means nothing."""
        steps = np.maximum(1e-3 * self.closest, 4 * np.spacing(np.abs(times)))
        bends = sum(w * self._read(times + n * steps) for n, w in enumerate((1, -3, 3, -1)))
        noise = np.sort(np.abs(bends), axis=0)[-3]
        self.sizes = np.maximum(self.sizes, 100 * noise / self.accuracy)

    def is_smooth(self, start: float, end: float) -> bool:
        if end - start < 4 * self.closest:
            return True
        middle, half = (start + end) / 2, (end - start - self.closest) / 2
        nodes, fit = _interpolation()
        values = self._read(middle + half * nodes)
        series, inside = fit @ values, np.abs(self.times - middle) < half
        found = chebyshev.chebvander((self.times[inside] - middle) / half, DEGREE) @ series
        misfit = np.vstack([series[-3:], found - self.values[inside]])
        if (np.abs(misfit) <= self.accuracy * self.sizes).all():
            return True
        # What these nodes have met must not be lost between those of the parts.
        self.times = np.append(self.times, middle + half * nodes)
        self.values = np.vstack([self.values, values])
        return False

    def is_edge(self, time: float) -> bool:
        reach = min(BESIDE * self.closest, time - self.ends[0], self.ends[1] - time)
        found = self.edge(time - reach, time + 0.9 * reach)
        return found is not None and abs(found - time) < 0.1 * reach

    def edge(self, start: float, end: float) -> float | None:
        """Follow the largest second difference down to a jump or a kink, if there is one."""
        times = np.linspace(start + self.closest / 2, end - self.closest / 2, 5)
        values, faint = self._read(times), max(1e-4 * self.accuracy, 1e-13)
        bends: list[float] = []
        while len(bends) < 60 and (np.diff(times) > 0).all():
            differences = np.abs(np.diff(values, 2, axis=0) / self.sizes).max(axis=1)
            bends.append(differences.max())
            if bends[-1] < faint:
                if len(bends) < 5 or bends[-5] > SMOOTH_FALL * bends[-1]:
                    return None
                break
            kept = int(differences.argmax()) + np.array([0, 0, 1, 1, 2])
            times, values = (times[kept] + times[kept + [0, 1, 0, 1, 0]]) / 2, values[kept]
            values = values.astype(complex)
            values[1::2] = self._read(times[1::2])
        return float(times[2]) if start + self.closest < times[2] < end - self.closest else None

    def _read(self, times: Array) -> Array:
        values = np.array([[_summed(read(t)) for read in self.readers] for t in times.tolist()])
        sizes = np.abs(values)
        self._peaks = np.where(sizes.max(0) > self._largest, times[sizes.argmax(0)], self._peaks)
        self._largest = np.maximum(self._largest, sizes.max(axis=0))
        self.sizes = np.maximum(self.sizes, self._largest)
        return values


@cache
def _interpolation() -> tuple[Array, Array]:
    nodes = chebyshev.chebpts2(DEGREE + 1)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, DEGREE))


def _readers(problem: Description) -> list[Signal]:
    """Return one for each piece of data that varies in time."""
    terms = problem.operator + problem.mass + problem.load + problem.residual
    terms = terms + problem.facet_operator + problem.facet_load
    readers: list[Signal] = [
        partial(_of_term, term, _probe(problem, term)) for term in terms if term.varies_in_time
    ]
    strengths = [(s.strength, s.point.x) for s in problem.sources if s.strength.varies_in_time]
    readers += [partial(strength, x) for strength, x in strengths]
    for number, values in enumerate(problem.dirichlet.values):
        # Each piece has its own points, or a small patch would be passed over among the rest.
        facets = np.flatnonzero((problem.dirichlet.source == number).any(axis=0))
        if values.varies_in_time and len(facets):
            faces = problem.triangulation.facet_faces(facets[:: len(facets) // 200 + 1])
            readers.append(
                partial(problem.dirichlet, problem.triangulation.quadrature.rule(faces, 4))
            )
    if problem.holds_vary_in_time:
        readers.append(lambda t: problem.hold_data(t)[:, None])
    return readers


def _probe(problem: Description, term: Term) -> Points:
    """A coarse mesh gives a term too few points of its own to meet a small source."""
    if term.on_facets or not term.varies_in_space or 2 * len(term.probe) > PROBED:
        return term.probe
    triangulation = problem.triangulation
    inside = (
        np.ones(len(triangulation), bool) if term.mask is None else term.mask[triangulation.cells]
    )
    roots = np.flatnonzero(inside)[:: inside.sum() // PROBED + 1]
    count = int(np.clip((PROBED / len(roots)) ** (1 / problem.dim), 1, 32))
    return triangulation.quadrature.rule(triangulation.simplices(roots), count)


def _of_term(term: Term, probe: Points, t: float) -> Array:
    found = term.coefficients(probe, t)
    parts = (value * (2 + np.sin(hash(key) % 97)) for key, value in found.items())
    return sum(parts, np.zeros((1, len(probe))))


def _summed(values: Array) -> Any:
    return values.ravel() @ _uneven(values.size)


@cache
def _uneven(count: int) -> Array:
    """Weights in no pattern, so that no symmetry of the data cancels."""
    return np.random.default_rng(0).uniform(0.2, 1, count)
