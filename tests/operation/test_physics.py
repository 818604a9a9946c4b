"""The circuit, its hull, the fitted splines and the simulation, without any optimisation."""

import numpy as np
import pandas as pd
import pytest
from operation.cases import CAPABILITY, CELL, MAP, battery, efficiency, outside

from sstplan.battery.circuit import Circuit, open_voltage
from sstplan.battery.hull import Points, circuit_hull, convex_hull, hull_sample, sample
from sstplan.operation.api import load_battery
from sstplan.operation.schedule import Schedule
from sstplan.operation.simulation import accuracy, energy_imbalance, simulate


def asked(start, power, soc=None, drain=None):
    power = np.array(power, dtype=float)
    soc = np.full(len(power) + 1, float(start)) if soc is None else np.array(soc)
    return Schedule(soc, power, power if drain is None else np.array(drain), 0 * power, power)


def test_the_circuit_has_the_figures_of_its_sources():
    """Voltages from a separate evaluation of the transcribed values; the rest from Gonzalez-Castellanos et al."""
    assert 133 * open_voltage(np.array([0.1, 0.5, 0.9])) == pytest.approx([127.42, 133.21, 145.34], abs=0.01)
    assert Circuit().mean_efficiencies(np.inf, np.inf) == pytest.approx((0.972, 0.868), abs=0.003)
    charge, discharge = Circuit().current_limits(np.array([0, 0.5, 0.93, 0.95, 1]))
    assert charge[[0, 2, 4]] == pytest.approx([1, 1, 0])
    assert charge[3] < 0.9
    assert discharge[[0, 1]] == pytest.approx([0, 5])


@pytest.mark.parametrize("planes", [None, 1, 4])
def test_an_idle_battery_loses_nothing_on_the_hull(planes):
    hull, soc = circuit_hull(1, planes), np.linspace(0, 1, 21)
    for side in (hull.charge, hull.discharge):
        assert (side.loss(0 * soc, soc) == 0).all()
        assert side.limit(soc).min() > -1e-9
        assert len(side.planes) <= (planes or 1000)


def test_the_hull_states_its_error():
    """Measured again at random points of the circuit."""
    side, random = circuit_hull(1, 4).discharge, np.random.default_rng(0)
    soc = random.uniform(0, 1, 4000)
    power = random.uniform(0, 1, 4000) * np.minimum(Circuit().limits(soc)[1], 1)
    true = Circuit().drain(power, soc)
    assert np.mean(np.abs(power + side.loss(power, soc) - true) / true) == pytest.approx(side.error.mean, rel=0.1)
    assert side.error.mean < circuit_hull(1, 1).discharge.error.mean / 2


@pytest.mark.parametrize(
    ("sign", "socs", "powers", "points", "published"), [(1, 4, 5, 14, 0.0121), (-1, 7, 4, 20, 0.0022)]
)
def test_the_hull_is_about_as_accurate_as_the_papers_with_as_few_points(sign, socs, powers, points, published):
    """The mean errors in section IV of Gonzalez-Castellanos et al."""
    sampled = hull_sample(Circuit(), socs, powers)
    hull = convex_hull(sampled, check=sample(Circuit(), 101, 41, spacing=1))
    assert len(sampled.side(sign)) == points
    assert (hull.discharge if sign > 0 else hull.charge).error.mean < 1.06 * published


@pytest.mark.parametrize("seed", range(5))
def test_the_hull_of_any_points_holds_them_all(seed):
    random = np.random.default_rng(seed)
    soc, power = random.uniform(0, 1, 40), random.uniform(-2, 2, 40)
    loss = np.abs(power) * random.uniform(0, 0.2, 40)
    hull = convex_hull(Points(soc, power, power + loss))
    for side, rows in ((hull.discharge, power > 0), (hull.charge, power < 0)):
        assert (np.abs(power[rows]) <= side.limit(soc[rows]) + 1e-9).all()
        assert (loss[rows] - side.loss(np.abs(power[rows]), soc[rows])).min() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("formulation", ["triangle", "stepwise"])
def test_every_setting_of_the_binaries_leaves_at_most_one_piece(formulation):
    surface = load_battery(battery({"performance_map": MAP | {"formulation": formulation}})).model
    pieces, reached = [frozenset(piece.tolist()) for piece in surface.pieces], set()
    left = {frozenset(range(len(surface.points.soc)))}
    for pair in surface.splits:
        left = {points - set(side.tolist()) for points in left for side in pair}
    for points in left:
        assert any(points <= piece for piece in pieces)
        reached.add(points)
    assert reached >= set(pieces)


def test_the_spline_follows_the_leaf_cell_and_never_creates_energy():
    """Against the measured rows, past the first minute of each run and short of the steep end."""
    path = outside("cells/leaf_voltage_curves.csv")
    cell = load_battery(battery({"cell_curves": {"file": str(path), "where": {"phase": "CC"}}}, initial_soc=0.5)).model
    rows = pd.read_csv(path).query("phase == 'CC' and step_time_s > 60 and charge_Ah > 3")
    fitted = cell.voltage(-rows["current_A"] / cell.capacity_ah, rows["charge_Ah"] / cell.capacity_ah)
    assert cell.nominal_volts * fitted == pytest.approx(rows["voltage_V"].to_numpy(), abs=0.025)
    soc, current = np.meshgrid(np.linspace(0, 1, 50), np.linspace(*cell.current_range, 9))
    assert (np.diff(cell.voltage(current, soc), axis=0) < 0).all()


def test_a_long_measured_converter_curve_is_smoothed():
    path = outside("cells/sinamics_S120_efficiency.csv")
    with pytest.warns(UserWarning, match="even steps"):
        converter = load_battery(battery(converter={"file": str(path)})).converter
    rows, power = pd.read_csv(path)[50:], np.linspace(0, 1, 1001)[50:]
    assert power / (power + converter.loss_mw(power)) == pytest.approx(rows["Discharging"].to_numpy(), abs=1e-3)
    taken = power / rows["Charging"].to_numpy()
    assert 1 - converter.loss_mw(-taken) / taken == pytest.approx(rows["Charging"].to_numpy(), abs=1e-3)


def test_the_simulation_stops_when_empty_and_when_full():
    """By hand: half a MWh gives 0.4 MWh, and refilling takes 1.25 MWh."""
    real = simulate(load_battery(battery(efficiency(0.8))), asked(0.5, [1, -1, -1]), 1)
    assert real.terminal == pytest.approx([0.4, -1, -0.25])
    assert real.soc == pytest.approx([0.5, 0, 0.8, 1])


def test_the_simulation_integrates_self_discharge():
    real = simulate(load_battery(battery({"self_discharge": {"rate_per_hour": 0.3}})), asked(1, [0, 0]), 1)
    assert real.soc == pytest.approx(np.exp([0, -0.3, -0.6]), rel=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        {"circuit": {}},
        {"cell_curves": CELL | {"min_voltage": 3.4}},
        {"performance_map": MAP | {"capability": CAPABILITY}},
    ],
)
def test_the_simulation_equals_a_loop_over_seconds(load, model):
    reference = load({"price": [1]}, battery(model, power_mw=2, initial_soc=0.3)).references[0]
    soc, given = np.array(0.3), 0.0
    for _ in range(720):
        power = np.minimum(1.8, reference.limits(soc)[1])
        drain = reference.model.drain(np.array(power), soc) / 3600
        share = min(1, soc / drain) if drain > 0 else 0
        soc, given = np.array(max(soc - drain, 0)), given + share * power / 720
    real = simulate(reference, asked(0.3, [1.8]), 0.2)
    assert (real.soc[-1], real.terminal[0]) == pytest.approx((float(soc), float(given)), abs=1e-7)
    assert given < 1.5


def test_boveras_measures_by_hand():
    planned = asked(1, [0.4, 0, -0.5], [1, 0.5, 0.5, 0.9], [0.5, 0, -0.4])
    real = asked(1, [0.4, 0, -0.5], [1, 0.6, 0.6, 1.05], [0.4, 0, -0.45])
    measures = accuracy(planned, real, 1, 1)
    assert measures.efficiency_error == pytest.approx((0.2 + 0.1) / 2)
    assert measures.soc_error == pytest.approx(0.35 / 3)
    assert measures.relative_soc_error == pytest.approx(0.15 / 0.9)


def test_the_energy_imbalance_by_hand():
    """The charge is cut to 0.5 MW, so the stored energy is 0.5 and -0.3 where 1 and 0.2 were scheduled."""
    real = load_battery(battery(charge_power_mw=0.5))
    assert energy_imbalance(real, asked(0, [-1, 0.8], [0, 1, 0.2]), 1) == pytest.approx(-1 / 1.2)


def test_the_charge_transfer_resistance_doubles_towards_empty():
    """By hand: (2) and (4) leave 0.189 - 0.0336 - 0.0353 = 0.1201 ohm, which (3) multiplies by 2.059 and by 1.083."""
    ohms = 133 / 40 * Circuit(charge_transfer=True).resistance(np.array([0, 0.5, 1]))
    assert ohms == pytest.approx([0.0703 + 2.059 * 0.1201, 0.189, 0.0675 + 1.083 * 0.1201], abs=1e-4)


@pytest.mark.parametrize("smoothing", [0.001, 0.02])
def test_the_smoothing_factor_is_the_sum_of_squared_errors_in_volts(smoothing):
    """FITPACK's definition, which Aaslid et al. use, over 20 even samples of each curve."""
    cell, squares = load_battery(battery({"cell_curves": CELL | {"smoothing": smoothing}}, initial_soc=0.5)).model, 0
    for amps, rows in pd.read_csv(CELL["file"]).sort_values("charge_ah").groupby("current_a"):
        charge = np.linspace(rows["charge_ah"].min(), rows["charge_ah"].max(), 20)
        fitted = cell.nominal_volts * cell.voltage(np.full(20, -amps / 50), charge / 50)
        squares += ((fitted - np.interp(charge, rows["charge_ah"], rows["voltage_v"])) ** 2).sum()
    assert squares == pytest.approx(smoothing, rel=0.002)
