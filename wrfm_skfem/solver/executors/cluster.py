"""Running tasks on a Dask cluster, where their results stay.

Each result is a task of its own, never scattered data, so Dask can make it again when a worker is
lost. A task runs where most of its arguments are.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any
from uuid import uuid4
from weakref import WeakSet

import dask
from distributed import Client, Future, KilledWorker, as_completed

from ...errors import WRFMError
from ...linalg.pool import Calls, Handle, Pool, Task
from ...threads import one_blas_thread
from .packing import Commons, pack, unpack, weigh

# A mesh travels inside a task, so that it survives every worker; Dask would advise against that.
QUIET = {"distributed.admin.large-graph-warning-threshold": "1 TB"}


@dataclass(frozen=True, eq=False)
class Remote:
    """A value on the cluster. It may refer to the `shared` values. One of those has `commons`."""

    future: Future
    shared: frozenset["Remote"] = frozenset()
    commons: Commons | None = None


class Cluster(Pool):
    def __init__(self, client: Client) -> None:
        if client.asynchronous or client.status != "running":
            raise WRFMError(
                "The Dask client is closed or asynchronous. Pass an open distributed.Client(...)."
            )
        self._client = client
        self._made: WeakSet[Remote] = WeakSet()
        workers = client.sync(client.scheduler.identity, n_workers=-1)["workers"].values()
        self.memory = sum(worker["memory_limit"] or 0 for worker in workers)

    def share(self, value: Any) -> Handle:
        commons = Commons.of(value)
        future = self._submit("share", None, Commons.arrived, commons.token, commons.data)
        self._made.add(remote := Remote(future, commons=commons))
        return remote

    def map(self, task: Task, calls: Calls, flops: float = 0.0) -> list[Handle]:
        calls = list(calls)
        with self._explained():
            jobs = zip(calls, self._homes(calls), strict=True)
            made = [self._start(_keep, task, [call], home) for call, home in jobs]
            self._finish(made)
        return made

    def fetch(self, task: Task, calls: Calls, flops: float = 0.0) -> list[Any]:
        """Calls go in one batch per worker, so that an argument that they share is sent once."""
        calls, batches = list(calls), defaultdict(list)
        with self._explained():
            for number, home in enumerate(self._homes(calls)):
                batches[home].append(number)
            made = [
                self._start(_return, task, [calls[number] for number in numbers], home)
                for home, numbers in batches.items()
            ]
            self._finish(made)
            answers = self._client.gather([remote.future for remote in made])
        results: dict[int, Any] = {}
        for numbers, remote, answer in zip(batches.values(), made, answers, strict=True):
            results.update(zip(numbers, unpack(answer, _commons(remote.shared)), strict=True))
        return [results[number] for number in range(len(calls))]

    def close(self) -> None:
        # A traceback may keep handles alive, and with them their data.
        with suppress(OSError, RuntimeError, CancelledError):
            if self._client.status == "running":
                self._client.cancel([remote.future for remote in self._made])

    def _homes(self, calls: list[tuple[Any, ...]]) -> list[str | None]:
        """Return a worker for each call. Those without data are dealt out in runs, since
        subdomains that are neighbours in the list tend to be so in space."""
        held = [[r.future for r in _remotes(call) if r.commons is None] for call in calls]
        futures = [future for own in held for future in own]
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
        inputs = [*shared, *(remote for remote in remotes if remote not in shared)]
        slots = {remote: _Slot(number) for number, remote in enumerate(inputs)}
        blanks = [_replaced(call, Remote, slots.__getitem__) for call in calls]
        name = getattr(task, "__name__", "part").strip("_")
        job = pack((task, blanks), _commons(shared))
        future = self._submit(name, home, run, job, *(remote.future for remote in inputs))
        self._made.add(remote := Remote(future, frozenset(shared)))
        return remote

    def _submit(self, name: str, home: str | None, *call: Any) -> Future:
        place: dict[str, Any] = {"workers": [home], "allow_other_workers": True} if home else {}
        with dask.config.set(QUIET):
            return self._client.submit(*call, key=f"wrfm_{name}-{uuid4().hex}", **place)

    def _finish(self, made: list[Remote]) -> None:
        """Wait for all, or raise the first fault without waiting for the rest."""
        for future in as_completed([remote.future for remote in made], self._client.loop):
            if future.status in ("error", "cancelled"):
                future.result()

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


class _Kept:
    """A result on a worker. It is packed only when Dask moves it, or spills it to disk."""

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


def _run(job: bytes, inputs: tuple[Any, ...]) -> tuple[list[Any], list[Commons]]:
    commons = [item for item in inputs if isinstance(item, Commons)]
    values = [item.value if isinstance(item, Commons) else item.open(commons) for item in inputs]
    task, calls = unpack(job, commons)
    calls = [_replaced(call, _Slot, lambda slot: values[slot.number]) for call in calls]
    with one_blas_thread():
        return [task(*arguments) for arguments in calls], commons


def _keep(job: bytes, *inputs: Any) -> _Kept:
    (result,), commons = _run(job, inputs)
    return _Kept(result, commons)


def _return(job: bytes, *inputs: Any) -> bytes:
    return pack(*_run(job, inputs))


def _commons(shared: Any) -> list[Commons]:
    return [remote.commons for remote in shared]


def _remotes(call: tuple[Any, ...]) -> list[Remote]:
    items = [item for part in call for item in (part if isinstance(part, list) else [part])]
    return [item for item in items if isinstance(item, Remote)]


def _replaced(call: tuple[Any, ...], kind: type, replace: Task) -> tuple[Any, ...]:
    def one(item: Any) -> Any:
        return replace(item) if isinstance(item, kind) else item

    return tuple([one(item) for item in part] if type(part) is list else one(part) for part in call)
