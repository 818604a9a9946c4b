"""What a replay dispatches, and what it counts as the benefit."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from replay.support import dated, one_unit, planned, replayed, with_strategy
from studies import matpower, quadratic, random_study, site, solve, write_study

import sstplan
from sstplan.assessment.replay import life
from sstplan.assessment.replay.horizon import Horizon, Order
from sstplan.assessment.replay.run import Replayer
from sstplan.assessment.replay.setting import Setting, batteries_of
from sstplan.planning.evaluation import baselines
from sstplan.planning.model.devices import UnitModel
from sstplan.planning.options import Options
from sstplan.planning.subproblem.baseline import solve_baseline, solve_between
from sstplan.planning.subproblem.dispatcher import Dispatcher

NO_WEAR = {"technologies.A.idle": [0, 0, 0], "technologies.A.cycle": [0, 0]}


@pytest.mark.parametrize("seed", range(4))
def test_without_wear_the_replay_of_prepared_days_repeats_the_planner(tmp_path, seed):
    """The planner is the other program: it has its own equations and checks them by arithmetic."""
    study = sstplan.load_study(
        random_study(tmp_path, seed, linear=bool(seed % 2), discount_rate=0.08, site_cost=5000),
        overrides={
            **NO_WEAR,
            "technologies.A.fixed_om_per_kwh_year": 0.2,
            "technologies.A.variable_om_per_mwh": 1.5,
            "storage.fixed": [{"bus": 1, "technology": "A", "energy_mwh": 8, "power_mw": 2, "paid": seed < 2}],
            "markets": [{"bus": 3, "price": 70, "sell_price": 20, "import_limit_mw": 5, "export_limit_mw": 5}],
            "futures": [
                {"name": "slow", "probability": 0.7, "market_price_growth": -0.1},
                {"name": "fast", "probability": 0.3, "demand_growth": 0.3, "fuel_price_growth": 0.2},
            ],
        },
    )
    plan = solve(study, gap=1e-4)
    result = replayed(study, plan)
    assert len(plan.units) > 1
    assert result.baseline_cost == approx(plan.baseline_cost, rel=1e-7)
    assert result.benefit == approx(plan.benefit, rel=5e-4)
    assert sum(result.details["costs"].values()) == approx(result.cost)
    assert result.details["costs"]["investment"] == approx(plan.costs["investment"])
    assert result.details["finance"]["npv"] == approx(plan.details["finance"]["npv"], rel=5e-4)
    for future in result.details["futures"]:
        assert future["benefit"] == approx(future["planned_benefit"], rel=2e-3)
    days = result.tables["replay_days"]
    assert days["weight"] @ days["savings"] == approx(
        result.benefit + result.details["costs"]["investment"] + result.details["costs"]["maintenance"]
    )


def test_energy_is_carried_over_midnight(tmp_path):
    """By hand: flat days at 10 and 90 alternate, so 1 MWh earns 80 in two days; a day that repeats earns nothing."""
    result = replayed(dated(one_unit(tmp_path, [0, 0]), price=[[10] * 4, [90] * 4]))
    assert (result.planned_benefit, result.benefit) == approx((0, 40), abs=1e-3)
    assert result.units[0].cycles == approx(365 / 2, rel=1e-4)


def test_a_window_over_midnight_has_one_allowance(tmp_path):
    """By hand: each window may move 0.4 MWh, and both dear steps of the night are in one opening of its window."""
    windows = [{"hours": [18, 6], "cycles": 0.5}, {"hours": [6, 18], "cycles": 2}]
    study = one_unit(tmp_path, [0, 0, 0, 0], strategy={"step": 1, "windows": windows})
    study = dated(study, price=[[10, 10, 10, 90], [90, 10, 10, 10]])
    assert replayed(study, with_strategy(planned(study), 1.0, (0.4, 1.0))).benefit == approx(0.4 * 80 / 2, rel=1e-4)


def test_a_unit_never_charges_and_discharges_at_once(tmp_path):
    """By hand: at -100 it can only fill up, taking 1 / 0.8 MWh, and it then sells 0.8 MWh at 50."""
    study = one_unit(tmp_path, [-100, 50], {"efficiency": 0.8})
    result = replayed(study)
    assert result.benefit == approx(125 + 40, rel=1e-5)
    assert result.planned_benefit > 2 * result.benefit


@pytest.mark.parametrize("model", [{"quadratic": {"rho": 0.4}}, {"hull": {}}])
def test_a_loss_model_is_honoured_as_in_the_plan(tmp_path, model):
    result = replayed(one_unit(tmp_path, [10, 12, 50, 48, 90, 88, 50, 30], model))
    assert result.benefit == approx(result.planned_benefit, rel=1e-4)
    assert result.benefit < 79.5  # The lossless unit earns 80 and more.
    assert result.units[0].excess_loss_mwh_per_day == 0


def test_losses_beyond_the_model_are_reported(tmp_path):
    result = replayed(one_unit(tmp_path, [-100, 50], {"quadratic": {"rho": 0.2}}))
    assert result.units[0].excess_loss_mwh_per_day > 0.1
    assert any("more than its loss model" in warning for warning in result.warnings)


def test_lost_load_and_curtailment(tmp_path):
    """By hand, in steps of 12 h: 1 MW of demand, sun for 2 MW and then for none; 5 MWh are moved into the night."""
    unit = {"technology": "X", "energy_mwh": 5, "power_mw": 5, "paid": True}
    study = site(
        tmp_path,
        {"load": [1, 1], "sun": [1, 0]},
        storage={"technologies": [], "fixed": [unit]},
        demand={"profile": "load"},
        renewables=[{"capacity_mw": 2, "profile": "sun"}],
        network={"value_of_lost_load": 100},
    )
    result = replayed(study)
    for key in ("lost_load_mwh_per_day", "curtailed_mwh_per_day"):
        assert result.details[key] == approx({"planned": 7, "replayed": 7, "baseline": 12}, rel=1e-5)
    assert result.benefit == approx(500, rel=1e-5)
    assert any("accounts for 500.00 a day" in warning for warning in result.warnings)


def test_a_plan_without_units_replays_as_the_baseline(tmp_path):
    result = replayed(site(tmp_path, {"price": [50, 51]}), ac=True)
    result.save(tmp_path / "out")
    assert (result.benefit, result.difference, result.units, result.warnings) == (0, 0, (), ())


def test_a_day_that_cannot_balance_is_named_even_if_it_was_not_planned_on(tmp_path):
    case = matpower({1: 0, 2: 100}, [(1, 40, 200, quadratic(0.1, 10))], [(1, 2, 0, 0.1, 0)])
    keys = {"demand": {"profile": "load"}, "network": {"minimum_generation": True}, "storage": {"technologies": []}}
    load = np.full((9, 4), 0.8) + np.arange(9)[:, None] / 100
    load[4, 1] = 0.3
    study = dated(write_study(tmp_path, {"load": [1, 1]}, case, **keys), representative_days=2, load=load)
    with pytest.raises(sstplan.InputError, match=r"(?s)infeasible.*day 2023-01-05.*10 MW at 06:00-12:00"):
        replayed(study)


def test_years_run_side_by_side_stay_close_to_a_sequential_run(tmp_path, monkeypatch):
    """Wear grows with the prices, so the estimates are off, and the unit retires in the last year."""
    rng = np.random.default_rng(0)
    prices = 50 + np.array([-20, 0, 25, 5]) * rng.uniform(0, 1.5, (40, 4)) + rng.normal(0, 8, (40, 1))
    technology = {"idle": [0, 5e-5, 2e-5], "cycle": [-4e-5, 1e-4], "end_of_life": 0.86, "variable_om_per_mwh": 20}
    market = [{"price": "price", "import_limit_mw": 9, "export_limit_mw": 9, "growth": 0.03}]
    study = dated(one_unit(tmp_path, [0, 0], technology, {"life_years": 5}, markets=market), 2, price=prices)
    plan, study = (
        planned(study, {"technologies.X.cycle": [0, 0], "technologies.X.end_of_life": 0}),
        sstplan.load_study(study),
    )
    monkeypatch.setattr(life, "LEAST_PARALLEL_DAYS", 40)
    monkeypatch.setattr(life, "WORKER_START_SECONDS", 0)
    monkeypatch.setattr("sstplan.parallel.pools.START_AFTER_SECONDS", 1e9)  # The same tasks, without the processes.
    replayer = Replayer(study, Options(workers=1))
    exact = replayer.replay(plan)
    replayer.options = replace(replayer.options, workers=4)
    estimated = replayer.replay(plan)
    assert exact.details["run"]["capacity_error"] == 0
    assert 0 < estimated.details["run"]["capacity_error"] <= life.CAPACITY_TOLERANCE
    assert estimated.benefit == approx(exact.benefit, rel=3e-3)
    assert 4 * 365 < exact.units[0].retired_on_day == approx(estimated.units[0].retired_on_day, abs=10)
    capacities = (each.tables["replay_capacity"].query("age_days < 1460")["capacity"] for each in (exact, estimated))
    np.testing.assert_allclose(*capacities, atol=5e-4)


def test_worker_processes_give_the_same_result(tmp_path, monkeypatch):
    futures = [{"name": name, "probability": 0.5, "market_price_growth": rate} for name, rate in (("a", 0), ("b", 0.1))]
    study = one_unit(tmp_path, [0, 0], {"cycle": [0, 1e-4]}, {"life_years": 2}, futures=futures)
    study = dated(study, price=[[10, 90, 40, 30], [20, 30, 80, 5]])
    plan = planned(study)
    monkeypatch.setattr("sstplan.parallel.pools.START_AFTER_SECONDS", 0)
    here, there = (replayed(study, plan, workers=count) for count in (1, 2))
    assert (here.benefit, here.units) == (there.benefit, there.units)


def test_a_mean_state_of_charge_out_of_reach_is_lifted_and_flagged(tmp_path):
    """By hand: a full unit that can give 0.01 MW is still at 76 % after a day, so no mean of 10 % is possible."""
    study = sstplan.load_study(one_unit(tmp_path, [90, 90], power_mw=0.01))
    setting, (battery,) = Setting.of(study), batteries_of(study, with_strategy(planned(study), 0.1, (1.0,)))
    system = setting.system(0, 0, np.zeros(1, dtype=int))
    horizon = Horizon(setting, system, solve_baseline(system, "auto"), 1)
    found = horizon.solve([Order(battery, np.ones(1), stored=1.0, spent=np.zeros(1), soc=0.1)])
    assert horizon.loosened
    assert found.values[0]["discharge"].ravel() == approx([0.01, 0.01], abs=1e-4)


@pytest.mark.parametrize(("cycles", "bought_mwh"), [(0.2, 0.2), (1.1, 1.1), (1.5, 1.2), (25.0, 1.2)])
def test_a_limit_on_cycles_is_left_out_only_where_the_power_cannot_reach_it(tmp_path, monkeypatch, cycles, bought_mwh):
    """By hand: 0.1 MW buys 1.2 MWh in twelve cheap hours, which is 1.2 cycles. So it does with the limit stated."""
    keys = {"strategy": {"limits": "yearly"}}
    study = sstplan.load_study(one_unit(tmp_path, [10, 90] * 2, power_mw=0.1, **keys))
    setting, (battery,) = Setting.of(study), batteries_of(study, planned(study))
    system = setting.system(0, 0, np.zeros(1, dtype=int))

    def bought():
        horizon = Horizon(setting, system, solve_baseline(system, "auto"), 1)
        return 6 * horizon.solve([Order(battery, np.ones(1), cycles=cycles)]).values[0]["charge"].sum()

    found = bought()
    monkeypatch.setattr(UnitModel, "most_cycles", lambda *_: np.inf)
    assert (found, bought()) == approx((bought_mwh, bought_mwh), abs=1e-3)


def test_yearly_limits_on_a_prepared_day_deliver_what_daily_limits_do():
    """A unit run on prices may do all that the paper's daily strategy does, and should use up its life as well."""
    study, keys = (
        Path(__file__).parents[2] / "scenarios" / "ieee9.toml",
        {"storage.buses": [5], "storage.technologies": ["NMC"]},
    )
    yearly = sstplan.load_study(study, overrides=keys | {"strategy.limits": "yearly", "strategy.windows": None})
    replay = replayed(yearly, solve(yearly, gap=0.01))
    assert replay.benefit > solve(study, keys, gap=0.01).benefit
    assert 0.7 <= replay.units[0].remaining_capacity < 0.705


@pytest.mark.parametrize("growth", [0.08, -0.1])
def test_years_solved_between_two_others_cost_what_they_do_alone(tmp_path, monkeypatch, growth):
    """Against each year solved by itself, by the general solvers."""
    overrides = {"storage.life_years": 5, "storage.technologies": [], "demand.growth": growth}
    study = sstplan.load_study(random_study(tmp_path, 4), overrides=overrides)
    plan, between = replace(solve(study), known_baseline=None), []
    monkeypatch.setattr(baselines, "solve_between", lambda *given: between.append(solve_between(*given)) or between[-1])
    assert replayed(study, plan).baseline_cost == approx(solve(study, solver="clarabel").baseline_cost, rel=1e-7)
    assert len(between) == 3
    assert all(between)


@pytest.mark.parametrize("seed", range(3))
def test_a_replay_takes_the_baseline_from_a_plan_of_the_same_days(tmp_path, monkeypatch, seed):
    """Against the saved plan, whose replay solves the baseline itself."""
    futures = [{"name": name, "probability": 0.5, "demand_growth": rate} for name, rate in (("a", 0.05), ("b", -0.02))]
    study = sstplan.load_study(random_study(tmp_path, seed), overrides={"futures": futures, "storage.life_years": 3})
    plan = solve(study, gap=0.05)
    plan.save(tmp_path / "saved")
    afresh = replayed(study, sstplan.load_plan(tmp_path / "saved"))
    monkeypatch.setattr(baselines, "secure_baseline", None)
    known = replayed(study, plan)
    assert (known.baseline_cost, known.benefit) == approx((afresh.baseline_cost, afresh.benefit), abs=1e-2)


def test_a_changed_study_gets_a_baseline_of_its_own(tmp_path):
    """Against the plan of the changed study."""
    file = random_study(tmp_path, 4)
    plan, changed = solve(file, gap=0.05), sstplan.load_study(file, overrides={"demand.growth": 0.2})
    assert replayed(changed, plan).baseline_cost == approx(solve(changed, gap=0.05).baseline_cost, rel=1e-7)
    assert replayed(changed, plan).baseline_cost > 1.01 * plan.baseline_cost


@pytest.mark.parametrize("seed", range(4))
def test_a_warm_start_ends_where_a_cold_one_does(tmp_path, monkeypatch, seed):
    """Against the same replay by the general solvers, which have all offers and limits and start afresh."""
    unit = {"bus": 2 + seed % 2, "technology": "A", "energy_mwh": 90, "power_mw": 14}
    overrides = {"storage.technologies": [], "storage.fixed": [unit]}
    study = sstplan.load_study(random_study(tmp_path, seed, linear=True), overrides=overrides)
    plan, warm, built_in = planned(study), [], Dispatcher.built_in

    def watched(dispatcher, fleet, active_set, gap, earlier=None):
        solved = built_in(dispatcher, fleet, active_set, gap, earlier)
        warm.extend([solved] * bool(earlier))
        return solved

    monkeypatch.setattr(Dispatcher, "built_in", watched)
    found = replayed(study, plan)
    assert warm
    assert all(warm)
    monkeypatch.setattr(Dispatcher, "built_in", lambda *_: None)
    assert found.cost == approx(replayed(study, plan).cost, rel=1e-6)
