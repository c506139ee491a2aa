"""Running the assembly on an executor of processes.

Such an executor keeps nothing between tasks, so the blocks come home. Threads here then factorise
them, which costs less than sending them out again.
"""

from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from itertools import pairwise
from typing import Any

from ..errors import WRFMError
from ..linalg.pool import Calls, Handle, Task
from ..threads import one_blas_thread
from .packing import Commons, pack, unpack
from .threads import GLANCE, OwnThreads, submit, workers_of

# Each batch carries the whole problem, so they are few; several per worker even out the load.
BATCHES_PER_WORKER = 8


class Processes(OwnThreads):
    """Tasks that read a shared value go to the executor."""

    def __init__(self, executor: Executor) -> None:
        super().__init__()
        self._executor, self.least_tasks = executor, BATCHES_PER_WORKER * workers_of(executor)

    def share(self, value: Any) -> Handle:
        return Commons.of(value)

    def map(self, task: Task, calls: Calls, flops: float = 0.0) -> list[Handle]:
        calls = list(calls)
        commons = list({item for call in calls for item in call if isinstance(item, Commons)})
        if not commons:
            return super().map(task, calls, flops)
        calls = [tuple(a.value if isinstance(a, Commons) else a for a in call) for call in calls]
        workers, parcels = workers_of(self._executor), [(c.token, c.data) for c in commons]
        count = min(len(calls), BATCHES_PER_WORKER * workers)
        futures: list[Future[bytes]] = []
        try:
            for start, end in pairwise(n * len(calls) // count for n in range(count + 1)):
                batch = pack((task, calls[start:end]), commons)
                # A process pool cannot cancel what it has queued, so nothing waits there.
                while len(running := [f for f in futures if not f.done()]) >= workers:
                    wait(running, GLANCE, FIRST_COMPLETED)
                for future in futures:
                    if future.done():
                        future.result()
                futures.append(submit(self._executor, _run, batch, parcels))
            return [result for future in futures for result in unpack(future.result(), commons)]
        except (BrokenExecutor, CancelledError) as fault:
            raise WRFMError(
                "The executor lost a process or was shut down during the solve. If memory ran "
                "out, use fewer workers. A Dask client survives the loss of a worker."
            ) from fault
        finally:
            for future in futures:
                future.cancel()

    fetch = map


def _run(batch: bytes, parcels: list[tuple[str, bytes]]) -> bytes:
    # Unpacked here, since a fault while the executor unpacks would break it for good.
    commons = [Commons.arrived(*parcel) for parcel in parcels]
    task, calls = unpack(batch, commons)
    with one_blas_thread():
        return pack([task(*arguments) for arguments in calls], commons)
