"""Single sites, markets, futures and derived windows. Expected values are worked out by hand."""

import numpy as np
import pytest
from pytest import approx
from studies import ROOT, matpower, quadratic, site, solve, write_study

import sstplan
from sstplan.planning.windows import layouts

PRICES = {"price": [10] * 12 + [60] * 12}


def test_battery_is_sized_from_prices_alone(tmp_path):
    plan = solve(site(tmp_path, PRICES, {"power_cost_per_kw": 7.3}))
    (unit,) = plan.units
    assert (plan.baseline_cost, unit.energy_mwh, unit.power_mw) == approx((0, 12, 1), abs=1e-3)
    assert plan.benefit == approx(12 * (50 - 10) - 20, rel=1e-5)


def test_negative_prices_pay_for_charging(tmp_path):
    plan = solve(site(tmp_path, {"price": [-30] * 12 + [20] * 12}))
    assert plan.benefit == approx(12 * (50 - 10), rel=1e-5)


def test_profit_without_limit_asks_for_the_connection_limit(tmp_path):
    study = site(tmp_path, PRICES, markets=[{"price": "price"}])
    with pytest.raises(sstplan.InputError, match=r"markets\[1\]: profit grows without limit.*import_limit_mw"):
        solve(study)
    assert solve(study, {"storage.max_energy_mwh": 5000}).benefit == approx(5000 * 40, rel=1e-5)
    assert solve(study, {"storage.budget": 3650 * 900}).benefit == approx(900 * 40, rel=1e-5)
    assert solve(study, {"technologies.X.energy_cost_per_kwh": 20}).units == ()
    assert solve(study, {"storage.max_sites": 0}).units == ()


def test_a_line_rating_is_limit_enough(tmp_path):
    case = matpower({1: 0, 2: 0.001}, [(2, 0, 0.001, quadratic(0, 200))], [(1, 2, 0, 0.1, 100)])
    study = site(tmp_path, PRICES, storage={"buses": [2]}, case=case, markets=[{"bus": 1, "price": "price"}])
    assert solve(study).benefit == approx(1200 * 40, rel=1e-4)


def test_a_fixed_unit_among_prices_of_zero_just_costs_its_capital(tmp_path):
    fixed = {"technologies": [], "fixed": [{"technology": "X", "energy_mwh": 4, "power_mw": 1}]}
    keys = {"demand": {"profile": "load"}, "renewables": [{"capacity_mw": 9, "profile": "load"}]}
    plan = solve(site(tmp_path, {"load": [1, 2, 1, 3]}, storage=fixed, **keys), against_optimum=False)
    assert (plan.status, plan.benefit) == ("optimal", approx(-40))


def test_behind_a_meter_the_battery_shifts_solar_to_the_evening(tmp_path):
    columns = {"load": [0] * 18 + [1] * 6, "sun": [0] * 8 + [1] * 8 + [0] * 8}
    study = site(
        tmp_path,
        columns,
        demand={"profile": "load", "scale": 0.002},
        renewables=[{"capacity_mw": 0.004, "profile": "sun"}],
        markets=[{"price": 300, "sell_price": 80}],
    )
    plan = solve(study)
    assert plan.status == "optimal"
    assert plan.baseline_cost == approx(0.012 * 300 - 0.032 * 80)
    assert (plan.units[0].energy_mwh, plan.benefit) == approx((0.012, 0.012 * (220 - 10)), rel=1e-4)


def test_selling_above_the_buying_price_is_refused(tmp_path):
    with pytest.raises(sstplan.InputError, match="sell_price is above price at hour 0 of day d1"):
        solve(site(tmp_path, PRICES, markets=[{"price": "price", "sell_price": 30}]))


def test_one_plan_serves_all_futures_and_shows_its_benefit_in_each(tmp_path):
    futures = [
        {"name": "calm", "probability": 0.75, "market_price_growth": -0.5},
        {"name": "wild", "probability": 0.25, "market_price_growth": 0.5},
    ]
    plan = solve(site(tmp_path, PRICES, storage={"life_years": 2}, futures=futures))
    calm, wild = 12 * ((50 + 25) / 2 - 5), 12 * ((50 + 75) / 2 - 5)
    assert [each["benefit"] for each in plan.details["futures"]] == approx([calm, wild], rel=1e-4)
    assert plan.benefit == approx(0.75 * calm + 0.25 * wild, rel=1e-5)
    with pytest.raises(sstplan.InputError, match=r"futures: the values of probability sum to 0\.85"):
        solve(tmp_path / "study.toml", {"futures[2].probability": 0.1})


def test_each_future_has_its_own_growth(tmp_path):
    rates = {"demand_growth": 0.2, "renewable_growth": 0.5, "fuel_price_growth": 0.1}
    study = write_study(
        tmp_path,
        {"flat": [1] * 4},
        matpower({1: 100}, [(1, 0, 500, quadratic(0, 20, 100))]),
        demand={"profile": "flat", "growth": 0.1},
        renewables=[{"capacity_mw": 40, "profile": "flat", "growth": -0.25}],
        futures=[{"name": "own", "probability": 0.5, **rates}, {"name": "study's", "probability": 0.5}],
        storage={"technologies": [], "life_years": 2},
    )
    first, own, unchanged = 60 * 20 + 100, 1.1 * ((120 - 60) * 20 + 100), (110 - 30) * 20 + 100
    assert solve(study).baseline_cost == approx(24 * (2 * first + own + unchanged) / 4)


@pytest.mark.parametrize("seed", range(40))
def test_derived_layouts_cover_the_day_once(seed):
    rng = np.random.default_rng(seed)
    steps = rng.choice([1, 2, 3, 6, 24, 96])
    for windows in layouts(rng.integers(-3, 4, steps).cumsum().astype(float)):
        covered = np.array([window.covers(steps) for window in windows])
        assert (covered.sum(axis=0) == 1).all()
        assert covered.any(axis=1).all()
        assert sum(window.hours for window in windows) == approx(24)


def test_two_daily_peaks_get_two_cycles(tmp_path):
    plan = solve(site(tmp_path, {"price": np.repeat([10, 60, 10, 70], 6)}, strategy={"step": 0.5, "limits": "daily"}))
    assert sum(window.cycles for window in plan.windows) == 2
    assert plan.benefit == approx(6 * (50 + 60 - 10), rel=1e-4)
    assert plan.details["windows_derived"]


@pytest.mark.parametrize("ageing", ["mid_year", "start_of_year"])
def test_derived_windows_do_as_well_as_the_papers_on_nine_buses(ageing):
    study, keys = ROOT / "scenarios" / "ieee9.toml", {"strategy.ageing": ageing}
    papers, derived = solve(study, keys, gap=0.005), solve(study, keys | {"strategy.windows": None}, gap=0.005)
    assert derived.benefit >= 0.98 * (papers.baseline_cost - papers.lower_bound)
