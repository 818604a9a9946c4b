"""Correcting a plan by its replay, and comparing treatments of ageing."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx
from replay.support import dated, one_unit, replayed
from studies import ROOT, site, solve

import sstplan
from sstplan.battery.catalogue import BUILT_IN
from sstplan.battery.strategy import Life, Window
from sstplan.battery.strategy_grid import strategy_grid
from sstplan.study.planning import basis


def refined(study, **options):
    plan, replay = sstplan.refine(study, **{"workers": 1, "ac": False, **options})
    assert replay.plan_id == plan.id
    return plan, replay, plan.details["refinement"]


def test_the_papers_nine_years_of_ageing_retire_its_units_in_the_tenth():
    """The paper's NMC strategies leave 70 to 71.4 % after nine years, so about 68 % after ten."""
    overrides = {"strategy.ageing": "start_of_year", "storage.buses": [5], "storage.technologies": ["NMC"]}
    study = sstplan.load_study(ROOT / "scenarios" / "ieee9.toml", overrides=overrides)
    (unit,) = replayed(study, solve(study, gap=0.03)).units
    assert 9 * 365 < unit.retired_on_day < 10 * 365
    assert unit.run_on_capacity == approx(0.68, abs=0.007)

    plan, replay, record = refined(study, gap=0.03)
    assert [each["retired_units"] for each in record["rounds"]] == [1, 0]
    assert (record["agreed"], record["kept_round"]) == (True, 2)
    assert replay.benefit == approx(plan.benefit, rel=5e-3)
    assert "Round 1 replays higher" in record["verdict"]


def test_windows_that_miss_cycles_are_moved(tmp_path):
    """Two swings a day, which a single window of one cycle charges too little for on a concave curve."""
    technology = {"cycle": [-2e-4, 5e-4], "end_of_life": 0.87, "energy_cost_per_kwh": 1}
    strategy = {"windows": [{"hours": [0, 24], "cycles": 1}]}
    plan, replay, record = refined(one_unit(tmp_path, [10, 90] * 2, technology, power_mw=0.5 / 6, strategy=strategy))
    assert record["rounds"][0]["retired_units"] == 1
    assert "The windows moved to" in " ".join(record["rounds"][1]["corrections"])
    assert plan.windows == tuple(Window(start, start + 6, 0.5) for start in (0, 6, 12, 18))
    assert record["agreed"]
    assert replay.units[0].remaining_capacity >= 0.87


def test_an_ageing_margin_is_added_where_no_windows_fit(tmp_path):
    """Four swings a day would need more windows than the search can take."""
    technology = {"cycle": [-2e-4, 5e-4], "end_of_life": 0.87}
    _, replay, record = refined(
        one_unit(tmp_path, [10, 90] * 4, technology, power_mw=0.1, strategy={"step": 0.05, "limits": "daily"})
    )
    assert record["rounds"][0]["retired_units"] == 1
    assert "The planned wear of X is changed by +" in record["rounds"][1]["corrections"][0]
    assert record["agreed"]
    assert not replay.retired


@pytest.mark.parametrize(("most_steps", "days"), [(120, 30), (119, 4)])
def test_days_are_added_until_the_benefits_agree(tmp_path, monkeypatch, most_steps, days):
    """Most days have a spread that does not pay, so two days misjudge the year. Too many are only doubled."""
    monkeypatch.setattr(basis, "MOST_DEFAULT_STEPS", most_steps)
    spread = np.random.default_rng(1).choice([2, 4, 8, 30, 45, 120], 30)
    prices = 100 + np.outer(spread, [-0.5, 0, 0.5, 0])
    study = site(tmp_path, {"price": [0, 0]}, {"efficiency": 0.9}, {"max_energy_mwh": 1})
    plan, replay, record = refined(dated(study, 2, price=prices), tolerance=0.02)
    assert abs(record["rounds"][0]["difference"]) > 0.1
    assert record["agreed"]
    assert abs(replay.difference) <= 0.02
    assert record["rounds"][1]["days"] == days
    assert plan.tables["days"]["weight"].sum() == approx(30)


def test_benefits_that_cannot_agree_are_said_not_to(tmp_path):
    """The planning model burns energy at a negative price, which no choice of days or margin mends."""
    plan, _, record = refined(one_unit(tmp_path, [-100, 50], {"efficiency": 0.8}))
    assert not record["agreed"]
    assert "never agreed within 5 %" in plan.warnings[-1]


@pytest.mark.parametrize("options", [{"tolerance": 5}, {"tolerance": float("nan")}, {"rounds": 0}])
def test_bad_options_are_refused(tmp_path, options):
    with pytest.raises(sstplan.InputError, match=next(iter(options))):
        refined(one_unit(tmp_path, [10, 90]), **options)


def test_used_up_strategies_are_those_that_no_step_can_loosen():
    """Against plain enumeration."""
    technology, windows, life = BUILT_IN["NMC"], (Window(0, 12, 0.5), Window(12, 24, 1.0)), Life(10)

    def lasts(levels):
        soc, *dod = levels / 5
        fade = technology.idle_fade(soc) + sum(
            w.cycles * technology.cycle_fade(x) for w, x in zip(windows, dod, strict=True)
        )
        return max(levels) <= 5 and 1 - 3650 * fade >= technology.end_of_life

    every = [np.array(each) for each in product(range(1, 6), range(6), range(6)) if any(each[1:])]
    expected = [each / 5 for each in every if lasts(each) and not any(lasts(each + step) for step in np.eye(3))]
    assert strategy_grid(technology, windows, 5, replace(life, used_up=True)).limits == approx(np.array(expected))


def test_the_approaches_are_judged_by_the_same_replay(tmp_path):
    """By hand, for at most 1 MWh at 10 a day and a spread of 80; a day's fade is 2e-4 idle and 8e-4 per full cycle."""
    technology = {"idle": [0, 0, 2e-4], "cycle": [0, 8e-4], "end_of_life": 0.8}
    strategy = {"windows": [{"hours": [0, 24], "cycles": 1}]}
    study = site(tmp_path, {"price": [10, 90]}, technology, {"max_energy_mwh": 1}, strategy=strategy)
    table = sstplan.compare(study, workers=1, gap=1e-5).table.set_index("approach")
    # Unworn: full cycles until exp(-8e-4 t) * 1.25 - 0.25 = 0.8, which wears 0.2 - 2e-4 t by cycling.
    unworn = np.log(1.25 / 1.05) / 8e-4
    # Linear: 0.2 / 365 / 8e-4 cycles a day, which with the idle fade use up 0.2 early.
    cycles = 0.2 / 365 / 8e-4
    linear = 0.2 / (2e-4 + 0.2 / 365)
    # Full: a depth of 0.4 is the deepest that lasts.
    # Yearly: the mean depth that wears the unit out exactly, 0.2 / 365 - 2e-4 a day at 8e-4 a cycle.
    yearly = 80 * (0.2 / 365 - 2e-4) / 8e-4
    assert table["planned_benefit"].tolist() == approx([0, 70, 80 * cycles - 10, 22, 22, yearly - 10], abs=1e-3)
    earned = [10, 80 * (0.2 - 2e-4 * unworn) / 8e-4 / 365, 80 * cycles * linear / 365, 32, 32, yearly]
    assert table["benefit"].tolist() == approx(np.array(earned) - 10, abs=0.02)
    assert table["retired_on_day"].dropna().to_dict() == approx({"no_degradation": unworn, "linear": linear}, abs=1.1)
    assert table["shortfall"].tolist() == approx((22 - table["benefit"]).tolist(), abs=1e-3)


def test_an_interrupt_keeps_the_best_round_so_far(tmp_path):
    def press_in_round_two(line):
        if line.startswith("Round 2"):
            raise KeyboardInterrupt

    study = one_unit(
        tmp_path, [10, 90], {"idle": [0, 0, 1e-3], "end_of_life": 0.9}, strategy={"ageing": "start_of_year"}
    )
    plan, replay, record = refined(study, progress=press_in_round_two)
    assert (record["agreed"], len(record["rounds"]), replay.units[0].retired_on_day) == (False, 1, 101)
    assert plan.warnings[-1].endswith("retires early. Refining was interrupted.")


def stop_in_round(number):
    def press(line):
        if line == f"Round {number}: planning":
            raise KeyboardInterrupt

    return press


def few_days(folder):
    prices = 100 + np.outer(np.random.default_rng(1).choice([2, 4, 8, 30, 45, 120], 30), [-0.5, 0, 0.5, 0])
    return dated(site(folder, {"price": [0, 0]}, {"efficiency": 0.9}, {"max_energy_mwh": 1}), 2, price=prices)


WORN = {"cycle": [-2e-4, 5e-4], "end_of_life": 0.87}
CORRECTED = {
    "days": few_days,
    "windows": lambda folder: one_unit(
        folder, [10, 90] * 2, WORN, power_mw=0.5 / 6, strategy={"windows": [{"hours": [0, 24], "cycles": 1}]}
    ),
    "curves": lambda folder: one_unit(
        folder, [10, 90] * 4, WORN, power_mw=0.1, strategy={"step": 0.05, "limits": "daily"}
    ),
    "ageing": lambda folder: one_unit(folder, [10, 90], WORN, strategy={"ageing": "start_of_year", "limits": "daily"}),
}


@pytest.mark.parametrize("kind", CORRECTED)
def test_refining_resumes_as_if_it_had_not_stopped(tmp_path, kind):
    """Against the undisturbed run."""
    study, options, lines = CORRECTED[kind](tmp_path), {"tolerance": 0.02, "checkpoint": tmp_path / "rounds"}, []
    whole, whole_replay, whole_record = refined(study, tolerance=0.02)
    assert not refined(study, progress=stop_in_round(2), **options)[2]["finished"]
    plan, replay, record = refined(study, resume=True, progress=lines.append, **options)
    assert "Round 1: planning" not in lines
    assert (plan.id, replay.benefit, record) == (whole.id, whole_replay.benefit, whole_record)


def test_a_checkpoint_of_other_rounds_or_a_damaged_one_is_refused(tmp_path):
    study, folder = CORRECTED["windows"](tmp_path), tmp_path / "rounds"
    with pytest.raises(sstplan.InputError, match="no checkpoint to resume from"):
        refined(study, checkpoint=folder, resume=True)
    first, first_replay, _ = refined(study, checkpoint=folder, progress=stop_in_round(2))
    plan, replay, _ = refined(study, checkpoint=folder, resume=True, rounds=1)
    assert (plan.id, replay.benefit) == (first.id, first_replay.benefit)
    with pytest.raises(sstplan.InputError, match=r"had a tolerance of 0\.05"):
        refined(study, checkpoint=folder, resume=True, tolerance=0.1)
    with pytest.raises(sstplan.InputError, match="different inputs"):
        refined(sstplan.load_study(study, overrides={"storage.life_years": 2}), checkpoint=folder, resume=True)
    (folder / "rounds.json").write_text((folder / "rounds.json").read_text().replace('"round": 1', '"round": 2'))
    with pytest.raises(sstplan.InputError, match="changed or damaged"):
        refined(study, checkpoint=folder, resume=True)
    assert "in no checkpoint" in " ".join(refined(study, checkpoint=study)[0].warnings)
