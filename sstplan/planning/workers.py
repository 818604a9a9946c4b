"""Running tasks here or in joblib's worker processes, with the same result either way.

A task is a pure function of a shared context and its arguments. Processes start only once enough work has been done to
repay them, and a task whose worker dies is run again.
"""

import pickle
import signal
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent import futures
from functools import lru_cache
from pathlib import Path
from typing import Any, Generic, TypeVar

from threadpoolctl import threadpool_limits

Result = TypeVar("Result")

START_AFTER_SECONDS = 1.0
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")


def available_cores() -> int:
    import joblib

    return int(joblib.cpu_count())


class Task(Generic[Result]):
    def __init__(self, workers: "Workers", function: Callable[..., Result], arguments: tuple[Any, ...]) -> None:
        self.workers, self.function, self.arguments, self.context = workers, function, arguments, workers.context
        self.future = workers.send(function, arguments)

    def result(self) -> Result:
        if self.future is not None:
            while not futures.wait([self.future], timeout=0.1).done:
                self.workers.pulse()
            try:
                return self.future.result()
            except (futures.BrokenExecutor, futures.CancelledError):
                self.workers.discard(self.future)
        self.workers.pulse()
        return self.function(self.context, *self.arguments)


class Workers:
    """A context manager. `pulse` is called while waiting, and may raise to give up."""

    def __init__(self, count: int, pulse: Callable[[], None] = lambda: None) -> None:
        self.count, self.pulse = count, pulse
        self.context: Any = None
        self.restarts = 0
        self._began = time.monotonic()
        self._pool: Any = None
        self._greetings: list[futures.Future[Any]] = []
        self._sent: set[futures.Future[Any]] = set()
        self._shared: Path | None = None

    def __enter__(self) -> "Workers":
        self._folder = tempfile.TemporaryDirectory(prefix="sstplan-")
        self._limits = threadpool_limits(1)
        self._threads = futures.ThreadPoolExecutor(self.count)
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()
        self._threads.shutdown(cancel_futures=True)
        self._limits.restore_original_limits()
        self._folder.cleanup()

    def share(self, context: Any) -> None:
        """Set the first argument of later tasks. Each worker loads it once."""
        self.context, self._shared = context, None

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Task[Result]:
        return Task(self, function, arguments)

    def map(self, function: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]) -> list[Result]:
        results: list[Result] = []
        while len(results) < len(arguments) and (len(arguments) - len(results) == 1 or not self._ready()):
            self.pulse()
            results.append(function(self.context, *arguments[len(results)]))
        return results + [task.result() for task in [self.submit(function, *each) for each in arguments[len(results) :]]]

    def threads(self, function: Callable[[Any], Result], items: Iterable[Any]) -> Iterable[Result]:
        """A map for linear algebra, which needs no process because it releases the interpreter."""
        return self._threads.map(function, items) if self.count > 1 else map(function, items)

    def send(self, function: Callable[..., Result], arguments: tuple[Any, ...]) -> "futures.Future[Result] | None":
        if not self._ready():
            return None
        if self._shared is None:
            with tempfile.NamedTemporaryFile(dir=self._folder.name, delete=False) as file:
                pickle.dump(self.context, file, pickle.HIGHEST_PROTOCOL)
            self._shared = Path(file.name)
        try:
            future: futures.Future[Result] = self._pool.submit(_run, self._shared, function, arguments)
        except futures.BrokenExecutor:
            self._restart()
            return None
        self._sent = {each for each in self._sent if not each.done()} | {future}
        return future

    def discard(self, failed: "futures.Future[Any]") -> None:
        if failed in self._sent:
            self._restart()

    def _ready(self) -> bool:
        if self._pool is None and self.count > 1 and time.monotonic() - self._began >= START_AFTER_SECONDS:
            from joblib.externals.loky import ProcessPoolExecutor

            self._pool = ProcessPoolExecutor(self.count, initializer=_prepare, env=_ONE_THREAD)
            self._greetings = [self._pool.submit(int)]
            if not START_AFTER_SECONDS:
                futures.wait(self._greetings)
        return self._pool is not None and all(greeting.done() for greeting in self._greetings)

    def _restart(self) -> None:
        self._stop()
        self.restarts += 1
        self._began = time.monotonic()

    def _stop(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
        self._pool, self._sent = None, set()


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the main process's to handle.
    import sstplan.planning.node  # noqa: F401 - so that the first task does not wait for the imports.


@lru_cache(maxsize=1)
def _load(path: Path) -> Any:
    return pickle.loads(path.read_bytes())  # Written by this run, in a folder that only its user can enter.


def _run(path: Path, function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    return function(_load(path), *arguments)
