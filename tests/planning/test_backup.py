"""Backup through outages. Expected values are worked out by hand, in steps of four hours."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import by_milp
from planning.test_exactness import assert_brackets
from pytest import approx
from random_studies import aggregating
from replay.support import dated, replayed
from studies import random_study, site, solve

import sstplan
from sstplan.planning.checks import verify
from sstplan.planning.evaluation import evaluate

LOAD = [3, 1, 1, 1, 2, 4]
CELL = {"efficiency": 0.8, "power_cost_per_kw": 7.3}


def backed(folder, backup, columns=None, technology=CELL, storage=None, **keys):
    keys = {"demand": {"profile": "load"}, "markets": [{"price": 50}], "backup": backup} | keys
    return site(folder, columns or {"load": LOAD}, technology, storage, **keys)


def test_the_worst_outage_passes_midnight_and_ends_within_a_step(tmp_path):
    """From 20:00, six hours take half of 4 * 4 + 2 * 3 MWh. That is 11 / 0.8 stored, at 10 a day, and 2 MW at 20."""
    file = backed(tmp_path, {"hours": 6, "demand_share": 0.5})
    (unit,) = (plan := solve(file)).units
    assert (unit.energy_mwh, unit.power_mw, plan.benefit) == approx((13.75, 2, -177.5), rel=1e-4)
    assert plan.baseline_cost == approx(48 * 50)
    assert (plan.details["backup"]["present_cost"], plan.details["backup"]["energy_mwh_without"]) == approx(
        (365 * 177.5, 0), rel=1e-4
    )


def test_the_replay_holds_the_energy_and_counts_the_outages_that_it_would_outlast(tmp_path):
    """The cells hold 11 MWh to deliver all day. Twelve hours take 10, 6, 8, 14, 18 and 16, so half are survived."""
    file = backed(tmp_path, {"hours": 6, "demand_share": 0.5})
    outages = replayed(file).tables["replay_outages"].set_index("hours").survived
    assert outages[[1.5, 6, 12, 18]].tolist() == approx([1, 1, 0.5, 0])


def test_a_unit_trades_only_what_an_outage_would_not_need(tmp_path):
    """Of 20 MWh, 8 must stay for an outage of 8 h at 1 MW. The other 12 earn 100 each."""
    storage = {"technologies": [], "fixed": [{"technology": "X", "energy_mwh": 20, "power_mw": 5, "paid": True}]}
    columns = {"load": [1] * 6, "price": [10] * 3 + [110] * 3}
    file = backed(tmp_path, {"hours": 8}, columns, {}, storage, markets=[{"price": "price"}])
    plan = solve(file, against_optimum=False)
    assert (plan.benefit, plan.details["backup"]["cost_per_day"]) == approx((1200, 800), rel=1e-4)
    study = sstplan.load_study(dated(file, '"all"', **{name: [each] * 5 for name, each in columns.items()}))
    replay = sstplan.replay(study, solve(study, against_optimum=False), workers=1, trace=True)
    assert (replay.benefit, replay.tables["replay_trace"].stored_mwh.min()) == approx((1200, 8), rel=1e-3)


def test_a_share_of_the_sites_own_generation_can_be_counted_on(tmp_path):
    """Half of the sun's 2 MW leaves 3, 1, 0, 0, 1 and 3 MW, and four hours of the most take 12 / 0.8 MWh."""
    columns, plant = {"load": LOAD, "sun": [0, 0, 1, 1, 1, 1]}, {"capacity_mw": 2, "profile": "sun"}
    (unit,) = solve(backed(tmp_path, {"hours": 4, "generation_share": 0.5}, columns, renewables=[plant])).units
    assert (unit.energy_mwh, unit.power_mw) == approx((15, 3), rel=1e-4)


def test_stages_size_for_the_hardest_year(tmp_path):
    """The expected optimum is the MILP's."""
    rng, technology = (
        np.random.default_rng(3),
        CELL | {"idle": [0, 6e-5, 1e-5], "cycle": [0, 3e-5], "energy_cost_per_kwh": 90},
    )
    columns = {"load": LOAD * rng.uniform(0.7, 1.2, (3, 6)), "price": rng.uniform(10, 150, (3, 6))}
    strategy = {"step": 0.5, "limits": "yearly", "windows": [{"hours": [0, 24], "cycles": 1}]}
    keys = {"markets": [{"price": "price", "export_limit_mw": 1}], "strategy": strategy}
    keys["demand"] = {"profile": "load", "growth": 0.04}
    file = backed(tmp_path, {"hours": 7, "demand_share": 0.6}, columns, technology, {"life_years": 6}, **keys)
    study = sstplan.load_study(dated(file, '"all"', **columns))
    with aggregating():
        plan = solve(study, gap=0.15)
    assert plan.details["search"]["stages"] < 6
    assert_brackets(plan, by_milp(study), 0.15)


@pytest.mark.parametrize(("key", "named"), [("stored", "backup lacks energy"), ("units", "backup lacks power")])
def test_verify_withholds_a_plan_that_is_short_of_backup(tmp_path, monkeypatch, key, named):
    def spoiled(study, scenarios, schedule, *others):
        less = {"stored": schedule.stored - 1, "units": tuple(replace(each, power_mw=1.9) for each in schedule.units)}
        verify.verify(study, scenarios, replace(schedule, **{key: less[key]}), *others)

    monkeypatch.setattr(evaluate, "verify", spoiled)
    with pytest.raises(sstplan.SolverError, match=named):
        solve(backed(tmp_path, {"hours": 6, "demand_share": 0.5}))


@pytest.mark.parametrize("storage", [{"max_energy_mwh": 13}, {"max_power_mw": 1.9}, {"technologies": []}])
def test_backup_that_no_plan_can_give_is_refused(tmp_path, storage):
    with pytest.raises(sstplan.InputError, match="backup: no plan can serve 2 MW"):
        solve(backed(tmp_path, {"hours": 6, "demand_share": 0.5}, storage=storage))


def test_a_network_cannot_have_backup(tmp_path):
    with pytest.raises(sstplan.InputError, match="only a single site"):
        sstplan.load_study(random_study(tmp_path, 0), overrides={"backup.hours": 2})
