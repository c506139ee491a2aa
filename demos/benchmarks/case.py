"""A row of the benchmark: a problem, its tolerance, its truth and its peers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import import_module

import numpy as np

import wrfm_skfem as wrfm
from demos.catalogue import CASES


@dataclass(frozen=True)
class Peer:
    """Another solver, with the settings to search.

    `prepare(**settings)` makes a fresh mesh and returns the function to time. That returns the
    number of unknowns, and the solution as a callable of `x`, or of `(x, t=)`. Each ladder lists
    settings of growing size. `variants` are changes that should alter only the time: each is tried
    on the fastest settings, and kept if it helps. `needs` names a module that may be absent.
    """

    name: str
    prepare: Callable
    ladders: list[list[dict]]
    variants: list[dict] = field(default_factory=list)
    needs: str = "skfem"


@dataclass(frozen=True)
class Benchmark:
    """`prepare()` makes a fresh mesh, and returns the function that states the problem on it.

    `truth()` returns points (dim, n), weights (n,) and the solution there, (..., n). For a problem
    in time the values have the `times` as their first axis. A row with a `measure(result, truth)`
    of its own may have any truth. `calls` take the problem and `tol`: the method and its reference.
    """

    name: str
    title: str
    tol: float
    prepare: Callable[[], Callable[[], wrfm.Problem]]
    truth: Callable[[], tuple]
    peers: tuple[Peer, ...] = ()
    times: tuple[float, ...] = ()
    calls: tuple[Callable, Callable] = (partial(wrfm.solve, progress=False), wrfm.solve_fem)
    measure: Callable | None = None

    def build(self):
        return self.prepare()()

    def error(self, u, truth=None):
        """Return the relative L2 error of a solution, or of any callable like one."""
        truth = self.truth() if truth is None else truth
        if self.measure:
            return float(self.measure(u, truth))
        x, weights, values = truth
        found = np.reshape([u(x, t=t) for t in self.times] or u(x), values.shape)
        misfit, size = (np.sum(weights * np.abs(part) ** 2) for part in (found - values, values))
        return float(np.sqrt(misfit / size))


def stating(make_mesh, state):
    """Return a `prepare` from `make_mesh()` and `state(mesh)`."""

    def prepare():
        mesh = make_mesh()
        return lambda: state(mesh)

    return prepare


def formula(make_rule, exact):
    """Return a `truth` from `make_rule()` and a callable of x."""

    @cache
    def truth():
        rule = make_rule()
        return *rule, exact(rule.x)

    return truth


def elements(make_rule, prepare, **settings):
    """Return a `truth` from `solve_fem`, at settings far tighter than the case's tolerance."""
    return formula(make_rule, lambda x: wrfm.solve_fem(prepare()(), **settings)(x))


def from_catalogue(name, title, tol, case=None, peers=()):
    """A steady case of the catalogue. Its mesh and its problem are both made before the timing."""

    def prepare():
        problem = CASES[case or name].build()
        return lambda: problem

    return Benchmark(name, title, tol, prepare, lambda: CASES[case or name].truth, peers)


def solver(module, *arguments):
    """Return the `prepare` of a module in `solvers`, which is imported only when it runs."""

    def prepare(**settings):
        return import_module(f"{__package__}.solvers.{module}").prepare(*arguments, **settings)

    return prepare
