"""The experiments of Gonzalez-Castellanos et al. (2020): the hull's error, and four models on the 24-bus system.

Usage: python scripts/paper_gonzalez_castellanos.py [--time-limit SECONDS]
"""

import argparse
import math

import pandas as pd
from paper_support import ieee24, show

from sstplan import dispatch
from sstplan.battery.circuit import Circuit
from sstplan.battery.hull import convex_hull, sample
from sstplan.operation.dispatch import as_problem
from sstplan.solvers.pyomo_form import compile_model

PUBLISHED_OBJECTIVES = {"exact": 57_305, "ideal": 57_312, "triangle": 57_307, "hull": 57_308}


def hull_errors() -> pd.DataFrame:
    circuit, rows = Circuit(), []
    check = sample(circuit, 101, 41, spacing=1)
    for side, socs, powers, published in (
        ("discharge", 7, 3, "1.21 / 1.39 / 9.03"),
        ("charge", 7, 4, "0.22 / 0.18 / 1.12"),
        ("discharge", 9, 5, ""),
        ("charge", 9, 5, ""),
    ):
        points = sample(circuit, socs, powers)
        error = getattr(convex_hull(points, check=check), side).error
        ours = " / ".join(f"{100 * each:.2f}" for each in (error.mean, error.deviation, error.largest))
        rows.append((side, len(points.side(1 if side == "discharge" else -1)), ours, published))
    return pd.DataFrame(rows, columns=["side", "points", "mean / deviation / largest, %", "published"])


def four_models(seconds: float) -> pd.DataFrame:
    study = ieee24("exact", {"solver.time_limit_seconds": seconds})
    table = dispatch(study, compare=True).tables["comparison"].set_index("model")
    exact = table["promised_cost"]["exact"]
    table["cost, % above exact"] = 100 * (table["promised_cost"] / exact - 1)
    table["published, %"] = 100 * (pd.Series(PUBLISHED_OBJECTIVES) / PUBLISHED_OBJECTIVES["exact"] - 1)
    for name, batteries in {"exact": study.batteries, **study.alternatives}.items():
        form = compile_model(as_problem(study, batteries).build())
        sizes = len(form.row_lower), (~form.integer).sum(), form.integer.sum()
        table.loc[name, ["constraints", "continuous", "binary"]] = sizes
    return table.drop(columns="simulated_on").T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--time-limit", type=float, default=60, help="for the MILP's branch and bound")
    options = parser.parse_args()
    charging, discharging = Circuit().mean_efficiencies(math.inf, math.inf)
    print(f"Mean efficiencies: {charging:.3f} charging, {discharging:.3f} discharging (published: 0.972, 0.868)")
    show("Error of the hull in the power at the cells", hull_errors())
    show(
        "24 buses, 144 steps of 10 minutes (published imbalance of the ideal model: 0.122)",
        four_models(options.time_limit),
    )


if __name__ == "__main__":
    main()
