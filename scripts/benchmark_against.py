"""This checkout against an earlier commit, its built-in method against general solvers, or a study against variants.

    python scripts/benchmark_against.py STUDY... [--commit 1d71d18] [--solvers piqp clarabel] [--gap G] [--repeats N]
    python scripts/benchmark_against.py STUDY --variant KEY=VALUE... [--variant KEY=VALUE...]

Each run is a whole process with one worker, once compiled. The contenders take turns, and each one's least CPU time
counts. With --whole it includes the replay and the report. Plans of one study that count the same wear must lie within
each other's bounds. A run that is stopped by --time-limit is marked with ">".
"""

import argparse
import compileall
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from measure import ROOT, Run, earlier_checkout, print_table, run_plan, run_process

LOAD = "from sstplan.planning.machine_code import load_kernels; import sstplan.api"


class Contender(NamedTuple):
    checkout: Path = ROOT
    solver: str = "auto"
    variant: Sequence[str] = ()
    """The keys that it sets in the study."""


def best_runs(study: Path, contenders: dict[str, Contender], options: argparse.Namespace) -> list[Run]:
    def run(contender: Contender) -> Run:
        keys = [*options.set, *options.set_earlier * (contender.checkout != ROOT), *contender.variant]
        flags = ["--gap", options.gap, "--workers", 1, "--solver", contender.solver]
        flags += ["--time-limit", options.time_limit] * (options.time_limit is not None)
        flags += [part for each in keys for part in ("--set", each)]
        return run_plan(study, *flags, checkout=contender.checkout, whole=options.whole)

    turns = [[run(each) for each in contenders.values()] for _ in range(options.repeats)]
    runs = [min(own, key=lambda run: run.cpu_seconds) for own in zip(*turns, strict=True)]
    noise = 1e-7 * abs(runs[0].result["baseline_cost"])
    results = [run.result for run, each in zip(runs, contenders.values(), strict=True) if not each.variant]
    wears = [result.get("strategy", {}).get("wear_per_cycle", {}) for result in results]
    alike = [result for result, wear in zip(results, wears, strict=True) if wear == wears[0]]
    if max(each["lower_bound"] for each in alike) > min(each["cost"] for each in alike) + noise:
        sys.exit(f"{study}: one run's bound is above another's plan.")
    return runs


def rows(contenders: dict[str, Contender], options: argparse.Namespace) -> Iterator[list[str]]:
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
    parser.add_argument("--variant", action="append", nargs="+", default=[])
    options = parser.parse_args()
    run_process([sys.executable, "-c", f"{LOAD}; load_kernels()"], ROOT)
    with_, without = (run_process([sys.executable, "-c", code], ROOT) for code in (f"{LOAD}; load_kernels()", LOAD))
    print(f"Loading numba and the machine code takes {with_[0] - without[0]:.1f} s and {with_[1] - without[1]:.0f} MB.")
    compileall.compile_dir(ROOT / "sstplan", quiet=1)
    with ExitStack() as stack:
        contenders = {"This checkout": Contender()}
        if options.commit:
            contenders[options.commit] = Contender(stack.enter_context(earlier_checkout(options.commit)))
            run_plan(ROOT / "scenarios/ieee9.toml", checkout=contenders[options.commit].checkout)  # To compile it.
        contenders |= {solver: Contender(solver=solver) for solver in options.solvers}
        contenders |= {keys[0]: Contender(variant=keys) for keys in options.variant}
        print_table(["Study", *contenders], rows(contenders, options))
