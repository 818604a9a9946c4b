"""Growth curves, futures with their own columns or years, and the downside. Expected values are worked by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from replay.support import dated, one_unit, planned, replayed
from studies import site, solve

import sstplan
from sstplan.assessment.appraisal.outcomes import downside
from sstplan.finance.growth import growth_factors
from sstplan.planning.aggregation import stages
from sstplan.series.days import Days
from sstplan.series.whole_years import rows_on_calendar, whole_years

YEARLY = {"step": 1, "limits": "yearly", "windows": [{"hours": [0, 24], "cycles": 12}]}
FCR = {"name": "fcr", "direction": "up", "price": 5, "limit_mw": 0.4}


def future(name, probability=0.5, **keys):
    return {"name": name, "probability": probability, **keys}


def years_of_prices(folder, spreads, start="2021-01-01", paid=True, **keys):
    """A unit of 1 MWh that earns each year's spread once a day. Unless paid for, it costs 10 a day."""
    unit = {"technology": "X", "energy_mwh": 1, "power_mw": 1, "paid": paid}
    file = one_unit(folder, [10, 90], storage={"fixed": [unit]}, **{"strategy": YEARLY, **keys})
    edges = pd.date_range(start, periods=len(spreads) + 1, freq=pd.DateOffset(years=1))
    spread = np.repeat(spreads, np.diff(edges).astype("timedelta64[D]").astype(int))
    return dated(file, '"all"', start, price=np.column_stack([10 + 0 * spread, 10 + spread]))


def test_a_curve_has_a_rate_for_each_later_year_and_its_last_goes_on():
    assert growth_factors((-0.4, -0.5, 0.1), 6) == approx([1, 0.6, 0.3, 0.33, 0.363, 0.3993])
    assert growth_factors((-0.4, -0.5, 0.1), 2) == approx([1, 0.6]) and growth_factors(0.1, 3) == approx([1, 1.1, 1.21])


def test_prices_and_reserves_follow_their_own_curves_in_plan_and_replay(tmp_path):
    """Energy earns 80 a day, and 0.4 MW of reserve at 5 for 24 hours 48. Years 2 and 3 differ only in the latter."""
    market = {"price": "price", "import_limit_mw": 10, "export_limit_mw": 10, "growth": [0.5, 0, -0.5]}
    study = one_unit(
        tmp_path, [10, 90], storage={"life_years": 4}, markets=[market], reserves=[FCR | {"growth": [-0.5, -0.5, 0]}]
    )
    expected = 365 * (80 * np.array([1, 1.5, 1.5, 0.75]) + 48 * np.array([1, 0.5, 0.25, 0.25]))
    plan = planned(study)
    for flow in (plan.tables["cash_flow"], replayed(study, plan).tables["replay_cash_flow"]):
        assert flow["savings"][1:].tolist() == approx(expected, rel=1e-4)


def test_finer_stages_break_where_a_curve_is_steep(tmp_path):
    market = {"price": "price", "import_limit_mw": 1, "export_limit_mw": 1, "growth": [-0.4, -0.3, -0.05, 0]}
    study = sstplan.load_study(site(tmp_path, {"price": [10, 90]}, storage={"life_years": 20}, markets=[market]))
    assert stages.finer_stages(study, (20,), 3) == (1, 2, 11, 20)


def test_a_cost_curve_prices_a_later_build(tmp_path):
    study = site(tmp_path, {"price": [10, 90]}, {"cost_growth": [-0.5, 0.2]}, {"life_years": 4, "build_years": [4]})
    (unit,) = solve(study).units
    assert unit.capital_cost == approx(unit.energy_mwh * 3650 * 0.5 * 1.2 * 1.2)


def test_demand_that_peaks_in_mid_life_is_all_supplied(tmp_path):
    """It grows to 1.9 ** 6 = 47 times, far beyond what stands in for no limit if only the ends are looked at."""
    demand = {"profile": "load", "growth": [0.9] * 6 + [-0.98]}
    study = site(
        tmp_path, {"load": [1, 1]}, None, {"technologies": [], "life_years": 8}, demand=demand, markets=[{"price": 1}]
    )
    assert solve(study).baseline_cost == approx(24 * growth_factors(tuple(demand["growth"]), 8).mean())


def test_a_future_reads_its_own_column_under_a_tariff_too(tmp_path):
    """The period fixes the night's price at 20 in both. The day's is 90, or 50 when calm."""
    market = {
        "price": "price",
        "import_limit_mw": 9,
        "export_limit_mw": 9,
        "periods": [{"hours": [0, 12], "price": 20}],
    }
    futures = [future("now", 0.25), future("calm", 0.75, columns={"price": "calm"})]
    study = dated(
        one_unit(tmp_path, [1, 2], markets=[market], futures=futures, strategy=YEARLY),
        '"all"',
        price=[[10, 90]] * 3,
        calm=[[30, 50]] * 3,
    )
    plan = planned(study)
    for result in (plan, replayed(study, plan)):
        assert [each["benefit"] for each in result.details["futures"]] == approx([70, 30], rel=1e-3)
        assert result.benefit == approx(40, rel=1e-3)
        assert (result.details["downside"]["worst"], result.details["downside"]["npv"]) == (
            "calm",
            approx(365 * 30, rel=1e-3),
        )


def test_each_future_is_billed_on_its_own_demand_and_prices(tmp_path):
    market = {"price": "price", "export_limit_mw": 0, "demand_charges": [{"price_per_kw": 1}]}
    futures = [future("a"), future("b", columns={"price": "dear", "load": "more"})]
    file = site(
        tmp_path,
        {"load": [1, 2]},
        None,
        {"technologies": []},
        demand={"profile": "load"},
        markets=[market],
        futures=futures,
        strategy=YEARLY,
    )
    days = {"load": [1, 2], "more": [2, 5], "price": [10, 20], "dear": [30, 40]}
    bills = solve(dated(file, '"all"', **{name: [each] * 31 for name, each in days.items()})).tables["bills"]
    assert bills["bill"].tolist() == approx([31 * 12 * 50 + 2000, 31 * 12 * 260 + 5000], rel=1e-6)


def test_falling_market_prices_warn_of_untouched_reserves_until_a_key_moves_them(tmp_path):
    def study(**keys):
        futures = [future("flat"), future("falling", market_price_growth=-0.5, **keys)]
        return sstplan.load_study(
            one_unit(tmp_path, [10, 90], storage={"life_years": 2}, reserves=[FCR], futures=futures)
        )

    assert any("futures falling change the market's prices" in each for each in study().warnings)
    moved = study(reserve_price_growth=-0.75)
    assert not any("reserves" in each for each in moved.warnings)
    assert planned(moved).details["futures"][1]["npv"] == approx(365 * (80 + 48 + 40 + 12), rel=1e-4)


def test_two_years_of_prices_are_each_shown(tmp_path):
    study = years_of_prices(tmp_path, [6, 30], paid=False)
    plan = planned(study)
    for result in (plan, replayed(study, plan)):
        rows = [(each["name"], each["first_year_savings"], each["npv"]) for each in result.details["series_years"]]
        assert rows == [
            ("2021", approx(2190, rel=1e-3), approx(-1460, abs=5)),
            ("2022", approx(10950, rel=1e-3), approx(7300, abs=9)),
        ]
        assert result.benefit == approx(8, rel=1e-2) and result.details["downside"]["of"] == "series_years"


def test_a_years_demand_charges_count_in_that_year(tmp_path):
    """Only the second year has peaks to shave: by 1 MWh over 12 hours, at 1,200 per MW and month."""
    unit = {"technology": "X", "energy_mwh": 1, "power_mw": 1, "paid": True}
    market = {"price": 10, "export_limit_mw": 0, "demand_charges": [{"price_per_kw": 1.2}]}
    file = site(
        tmp_path,
        {"load": [1, 2]},
        None,
        {"technologies": [], "fixed": [unit]},
        demand={"profile": "load"},
        markets=[market],
        strategy=YEARLY,
    )
    study = dated(file, '"all"', "2021-01-01", load=[[2, 2]] * 365 + [[1, 2]] * 365)
    plan = planned(study)
    for result in (plan, replayed(study, plan)):
        assert [each["first_year_savings"] for each in result.details["series_years"]] == approx([0, 1200], abs=8)
    tied = planned(study, {"markets[1].demand_charges[1].ratchet": {"share": 0.9, "months_back": 2}})
    assert tied.details["series_years"] == [] and any("cannot be told apart" in each for each in tied.warnings)


def test_days_outside_whole_years_are_warned_of_and_not_named_as_those_years(tmp_path):
    plan = planned(years_of_prices(tmp_path, [6, 30]), {"profiles.last_day": "2022-03-31"})
    assert plan.details["prices"]["years"] == [] and any(
        "90 days of the series lie outside" in each for each in plan.warnings
    )


@pytest.mark.parametrize(
    ("start", "names"), [("2019-01-01", ["2019", "2020", "2021"]), ("2019-07-01", ["2019/20", "2020/21", "2021/22"])]
)
def test_one_key_makes_each_year_a_future(tmp_path, start, names):
    study = sstplan.load_study(
        years_of_prices(tmp_path, [6, 30, 18], start, paid=False), overrides={"profiles.years_as_futures": True}
    )
    plan = planned(study)
    assert [(each["name"], each["probability"]) for each in plan.details["futures"]] == [
        (name, approx(1 / 3)) for name in names
    ]
    assert [each["benefit"] for each in plan.details["futures"]] == approx([-4, 20, 8], abs=1e-2)
    assert [each["irr"] for each in plan.details["futures"]] == approx([-0.4, 2, 0.8], abs=1e-3)
    assert plan.details["downside"]["chance_of_loss"] == approx(1 / 3) and plan.details["downside"]["p90_npv"] is None
    assert len(study.profiles.days.labels) == 365 and any("That leaves out 2020-" in each for each in study.notes)


def test_a_future_takes_one_year_and_the_others_are_split(tmp_path):
    futures = [future("dry", 0.4, year=2021), future("any", 0.6)]
    file = years_of_prices(tmp_path, [6, 30], futures=futures)
    found = planned(file, {"profiles.years_as_futures": True}).details["futures"]
    assert [(each["name"], each["probability"], round(each["benefit"])) for each in found] == [
        ("dry", 0.4, 6),
        ("any, 2021", 0.3, 6),
        ("any, 2022", 0.3, 30),
    ]
    with pytest.raises(sstplan.InputError, match=r"futures\[2\].year: other futures take one year.*2021, 2022"):
        sstplan.load_study(file)
    with pytest.raises(sstplan.InputError, match="no whole year of the series begins in 2030"):
        sstplan.load_study(file, overrides={"futures[2].year": 2030})


def test_one_year_of_demand_is_repeated_beside_many_of_prices_on_its_weekdays(tmp_path):
    days = pd.date_range("2019-01-01", "2022-12-31 18:00", freq="6h", name="time")
    pd.DataFrame({"price": days.year - 2000}, days).to_csv(tmp_path / "price.csv")
    pd.DataFrame({"load [MW]": days.dayofweek + 1}, days).loc["2021"].to_csv(tmp_path / "load.csv")
    profiles = {
        "files": [str(tmp_path / "price.csv"), {"file": str(tmp_path / "load.csv"), "columns": {"load": "load [MW]"}}]
    }
    market = {"price": "price", "demand_charges": [{"price_per_kw": 1, "days": "weekdays"}]}
    study = sstplan.load_study(
        {
            "profiles": profiles | {"years_as_futures": True, "timezone": "UTC"},
            "demand": {"profile": "load"},
            "markets": [market],
        }
    )
    weekday = pd.to_datetime(study.profiles.days.labels).dayofweek + 1
    for number, each in enumerate(study.futures):
        own = each.own_days(study.profiles.days).columns
        assert (own["load"][:, 0] == weekday).all() and (own["markets[1] import price"] == 19 + number).all()
    assert len(study.futures) == 4 and any("has one year, and is repeated" in each for each in study.warnings)


@pytest.mark.parametrize("seed", range(8))
def test_a_year_laid_on_another_keeps_its_weekdays_and_its_season(seed):
    rng = np.random.default_rng(seed)
    dates = np.datetime64("2015-01-01") + rng.integers(0, 4 if seed % 2 else 900) + np.arange(rng.integers(1100, 3000))
    days = Days(tuple(map(str, dates)), np.ones(len(dates)), 1, {})
    *years, calendar = whole_years(days)
    for year in years:
        rows = rows_on_calendar(days, year, calendar, True)
        moved = (dates[calendar.rows] - dates[rows]).astype(int)
        assert set(rows) <= set(year.rows) and len(set(rows)) >= 360 and not (moved % 7).any()
        assert np.abs((moved + 180) % 365.25 - 180).max() <= 11


def test_a_p90_needs_ten_outcomes_that_count():
    def rows(chances):
        return [
            {"name": str(n), "probability": each, "npv": 10.0 * n - 15, "irr": None} for n, each in enumerate(chances)
        ]

    ten = downside("futures", rows([0.1] * 10))
    assert (ten["worst"], ten["npv"], ten["chance_of_loss"], ten["p90_npv"]) == ("0", -15, 0.2, approx(-10))
    assert downside("futures", rows([1 / 9] * 9))["p90_npv"] is None
    assert downside("futures", rows([0.01] * 11 + [0.89]))["p90_npv"] is None


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"futures": [future("a", 1, columns={"prise": "calm"})]}, "names no column 'prise' to replace. Did you mean"),
        (
            {"futures": [future("a", 1, columns={"price": "clam"})]},
            r"futures\[1\].columns.price: there is no column 'clam'",
        ),
        ({"profiles.years_as_futures": True}, "the series has no whole year"),
        ({"markets[1].growth": [0.1, 5]}, r"growth\[2\]: 5 must be .* write 0.05 for 5 %"),
        ({"markets[1].growth": 5}, "growth: 5 must be .* write 0.05 for 5 %"),
        ({"markets[1].growth": []}, r"markets\[1\].growth: .*at least 1"),
        (
            {"markets[1].sell_price": 5, "futures": [future("a"), future("low", columns={"price": "calm"})]},
            r"future 'low': markets\[1\]: sell_price is above price",
        ),
    ],
)
def test_bad_futures_and_curves_are_refused_by_place(tmp_path, overrides, message):
    with pytest.raises(sstplan.InputError, match=message):
        sstplan.load_study(site(tmp_path, {"price": [10, 90], "calm": [1, 2]}), overrides=overrides)


def test_a_column_in_another_unit_is_doubted(tmp_path):
    file = site(
        tmp_path, {"price": [10, 90], "calm": [0.03, 0.05]}, futures=[future("a", 1, columns={"price": "calm"})]
    )
    assert any("'calm' averages 0.04, and 'price' 50" in each for each in sstplan.load_study(file).warnings)
