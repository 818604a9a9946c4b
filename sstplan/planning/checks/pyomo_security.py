"""Ratings, outages and voltages in the Pyomo model. After each outage the power flow is stated afresh."""

import math
from typing import Any

import pyomo.environ as pyo

from sstplan.grid.radial import Feeder, reactive_demand
from sstplan.grid.topology import islands
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study


def add_ratings(model: Any, study: Study) -> None:
    network, security, upgrades = study.network, study.security, {each.branch: each for each in study.upgrades}
    branches, references = network.branches, {part[0] for part in islands(network)}
    model.upgrade = pyo.Var(list(upgrades), bounds=lambda _, b: (0, upgrades[b].max_mw))
    model.upgrade_cost = pyo.Expression(expr=sum(each.cost_per_mw * model.upgrade[b] for b, each in upgrades.items()))
    model.outages = pyo.Set(initialize=security.outages)
    model.flow_after = pyo.Var(model.periods, model.outages, model.branches)
    model.angle_after = pyo.Var(
        model.periods,
        model.outages,
        model.buses,
        bounds=lambda _, s, t, o, k: (0, 0) if k in references else (None, None),
    )
    model.ratings = pyo.ConstraintList()

    def limit(flow: Any, b: int, share: float) -> None:
        if math.isfinite(branches[b].rate_mw):
            for sign in (1, -1):
                model.ratings.add(
                    sign * flow <= share * (branches[b].rate_mw + (model.upgrade[b] if b in upgrades else 0))
                )

    for s, t in model.periods:
        for b in upgrades:
            limit(model.flow[s, t, b], b, 1.0)
        for o in model.outages:
            moved: dict[Any, Any] = dict.fromkeys(model.buses, 0)
            for b, branch in enumerate(branches):
                flow = model.flow_after[s, t, o, b]
                across = model.angle_after[s, t, o, branch.from_bus] - model.angle_after[s, t, o, branch.to_bus]
                law = branch.x * branch.tap * flow == network.base_mva * (across - branch.shift)
                model.ratings.add(flow == 0 if b == o else law)
                limit(flow, b, security.emergency_rating)
                moved[branch.from_bus] += flow - model.flow[s, t, b]
                moved[branch.to_bus] -= flow - model.flow[s, t, b]
            for bus in moved.keys() - references:
                model.ratings.add(moved[bus] == 0)


def add_voltages(model: Any, study: Study, scenarios: Scenarios) -> None:
    if study.security.voltage_limits is None:
        return
    network, demand, feeder = study.network, scenarios.demand_mw(), Feeder(study.network)
    (per_mw, constant), (low, high) = reactive_demand(network).tolist(), study.security.voltage_range
    held = {network.buses[at].id: (feeder.ac[at].set_point or 1.0) ** 2 for at in feeder.sources}
    ranges = {bus.id: (None, None) if bus.internal else (low**2, high**2) for bus in network.buses}
    ranges |= {bus: (value, value) for bus, value in held.items()}
    model.squared_voltage = pyo.Var(model.periods, model.buses, bounds=lambda _, s, t, k: ranges[k])
    model.reactive_flow = pyo.Var(model.periods, model.branches)

    @model.Constraint(model.periods, model.branches)
    def voltage_drop(m: Any, s: int, t: int, b: int) -> Any:
        branch = network.branches[b]
        drop = 2 * (branch.r * m.flow[s, t, b] + branch.x * m.reactive_flow[s, t, b]) / network.base_mva
        return m.squared_voltage[s, t, branch.to_bus] == m.squared_voltage[s, t, branch.from_bus] / branch.tap**2 - drop

    @model.Constraint(model.periods, [bus.id for bus in network.buses if bus.id not in held])
    def reactive_balance(m: Any, s: int, t: int, k: Any) -> Any:
        at, signs = network.index[k], [(each.to_bus == k) - (each.from_bus == k) for each in network.branches]
        arriving = sum(sign * m.reactive_flow[s, t, b] for b, sign in enumerate(signs) if sign)
        return arriving == per_mw[at] * (float(demand[s, t, at]) - m.shed[s, t, k]) + constant[at]
