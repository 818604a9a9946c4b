"""Time `sstplan plan` and then `sstplan replay` as whole processes, without the report, beside an earlier commit.

    python scripts/benchmark_replay.py STUDY [--gap G] [--workers N] [--commit 1d71d18] [--set KEY=VALUE]

Each replays its own plan, with the AC check.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from measure import ROOT, earlier_checkout, plan_alone, print_table, run_process


def rows(checkouts: dict[str, Path], options: argparse.Namespace) -> Iterator[tuple[object, ...]]:
    shared = [options.study.resolve(), "--workers", options.workers]
    shared += [part for setting in options.set for part in ("--set", setting)]
    first = None
    for name, checkout in checkouts.items():
        with tempfile.TemporaryDirectory() as folder:
            flags = ["--out", folder, "--gap", options.gap, *plan_alone(checkout)]
            planning = run_process([sys.executable, "-m", "sstplan", "plan", *shared, *flags], checkout)
            replaying = run_process([sys.executable, "-m", "sstplan", "replay", *shared, "--plan", folder], checkout)
            replay = json.loads(Path(folder, "replay.json").read_text(encoding="utf-8"))
        first = first or replaying[0]
        seconds = f"{planning[0]:.1f}", f"{replaying[0]:.1f}", f"{replaying[0] / first:.2f}"
        benefits = (f"{replay[key]:,.6g}" for key in ("planned_benefit", "benefit"))
        yield name, *seconds, f"{max(planning[1], replaying[1]):.0f}", len(replay["units"]), *benefits


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--gap", type=float, default=0.001)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--commit")
    parser.add_argument("--set", action="append", default=[])
    arguments = parser.parse_args()
    with ExitStack() as stack:
        contenders = {"This checkout": ROOT}
        if arguments.commit:
            contenders[arguments.commit] = stack.enter_context(earlier_checkout(arguments.commit))
        headers = ("Program", "Plan, s", "Replay, s", "Replay's ratio", "MB", "Units", "Planned", "Replayed")
        print_table(headers, rows(contenders, arguments))
