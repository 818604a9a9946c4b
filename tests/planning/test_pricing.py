"""Seeded properties of the pricing bounds, against HiGHS's simplex on the same problems."""

import numpy as np
import pytest
from pytest import approx
from studies import random_study

import sstplan
from sstplan.planning.model.problem import Problem
from sstplan.planning.model.system import System
from sstplan.planning.pricing.arbitrage import Arbitrage
from sstplan.planning.pricing.cuts import Multipliers, cut_constants, cut_from, most_revenue
from sstplan.planning.pricing.kernels.arrays import FAR, Goal
from sstplan.study.planning.scenarios import Scenarios

DURATIONS = [{}, {"min_duration_hours": 3, "max_duration_hours": 8}, {"min_duration_hours": 4, "max_duration_hours": 4}]
KINDS = {
    "plain": {},
    "leaky": {"technologies.A.self_discharge_per_month": 0.9, "technologies.A.variable_om_per_mwh": 7},
    "quadratic": {"technologies.A.quadratic": {"rho": 0.3}},
    "hull": {"technologies.A.hull": {"planes": 2}},
}


@pytest.mark.parametrize("linked", [False, True], ids=["days", "linked"])
@pytest.mark.parametrize(
    ("kind", "seed"),
    [("plain", seed) for seed in range(6)] + [(kind, seed) for kind in list(KINDS)[1:] for seed in (0, 1)],
)
def test_profits_match_simplex_and_every_cut_bounds_every_strategy(tmp_path, kind, seed, linked):
    rng = np.random.default_rng(seed)
    study = sstplan.load_study(random_study(tmp_path, seed, **DURATIONS[seed % 3]), overrides=KINDS[kind])
    problem = Problem(System(Scenarios.of(study, linked=linked)))
    grid, cost, unit = problem.grid(0), problem.daily_cost[0], problem.unit(0)
    price = rng.normal(40 * (seed % 2), 60, problem.calendar.shape) * problem.system.weight[:, None]
    arbitrage = Arbitrage(problem, 0)
    arbitrage.at(price, cost)
    exact, cuts = map(list, zip(*map(arbitrage.by_simplex, grid.features), strict=True))

    assert (arbitrage.trading is not None) == (kind in ("plain", "leaky"))
    for method in [arbitrage.by_interior_point, *([arbitrage.trading.solve] if arbitrage.trading else [])]:
        profits, found = zip(*(method(each, Goal(1e-6, 0.0, -FAR)) for each in grid.features), strict=True)
        assert profits == approx(exact, abs=1e-5)
        own = (np.array(found)[:, :-2] * grid.features).sum(axis=1)
        assert own + cut_constants(np.array(found), *cost, problem.ratio[0]) == approx(exact, abs=1e-5)
        cuts += [*found, *(method(each, Goal(30.0, 0.5, -FAR))[1] for each in grid.features)]

    for limits in grid.limits:
        rows = [(len(each), *price.shape) for each in (unit.equations.links, unit.equations.limits)]
        wild = Multipliers(*(rng.normal(0, 9, shape) for shape in (*rows, (len(price), 1), (len(price), 2))))
        cuts.append(cut_from(unit, arbitrage.cost, wild, limits[1:] == 0))
    cuts = np.array(cuts)
    bounds = cuts[:, :-2] @ grid.features.T + cut_constants(cuts, *cost, problem.ratio[0])[:, None]
    assert (bounds >= np.array(exact) - 1e-7).all()
    assert most_revenue(problem.calendar, price[None], problem.leakage[:1]) >= max(exact) + cost[0]
