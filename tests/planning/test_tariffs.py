"""Tariffs on the local clock, in `plan` and in `dispatch`."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sstplan

RATES = [10, 10, 20, 50, 20, 10, 20, 20, 20, 20, 20, 5]
ZONE = "Europe/Berlin"


def year_of_load(folder, peaks=(), start="2023-01-01", end="2024-01-01"):
    load = pd.Series(0.1, pd.date_range(start, end, freq="h", tz=ZONE, inclusive="left", name="time"), name="load")
    for when, mw in peaks:
        load[pd.Timestamp(when, tz=ZONE)] = mw
    load.to_csv(folder / "load.csv")
    return {"file": str(folder / "load.csv"), "timezone": ZONE}


def bills(profiles, **tariff):
    study = {"profiles": profiles, "demand": {"profile": "load"}, "markets": [{"export_limit_mw": 0, **tariff}]}
    study["storage"] = {"technologies": [], "life_years": 1}
    return sstplan.plan(sstplan.load_study(study), workers=1).tables["bills"]


def dispatched(profiles, energy_mwh=1e-9, **tariff):
    battery = {
        "energy_mwh": energy_mwh,
        "power_mw": energy_mwh,
        "constant_efficiency": {"charge_efficiency": 1.0, "discharge_efficiency": 1.0},
    }
    site = {"load": "load", "export_limit_mw": 0, **tariff}
    return sstplan.dispatch(sstplan.load_dispatch({"profiles": profiles, "site": site, "battery": battery}))


def record(folder, **fields):
    flat = {"flatdemandstructure": [[{"rate": rate}] for rate in RATES], "flatdemandmonths": list(range(12))}
    energy = {f"energy{days}schedule": [[0] * 24] * 12 for days in ("weekday", "weekend")}
    path = folder / "rate.json"
    path.write_text(json.dumps({"energyratestructure": [[{"rate": 0.0}]], **energy, **flat, **fields}))
    return str(path)


@pytest.mark.parametrize(
    ("lookback", "expected"),
    [({"lookbackmonths": [month in (0, 3, 11) for month in range(12)]}, 74_500), ({"lookbackrange": 6}, 79_375)],
)
def test_ratchets_cost_what_reopt_finds(tmp_path, lookback, expected):
    """The cases and figures are those of REopt.jl's tests."""
    peaks = [(f"2023-{month}-10 12:00", mw) for month, mw in (("01", 0.2), ("04", 0.4), ("06", 0.5), ("12", 0.3))]
    table = bills(year_of_load(tmp_path, peaks), tariff=record(tmp_path, lookbackpercent=0.75, **lookback))
    assert table["baseline_demand_charges"].sum() == approx(expected, rel=1e-6)


def test_periods_follow_the_wall_clock_across_both_changes(tmp_path):
    """By hand: 02:00 is skipped in March and comes twice in October; two marked peaks at 17:00 fall in their hour."""
    profiles = year_of_load(tmp_path, [("2023-03-27 17:00", 0.4), ("2023-10-30 17:00", 0.3)])
    periods = [{"hours": [2, 3], "price": 10}]
    table = bills(profiles, price=0, periods=periods, demand_charges=[{"price_per_kw": 1, "hours": [17, 18]}])
    assert table["baseline_energy_cost"].to_numpy()[[2, 5, 9]] == approx([30, 30, 32], rel=1e-6)
    assert table["baseline_demand_charges"].to_numpy()[[2, 5, 9]] == approx([400, 100, 300], rel=1e-6)


def test_dispatch_takes_the_same_keys(tmp_path):
    """By hand: 0.1 MWh cuts each peak by 0.1 MW; February pays 80 % of January's 0.4 MW; the holiday is cheap."""
    profiles = year_of_load(tmp_path, [("2023-01-10 12:00", 0.5), ("2023-02-10 12:00", 0.3)], end="2023-03-01")
    charges = [{"price_per_kw": 7, "ratchet": {"share": 0.8, "months_back": 1}}]
    periods = [{"days": "weekdays", "hours": [8, 10], "price": 30}]
    result = dispatched(profiles, 0.1, price=20, periods=periods, holidays=["2023-01-06"], demand_charges=charges)
    assert result.costs["peak_charge"] == approx(7 * (400 + 320), rel=1e-5)
    assert np.count_nonzero(result.tables["site"]["price"] == 30) == 2 * (22 + 20 - 1)


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"energyratestructure": [[{"rate": 0.1, "max": 200, "unit": "kWh/kW"}, {"rate": 0.2}]]}, "tiers in kWh/kW"),
        ({"energyratestructure": [[{"rate": 0.1}, {"rate": 0.2}]]}, "need a max that rises"),
        ({"flatdemandstructure": [[{"rate": 3, "unit": "kW daily"}]] * 12}, "per kW daily"),
        ({"flatdemandstructure": [], "energyratestructure": [[{"unit": "kWh"}]]}, "has no rates"),
        ({"demandratchetpercentage": [0.8] * 6 + [0] * 6}, "varies by month"),
        ({"mincharge": 5, "minchargeunits": "$/week"}, "minchargeunits"),
        ({"coincidentratestructure": [[{"rate": 3}]]}, "coincidentratestructure"),
        ({"energyratestructure": [[{"rate": None}]]}, "tiers with a rate"),
        ({"flatdemandunit": "kVA"}, "flatdemandunit"),
    ],
)
def test_what_a_record_has_that_is_not_modelled_is_refused_by_name(tmp_path, fields, named):
    with pytest.raises(sstplan.InputError, match=named):
        bills(year_of_load(tmp_path, end="2023-02-01"), tariff=record(tmp_path, **fields))


def test_a_feed_in_tariff_pays_the_plant_and_not_the_battery(tmp_path):
    """By hand: the plant earns 1.2 MWh * 300 a day and the load costs 2.4 MWh * 50, with nothing to gain by storing."""
    profiles = year_of_load(tmp_path, end="2023-01-04")
    study = {"profiles": profiles, "demand": {"profile": "load"}, "markets": [{"price": 50, "sell_price": 10}]}
    study["renewables"] = [{"capacity_mw": 0.5, "profile": "load", "feed_in_price": 300}]
    plan = sstplan.plan(sstplan.load_study(study | {"storage": {"technologies": ["LFP"], "life_years": 1}}), workers=1)
    assert (plan.baseline_cost, plan.units) == (approx(120 - 360, rel=1e-6), ())
