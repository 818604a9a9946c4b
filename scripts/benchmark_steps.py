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
from sstplan.assessment.replay.baseline import select_days
from sstplan.parallel.workers import Workers
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import Choices, rules_for
from sstplan.planning.model.system import System
from sstplan.planning.pricing.kernels.arrays import FAR, Goal
from sstplan.planning.pricing.strategy_search import arbitrage_for
from sstplan.planning.subproblem.active_set import ActiveSet
from sstplan.planning.subproblem.baseline import solve_baseline
from sstplan.planning.subproblem.solve import Subproblem
from sstplan.planning.windows import WHOLE_DAY
from sstplan.study.planning.scenarios import Scenarios

ACCURACY = 1e-4
"""As a share of the cost of a unit."""


def per_step(steps: int, function: Callable[[], object]) -> str:
    began = time.perf_counter()
    function()
    return f"{1e6 * (time.perf_counter() - began) / steps:.1f}"


def measure(study: sstplan.Study, count: int) -> Iterator[object]:
    days = select_days(study.profiles.all_days, np.arange(count), np.ones(count))
    system = System(Scenarios.of(study, days, linked=True).take(np.array([0])))
    problem = Problem(system, replace(study, windows=WHOLE_DAY))
    with Workers(1) as workers:
        baseline = solve_baseline(system, ("piqp", "clarabel"), workers)
    grid, cost = problem.grid(0), problem.daily_cost[0] * system.scenarios.probability[0]
    strategy, arbitrage = grid.first_guess(np.arange(len(grid))), arbitrage_for(problem, 0)
    rules = rules_for(problem, Choices())
    rules = replace(rules, daily_cost=rules.daily_cost * system.scenarios.probability[0])
    task = [Column(0, strategy)], rules, ActiveSet.first(system, baseline), ACCURACY * cost[0] * system.size_mw
    yield from (count, system.steps, per_step(system.steps, lambda: Subproblem(problem, baseline, "auto").solve(*task)))
    tracemalloc.start()
    Subproblem(problem, baseline, "auto").solve(*task)
    yield f"{tracemalloc.get_traced_memory()[1] / system.steps:.0f}"
    tracemalloc.stop()
    arbitrage.at(baseline.price[:, :, problem.bus[0]] * system.weight[:, None], cost)
    goal, features = Goal(ACCURACY * cost[0], 0.0, -FAR), grid.features[strategy]
    yield per_step(system.steps, lambda: arbitrage.trading.solve(features, goal))
    yield per_step(system.steps, lambda: arbitrage.by_interior_point(features, goal))
    yield per_step(system.steps, lambda: arbitrage.by_simplex(features))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--days", type=int, nargs="+", default=[12, 120, 366])
    options = parser.parse_args()
    loaded = sstplan.load_study(options.study)
    list(measure(loaded, 2))  # Imports.
    headers = ("Subproblem, µs a step", "Bytes a step", "Pricing: dynamic programme", "Interior point", "HiGHS")
    print_table(("Days", "Steps", *headers), (list(measure(loaded, count)) for count in options.days))
