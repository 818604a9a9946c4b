"""A cap on yearly emissions. Expected values are worked out by hand, or are the MILP's."""

import numpy as np
import pytest
from oracles import by_milp
from planning.test_exactness import assert_brackets
from planning.test_features_exact import FUTURES, MIXED, PLANT, PROJECT, project_study
from pytest import approx
from replay.support import dated, replayed
from studies import ANY_CYCLES, IDEAL, matpower, quadratic, random_study, solve, write_study

import sstplan

RATES = {"gen 1": 1.0, "gen 2": 0.4}
COLUMNS = {"load": [1, 1, 1, 1], "sun": [0, 1, 1, 0]}


def coal_and_gas(folder, tonnes_a_day, least_mw=0, **keys):
    """A demand of 10 MW, with coal at 20 and gas at 50 per MWh, and 15 MW of sun for half the day."""
    case = matpower({1: 10}, [(1, least_mw, 50, quadratic(0, 20)), (1, 0, 50, quadratic(0, 50))])
    keys |= {
        "demand": {"profile": "load"},
        "renewables": [{"capacity_mw": 15, "profile": "sun"}],
        "strategy": ANY_CYCLES,
    }
    keys |= {
        "storage": {"technologies": ["X"], "life_years": 1},
        "technologies": {"X": IDEAL | {"energy_cost_per_kwh": 14.6}},
    }
    emissions = {"tonnes_per_mwh": RATES, "max_tonnes_per_year": 365 * tonnes_a_day}
    return write_study(folder, COLUMNS, case, emissions=emissions, **keys)


@pytest.mark.parametrize("in_order", [False, True])
def test_a_cap_makes_storage_pay_and_the_replay_keeps_to_it(tmp_path, in_order):
    """The night takes 120 MWh. Alone, 60 t allow 20 of coal and 100 of gas. Storing 60 MWh at 40 leaves 60 of coal."""
    file = coal_and_gas(tmp_path, 60)
    file = (
        dated(file, '"all"', **{name: np.tile(each, (40, 1)) for name, each in COLUMNS.items()}) if in_order else file
    )
    plan = solve(file)
    assert (plan.baseline_cost, plan.cost, plan.units[0].energy_mwh) == approx((5400, 3600, 60), rel=1e-4)
    replay = replayed(file, plan)
    assert replay.benefit == approx(1800, rel=0.01)
    for table in (plan.tables["supplies"], replay.tables["replay_supplies"]):
        assert (table.tonnes.sum(), table.baseline_tonnes.sum()) == approx((365 * 60, 365 * 60), rel=0.005)
        assert table.baseline_mwh[:2].tolist() == approx([365 * 20, 365 * 100], rel=1e-4)
    assert solve(file, {"emissions.max_tonnes_per_year": None}).units == ()


@pytest.mark.parametrize("more", [{}, {"futures": FUTURES, "strategy.limits": "yearly"}], ids=["alone", "futures"])
def test_a_cap_on_a_network_equals_milp(tmp_path, more):
    file, rates = (
        random_study(tmp_path, 9, True, discount_rate=0.07),
        {"emissions.tonnes_per_mwh": RATES | {"gen 3": 0.1}},
    )
    free = solve(file, rates | more)
    cap = 0.8 * free.tables["supplies"].groupby(["future", "year"]).tonnes.sum().max()
    study = sstplan.load_study(file, overrides=rates | more | {"emissions.max_tonnes_per_year": cap})
    plan = solve(study)
    assert plan.tables["supplies"].groupby(["future", "year"]).tonnes.sum().max() == approx(cap, rel=1e-4)
    assert_brackets(plan, by_milp(study), 1e-5)


def test_a_cap_on_a_sites_imports_equals_milp(tmp_path):
    overrides = MIXED | PROJECT["minimum_bill"] | {"renewables": [PLANT | {"cost_per_kw": 900}]}
    emissions = {"tonnes_per_mwh": {"markets[1]": 0.3}, "max_tonnes_per_year": 40_000}
    study = project_study(tmp_path, overrides | {"emissions": emissions})
    plan = solve(study)
    assert plan.tables["supplies"].groupby(["future", "year"]).tonnes.sum().max() == approx(40_000, rel=1e-4)
    assert_brackets(plan, by_milp(study), 1e-5)


def test_a_cap_below_what_must_run_and_an_unknown_generator_are_refused(tmp_path):
    with pytest.raises(sstplan.InputError, match="emit 35,040 t a year at their minimum"):
        solve(coal_and_gas(tmp_path, 60, 4, network={"minimum_generation": True}))
    with pytest.raises(sstplan.InputError, match="no generator 'gen 7'"):
        solve(coal_and_gas(tmp_path, 60), {"emissions.tonnes_per_mwh": {"gen 7": 1}})
