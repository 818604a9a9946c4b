"""The search against full enumeration and against a MILP, on seeded random studies."""

import numpy as np
import pytest
from oracles import by_enumeration, by_milp
from studies import random_study, solve

import sstplan
from sstplan.planning.pricing.flattening import flattened
from sstplan.planning.tree import exploration

FIXED = {"bus": 3, "technology": "A", "energy_mwh": 90, "power_mw": 25}
LIMITS = {
    "max_sites": {"max_sites": 1},
    "site_cost": {"site_cost": 60_000},
    "min_energy": {"min_energy_mwh": 100},
    "min_power": {"min_power_mw": 18},
    "max_energy": {"max_energy_mwh": 80},
    "max_power": {"max_power_mw": 12},
    "bus_energy": {"max_bus_energy_mwh": 35},
    "bus_power": {"max_bus_power_mw": 6},
    "budget": {"budget": 700_000},
    "min_duration": {"min_duration_hours": 9},
    "max_duration": {"max_duration_hours": 3},
    "sites": {"sites": [{"bus": 3, "technologies": ["B"], "max_energy_mwh": 30}, {"bus": 2, "site_cost": 90_000}]},
    "fixed": {"fixed": [FIXED]},
    "paid": {"fixed": [FIXED | {"paid": True}]},
    "discount": {"discount_rate": 0.12},
}


def assert_brackets(plan, best, gap):
    noise = 1e-7 * abs(best) + 1e-4
    assert plan.status == "optimal"
    assert plan.lower_bound - noise <= best <= plan.cost + noise
    assert plan.cost - plan.lower_bound <= gap * abs(plan.benefit) + noise


@pytest.mark.parametrize(("seed", "branches"), [(12, False), (13, True), (14, True)])
def test_search_equals_enumeration(tmp_path, seed, branches):
    study = sstplan.load_study(random_study(tmp_path, seed))
    plan = solve(study)
    assert plan.units
    assert (plan.details["search"]["nodes"] > 1) == branches
    assert_brackets(plan, by_enumeration(study), 1e-5)


def limited_study(folder, seed, limits):
    return sstplan.load_study(random_study(folder, seed, True, (1, 2, 3), ("A", "B"), **limits))


@pytest.mark.parametrize("seed", [2, 6, 24])
def test_search_over_two_technologies_equals_milp(tmp_path, seed):
    study = limited_study(tmp_path, seed, {})
    assert_brackets(solve(study), by_milp(study), 1e-5)


@pytest.mark.parametrize("name", LIMITS)
def test_each_limit_equals_milp(tmp_path, name):
    study = limited_study(tmp_path, 9, LIMITS[name])
    plan, unlimited = solve(study), solve(limited_study(tmp_path, 9, {}))
    assert_brackets(plan, by_milp(study), 1e-5)
    assert abs(plan.cost - unlimited.cost) > 1e-4 * unlimited.benefit, "the limit should bind"


def random_limits(seed):
    rng = np.random.default_rng(seed)
    return {key: value for name in rng.choice(list(LIMITS), 4, replace=False) for key, value in LIMITS[name].items()}


def test_combined_limits_equal_milp(tmp_path):
    compared = 0
    for seed in range(30, 44):
        try:
            study = limited_study(tmp_path, seed, random_limits(seed))
        except sstplan.InputError as error:
            assert any(key in str(error) for key in random_limits(seed))
            continue
        assert_brackets(solve(study), by_milp(study), 1e-5)
        compared += 1
    assert compared >= 6


@pytest.mark.parametrize("gap", [0.3, 0.02, 0.0])
def test_every_bound_on_the_way_is_valid(tmp_path, gap):
    study = limited_study(tmp_path, 8, {"max_sites": 2})
    best, seen = by_milp(study), []
    assert_brackets(solve(study, gap=gap, progress=seen.append), best, gap)
    assert max(state.lower_bound for state in seen) <= best + 1e-7 * best
    assert [state.lower_bound for state in seen] == sorted(state.lower_bound for state in seen)


def test_flattened_prices_give_valid_bounds(tmp_path, monkeypatch):
    study, used, seen = sstplan.load_study(random_study(tmp_path, 15, buses=(1, 2, 3))), [], []
    best = solve(study)
    monkeypatch.setattr(exploration, "FLATTEN_FROM", 1)
    monkeypatch.setattr(exploration, "flattened", lambda *given: used.append(flattened(*given[:3], np.inf)) or used[-1])
    assert solve(study, progress=seen.append).benefit == pytest.approx(best.benefit, rel=2e-5)
    assert any(used)
    assert max(state.lower_bound for state in seen) <= best.cost
