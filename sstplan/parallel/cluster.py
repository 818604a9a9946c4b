"""Tasks and teams on a Dask cluster. Only what this run pickled is ever unpickled, over the cluster's network."""

import asyncio
import pickle
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent import futures
from contextlib import suppress
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sstplan.arrays import Floats
from sstplan.errors import InputError
from sstplan.parallel.pools import Future
from sstplan.parallel.threads import Abandoned, Pulse, Result, ThreadTeam

CONNECT_SECONDS = 10
MOST_ATTEMPTS = 3
"""Of a team that keeps losing workers. Then its work is done here."""
PATIENCE_SECONDS = 3600
"""A member that hears nothing for this long frees its memory."""


class ClusterPool:
    """Dask itself runs a task again if its worker dies. What it cannot recover counts as lost."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. Install the extra: pip install '.[cluster]' in sstplan's folder."
            ) from None
        try:
            self._client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
            self._client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except (OSError, ValueError):
            if hasattr(self, "_client"):
                self._client.close()
            raise InputError(
                f"--scheduler {address}: no Dask scheduler with a worker answers there. Start them with `dask "
                "scheduler` and `dask worker ADDRESS`, or check the address."
            ) from None
        self.size = int(sum(self._client.nthreads().values()))
        self.losses: tuple[type[BaseException], ...] = (distributed.KilledWorker, futures.CancelledError, OSError)
        self._executor = self._client.get_executor(pure=False)
        self.team = ClusterTeam(self._client, self.size, self.losses)
        self.share(None)

    def start(self) -> None:
        """Nothing to do: its workers are running."""

    def share(self, context: Any) -> None:
        self._context = context
        self._shared: Any = None

    def ready(self) -> bool:
        return bool(self._client.status == "running")

    def submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Future | None:
        try:
            if self._shared is None or self._shared.status != "finished":
                if not self._client.nthreads():
                    return None
                parcel = _Parcel(pickle.dumps(self._context))
                self._shared = self._client.scatter(parcel, broadcast=True, hash=False, timeout=CONNECT_SECONDS)
            return self._executor.submit(_run_from_parcel, self._shared, _Parcel(pickle.dumps((function, arguments))))
        except (futures.CancelledError, OSError, RuntimeError):
            return None

    def recover(self, lost: Future) -> None:
        """Nothing to do: `submit` sends the context again if it is gone."""

    def close(self) -> None:
        self._client.close()


class _Parcel:
    """Keeps Dask from looking into a task's arguments, and is unpacked once per worker."""

    def __init__(self, packed: bytes) -> None:
        self._packed, self._lock = packed, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self._packed or pickle.dumps(self._content),)

    def content(self) -> Any:
        with self._lock:
            if self._packed:
                self._content = pickle.loads(self._packed)
                self._packed = b""
        return self._content


def _run_from_parcel(context: _Parcel, call: _Parcel) -> Any:
    function, arguments = call.content()
    shared = context.content()
    threadpool_limits(1)
    return function(shared, *arguments)


def combined(parts: Sequence[Floats], greatest: int) -> Floats:
    """The greatest of each of the first so many numbers, and the sums of the others, always in the same order."""
    table = np.array(parts)
    return np.append(table[:, :greatest].max(axis=0), table[:, greatest:].sum(axis=0))


class ClusterTeam:
    """Each member is a Dask actor, and keeps its data until all are done. Only what they exchange travels."""

    least_work = 12_000

    def __init__(self, client: Any, size: int, losses: tuple[type[BaseException], ...]) -> None:
        self._client, self.size, self._losses = client, size, losses
        self.memories = len(client.nthreads())

    def run(self, function: Callable[..., Result], arguments: Sequence[tuple[Any, ...]], pulse: Pulse) -> list[Result]:
        """If a worker is lost, the same members start again on those that are left."""
        for _ in range(MOST_ATTEMPTS if len(arguments) > 1 else 0):
            with suppress(*self._losses, RuntimeError):  # Dask raises the latter for an actor that is gone.
                if self._client.status != "running" or not (threads := self._client.nthreads()):
                    break
                places = sorted((thread, address) for address, count in threads.items() for thread in range(count))
                placed = [
                    self._client.submit(_Member, actor=True, pure=False, workers=[places[rank % len(places)][1]])
                    for rank in range(len(arguments))
                ]
                with self._client.as_current():  # An actor's handle looks for it.
                    return self._in_step(placed, function, arguments, pulse)
        return ThreadTeam(len(arguments)).run(function, arguments, pulse)

    def _in_step(
        self, placed: list[Any], function: Callable[..., Result], arguments: Sequence[tuple[Any, ...]], pulse: Pulse
    ) -> list[Result]:
        def waited(answer: Any) -> Any:
            while True:
                with suppress(TimeoutError):
                    return answer.result(timeout=0.5)
                pulse()
                if not addresses <= self._client.nthreads().keys():
                    raise futures.CancelledError

        addresses, members = set(self._client.nthreads()), list[Any]()
        try:
            members += map(waited, placed)
            asked = [each.start(pickle.dumps((function, own))) for each, own in zip(members, arguments, strict=True)]
            while True:
                kinds, values = zip(*(pickle.loads(waited(each)) for each in asked), strict=True)
                if "fault" in kinds:
                    raise values[kinds.index("fault")]
                if "result" in kinds:
                    return list(values)
                pulse()
                numbers = combined([own for own, _ in values], values[0][1]).tobytes()
                asked = [each.resume(numbers) for each in members]
        finally:
            for future in placed:
                future.release()


class _Member:
    """Runs a function on a thread of its own. Each call returns when that next has something to tell."""

    def __init__(self) -> None:
        self._inbox = queue.SimpleQueue[bytes | None]()
        self._outbox = asyncio.Queue[bytes]()

    async def start(self, call: bytes) -> bytes:
        loop, outbox = asyncio.get_running_loop(), self._outbox

        def tell(kind: str, value: object) -> None:
            loop.call_soon_threadsafe(outbox.put_nowait, pickle.dumps((kind, value)))

        threading.Thread(target=_take_part, args=(call, self._inbox, tell), daemon=True).start()
        return await outbox.get()

    async def resume(self, numbers: bytes) -> bytes:
        self._inbox.put(numbers)
        return await self._outbox.get()

    def __del__(self) -> None:
        self._inbox.put(None)


def _take_part(call: bytes, inbox: queue.SimpleQueue[bytes | None], tell: Callable[[str, object], None]) -> None:
    abandoned = False

    def exchange(own: Floats, greatest: int) -> Floats:
        nonlocal abandoned
        if not abandoned:
            tell("numbers", (own, greatest))
            with suppress(queue.Empty):
                if (numbers := inbox.get(timeout=PATIENCE_SECONDS)) is not None:
                    return np.frombuffer(numbers)
        abandoned = True
        return own + np.nan

    def check() -> None:
        if abandoned:
            raise Abandoned

    try:
        function, arguments = pickle.loads(call)
        threadpool_limits(1)
        tell("result", function(exchange, check, *arguments))
    except Exception as fault:
        with suppress(RuntimeError):  # The worker has closed.
            tell("fault", fault)
