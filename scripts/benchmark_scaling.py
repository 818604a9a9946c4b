"""Time, speed-up and serial share against workers, buses and scenarios. It extends the paper's Fig. 8.

    python scripts/benchmark_scaling.py STUDY... --out FOLDER [--workers 1 2 4] [--years 1 3 10] [--gap G]

Each run is a whole process, without the replay and the report. Speed-ups are against one worker, whose run also
follows the search of the most workers and measures the serial share. `nodes` and `solves` show whether two runs did
the same work. The projection follows from that share by Amdahl's law, and is no measurement: it ignores
memory bandwidth.

`--years` shortens the life, and so the number of scenarios. Ageing is then "mid_year", and costs and fade are scaled so
that the daily investment and the capacity at the end stay the study's own. Writes scaling.csv and scaling.png.
"""

import argparse
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from measure import Run, print_table, run_plan

import sstplan

PROJECTED = (16, 64)


def shortened(study: sstplan.Study, years: int) -> Iterator[str]:
    share = years / study.life.years
    yield from (f"storage.life_years={years}", "strategy.ageing=mid_year")
    for name, technology in study.technologies.items():
        for key in ("energy_cost_per_kwh", "power_cost_per_kw"):
            yield f"technologies.{name}.{key}={getattr(technology, key) * share}"
        for key in ("idle", "cycle"):
            yield f"technologies.{name}.{key}={[term / share for term in getattr(technology, key)]}"


def one_worker(path: Path, flags: list[object], like: int) -> tuple[Run, float]:
    """A run that does the work of one with `like` workers, and its serial share."""
    run = run_plan(path, *flags, program=[Path(__file__).resolve().with_name("serial_share.py"), like])
    uncounted, shared = map(float, run.output.split()[-2:])
    run = replace(run, seconds=run.seconds - uncounted)
    return run, 1 - shared / run.seconds


def two_at_once(path: Path, flags: list[object]) -> float:
    """The speed-up that the machine gives two runs which share nothing."""
    run = partial(run_plan, path, *flags, "--workers")
    with ThreadPoolExecutor(2) as pool:
        pair = list(pool.map(run, [1, 1]))
    return run(1).seconds * sum(1 / each.seconds for each in pair)


def measure(options: argparse.Namespace) -> Iterator[dict[str, object]]:
    for path in options.studies:
        study = sstplan.load_study(path)
        for years in options.years or [None]:
            flags = ["--gap", options.gap]
            flags += [part for setting in (shortened(study, years) if years else ()) for part in ("--set", setting)]
            alone, serial = one_worker(path, flags, max(options.workers)) if 1 in options.workers else (None, np.nan)
            ceiling = {"two_at_once": round(two_at_once(path, flags), 2)} if options.ceiling else {}
            for workers in sorted(options.workers):
                run = alone if alone and workers == 1 else run_plan(path, *flags, "--workers", workers)
                search = run.result["search"]
                yield {
                    "study": path.stem,
                    "buses": len(study.network.buses),
                    "scenarios": search["scenarios"],
                    "workers": workers,
                    "seconds": round(run.seconds, 1),
                    "speed_up": round(alone.seconds / run.seconds, 2) if alone else np.nan,
                    **ceiling,
                    "serial_share": round(serial, 3),
                    **{f"projected_{count}": round(amdahl(serial, count), 1) for count in PROJECTED},
                    "megabytes": round(run.megabytes),
                    "nodes": search["nodes"],
                    "solves": search["solves"],
                    "status": run.result["status"],
                }


def amdahl(serial: float, workers: float) -> float:
    return 1 / (serial + (1 - serial) / workers)


def plot(table: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(10, 6.4), layout="constrained")
    (by_scenarios, by_buses), (speed_up, serial) = figure.subplots(2, 2)
    most, counts = table[table["workers"] == table["workers"].max()], np.geomspace(1, max(PROJECTED), 40)
    for number, (name, rows) in enumerate(table.groupby("study", sort=False)):
        style, own = {"color": f"C{number}", "marker": "o", "label": name}, most[most["study"] == name]
        whole = rows[rows["scenarios"] == rows["scenarios"].max()]
        by_scenarios.loglog(own["scenarios"], own["seconds"], **style)
        by_buses.loglog(own["buses"], own["seconds"], linestyle="", **style)
        serial.semilogx(own["scenarios"], 100 * own["serial_share"], **style)
        speed_up.loglog(whole["workers"], whole["speed_up"], **style)
        speed_up.loglog(counts, [amdahl(whole["serial_share"].iloc[0], each) for each in counts], f"C{number}:")
    seconds = f"Seconds with {table['workers'].max()} workers"
    by_scenarios.set(xlabel="Scenarios", ylabel=seconds)
    by_buses.set(xlabel="Buses", ylabel=seconds)
    speed_up.set(xlabel="Workers", ylabel="Speed-up; dotted lines are projections")
    serial.set(xlabel="Scenarios", ylabel="Serial share, %", ylim=(0, None))
    for axis in (each for axes in figure.axes for each in (axes.xaxis, axes.yaxis) if each.get_scale() == "log"):
        axis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter())
    by_scenarios.legend(frameon=False, fontsize="small")
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="+", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--years", type=int, nargs="+")
    parser.add_argument("--gap", type=float, default=0.001)
    parser.add_argument("--ceiling", action="store_true", help="also measure what two unrelated runs at once get done")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    measured = pd.DataFrame(measure(arguments))
    measured.to_csv(arguments.out / "scaling.csv", index=False)
    plot(measured, arguments.out / "scaling.png")
    print_table(list(measured.columns), measured.itertuples(index=False))
