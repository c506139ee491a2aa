"""Finding the settings with which a solver reaches an error soonest."""

import gc
import multiprocessing
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from importlib import import_module
from operator import attrgetter

from .models import MODELS

# A ladder is climbed this many rungs at a time, and then searched downward.
STRIDE = 3
# A ladder is left once a rung that misses the target takes this many times the best time.
HOPELESS = 1.3
# Settings within this factor of the best are timed again, since one run is noisy.
CLOSE = 1.4
# Runs of more seconds than this are repeated only once.
LONG = 1.0


@dataclass(frozen=True)
class Effort:
    """`repeats` runs of a finalist, or more until `seconds` are spent. `clock` is from `time`.

    A search that is not `thorough` takes one ladder and no variants.
    """

    repeats: int = 3
    seconds: float = 0.5
    thorough: bool = True
    clock: str = "perf_counter"


@dataclass(frozen=True)
class Entrant:
    """A solver with the settings to search.

    Each ladder lists settings of growing size. `variants` are changes that should alter only the
    time: each is tried on the fastest settings, and kept if it helps.
    """

    name: str
    module: str
    ladders: list[list[dict]]
    variants: list[dict] = field(default_factory=list)
    patience: float = 10.0


@dataclass
class Attempt:
    settings: dict
    seconds: float
    error: float
    unknowns: int
    runs: int = 0


@dataclass
class Result:
    """`best` is the fastest attempt that met the target, or else the most accurate."""

    best: Attempt
    reached: bool
    attempts: list[Attempt]


def in_child(task, *arguments, cores=None):
    """Run a task in a new process, so that threads, imports and peak memory are its own."""
    pinned = {"initializer": os.sched_setaffinity, "initargs": (0, cores)} if cores else {}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), **pinned) as pool:
        return pool.submit(task, *arguments).result()


class Stopwatch:
    """Times one solver on one model, and remembers each attempt."""

    def __init__(self, module, model, target, effort):
        self.prepare = import_module(f"{__package__}.solvers.{module}").prepare
        self.model, self.target, self.effort = MODELS[model], target, effort
        self.attempts = {}

    def run(self, settings):
        solve = self.prepare(self.model, self.target, **settings)
        clock = getattr(time, self.effort.clock)
        gc.collect(1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            start = clock()
            unknowns, solution = solve()
            seconds = clock() - start
            key = repr(settings)
            if key not in self.attempts:
                error = self.model.error(solution)
                self.attempts[key] = Attempt(settings, seconds, error, unknowns)
        attempt = self.attempts[key]
        attempt.seconds, attempt.runs = min(attempt.seconds, seconds), attempt.runs + 1
        return attempt

    def repeat(self, settings):
        """Return the best of several runs. Short ones are noisier, so they get more."""
        attempt = self.attempts.get(repr(settings)) or self.run(settings)
        least = self.effort.repeats if attempt.seconds < LONG else min(self.effort.repeats, 2)
        while attempt.runs < max(least, min(self.effort.seconds / attempt.seconds, 20)):
            self.run(settings)
        return attempt

    def vary(self, best, variants):
        """Return the changes that save time and keep the accuracy."""
        kept = {}
        for variant in variants:
            if best.settings | variant == best.settings:
                continue
            other = self.run(best.settings | variant)
            if other.error <= self.target and other.seconds < CLOSE * best.seconds < LONG:
                self.repeat(other.settings)
            if other.error <= self.target and other.seconds < best.seconds:
                best, kept = other, kept | variant
        return kept

    def passed(self):
        met = [attempt for attempt in self.attempts.values() if attempt.error <= self.target]
        return sorted(met, key=attrgetter("seconds"))

    def climb(self, ladder, patience):
        below = -1
        for rung in sorted({*range(0, len(ladder), STRIDE), len(ladder) - 1}):
            attempt = self.run(ladder[rung])
            if attempt.error <= self.target:
                for lower in range(rung - 1, below, -1):
                    if not self.run(ladder[lower]).error <= self.target:
                        break
                return
            below = rung
            if attempt.seconds > min([patience] + [HOPELESS * a.seconds for a in self.passed()]):
                return


def search(entrant, model, target, effort):
    watch = Stopwatch(entrant.module, model, target, effort)
    # The first run also pays for imports, which would end its ladder early.
    if len(entrant.ladders[0]) > 1:
        watch.run(entrant.ladders[0][0])
    for ladder in entrant.ladders[: None if effort.thorough else 1]:
        watch.climb(ladder, entrant.patience)
    passed = watch.passed()
    close = [attempt for attempt in passed if attempt.seconds < CLOSE * passed[0].seconds]
    if close:
        kept = watch.vary(watch.repeat(close[0].settings), entrant.variants * effort.thorough)
        for attempt in close[: 3 if effort.thorough else 1]:
            watch.repeat(attempt.settings | kept)
    attempts = list(watch.attempts.values())
    best = watch.passed()[0] if passed else min(attempts, key=attrgetter("error"))
    return Result(best, bool(passed), attempts)
