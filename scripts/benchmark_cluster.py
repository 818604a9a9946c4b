"""Plan on a Dask cluster of two workers on this machine's loopback, beside one local worker.

    python scripts/benchmark_cluster.py STUDY [--gap G] [--kill-after SECONDS]

Memory is each process's peak, less what it held before its first task. The last run has a worker killed, which the
cluster then replaces. Every plan must lie within the others' bounds.
"""

import argparse
import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
from distributed import Client, LocalCluster
from measure import print_table


def load() -> int:
    import sstplan.api  # noqa: F401
    from sstplan.planning.machine_code import load_kernels

    load_kernels()
    return os.getpid()


def plan(study: Path, gap: float, scheduler: str | None) -> tuple[str, float, float, float]:
    import sstplan

    found = sstplan.plan(study, gap=gap, scheduler=scheduler, workers=None if scheduler else 1)
    return found.status, found.benefit, found.cost, found.lower_bound


def measured(options: argparse.Namespace, client: Client | None, kill: bool) -> tuple[float, list[float], tuple]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as planner:
        workers = list(client.run(load).values()) if client else []
        processes = [psutil.Process(each) for each in (planner.submit(load).result(), *workers)]
        idle, peaks = [each.memory_info().rss for each in processes], [0.0] * len(processes)
        if kill:
            threading.Timer(options.kill_after, processes[-1].kill).start()
        began = time.perf_counter()
        running = planner.submit(plan, options.study, options.gap, client and client.scheduler.address)
        while not running.done():
            for number, each in enumerate(processes):
                with suppress(psutil.Error):
                    peaks[number] = max(peaks[number], (each.memory_info().rss - idle[number]) / 1e6)
            time.sleep(0.05)
        return time.perf_counter() - began, peaks, running.result()


def rows(options: argparse.Namespace) -> Iterator[tuple[object, ...]]:
    plans = []
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings, scheduler_port=0) as cluster, Client(cluster) as client:
        for name, used, kill in (("Local", None, False), ("Cluster", client, False), ("A worker killed", client, True)):
            seconds, (planner, *workers), found = measured(options, used, kill)
            plans.append(found)
            memory = f"{planner:.0f}", " and ".join(f"{each:.0f}" for each in workers)
            yield name, f"{seconds:.1f}", *memory, found[0], f"{found[1]:,.1f}"
    if max(bound for *_, bound in plans) > min(cost for *_, cost, _ in plans):
        sys.exit("One run's bound is above another's plan.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--gap", type=float, default=0.001)
    parser.add_argument("--kill-after", type=float, default=15.0)
    print_table(("Run", "Seconds", "Planner's MB", "Workers' MB", "Status", "Benefit"), rows(parser.parse_args()))
