"""The experiments of Gonzalez-Castellanos et al. (2020): the hull's error, and four models on the 24-bus system.

Usage: python scripts/paper_gonzalez_castellanos.py [--energy MWH] [--time-limit SECONDS]
"""

import argparse
import math

import numpy as np
import pandas as pd
from paper_support import ieee24, show

from sstplan import dispatch
from sstplan.battery.circuit import Circuit
from sstplan.battery.hull import convex_hull, hull_sample, sample
from sstplan.operation.dispatch import as_problem
from sstplan.solvers.pyomo_form import compile_model

PUBLISHED_OBJECTIVES = {"exact": 57_305, "ideal": 57_312, "triangle": 57_307, "hull": 57_308}
CIRCUITS = {"default": Circuit(), "charge_transfer": Circuit(charge_transfer=True)}


def efficiencies() -> pd.DataFrame:
    columns, soc = {}, np.linspace(0, 1, 1001)[1:]
    for name, circuit in CIRCUITS.items():
        most_in, power = circuit.current_limits(soc)[0], circuit.limits(soc)[1]
        lowest = (power / circuit.drain(power, soc)).min()
        falls = soc[most_in < circuit.max_charge_c_rate][0]
        columns[name] = [*circuit.mean_efficiencies(math.inf, math.inf), 1 - lowest, falls]
    rows = ["mean, charging", "mean, discharging", "largest drop, discharging", "charging limit falls from"]
    return pd.DataFrame(columns | {"published": [0.972, 0.868, 0.33, 0.93]}, index=rows)


def hull_errors() -> pd.DataFrame:
    rows = []
    for side, socs, powers, published in (
        ("discharge", 4, 5, "1.21 / 1.39 / 9.03"),
        ("charge", 7, 4, "0.22 / 0.18 / 1.12"),
        ("discharge", 9, 5, ""),
        ("charge", 9, 5, ""),
    ):
        ours = []
        for circuit in CIRCUITS.values():
            points = hull_sample(circuit, socs, powers)
            error = getattr(convex_hull(points, check=sample(circuit, 101, 41, spacing=1)), side).error
            ours.append(" / ".join(f"{100 * each:.2f}" for each in (error.mean, error.deviation, error.largest)))
        rows.append((side, socs, powers, len(points.side(1 if side == "discharge" else -1)), *ours, published))
    return pd.DataFrame(rows, columns=["side", "soc_points", "power_points", "points", *CIRCUITS, "published"])


def four_models(energy_mwh: float, seconds: float) -> pd.DataFrame:
    study = ieee24("exact", {"battery.energy_mwh": energy_mwh, "solver.time_limit_seconds": seconds})
    tables = dispatch(study, compare=True).tables
    table = tables["comparison"].set_index("model")
    table["highest power, C"] = tables["simulation"].groupby("model")["planned_mw"].max() / energy_mwh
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
    parser.add_argument("--energy", type=float, default=10, help="of the battery, in MWh")
    options = parser.parse_args()
    show("Efficiencies and limits", efficiencies())
    show("Error of the hull in the power at the cells: mean / deviation / largest, %", hull_errors())
    show(
        "24 buses, 144 steps of 10 minutes (published imbalance of the ideal model: -0.122)",
        four_models(options.energy, options.time_limit),
    )


if __name__ == "__main__":
    main()
