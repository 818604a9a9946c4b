"""Tiers, minimum bills and net metering. SAM's figures were printed by scripts/bills_by_sam.py, with PySAM 7.1.1."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import optimum
from planning import rate_records
from planning.rate_records import CASES, ONE_PRICE, RISING
from pytest import approx
from replay.support import dated
from studies import site, solve
from typer.testing import CliRunner

import sstplan
from sstplan.cli.main import app
from sstplan.report.replay import _verdict

SAM = json.loads(Path(__file__).with_name("bills_by_sam.json").read_text())
STAND_INS = {"credits by time": (1, 1.12), "credits with a minimum": (0.96, 1)}
"""The planning model's convex bill is not the true one in these, but lies in this range of it. Both bills are small."""


def shop(folder, record, solar_kw=0, series=None, **market):
    (folder / "rate.json").write_text(json.dumps(record))
    study = {"demand": {"profile": "load [MW]"}, "renewables": [{"capacity_mw": 1, "profile": "sun"}]}
    study["markets"] = [{"tariff": str(folder / "rate.json")} | market if record else market]
    study["storage"] = {"technologies": [], "life_years": 1}
    return sstplan.load_study(study, profiles=rate_records.site(solar_kw) if series is None else series)


@pytest.mark.parametrize("name", CASES)
def test_each_month_is_billed_as_sam_does(tmp_path, name):
    record, solar_kw, market = CASES[name]
    plan = solve(shop(tmp_path, record, solar_kw, **market))
    assert plan.tables["bills"].bill.tolist() == approx(SAM[name], abs=0.02)
    least, most = STAND_INS.get(name, (1, 1))
    assert least * sum(SAM[name]) - 0.1 <= 365 * plan.cost <= most * sum(SAM[name]) + 0.1
    assert any("The true bill differs" in each for each in plan.warnings) == (name in STAND_INS)


def test_the_studys_own_keys_bill_as_the_record_does(tmp_path):
    tiers = [{"above_kwh": 4500, "surcharge": 40}, {"above_kwh": 6500, "surcharge": 110}]
    by_time = {"days": "weekdays", "hours": [11, 20]}
    charges = [
        {"price_per_kw": 0, "tiers": [{"above_kw": 10, "price_per_kw": 9}, {"above_kw": 15, "price_per_kw": 14}]},
        by_time
        | {"months": [1, 2, 3, 4, 5, 10, 11, 12], "price_per_kw": 7, "tiers": [{"above_kw": 6, "price_per_kw": 4}]},
        by_time | {"months": [6, 7, 8, 9], "price_per_kw": 11},
    ]
    market = {
        "price": 100,
        "export_limit_mw": 0,
        "tiers": tiers,
        "demand_charges": charges,
        "minimum_bill_per_month": 760,
    }
    assert solve(shop(tmp_path, {}, **market)).tables["bills"].bill.tolist() == approx(SAM["monthly minimum"], abs=0.02)


def test_a_replay_has_the_true_bill_where_the_plan_has_a_stand_in(tmp_path):
    study = shop(tmp_path, *CASES["credits with a minimum"][:2])
    replay = sstplan.replay(study, solve(study), workers=1)
    assert 365 * replay.baseline_cost == approx(sum(SAM["credits with a minimum"]), abs=0.1)


def test_credits_in_kwh_lose_their_worth_in_a_cheaper_season(tmp_path):
    """By hand: January's 372 MWh of credit cover that much of February's 672 MWh. The other 300 cost 50 each."""
    hours = pd.date_range("2023-01-01", "2023-02-28 18:00", freq="6h")
    series = pd.DataFrame({"load [MW]": 1.0, "sun": 1.5 * (hours.month == 1)}, index=hours)
    market = {"price": 50, "periods": [{"months": [1], "price": 200}], "net_metering": {}}
    study = shop(tmp_path, {}, series=series, **market)
    plan = solve(study)
    assert (59 * plan.cost, plan.tables["bills"].bill.sum()) == approx((15_000, 15_000), rel=1e-5)
    assert 59 * optimum(sstplan.pyomo_model(study, plan)) == approx(15_000, rel=1e-5)


def test_a_plan_that_leaves_its_falling_tier_is_told_so(tmp_path):
    """By hand: the demand of 744 MWh is past the tier, so all is planned at 60. New sun halves it, to 372 at 100."""
    plant = {"profile": "load", "cost_per_kw": 1, "max_mw": 0.5}
    market = {"price": 100, "export_limit_mw": 0, "tiers": [{"above_kwh": 500_000, "surcharge": -40}]}
    keys = {"markets": [market], "demand": {"profile": "load"}, "renewables": [plant], "strategy": {}}
    file = dated(site(tmp_path, {"load": [1, 1]}, storage={"technologies": []}, **keys), '"all"', load=np.ones((31, 4)))
    plan = solve(file)
    assert plan.tables["bills"].bill.sum() == approx(37_200, rel=1e-5)
    assert sum("by -165 a day with the plan" in each and "falling tier" in each for each in plan.warnings) == 1
    assert not any("true bill" in each for each in solve(file, {"renewables[1].new_mw": 0.5}).warnings)
    assert CliRunner().invoke(app, ["plan", str(file), "--out", str(tmp_path / "out"), "--workers", "1"]).exit_code == 0
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "Replayed, against building nothing" in page and "overstates" not in page


@pytest.mark.parametrize(
    ("market", "monthly_saving"),
    [
        ({}, 31 * 100),
        ({"minimum_bill_per_month": 43_640}, 1000),
        ({"tiers": [{"above_kwh": 1e5, "surcharge": 70}]}, 31 * 100),
    ],
)
def test_the_replay_keeps_to_what_the_whole_month_allows(tmp_path, market, monthly_saving):
    """By hand: 1 MWh a day is moved from 110 to 10, off a bill of 44,640, unless the minimum stops that."""
    storage = {"technologies": [], "fixed": [{"technology": "X", "energy_mwh": 1, "power_mw": 1, "paid": True}]}
    keys = {
        "markets": [{"price": "price", "export_limit_mw": 0} | market],
        "demand": {"profile": "load"},
        "strategy": {},
    }
    columns = {"load": np.ones((31, 4)), "price": np.tile([10, 10, 110, 110], (31, 1))}
    study = sstplan.load_study(dated(site(tmp_path, {"load": [1, 1]}, {}, storage, **keys), '"all"', **columns))
    plan = solve(study, against_optimum=False)
    for result in (plan, *(sstplan.replay(study, plan, workers=1, foresight_days=days) for days in (None, 3))):
        assert 31 * result.benefit == approx(monthly_saving, rel=0.04)


def test_a_surplus_that_would_lapse_is_not_built_for(tmp_path):
    """By hand: each MW of sun gives 12 MWh a day, so 2 MW cover the demand. More would earn nothing."""
    plant = {"profile": "sun", "cost_per_kw": 100, "max_mw": 50}
    keys = {"markets": [{"price": 100, "net_metering": {}}], "demand": {"profile": "load"}, "renewables": [plant]}
    columns = {"load": np.ones((59, 4)), "sun": np.tile([0, 1, 1, 0], (59, 1))}
    file = site(tmp_path, {"load": [1, 1]}, {"efficiency": 0.9}, strategy={}, **keys)
    plan = solve(dated(file, '"all"', **columns))
    assert (plan.units, plan.details["plants"][0]["mw"]) == ((), approx(2, rel=1e-5))
    assert plan.details["project"]["npv"] == approx(365 * 2400 - 200_000, rel=1e-5)


def test_older_fields_of_a_record_are_read(tmp_path):
    """By hand: the unit of eligibility is not that of the charge, and each month pays for all of the year's peak."""
    flat = {"flatdemandstructure": [[{"rate": 10}]], "flatdemandmonths": [0] * 12}
    record = ONE_PRICE | flat | {"demandunits": "kVA", "demandratchetpercentage": [1] * 12}
    peak_kw = 1000 * rate_records.site()["load [MW]"].max()
    plan = solve(shop(tmp_path, record))
    assert plan.tables["bills"].demand_charges.tolist() == approx([10 * peak_kw] * 12, rel=1e-5)
    assert any("exports earn nothing" in each for each in plan.warnings)


def test_a_leap_year_without_its_29th_of_february_is_billed_whole(tmp_path):
    hours = pd.date_range("2020-01-01", "2020-12-31 23:00", freq="h", name="time")
    series = rate_records.site().set_index(hours[(hours.month != 2) | (hours.day != 29)])
    study = shop(tmp_path, RISING, series=series)
    assert any("2020-02-29" in each for each in study.notes)
    assert solve(study).tables["bills"].bill.tolist() == approx(SAM["rising tiers"], abs=0.02)


def test_a_reserves_price_can_be_for_a_block(tmp_path):
    """By hand: 1 MW earns 40 for each of six blocks."""
    reserve = {"name": "r", "direction": "up", "price": "fcr [EUR/MW]", "block_hours": 4, "limit_mw": 1}
    file = site(tmp_path, {"price": [5] * 12, "fcr [EUR/MW]": [40] * 12}, {"efficiency": 0.9}, reserves=[reserve])
    unsaid, per_block = solve(file), solve(file, {"reserves[1].price_per": "block"})
    assert (unsaid.costs["reserve r"], per_block.costs["reserve r"]) == approx((-960, -240), rel=1e-4)
    assert [any("price_per" in each for each in plan.warnings) for plan in (unsaid, per_block)] == [True, False]


@pytest.mark.parametrize(
    ("market", "named"),
    [
        ({"net_metering": {}, "sell_price": 5}, "sell_price"),
        ({"net_metering": {"surplus_price": 101}}, "surplus_price"),
        ({"net_metering": {"credits": "money", "surplus_price": 1}}, "surplus_price"),
        ({"tiers": [{"above_kwh": 9, "surcharge": -5}]}, "buy and sell at once"),
        ({"tiers": [{"above_kwh": 9, "surcharge": 5}, {"above_kwh": 3, "surcharge": 6}]}, r"tiers\[2\]"),
    ],
)
def test_rules_that_contradict_each_other_are_refused_by_name(tmp_path, market, named):
    with pytest.raises(sstplan.InputError, match=named):
        shop(tmp_path, {}, price=100, **market)


def test_a_project_that_replays_lower_is_not_confirmed_and_a_sweep_passes_on_its_warnings(tmp_path):
    """The tier is planned to fall for all of the demand, though the plant takes the import below it."""
    plant = {"profile": "load", "cost_per_kw": 1, "max_mw": 0.9}
    market = {"price": 20, "export_limit_mw": 0, "periods": [{"hours": [12, 24], "price": 100}]}
    market["tiers"] = [{"above_kwh": 500_000, "surcharge": -15}]
    keys = {"markets": [market], "demand": {"profile": "load"}, "renewables": [plant], "strategy": {}}
    file = dated(site(tmp_path, {"load": [1, 1]}, **keys), '"all"', load=np.ones((365, 4)))
    plan = solve(file, gap=0.01)
    facts = {**(replay := sstplan.replay(file, plan, workers=1)).details, "benefit": replay.benefit, "units": []}
    assert facts["project"]["npv"] > 1.05 * plan.details["project"]["npv"] and plan.units
    assert _verdict(plan, facts | {"study_changes": []})[0] == "Confirmed"
    facts["project"] = {"npv": 0.9 * plan.details["project"]["npv"]}
    assert _verdict(plan, facts | {"study_changes": []})[0] == "Not confirmed"
    sstplan.sweep(file, {"renewables[1].max_mw": [0.1, 0.8, 0.9]}, out=tmp_path, name="roof", gap=0.01, workers=1)
    page = sstplan.write_report(tmp_path / "sweeps" / "roof").read_text("utf-8")
    assert page.count("At 2 of 3 points, the first of which says: The true bill differs") == 1
