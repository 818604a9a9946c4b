"""Time and memory of `sstplan plan` as a whole process, without the report.

    python scripts/benchmark_plan.py STUDY... [--gap G] [--workers 1 2] [--set KEY=VALUE]

With several worker counts, the speed-up is against the first.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

from measure import print_table, run_plan


def rows(options: argparse.Namespace) -> Iterator[tuple[object, ...]]:
    settings = [part for setting in options.set for part in ("--set", setting)]
    for study in options.studies:
        first = None
        for workers in options.workers:
            run = run_plan(study, "--gap", options.gap, "--workers", workers, *settings)
            first, search = first or run.seconds, run.result["search"]
            proven = f"{run.result['gap']:.5f}" if run.result["status"] == "optimal" else run.result["status"]
            figures = (f"{run.seconds:.1f}", f"{first / run.seconds:.2f}", f"{run.megabytes:.0f}")
            yield study.stem, search["scenarios"], workers, *figures, proven, search["nodes"], search["solves"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="+", type=Path)
    parser.add_argument("--gap", type=float, default=0.001)
    parser.add_argument("--workers", type=int, nargs="+", default=[2])
    parser.add_argument("--set", action="append", default=[])
    headers = ("Study", "Scenarios", "Workers", "Seconds", "Speed-up", "MB", "Gap", "Nodes", "Solves")
    print_table(headers, rows(parser.parse_args()))
