"""Running tasks on a Dask cluster, where their results stay.

Each result comes from a task, never from scattered data, so Dask can make it again when a worker is
lost. A task runs where most of its arguments are.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary

import dask
from distributed import Client, Future, KilledWorker, as_completed

from ..errors import WRFMError
from ..linalg.pool import Calls, Handle, Pool, Task
from ..threads import one_blas_thread
from .packing import Commons, pack, unpack, weigh

# A mesh travels inside a task, so that it survives every worker; Dask would advise against that.
QUIET = {"distributed.admin.large-graph-warning-threshold": "1 TB"}
# A task costs the scheduler about a millisecond, so more calls than this go in batches.
ENOUGH_TASKS = 500
# Several tasks for each thread even out the load.
TASKS_PER_THREAD = 4


@dataclass(frozen=True, eq=False)
class Remote:
    """A value on the cluster, at some `place` among a task's results. It may refer to the
    `shared` values, each of which has `commons`."""

    future: Future
    shared: frozenset["Remote"] = frozenset()
    commons: Commons | None = None
    place: int = 0


class Cluster(Pool):
    def __init__(self, client: Client) -> None:
        if client.asynchronous or client.status != "running":
            raise WRFMError(
                "The Dask client is closed or asynchronous. Pass an open distributed.Client(...)."
            )
        self._client = client
        self._made: WeakValueDictionary[Any, Future] = WeakValueDictionary()
        # `client.scheduler_info()` may list only the first few workers.
        workers = client.sync(client.scheduler.identity)["workers"].values()
        self.memory = sum(worker["memory_limit"] or 0 for worker in workers)
        self.least_tasks = TASKS_PER_THREAD * max(sum(worker["nthreads"] for worker in workers), 1)

    def share(self, value: Any) -> Handle:
        commons = Commons.of(value)
        future = self._submit("share", None, Commons.arrived, commons.token, commons.data)
        return Remote(future, commons=commons)

    def map(self, task: Task, calls: Calls, flops: float = 0.0) -> list[Handle]:
        calls = list(calls)
        with self._explained():
            batches, made = self._run(_keep, task, calls, max(len(calls) // ENOUGH_TASKS, 1))
        handles = [
            [replace(remote, place=place) for place in range(len(batch))]
            for batch, remote in zip(batches, made, strict=True)
        ]
        return _in_order(batches, handles)

    def fetch(self, task: Task, calls: Calls, flops: float = 0.0) -> list[Any]:
        """Calls go in one batch per worker, so that an argument that they share is sent once."""
        calls = list(calls)
        with self._explained():
            batches, made = self._run(_return, task, calls, len(calls))
            answers = zip(self._client.gather([r.future for r in made]), made, strict=True)
        return _in_order(batches, [unpack(data, _commons(r.shared)) for data, r in answers])

    def close(self) -> None:
        # A traceback may keep handles alive, and with them their data.
        with suppress(OSError, RuntimeError, CancelledError):
            if self._client.status == "running":
                self._client.cancel(list(self._made.values()))

    def _run(
        self, run: Task, task: Task, calls: list[tuple[Any, ...]], size: int
    ) -> tuple[list[list[int]], list[Remote]]:
        """Run batches of up to `size` calls; return the numbers in each, and its result."""
        by_home, batches, made = defaultdict(list), [], []
        for number, home in enumerate(self._homes(calls)):
            by_home[home].append(number)
        for home, numbers in by_home.items():
            for start in range(0, len(numbers), size):
                batches.append(numbers[start : start + size])
                made.append(self._start(run, task, [calls[n] for n in batches[-1]], home))
        # The first fault is raised without waiting for the rest.
        for future in as_completed([remote.future for remote in made], self._client.loop):
            if future.status in ("error", "cancelled"):
                future.result()
        return batches, made

    def _homes(self, calls: list[tuple[Any, ...]]) -> list[str | None]:
        """Return a worker for each call. Those without data are dealt out in runs, since
        subdomains that are neighbours in the list tend to be so in space."""
        held = [[r.future for r in _remotes(call) if r.commons is None] for call in calls]
        futures = list({future.key: future for own in held for future in own}.values())
        places = self._client.who_has(futures) if futures else {}
        votes = [Counter(w for future in own for w in places.get(future.key, ())) for own in held]
        homes: list[str | None] = [max(vote, key=vote.__getitem__, default=None) for vote in votes]
        if free := [number for number, home in enumerate(homes) if home is None]:
            threads = sorted(self._client.nthreads().items())
            slots = [worker for worker, count in threads for _ in range(count)]
            for place, number in enumerate(free if slots else []):
                homes[number] = slots[place * len(slots) // len(free)]
        return homes

    def _start(
        self, run: Task, task: Task, calls: list[tuple[Any, ...]], home: str | None
    ) -> Remote:
        remotes = list(dict.fromkeys(remote for call in calls for remote in _remotes(call)))
        shared = {r for r in remotes if r.commons}.union(*(remote.shared for remote in remotes))
        inputs = {remote.future.key: remote.future for remote in [*shared, *remotes]}
        numbers = {key: number for number, key in enumerate(inputs)}
        slots = {remote: _Slot(numbers[remote.future.key], remote.place) for remote in remotes}
        blanks = [_replaced(call, Remote, slots.__getitem__) for call in calls]
        name = getattr(task, "__name__", "part").strip("_")
        job = pack((task, blanks), _commons(shared))
        future = self._submit(name, home, run, job, *inputs.values())
        return Remote(future, frozenset(shared))

    def _submit(self, name: str, home: str | None, *call: Any) -> Future:
        place: dict[str, Any] = {"workers": [home], "allow_other_workers": True} if home else {}
        with dask.config.set(QUIET):
            future = self._client.submit(*call, key=f"wrfm_{name}-{uuid4().hex}", **place)
        self._made[future.key] = future
        return future

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except KilledWorker as fault:
            raise WRFMError(
                "One task was running on several Dask workers when they died, most likely for "
                "lack of memory. Give each worker more, or lower features= or subdomains=."
            ) from fault
        except Exception as fault:
            if not isinstance(fault, CancelledError) and self._client.status == "running":
                raise
            raise WRFMError(
                "The Dask cluster was closed or restarted during the solve. Solve again with an "
                "open client."
            ) from fault


@dataclass(frozen=True)
class _Slot:
    """Stands for an input of a task until it runs."""

    number: int
    place: int


class _Kept:
    """Results on a worker. They are packed only when Dask moves them, or spills them to disk."""

    def __init__(self, value: Any, commons: list[Commons], data: bytes | None = None) -> None:
        self._state = value, commons, data

    def open(self, commons: list[Commons]) -> Any:
        value, _, data = self._state
        if data is not None:
            value = unpack(data, commons)
            self._state = value, commons, None
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        value, commons, data = self._state
        return _Kept, (None, [], pack(value, commons) if data is None else data)

    def __sizeof__(self) -> int:
        value, commons, data = self._state
        return weigh(value, commons) if data is None else len(data)


def _execute(job: bytes, inputs: tuple[Any, ...]) -> tuple[list[Any], list[Commons]]:
    commons = [item for item in inputs if isinstance(item, Commons)]
    values = [[item.value] if isinstance(item, Commons) else item.open(commons) for item in inputs]
    task, calls = unpack(job, commons)
    calls = [_replaced(call, _Slot, lambda slot: values[slot.number][slot.place]) for call in calls]
    with one_blas_thread():
        return [task(*arguments) for arguments in calls], commons


def _keep(job: bytes, *inputs: Any) -> _Kept:
    return _Kept(*_execute(job, inputs))


def _return(job: bytes, *inputs: Any) -> bytes:
    return pack(*_execute(job, inputs))


def _in_order(batches: list[list[int]], results: list[list[Any]]) -> list[Any]:
    found = dict(zip(chain(*batches), chain(*results), strict=True))
    return [found[number] for number in range(len(found))]


def _commons(shared: Any) -> list[Commons]:
    return [remote.commons for remote in shared]


def _remotes(call: tuple[Any, ...]) -> list[Remote]:
    items = [item for part in call for item in (part if isinstance(part, list) else [part])]
    return [item for item in items if isinstance(item, Remote)]


def _replaced(call: tuple[Any, ...], kind: type, stand_in: Task) -> tuple[Any, ...]:
    def one(item: Any) -> Any:
        return stand_in(item) if isinstance(item, kind) else item

    return tuple([one(item) for item in part] if type(part) is list else one(part) for part in call)
