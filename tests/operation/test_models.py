"""Each model's schedule against a forward simulation that is written here from the papers' equations."""

import numpy as np
import pandas as pd
import pytest
from operation.cases import AUXILIARIES, CAPABILITY, CELL, MAP, battery, efficiency, outside, wavy_prices, write_csv
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import brentq, linprog

from sstplan import load_battery
from sstplan.battery import circuit
from sstplan.battery.hull import convex_hull, hull_sample

QUICK = {"time_limit_seconds": 1}
MONOMIAL = {"c": 0.0685, "a": 2, "b": 1, "e": -0.25}


def forward(schedule, hours, drain, at=0.0):
    """The states that the schedule's powers lead to, where `drain(power, soc)` is read at the share `at` of a step."""
    states = [schedule["soc_start"].iloc[0]]
    for power in schedule["terminal_mw"]:
        end = start = states[-1]
        for _ in range(12 if at else 1):
            end = start - hours * drain(power, min(max(start + at * (end - start), 0), 1))
        states.append(end)
    return np.array(states[1:])


def assert_follows(result, hours, drain, at=0.0, within=1e-5):
    schedule = result.tables["schedule"]
    assert result.batteries[0]["full_cycles"] > 0.3
    assert forward(schedule, hours, drain, at) == pytest.approx(schedule["soc_end"].to_numpy(), abs=within)


LOSSES = {
    "constant": (efficiency(0.9), lambda p, s: p / 0.9 if p > 0 else 0.9 * p),
    "self_discharge": ({"self_discharge": {"rate_per_hour": 0.02}}, lambda p, s: p + 0.02 * s),
    "quadratic": ({"quadratic": {"rho": 0.1}}, lambda p, s: p + 0.1 * p**2),
    "monomial": ({"monomial": MONOMIAL}, lambda p, s: p + 0.0685 * p**2 / (s + 0.25)),
    "asymmetric": (
        {"monomial": {"c": 0.05, "charge": {"a": 1.5, "b": 0.5, "e": 1.2}, "discharge": {"a": 1}}},
        lambda p, s: 1.05 * p if p > 0 else p + 0.05 * (-p) ** 1.5 / (1.2 - s) ** 0.5,
    ),
}


@pytest.mark.parametrize("lowest_price", [20, -120])
@pytest.mark.parametrize("name", LOSSES)
def test_loss_models_waste_nothing_at_any_price(solve, name, lowest_price):
    model, drain = LOSSES[name]
    result = solve({"price": wavy_prices(3, 16, lowest_price)}, battery(model), 30)
    assert_follows(result, 0.5, drain)
    curved = name not in ("constant", "self_discharge")
    assert result.optimum == ("local" if curved and lowest_price < 0 else "global")


def test_free_surplus_is_curtailed_and_not_burnt(solve):
    """The relaxation is indifferent, so the exact schedule meets its bound and is global."""
    site = {"production": "sun", "price": 10, "export_limit_mw": 0.5}
    result = solve({"sun": [3, 3, 3, 0]}, battery(LOSSES["quadratic"][0]), site=site)
    assert_follows(result, 1, LOSSES["quadratic"][1])
    assert (result.cost, result.optimum) == (pytest.approx(-20), "global")


def test_a_study_in_which_nothing_costs_anything_is_solved(solve):
    assert solve({"price": [0, 0]}, battery(LOSSES["quadratic"][0])).cost == 0


def shifting(solve, model):
    series = {"production": np.repeat([1, 0], 10), "price": np.repeat([100, 200], 10)}
    site = {"production": "production", "curtail": False, "import_limit_mw": 0, "export_limit_mw": 1.5}
    return solve(series, battery(model, power_mw=10), 6, site)


def test_quadratic_losses_spread_the_discharge_evenly(solve):
    """By hand: 1 - 0.122 MWh is stored, and p + 0.122 * p² takes it out in the second hour."""
    power = (np.sqrt(1 + 4 * 0.122 * 0.878) - 1) / (2 * 0.122)
    assert shifting(solve, {"quadratic": {"rho": 0.122}}).cost == pytest.approx(-200 * power, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("linE", {"self_discharge": {"rate_per_hour": 0.29}}),
        ("quadP", {"quadratic": {"rho": 0.122}}),
        ("capa80", {"monomial": MONOMIAL}),
        ("capa75", {"monomial": MONOMIAL | {"c": 0.094}}),
    ],
)
def test_unique_trajectories_match_those_that_haessig_published(solve, name, model):
    published = pd.read_csv(outside("cells/haessig_trajectories.csv")).query("model == @name")
    schedule = shifting(solve, model).tables["schedule"]
    assert -schedule["terminal_mw"].to_numpy() == pytest.approx(published["P_b_kW"].to_numpy(), abs=5e-4)
    assert schedule["soc_start"].to_numpy() == pytest.approx(published["E_b_start_kWh"].to_numpy(), abs=5e-5)


def circuit_drain(power, soc, transfer_ohms=0):
    """(15) in volts and amperes, for a pack of 5,320 Wh. `transfer_ohms` of the half-full pack's follow (3)."""
    volts, ohms = 133 * circuit.open_voltage(soc), 0.189 - 2.849e-3 * (soc - 0.5)
    ohms += transfer_ohms * (np.sqrt(0.5415 * 0.65 / ((0.083 + 0.917 * soc) * (1 - 0.7 * soc))) - 1)
    return volts * brentq(lambda amps: volts * amps - ohms * amps**2 - 5320 * power, -100, 250) / 5320


@pytest.mark.parametrize(("formulation", "within"), [("exact", 1e-5), ("triangle", 0.015), ("hull", 0.015)])
def test_the_circuit_and_its_approximations(solve, formulation, within):
    model = {"circuit": {"formulation": formulation}}
    result = solve({"price": wavy_prices(4, 24)}, battery(model, initial_soc=0.5), 10, solver=QUICK)
    assert_follows(result, 1 / 6, circuit_drain, within=within)
    assert result.optimum == ("local" if formulation == "exact" else "global")


@pytest.mark.parametrize("lowest_price", [20, -120])
def test_the_hull_block_loses_what_the_hulls_planes_say(solve, lowest_price):
    hull = convex_hull(hull_sample(circuit.Circuit(), 5, 3, 1, 1))
    model = {"circuit": {"soc_points": 5, "power_points": 3}}
    result = solve({"price": wavy_prices(5, 8, lowest_price)}, battery(model, initial_soc=0.5), 20, solver=QUICK)
    assert_follows(result, 1 / 3, lambda p, s: p + (hull.discharge if p > 0 else hull.charge).loss(abs(p), s))
    assert (result.relaxation["slack_steps"] > 0) == (lowest_price < 0)


def test_measured_points_of_constant_efficiency_give_that_model(solve, tmp_path):
    points = {"soc": [0, 1, 0, 1], "terminal_power": [1, 1, -1, -1], "cell_power": [1.25, 1.25, -0.8, -0.8]}
    model, series = (
        {"measured_points": {"file": write_csv(tmp_path / "points.csv", points)}},
        {"price": wavy_prices(6, 12)},
    )
    assert solve(series, battery(model)).cost == pytest.approx(solve(series, battery(efficiency(0.8))).cost)


def example_voltage(soc, charging_amps):
    """The formula that the example curves were made from."""
    return (
        3.5
        + 0.55 * soc
        + 0.1 * soc**3
        - 0.3 * np.exp(-soc / 0.06)
        + 0.0015 * (1 + 0.8 * np.exp(-soc / 0.15)) * charging_amps
    )


@pytest.mark.parametrize(
    ("keys", "at"),
    [({"integration": "forward"}, 0), ({}, 0.5), ({"integration": "backward"}, 1), ({"smoothing": 1e-4}, 0.5)],
)
def test_the_cell_keeps_to_its_voltage_and_current_limits(solve, keys, at):
    cell = CELL | keys | {"nominal_voltage": 3.8, "min_voltage": 3.4, "max_voltage": 4.15}
    result = solve({"price": wavy_prices(7, 36)}, battery({"cell_curves": cell}, power_mw=5, initial_soc=0.5), 10)

    def drain(power, soc):
        return brentq(lambda amps: example_voltage(soc, -amps) * amps - power * 3.8 * 50, -80, 150) / 50

    assert_follows(result, 1 / 6, drain, at, within=2e-3)
    volts, amps = (result.tables["schedule"][name] for name in ("cell_voltage_v", "cell_current_a"))
    assert 3.4 - 1e-6 < volts.min() < 3.401
    assert 4.149 < volts.max() < 4.15 + 1e-6
    assert -50.001 < amps.min() < amps.max() < 100.001


@pytest.mark.parametrize(("formulation", "optimum"), [("spline", "local"), ("quadratic", "global")])
def test_solar_on_the_dc_side_passes_the_converter_once(solve, formulation, optimum):
    """By hand: with the built-in curve, 1 MW of AC takes 1 / 0.9684 MW of DC, and the rest is curtailed."""
    keys = battery(efficiency(0.9), converter={"formulation": formulation}, power_mw=1)
    result = solve(
        {"sun": [3, 0]}, keys, site={"production": "sun", "production_side": "dc", "price": 10, "import_limit_mw": 0}
    )
    site, schedule = result.tables["site"], result.tables["schedule"]
    assert (site["export_mw"][0], site["production_mw"][0]) == pytest.approx((1, 1 + 1 / 0.9684), abs=1e-5)
    assert schedule["terminal_mw"][1] == pytest.approx(0.81, abs=1e-5)
    assert site["export_mw"][1] == pytest.approx(0.81 * 0.97, abs=0.005)
    assert result.optimum == optimum


TABLE = pd.read_csv(MAP["file"]).pivot(index="soc", columns="dc_power", values="ac_power")
TABLE.insert(0, 0.0, 0.0)
SOCS, INPUTS, OUTPUTS = TABLE.index.to_numpy(), TABLE.columns.to_numpy(float), TABLE.to_numpy()


def from_output(output):
    """The drain, from the map's output at (soc, input), for 0.5 MW per MWh."""
    return lambda p, s: (
        0.5 * (brentq(lambda dc: output(s, dc) - 2 * p, 0, 1.0791) if p > 1e-9 else -output(s, max(-2 * p, 0)))
    )


def on_triangles(soc, power):
    i, j = min(np.searchsorted(SOCS, soc, "right"), 4) - 1, min(np.searchsorted(INPUTS, power, "right"), 8) - 1
    u, v = (soc - SOCS[i]) / (SOCS[i + 1] - SOCS[i]), (power - INPUTS[j]) / (INPUTS[j + 1] - INPUTS[j])
    off = OUTPUTS[i + 1, j] if u > v else OUTPUTS[i, j + 1]
    return (1 - max(u, v)) * OUTPUTS[i, j] + abs(u - v) * off + min(u, v) * OUTPUTS[i + 1, j + 1]


def on_hull(soc, power):
    """The best mean of the running points, by SciPy's LP."""
    socs, inputs = (each.ravel() for each in np.meshgrid(SOCS, INPUTS[1:], indexing="ij"))
    targets = [1, soc, np.clip(power, 0.05, 1.079)]
    return -linprog(-OUTPUTS[:, 1:].ravel(), A_eq=[np.ones(40), socs, inputs], b_eq=targets).fun * (power > 1e-9)


def solve_map(solve, formulation, steps=10, **keys):
    model = {"performance_map": MAP | {"formulation": formulation, **keys}}
    series = {"price": wavy_prices(8, steps), "heat": np.linspace(0, 40, steps)}
    return solve(series, battery(model, power_mw=0.5, initial_soc=0.5), 30, solver=QUICK)


def test_the_triangle_formulation_stays_on_its_triangles(solve):
    assert_follows(solve_map(solve, "triangle"), 0.5, from_output(on_triangles), at=1)


def test_the_fast_formulation_runs_on_the_hull_of_its_points(solve):
    for row in solve_map(solve, "fast_piecewise").tables["schedule"].itertuples():
        pair = sorted(2 * np.abs([row.terminal_mw, row.terminal_mw + row.loss_mw]))
        assert pair[0] == pytest.approx(on_hull(row.soc_end, pair[1]), abs=1e-6)
        assert pair[1] < 1e-9 or pair[1] > 0.05 - 1e-9


def test_the_stepwise_formulation_has_the_efficiency_of_a_nearest_point(solve):
    running = solve_map(solve, "stepwise").tables["schedule"].query("abs(terminal_mw) > 1e-6")
    assert len(running) > 3
    for row in running.itertuples():
        low, high = sorted(2 * np.abs([row.terminal_mw, row.terminal_mw + row.loss_mw]))
        options = []
        for i in np.flatnonzero(np.isclose(abs(SOCS - row.soc_end), abs(SOCS - row.soc_end).min(), atol=1e-6)):
            apart = abs((OUTPUTS[i] if row.terminal_mw > 0 else INPUTS)[1:] - 2 * abs(row.terminal_mw))
            options += list((OUTPUTS[i, 1:] / INPUTS[1:])[apart < apart.min() + 1e-6])
        assert abs(np.array(options) - low / high).min() < 1e-6


@pytest.mark.parametrize("formulation", ["triangle", "stepwise", "fast_piecewise"])
def test_maps_with_capability_and_auxiliaries(solve, formulation):
    result = solve_map(solve, formulation, capability=CAPABILITY, auxiliaries=AUXILIARIES, temperature_c="heat")
    bilinear = RegularGridInterpolator((SOCS, INPUTS), OUTPUTS, bounds_error=False, fill_value=None)
    assert_follows(result, 0.5, from_output(lambda soc, power: float(bilinear((soc, power)))), at=1, within=0.02)
    schedule = result.tables["schedule"]
    power, soc, warm = 2 * schedule["terminal_mw"], schedule["soc_end"], np.linspace(0, 1, 10)
    assert (power <= np.select([soc < 0.02 - 1e-6, soc < 0.05 - 1e-6], [0.09, 0.72], 1) + 1e-6).all()
    assert (-power <= np.where(soc > 0.95 + 1e-6, 0.54, 1) + 1e-6).all()
    drawn = (0.00288 + 0.00266 * warm) * (1 - power.abs()) + (0.00633 + 0.00508 * warm) * power.abs()
    assert (schedule["terminal_mw"] - schedule["power_mw"]).to_numpy() == pytest.approx(
        0.5 * drawn.to_numpy(), abs=1e-7
    )


@pytest.mark.parametrize("formulation", ["triangle", "stepwise", "fast_piecewise"])
def test_every_formulation_can_follow_a_given_power(solve, formulation):
    load = 0.5 * np.array([0.125, 0, -0.25, 1, 0.625, 0.25])
    keys = battery({"performance_map": MAP | {"formulation": formulation}}, power_mw=0.5, initial_soc=0.6)
    site = {"load": "load", "price": 1, "import_limit_mw": 0, "export_limit_mw": 0}
    result = solve({"load": load}, keys, 15, site, solver=QUICK)
    assert result.tables["schedule"]["power_mw"].to_numpy() == pytest.approx(load, abs=1e-7)
    assert result.baseline_cost is None


def test_the_ideal_circuit_has_the_papers_mean_efficiencies(load):
    """Gonzalez-Castellanos et al. give 0.972 up to 1C and 0.868 up to 5C."""
    model = load({"price": [1, 2]}, {"energy_mwh": 1, "circuit": {"formulation": "ideal"}}).batteries[0].model
    assert (model.charge_efficiency, model.discharge_efficiency) == pytest.approx((0.972, 0.868), abs=0.003)


@pytest.mark.parametrize("prices", [[-100] * 4, [10, 100] * 2])
def test_fast_piecewise_reports_drain_above_its_least(solve, prices):
    """The least drain is that of the best mean of the map's points, from SciPy's LP solver."""
    keys = battery({"performance_map": MAP}, initial_soc=0.5, final_soc="cyclic")
    result, spare = solve({"price": prices}, keys, solver=QUICK), 0.0
    points = load_battery(keys).model.points
    for step in result.tables["schedule"].query("abs(terminal_mw) > 1e-5").itertuples():
        side = points.power * step.terminal_mw > 0
        rows = [np.ones(side.sum()), points.soc[side], points.power[side]]
        least = linprog(points.drain[side], A_eq=rows, b_eq=[1, step.soc_end, step.terminal_mw]).fun
        spare += step.soc_start - step.soc_end - least
    assert result.relaxation["slack_mwh"] == pytest.approx(spare, abs=1e-4)
    assert any("wastes" in each for each in result.warnings) == (spare > 1e-4) == (prices[0] < 0)


def test_cell_curves_have_no_efficiency_error(solve):
    """Bovera's (4a) compares energies, and a cell's state is its charge."""
    result = solve({"price": [10, 100]}, battery({"cell_curves": CELL}, initial_soc=0.5), 10, compare=True)
    assert result.tables["comparison"]["efficiency_error"].isna().all()
    assert result.tables["comparison"]["soc_error"].notna().all()


def test_a_constant_loss_is_drawn_at_any_state_of_charge(solve):
    """Haessig's (5) by hand, for 2 MWh in half hours: p_0 is 0.2 MW, and c_E is 0.2 an hour.

    Charging at 1.7 MW stores (1.7 - 0.2) / 2 = 0.75 MWh, and then 2 * 0.75 - 0.2 - 0.2 * 0.75 = 1.15 MW can be sold.
    """
    model = {"self_discharge": {"rate_per_hour": 0.2, "constant_per_hour": 0.1}}
    result = solve({"price": [10, 100]}, battery(model, energy_mwh=2, power_mw=1.7), 30)
    assert result.tables["schedule"]["power_mw"].tolist() == pytest.approx([-1.7, 1.15])
    assert result.cost == pytest.approx(0.5 * (17 - 115))


def test_an_empty_battery_buys_its_constant_loss(solve):
    """By hand: 0.04 of 2 MWh an hour, for 40 minutes at 30."""
    model = {"self_discharge": {"rate_per_hour": 0, "constant_per_hour": 0.04}}
    result = solve({"price": [30, 30]}, battery(model, energy_mwh=2), 20, compare=True)
    own = result.tables["comparison"].iloc[0]
    assert (own["promised_cost"], own["delivered_cost"]) == pytest.approx((1.6, 1.6))


PARTIAL = {"soc": [0.2, 0.2, 0.8, 0.5], "dc_power": [0.25, 1, 0.25, 0.625], "ac_power": [0.2, 0.9, 0.2, 0.55]}
"""A triangle of states and powers, on which `ac = 0.2 + (dc - 0.25) * 14 / 15`."""


def test_a_partial_map_runs_only_where_it_was_measured(solve, tmp_path):
    """By hand: from 0.8 down to the map's 0.2 in 45 minutes is 0.8 MW of DC power."""
    model = {"performance_map": {"file": write_csv(tmp_path / "map.csv", PARTIAL), "partial": True}}
    result = solve({"price": [100]}, battery(model, initial_soc=0.8), 45)
    assert result.cost == pytest.approx(-75 * (0.2 + 0.55 * 14 / 15))
    assert "0.2 to 0.8, so the battery stays within that" in result.warnings[0]


def test_a_partial_map_limits_the_power_to_the_hull_of_its_points(solve, tmp_path):
    """By hand, for charging mirrored: at the end state s, the hull allows an input p = 1 - 1.25 * (s - 0.2).

    A quarter of an hour leads to s = 0.2 + 0.25 * (14 / 15 * p - 1 / 30).
    """
    model = {"performance_map": {"file": write_csv(tmp_path / "map.csv", PARTIAL), "partial": True}}
    result = solve({"price": [-100]}, battery(model, initial_soc=0.2), 15, compare=True)
    power = (1 + 1.25 * 0.25 / 30) / (1 + 1.25 * 0.25 * 14 / 15)
    assert result.cost == pytest.approx(-25 * power)
    comparison = result.tables["comparison"].set_index("model")
    assert comparison.index.tolist() == ["fast_piecewise", "constant_efficiency"]
    assert comparison["delivered_cost"]["fast_piecewise"] == pytest.approx(-25 * power, rel=1e-4)
    assert comparison["max_soc_error"]["fast_piecewise"] < 1e-4


def test_a_whole_map_read_as_partial_costs_the_same(solve):
    """Bovera's (A.3) does not use the order of the points."""
    assert solve_map(solve, "fast_piecewise", 4, partial=True).cost == pytest.approx(
        solve_map(solve, "fast_piecewise", 4).cost
    )


def test_the_exact_circuit_follows_the_charge_transfer_resistance(solve):
    model = {"circuit": {"formulation": "exact", "charge_transfer": True}}
    result = solve({"price": wavy_prices(4, 24)}, battery(model, initial_soc=0.5), 10)
    assert_follows(result, 1 / 6, lambda power, soc: circuit_drain(power, soc, transfer_ohms=0.12009))
