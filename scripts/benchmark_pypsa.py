"""sstplan against PyPSA with HiGHS, as whole processes, on a study that both can state.

    python scripts/benchmark_pypsa.py STUDY [--methods ipm ipm-no-crossover simplex] [--seconds 300]

The study needs one technology that does not age, linear generator costs, no loss price and no limits. Its scenarios
become PyPSA's investment periods. The script fails unless PyPSA's objective lies between our bound and our cost.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import print_table, run_plan, run_process

import sstplan
from sstplan.grid.flows import flow_range_mw
from sstplan.planning.evaluation.baselines import alike_years
from sstplan.study.planning.scenarios import Scenarios

METHODS: dict[str, dict[str, Any]] = {
    "ipm": {"solver": "ipm"},
    "ipm-no-crossover": {"solver": "ipm", "run_crossover": "off"},
    "simplex": {"solver": "simplex"},
}


def pypsa_network(scenarios: Scenarios) -> Any:
    """Without storage."""
    import pypsa

    study, grid = scenarios.study, scenarios.study.network
    hours, n = scenarios.days.step_hours, pypsa.Network()
    n.set_snapshots(pd.MultiIndex.from_product([range(len(scenarios)), range(scenarios.steps)]))
    n.investment_periods = list(range(len(scenarios)))
    n.investment_period_weightings["objective"] = scenarios.probability / scenarios.length
    n.snapshot_weightings[:] = hours

    def series(values: np.ndarray, names: list[str]) -> pd.DataFrame:
        return pd.DataFrame(values.reshape(len(n.snapshots), -1), index=n.snapshots, columns=names)

    buses, demand = [str(bus.id) for bus in grid.buses], scenarios.demand_mw()
    n.add("Bus", buses)
    n.add("Load", buses, bus=buses, p_set=series(demand + [bus.constant_mw for bus in grid.buses], buses))
    n.add(
        "Line",
        [branch.label for branch in grid.branches],
        bus0=[str(branch.from_bus) for branch in grid.branches],
        bus1=[str(branch.to_bus) for branch in grid.branches],
        x=[branch.x * branch.tap / grid.base_mva for branch in grid.branches],
        s_nom=[flow_range_mw(branch, grid.base_mva)[1] for branch in grid.branches],
    )
    names, costs = [each.label for each in study.supplies], [vars(each.cost) for each in study.supplies]
    n.add(
        "Generator",
        names,
        bus=[str(each.bus) for each in study.supplies],
        p_nom=1,
        p_max_pu=series(scenarios.output_range_mw()[1], names),
        marginal_cost=[cost["linear"] for cost in costs],
    )
    shed = [f"shed {bus}" for bus in buses]
    n.add(
        "Generator",
        shed,
        bus=buses,
        p_nom=1,
        p_max_pu=series(demand.clip(0), shed),
        marginal_cost=study.value_of_lost_load,
    )
    return n


def pypsa_cost(study: sstplan.Study, options: dict[str, Any]) -> float:
    scenarios, (technology,) = Scenarios.of(study), study.technologies.values()
    if scenarios.length > 1 and set(alike_years(scenarios)) == {0}:  # As a user of PyPSA would, solve only one.
        scenarios = replace(scenarios.take(slice(1)), probability=np.ones(1))
    n = pypsa_network(scenarios)
    sites, eta = [str(each.bus) for each in study.candidates], technology.efficiency
    cells, chargers, dischargers = ([f"{kind} {bus}" for bus in sites] for kind in ("cells", "charger", "discharger"))
    per_mwh, per_mw = (study.finance.daily_cost(technology.capital_cost(*size)) for size in ((1, 0), (0, 1)))
    n.add("Bus", cells)
    leak = 1 - technology.keep(1)
    n.add(
        "Store",
        cells,
        bus=cells,
        e_nom_extendable=True,
        e_cyclic_per_period=True,
        standing_loss=leak,
        capital_cost=per_mwh,
    )
    n.add("Link", chargers, bus0=sites, bus1=cells, efficiency=eta, p_nom_extendable=True, capital_cost=per_mw)
    n.add("Link", dischargers, bus0=cells, bus1=sites, efficiency=eta, p_nom_extendable=True)

    model = n.optimize.create_model(multi_investment_periods=True)
    for cell, charger, discharger in zip(cells, chargers, dischargers, strict=True):
        power = model["Link-p_nom"].at[charger]
        model.add_constraints((1 * power - eta * model["Link-p_nom"].at[discharger]).to_linexpr() == 0)
        model.add_constraints((1 * power - model["Store-e_nom"].at[cell]).to_linexpr() <= 0)
    _, condition = model.solve(solver_name="highs", io_api="direct", **options)
    return (
        float(model.objective.value + 24 * sum(vars(each.cost)["constant"] for each in study.supplies))
        if condition == "optimal"
        else np.nan
    )


def main(options: argparse.Namespace) -> None:
    ours = run_plan(options.study, "--workers", 1, "--gap", options.gap)
    rows = [("sstplan", f"{ours.seconds:.1f}", "1", f"{ours.megabytes:.0f}", f"{ours.result['cost']:,.2f}")]
    for method in options.methods:
        command = [sys.executable, __file__, options.study, "--only", method, "--seconds", options.seconds]
        seconds, megabytes, output = run_process(command)
        cost, noise = float(output.split()[-1]), 1e-7 * abs(ours.result["cost"])
        if cost < ours.result["lower_bound"] - noise or cost > ours.result["cost"] + noise:
            sys.exit(f"PyPSA's objective {cost} is not between {ours.result['lower_bound']} and {ours.result['cost']}.")
        shown = "unfinished" if np.isnan(cost) else f"{cost:,.2f}"
        rows.append((f"PyPSA, {method}", f"{seconds:.1f}", f"{seconds / ours.seconds:.1f}", f"{megabytes:.0f}", shown))
    print_table(("Program", "Seconds", "Ratio", "MB", "Cost a day"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--gap", type=float, default=0.001)
    parser.add_argument("--seconds", type=float, default=300, help="HiGHS's time limit")
    parser.add_argument("--only", choices=METHODS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.only:
        print(
            pypsa_cost(sstplan.load_study(arguments.study), METHODS[arguments.only] | {"time_limit": arguments.seconds})
        )
    else:
        main(arguments)
