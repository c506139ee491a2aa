"""How much memory a solve may count on."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

import proclimits

_cluster = ContextVar("cluster_memory", default=0.0)


def available_memory() -> float:
    """Return the bytes of this machine, or of the cluster that runs the solve if it has more."""
    return max(_machine_memory(), _cluster.get())


@contextmanager
def counting_on(cluster_memory: float) -> Iterator[None]:
    token = _cluster.set(cluster_memory)
    try:
        yield
    finally:
        _cluster.reset(token)


@cache
def _machine_memory() -> float:
    """Return the bytes of this machine, or of the container, service or job that limits us."""
    budget = proclimits.get_memory_budget()
    return budget.limit if budget else proclimits.get_machine_memory_bytes() or float("inf")
