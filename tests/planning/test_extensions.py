"""The seams that docs/architecture.md describes: a service, a constraint and linked days, each stated in one place.

Expected values come from the Pyomo model with the same thing written into it here, solved by Clarabel.
"""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from oracles import every_unit, optimum
from pytest import approx
from scipy import sparse
from sstplan.assessment.replay.lookahead import Lookahead
from studies import random_study, site, solve

import sstplan
from sstplan.assessment.replay.setting import Setting, batteries_of
from sstplan.planning import search
from sstplan.planning.checks.pyomo_model import build_model
from sstplan.planning.model import constraints, unit
from sstplan.planning.model.unit import BEFORE, CHARGE, DISCHARGE, RATING, STORED, Link
from sstplan.planning.subproblem.kirchhoff import Kirchhoff
from sstplan.study.planning.scenarios import Scenarios

RESERVE_PRICE = np.array([0.2, 0.2, 0.05, 0.05, 0.3, 0.3])
BACKING_HOURS = 1.5


def with_reserve(equations, efficiency):
    """Upward reserve in blocks of two steps, backed by stored energy."""
    inside, backing = np.arange(6) % 2.0, {"reserve": BACKING_HOURS / efficiency}
    headroom = {DISCHARGE: 1.0, CHARGE: -1.0, "reserve": 1.0, RATING: -1.0}
    return replace(
        equations,
        caps={**equations.caps, "reserve": {RATING: 2.0}},
        links=(*equations.links, Link({"reserve": inside}, {"reserve": -inside})),
        limits=(*equations.limits, headroom, {**backing, STORED: -1.0}, {**backing, BEFORE: -1.0}),
        cost={**equations.cost, "reserve": -RESERVE_PRICE},
    )


@pytest.fixture
def reserve(monkeypatch):
    describe = unit.describe
    monkeypatch.setattr(unit, "describe", lambda each, hours: with_reserve(describe(each, hours), each.efficiency))


def only_built_in(monkeypatch):
    monkeypatch.setattr(Kirchhoff, "sizing", lambda *_: pytest.fail("a general solver was needed"))


def reserve_model(study, planned):
    model, scenarios = build_model(study, [planned]), Scenarios.of(study)
    model.reserve = pyo.Var(model.scenarios, range(3), within=pyo.NonNegativeReals)
    for s, t in model.periods:
        sold = model.reserve[s, t // 2]
        model.limits.add(model.discharge[s, t, 0] - model.charge[s, t, 0] + sold <= model.power[0])
        for end in (t, (t - 1) % 6):
            model.limits.add(model.stored[s, end, 0] >= BACKING_HOURS * sold / study.technologies["A"].efficiency)
        model.cost.expr -= float(scenarios.probability[s] * 4 * RESERVE_PRICE[t]) * sold
    return model


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_a_service_reaches_the_subproblem_pricing_and_the_bound(tmp_path, reserve, monkeypatch, solver):
    study = sstplan.load_study(random_study(tmp_path, 12, buses=[3]))
    if solver == "auto":
        only_built_in(monkeypatch)
    found = search.search(study, search.Options(1e-5, 1, solver=solver, margins=False))
    best = min(optimum(reserve_model(study, each)) for each in every_unit(study, study.candidates[0]))
    assert found.status == "optimal"
    assert found.lower_bound - 1e-3 <= best <= found.sizing.cost + 1e-3
    assert found.sizing.variable("reserve").max() > 1


def test_a_service_reaches_the_replay(tmp_path, request):
    """By hand: at a flat price 9 MWh only stand by. They back 9 * 0.8 / 1.5 = 4.8 MW, and the rating allows 5."""
    fixed = {"technologies": [], "fixed": [{"technology": "X", "energy_mwh": 9, "power_mw": 5}]}
    study = sstplan.load_study(site(tmp_path, {"price": [50] * 6}, {"efficiency": 0.8}, fixed))
    plan = solve(study, against_optimum=False)
    request.getfixturevalue("reserve")
    setting = Setting.of(study)
    ahead = Lookahead(setting, 1, batteries_of(study, plan), cyclic=True)
    day = ahead.with_storage(
        setting.system(0, 0, np.array([0])), np.array([0]), np.array([[0], [99]]), np.ones(1), [None]
    )
    assert day.stored == approx(np.ones((6, 1)), abs=1e-5)


ON_FLOWS, ON_REACTIVE, LEAST = np.array([-0.002, 0.0005, -0.001]), np.array([0, 0.015, 0.005]), -0.25
POWER_FACTOR = {2: 0.3, 3: 0.5}


def reactive_study(folder):
    path, lines = random_study(folder, 12, buses=[3]), (folder / "case.m").read_text().splitlines()
    for bus, mvar_per_mw in POWER_FACTOR.items():
        cells = lines[3 + bus].split("\t")
        lines[3 + bus] = "\t".join([*cells[:3], repr(mvar_per_mw * float(cells[2])), *cells[4:]])
    (folder / "case.m").write_text("\n".join(lines) + "\n")
    return sstplan.load_study(path)


def constrained_model(study, units):
    model, demand = build_model(study, units), Scenarios.of(study).demand_mw()
    for s, t in model.periods:
        level = sum(float(ON_FLOWS[line]) * model.flow[s, t, line] for line in range(3))
        for bus, mvar_per_mw in POWER_FACTOR.items():
            level += float(ON_REACTIVE[bus - 1] * mvar_per_mw) * (model.shed[s, t, bus] - float(demand[s, t, bus - 1]))
        model.limits.add(level >= LEAST)
    return model


@pytest.mark.parametrize("solver", ["auto", "piqp"])
def test_a_constraint_on_flows_and_reactive_power_is_planned_and_replayed(tmp_path, monkeypatch, solver):
    study = reactive_study(tmp_path)
    free = solve(study)
    matrices = (sparse.csr_array(each[None]) for each in (ON_FLOWS, ON_REACTIVE))
    rows = constraints.Rows(["a voltage"], *matrices, np.array([LEAST]), np.array([np.inf]))
    monkeypatch.setattr(constraints, "further_rows", lambda *_: [rows])
    if solver == "auto":
        only_built_in(monkeypatch)
    plan = solve(study, solver=solver)
    best = min(optimum(constrained_model(study, [each])) for each in every_unit(study, study.candidates[0]))
    assert plan.status == "optimal"
    assert plan.baseline_cost == approx(optimum(constrained_model(study, [])), rel=1e-7)
    assert plan.lower_bound - 1e-2 <= best <= plan.cost + 1e-2
    assert plan.details["baseline_costs"]["lost_load"] > free.details["baseline_costs"]["lost_load"] + 1
    assert plan.cost > 1.01 * free.cost
    assert sstplan.replay(study, plan, workers=1, ac=False).baseline_cost == approx(plan.baseline_cost, rel=1e-6)


def test_a_scenario_of_linked_days_stores_from_one_to_another(tmp_path, monkeypatch):
    """By hand: 24 MWh bought at 10 on the first of three days give 24 * 0.9² = 19.44 sold at 100 on the last.

    They take 21.6 MWh at 10 a day each. The day between pays neither way.
    """
    prices = {"price": [[10] * 4, [85] * 4, [100] * 4]}
    study = sstplan.load_study(site(tmp_path, prices, {"efficiency": 0.9}))
    assert solve(study).benefit == 0
    linked = Scenarios.of(study, linked=True)
    monkeypatch.setattr(Scenarios, "of", lambda _: linked)
    only_built_in(monkeypatch)
    found = search.search(study, search.Options(1e-6, 1, margins=False))
    assert found.status == "optimal"
    assert found.subproblem.baseline_cost - found.sizing.cost == approx((1944 - 240) / 3 - 216, rel=1e-5)
