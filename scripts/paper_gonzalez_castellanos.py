"""The experiments of Gonzalez-Castellanos et al. (2020): the hull's error, and four models on the 24-bus system.

Usage: python scripts/paper_gonzalez_castellanos.py [--energy MWH] [--time-limit SECONDS]
"""

import argparse
import math
from functools import partial

import numpy as np
import pandas as pd
from paper_support import ieee24, show

from sstplan import dispatch
from sstplan.battery.circuit import Circuit
from sstplan.battery.hull import Points, convex_hull, hull_sample, sample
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


def picked_points(circuit: Circuit) -> Points:
    """Four even powers at a low state, at the bend of the discharging limit and when full, and the fastest charge."""
    soc = np.repeat([[0.1], [0.2945], [1]], 5, axis=1)
    most_in, most_out = circuit.limits(soc[:, 0])
    power = np.column_stack([-most_in, np.outer(most_out, [0.25, 0.5, 0.75, 1])])
    return Points(soc, power, circuit.drain(power, soc))


def hull_errors() -> pd.DataFrame:
    rows = []
    for side, name, sampler, published in (
        ("discharge", "even powers at 3 states", picked_points, "1.21 / 1.39 / 9.03"),
        ("discharge", "4 states, 5 powers", partial(hull_sample, socs=4, powers=5), "1.21 / 1.39 / 9.03"),
        ("charge", "7 states, 4 powers", partial(hull_sample, socs=7, powers=4), "0.22 / 0.18 / 1.12"),
        ("discharge", "9 states, 5 powers", partial(hull_sample, socs=9, powers=5), ""),
        ("charge", "9 states, 5 powers", partial(hull_sample, socs=9, powers=5), ""),
    ):
        ours = []
        for circuit in CIRCUITS.values():
            points = sampler(circuit)
            error = getattr(convex_hull(points, check=sample(circuit, 101, 41, spacing=1)), side).error
            ours.append(" / ".join(f"{100 * each:.2f}" for each in (error.mean, error.deviation, error.largest)))
        rows.append((side, name, len(points.side(1 if side == "discharge" else -1)), *ours, published))
    return pd.DataFrame(rows, columns=["side", "sampling", "points", *CIRCUITS, "published"])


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
