"""What the block algebra needs from whoever runs its tasks."""

from collections.abc import Callable, Iterable
from typing import Any

# Stands for the result of a task. On one machine it is that result; on a cluster, a future.
Handle = Any


class Pool:
    """Runs tasks in this thread. Arguments may be handles, or lists of them."""

    def share(self, value: Any) -> Handle:
        """Return a handle to a value that many tasks read."""
        return value

    def map(
        self, task: Callable[..., Any], calls: Iterable[tuple[Any, ...]], flops: float = 0.0
    ) -> list[Handle]:
        """Run heavy tasks of about `flops` each, and leave the results where they are made."""
        return [task(*arguments) for arguments in calls]

    def fetch(
        self, task: Callable[..., Any], calls: Iterable[tuple[Any, ...]], flops: float = 0.0
    ) -> list[Any]:
        """Run light tasks beside their data, and return the results."""
        return [task(*arguments) for arguments in calls]
