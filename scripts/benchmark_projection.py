"""Project the speed-up with many workers from recorded task times. This is a projection, not a measurement.

    python scripts/benchmark_projection.py STUDY [--gap G] [--workers 1 2 8 16 32 64]

For each count the search runs on one core, exactly as it would with that many workers. A simulated clock lets the tasks
that would run side by side overlap. Start-up, sending data and memory bandwidth are left out, so it is optimistic.
"""

import argparse
import heapq
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

from measure import print_table

import sstplan
from sstplan.parallel.workers import Workers
from sstplan.planning import search


class Simulated(Workers):
    saved = 0.0
    """The seconds by which the simulated clock is behind the real one."""

    def now(self) -> float:
        return time.process_time() - Simulated.saved

    def timed(self, function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
        """A task's result and its seconds, which are taken off the clock. A worker has no threads of its own."""
        count, self.count, began = self.count, 1, self.now()
        result = function(*arguments)
        self.count, seconds = count, self.now() - began
        Simulated.saved += seconds
        return result, seconds

    def threads(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        free, results = [0.0] * self.count, []
        for item in items:
            result, seconds = self.timed(function, item)
            heapq.heapreplace(free, free[0] + seconds)
            results.append(result)
        Simulated.saved -= max(free)
        return results

    def map(self, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> Iterator[Any]:
        return iter(self.threads(lambda each: function(self.context, *each), arguments))

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        result, seconds = self.timed(function, self.context, *arguments)
        done = self.now() + seconds

        def wait() -> Any:
            Simulated.saved -= max(done - self.now(), 0)
            return result

        return SimpleNamespace(result=wait)


def rows(options: argparse.Namespace) -> Iterator[tuple[object, ...]]:
    study, first = sstplan.load_study(options.study), None
    for count in options.workers:
        Simulated.saved, began = 0.0, time.process_time()
        with mock.patch.object(search, "Workers", Simulated):
            found = search.search(study, search.Options(options.gap, count))
        seconds = time.process_time() - began - Simulated.saved
        first = first or seconds
        yield count, f"{seconds:.1f}", f"{first / seconds:.1f}", found.tree.nodes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--gap", type=float, default=0.001)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2, 8, 16, 32, 64])
    print_table(("Workers", "Projected seconds", "Projected speed-up", "Nodes"), rows(parser.parse_args()))
