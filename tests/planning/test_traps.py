"""Faults that users of similar tools have reported. Every expected value is worked out by hand in its test."""

import numpy as np
import pytest
from pytest import approx
from studies import ANY_CYCLES, IDEAL, matpower, quadratic, random_study, site, solve, write_study

import sstplan

CHEAP_THEN_DEAR = [10] * 12 + [60] * 12
EVENING = [0] * 18 + [1] * 4 + [0] * 2


def islanded_evening(folder, megawatts, **keys):
    """A load in the four evening hours that only storage can serve: the sun shines at other times."""
    return site(
        folder,
        {"load": EVENING, "sun": [1 - hour for hour in EVENING]},
        demand={"profile": "load", "scale": megawatts},
        renewables=[{"capacity_mw": 10, "profile": "sun"}],
        **keys,
    )


def test_spread_below_the_cost_of_wear_builds_nothing(tmp_path):
    # A full cycle a day earns 50 against 40 of investment, but it costs 60 % of the capacity in a year, and 30 % on
    # average. Half the depth earns 25.
    keys = {"strategy": {"step": 0.5, "windows": [{"hours": [0, 24], "cycles": 1}]}}
    columns, costs = {"price": CHEAP_THEN_DEAR}, {"energy_cost_per_kwh": 14.6}
    assert solve(site(tmp_path, columns, costs, **keys)).benefit == approx(12 * (50 - 40))
    plan = solve(site(tmp_path, columns, costs | {"cycle": [0, 0.6 / 365]}, **keys))
    assert (plan.status, plan.units, plan.gap) == ("optimal", (), 0)
    # It would pay at 0.7 * 50 = 35 a day per MWh.
    assert plan.details["closest_candidate"]["break_even_cost_per_kwh"] == approx(35 * 0.365, rel=2e-4)


def test_need_in_the_last_year_is_met_at_the_faded_capacity(tmp_path):
    study = islanded_evening(
        tmp_path,
        2.5,
        technology={"idle": [0, 0, 0.1 / 365]},
        storage={"life_years": 3},
        strategy=ANY_CYCLES | {"ageing": "start_of_year"},
    )
    (unit,) = solve(study).units
    assert (unit.energy_mwh, unit.remaining_capacity) == approx((10 / 0.8, 0.8), rel=1e-4)


def test_discharge_efficiency_raises_the_energy_stored(tmp_path):
    plan = solve(islanded_evening(tmp_path, 1, technology={"efficiency": 0.9}))
    assert plan.units[0].energy_mwh == approx(4 / 0.9, rel=1e-4)
    assert plan.tables["dispatch"].stored_mwh.max() == approx(4 / 0.9, rel=1e-4)
    assert plan.details["simultaneous_mwh_per_day"] == 0, "spare sun is no reason to charge and discharge at once"


def ring(folder, load, numbers=(1, 2, 3), order=(0, 1, 2), power=1.0, money=1.0, weights=None):
    a, b, c = numbers
    demands = [(a, 0), (b, 60 * power), (c, 80 * power)]
    lines = [(a, b, 0.02, 0.1, 70 * power), (b, c, 0.03, 0.15, 50 * power), (a, c, 0.02, 0.1, 60 * power)]
    generators = [(a, 0, 200 * power, quadratic(0.4 * money / power, 10 * money))]
    generators += [(b, 0, 100 * power, quadratic(0.5 * money / power, 60 * money))]
    costs = {"energy_cost_per_kwh": 25 * money, "power_cost_per_kw": 9 * money, "end_of_life": 0.95}
    return write_study(
        folder,
        {"load": load},
        matpower(dict(demands[i] for i in order), generators, [lines[i] for i in order], base=100 * power),
        weights,
        network={"loss_price": 50 * money, "value_of_lost_load": 1e4 * money},
        demand={"profile": "load", "growth": 0.02},
        storage={"technologies": ["NMC"], "life_years": 2},
        technologies={"NMC": costs},
        strategy={"step": 0.25, "windows": [{"hours": [0, 12], "cycles": 0.5}, {"hours": [12, 24], "cycles": 0.5}]},
    )


DAY = np.repeat([0.3, 0.25, 0.6, 0.7, 1.0, 0.6], 4)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    plan = solve(ring(tmp_path_factory.mktemp("ring"), DAY, weights=[365]))
    assert plan.units
    return plan


def assert_same_plan(plan, reference, power=1.0, money=1.0, buses=None, rel=1e-5):
    assert plan.status == "optimal"
    assert plan.baseline_cost == approx(reference.baseline_cost * power * money, rel=1e-7)
    assert plan.benefit == approx(reference.benefit * power * money, rel=3 * rel)
    built = {(unit.bus, unit.soc, unit.dod): unit for unit in plan.units}
    assert len(built) == len(reference.units)
    for unit in reference.units:
        twin = built[(buses or {}).get(unit.bus, unit.bus), unit.soc, unit.dod]
        assert (twin.energy_mwh, twin.power_mw) == approx((unit.energy_mwh * power, unit.power_mw * power), rel=0.02)
        assert twin.remaining_capacity == approx(unit.remaining_capacity)


def test_one_day_equals_two_copies_of_it(tmp_path, reference):
    assert_same_plan(solve(ring(tmp_path, [DAY, DAY], weights=[200, 165])), reference)


def test_hours_equal_quarter_hours(tmp_path, reference):
    # Shorter steps can charge late within an hour, which eases the mean state of charge by a trace.
    assert_same_plan(solve(ring(tmp_path, DAY.repeat(4))), reference, rel=3e-4)


def test_renumbered_and_shuffled_buses(tmp_path, reference):
    plan = solve(ring(tmp_path, DAY, numbers=(70, 9, 1200), order=(2, 0, 1)))
    assert_same_plan(plan, reference, buses={1: 70, 2: 9, 3: 1200})


@pytest.mark.parametrize(("power", "money"), [(1, 1000), (1e-4, 1), (300, 0.01)])
def test_scaled_costs_and_a_feeder_of_a_few_kilowatts(tmp_path, reference, power, money):
    assert_same_plan(solve(ring(tmp_path, DAY, power=power, money=money)), reference, power, money)


def test_equal_durations_are_met_exactly_and_reversed_ones_refused(tmp_path):
    plan = solve(random_study(tmp_path, 1, min_duration_hours=4, max_duration_hours=4))
    assert plan.units
    assert [unit.energy_mwh / unit.power_mw for unit in plan.units] == approx([4] * len(plan.units))
    with pytest.raises(sstplan.InputError, match=r"min_duration_hours \(6\) is above max_duration_hours \(4\)"):
        solve(random_study(tmp_path, 1, min_duration_hours=6, max_duration_hours=4))


def behind_a_weak_line(folder, **storage):
    case = matpower({1: 0, 7: 100}, [(1, 0, 500, quadratic(0, 20))], [(1, 7, 0, 0.1, 50)])
    keys = {"storage": {"life_years": 1, **storage}, "technologies": {"X": IDEAL}, "strategy": ANY_CYCLES}
    return write_study(folder, {"load": [max(hour, 0.2) for hour in EVENING]}, case, demand={"profile": "load"}, **keys)


def test_shortfall_behind_a_line_names_bus_hours_and_size(tmp_path):
    plan = solve(behind_a_weak_line(tmp_path, technologies=[]))
    assert plan.costs["lost_load"] == approx(50 * 4 * 10_000)
    assert "Lost load: 200 MWh a day (bus 7 is short by up to 50 MW at 18:00-22:00 in year 1)." in plan.warnings


def test_lost_load_that_pays_for_the_storage_is_shown(tmp_path):
    plan = solve(behind_a_weak_line(tmp_path, technologies=["X"]))
    assert [(unit.bus, unit.energy_mwh) for unit in plan.units] == [(7, approx(200, rel=1e-3))]
    assert any("Lost load without storage" in each and "bus 7" in each for each in plan.warnings)
    assert not any(each.startswith("Lost load:") for each in plan.warnings)


def test_burning_energy_at_negative_prices_is_reported(tmp_path):
    # With 1 MW each way and no net change in store, it charges 1 MW and gives back 0.81 MW for all 24 hours.
    fixed = {"technologies": [], "fixed": [{"technology": "X", "energy_mwh": 4, "power_mw": 1}]}
    plan = solve(site(tmp_path, {"price": [-100] * 24}, {"efficiency": 0.9}, fixed), against_optimum=False)
    assert plan.costs["market"] == approx(-100 * 24 * 0.19)
    assert plan.details["simultaneous_mwh_per_day"] == approx(24 * 0.81, rel=1e-4)
    assert any("Simultaneous charging and discharging: 19.44 MWh a day" in each for each in plan.warnings)


@pytest.mark.parametrize("seed", range(12))
def test_costs_from_a_millionth_to_a_million(tmp_path, seed):
    """Against the merit order, on a ring whose lines never bind. Most generators cost next to nothing."""
    rng = np.random.default_rng(seed)
    prices = np.sort(10 ** np.concatenate([rng.uniform(-6, -3, 5), rng.uniform(-3, 6, 3)]))
    generators = [(1 + number % 3, 0, 10, quadratic(0, price)) for number, price in enumerate(prices)]
    case = matpower({1: 20, 2: 25, 3: 30}, generators, [(a, b, 0, 0.1, 500) for a, b in ((1, 2), (2, 3), (1, 3))])
    shape = np.array([0.3, 0.5, 0.75, 1.0, 0.9, 0.6])
    keys = {"demand": {"profile": "load"}, "network": {"value_of_lost_load": 2e6}, "strategy": ANY_CYCLES}
    storage = {"technologies": ["X"], "life_years": 1, "buses": [2]}
    cell = IDEAL | {"efficiency": 0.9, "energy_cost_per_kwh": 0.1 * prices[-1]}
    plan = solve(
        write_study(tmp_path, {"load": shape}, case, storage=storage, technologies={"X": cell}, **keys), gap=1e-3
    )
    merit_order = 4 * (np.clip(75 * shape[:, None] - 10 * np.arange(8), 0, 10) @ prices).sum()
    assert (plan.status, plan.baseline_cost) == ("optimal", approx(merit_order, rel=1e-6))
    assert plan.units


def test_a_loose_gap_on_piecewise_costs_passes_the_check(tmp_path):
    """The plan's cost is what its outputs cost, though an interior point fills no segment quite to its end."""
    plan = solve(random_study(tmp_path, 9, linear=True), gap=0.9)
    assert plan.units
    assert sum(plan.costs.values()) == approx(plan.cost, rel=1e-9)
