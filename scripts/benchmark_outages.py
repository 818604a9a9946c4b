"""The dispatch without storage that survives every outage, against PyPSA's security-constrained optimisation.

    python scripts/benchmark_outages.py STUDY [--seconds 300]

The study needs linear generator costs and no loss price. Only its first scenario is solved, from a network in memory.
The script fails unless the two costs agree.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from benchmark_pypsa import pypsa_network
from measure import print_table

import sstplan
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.contingencies import secure_baseline
from sstplan.study.planning.scenarios import Scenarios


def main(path: Path, seconds: float) -> None:
    keys = {"network.contingencies": "all", "network.loss_price": 0, "storage.life_years": 1}
    study = sstplan.load_study(path, overrides=keys)
    scenarios, began = Scenarios.of(study).take(np.array([0])), time.perf_counter()
    system, clearing = secure_baseline(System(scenarios), "auto")
    ours, cost = time.perf_counter() - began, system.cost(clearing.output, clearing.level)
    net, began = pypsa_network(scenarios), time.perf_counter()
    outages = [study.network.branches[row].label for row in study.security.outages]
    net.optimize.optimize_security_constrained(
        branch_outages=outages,
        multi_investment_periods=True,
        solver_options={"time_limit": seconds},
        log_to_console=False,
    )
    theirs, other = time.perf_counter() - began, net.objective + 24 * float(system.constant[0])
    limits = len(system.scenarios.study.security.watched), len(outages) * (len(study.network.branches) - 1)
    rows = zip(("sstplan", "PyPSA"), (ours, theirs), limits, (cost, other), strict=True)
    print_table(
        ("Program", "Seconds", "Ratio", "Limits after outages", "Cost a day"),
        [(name, f"{own:.1f}", f"{own / ours:.0f}", count, f"{value:,.2f}") for name, own, count, value in rows],
    )
    if abs(cost - other) > 1e-6 * abs(cost):
        sys.exit("The costs differ.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--seconds", type=float, default=300, help="HiGHS's time limit")
    arguments = parser.parse_args()
    main(arguments.study, arguments.seconds)
