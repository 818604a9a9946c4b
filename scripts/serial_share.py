"""Run an sstplan command with one worker, and print how much of its time more workers could share.

    python scripts/serial_share.py WORKERS plan STUDY --out FOLDER ...

Shared is what is done in a list of two or more tasks, in a subproblem that splits into blocks, or in two or more parts
of a table. Open nodes, which workers can also share, count as serial. The caller times the whole process: on Linux,
psutil knows a process's start only to within a second.

A subproblem's last digits depend on its blocks, and a search's path on those digits. So that this run does the work
of one with WORKERS, each subproblem is solved once more as they would, off the clock, and the search goes on from that.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sstplan.parallel import threads
from sstplan.parallel.workers import Workers
from sstplan.solvers.staged.blocks import split

shared_seconds, uncounted_seconds, depth = 0.0, 0.0, 0


@contextmanager
def timed(shared: bool) -> Iterator[None]:
    global shared_seconds, depth
    began, depth = time.perf_counter(), depth + shared
    try:
        yield
    finally:
        depth -= shared
        shared_seconds += (time.perf_counter() - began) * (shared and not depth)


def watch() -> None:
    run_tasks, run_team, run_parts = Workers.map, threads.ThreadTeam.run, threads.in_parts

    def tasks(workers: Workers, function: Callable[..., Any], arguments: list[Any]) -> Iterator[Any]:
        with timed(len(arguments) > 1):
            return iter(list(run_tasks(workers, function, arguments)))

    def team(team: threads.ThreadTeam, function: Callable[..., Any], arguments: list[Any], pulse: Any) -> list[Any]:
        block = arguments[0][0]
        with timed(team.size == 1 and len(split(block.program, block.guess, 2)) > 1):
            return run_team(team, function, arguments, pulse)

    def parts(function: Callable[..., Any], rows: int, width: int, count: int) -> Any:
        with timed(rows > 1 and rows * width > threads.PART_NUMBERS):
            return run_parts(function, rows, width, count)

    Workers.map, threads.ThreadTeam.run, threads.in_parts = tasks, team, parts


def follow(workers: int) -> None:
    from sstplan.planning.subproblem.built_in import BuiltIn

    solve, alone = BuiltIn.solve, threads.ThreadTeam(1)

    def twice(model: BuiltIn, near: Any, gap: float, team: threads.Team, *rest: Any) -> Any:
        global shared_seconds, uncounted_seconds
        solved, began, shared = solve(model, near, gap, team, *rest), time.perf_counter(), shared_seconds
        if team is alone:
            solved = solve(model, near, gap, threads.ThreadTeam(workers), *rest)
            shared_seconds, uncounted_seconds = shared, uncounted_seconds + time.perf_counter() - began
        return solved

    BuiltIn.solve, Workers.team = twice, alone


if __name__ == "__main__":
    watch()
    follow(int(sys.argv.pop(1)))
    from sstplan.cli.main import main

    sys.argv += ["--workers", "1"]
    with suppress(SystemExit):
        main()
    print(f"Seconds off the clock, and shared: {uncounted_seconds:.2f} {shared_seconds:.2f}")
