"""Yearly limits, the project's life and the services against a MILP of the Pyomo model over every strategy.

The studies have steps of four hours, unequal efficiencies between technologies and, mostly, a discount rate.
"""

import numpy as np
import pytest
from oracles import by_milp
from planning.test_exactness import assert_brackets
from replay.support import dated
from studies import random_study, site, solve

import sstplan

FUTURES = [{"name": "slow", "probability": 0.7}, {"name": "fast", "probability": 0.3, "demand_growth": 0.25}]
YEARLY = {"strategy.limits": "yearly"}
MARKET = {"bus": 3, "price": 70, "sell_price": 20, "import_limit_mw": 5, "export_limit_mw": 12}
AGED = {"bus": 3, "technology": "A", "energy_mwh": 60, "power_mw": 15, "paid": True, "age_years": 2, "capacity": 0.93}
RESERVE = {"name": "r", "price": 9, "block_hours": 8, "backing_hours": 0.75, "activation": 0.04, "growth": -0.2}
FEATURES = {
    "yearly": YEARLY,
    "yearly_futures": YEARLY | {"futures": FUTURES},
    "yearly_site_limits": YEARLY | {"storage.max_bus_energy_mwh": 35, "storage.site_cost": 30_000},
    "warranty": YEARLY | {"technologies.A.warranty_cycles_per_year": 110},
    "powers": {
        "technologies.A.idle": [1e-3, 2e-3, 1e-3],
        "technologies.A.idle_exponent": 0.55,
        "technologies.A.cycle": [4e-4, 1e-3],
        "technologies.A.cycle_exponent": 0.83,
    },
    "retire_early": {"storage.retire_early": True, "storage.life_years": 3, "storage.discount_rate": 0.3},
    "build_years": {"storage.build_years": [1, 2], "technologies.A.cost_growth": -0.5, "storage.site_cost": 20_000},
    "staged_budget": {"storage.build_years": [1, 2], "technologies.A.cost_growth": -0.5, "storage.budget": 500_000},
    "firm": {"storage.firm": {"duration_hours": 6, "min_power_mw": 40}},
    "capacity_payment": {"storage.firm": {"duration_hours": 3, "price_per_kw_year": 1.5}, "markets": [MARKET]},
    "aged": {"storage.fixed": [AGED]},
    "up": {"reserves": [RESERVE | {"direction": "up", "limit_mw": 8}]},
    "down": YEARLY | {"reserves": [RESERVE | {"direction": "down", "limit_mw": 20}], "markets": [MARKET]},
    "both": {"reserves": [RESERVE | {"direction": "both", "limit_mw": 30}], "markets": [MARKET]},
}


@pytest.mark.parametrize(("seed", "sites"), [(9, {}), (14, {"storage.max_sites": 1})])
@pytest.mark.parametrize("name", FEATURES)
def test_each_feature_equals_milp(tmp_path, name, seed, sites):
    file = random_study(tmp_path, seed, True, discount_rate=0.07)
    study = sstplan.load_study(file, overrides=FEATURES[name] | sites)
    plan = solve(study)
    assert_brackets(plan, by_milp(study), 1e-5)
    assert abs(plan.cost - solve(file, sites).cost) > 1e-5 * plan.cost, "the feature should matter"


CHARGES = {
    "monthly": [{"price_per_kw": 0.9}],
    "by_hours": [{"price_per_kw": 0.3}, {"price_per_kw": 1.2, "hours": [8, 20], "days": "weekdays"}],
    "yearly": [{"price_per_kw": 9, "per": "year"}],
    "ratchet": [{"price_per_kw": 0.9, "ratchet": {"share": 0.95, "months_back": 11}}],
}


@pytest.mark.parametrize("name", CHARGES)
def test_each_demand_charge_equals_milp(tmp_path, name):
    rng = np.random.default_rng(len(name))
    market = {"price": 40, "export_limit_mw": 0, "demand_charges": CHARGES[name]}
    market["periods"] = [{"hours": [16, 24], "price": 48}]
    technology = {"efficiency": 0.93, "idle": [1e-4, 1e-4, 1e-5], "cycle": [1e-4, 6e-4], "end_of_life": 0.85}
    strategy = {"step": 0.5, "limits": "yearly", "windows": [{"hours": [0, 24], "cycles": 0.5}]}
    keys = {"markets": [market], "demand": {"profile": "load"}, "strategy": strategy}
    file = site(tmp_path, {"load": [1, 1]}, technology | {"energy_cost_per_kwh": 1.0}, {"discount_rate": 0.07}, **keys)
    load = rng.uniform(0.5, 1.5, (34, 4)) * np.append(np.ones(31), [0.7] * 3)[:, None]
    study = sstplan.load_study(dated(file, '"all"', load=load))
    plan = solve(study)
    assert plan.units
    assert_brackets(plan, by_milp(study), 1e-5)


DEBT = {"share": 0.5, "interest_rate": 0.06, "years": 3}
PLANT = {"profile": "wind", "cost_per_kw": 330, "fixed_om_per_kw_year": 9, "max_mw": 150, "growth": -0.02}
PROJECT = {
    "finance": {
        "finance": {"inflation": 0.03, "tax_rate": 0.3, "tax_credit": 0.1, "depreciation": "macrs5", "debt": DEBT}
    },
    "plant": {"renewables": [PLANT]},
    "feed_in": {"renewables": [PLANT | {"feed_in_price": 70, "shares_export_limit": True}]},
    "backup": {"backup": {"hours": 14, "demand_share": 0.7}},
    "window": {"technologies.X.min_soc": 0.1, "technologies.X.max_soc": 0.85, "technologies.X.availability": 0.9},
    "rising_tier": {"markets[1].tiers": [{"above_kwh": 2.2e7, "surcharge": 45}]},
    "falling_tier": {"markets[1].tiers": [{"above_kwh": 1e7, "surcharge": -15}]},
    "demand_tiers": {
        "markets[1].demand_charges": [{"price_per_kw": 2, "tiers": [{"above_kw": 4e4, "price_per_kw": 9}]}]
    },
    "minimum_bill": {"markets[1].minimum_bill_per_month": 1.9e6},
    "net_metering": {"markets[1].net_metering": {}, "markets[1].sell_price": None, "renewables": [PLANT]},
}
MIXED = {
    "storage.build_years": [1, 2],
    "storage.site_cost": 20_000,
    "technologies.X.cost_growth": -0.4,
    "futures": FUTURES,
    "reserves": [RESERVE | {"direction": "both", "limit_mw": 6, "block_hours": 12}],
}


def project_study(folder, overrides):
    """A site on three days across the turn of a month, in steps of six hours."""
    rng = np.random.default_rng(5)
    columns = {"load": np.array([20, 35, 60, 30]) * rng.uniform(0.7, 1.2, (3, 4)), "wind": rng.uniform(0, 1, (3, 4))}
    market = {"price": 40, "sell_price": 15, "export_limit_mw": 25, "periods": [{"hours": [12, 24], "price": 115}]}
    technology = {"energy_cost_per_kwh": 18, "power_cost_per_kw": 6, "efficiency": 0.93, "end_of_life": 0.7}
    technology |= {"idle": [1e-4, 1e-4, 1e-5], "cycle": [1e-4, 3e-4], "self_discharge_per_month": 0.03}
    strategy = {"step": 0.5, "limits": "yearly", "windows": [{"hours": [0, 24], "cycles": 1}]}
    keys = {"markets": [market], "demand": {"profile": "load", "growth": 0.05}, "strategy": strategy}
    file = site(folder, {"load": [1, 1]}, technology, {"life_years": 2, "discount_rate": 0.07}, **keys)
    return sstplan.load_study(dated(file, '"all"', "2023-01-30", **columns), overrides=overrides)


@pytest.mark.parametrize("mixed", [{}, MIXED], ids=["alone", "mixed"])
@pytest.mark.parametrize("name", PROJECT)
def test_each_part_of_a_project_equals_milp(tmp_path, name, mixed):
    study = project_study(tmp_path, PROJECT[name] | mixed)
    plan = solve(study)
    assert_brackets(plan, by_milp(study), 1e-5)
    assert abs(plan.cost - solve(project_study(tmp_path, mixed)).cost) > 1e-4 * plan.cost, "the feature should matter"


def test_a_plant_of_open_size_on_a_network_equals_milp(tmp_path):
    overrides = {"renewables": [PLANT | {"bus": 2}, PLANT | {"bus": 3, "cost_per_kw": 420}], **PROJECT["finance"]}
    overrides["network.upgrades"] = [{"buses": [1, 2], "cost_per_kw": 60, "max_mw": 25}]
    study = sstplan.load_study(random_study(tmp_path, 9, True, discount_rate=0.07), overrides=overrides)
    plan = solve(study)
    assert plan.units and 1 < sum(each["mw"] for each in plan.details["plants"]) < 299
    assert_brackets(plan, by_milp(study), 1e-5)


def test_a_site_is_paid_for_early_only_where_its_depreciation_makes_that_cheaper(tmp_path):
    """Undiscounted, a site of the second year loses half of its depreciation."""
    overrides = MIXED | {"storage.discount_rate": 0, "finance": {"tax_rate": 0.4, "depreciation": 2}, "futures": []}
    study = project_study(
        tmp_path, overrides | {"technologies.X.energy_cost_per_kwh": 90, "technologies.X.cost_growth": -0.9}
    )
    plan = solve(study)
    assert {unit.build_year for unit in plan.units} == {2} and plan.tables["cash_flow"].capital[0] == 20_000
    assert_brackets(plan, by_milp(study), 1e-5)
