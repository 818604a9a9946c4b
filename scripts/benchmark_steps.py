"""How a subproblem and a pricing grow with the steps of a scenario, and the three ways to price side by side.

    python scripts/benchmark_steps.py STUDY [--days 12 120 366]

The study must have a dated series. Its first days are linked into one scenario of one year, with one unit.
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import print_table

import sstplan
from sstplan.battery.strategy import WHOLE_DAY
from sstplan.parallel.workers import Workers
from sstplan.planning.model.problem import Column
from sstplan.planning.model.rules import Choices, rules_for
from sstplan.planning.options import Options
from sstplan.planning.pricing.kernels.arrays import FAR, Goal
from sstplan.planning.pricing.strategy_search import arbitrage_for
from sstplan.planning.subproblem.active_set import ActiveSet
from sstplan.planning.subproblem.solve import Subproblem
from sstplan.planning.timeline import Timeline

ACCURACY = 1e-4
"""As a share of the cost of a unit."""


def per_step(steps: int, function: Callable[[], object]) -> str:
    began = time.perf_counter()
    function()
    return f"{1e6 * (time.perf_counter() - began) / steps:.1f}"


def measure(study: sstplan.Study, count: int) -> Iterator[object]:
    days = study.profiles.all_days.take(np.arange(count), np.ones(count))
    profiles = replace(study.profiles, days=days, all_days=days)
    with Workers(1) as workers:
        short = replace(study, profiles=profiles, windows=WHOLE_DAY, yearly=True, levels=10)
        subproblem = Timeline(short, Options(), workers).subproblem(sampled=False, ends=(1,))
    problem, system, baseline = subproblem.problem, subproblem.system, subproblem.baseline
    grid, cost, rules = problem.grid(0), problem.daily_cost[0], rules_for(problem, Choices())
    strategy, arbitrage = grid.first_guess(np.arange(len(grid))), arbitrage_for(problem, 0)
    task = [Column(0, strategy)], rules, ActiveSet.first(system, baseline), ACCURACY * cost[0] * system.size_mw
    yield from (count, system.steps, per_step(system.steps, lambda: Subproblem(problem, baseline, "auto").solve(*task)))
    tracemalloc.start()
    Subproblem(problem, baseline, "auto").solve(*task)
    yield f"{tracemalloc.get_traced_memory()[1] / system.steps:.0f}"
    tracemalloc.stop()
    price = baseline.price[:, :, problem.bus[0]] * system.weight[:, None]
    arbitrage.at(price[None], rules.charges.size[0], rules.charges.firm[0])
    goal = Goal(ACCURACY * cost[0], 0.0, -FAR)
    yield per_step(system.steps, lambda: arbitrage.by_programme(strategy, goal))
    yield per_step(system.steps, lambda: arbitrage.by_interior_point(strategy, goal))
    yield per_step(system.steps, lambda: arbitrage.by_general_solver(strategy))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--days", type=int, nargs="+", default=[12, 120, 366])
    options = parser.parse_args()
    loaded = sstplan.load_study(options.study, overrides={"storage.life_years": 1})
    list(measure(loaded, 2))  # Imports.
    headers = (
        "Subproblem, µs a step",
        "Bytes a step",
        "Pricing: dynamic programme",
        "Interior point",
        "General solver",
    )
    print_table(("Days", "Steps", *headers), (list(measure(loaded, count)) for count in options.days))
