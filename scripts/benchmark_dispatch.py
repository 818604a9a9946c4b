"""Time dispatch on its reference cases, and print each time as a ratio to the 24-bus hull LP of the same run.

Usage: python scripts/benchmark_dispatch.py [--curves CURVES.csv] [--year STUDY.toml] [--repeats N] [--time-limit S]

Times are CPU seconds. They cover building, solving and checking, with the baseline, but not imports or the reading of
files. The last rows time HiGHS alone, with no first schedule, which is how Gonzalez-Castellanos et al. compare models.
"""

import argparse
import math
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from paper_support import EXAMPLES, ieee24, sine_wave, study_of

from sstplan import Dispatch, DispatchStudy, dispatch, load_dispatch
from sstplan.operation.dispatch import as_problem
from sstplan.solvers.pyomo_form import Answer, Form, compile_model
from sstplan.solvers.pyomo_highs import search, solve_linear


def made_up_year() -> DispatchStudy:
    """Hourly prices with two peaks a day, and a summer midday dip that makes about one in twenty negative."""
    hour, random = np.arange(8760), np.random.default_rng(0)
    sun = (
        np.sin(np.pi * hour / 8760) ** 2 * np.exp(-(((hour % 24 - 13) / 3) ** 2)) * random.uniform(0, 1, 365).repeat(24)
    )
    price = 80 - 20 * np.cos(np.pi * (hour - 2) / 6) - 230 * sun + random.normal(0, 12, 8760)
    battery = {
        "energy_mwh": 2,
        "power_mw": 1,
        "constant_efficiency": {"charge_efficiency": 0.92, "discharge_efficiency": 0.92},
    }
    return study_of({"price": price}, 60, site={"price": "price"}, battery=battery)


def sine_study(curves: Path | None) -> DispatchStudy:
    """Without the Leaf cell's curves, the example cell is scaled to its size."""
    if curves:
        return sine_wave(curves, 1, "trapezoidal")
    with tempfile.TemporaryDirectory() as folder:
        scaled = pd.read_csv(EXAMPLES / "cell_curves.csv") * [0.6, 0.6, 1]
        scaled.to_csv(Path(folder, "curves.csv"), index=False)
        return sine_wave(Path(folder, "curves.csv"), 1, "trapezoidal")


def fastest(study: DispatchStudy, repeats: int) -> tuple[float, Dispatch]:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        result = dispatch(study)
        times.append(time.process_time() - began)
    return min(times), result


def cold_solves(seconds: float) -> None:
    """The hull, then the triangles to 0.01 % of the cost: on the default grid, and on the paper's 5 by 3 points."""

    def compiled(formulation: str, **keys: int) -> Form:
        study = ieee24(formulation, {f"battery.circuit.{key}": value for key, value in keys.items()})
        return compile_model(as_problem(study, study.batteries).build())

    form, began = compiled("hull"), time.process_time()
    hull = solve_linear(form, math.inf)
    unit = time.process_time() - began
    assert isinstance(hull, Answer)
    print(f"{'HiGHS alone, hull LP':36}{unit:7.2f} s", flush=True)
    for socs, powers in ((9, 5), (5, 3)):
        form, began = compiled("triangle", soc_points=socs, power_points=powers), time.process_time()
        found = search(form, None, (), 1e-4 * hull.objective, seconds)
        taken = time.process_time() - began
        outcome = "no solution" if found.x is None else f"gap {1 - found.bound / form.objective(found.x):.5f}"
        name = f"HiGHS alone, triangles, {socs} by {powers}"
        print(f"{name:36}{taken:7.1f} s  {taken / unit:6.1f} x that LP  {outcome}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--curves", type=Path, help="the Leaf cell's voltage curves")
    parser.add_argument("--year", type=Path, help="a dispatch study of a year of hourly prices")
    parser.add_argument("--repeats", type=int, default=2, help="the fastest of these counts; each MILP runs once")
    parser.add_argument("--time-limit", type=float, default=60, help="for the MILP's branch and bound")
    options = parser.parse_args()
    limit = {"solver.time_limit_seconds": options.time_limit}
    cases = {
        "24 buses, hull LP": (ieee24("hull", {}), options.repeats),
        "24 buses, triangles, gap 0.01": (ieee24("triangle", limit | {"solver.gap": 0.01}), 1),
        "24 buses, triangles, gap 0.0001": (ieee24("triangle", limit | {"solver.gap": 0.0001}), 1),
        "36 hours by the minute, spline NLP": (sine_study(options.curves), options.repeats),
        "a year of hourly prices": (load_dispatch(options.year) if options.year else made_up_year(), options.repeats),
    }
    unit = 0.0
    for name, (study, repeats) in cases.items():
        seconds, result = fastest(study, repeats)
        unit = unit or seconds
        print(
            f"{name:36}{seconds:7.1f} s  {seconds / unit:6.1f} x hull LP  {result.optimum:9} cost {result.cost:,.2f}",
            flush=True,
        )
    cold_solves(options.time_limit)


if __name__ == "__main__":
    main()
