"""Pools that run a solve's tasks on threads, on a user's executor or on a Dask cluster."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from ..errors import WRFMError
from ..linalg.pool import Handle, Pool
from ..threads import one_blas_thread

# Smaller tasks spend their time in the interpreter, where threads only wait for each other.
WORTH_A_THREAD = 1e7


@contextmanager
def pool_for(executor: Any) -> Iterator[Pool]:
    with one_blas_thread():
        if executor is None:
            cores = (
                len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
            )
            with ThreadPoolExecutor(cores) as threads:
                yield Pool() if cores == 1 else Threads(threads)
        elif isinstance(executor, ThreadPoolExecutor):
            yield Threads(executor)
        else:
            raise WRFMError(
                f"executor= takes a concurrent.futures executor or a Dask client, not {executor!r}."
            )


class Threads(Pool):
    def __init__(self, executor: Executor) -> None:
        self.executor = executor

    def map(
        self, task: Callable[..., Any], calls: Iterable[tuple[Any, ...]], flops: float = 0.0
    ) -> list[Handle]:
        calls = list(calls)
        if flops < WORTH_A_THREAD or len(calls) < 2:
            return super().map(task, calls)
        return list(self.executor.map(task, *zip(*calls, strict=True)))

    fetch = map
