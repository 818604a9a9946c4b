"""Work that is mostly compiled code, on threads of this process. They start at once and copy nothing."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from sstplan.arrays import Floats, FloatTable, IntTable
from sstplan.stopping import checking, pulse

PART_NUMBERS = 250_000
CACHE_LINE = 16
"""In numbers. Threads that write nearer to each other than this hold each other up."""

Result = TypeVar("Result")
Pulse = Callable[[], None]


class Team(Protocol):
    """Runs `function(link, pulse, *arguments)` for all arguments at once, and they work in step.

    The link is None for a lone member, and otherwise a `Seat` or an `Exchange`, as `solvers.staged.blocks` has them.
    """

    size: int
    memories: int
    """How many processes hold the members' data."""
    least_work: int
    """Periods times devices that make a member worth its exchanges with the others."""

    def run(
        self, function: Callable[..., Result], arguments: Sequence[tuple[Any, ...]], pulse: Pulse
    ) -> list[Result]: ...


class Abandoned(Exception):
    """Another member of the team has given up, or whoever waited for the result."""


def in_order(
    tasks: Sequence[Callable[[], Result]], count: int, pulse: Pulse = pulse, stop: Pulse = lambda: None
) -> Iterator[Result]:
    """Yield the tasks' results, worked out on `count` threads. This thread only waits, so that Ctrl-C reaches it."""
    given_up = threading.Event()

    def check() -> None:
        if given_up.is_set():
            raise Abandoned

    def run(task: Callable[[], Result]) -> Result:
        with checking(check):
            return task()

    with futures.ThreadPoolExecutor(count) as pool:
        running = deque(pool.submit(run, task) for task in tasks)
        try:
            while running:
                while not futures.wait([running[0]], timeout=0.05).done:
                    pulse()
                yield running.popleft().result()
        finally:
            given_up.set()
            stop()
            pool.shutdown(cancel_futures=True)


def even_runs(rows: int, wanted: int) -> list[slice]:
    """About so many runs of rows. Beyond one their number is even, so that two workers end together."""
    count = min(max(wanted + wanted % 2 * (wanted > 1), 1), rows)
    return [slice(rows * number // count, rows * (number + 1) // count) for number in range(count)]


def in_parts(function: Callable[[slice], Floats], rows: int, width: int, threads: int) -> Floats:
    """NumPy's work on a large table, in runs of rows that stay in the processor's cache. Threads do not change them."""
    tasks = [partial(function, each) for each in even_runs(rows, -(-rows * width // PART_NUMBERS))]
    shared = threads > 1 and len(tasks) > 1
    pulse()
    parts = list(in_order(tasks, threads)) if shared else [task() for task in tasks]
    return np.concatenate(parts) if parts else np.empty(0)


@dataclass
class _Seat:
    rank: int
    turns: IntTable
    boards: dict[int, FloatTable]

    def board(self, width: int) -> FloatTable:
        return self.boards.setdefault(width, np.zeros((len(self.turns) - 1, width)))


class ThreadTeam:
    memories, least_work = 1, 2_500

    def __init__(self, size: int) -> None:
        self.size = size

    def run(self, function: Callable[..., Result], arguments: Sequence[tuple[Any, ...]], pulse: Pulse) -> list[Result]:
        if len(arguments) == 1:
            return [function(None, pulse, *arguments[0])]
        turns, faults = np.zeros((len(arguments) + 1, CACHE_LINE), dtype=np.intp), list[BaseException]()
        boards: dict[int, FloatTable] = {}

        def abandon() -> None:
            turns[-1] = 1

        def check() -> None:
            if turns[-1, 0]:
                raise Abandoned

        def member(rank: int) -> Result:
            try:
                return function(_Seat(rank, turns, boards), check, *arguments[rank])
            except BaseException as fault:
                faults.append(fault)
                abandon()
                raise faults[0] from None

        return list(in_order([partial(member, rank) for rank in range(len(arguments))], len(arguments), pulse, abandon))
