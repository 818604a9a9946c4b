"""Seeded properties of the pricing bounds, against HiGHS's simplex on the same problems."""

import numpy as np
import pytest
from pytest import approx
from studies import random_study

import sstplan
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.system import System
from sstplan.planning.pricing import strategy_search
from sstplan.planning.pricing.arbitrage import cut_constants, cuts_from_duals, most_revenue
from sstplan.planning.pricing.arbitrage_batch import solve_trades
from sstplan.planning.pricing.arbitrage_program import solve_trade
from sstplan.study.planning.scenarios import Scenarios


@pytest.mark.parametrize("seed", range(6))
def test_profits_match_simplex_and_every_cut_bounds_every_strategy(tmp_path, seed):
    rng = np.random.default_rng(seed)
    limits = [
        {},
        {"min_duration_hours": 3, "max_duration_hours": 8},
        {"min_duration_hours": 4, "max_duration_hours": 4},
    ]
    study = sstplan.load_study(random_study(tmp_path, seed, **limits[seed % 3]))
    problem = Problem(System(Scenarios.of(study)))
    calendar, grid, cost = strategy_search.calendar_of(problem), problem.grid(0), problem.daily_cost[0]
    price = rng.normal(40 * (seed % 2), 60, problem.system.demand.shape[:2]) * problem.system.weight[:, None]
    columns = [Column(0, row) for row in range(len(grid))]
    job = strategy_search.Job(0, price, cost, np.empty(0), None, 0, 0)
    trades = strategy_search._trades(problem, columns, [job] * len(grid))

    exact = np.array([solve_trade(problem, calendar, each, trades.take([each.strategy]))[0] for each in columns])
    profits, cuts = solve_trades(calendar, trades, np.full(len(grid), 1e-6), 0)
    assert profits == approx(exact, abs=1e-5)

    wild = cuts_from_duals(calendar, trades, rng.normal(0, 9, trades.price.shape), rng.normal(0, 9, (len(grid), 4, 3)))
    for found in (cuts, wild):
        bounds = found[:, :-2] @ grid.features + cut_constants(found, *cost, problem.ratio[0])[:, None]
        assert (bounds >= exact - 1e-7).all()
    assert most_revenue(calendar, price[None], problem.loss_share[:1], problem.keep[:1]) >= exact.max() + cost[0]
