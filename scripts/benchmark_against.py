"""This checkout against an earlier commit, and its built-in method against the general solvers.

    python scripts/benchmark_against.py STUDY... [--commit 1d71d18] [--solvers piqp clarabel] [--gap G] [--repeats N]

Each run is a whole process with one worker, once compiled. The contenders take turns, and each one's least CPU time
counts. With --whole it includes the replay and the report. Plans that count the same wear must lie within each other's
bounds. A run that is stopped by --time-limit is marked with ">".
"""

import argparse
import compileall
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from measure import ROOT, Run, earlier_checkout, print_table, run_plan, run_process

LOAD = "from sstplan.planning.machine_code import load_kernels; import sstplan.api"


def best_runs(study: Path, contenders: dict[str, tuple[Path, str]], options: argparse.Namespace) -> list[Run]:
    flags = ["--gap", options.gap, "--workers", 1, *(part for each in options.set for part in ("--set", each))]
    flags += ["--time-limit", options.time_limit] * (options.time_limit is not None)
    earlier = [part for each in options.set_earlier for part in ("--set", each)]
    turns = [
        [
            run_plan(
                study, *flags, *earlier * (folder != ROOT), "--solver", solver, checkout=folder, whole=options.whole
            )
            for folder, solver in contenders.values()
        ]
        for _ in range(options.repeats)
    ]
    runs = [min(own, key=lambda run: run.cpu_seconds) for own in zip(*turns, strict=True)]
    noise = 1e-7 * abs(runs[0].result["baseline_cost"])
    wears = [run.result.get("strategy", {}).get("wear_per_cycle", {}) for run in runs]
    alike = [run.result for run, wear in zip(runs, wears, strict=True) if wear == wears[0]]
    if max(each["lower_bound"] for each in alike) > min(each["cost"] for each in alike) + noise:
        sys.exit(f"{study}: one run's bound is above another's plan.")
    return runs


def rows(contenders: dict[str, tuple[Path, str]], options: argparse.Namespace) -> Iterator[list[str]]:
    totals = [0.0] * len(contenders)
    for study in options.studies:
        runs = best_runs(study, contenders, options)
        totals = [total + run.cpu_seconds for total, run in zip(totals, runs, strict=True)]
        yield [study.stem, *(cell(run, runs[0]) for run in runs)]
    if len(options.studies) > 1:
        yield ["Together", *(f"{total:.1f} s, {total / totals[0]:.2f} x" for total in totals)]


def cell(run: Run, ours: Run) -> str:
    stopped = ">" * (run.result["status"] != "optimal")
    return (
        f"{stopped}{run.cpu_seconds:.1f} s, {stopped}{run.cpu_seconds / ours.cpu_seconds:.2f} x, {run.megabytes:.0f} MB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="+", type=Path)
    parser.add_argument("--commit")
    parser.add_argument("--solvers", nargs="*", default=[])
    parser.add_argument("--gap", type=float, default=0.001)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--time-limit", type=float)
    parser.add_argument("--whole", action="store_true")
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--set-earlier", action="append", default=[], help="a key for the earlier commit alone")
    options = parser.parse_args()
    run_process([sys.executable, "-c", f"{LOAD}; load_kernels()"], ROOT)
    with_, without = (run_process([sys.executable, "-c", code], ROOT) for code in (f"{LOAD}; load_kernels()", LOAD))
    print(f"Loading numba and the machine code takes {with_[0] - without[0]:.1f} s and {with_[1] - without[1]:.0f} MB.")
    compileall.compile_dir(ROOT / "sstplan", quiet=1)
    with ExitStack() as stack:
        contenders = {"This checkout": (ROOT, "auto")}
        if options.commit:
            contenders[options.commit] = (stack.enter_context(earlier_checkout(options.commit)), "auto")
            run_plan(ROOT / "scenarios/ieee9.toml", checkout=contenders[options.commit][0])  # To compile it.
        contenders |= {solver: (ROOT, solver) for solver in options.solvers}
        print_table(["Study", *contenders], rows(contenders, options))
