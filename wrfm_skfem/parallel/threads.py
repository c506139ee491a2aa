"""Running tasks on threads, where results are shared without a copy."""

import os
import threading
from collections import deque
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import Any

from ..errors import WRFMError
from ..linalg.pool import Calls, Handle, Pool, Task

# Smaller tasks spend their time in the interpreter, where threads only wait for each other.
WORTH_A_THREAD = 1e7
# Seconds between looks at Ctrl-C, which does not end a wait on every system.
GLANCE = 0.2


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers_of(executor: Executor) -> int:
    return getattr(executor, "_max_workers", None) or cores()


def submit(executor: Executor, task: Task, *arguments: Any) -> Future[Any]:
    try:
        return executor.submit(task, *arguments)
    except RuntimeError as refusal:
        raise WRFMError(f"The executor takes no tasks: {refusal}. Pass an open one.") from refusal


class OwnThreads(Pool):
    """The calling thread, and for heavy tasks one more for each further core."""

    def __init__(self) -> None:
        self._cores = cores()
        self._helpers = ThreadPoolExecutor(self._cores, "wrfm")
        self._interrupted = False

    @property
    def team(self) -> Pool:
        return self

    def map(self, task: Task, calls: Calls, flops: float = 0.0) -> list[Handle]:
        calls = list(calls)
        helpers = min(self._cores, len(calls)) - 1
        if flops < WORTH_A_THREAD or helpers < 1:
            return super().map(task, calls)
        try:
            return _Queue(task, calls).run(self._helpers, helpers, take_part=True)
        except KeyboardInterrupt:
            self._interrupted = True
            raise

    fetch = map

    def close(self) -> None:
        self._helpers.shutdown(wait=not self._interrupted)


class LentThreads(Pool):
    """A user's threads. They take all numerical work, one at a time where tasks are small."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    @property
    def team(self) -> Pool:
        return self

    def map(self, task: Task, calls: Calls, flops: float = 0.0) -> list[Handle]:
        if not flops:
            return super().map(task, calls)
        width = workers_of(self._executor) if flops >= WORTH_A_THREAD else 1
        return _Queue(task, list(calls)).run(self._executor, width, take_part=False)

    def fetch(self, task: Task, calls: Calls, flops: float = 0.0) -> list[Any]:
        return self.map(task, calls, flops if flops >= WORTH_A_THREAD else 0.0)


class _Queue:
    """Calls that several threads take in turn, so that none waits in an executor's own queue."""

    def __init__(self, task: Task, calls: list[tuple[Any, ...]]) -> None:
        self.task, self.pending = task, deque(enumerate(calls))
        self.results: list[Any] = [None] * len(calls)
        self.faults: dict[int, Exception] = {}

    def run(self, executor: Executor, helpers: int, take_part: bool) -> list[Any]:
        futures = []
        try:
            for _ in range(min(helpers, len(self.pending))):
                futures.append(submit(executor, copy_context().run, self._drain))
            # A solve on one of the executor's own threads would wait for itself.
            if take_part or threading.current_thread() in getattr(executor, "_threads", ()):
                self._drain()
            else:
                while futures and not any(future.done() for future in futures):
                    wait(futures, GLANCE, FIRST_COMPLETED)
            # A helper that has not started by now has nothing left to do.
            for future in [future for future in futures if not future.cancel()]:
                future.result()
            if self.pending:
                raise WRFMError("The executor was shut down during the solve. Pass an open one.")
        finally:
            self.pending.clear()
            for future in futures:
                future.cancel()
        if self.faults:
            # The earliest, as without threads.
            raise self.faults[min(self.faults)]
        return self.results

    def _drain(self) -> None:
        while True:
            try:
                number, arguments = self.pending.popleft()
            except IndexError:
                return
            try:
                self.results[number] = self.task(*arguments)
            except Exception as fault:
                self.faults[number] = fault
                self.pending.clear()
