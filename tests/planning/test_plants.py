"""Plants of open size, feed-in prices, and a technology's usable share. Expected values are worked out by hand."""

import numpy as np
import pytest
from pytest import approx
from random_studies import aggregating
from replay.support import dated, replayed
from studies import site, solve

import sstplan

SUN = {"sun": [0, 1, 0.5, 0]}
PLANT = {"profile": "sun", "cost_per_kw": 73, "fixed_om_per_kw_year": 7.3, "max_mw": 50}  # 220 a day for each MW
MARKET = {"price": 50, "import_limit_mw": 0, "export_limit_mw": 2}


def farm(folder, plant=PLANT, technology=None, **keys):
    return site(folder, SUN, {"efficiency": 0.9} | (technology or {}), renewables=[plant], markets=[MARKET], **keys)


def test_storage_is_credited_only_with_what_it_adds_to_the_best_plant(tmp_path):
    """Alone, the plant stops at 2 MW, since a third would earn 150. Stored, a MW earns 9 MWh * 0.81 * 50 = 364.5.

    With storage the connection is full all day: 24 MWh are sold by day, and 24 / 0.81 are stored for the night.
    """
    plan, mw, stored = solve(farm(tmp_path)), (24 + 24 / 0.81) / 9, 24 / 0.9
    (plant,), project = plan.details["plants"], plan.details["project"]
    assert (plant["mw"], plant["baseline_mw"], plan.units[0].energy_mwh) == approx((mw, 2, stored), rel=1e-4)
    assert (plan.baseline_cost, plan.cost) == approx((440 - 900, 220 * mw + 10 * stored - 2400), rel=1e-4)
    assert plan.costs["plants"] == approx(220 * mw, rel=1e-4)
    assert (project["npv"], project["capital_cost"]) == approx(
        (-365 * plan.cost, 73_000 * mw + 3650 * stored), rel=1e-4
    )
    assert plan.details["finance"]["npv"] == approx(365 * plan.benefit)
    supplies = plan.tables["supplies"].set_index("label")
    assert supplies.loc["renewables[1] new", ["mwh", "baseline_mwh"]].tolist() == approx(
        [365 * 9 * mw, 365 * 18], rel=1e-4
    )
    assert plan.tables["system"].curtailed_mw.abs().max() < 1e-3

    plan.save(tmp_path / "plan")
    replay = replayed(tmp_path / "study.toml", sstplan.load_plan(tmp_path / "plan"))
    assert (replay.benefit, replay.details["project"]["npv"]) == approx((plan.benefit, project["npv"]), rel=1e-3)


def test_the_project_is_valued_against_what_exists(tmp_path):
    """1 MW exists and earns 450 a day. The second earns as much and costs 220."""
    plan = solve(farm(tmp_path, PLANT | {"capacity_mw": 1}, {"energy_cost_per_kwh": 900}))
    assert (plan.units, plan.details["plants"][0]["mw"]) == ((), approx(1, rel=1e-4))
    assert plan.details["project"]["npv"] == approx(365 * 230, rel=1e-4)


def test_a_sweep_over_a_plants_size_shows_the_projects_npv_and_the_buses(tmp_path):
    """Without storage, 1, 2 and 4 MW earn 450, 900 and 1,200 a day."""
    file = farm(tmp_path, technology={"energy_cost_per_kwh": 900})
    table = sstplan.sweep(file, {"renewables[1].new_mw": [1, 2, 4]}, workers=1, gap=1e-4)
    assert (table.project_npv / 365).tolist() == approx([230, 460, 320], rel=1e-4)
    table = sstplan.sweep(farm(tmp_path), {"renewables[1].max_mw": [1, 5]}, workers=1, gap=1e-3)
    assert (table.buses.fillna("").tolist(), table.plants_mw.tolist()) == (["", "1"], approx([1, 5], rel=1e-3))


def test_a_baseline_that_is_sized_on_stages_costs_what_one_on_all_years_does(tmp_path):
    rng = np.random.default_rng(1)
    columns = {"sun": np.array([0, 0.9, 0.6, 0]) * rng.uniform(0.3, 1, (12, 4))}
    storage = {"life_years": 8, "discount_rate": 0.06}
    file = farm(tmp_path, PLANT | {"growth": -0.01, "cost_per_kw": 250}, storage=storage, strategy={"step": 0.5})
    study = sstplan.load_study(dated(file, '"all"', **columns))
    exact = solve(study, gap=1e-4)
    with aggregating():
        staged = solve(study, gap=0.01)
    assert staged.details["search"]["stages"] < 8
    assert -1e-6 < staged.baseline_cost - exact.baseline_cost < 1e-3 * exact.benefit
    assert staged.lower_bound - 1e-4 <= exact.cost <= staged.cost + 1e-4 * exact.benefit
    assert staged.details["project"]["npv"] == approx(exact.details["project"]["npv"], rel=0.01)


@pytest.mark.parametrize(("shared", "sold_mwh"), [(True, 24), (False, 45), (None, 45)])
def test_a_feed_in_shares_the_export_limit_if_told_and_is_warned_of_if_not_told(tmp_path, shared, sold_mwh):
    plant = {"profile": "sun", "capacity_mw": 5, "feed_in_price": 80} | (
        {} if shared is None else {"shares_export_limit": shared}
    )
    plan = solve(farm(tmp_path, plant, storage={"technologies": []}))
    assert plan.cost == approx(-80 * sold_mwh, rel=1e-6)
    assert -6 * plan.tables["system"].feed_in_mw.sum() == approx(sold_mwh, rel=1e-6)
    assert any("shares_export_limit" in each for each in plan.warnings) == (shared is None)


def test_power_that_is_bought_at_a_negative_price_is_not_fed_in(tmp_path):
    plant, market = {"profile": "sun", "capacity_mw": 5, "feed_in_price": 80}, {"price": -30, "export_limit_mw": 0}
    plan = solve(site(tmp_path, SUN, storage={"technologies": []}, renewables=[plant], markets=[market]))
    assert plan.cost == approx(-80 * 45, rel=1e-6)


def test_a_window_and_an_availability_call_for_a_larger_unit(tmp_path):
    """12 MWh are traded at 1 MW. They take 12 / (0.75 * 0.96) MWh of nameplate, and 1 / 0.96 MW."""
    technology = {"min_soc": 0.15, "max_soc": 0.9, "availability": 0.96, "power_cost_per_kw": 1}
    file = site(tmp_path, {"price": [10, 110]}, technology)
    (unit,), dispatch = (plan := solve(file)).units, plan.tables["dispatch"]
    assert (unit.energy_mwh, unit.power_mw) == approx((12 / 0.72, 1 / 0.96), rel=1e-4)
    assert sorted(dispatch.soc) == approx([0.15, 0.87], rel=1e-3)
    assert replayed(file, plan).benefit == approx(plan.benefit, rel=1e-3)


def test_a_unit_ages_at_the_floor_of_its_window(tmp_path):
    """It must rest for a year, as low as it can: at 0.3 + 0.25, where a day costs 1e-4 * 0.55."""
    storage = {"technologies": [], "fixed": [{"technology": "X", "energy_mwh": 1, "power_mw": 1}]}
    storage["firm"] = {"duration_hours": 2, "price_per_kw_year": 9}
    strategy = {"step": 0.25, "windows": [{"hours": [0, 24], "cycles": 1}]}
    file = site(tmp_path, {"price": [5, 5]}, {"min_soc": 0.3, "idle": [0, 1e-4, 0]}, storage, strategy=strategy)
    assert solve(file, against_optimum=False).units[0].remaining_capacity == approx(1 - 365 * 0.55e-4)


@pytest.mark.parametrize(
    ("plant", "named"),
    [
        ({}, "capacity_mw"),
        ({"cost_per_kw": 5}, "max_mw"),
        ({"capacity_mw": 1, "max_mw": 5}, "cost_per_kw"),
        ({"cost_per_kw": 5, "max_mw": 1, "new_mw": 2}, "new_mw"),
        ({"capacity_mw": 1, "shares_export_limit": True}, "feed_in_price"),
    ],
)
def test_a_plant_that_lacks_a_key_is_refused_by_its_name(tmp_path, plant, named):
    with pytest.raises(sstplan.InputError, match=named):
        sstplan.load_study(farm(tmp_path, {"profile": "sun"} | plant))


@pytest.mark.parametrize(("scale", "warned"), [(0.001, True), (0.8, False), (700, True)])
def test_a_new_plant_whose_profile_is_not_per_mw_is_warned_of(tmp_path, scale, warned):
    file = site(tmp_path, {"sun": [0, scale, 0, 0]}, renewables=[PLANT], markets=[MARKET])
    assert any("MW of 1 MW of plant" in each for each in sstplan.load_study(file).warnings) == warned


def test_a_new_size_of_nothing_builds_no_plant(tmp_path):
    plan = solve(farm(tmp_path, PLANT | {"new_mw": 0}))
    assert (plan.details["plants"], plan.cost) == ([], approx(0, abs=1e-6))
