"""Running tasks here or on workers, with the same result either way.

A task is a pure function of a shared context and its arguments. One whose worker is not ready, or dies, runs here.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

from threadpoolctl import threadpool_limits

from sstplan.parallel.pools import Pool, ProcessPool, available_cores
from sstplan.parallel.threads import Team, ThreadTeam, in_order
from sstplan.stopping import pulse

Result = TypeVar("Result")


class _OneBlasThread:
    """The limit is the whole process's, so of runs in several threads only the last to end may lift it."""

    def __init__(self) -> None:
        self._lock, self._runs, self._limits = threading.Lock(), 0, ExitStack()

    def hold(self) -> None:
        with self._lock:
            self._limits.enter_context(threadpool_limits(1))
            self._runs += 1

    def release(self) -> None:
        with self._lock:
            self._runs -= 1
            if not self._runs:
                self._limits.close()


_ONE_BLAS_THREAD = _OneBlasThread()


class Task(Generic[Result]):
    def __init__(self, workers: "Workers", function: Callable[..., Result], arguments: tuple[Any, ...]) -> None:
        self.workers, self.function, self.arguments, self.context = workers, function, arguments, workers.context
        self.future = workers.pool.submit(function, arguments) if workers.pool.ready() else None

    def result(self) -> Result:
        if self.future is not None:
            while not (self.future.done() or futures.wait([self.future], timeout=0.1).done):
                pulse()
            try:
                return self.future.result()
            except self.workers.pool.losses:
                self.workers.pool.recover(self.future)
        pulse()
        return self.function(self.context, *self.arguments)


class Workers:
    """A context manager that starts workers when they are needed, and stops them at its end."""

    def __init__(
        self, count: int | None = None, scheduler: str | None = None, warm_up: Callable[[], object] = int
    ) -> None:
        """Each process calls `warm_up` before it counts as ready."""
        self.context: Any = None
        self.phase: Callable[[str], object] = str
        """Is told in words what they are busy with."""
        if scheduler is None:
            self.pool: Pool = ProcessPool(count or available_cores(), warm_up)
        else:
            from sstplan.parallel.cluster import ClusterPool  # It needs asyncio, a slow import.

            self.pool = ClusterPool(scheduler)
        self.count = count or self.pool.size

    def __enter__(self) -> "Workers":
        _ONE_BLAS_THREAD.hold()
        return self

    def __exit__(self, *_: object) -> None:
        self.pool.close()
        _ONE_BLAS_THREAD.release()

    def share(self, context: Any) -> None:
        """Set the first argument of later tasks. Each worker receives it once."""
        self.context = context
        self.pool.share(context)

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Task[Result]:
        return Task(self, function, arguments)

    @cached_property
    def threads(self) -> int:
        return min(self.count, available_cores()) if isinstance(self.pool, ProcessPool) else 1

    @property
    def team(self) -> Team:
        return self.pool.team or ThreadTeam(self.threads)

    def map_light(self, function: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]) -> Iterator[Result]:
        """As `map`, for tasks that are over before a process would have started and been sent its context."""
        if self.threads == 1 or len(arguments) <= 1:
            return self.map(function, arguments)
        return in_order([partial(function, self.context, *each) for each in arguments], self.threads)

    def map(self, function: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]) -> Iterator[Result]:
        """Results in order. They are worked out here for as long as no worker is ready."""
        for done, each in enumerate(arguments):
            if len(arguments) - done > 1 and self.pool.ready():
                yield from (task.result() for task in [self.submit(function, *rest) for rest in arguments[done:]])
                return
            pulse()
            yield function(self.context, *each)
