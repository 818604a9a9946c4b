"""Where tasks can run: joblib's processes on this machine, or a Dask cluster.

Only what this run pickled is ever unpickled: from a folder that no other user can enter, or over the cluster's network.
"""

import os
import pickle
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from sstplan.errors import InputError

START_AFTER_SECONDS = 3.0
"""Each process costs a second or two to start, which a run that is soon over never earns back."""
CONNECT_SECONDS = 10
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

Future = futures.Future[Any]


class Pool(Protocol):
    size: int
    losses: tuple[type[BaseException], ...]
    """What a future raises when its worker, and not its task, has failed."""

    def share(self, context: Any) -> None: ...
    def ready(self) -> bool: ...
    def submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Future | None: ...
    def recover(self, lost: Future) -> None: ...
    def close(self) -> None: ...


def available_cores() -> int:
    from joblib import cpu_count

    return int(cpu_count())


class ProcessPool:
    losses: tuple[type[BaseException], ...] = (futures.BrokenExecutor, futures.CancelledError)

    def __init__(self, size: int, warm_up: Callable[[], object]) -> None:
        self.size, self._warm_up, self._idle_since = size, warm_up, time.monotonic()
        self._executor: Any = None
        self._sent: set[Future] = set()
        self._folder = tempfile.TemporaryDirectory(prefix="sstplan-")
        self.share(None)

    def share(self, context: Any) -> None:
        self._context = context
        self._path: Path | None = None

    def ready(self) -> bool:
        if self._executor is None and self.size > 1 and time.monotonic() - self._idle_since >= START_AFTER_SECONDS:
            from joblib.externals.loky import ProcessPoolExecutor

            with _ctrl_c_ignored():
                self._executor = ProcessPoolExecutor(
                    self.size, initializer=_prepare, initargs=(os.getpid(), self._warm_up), env=_ONE_THREAD
                )
                self._greeting = self._executor.submit(int)
        return self._executor is not None and (self._greeting.done() or not START_AFTER_SECONDS)

    def submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Future | None:
        if self._path is None:
            with tempfile.NamedTemporaryFile(dir=self._folder.name, delete=False) as file:
                pickle.dump(self._context, file, pickle.HIGHEST_PROTOCOL)
            self._path = Path(file.name)
        try:
            future: Future = self._executor.submit(_run_from_file, self._path, function, arguments)
        except futures.BrokenExecutor:
            self._stop()
            return None
        self._sent = {each for each in self._sent if not each.done()} | {future}
        return future

    def recover(self, lost: Future) -> None:
        if lost in self._sent:
            self._stop()

    def _stop(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
        self._executor, self._sent, self._idle_since = None, set(), time.monotonic()

    def close(self) -> None:
        self._stop()
        self._folder.cleanup()


@contextmanager
def _ctrl_c_ignored() -> Iterator[None]:
    """Processes started meanwhile inherit this, so Ctrl-C cannot break into their imports."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _prepare(parent: int, warm_up: Callable[[], object]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the main process's to handle.
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()
    warm_up()


def _follow(parent: int) -> None:
    """End this worker if the main process is killed. Windows reports no change of parent."""
    while os.name == "nt" or os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


@lru_cache(maxsize=1)
def _load(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


def _run_from_file(path: Path, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return function(_load(path), *arguments)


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
                "scheduler` "
                "and `dask worker ADDRESS`, or check the address."
            ) from None
        self.size = int(sum(self._client.nthreads().values()))
        self.losses: tuple[type[BaseException], ...] = (distributed.KilledWorker, futures.CancelledError, OSError)
        self._executor = self._client.get_executor(pure=False)
        self.share(None)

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
        self.packed = packed

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self.packed,)

    def content(self) -> Any:
        if not hasattr(self, "_content"):
            self._content = pickle.loads(self.packed)
        return self._content


def _run_from_parcel(context: _Parcel, call: _Parcel) -> Any:
    function, arguments = call.content()
    shared = context.content()
    threadpool_limits(1)
    return function(shared, *arguments)
