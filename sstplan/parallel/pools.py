"""Tasks in joblib's processes on this machine.

Only what this run pickled is ever unpickled, from a folder that no other user can enter.
"""

import gc
import math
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

from sstplan.imports import RARE_COLLECTIONS
from sstplan.parallel.threads import Team
from sstplan.stopping import ignore_ctrl_c

START_AFTER_SECONDS = 3.0
"""Each process costs a second or two to start, which a run that is soon over never earns back."""
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

Future = futures.Future[Any]


class Pool(Protocol):
    size: int
    losses: tuple[type[BaseException], ...]
    """What a future raises when its worker, and not its task, has failed."""

    @property
    def team(self) -> Team | None:
        """Its own, if blocks are not to run on this process's threads."""

    def start(self) -> None: ...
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
    team = None

    def __init__(self, size: int, warm_up: Callable[[], object]) -> None:
        self.size, self._warm_up, self._idle_since = size, warm_up, time.monotonic()
        self._executor: Any = None
        self._sent: set[Future] = set()
        self._folder = tempfile.TemporaryDirectory(prefix="sstplan-")
        self.share(None)

    def share(self, context: Any) -> None:
        self._context = context
        self._path: Path | None = None

    def start(self) -> None:
        """Without waiting to see whether the work lasts."""
        if self._executor is None and self.size > 1:
            from joblib.externals.loky import ProcessPoolExecutor

            with _ctrl_c_ignored():
                self._executor = ProcessPoolExecutor(
                    self.size, initializer=_prepare, initargs=(os.getpid(), self._warm_up), env=_ONE_THREAD
                )
                self._greeting = self._executor.submit(int)

    def ready(self) -> bool:
        if time.monotonic() - self._idle_since >= START_AFTER_SECONDS:
            self.start()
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
    from joblib.externals.loky import process_executor

    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf  # It takes growth of 300 MB for a leak, warns, and starts afresh.
    ignore_ctrl_c()
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()
    gc.set_threshold(RARE_COLLECTIONS)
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
