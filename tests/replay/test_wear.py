"""Rainflow counting, and the wear that a replay finds."""

from collections import Counter

import numpy as np
import pytest
import rainflow
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from replay.support import dated, one_unit, planned, replayed, with_strategy

from sstplan.battery.catalogue import BUILT_IN
from sstplan.battery.wear import Residue, count_cycles, count_repeating

NMC = BUILT_IN["NMC"]
TRACES = st.lists(st.integers(0, 8), min_size=1, max_size=40).map(lambda levels: np.array(levels) / 8)
QUICK = settings(derandomize=True, deadline=None, max_examples=150, database=None)


def by_depth(*counts):
    total = Counter()
    for cycles in counts:
        for depth, number in zip(*cycles, strict=True):
            total[depth] += number
    return {depth: number for depth, number in total.items() if depth and number}


def test_the_example_of_astm_e1049():
    history = np.array([-2, 1, -3, 5, -1, 3, -4, 4, -2.0])
    assert by_depth(count_cycles(history)) == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1, 9: 0.5}


def test_a_single_rise_is_half_a_cycle():
    assert by_depth(count_cycles(np.array([0.25, 0.75]))) == {0.5: 0.5}


@QUICK
@given(st.lists(TRACES, min_size=1, max_size=5))
def test_a_trace_in_pieces_counts_as_the_rainflow_package_counts_it_whole(pieces):
    residue, counts = Residue(), []
    for piece in pieces:
        cycles, residue = residue.extended(piece)
        counts.append(cycles)
    assert by_depth(*counts) == {depth: n for depth, n in rainflow.count_cycles(np.concatenate(pieces)) if depth}


@QUICK
@given(TRACES, st.integers(0, 40))
def test_a_repeating_day_counts_what_one_more_repetition_adds_wherever_it_starts(day, shift):
    residue = Residue().extended(np.tile(day, 3))[1]
    assert by_depth(count_repeating(np.roll(day, shift))) == by_depth(residue.extended(day)[0])


def test_the_residue_of_equal_cycles_does_not_grow():
    assert Residue().extended(np.tile([0.1, 0.9], 500))[1].points == (0.1, 0.9)


@pytest.mark.parametrize(
    ("prices", "power_mw", "fade_per_day", "depth", "count"),
    [
        # By hand from NMC's curve: 1.01e-4 * 0.8 - 4.05e-5 * 0.64, and 4 * (1.01e-4 * 0.2 - 4.05e-5 * 0.04).
        ([10] * 4 + [90] * 4, 0.8 / 12, 5.488e-5, 0.8, 365),
        ([10, 90] * 4, 0.2 / 3, 7.432e-5, 0.2, 4 * 365),
    ],
)
def test_fade_follows_the_depth_curve_at_equal_throughput(tmp_path, prices, power_mw, fade_per_day, depth, count):
    result = replayed(one_unit(tmp_path, prices, {"cycle": NMC.cycle}, power_mw=power_mw))
    (unit,), cycles = result.units, result.tables["replay_cycles"].set_index("depth")["cycles"]
    assert unit.cycles == approx(0.8 * 365, rel=1e-5)
    assert 1 - unit.remaining_capacity == approx(365 * fade_per_day, rel=1e-5)
    assert cycles[cycles > 0].to_dict() == approx({depth: count})


@pytest.mark.parametrize("in_order", [False, True])
@pytest.mark.parametrize("shift", [0, 3])
def test_a_discharge_over_midnight_wears_as_one_by_day(tmp_path, in_order, shift):
    """0.2 MW from 22:00 to 02:00 is one cycle of 80 % a day, not two of 40 %. The fade is as in the test above."""
    prices = np.roll([90, 50, 50, 50, 50, 10, 10, 50, 50, 50, 50, 90], shift)
    study = one_unit(tmp_path, prices, {"cycle": NMC.cycle}, power_mw=0.2)
    (unit,) = replayed(dated(study, price=[prices] * 3) if in_order else study).units
    assert unit.cycle_fade == approx(365 * 5.488e-5, rel=1e-4)


@pytest.mark.parametrize(("in_order", "latest"), [(False, 1001), (True, 1014)])
def test_calendar_fade_alone_retires_a_battery_that_never_cycles(tmp_path, in_order, latest):
    """By hand: 2e-4 a day uses up 20 % in 1,000 days. A short dated series ages in steps of 13 days."""
    technology = {"idle": [0, 0, 2e-4], "end_of_life": 0.8, "fixed_om_per_kwh_year": 0.365}
    study = one_unit(tmp_path, [50] * 4, technology, {"life_years": 4})
    study = dated(study, price=[[50] * 4] * 2) if in_order else study
    result = replayed(study, planned(study, {"technologies.X.end_of_life": 0}))
    (unit,), capacity = result.units, result.tables["replay_capacity"]
    assert 1000 <= unit.retired_on_day <= latest
    assert unit.cycles < 0.01
    assert unit.remaining_capacity == approx(0.8, abs=3e-3)
    assert unit.run_on_capacity == approx(1 - 2e-4 * 1460)
    assert result.benefit == approx(-unit.retired_on_day / 1460, abs=1e-3)  # O&M of 1 a day, until it retires
    assert capacity["in_service"].tolist() == (capacity["age_days"] <= unit.retired_on_day - 1).tolist()
    assert any("in year 3, and stops" in warning for warning in result.warnings)


def test_the_capacity_shrinks_as_time_passes_and_a_retired_unit_earns_nothing(tmp_path):
    """By hand: a spread of 80 on a capacity that falls from 1 to 0.7 in 300 days, and then nothing."""
    study = one_unit(tmp_path, [10, 90], {"idle": [0, 0, 1e-3], "end_of_life": 0.7})
    result = replayed(study, planned(study, {"technologies.X.end_of_life": 0}))
    assert result.benefit == approx(80 * 0.85 * 300 / 365, rel=1e-4)


def test_calendar_fade_follows_the_mean_state_of_charge_and_the_cautious_figure_the_capacity_left(tmp_path):
    """By hand: full for half the day, so c' = -1e-3 * c / 2; against the capacity left, the mean is always 0.5."""
    (unit,) = replayed(one_unit(tmp_path, [10, 90], {"idle": [0, 1e-3, 0]})).units
    assert unit.remaining_capacity == approx(np.exp(-0.1825), rel=1e-3)
    assert unit.cautious_capacity == approx(1 - 0.1825, rel=1e-5)


def test_the_strategy_limits_the_mean_state_of_charge(tmp_path):
    """By hand: energy is held for one of two steps, so a mean of 0.3 allows 0.6 MWh at a spread of 80."""
    study = one_unit(tmp_path, [10, 90])
    assert replayed(study, with_strategy(planned(study), 0.3, (1.0,))).benefit == approx(48, rel=1e-5)
