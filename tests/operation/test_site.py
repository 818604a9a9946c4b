"""Dispatch at a site. Expected values are hand calculations unless a test says otherwise."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from operation.cases import battery, efficiency, outside, wavy_prices, write_csv
from scipy.optimize import linprog

from sstplan.errors import InputError, SolverError
from sstplan.operation import horizon
from sstplan.operation.api import dispatch, load_dispatch
from sstplan.operation.dispatch import as_problem
from sstplan.operation.horizon import run, verify


def test_arbitrage_pays_the_losses_both_ways(solve):
    result = solve({"price": [10, 100]}, battery(efficiency(0.9)))
    assert result.cost == pytest.approx(10 - 81)
    assert (result.baseline_cost, result.benefit, result.optimum) == (0, pytest.approx(71), "global")
    assert result.batteries[0]["lost_mwh"] == pytest.approx(0.19)


@pytest.mark.parametrize("final", ["cyclic", 0.25])
@pytest.mark.parametrize("solver", [{}, {"window_hours": 1, "lookahead_hours": 1}])
def test_an_initial_and_a_cyclic_state_of_charge_are_both_honoured(solve, final, solver):
    result = solve({"price": [10, 100, 20, 90]}, battery(initial_soc=0.25, final_soc=final), solver=solver)
    schedule = result.tables["schedule"]
    assert (schedule["soc_start"].iloc[0], schedule["soc_end"].iloc[-1]) == pytest.approx((0.25, 0.25))
    assert result.cost == pytest.approx(0.75 * 10 - 100 + 20 - 0.75 * 90)


@pytest.mark.parametrize("solver", [{}, {"window_hours": 1, "lookahead_hours": 1}])
def test_a_free_cyclic_state_is_chosen(solve, solver):
    result = solve({"price": [100, 10, 90, 20]}, battery(initial_soc="free", final_soc="cyclic"), solver=solver)
    assert (result.cost, result.batteries[0]["initial_soc"]) == pytest.approx((-160, 1))


def test_selling_price_peak_charge_and_fixed_charge(solve):
    site = {"load": "load", "price": 50, "sell_price": 20, "peak_charge_per_mw": 1000, "fixed_charge": 7}
    result = solve({"load": [-2, 1, 3, 1]}, battery(), site=site)
    assert result.costs == pytest.approx({"purchases": 200, "sales": -20, "peak_charge": 2000, "fixed_charge": 7})
    assert result.baseline_cost == pytest.approx(250 - 40 + 3000 + 7)


@pytest.mark.parametrize("solver", [{}, {"window_hours": 1, "lookahead_hours": 1}])
def test_each_month_pays_for_its_own_peak(tmp_path, solver):
    times = ["2024-01-31 22:00", "2024-01-31 23:00", "2024-02-01 00:00", "2024-02-01 01:00"]
    study = {
        "profiles": {"file": write_csv(tmp_path / "load.csv", {"time": times, "load": [1, 5, 1, 2]})},
        "site": {"load": "load", "price": 0, "peak_charge_per_mw": 10, "peak_period": "month"},
        "battery": battery(),
        "solver": solver,
    }
    assert dispatch(load_dispatch(study)).cost == pytest.approx(10 * (4 + 1.5))


def test_trading_blocks_hold_the_exchange_level(solve):
    site = {"production": "sun", "price": 10, "import_limit_mw": 0, "trading_minutes": 60}
    result = solve({"sun": [2, 0, 1, 1]}, battery(power_mw=0.5), 30, site)
    assert result.tables["site"]["export_mw"].tolist() == pytest.approx([0.5, 0.5, 1, 1])
    assert result.tables["site"]["curtailed_mw"].sum() == pytest.approx(1)


def test_the_end_value_fills_the_battery_until_its_marginal_value_is_the_price(solve):
    """Aaslid's (36): 200 * (1 - soc) = 50."""
    result = solve({"price": [50, 50]}, battery(end_value_per_mwh=200))
    assert result.batteries[0]["final_soc"] == pytest.approx(0.75, abs=1e-5)
    assert result.benefit == pytest.approx(200 * (0.75 - 0.75**2 / 2) - 37.5)


def best_by_enumeration(prices, eta):
    """SciPy's LP for every pattern of charging and discharging."""
    costs = []
    for charging in map(np.array, itertools.product([True, False], repeat=len(prices))):
        stored = np.tril(np.ones((len(prices),) * 2)) * np.where(charging, eta, -1 / eta)
        limits = np.full(2 * len(prices), 0.5)
        costs.append(
            linprog(np.where(charging, prices, -prices), np.vstack([stored, -stored]), limits, bounds=(0, 1)).fun
        )
    return min(costs)


@pytest.mark.parametrize("seed", range(4))
def test_negative_prices_give_the_exact_optimum_and_say_so(solve, seed):
    prices = np.random.default_rng(seed).uniform(-100, 10, 6).round()
    result = solve({"price": prices}, battery(efficiency(0.8), initial_soc=0.5))
    assert result.cost == pytest.approx(best_by_enumeration(prices, 0.8))
    assert result.optimum == "global"
    assert result.relaxation["slack_mwh"] > 0
    assert "exact problem was solved" in result.warnings[0]


def test_the_relaxation_wastes_what_the_tightened_limit_allows(solve):
    """Haessig's (11) for a full battery: c + d = 1 and 0.5 * c = d / 0.5 give c = 0.8, d = 0.2.

    That loses 0.6 MWh, of which a net charge of 0.6 accounts for 0.3.
    """
    result = solve({"price": [-10]}, battery(efficiency(0.5), initial_soc=1))
    assert result.relaxation == {"slack_steps": 1, "slack_mwh": pytest.approx(0.3)}
    assert result.cost == pytest.approx(0)


@pytest.mark.parametrize("model", [efficiency(0.9), {"quadratic": {"rho": 0.1}}, {"circuit": {}}])
def test_a_house_and_a_country_get_the_same_schedule_scaled(solve, model):
    costs = [
        solve({"price": wavy_prices(1, 12) * money}, battery(model, energy_mwh=size, power_mw=size)).cost / size / money
        for size, money in ((1, 1), (0.005, 0.001), (2000, 1000))
    ]
    assert costs == pytest.approx(costs[:1] * 3, rel=1e-6)


def test_a_rolling_horizon_reports_progress_and_nears_the_whole_optimum(load):
    prices, states = np.tile(wavy_prices(2, 24), 5), []
    whole = dispatch(load({"price": prices}, battery(efficiency(0.9))))
    study = load({"price": prices}, battery(efficiency(0.9)), solver={"window_hours": 24, "lookahead_hours": 12})
    rolled = dispatch(study, progress=states.append)
    assert rolled.cost == pytest.approx(whole.cost, rel=1e-6)
    assert (rolled.optimum, rolled.max_improvement, rolled.horizon["windows"]) == ("global_per_window", None, 5)
    assert [state.steps_done for state in states if state.model == rolled.model] == [0, 24, 48, 72, 96, 120]


@pytest.mark.parametrize(
    ("series", "site", "keys", "words"),
    [
        ({"x": [0, 0, 5]}, {"load": "x", "import_limit_mw": 2}, {}, "the site lacks 2.2 MW in step 3"),
        ({"x": [0, 4]}, {"production": "x", "curtail": False, "export_limit_mw": 1}, {}, "surplus of 2 MW in step 2"),
        ({"x": [0]}, {"load": "x"}, {"power_mw": 0.1, "final_soc": 1}, "cannot reach final_soc"),
        ({"x": [0.1]}, {"production": "x", "curtail": False, "export_limit_mw": 0}, {"initial_soc": 1}, "at once"),
    ],
)
def test_an_infeasible_study_is_explained(solve, series, site, keys, words):
    with pytest.raises(InputError, match=words):
        solve(series, battery(efficiency(0.8), **keys), site={"price": 1, **site})


@pytest.mark.parametrize("field", ["soc", "terminal", "drain", "power"])
def test_the_check_rejects_a_wrong_schedule(load, field):
    study = load({"price": [10, 100]}, battery(efficiency(0.9)))
    problem = as_problem(study, study.batteries)
    operation = run(problem, None, study.solver, "study", lambda *_: None).operation
    wrong = replace(operation.schedules[0], **{field: getattr(operation.schedules[0], field) * 0.999})
    with pytest.raises(SolverError, match="is not reported"):
        verify(problem, replace(operation, schedules=(wrong,)))


def test_a_dated_series_keeps_its_true_rows(tmp_path):
    """Five hours around the autumn clock change, which make no whole day."""
    times = [f"27.10.2024 0{hour}:00" for hour in (0, 1, 2, 2, 3)]
    profiles = {
        "file": write_csv(tmp_path / "p.csv", {"time": times, "price": [5, 5, 1, 9, 5]}),
        "timezone": "Europe/Berlin",
    }
    result = dispatch(load_dispatch({"profiles": profiles, "site": {"price": "price"}, "battery": battery()}))
    assert result.cost == pytest.approx(-8)
    assert (result.tables["site"]["time"].diff().dropna() == pd.Timedelta(hours=1)).all()


def test_a_year_of_prices_keeps_every_hour():
    profiles = {"file": str(outside("series/smard_prices_2024.csv")), "timezone": "Europe/Berlin"}
    site = {"price": "Deutschland/Luxemburg [€/MWh] Originalauflösungen"}
    assert load_dispatch({"profiles": profiles, "site": site, "battery": battery()}).span.steps == 366 * 24


@pytest.mark.parametrize("end_value", [0, 300])
def test_an_end_value_does_not_move_a_cycle_with_a_free_start(solve, end_value):
    """By hand: 1 MWh is bought at 10, and 0.95² of it sold at 100."""
    keys = battery(efficiency(0.95), initial_soc="free", final_soc="cyclic", end_value_per_mwh=end_value)
    result = solve({"price": [10, 100]}, keys)
    assert (result.benefit, result.optimum) == (pytest.approx(0.95**2 * 100 - 10), "global")


def test_unproven_windows_claim_no_bound_on_the_whole_series(solve, monkeypatch):
    """Each of the two windows is made to stop with a gap of 7."""
    optimise = horizon.optimise
    monkeypatch.setattr(horizon, "optimise", lambda *given: replace(optimise(*given), optimum="unproven", shortfall=7))
    result = solve({"price": [10, 100] * 2}, battery(), solver={"window_hours": 2, "lookahead_hours": 0})
    assert (result.optimum, result.max_improvement) == ("unproven_per_window", None)
    assert any("Within each of those windows, a schedule better by up to 7 may" in each for each in result.warnings)
