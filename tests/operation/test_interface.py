"""The comparison, the saved files, the command, and the blocks in a user's own model."""

import json
import re
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pyomo.environ as pyo
import pytest
from operation.cases import CELL, EXAMPLES, MAP, ROOT, battery, efficiency, wavy_prices

from sstplan.errors import InputError
from sstplan.operation.api import battery_block, dispatch, load_battery, load_dispatch, solve_model, wasted_mw


def test_the_comparison_shows_what_a_lossless_schedule_delivers(solve):
    """By hand: it buys 1 MWh at 10 and expects to sell it at 100, but only 0.64 MWh comes back."""
    table = solve({"price": [10, 100]}, battery(efficiency(0.8)), compare=True).tables["comparison"].set_index("model")
    names = ["promised_benefit", "delivered_benefit", "violations", "undelivered_mwh", "max_soc_error"]
    assert table.loc["lossless", names].tolist() == pytest.approx([90, 54, 1, 0.36, 0.2])
    assert table.loc["constant_efficiency", names].tolist() == pytest.approx([54, 54, 0, 0, 0], abs=1e-6)


def test_an_undelivered_discharge_that_breaks_the_connection_is_reported(load):
    """By hand: the second hour needs 1 MWh from the battery and gets 0.64."""
    site = {"load": "load", "price": 1, "import_limit_mw": 1}
    others = [{"name": "worn", "monomial": {"a": 1, "charge": {"c": 0.2}, "discharge": {"c": 0.25}}}]
    result = dispatch(load({"load": [0, 2]}, battery(), site=site, compare=others), compare=True)
    own = result.tables["comparison"].iloc[0]
    assert (own["simulated_on"], own["limit_breach_mwh"]) == ("monomial", pytest.approx(0.36))
    assert any("'worn' is left out" in warning for warning in result.warnings)


def test_the_ideal_circuit_promises_power_that_the_circuit_cannot_give(solve):
    keys = {"energy_mwh": 1, "initial_soc": 1, "final_soc": "free", "circuit": {"formulation": "ideal"}}
    result = solve({"price": [900, 900, 1, 1]}, keys, 5, compare=True, solver={"time_limit_seconds": 1})
    table = result.tables["comparison"].set_index("model")
    assert set(table.index) == {"ideal", "exact", "triangle", "hull"}
    overstated = table["promised_benefit"] - table["delivered_benefit"]
    assert overstated["ideal"] > 2 * overstated["exact"] >= 0


def test_the_trapezoidal_rule_drifts_least():
    """The finding of Aaslid et al., on the example."""
    study = load_dispatch(EXAMPLES / "solar.toml")
    study = replace(study, setting=study.setting.part(24, 72))
    errors = dispatch(study, compare=True).tables["comparison"].set_index("model")["max_soc_error"]
    assert errors.idxmin() == "spline_trapezoidal"


def own_model(keys, prices, **options):
    store, model = load_battery(keys), pyo.ConcreteModel()
    model.store = battery_block(store, len(prices), 0.5, **options)
    model.revenue = pyo.Objective(
        expr=sum(0.5 * p * model.store.power[t] for t, p in enumerate(prices)), sense=pyo.maximize
    )
    return store, model


@pytest.mark.parametrize(
    "model",
    [
        efficiency(0.9),
        {"quadratic": {"rho": 0.1}},
        {"circuit": {}},
        {"circuit": {"formulation": "exact"}},
        {"cell_curves": CELL},
        {"performance_map": MAP},
    ],
    ids=lambda model: next(iter(model)),
)
def test_every_block_gives_a_users_model_what_dispatch_finds(solve, model):
    keys, prices = battery(model, initial_soc=0.5), wavy_prices(9, 6).tolist()
    store, own = own_model(keys, prices)
    assert solve_model(own) in ("global", "local")
    assert own.revenue() == pytest.approx(-solve({"price": prices}, keys, 30, solver={"gap": 1e-6}).cost, rel=1e-5)
    assert wasted_mw(store, own.store) == pytest.approx([0] * 6, abs=1e-5)


def test_a_users_model_can_measure_the_slack_and_forbid_it():
    """By hand, as in the test of the tightened limit; Pyomo's own route to HiGHS solves the exact model."""
    keys = battery(efficiency(0.5), initial_soc=1)
    store, relaxed = own_model(keys, [-10])
    solve_model(relaxed)
    assert wasted_mw(store, relaxed.store) == pytest.approx([0.3])
    _, exact = own_model(keys, [-10], exact=True)
    pyo.SolverFactory("appsi_highs").solve(exact)
    assert exact.revenue() == pytest.approx(0)


def test_the_ipopt_adapter_solves_a_known_problem():
    """Problem 71 of Hock and Schittkowski."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    model.product = pyo.Constraint(expr=pyo.exp(sum(pyo.log(each) for each in x.values())) >= 25)
    model.sphere = pyo.Constraint(expr=sum(each**2 for each in x.values()) == 40)
    model.goal = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    assert solve_model(model) == "local"
    assert model.goal() == pytest.approx(17.0140173)


def test_an_infeasible_model_raises():
    _, model = own_model(battery(power_mw=0.1, final_soc=1), [1])
    with pytest.raises(InputError, match="no solution"):
        solve_model(model)


def test_the_example_in_the_docs_runs():
    """By hand: 0.9 MWh is stored, and p + 0.1 * p² takes it out."""
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "battery-models.md").read_text(encoding="utf-8"), re.S)[1]
    names = {}
    exec(code, names)
    assert names["model"].revenue() == pytest.approx(100 * (1.36**0.5 - 1) / 0.2 - 20)


def test_saving_again_removes_tables_that_no_longer_apply(solve, tmp_path):
    solve({"price": [10, 100]}, battery(name="=1+1"), compare=True).save(tmp_path / "out")
    assert pd.read_csv(tmp_path / "out" / "schedule.csv")["battery"][0] == "'=1+1"
    solve({"price": [10, 100]}, battery()).save(tmp_path / "out")
    assert {each.name for each in (tmp_path / "out").iterdir()} == {"result.json", "schedule.csv", "site.csv"}


STUDY = """name = "[bold]site[/x]"
profiles = { file = "prices.csv", step_minutes = 60 }
site = { price = "price" }
battery = { energy_mwh = 1, power_mw = 1, quadratic = { rho = 0 } }
"""


def command(folder, *arguments):
    (folder / "prices.csv").write_text("price\n10\n100\n")
    (folder / "study.toml").write_text(STUDY)
    return subprocess.run(
        [sys.executable, "-m", "sstplan", "dispatch", "study.toml", *arguments],
        cwd=folder,
        capture_output=True,
        text=True,
    )


def test_the_command_writes_its_result(tmp_path):
    done = command(tmp_path, "--out", "out", "--compare", "--set", "battery.initial_soc=0")
    assert done.returncode == 0, done.stderr
    assert "[bold]site[/x]: cost -90" in done.stdout
    assert "\x1b" not in done.stdout + done.stderr
    saved = json.loads((tmp_path / "out" / "result.json").read_text())
    assert (saved["format"], saved["kind"], saved["optimum"], saved["cost"]) == (
        1,
        "dispatch",
        "global",
        pytest.approx(-90),
    )
    assert saved["tables"] == ["schedule", "site", "comparison", "simulation"]
    assert saved["inputs"]["study"]["battery"]["initial_soc"] == 0
    assert {"sstplan", "pyomo", "casadi", "highspy"} <= saved["inputs"]["versions"].keys()


def test_the_command_refuses_bad_input_without_a_traceback(tmp_path):
    done = command(tmp_path, "--set", "battery.quadratic.rho=-1")
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "battery.quadratic.rho" in done.stderr
