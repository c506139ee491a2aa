"""Pools that run a solve's tasks on threads, on a user's executor or on a Dask cluster."""

import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any

from ..errors import WRFMError
from ..linalg.pool import Pool
from ..memory import counting_on
from ..threads import one_blas_thread
from .threads import LentThreads, OwnThreads


@contextmanager
def pool_for(executor: Any) -> Iterator[Pool]:
    """Yield the pool of one solve. A user's executor is left open and empty."""
    with one_blas_thread(), closing(_pool(executor)) as pool, counting_on(pool.memory):
        yield pool


def _pool(executor: Any) -> Pool:
    if executor is None:
        return OwnThreads()
    if isinstance(executor, ThreadPoolExecutor):
        return LentThreads(executor)
    if isinstance(executor, Executor):
        from .processes import Processes

        return Processes(executor)
    # Whoever has a client has imported Dask.
    if "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client):
        from .cluster import Cluster

        return Cluster(executor)
    raise WRFMError(
        f"executor= takes a concurrent.futures executor or a Dask client, not {executor!r}. Pass "
        "one such as ProcessPoolExecutor(4) or distributed.Client(cluster), or leave it out."
    )
