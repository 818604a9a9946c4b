"""Dispatch in a network. Expected values are hand calculations unless a test says otherwise."""

import json

import numpy as np
import pytest
from operation.cases import EXAMPLES, MAP, battery, efficiency

from sstplan.errors import InputError
from sstplan.operation.api import dispatch, load_dispatch, solve_model
from sstplan.operation.dispatch import as_problem

CASE = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  10 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
  20 1 1 0 0 0 1 1 0 110 1 1.1 0.9;
];
mpc.gen = [
  10 0 0 0 0 1 100 1 100 0;
  20 0 0 0 0 1 100 1 3 0;
];
mpc.branch = [
  10 20 0.01 0.1 0 {rate} 0 0 0 0 1 -360 360;
];
mpc.gencost = [
  2 0 0 3 {square} {cheap} 7;
  2 0 0 3 0 50 0;
];
"""


@pytest.fixture
def two_buses(tmp_path):
    """Cheap power at bus 10, behind a line from the demand and a dear generator at bus 20."""

    def tables(rate=2, square=0, cheap=10, **keys):
        (tmp_path / "two.m").write_text(CASE.format(rate=rate, square=square, cheap=cheap))
        return {"network": {"file": str(tmp_path / "two.m"), **keys}, "demand": {"profile": "load"}}

    return tables


@pytest.mark.parametrize(("bus", "cost"), [(20, 40 + 14), (10, 30 + 50 + 14)])
def test_a_battery_helps_only_behind_the_congested_line(solve, two_buses, bus, cost):
    result = solve({"load": [1, 3]}, battery(bus=bus), **two_buses())
    assert (result.cost, result.baseline_cost) == pytest.approx((cost, 94))
    assert sum(result.costs.values()) == pytest.approx(result.cost)
    assert result.tables["flows"]["flow_mw"].max() == pytest.approx(2)


def test_quadratic_costs_and_line_losses_are_levelled(solve, two_buses):
    result = solve({"load": [1, 3]}, battery(bus=20, energy_mwh=5, power_mw=5), 30, **two_buses(0, 1, loss_price=1000))
    assert result.tables["generation"].query("bus == 10")["power_mw"].tolist() == pytest.approx([2, 2], abs=1e-4)
    assert result.costs["generation"] == pytest.approx(4 + 20 + 7, abs=1e-4)
    assert result.costs["losses"] == pytest.approx(1000 * 0.01 * 4 / 100, abs=1e-4)


def test_binaries_with_quadratic_costs_are_solved_exactly(solve, two_buses):
    """Power costs p² - 10 p, so more is wanted. The full battery gives d in the first hour to take 4 d in the second.

    (1 - d)² - 10 (1 - d) + (1 + 4 d)² - 10 (1 + 4 d) falls until the battery is empty at d = 0.5.
    """
    keys = battery(efficiency(0.5), bus=20, initial_soc=1, power_mw=3)
    result = solve({"load": [1, 1]}, keys, **two_buses(0, 1, -10))
    assert result.cost == pytest.approx(0.25 - 5 + 9 - 30 + 14, abs=1e-4)
    assert (result.optimum, result.relaxation["slack_steps"] > 0) == ("global", True)


def test_the_objective_that_the_gap_is_measured_on_is_the_cost(load, two_buses):
    """In 40 minutes, 4 / 3 MWh at 10 and the no-load cost of 7 an hour."""
    study = load({"load": [1, 3]}, battery(bus=20), 20, **two_buses())
    problem = as_problem(study, study.batteries)
    solve_model(model := problem.build())
    assert problem.unit_cost * model.objective() == pytest.approx(40 / 3 + 7 * 2 / 3)


def test_shed_demand_is_shown(solve, two_buses):
    result = solve({"load": [1, 8]}, battery(bus=20), **two_buses())
    assert result.costs["lost_load"] == pytest.approx(2 * 10_000)
    assert "2 MWh of demand is shed, at worst 2 MW in step 2." in result.warnings


def test_batteries_of_different_models_run_together_over_windows(solve, two_buses):
    fleet = [battery({"performance_map": MAP}, bus=20, power_mw=0.5), battery(efficiency(0.9), bus=20, power_mw=0.5)]
    solver = {"window_hours": 2, "lookahead_hours": 2, "time_limit_seconds": 1}
    result = solve({"load": [1, 3] * 3}, None, batteries=fleet, solver=solver, compare=True, **two_buses())
    assert result.batteries[1]["discharged_mwh"] == pytest.approx(3 * 0.5 * 0.81, abs=1e-3)
    assert result.batteries[0]["discharged_mwh"] == pytest.approx(3 * 0.5 * 0.94**2, abs=0.03)
    own = result.tables["comparison"].iloc[0]
    assert own["delivered_benefit"] == pytest.approx(own["promised_benefit"], rel=0.06)


@pytest.fixture
def saved_plan(tmp_path):
    unit = {"bus": 20, "technology": "NMC", "energy_mwh": 1.0, "power_mw": 1.0, "remaining_capacity": 0.45}
    technologies = {"NMC": {"efficiency": 0.9, "self_discharge_per_month": 0.0}}
    (tmp_path / "result.json").write_text(
        json.dumps({"format": 1, "kind": "plan", "units": [unit], "technologies": technologies})
    )
    return {"folder": str(tmp_path), "initial_soc": 0}


@pytest.mark.parametrize(
    ("keys", "benefit"), [({}, 0.81 * 50 - 10), ({"aged": True}, 0.405 * 50 - 5), (efficiency(1), 40)]
)
def test_batteries_come_from_a_saved_plan(solve, two_buses, saved_plan, keys, benefit):
    result = solve({"load": [1, 3]}, None, plan=saved_plan | keys, **two_buses())
    assert (result.benefit, result.batteries[0]["name"]) == (pytest.approx(benefit), "NMC at bus 20")


def test_saving_does_not_overwrite_a_plan(solve, two_buses, saved_plan):
    with pytest.raises(InputError, match="holds a plan"):
        solve({"load": [1, 3]}, None, plan=saved_plan, **two_buses()).save(saved_plan["folder"])


def test_an_unknown_bus_is_refused(load, two_buses):
    with pytest.raises(InputError, match=r"battery\.bus: .* has no bus 3"):
        load({"load": [1]}, battery(bus=3), **two_buses())


def test_the_24_bus_example_without_storage_costs_what_pandapower_finds(tmp_path):
    import pandapower.networks

    (tmp_path / "peak.csv").write_text("demand\n1\n1\n")
    overrides = {
        "profiles.file": str(tmp_path / "peak.csv"),
        "profiles.step_minutes": 30,
        "network.minimum_generation": True,
    }
    result = dispatch(load_dispatch(EXAMPLES / "network.toml", overrides=overrides))
    net = pandapower.networks.case24_ieee_rts()
    pandapower.rundcopp(net)
    assert result.baseline_cost == pytest.approx(net.res_cost, rel=1e-6)
    assert np.abs(result.tables["schedule"]["power_mw"]).max() < 1e-3


def test_a_plan_with_an_envelope_needs_a_model(solve, two_buses, saved_plan, tmp_path):
    """By hand: with the given table, 1 MWh is bought at 10, and 0.81 of it replaces energy at 50."""
    saved = json.loads((tmp_path / "result.json").read_text())
    saved["technologies"]["NMC"] |= {"efficiency": 1.0, "envelope": {"model": "quadratic"}}
    (tmp_path / "result.json").write_text(json.dumps(saved))
    with pytest.raises(InputError, match=r"'NMC' .* \[plan\.quadratic\]"):
        solve({"load": [1, 3]}, None, plan=saved_plan, **two_buses())
    result = solve({"load": [1, 3]}, None, plan=saved_plan | efficiency(0.9), **two_buses())
    assert result.benefit == pytest.approx(0.81 * 50 - 10)
