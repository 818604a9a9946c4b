"""The hints and warnings that a planner is given, and the list of technologies."""

import pandas as pd
import pytest
from studies import site, solve
from typer.testing import CliRunner

from sstplan.assessment.replay.ac_check import WHEN, ac_warnings, worsened
from sstplan.cli.main import app


def hints(folder, opening, technology, **storage):
    plan = solve(site(folder, {"price": [10, 110]}, technology, {"life_years": 4, **storage}))
    return [each for each in plan.warnings if each.startswith(opening)]


@pytest.mark.parametrize(("end_of_life", "retire_early", "count"), [(0.7, False, 1), (0.5, False, 0), (0.7, True, 0)])
def test_having_to_last_is_pointed_out_where_a_unit_ends_at_its_limit(tmp_path, end_of_life, retire_early, count):
    technology = {"idle": [0, 0, 2e-4], "end_of_life": end_of_life}  # 70.8 % is left after four years.
    assert len(hints(tmp_path, "Having to last all 4 years", technology, retire_early=retire_early)) == count


@pytest.mark.parametrize(("growth", "years", "count"), [(-0.1, [1], 1), (0, [1], 0), (-0.1, [1, 3], 0)])
def test_building_later_is_suggested_where_costs_fall(tmp_path, growth, years, count):
    found = hints(tmp_path, "All storage must be built at the start", {"cost_growth": growth}, build_years=years)
    assert ["its costs fall" in each and "build_years = [1, 3]" in each for each in found] == [True] * count


def test_technologies_lists_the_capacity_left_and_marks_what_is_past_its_life():
    """By hand for LFP: 3,650 days at 2.676e-5 and as many cycles at 4.675e-5 leave 73 %, and twice as many 46 %."""
    outcome = CliRunner().invoke(app, ["technologies"])
    rows = {line.split()[0]: " ".join(line.split()[1:]) for line in outcome.output.splitlines()[1:8]}
    assert outcome.exit_code == 0 and rows["LFP"] == "GBP 2019 290 90 95 % 75 % 73 %* 46 %*"
    assert (
        len(rows) == 7 and rows["LFP-250Ah"].startswith("USD 2023 211 351 85 % 70 %") and "*" not in rows["LFP-250Ah"]
    )


def worse(failures, low_voltages=()):
    """Of ten hours, the first so many fail in each case. A low voltage is (hour, case, per unit)."""
    hours = [("f", 1, "d", hour, case, hour >= count) for case, count in failures.items() for hour in range(10)]
    broken = [("f", 1, "d", hour, case, "low voltage", value, 0.9) for hour, case, value in low_voltages]
    return list(
        worsened(
            pd.DataFrame(hours, columns=[*WHEN, "case", "converged"]),
            pd.DataFrame(broken, columns=[*WHEN, "case", "kind", "value", "limit"]),
        )
    )


@pytest.mark.parametrize(("plan", "baseline", "is_worse"), [(0, 0, False), (7, 6, False), (1, 0, True), (8, 6, True)])
def test_only_clearly_more_collapses_are_worse_than_no_storage(plan, baseline, is_worse):
    assert worse({"plan": plan, "baseline": baseline}) == ["voltage collapse"] * is_worse


def test_a_low_voltage_in_place_of_a_collapse_is_not_worse():
    assert worse({"plan": 0, "baseline": 1}, [(0, "plan", 0.8)]) == []
    assert worse({"plan": 0, "baseline": 1}, [(1, "plan", 0.8), (1, "baseline", 0.85)]) == ["low voltage"]


def test_a_fault_of_the_ac_check_is_told_once_with_its_figure():
    sound = {"not_converged": 0, "overloaded_hours": 0, "voltage_violation_hours": 0, "highest_loading": 0.5}
    plan = sound | {"voltage_violation_hours": 3, "lowest_voltage": 0.8712, "highest_voltage": 1.02}
    (text,) = ac_warnings({"skipped": None, "hours": 9, "worse": ["low voltage"], "plan": plan, "baseline": sound})
    assert all(words in text for words in ("worse than without storage", "in 3 of 9", "from 0.871 to 1.020"))
