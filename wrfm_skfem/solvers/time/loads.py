"""The loads of a run, as Chebyshev series in time on pieces that follow them."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from ...arrays import Array
from ...clock import check_deadline
from ...problem.schedule import Schedule
from .reduction import Reduction
from .yardstick import Yardstick, slack

# A piece's degree doubles from the first to the last of these, and then it is halved.
FIRST_DEGREE, HIGHEST_DEGREE = 8, 32
# The lowest whose last two terms can show that a piece is not constant.
CONSTANT_DEGREE = 2
# The loads are read at no more times than this, and this multiple of those that the scan asks for.
MOST_SAMPLES, MOST_PER_MARK = 2000, 4 * HIGHEST_DEGREE
# Below this share of the run, the error on a piece counts by its integral.
BRIEF_PIECE = 1e-3
# Right sides that are made at once.
AT_ONCE = 128


@dataclass(frozen=True)
class Piece:
    """`values` (loads, degree + 1) are amplitudes at the `times`, once those have been read."""

    start: float
    end: float
    degree: int
    values: Array | None = None

    @property
    def half(self) -> float:
        """The ends are read from just inside, since the data may jump there."""
        length, rounding = self.end - self.start, np.spacing(max(abs(self.start), abs(self.end)))
        return length / 2 - min(max(1e-9 * length, 16 * rounding), length / 4)

    @property
    def times(self) -> Array:
        return (self.start + self.end) / 2 + self.half * _interpolation(self.degree)[0]

    @property
    def series(self) -> Array:
        assert self.values is not None
        return self.values @ _interpolation(self.degree)[1]


class Loads:
    """The pieces outlast a system, so that the next one starts from what this one has needed."""

    def __init__(self, schedule: Schedule, vary: bool) -> None:
        self.schedule, marks = schedule, schedule.marks.tolist()
        spans = zip(marks, marks[1:], strict=False)
        self.pieces = [Piece(start, end, FIRST_DEGREE * vary) for start, end in spans]
        self._peak = self._accuracy = 0.0

    def begin(self, reduction: Reduction, accuracy: float) -> None:
        """Read the loads of a new system, to an `accuracy` relative to their peak."""
        self.pieces = [_emptied(piece) for piece in self.pieces]
        self._peak, self._accuracy = 0.0, accuracy
        self.read(reduction)

    def read(self, reduction: Reduction) -> None:
        """Read what is missing."""
        wanted = [_unread(piece) for piece in self.pieces]
        times, parts = np.concatenate(wanted).tolist(), []
        for first in range(0, len(times), AT_ONCE):
            check_deadline()
            targets = reduction.system.right_sides(times[first : first + AT_ONCE])
            self._peak = max(self._peak, float(np.linalg.norm(targets, axis=0).max()))
            parts.append(reduction.amplitudes(targets, self._accuracy * self._peak))
        if not parts:
            return
        count = len(reduction.fine.loads)
        found = np.hstack([padded(part, count) for part in parts])
        own = np.split(found, np.cumsum([len(times) for times in wanted])[:-1], axis=1)
        self.pieces = [_filled(*pair) for pair in zip(self.pieces, own, strict=True)]

    @property
    def values(self) -> Array:
        return np.hstack([piece.values for piece in self.pieces])  # type: ignore[misc]

    def errors(self, reduction: Reduction, yardstick: Yardstick) -> Array:
        """Return for each piece the relative error that the tail of its series causes."""
        sketches = yardstick.weights[:, None, None] * reduction.fine.loads.sketches
        errors = np.zeros(len(self.pieces))
        for number, piece in enumerate(self.pieces):
            if piece.degree:
                tail = np.linalg.norm(sketches @ piece.series[:, -2:])
                size = yardstick.size_at(piece.times[1:]).min()
                size *= slack(self.schedule, piece.start, piece.end)
                share = (piece.end - piece.start) / (BRIEF_PIECE * self.schedule.length)
                errors[number] = tail / size * min(share, 1.0)
        return errors

    def refine(self, marked: Array) -> bool:
        """Return whether there was room to refine any of the marked pieces."""
        if sum(p.degree for p in self.pieces) > MOST_SAMPLES + MOST_PER_MARK * len(
            self.schedule.marks
        ):
            return False
        pieces, changed = [], False
        for piece, is_marked in zip(self.pieces, marked, strict=True):
            middle = (piece.start + piece.end) / 2
            if not is_marked or piece.end - middle < self.schedule.shortest:
                pieces.append(piece)
                continue
            changed = True
            if piece.degree < HIGHEST_DEGREE:
                pieces.append(replace(piece, degree=2 * piece.degree))
            else:
                halves = (piece.start, middle), (middle, piece.end)
                pieces += [Piece(*half, piece.degree) for half in halves]
        self.pieces = pieces
        return changed


def padded(amplitudes: Array, count: int) -> Array:
    """Add zeros for the directions that have come since."""
    zeros = np.zeros((count - len(amplitudes), *amplitudes.shape[1:]))
    return np.concatenate([amplitudes, zeros])


def series_at(piece: Piece, series: Array, times: Array) -> Array:
    places = np.clip((times - (piece.start + piece.end) / 2) / piece.half, -1, 1)
    return series @ np.cos(np.arange(piece.degree + 1)[:, None] * np.arccos(places))


def _emptied(piece: Piece) -> Piece:
    """A piece that was constant in one system is read at fewer times in the next."""
    degree = piece.degree
    if piece.values is not None and piece.values.size and degree == FIRST_DEGREE:
        changes = np.abs(piece.values - piece.values[:, :1]).max()
        degree = CONSTANT_DEGREE if changes <= 1e-14 * np.abs(piece.values).max() else degree
    return Piece(piece.start, piece.end, degree)


def _unread(piece: Piece) -> Array:
    if piece.values is None:
        return piece.times
    return piece.times[1::2] if piece.values.shape[1] <= piece.degree else np.zeros(0)


def _filled(piece: Piece, new: Array) -> Piece:
    if piece.values is None:
        return replace(piece, values=new)
    values = padded(piece.values, len(new))
    if new.shape[1]:
        values = np.insert(values.astype(new.dtype), np.arange(1, values.shape[1]), new, axis=1)
    return replace(piece, values=values)


@cache
def _interpolation(degree: int) -> tuple[Array, Array]:
    nodes = chebyshev.chebpts2(degree + 1) if degree else np.zeros(1)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, degree)).T
