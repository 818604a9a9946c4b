"""Hand calculations in which no size, step, rating or efficiency is 1 or equal to another, so that none can be lost."""

import numpy as np
import pytest
from operation.cases import battery, write_csv

UNEQUAL = {"constant_efficiency": {"charge_efficiency": 0.9, "discharge_efficiency": 0.7}}


def test_each_efficiency_applies_to_its_own_direction(solve):
    """Half an hour at 1.2 MW takes 0.6 MWh and stores 0.54, of which 0.378 come back."""
    result = solve({"price": [10, 100]}, battery(UNEQUAL, energy_mwh=2, power_mw=1.2), 30)
    assert result.tables["schedule"]["soc_end"].tolist() == pytest.approx([0.27, 0])
    assert result.costs == pytest.approx({"purchases": 6, "sales": -37.8, "peak_charge": 0, "fixed_charge": 0})
    totals = [result.batteries[0][name] for name in ("charged_mwh", "discharged_mwh", "lost_mwh", "full_cycles")]
    assert totals == pytest.approx([0.6, 0.378, 0.222, 0.27])


@pytest.mark.parametrize(("peak_charge", "cost"), [(13, 2 * (13 - 13.25)), (14, 0)])
def test_energy_is_weighed_against_the_peak_by_the_length_of_the_step(solve, peak_charge, cost):
    """A MW for a quarter of an hour earns (0.63 * 100 - 10) / 4 = 13.25."""
    keys = battery(UNEQUAL, energy_mwh=3, power_mw=2)
    assert solve({"price": [10, 100]}, keys, 15, {"peak_charge_per_mw": peak_charge}).cost == pytest.approx(cost)


def test_the_end_value_grows_with_the_batterys_size(solve):
    """Aaslid's (36): 200 * (1 - soc) = 45 / 0.9 at 0.75, where 4 MWh are worth 800 * (0.75 - 0.75² / 2) = 375."""
    keys = battery(UNEQUAL, energy_mwh=4, power_mw=8, end_value_per_mwh=200)
    result = solve({"price": [45]}, keys, 30, compare=True)
    assert (result.stored_value_gain, result.benefit) == pytest.approx((375, 375 - 150), abs=0.01)
    own = result.tables["comparison"].iloc[0]
    assert (own["promised_benefit"], own["delivered_benefit"]) == pytest.approx((225, 225), abs=0.01)


def test_each_rating_applies_to_its_own_direction(solve):
    keys = battery(UNEQUAL, energy_mwh=4, power_mw=2, charge_power_mw=0.5, initial_soc=0.5, final_soc=0.5)
    result = solve({"price": [10] * 7 + [100]}, keys, 20)
    assert result.tables["schedule"]["power_mw"].agg(["min", "max"]).tolist() == pytest.approx([-0.5, 2])


@pytest.mark.parametrize(("soc", "price", "volts", "drop"), [(0.1, 100, 127.42, 0.1), (0.9, -100, 145.34, -0.1)])
def test_diffusion_limits_the_exact_circuit(solve, soc, price, volts, drop):
    """Gonzalez-Castellanos's (12), (13) and (15) in amperes: the surface reaches empty, or full, before the C-rate."""
    diffusion = 1.37e-5 * np.exp(468.2 / 99.9)
    amps = min(np.roots([-4.2e-5 * diffusion, 0.9974 * diffusion, -drop]), key=abs)
    watts = volts * amps - (0.189 - 2.849e-3 * (soc - 0.5)) * amps**2
    model = {"circuit": {"formulation": "exact", "max_charge_c_rate": 3}}
    result = solve({"price": [price]}, battery(model, energy_mwh=2, power_mw=20, initial_soc=soc), 2)
    assert result.tables["schedule"]["power_mw"][0] == pytest.approx(2 * watts / 5320, rel=2e-4)


@pytest.mark.parametrize(("price", "terminal"), [(100, 0.6 * 1.5), (-100, -0.3 * 1.5)])
def test_capability_and_auxiliaries_are_shares_of_the_rating(solve, tmp_path, price, terminal):
    """The auxiliaries draw 0.01 of 1.5 MW, and 0.04 of the power."""
    rows = {"soc": [0, 0, 1, 1], "dc_power": [0.125, 1.25] * 2, "ac_power": [0.1, 1] * 2}
    table = {
        "file": write_csv(tmp_path / "map.csv", rows),
        "capability": [{"soc": [0, 1], "charge": 0.3, "discharge": 0.6}],
        "auxiliaries": [{"temperature_c": 20, "idle": 0.01, "full_power": 0.05}],
    }
    result = solve(
        {"price": [price]}, battery({"performance_map": table}, energy_mwh=4, power_mw=1.5, initial_soc=0.5), 15
    )
    assert result.cost == pytest.approx(-price / 4 * (terminal - 0.015 - 0.04 * abs(terminal)))
