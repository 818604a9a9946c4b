"""The paper's scalability experiment (its Fig. 8): time against buses and scenarios.

    python scripts/benchmark_scaling.py STUDY... --out FOLDER [--scenarios 1 2 5 10] [--gap G]

`--scenarios` sets the years of the life, each of which is one scenario per day of the study. Ageing is "mid_year", and
costs and fade are scaled so that the daily investment and the capacity at the end stay those of the study's own life.
Writes scaling.csv and scaling.png.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from measure import print_table, run_plan

import sstplan


def shortened(study: sstplan.Study, years: int) -> Iterator[str]:
    share = years / study.life.years
    yield from (f"storage.life_years={years}", "strategy.ageing=mid_year")
    for name, technology in study.technologies.items():
        for key in ("energy_cost_per_kwh", "power_cost_per_kw"):
            yield f"technologies.{name}.{key}={getattr(technology, key) * share}"
        for key in ("idle", "cycle"):
            yield f"technologies.{name}.{key}={[term / share for term in getattr(technology, key)]}"


def measure(options: argparse.Namespace) -> Iterator[dict[str, object]]:
    for path in options.studies:
        study = sstplan.load_study(path)
        for years in options.scenarios:
            settings = [part for setting in shortened(study, years) for part in ("--set", setting)]
            run = run_plan(path, "--gap", options.gap, *settings)
            search = run.result["search"]
            yield {
                "buses": len(study.network.buses),
                "scenarios": search["scenarios"],
                "seconds": round(run.seconds, 2),
                "megabytes": round(run.megabytes),
                "nodes": search["nodes"],
                "status": run.result["status"],
            }


def plot(table: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, (along, lines) in zip(
        figure.subplots(1, 2, sharey=True), (("buses", "scenarios"), ("scenarios", "buses")), strict=True
    ):
        for value, rows in table.groupby(lines):
            axes.semilogx(rows[along], rows["seconds"], marker="o", label=f"{value} {lines}")
        axes.set(xlabel=along.capitalize(), ylabel="Seconds, whole process")
        axes.set_xticks(sorted(set(table[along])), sorted(set(table[along])))
        axes.set_xticks([], minor=True)
        axes.legend(frameon=False, fontsize="small")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="+", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--scenarios", type=int, nargs="+", default=[1, 2, 5, 10])
    parser.add_argument("--gap", type=float, default=0.001)
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    measured = pd.DataFrame(measure(arguments))
    measured.to_csv(arguments.out / "scaling.csv", index=False)
    plot(measured, arguments.out / "scaling.png")
    print_table(list(measured.columns), measured.itertuples(index=False))
