"""How much memory a solve may count on."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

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
    """Return the bytes of this machine or container, where the system tells."""
    limits = [float("inf")]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)
