"""Unequal efficiencies, steps that are not an hour, and a limit that seldom binds. All by hand."""

import pytest
from operation.cases import battery
from pytest import approx


def test_each_efficiency_acts_in_its_own_direction(solve):
    """Filling 0.4 MWh at 80 % takes 0.5, and emptying it at 50 % gives 0.2."""
    model = {"constant_efficiency": {"charge_efficiency": 0.8, "discharge_efficiency": 0.5}}
    assert solve({"price": [10, 100]}, battery(model, energy_mwh=0.4)).benefit == approx(0.2 * 100 - 0.5 * 10)


@pytest.mark.parametrize(("peak_charge", "benefit"), [(20, 5), (30, 0)])
def test_a_quarter_hours_energy_is_weighed_against_the_peak_charge(solve, peak_charge, benefit):
    """1 MW for a quarter of an hour earns 25 on a spread of 100."""
    result = solve({"price": [10, 110]}, battery(), 15, {"peak_charge_per_mw": peak_charge})
    assert result.benefit == approx(benefit, abs=1e-6)


def test_diffusion_limits_the_current_of_a_pack_that_is_nearly_empty(solve):
    """By (8) of Gonzalez-Castellanos at 25 °C, 0.1 = 0.05945 I (0.9974 - 0.00168 I), so I is 1.691 C and not 5."""
    keys = {"energy_mwh": 1, "initial_soc": 0.1, "final_soc": "free", "circuit": {"formulation": "exact"}}
    schedule = solve({"price": [100, -1]}, keys, 1).tables["schedule"]
    assert 60 * (0.1 - schedule["soc_end"].iloc[0]) == approx(1.691, rel=0.05)  # The voltage is a little under nominal.
