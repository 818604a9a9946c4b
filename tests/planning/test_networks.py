"""Oddities of networks, through the whole planner. Flows and costs are worked out by hand, or by the Pyomo model."""

import math
from importlib.util import find_spec

import numpy as np
import pytest
from oracles import optimum
from pytest import approx
from studies import ANY_CYCLES, IDEAL, matpower, piecewise, quadratic, random_study, solve, write_study

import sstplan
from sstplan.grid import flows
from sstplan.grid.read import bundled_network
from sstplan.planning.model.system import System
from sstplan.planning.subproblem import baseline
from sstplan.study.planning.scenarios import Scenarios

SOURCE = [(1, 0, 500, quadratic(0, 20))]


def one_hour(folder, case, **network):
    study = write_study(folder, {"flat": [1] * 4}, case, network=network, storage={"technologies": [], "life_years": 1})
    plan = solve(study)
    return plan.baseline_cost / 24, plan.tables["flows"].iloc[0, 4:].tolist(), plan


@pytest.mark.parametrize(
    ("branches", "expected"),
    [
        ([(1, 2, 0, 0.1, 0), (1, 2, 0, 0.2, 0)], [60, 30]),
        ([(1, 2, 0, 0.1, 0), (2, 1, 0, 0.1, 0, 2.0)], [60, -30]),  # A tap on a transformer that starts at the load.
        ([(1, 2, 0, 0.1, 0), (1, 2, 0, 0, 0)], [0, 90]),
        ([(1, 2, 0, 0.1, 0), (1, 2, 0, -0.4, 0)], [120, -30]),
        ([(1, 2, 0, 0, 50), (1, 2, 0, 0, 40)], [50, 40]),
        ([(1, 2, 0, 0.1, 0), (1, 2, 0, 0.1, 0, 1, math.degrees(0.02))], [55, 35]),
    ],
    ids=["parallel", "tap", "zero reactance", "negative reactance", "loop of zero reactance", "phase shift"],
)
def test_flows_split_by_reactance(tmp_path, branches, expected):
    cost, flow, _ = one_hour(tmp_path, matpower({1: 0, 2: 90}, SOURCE, branches))
    assert (cost, flow) == (approx(1800), approx(expected, abs=1e-4))


def test_losses_are_priced_but_not_balanced(tmp_path):
    cost, _, plan = one_hour(tmp_path, matpower({1: 0, 2: 90}, SOURCE, [(1, 2, 0.02, 0.1, 0)]), loss_price=50)
    assert cost == approx(1800 + 50 * 0.02 * 90**2 / 100)
    assert plan.tables["prices"].iloc[0, 4:].tolist() == approx([20, 20 + 2 * 50 * 0.02 * 90 / 100])


def test_angle_limit_holds_the_flow(tmp_path):
    generators = [*SOURCE, (2, 0, 500, quadratic(0, 70))]
    case = matpower({1: 0, 2: 90}, generators, [(1, 2, 0, 0.1, 0, 0, 0, -360, math.degrees(0.05))])
    assert one_hour(tmp_path, case)[:2] == (approx(50 * 20 + 40 * 70), approx([50]))


def test_islands_balance_apart_and_trade_over_a_lossy_dc_line(tmp_path):
    generators = [*SOURCE, (3, 0, 500, quadratic(0, 70))]
    lines = [(1, 2, 0, 0.1, 0), (3, 4, 0, 0.1, 0)]
    case = matpower({1: 0, 2: 10, 3: 0, 4: 50, 5: 2}, generators, lines, [(2, 4, -30, 30, 1, 0.1)])
    cost, flow, plan = one_hour(tmp_path, case)
    assert (cost, flow) == (approx(40 * 20 + (50 - 26) * 70 + 2 * 10_000), approx([40, 24, 30]))
    assert any("No supply is connected to bus 5" in each for each in plan.warnings)


def test_piecewise_costs_extend_past_their_ends_and_like_units_share_the_load(tmp_path):
    curve = piecewise((10, 300), (20, 400), (30, 700))
    cost, _, plan = one_hour(tmp_path, matpower({1: 100}, [(1, 0, 80, curve), (1, 0, 40, curve)]))
    assert cost == approx(2 * 400 + 60 * 30)
    assert plan.tables["system"].generator_mw[0] == approx(100)


def test_cancelling_reactances_are_refused_by_name(tmp_path):
    with pytest.raises(sstplan.InputError, match=r"reactances cancel.*branch 2 \(1-2\)"):
        one_hour(tmp_path, matpower({1: 0, 2: 90}, SOURCE, [(1, 2, 0, 0.1, 0), (1, 2, 0, -0.1, 0)]))


def test_infeasible_study_names_bus_branch_and_hours(tmp_path):
    # Bus 1 must make 80 MW and can send 50 away, but in the second step it uses only 20.
    case = matpower({1: 40, 2: 400}, [(1, 80, 200, quadratic(0, 20))], [(1, 2, 0, 0.1, 50)])
    keys = {"network": {"minimum_generation": True}, "demand": {"profile": "load"}}
    with pytest.raises(sstplan.InputError, match="infeasible") as refusal:
        solve(write_study(tmp_path, {"load": [1, 0.5, 1, 1]}, case, **keys))
    assert "bus 1 has more power than can be used or carried away, by up to 10 MW at 06:00-12:00" in str(refusal.value)
    assert "branch 1 (1-2) (rating, 50 MW)" in str(refusal.value)


def odd_network(folder, seed):
    """Two islands joined by a DC line, with a tap, a phase shift, a short, parallel lines and every kind of cost."""
    rng = np.random.default_rng(seed)
    generators = [
        (1, 5, 160, quadratic(rng.uniform(0.2, 0.5), 10, 7)),
        (3, 0, 70, piecewise((0, 0), (30, 900), (60, 4000))),
        (3, 0, 20, quadratic(0, 30)),
        (2, -15, 0, quadratic(0, 45)),
        (6, 0, 80, quadratic(rng.uniform(0.5, 1), 25)),
    ]

    def line(start, end, *more):
        return start, end, rng.uniform(0, 0.04), rng.uniform(0.05, 0.2), rng.uniform(35, 70), *more

    branches = [line(1, 2), line(1, 2, 1.05), line(2, 3, 0, 1.5), line(1, 4, 0, 0, -3, 3), line(5, 6)]
    branches += [(3, 4, 0.01, 0, 30), (4, 3, 0.02, 0, 20)]
    demand = dict(zip(range(1, 7), [-5, *rng.uniform(20, 60, 4), 0], strict=True))
    shape = np.array([0.3, 0.3, 0.7, 0.6, 1.0, 0.6])
    return write_study(
        folder,
        {"load": shape * rng.uniform(0.8, 1.1, (2, 6)), "price": rng.uniform(-10, 120, (2, 6))},
        matpower(demand, generators, branches, [(2, 5, -10, 25, 0.2, 0.03)]),
        network={"loss_price": 40 * (seed % 2), "value_of_lost_load": 500, "minimum_generation": True},
        demand={"profile": "load"},
        markets=[{"bus": 4, "price": "price", "sell_price": -12, "import_limit_mw": 15, "export_limit_mw": 5}],
        futures=[
            {"name": "low", "probability": 0.3, "fuel_price_growth": -0.1},
            {"name": "high", "probability": 0.7, "demand_growth": 0.1, "market_price_growth": 0.2},
        ],
        storage={"technologies": ["X"], "life_years": 2, "discount_rate": 0.08, "max_bus_power_mw": 12},
        technologies={
            "X": IDEAL
            | {"energy_cost_per_kwh": 5, "power_cost_per_kw": 2, "efficiency": 0.95, "idle": [0, 0, 2e-4]}
            | {"self_discharge_per_month": 0.05, "fixed_om_per_kw_year": 0.5, "variable_om_per_mwh": 1.5}
        },
        strategy=ANY_CYCLES,
    )


@pytest.mark.parametrize(("seed", "solver"), [(0, "auto"), (1, "auto"), (2, "piqp"), (3, "clarabel"), (5, "ipopt")])
def test_matrices_state_the_pyomo_model(tmp_path, require, seed, solver):
    if solver == "ipopt":
        require(find_spec("cyipopt"), "cyipopt is not installed")
    study = sstplan.load_study(odd_network(tmp_path, seed))
    plan = solve(study, solver=solver)
    assert (plan.status, plan.details["search"]["failed_solves"]) == ("optimal", 0)
    assert plan.units
    assert sum(plan.costs.values()) == approx(plan.cost, rel=1e-9)
    assert optimum(sstplan.pyomo_model(study, plan)) == approx(plan.cost, abs=2e-5 * plan.benefit)
    empty = solve(tmp_path / "study.toml", {"storage.technologies": []})
    assert optimum(sstplan.pyomo_model(study, empty)) == approx(plan.baseline_cost, rel=1e-7)


def test_large_networks_take_the_sparse_path_to_the_same_plan(tmp_path, monkeypatch):
    dense = solve(odd_network(tmp_path, 1))
    monkeypatch.setattr(flows, "MOST_DENSE_ENTRIES", 0)
    assert solve(odd_network(tmp_path, 1)).benefit == approx(dense.benefit, rel=2e-5)


def test_in_memory_net_and_bundled_case_match_pandapower(tmp_path):
    import pandapower
    import pandapower.networks

    net = pandapower.networks.case9()
    study = write_study(tmp_path, {"flat": [1] * 4}, network={"minimum_generation": True}, storage={"technologies": []})
    plans = [solve(sstplan.load_study(study, network=net)), solve(study, {"network.case": "case9"})]
    pandapower.rundcopp(net)
    assert [plan.baseline_cost / 24 for plan in plans] == approx([net.res_cost] * 2, rel=1e-6)


def test_external_grid_needs_a_price_and_a_market_gives_it_one(tmp_path):
    import pandapower

    net = pandapower.create_empty_network()
    first, second = (pandapower.create_bus(net, 20) for _ in range(2))
    pandapower.create_ext_grid(net, first)
    pandapower.create_line_from_parameters(net, first, second, 1, 0.1, 0.1, 0, 1)
    pandapower.create_load(net, second, 3)
    study = write_study(tmp_path, {"price": [10, 20, 30, 40]}, storage={"technologies": []})
    with pytest.raises(
        sstplan.InputError, match=r"ext_grid 0 .* needs a price. Add a \[\[markets\]\] table with bus = 0"
    ):
        sstplan.load_study(study, network=net)
    priced = sstplan.load_study(study, network=net, overrides={"markets": [{"bus": 0, "price": "price"}]})
    assert solve(priced).baseline_cost == approx(3 * 25 * 24)


@pytest.mark.parametrize(("seed", "scale"), [(3, 1.0), (9, 1.0), (9, 3.2), (14, 4.5)])
def test_the_built_in_baseline_is_the_general_solvers(tmp_path, monkeypatch, seed, scale):
    """PIQP on Kirchhoff's laws gives the expected cost. At the larger scales some days must shed load."""
    study = sstplan.load_study(random_study(tmp_path, seed), overrides={"demand.scale": scale})
    system = System(Scenarios.of(study))
    expected = baseline.solve_baseline(system, "piqp")
    monkeypatch.setattr(baseline, "BUILT_IN_FROM", 0)
    monkeypatch.setattr(baseline, "Kirchhoff", None)
    found = baseline.solve_baseline(system, "auto")
    assert system.cost(found.output, found.level) == approx(system.cost(expected.output, expected.level), rel=1e-8)
    assert found.price == approx(expected.price, rel=1e-4)
    assert (system.costs(found.output, found.level)["lost_load"].max() > 1) == (scale > 1)


def test_many_sides_at_once_give_the_dense_flows_and_prices(monkeypatch):
    network, rng = bundled_network("case39"), np.random.default_rng(0)
    dense = flows.Flows(network)
    monkeypatch.setattr(flows, "MOST_DENSE_ENTRIES", 0)
    sparse, injection, price = flows.Flows(network), rng.normal(size=(7, 19, 39)), rng.normal(size=(7, 23, 46))
    assert sparse.change(injection) == approx(dense.change(injection), abs=1e-10)
    assert sparse.prices(price[..., :1], price) == approx(dense.prices(price[..., :1], price), abs=1e-10)
