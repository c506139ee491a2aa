"""What the block algebra needs from whoever runs its tasks."""

from collections.abc import Callable, Iterable
from typing import Any

# Stands for the result of a task. On one machine it is that result; on a cluster, a future.
Handle = Any
Task = Callable[..., Any]
Calls = Iterable[tuple[Any, ...]]


class Pool:
    """Runs tasks in this thread. Arguments may be handles, or lists of them.

    A task may run in another process, or twice, so it must not change its arguments. `memory` is
    the bytes that other machines hold ready for results. It takes `least_tasks` to keep all
    processes busy.
    """

    memory: float = 0.0
    least_tasks = 1

    @property
    def team(self) -> "Pool":
        """A pool for use inside a task. Its own tasks share memory, and may write to it."""
        return Pool()

    def share(self, value: Any) -> Handle:
        """Return a handle to a value that many tasks read. Later changes may not reach them."""
        return value

    def map(self, task: Task, calls: Calls, flops: float = 0.0) -> list[Handle]:
        """Run heavy tasks of about `flops` each, and leave the results where they are made."""
        return [task(*arguments) for arguments in calls]

    def fetch(self, task: Task, calls: Calls, flops: float = 0.0) -> list[Any]:
        """Run light tasks beside their data, and return the results."""
        return [task(*arguments) for arguments in calls]

    def close(self) -> None:
        """Drop what the tasks have left."""
