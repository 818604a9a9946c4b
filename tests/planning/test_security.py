"""Outages, voltage limits, upgrades and a network's own storage."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import by_milp
from planning.test_exactness import assert_brackets
from pytest import approx
from replay.support import dated, replayed
from studies import ANY_CYCLES, IDEAL, matpower, piecewise, quadratic, random_study, solve, write_study

import sstplan
from sstplan.grid.flows import Flows
from sstplan.grid.network import Store
from sstplan.grid.outages import outage_factors
from sstplan.grid.radial import Feeder
from sstplan.grid.read import bundled_network
from sstplan.grid.topology import bridges

OUTAGES = {"network.contingencies": "all", "network.emergency_rating": 1.3}
UPGRADES = {
    "network.upgrades": [
        {"buses": [2, 1], "cost_per_kw": 150, "max_mw": 25},
        {"branch": "branch 3", "cost_per_kw": 210, "max_mw": 15},
    ]
}
FEATURES = {
    "outages": OUTAGES,
    "one_outage": {"network.contingencies": [[1, 3]], "strategy.limits": "yearly"},
    "upgrades": UPGRADES,
    "upgrades_and_outages": UPGRADES | OUTAGES,
    "ratings": {"network.rating_scale": 0.7, "network.ratings": [{"buses": [1, 2], "rating_mw": 44}]},
}
SITES = [(9, {}), (9, {"storage.max_sites": 1})]


@pytest.mark.parametrize(("seed", "sites"), SITES)
@pytest.mark.parametrize("name", FEATURES)
def test_each_feature_equals_milp(tmp_path, name, seed, sites):
    file = random_study(tmp_path, seed, True, discount_rate=0.07)
    study = sstplan.load_study(file, overrides=FEATURES[name] | sites)
    plan = solve(study)
    assert_brackets(plan, by_milp(study), 1e-5)
    assert plan.baseline_cost == approx(by_milp(replace(study, candidates=())), rel=1e-7)
    assert abs(plan.cost - solve(file, sites).cost) > 1e-5 * plan.cost, "the feature should matter"


@pytest.mark.parametrize(("seed", "sites"), SITES)
def test_a_networks_own_storage_equals_milp(tmp_path, seed, sites):
    study = sstplan.load_study(random_study(tmp_path, seed, True), overrides=sites)
    store = Store("pumped", 3, 7, 5, 40, 0.9, 0.82, 0.002, 1.5)
    stored = replace(study, network=replace(study.network, stores=(store,)))
    plan = solve(stored)
    assert_brackets(plan, by_milp(stored), 1e-5)
    assert plan.baseline_cost == approx(by_milp(replace(stored, candidates=())), rel=1e-7)
    assert plan.baseline_cost < solve(study).baseline_cost - 1
    assert replayed(stored, plan).baseline_cost == approx(plan.baseline_cost, rel=1e-7)


def feeder(folder, seed, **keys):
    rng = np.random.default_rng(seed)
    branches = [(a, b, *rng.uniform(0.03, 0.06, 2), 0) for a, b in ((1, 2), (3, 2), (2, 4))]
    case = matpower({1: 0, 2: 30, 3: 35, 4: 20}, [(1, 0, 200, piecewise((0, 0), (60, 1800), (200, 12000)))], branches)
    technology = {
        "energy_cost_per_kwh": 8,
        "power_cost_per_kw": 3,
        "efficiency": 0.93,
        "cycle": [1e-4, 4e-4],
        "end_of_life": 0.7,
    }
    file = write_study(
        folder,
        {"load": np.array([0.3, 0.35, 0.7, 0.55, 1.0, 0.6]) * rng.uniform(0.9, 1.2, 6)},
        case,
        demand={"profile": "load", "growth": 0.04},
        storage={"technologies": ["LFP"], "buses": [2, 3], "life_years": 2, "discount_rate": 0.07},
        technologies={"LFP": technology},
        strategy={"step": 0.5, "windows": [{"hours": [0, 24], "cycles": 1}]},
        network={"value_of_lost_load": 400},
    )
    study = sstplan.load_study(file, overrides=keys)
    ac = {bus: replace(each, demand_mvar=4.0 * bus * (bus > 1)) for bus, each in study.network.ac.items()}
    return replace(study, network=replace(study.network, ac=ac))


@pytest.mark.parametrize(("seed", "sites"), SITES)
def test_voltage_limits_equal_milp(tmp_path, seed, sites):
    study = feeder(tmp_path, seed, **{"network.voltage_limits": [0.955, 1.05]}, **sites)
    plan = solve(study)
    assert_brackets(plan, by_milp(study), 1e-5)
    assert any("the voltage at bus" in each["constraint"] for each in plan.details["drivers"])


def test_flows_after_an_outage_are_those_of_a_power_flow_without_the_branch():
    network = bundled_network("case39")
    network = replace(network, branches=(replace(network.branches[0], shift=0.05), *network.branches[1:]))
    injection = np.random.default_rng(0).normal(0, 100, len(network.buses))
    lost, flow = tuple(sorted(set(range(len(network.branches))) - bridges(network))), Flows(network).flow(injection)
    for row, factors in zip(lost, outage_factors(network, lost), strict=True):
        without = replace(network, branches=network.branches[:row] + network.branches[row + 1 :])
        assert np.insert(Flows(without).flow(injection), row, 0) == approx(flow + factors * flow[row], abs=1e-7)


@pytest.mark.parametrize("stop", [{}, {"time_limit": 0}])
def test_a_plan_survives_every_outage_solved_again(tmp_path, stop):
    study = sstplan.load_study(random_study(tmp_path, 9), overrides=OUTAGES)
    network, plan = study.network, solve(study, **stop)
    injection = plan.tables["flows"].iloc[:, 4:].to_numpy() @ Flows(network).laws.incidence
    loadings = []
    for row in range(3):
        without = replace(network, branches=network.branches[:row] + network.branches[row + 1 :])
        loadings.append(np.abs(Flows(without).flow(injection)) / [each.rate_mw for each in without.branches])
    assert np.max(loadings) == approx(1.3, abs=1e-5)


def test_the_outage_that_drives_a_site_is_named(tmp_path):
    """By hand: one of two lines of 10 MW may fail, so 5 MW of the peak of 15 come from 60 MWh, at 10 a day each."""
    case = matpower({1: 0, 2: 15}, [(1, 0, 99, quadratic(0, 20))], [(1, 2, 0, 0.1, 10), (1, 2, 0, 0.1, 30)])
    keys = {"demand": {"profile": "load"}, "network": {"contingencies": "all"}, "technologies": {"X": IDEAL}}
    storage = {"technologies": ["X"], "buses": [2], "life_years": 1}
    plan = solve(write_study(tmp_path, {"load": [0.2, 1]}, case, storage=storage, strategy=ANY_CYCLES, **keys))
    ((driver,), (unit,)) = plan.details["drivers"], plan.units
    assert driver["constraint"] == "branch 1 (1-2) after the loss of branch 2 (1-2)"
    assert (unit.energy_mwh, driver["income_per_day"]) == approx((60, 600), rel=1e-3)


@pytest.mark.parametrize("keys", [OUTAGES, UPGRADES | OUTAGES])
def test_without_wear_the_replay_repeats_the_planner(tmp_path, keys):
    unworn = {"technologies.A.idle": [0, 0, 0], "technologies.A.cycle": [0, 0]}
    study = sstplan.load_study(random_study(tmp_path, 9, True, discount_rate=0.08), overrides=keys | unworn)
    plan = solve(study, gap=1e-4)
    result = replayed(study, replace(plan, details={**plan.details, "watched_outages": ()}))
    assert (result.baseline_cost, result.benefit) == approx((plan.baseline_cost, plan.benefit), rel=1e-3)


def test_upgrades_and_storage_are_compared(tmp_path):
    file = random_study(tmp_path, 9, True)
    plan, alone = solve(file, UPGRADES), solve(file)
    costs = [each["cost"] for each in plan.details["storage_or_upgrades"]]
    assert costs == approx([alone.baseline_cost, alone.cost, plan.baseline_cost, plan.cost], rel=1e-5)


def test_linear_voltages_are_near_the_published_ones_of_the_33_bus_feeder():
    """Baran and Wu's feeder has 0.913 at its far end in an AC power flow. Without losses it is a little higher."""
    network = bundled_network("case33bw")
    demand = np.array([bus.demand_mw for bus in network.buses])
    assert 0.913 < Feeder(network).voltages(Flows(network).flow(-demand), demand).min() < 0.917


def baran_wu(folder, **network):
    file = write_study(
        folder,
        {"load": [1, 1]},
        network={"case": "case33bw", **network},
        demand={"profile": "load"},
        markets=[{"bus": 0, "price": "price"}],
        storage={"technologies": ["LFP"], "buses": [17], "life_years": 2, "max_energy_mwh": 20},
        technologies={"LFP": {"energy_cost_per_kwh": 10, "power_cost_per_kw": 5}},
    )
    return dated(file, load=[[0.6, 0.7, 1, 0.8]] * 2, price=[[10, 60, 150, 70]] * 2)


def test_a_plan_that_harms_voltages_is_warned_of_and_never_confirmed(tmp_path):
    file = baran_wu(tmp_path)
    plan = solve(file, gap=0.01)
    assert any("makes voltages worse" in each for each in plan.warnings)
    result = replayed(file, plan, ac=True)
    assert result.details["ac"]["worse"]
    plan.save(tmp_path / "out"), result.save(tmp_path / "out"), sstplan.write_report(tmp_path / "out")
    assert "not confirmed" in (tmp_path / "out" / "report.html").read_text()


def test_refining_keeps_the_voltage_limits_in_the_ac_check(tmp_path):
    file = baran_wu(tmp_path, voltage_limits=[0.9, 1.1])
    assert replayed(file, solve(file, gap=0.01), ac=True).details["ac"]["plan"]["lowest_voltage"] < 0.897
    plan, result = sstplan.refine(file, gap=0.01, workers=1)
    for each in (result, replayed(file, plan, ac=True)):
        assert 0.897 <= each.details["ac"]["plan"]["lowest_voltage"] < 0.903


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"network.voltage_limits": [0.9, 1.1]}, "meshed"),
        ({"network.contingencies": ["branch 9"]}, "no branch 'branch 9'"),
        ({"network.upgrades": [{"cost_per_kw": 1, "max_mw": 1}]}, "either buses"),
        ({"network.generator_prices": {"gen 7": 3}}, "no generator 'gen 7'"),
    ],
)
def test_bad_keys_are_refused(tmp_path, keys, message):
    with pytest.raises(sstplan.InputError, match=message):
        sstplan.load_study(random_study(tmp_path, 0), overrides=keys)
