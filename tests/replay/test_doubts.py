"""A plan under the usual doubts. Expected values are worked by hand."""

import numpy as np
import pytest
from pytest import approx
from replay.support import dated, one_unit, planned, replayed
from studies import site

import sstplan
from sstplan.assessment.doubts import run
from sstplan.assessment.doubts.break_even import break_even
from sstplan.assessment.doubts.catalogue import Doubt
from sstplan.assessment.replay import practice

YEARLY = {"step": 1, "limits": "yearly", "windows": [{"hours": [0, 24], "cycles": 12}]}
BOUGHT = {"fixed": [{"technology": "X", "energy_mwh": 1, "power_mw": 1}]}


def cases(replay):
    return {each["doubt"]: each for each in replay.details["doubts"]["cases"]}


def test_each_doubt_has_its_values_and_its_break_even(tmp_path, monkeypatch):
    """1 MWh at 40 a day earns 0.9 * 90 - 10 / 0.9. Spreads of k times 80 about 50 earn 80.44 k - 10.56."""
    monkeypatch.setattr(practice, "LEAST_DAYS", 1)
    file = one_unit(tmp_path, [10, 90], {"efficiency": 0.9, "energy_cost_per_kwh": 14.6}, BOUGHT, strategy=YEARLY)
    replay = replayed(dated(file, '"all"', price=[[10, 90]] * 3), doubts=True)
    found, earned, slope = cases(replay), 81 - 10 / 0.9, 36 + 40 / 0.9
    assert list(found) == ["spreads", "capital_cost", "availability", "forecast"]
    assert replay.details["doubts"]["npv"] == replay.details["finance"]["npv"] == approx(365 * (earned - 40), rel=1e-3)
    assert found["spreads"]["adverse_npv"] == approx(365 * (earned - slope / 4 - 40), rel=2e-3)
    assert found["capital_cost"]["favourable_npv"] == approx(365 * (earned - 32), rel=1e-3)
    evens = [found[name]["break_even"] for name in found]
    assert evens == [*(approx(each, abs=2e-3) for each in (1 - (earned - 40) / slope, earned / 40, 40 / earned)), None]
    assert found["forecast"]["pays_at"] == 1 and set(replay.tables["replay_doubts"]["doubt"]) == set(found)


def test_reserves_and_ageing_are_doubted_where_a_study_has_them(tmp_path):
    """The reserve earns 48 a day. Fade of 10 % in the year takes 5 % of the 80 from energy."""
    reserve = {"name": "r", "direction": "up", "price": 5, "limit_mw": 0.4}
    found = cases(replayed(one_unit(tmp_path, [10, 90], {"idle": [0, 0, 0.1 / 365]}, reserves=[reserve]), doubts=True))
    assert found["reserve_prices"]["adverse_npv"] == approx(365 * (76 + 24), rel=1e-3)
    assert found["ageing"]["adverse_npv"] == approx(365 * (75 + 48), rel=1e-3)
    assert (found["reserve_prices"]["break_even"], found["reserve_prices"]["pays_at"]) == (None, 0)
    assert "capital_cost" not in found and "forecast" not in found


def test_a_token_capacity_payment_does_not_make_a_faster_ageing_unit_rest(tmp_path):
    """Cycling takes 7.3 % a year, or 14.6 % at twice the rate. That costs 3.65 % more of 80 a day."""
    storage = {"firm": {"duration_hours": 1, "price_per_kw_year": 0.001}}
    file = one_unit(tmp_path, [10, 90], {"cycle": [0, 2e-4]}, storage, strategy=YEARLY)
    plan = planned(dated(file, '"all"', price=[[10, 90]] * 3))
    faster = sstplan.load_study(file, overrides={"technologies.X.cycle": [0, 4e-4]})
    assert replayed(faster, plan).benefit / replayed(file, plan).benefit == approx(0.964, abs=0.015)


def test_a_sites_doubts_move_its_bill_without_storage_too(tmp_path, monkeypatch):
    """The unit takes 1 MWh a day from 20 to 80, and 1/12 MW off a peak that costs 31 a day per kW."""
    monkeypatch.setattr(run, "BREAK_EVEN_ROUNDS", 0)
    market = {"price": 20, "periods": [{"hours": [12, 24], "price": 80}], "demand_charges": [{"price_per_kw": 37.2}]}
    storage = {"technologies": [], "fixed": [BOUGHT["fixed"][0] | {"paid": True}]}
    file = site(
        tmp_path, {"load": [1, 2]}, None, storage, demand={"profile": "load"}, markets=[market], strategy=YEARLY
    )
    found = cases(replayed(dated(file, '"all"', load=[[1, 2]] * 3), doubts=True))
    expected = {"spreads": 45 + 100, "energy_prices": 48 + 100, "demand_charges": 60 + 80}
    assert {name: found[name]["adverse_npv"] / 365 for name in expected} == approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("npv", "root"),
    [
        (lambda k: k**3 - 0.1, 0.1 ** (1 / 3)),
        (lambda k: k - 2.5, 2.5),
        (lambda k: np.sqrt(k) - 0.6, 0.36),
        (lambda k: 1.6 - k, 1.6),
        (lambda k: 1 + k, None),
        (lambda k: -1.0, None),
    ],
)
def test_a_break_even_is_found_or_said_not_to_exist(npv, root):
    doubt, known = Doubt("any", None, 0.75, 1.25, 0.0, 4.0), {each: npv(each) for each in (0.75, 1.0, 1.25)}
    for _ in range(run.BREAK_EVEN_ROUNDS):
        if (trial := break_even(doubt, known).next_trial) is not None:
            known[trial] = npv(trial)
    assert break_even(doubt, known).value == (root and approx(root, abs=0.02))


def test_a_jump_is_bracketed_and_not_given_a_false_break_even():
    doubt, known = Doubt("any", None, 1.25, 0.75, 4.0, 0.0), {0.75: 1.0, 1.0: 1.0, 1.25: 1.0}
    for _ in range(run.BREAK_EVEN_ROUNDS):
        trial = break_even(doubt, known).next_trial
        known[trial] = 1.0 if trial < 2.2 else -30.0
    found = break_even(doubt, known)
    assert found.value is None and found.pays_at < 2.2 <= found.loses_at


@pytest.mark.parametrize("fault", [KeyboardInterrupt, sstplan.SolverError("No solver.")])
def test_doubts_that_are_not_finished_are_named_and_the_replay_stands(tmp_path, monkeypatch, fault):
    def fail(*_):
        raise fault

    study = one_unit(tmp_path, [10, 90], storage=BOUGHT)
    plan = planned(study)
    monkeypatch.setattr(run.Replayer, "accounts", fail)
    replay = replayed(study, plan, doubts=True)
    assert replay.benefit == approx(70, rel=1e-3) and "may be worse: spreads" in replay.warnings[-1]
