"""Seeded properties of the pricing bounds, against HiGHS's simplex on the same problems."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from studies import random_study

import sstplan
from sstplan.planning.model.problem import Problem
from sstplan.planning.model.system import System
from sstplan.planning.pricing.arbitrage import Arbitrage
from sstplan.planning.pricing.cuts import Multipliers, most_revenue, tangents_from
from sstplan.planning.pricing.kernels.arrays import FAR, Goal
from sstplan.study.planning.scenarios import Scenarios

DURATIONS = [{}, {"min_duration_hours": 3, "max_duration_hours": 8}, {"min_duration_hours": 4, "max_duration_hours": 4}]
KINDS = {
    "plain": {},
    "leaky": {"technologies.A.self_discharge_per_month": 0.9, "technologies.A.variable_om_per_mwh": 7},
    "quadratic": {"technologies.A.quadratic": {"rho": 0.3}},
    "hull": {"technologies.A.hull": {"planes": 2}},
    "life": {
        "storage.retire_early": True,
        "storage.life_years": 4,
        "storage.firm": {"duration_hours": 3},
        "technologies.A.fixed_om_per_kw_year": 2,
        "technologies.A.idle_exponent": 0.8,
        "technologies.A.cycle_exponent": 1.04,
    },
    "warranty": {"technologies.A.warranty_cycles_per_year": 90},
    "reserve": {
        "reserves": [
            {"name": "r", "direction": "both", "price": 3, "block_hours": 8, "backing_hours": 1, "activation": 0.1}
        ]
    },
}


@pytest.mark.parametrize("limits", ["daily", "yearly", "linked"])
@pytest.mark.parametrize(
    ("kind", "seed"),
    [("plain", seed) for seed in range(6)] + [(kind, seed) for kind in list(KINDS)[1:] for seed in (0, 1)],
)
def test_profits_match_simplex_and_every_cut_bounds_every_strategy(tmp_path, kind, seed, limits):
    rng = np.random.default_rng(seed)
    study = sstplan.load_study(random_study(tmp_path, seed, **DURATIONS[seed % 3]), overrides=KINDS[kind])
    study = replace(study, yearly=limits != "daily", profiles=replace(study.profiles, dated=limits == "linked"))
    problem = Problem(System(Scenarios.of(study)))
    grid, unit, years, rows = problem.grid(0), problem.unit(0), study.life.years, np.arange(len(problem.grid(0)))
    price = rng.normal(40 * (seed % 2), 60, (1 + len(study.reserves), *problem.calendar.shape))
    price[1:] = -np.abs(price[1:]) / 50
    price *= problem.system.weight[:, None]
    arbitrage, firm = Arbitrage(problem, 0), rng.uniform(0, 9, years) * bool(study.firm)
    arbitrage.at(price, problem.size_cost[0], firm)
    exact, cuts = map(list, zip(*map(arbitrage.by_general_solver, rows), strict=True))

    assert (arbitrage.trading is not None) == (kind in ("plain", "leaky", "life"))
    for method in [arbitrage.by_interior_point, *([arbitrage.by_programme] if arbitrage.trading else [])]:
        profits, found = zip(*(method(row, Goal(1e-6, 0.0, -FAR)) for row in rows), strict=True)
        assert profits == approx(exact, abs=1e-5)
        assert list(map(arbitrage.bounds, found, rows)) == approx(exact, abs=1e-5)
        cuts += [*found, *(method(row, Goal(30.0, 0.5, -FAR))[1] for row in rows)]

    for limits in grid.limits:
        shapes = [(len(each), *price.shape[1:]) for each in (unit.equations.links, unit.equations.limits)]
        shapes += [(len(problem.calendar.groups), 1), (len(problem.calendar.groups), 2), (years, 1)]
        wild = Multipliers(*(rng.normal(0, 9, shape) for shape in shapes))
        cuts.append(arbitrage.cut(tangents_from(unit, arbitrage.cost, wild, limits[1:] == 0, years)))
    assert (np.array([arbitrage.bounds(cut, rows) for cut in cuts]) >= np.array(exact) - 1e-7).all()
    most = (
        most_revenue(problem.calendar, price[:1], problem.leakage[:1])
        + problem.income[0]
        + firm.sum() * problem.firm[0]
    )
    assert most >= max(exact) + problem.size_cost[0, :, 0].min()
