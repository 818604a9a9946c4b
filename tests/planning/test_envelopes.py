"""Technologies with convex losses, against hand calculations and the MILP oracle."""

import numpy as np
import pytest
from oracles import by_milp
from pytest import approx
from studies import random_study, site, solve

import sstplan
from sstplan.battery.envelope import TANGENTS, quadratic_envelope

PRICES = {"price": [10] * 12 + [60] * 12}


def test_tangents_touch_the_parabola_from_below():
    envelope, power = quadratic_envelope(0.1), np.linspace(0, 5, 101)
    assert (envelope.loss_mw(5, 0, power, 0) <= 0.1 * power**2 / 5 + 1e-12).all()
    assert envelope.loss_mw(5, 0, 0, 5 * np.array(TANGENTS)) == approx(0.1 * 5 * np.array(TANGENTS) ** 2)


def test_measured_points_of_a_constant_efficiency_plan_like_it(tmp_path):
    rows = [
        (soc, power, power / 0.9 if power > 0 else power * 0.9) for soc in (0, 0.5, 1) for power in (-1, -0.4, 0.4, 1)
    ]
    study = site(tmp_path, PRICES, {"hull": {"file": "points.csv"}})
    lines = [f"{soc},{power},{drain:.9f}\n" for soc, power, drain in rows]
    (tmp_path / "points.csv").write_text("soc,terminal_power,cell_power\n" + "".join(lines))
    # 12 MWh are bought, 10.8 stored and 9.72 sold.
    assert solve(study).benefit == approx(9.72 * 60 - 12 * 10 - 10.8 * 10, rel=1e-4)


@pytest.mark.parametrize(("model", "keys"), [("quadratic", {"rho": 0.3}), ("hull", {"planes": 2})])
def test_search_with_an_envelope_equals_milp(tmp_path, model, keys):
    path = random_study(tmp_path, 3, linear=True, buses=[3], technologies=("A", "B"))
    study = sstplan.load_study(
        path, overrides={f"technologies.A.{model}": keys, "technologies.B.energy_cost_per_kwh": 40}
    )
    plan, best = solve(study), by_milp(study)
    assert plan.status == "optimal"
    assert plan.lower_bound - 1e-3 <= best <= plan.cost + 1e-3
    assert {unit.technology for unit in plan.units} == {"A"}


def test_waste_at_negative_prices_is_reported(tmp_path):
    fixed = {"technologies": [], "fixed": [{"technology": "X", "energy_mwh": 4, "power_mw": 1}]}
    plan = solve(site(tmp_path, {"price": [-100] * 24}, {"quadratic": {"rho": 0.1}}, fixed), against_optimum=False)
    assert plan.status == "optimal"
    assert any("more than its quadratic model" in each for each in plan.warnings)
