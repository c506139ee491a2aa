"""Timing a solver, and finding the settings with which it reaches an error soonest."""

import gc
import multiprocessing
import os
import signal
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from operator import attrgetter

# A ladder is climbed this many rungs at a time, and then searched downward.
STRIDE = 3
# A ladder is left once a rung that misses the target takes this many times the best time.
HOPELESS = 1.3
# Settings within this factor of the best are timed again, since one run is noisy.
CLOSE = 1.4
# The fastest settings that a search keeps.
FINALISTS = 3
# A run is repeated until these seconds are spent, within these counts. A long one is not.
REPEAT_SECONDS, REPEATS, LONG = 0.5, (2, 20), 2.0


@dataclass(frozen=True)
class Effort:
    """`clock` names a function of `time`. A run is given up after `patience` seconds."""

    clock: str = "perf_counter"
    patience: float = 120.0
    repeat: bool = True


@dataclass
class Attempt:
    """The best time of some `runs`. The error is None where the solver was stopped or failed."""

    settings: dict
    seconds: float
    error: float | None = None
    unknowns: int = 0
    converged: bool = False
    runs: int = 0
    failure: str = ""


class _OutOfPatience(BaseException):
    pass


def in_child(task, *arguments, cores=None):
    """Run a task in a new process, so that threads, imports and peak memory are its own."""
    pinned = {"initializer": os.sched_setaffinity, "initargs": (0, cores)} if cores else {}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), **pinned) as pool:
        return pool.submit(task, *arguments).result()


@contextmanager
def _alarm(effort):
    if not hasattr(signal, "setitimer"):
        yield
        return

    def ring(*_):
        raise _OutOfPatience

    timer, number = signal.ITIMER_REAL, signal.SIGALRM
    if effort.clock == "process_time":
        timer, number = signal.ITIMER_PROF, signal.SIGPROF
    previous = signal.signal(number, ring)
    signal.setitimer(timer, effort.patience)
    try:
        yield
    finally:
        signal.setitimer(timer, 0)
        signal.signal(number, previous)


class Stopwatch:
    """Times `prepare(**settings)()`, and remembers each attempt with its `error(solution)`.

    A solution with a report has converged if it says so, and any other if it meets the `target`.
    """

    def __init__(self, prepare, error, target, effort):
        self.prepare, self.error, self.target, self.effort = prepare, error, target, effort
        self.attempts = {}

    def run(self, settings):
        solve, clock = self.prepare(**settings), getattr(time, self.effort.clock)
        attempt = self.attempts.setdefault(repr(settings), Attempt(settings, float("inf")))
        gc.collect(1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            start, solution = clock(), None
            try:
                with _alarm(self.effort):
                    attempt.unknowns, solution = solve()
            except _OutOfPatience:
                pass
            except Exception as error:
                attempt.failure = f"{type(error).__name__}: {error}"
            attempt.seconds, attempt.runs = min(attempt.seconds, clock() - start), attempt.runs + 1
            if solution is not None and attempt.error is None:
                attempt.error = self.error(solution)
                report = getattr(solution, "report", None)
                attempt.converged = report.converged if report else attempt.error <= self.target
        return attempt

    def repeat(self, settings):
        """Return the best of several runs. Short ones are noisier, so they get more."""
        attempt = self.attempts.get(repr(settings)) or self.run(settings)
        while self.effort.repeat and attempt.error is not None and attempt.seconds < LONG:
            if attempt.runs >= min(max(REPEAT_SECONDS / attempt.seconds, REPEATS[0]), REPEATS[1]):
                break
            self.run(settings)
        return attempt

    def passed(self):
        """Return the attempts that converged, the fastest first."""
        return sorted((a for a in self.attempts.values() if a.converged), key=attrgetter("seconds"))

    def climb(self, ladder):
        below = -1
        for rung in sorted({*range(0, len(ladder), STRIDE), len(ladder) - 1}):
            attempt = self.run(ladder[rung])
            if attempt.converged:
                for lower in range(rung - 1, below, -1):
                    if not self.run(ladder[lower]).converged:
                        break
                return
            below = rung
            if attempt.error is None or any(
                attempt.seconds > HOPELESS * other.seconds for other in self.passed()
            ):
                return

    def search(self, ladders):
        """Return the few fastest settings that meet the target."""
        # The first run also pays for imports, which would end its ladder early.
        self.run(ladders[0][0])
        for ladder in ladders:
            self.climb(ladder)
        passed = self.passed()
        close = [a for a in passed if a.seconds < CLOSE * passed[0].seconds]
        for attempt in close[: 2 * FINALISTS]:
            self.repeat(attempt.settings)
        return [a.settings for a in self.passed() if a in close][:FINALISTS]

    def best(self, finalists, variants):
        """Return the fastest attempt among the finalists, each with the variants that help."""
        best, kept = self.repeat(finalists[0]), {}
        for variant in variants:
            if best.settings | variant == best.settings:
                continue
            other = self.run(best.settings | variant)
            if other.converged and other.seconds < CLOSE * best.seconds:
                self.repeat(other.settings)
            if other.converged and other.seconds < best.seconds:
                best, kept = other, kept | variant
        for settings in finalists[1:]:
            self.repeat(settings | kept)
        return (self.passed() or [best])[0]
