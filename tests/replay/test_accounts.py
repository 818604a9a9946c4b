"""The money and wear of a plan and of its replay, all by hand, in steps of 6 or 12 hours and with losses."""

import numpy as np
import pytest
from pytest import approx
from replay.support import dated, one_unit, planned, replayed
from studies import ANY_CYCLES, IDEAL, matpower, quadratic, random_study, site, solve, write_study

import sstplan
from sstplan.assessment.replay import operator
from sstplan.battery.technology import Technology
from sstplan.battery.wear import activation_cycles, calendar_wear

LOSSY = {"efficiency": 0.8}
CELL = Technology("X", 1, 1, 0.9, 0.1, 0.7, (4e-4, 0, 1e-4), (0, 9e-4), 3, 5, idle_exponent=0.5, cycle_exponent=0.8)


def test_a_technologys_own_arithmetic():
    assert CELL.keep(1460) == approx(0.81)
    assert CELL.fixed_om_per_year(2, 0.5) == approx(6000 + 2500)
    assert CELL.cycle_wear(1.0) == approx(9e-4**1.25)
    # 400 days at half charge cost 2e-4 * 20, and cycling the other 0.096.
    assert CELL.wear_at(400, 0.9) == approx((0.004**2, 0.096**1.25))
    assert calendar_wear(CELL, np.array([[0.0, 1.0]])) == approx([2e-4**2])
    assert activation_cycles(np.array([0.0, 0.3])).equivalent == approx(0.15)


def test_a_lossy_day(tmp_path):
    """1.25 MWh are bought at 10, and 0.8 sold at 90 less 5 of upkeep. A month has 730 hours."""
    study = one_unit(tmp_path, [10, 90], LOSSY | {"variable_om_per_mwh": 5})
    plan = planned(study)
    replay = replayed(study, plan)
    assert (plan.benefit, replay.benefit) == approx((0.8 * 85 - 12.5,) * 2, rel=1e-4)
    for flow in (plan.tables["cash_flow"], replay.tables["replay_cash_flow"]):
        assert flow.loc[1, ["charging_cost", "discharged_mwh"]].tolist() == approx([365 * 12.5, 365 * 0.8], rel=1e-4)
    leaking = planned(study, {"technologies.X.self_discharge_per_month": 0.5})
    assert leaking.benefit == approx(0.8 * 0.5 ** (12 / 730) * 85 - 12.5, rel=1e-4)


def test_lost_load_and_curtailment_are_energy(tmp_path):
    """For 12 hours 1 MW of sun is spilt, and for the others 0.5 MW is shed. The battery moves 1 MWh of each."""
    fixed = {"technologies": [], "fixed": [{"technology": "X", "energy_mwh": 1, "power_mw": 1, "paid": True}]}
    keys = {"demand": {"profile": "load"}, "renewables": [{"capacity_mw": 1, "profile": "sun"}]}
    details = replayed(site(tmp_path, {"load": [0, 0.5], "sun": [1, 0]}, storage=fixed, **keys)).details
    for key, before in (("lost_load_mwh_per_day", 6), ("curtailed_mwh_per_day", 12)):
        assert (details[key]["baseline"], details[key]["replayed"]) == approx((before, before - 1), rel=1e-4)


def test_bills_and_income_grow_with_each_futures_prices(tmp_path):
    """A load of 2 MW pays 24 MWh at each of 10 and 60 on three days. The battery saves 50 a day at today's prices."""
    futures = [
        {"name": "calm", "probability": 0.75, "market_price_growth": -0.5},
        {"name": "wild", "probability": 0.25, "market_price_growth": 0.8},
    ]
    file = one_unit(tmp_path, [10, 60], storage={"life_years": 2}, futures=futures, demand={"profile": "load"})
    study = dated(file, '"all"', price=[[10, 10, 60, 60]] * 3, load=np.full((3, 4), 2))
    study = sstplan.load_study(study, overrides={"strategy.limits": "yearly"})
    replay = replayed(study, plan := planned(study))
    for tables, prefix in ((plan.tables, ""), (replay.tables, "replay_")):
        bills, income = tables[f"{prefix}bills"], tables[f"{prefix}income"].query("source == 'energy'")
        assert bills["baseline_bill"].tolist() == approx(3 * 24 * 70 * np.array([1, 0.5, 1, 1.8]))
        assert income["income"].tolist() == approx([365 * 50, 365 * 50 * (0.75 * 0.5 + 0.25 * 1.8)], rel=1e-3)
        charging = tables[f"{prefix}cash_flow"]["charging_cost"][1:]
        assert charging.tolist() == approx([365 * 10, 365 * 10 * (0.75 * 0.5 + 0.25 * 1.8)], rel=1e-3)


def test_income_adds_up_to_the_savings_with_line_losses(tmp_path):
    tables = solve(random_study(tmp_path, 9), gap=0.01).tables
    income = tables["income"].groupby("year")["income"].sum()
    assert income.tolist() == approx(tables["cash_flow"]["savings"][1:].tolist(), rel=1e-6)
    assert set(tables["income"]["source"]) == {"energy", "lost_load"}


def test_a_feed_in_price_does_not_grow(tmp_path):
    keys = {"renewables": [{"capacity_mw": 1, "profile": "sun", "feed_in_price": 30}], "markets": [{"price": 10}]}
    keys["futures"] = [{"name": "dear", "probability": 1, "fuel_price_growth": 0.5, "market_price_growth": 0.5}]
    study = site(tmp_path, {"sun": [1, 0]}, storage={"technologies": [], "life_years": 2}, **keys)
    assert solve(study).baseline_cost == approx(-12 * 30)


def test_firm_power_and_upkeep_end_with_the_unit(tmp_path):
    """It fades by 0.146 a year and retires at 0.781, in the middle of year 2. Year 1 ends with 0.854 * 0.8 / 4 MW."""
    technology = LOSSY | {"idle": [0, 0, 4e-4], "end_of_life": 0.781, "fixed_om_per_kw_year": 0.365}
    storage = {"life_years": 2, "retire_early": True, "firm": {"duration_hours": 4, "price_per_kw_year": 36.5}}
    study = one_unit(tmp_path, [10, 10], technology, storage)
    years = replayed(study).tables["replay_years"]
    assert years["firm_mw"].tolist() == approx([0.854 * 0.2, 0], abs=1e-4)
    assert years["savings"].tolist() == approx([100 * 0.854 * 0.2, 0], abs=1e-2)
    assert years["maintenance"].tolist() == approx([1, 0.5], abs=0.01)


def test_the_cost_of_an_upgrade_counts_against_the_benefit(tmp_path):
    """Of a peak of 15 MW the line carries 10. 5 more cost 100 a day; with the paid battery's 2 MW, 3 more cost 60."""
    case = matpower({1: 0, 2: 15}, [(1, 0, 99, quadratic(0, 20))], [(1, 2, 0, 0.1, 10)])
    unit = {"bus": 2, "technology": "X", "energy_mwh": 24, "power_mw": 2, "paid": True}
    keys = {"demand": {"profile": "load"}, "technologies": {"X": IDEAL}, "strategy": ANY_CYCLES}
    keys["network"] = {"upgrades": [{"buses": [1, 2], "cost_per_kw": 7.3, "max_mw": 9}]}
    storage = {"technologies": [], "fixed": [unit], "life_years": 1}
    study = write_study(tmp_path, {"load": [0.2, 1]}, case, storage=storage, **keys)
    assert replayed(study).benefit == approx(40, rel=1e-3)


@pytest.mark.parametrize(("direction", "mw"), [("up", 0.8 / 2), ("down", 1 / 0.8 / 2)])
def test_backing_energy_and_activation_of_a_reserve(tmp_path, direction, mw):
    """1 MWh backs two hours. The price halves in year 2. A call of 1 % is discharged, which costs upkeep."""
    reserve = {"name": "r", "direction": direction, "price": 8, "backing_hours": 2, "growth": -0.5}
    study = one_unit(tmp_path, [0, 0], LOSSY | {"variable_om_per_mwh": 10}, {"life_years": 2}, reserves=[reserve])
    replay = replayed(study, plan := planned(study))
    assert (plan.benefit, replay.benefit) == approx((24 * 6 * mw,) * 2, rel=1e-3)
    called = sstplan.load_study(study, overrides={"reserves[1].activation": 0.01})
    replay = replayed(called)
    assert replay.details["costs"]["maintenance"] == approx(24 * 0.01 * mw * 10, rel=1e-3)
    # A call is 1 / 0.8 out of the cells and 0.8 into them. Topping up the rest leaves no mark on the trace.
    assert replay.units[0].cycles == approx(730 * 24 * 0.01 * mw * (0.8 + 1 / 0.8) / 2, rel=1e-3)


def test_calendar_wear_goes_by_the_nameplate(tmp_path):
    """It is full for half of each day, so with `x` left a day costs `8e-4 * x / 2`, and a year leaves exp(-0.146)."""
    (unit,) = replayed(one_unit(tmp_path, [10, 90], {"idle": [0, 8e-4, 0]})).units
    assert (unit.remaining_capacity, unit.cautious_capacity) == approx((np.exp(-0.146), 0.854), abs=1e-3)


def test_a_yearly_limit_counts_throughput_at_the_cells(tmp_path):
    """Half a cycle a day is 0.5 MWh in the cells: 0.625 bought and 0.4 sold."""
    strategy = {"step": 1, "limits": "yearly", "windows": [{"hours": [0, 24], "cycles": 0.5}]}
    study = one_unit(tmp_path, [10, 90], LOSSY, strategy=strategy)
    assert planned(study).benefit == approx(0.4 * 90 - 6.25, rel=1e-4)
    warranted = sstplan.load_study(study, overrides={"technologies.X.warranty_cycles_per_year": 73})
    assert replayed(warranted).benefit == approx(0.2 * (0.8 * 90 - 12.5), rel=1e-2)


@pytest.mark.parametrize(("per", "share"), [("month", 3 / 31), ("year", 3 / 365)])
def test_part_of_a_billing_period_costs_that_part(tmp_path, per, share):
    keys = {
        "markets": [{"price": 0, "demand_charges": [{"price_per_kw": 6, "per": per}]}],
        "demand": {"profile": "load"},
    }
    file = site(tmp_path, {"load": [1, 1]}, storage={"technologies": []}, strategy={}, **keys)
    assert solve(dated(file, '"all"', load=[[1, 2, 1, 1]] * 3)).baseline_cost == approx(12_000 * share / 3, rel=1e-6)


def test_forecasting_yesterday_costs_what_it_misses(tmp_path):
    """Cheap nights and dear nights alternate, so a schedule made on yesterday earns less. Each figure is a replay's."""
    file = one_unit(tmp_path, [10, 90], strategy={"step": 1, "limits": "yearly", "windows": ANY_CYCLES["windows"]})
    study = dated(file, '"all"', price=[[10, 10, 90, 90], [70, 70, 20, 20]] * 2)
    plan = planned(study)
    perfect, blind = replayed(study, plan), replayed(study, plan, forecast_error=1.0)
    assert perfect.benefit == approx(40, rel=1e-3)
    assert blind.benefit < 30
    assert blind.details["forecast"]["cost_per_day"] == approx(perfect.benefit - blind.benefit)


def test_charging_through_a_full_connection_costs_the_markets_price(tmp_path):
    """12 hours at the limit of 0.05 MW bring 0.6 MWh at 10. The bus's own price is then the 90 that more would earn."""
    study = one_unit(tmp_path, [10, 90], markets=[{"price": "price", "import_limit_mw": 0.05}])
    replay = replayed(study, plan := planned(study))
    for flow in (plan.tables["cash_flow"], replay.tables["replay_cash_flow"]):
        assert flow.loc[1, "charging_cost"] == approx(365 * 6, rel=1e-3)


def test_the_throughput_that_wear_is_priced_on_is_at_the_cells(tmp_path, monkeypatch):
    """The cells take and give 1 MWh a day, though 1.25 are bought and 0.8 sold."""
    seen, usage_of = [], operator.usage_of
    monkeypatch.setattr(operator, "usage_of", lambda *given: seen.append(usage_of(*given)) or seen[-1])
    replayed(one_unit(tmp_path, [10, 90], LOSSY))
    assert seen[-1].throughput == approx([2], rel=1e-4)


def test_a_warranty_halves_the_cycles(tmp_path):
    for cycles, keys in ((365, {}), (182.5, {"warranty_cycles_per_year": 182.5})):
        replay = replayed(one_unit(tmp_path, [10, 90], LOSSY | keys))
        assert replay.tables["replay_operation"]["cycles"].tolist() == approx([cycles], rel=1e-3)
