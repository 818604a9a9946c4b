"""Checking a plan against its study by plain arithmetic, without any of the matrices that produced it."""

from collections.abc import Iterator

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.envelope import Envelope
from sstplan.battery.strategy import DAYS_PER_YEAR, Strategy
from sstplan.errors import SolverError, listing
from sstplan.grid.network import Network, Piecewise
from sstplan.planning.schedule import Schedule
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

TOLERANCE = 2e-6
"""Of the largest power or energy in the plan."""

Check = tuple[str, Floats | float]
"""A rule, and by how many MW or MWh it is broken."""


def verify(study: Study, scenarios: Scenarios, schedule: Schedule, cost: float, size_mw: float) -> None:
    """Raise `SolverError` unless the schedule is feasible and costs `cost`."""
    scale = max(size_mw, float(np.abs(schedule.output).max()), *(unit.energy_mwh for unit in schedule.units))
    checks = [*_network(study, scenarios, schedule), *_units(study, scenarios, schedule), *_limits(study, schedule)]
    faults = [f"{rule} by {np.max(excess):.3g}" for rule, excess in checks if not np.all(excess <= TOLERANCE * scale)]
    parts = _costs(study, scenarios, schedule)
    if not abs(sum(parts) - cost) <= 1e-7 * sum(map(abs, parts)) + 1e-6:
        faults.append(f"the costs sum to {sum(parts):.10g}, not {cost:.10g}")
    if faults:
        raise SolverError(
            f"The plan failed its check and is withheld: {listing(faults)}. Try another solver with --solver."
        )


def _network(study: Study, scenarios: Scenarios, schedule: Schedule) -> Iterator[Check]:
    network, demand = study.network, scenarios.demand_mw()
    lower, upper = scenarios.output_range_mw()
    yield "an output leaves its range", np.maximum(lower - schedule.output, schedule.output - upper)
    yield "shedding exceeds demand", np.maximum(-schedule.shed, schedule.shed - np.maximum(demand, 0))
    surplus = schedule.shed - demand - [bus.constant_mw for bus in network.buses]
    for row, supply in enumerate(study.supplies):
        surplus[:, :, network.index[supply.bus]] += schedule.output[:, :, row]
    for row, unit in enumerate(schedule.units):
        surplus[:, :, network.index[unit.bus]] += schedule.discharge[:, :, row] - schedule.charge[:, :, row]
    for row, branch in enumerate(network.branches):
        surplus[:, :, network.index[branch.from_bus]] -= schedule.flow[:, :, row]
        surplus[:, :, network.index[branch.to_bus]] += schedule.flow[:, :, row]
    for row, line in enumerate(network.dc_lines):
        sent = schedule.dc_flow[:, :, row]
        surplus[:, :, network.index[line.from_bus]] -= sent
        surplus[:, :, network.index[line.to_bus]] += sent * (1 - line.loss_share) - line.loss_mw
        yield f"{line.label} leaves its range", np.maximum(line.min_mw - sent, sent - line.max_mw)
    yield "a bus is out of balance", np.abs(surplus)
    yield "a branch is overloaded", np.abs(schedule.flow) - [branch.rate_mw for branch in network.branches]
    if network.branches:
        yield from _angles(network, schedule.flow)


def _angles(network: Network, flow: Floats) -> Iterator[Check]:
    """Walk a spanning forest to find the angles; every other branch must then agree with them."""
    import networkx

    reactance = np.array([branch.x * branch.tap / network.base_mva for branch in network.branches])
    difference = flow * reactance + [branch.shift for branch in network.branches]
    graph = networkx.Graph(
        (branch.from_bus, branch.to_bus, {"row": row}) for row, branch in enumerate(network.branches)
    )
    angle = {bus: np.zeros(flow.shape[:2]) for bus in network.index}
    for start, end in networkx.dfs_edges(graph):
        row = graph[start][end]["row"]
        angle[end] = angle[start] + difference[:, :, row] * (-1 if network.branches[row].from_bus == start else 1)
    walked = np.stack([angle[branch.from_bus] - angle[branch.to_bus] for branch in network.branches], axis=2)
    mw_per_radian = 1 / (np.abs(reactance).max() or 1.0)
    yield "flows break Kirchhoff's voltage law", np.abs(walked - difference) * mw_per_radian
    lowest, highest = np.array([(branch.angle_min, branch.angle_max) for branch in network.branches]).T
    yield "an angle limit is broken", np.maximum(lowest - difference, difference - highest) * mw_per_radian


def _units(study: Study, scenarios: Scenarios, schedule: Schedule) -> Iterator[Check]:
    hours, age = scenarios.days.step_hours, study.life.age_days[scenarios.year][:, None]
    for row, unit in enumerate(schedule.units):
        name, technology = f"{unit.technology} at bus {unit.bus}", study.technologies[unit.technology]
        charge, discharge, stored = (each[:, :, row] for each in (schedule.charge, schedule.discharge, schedule.stored))
        fade = Strategy(unit.soc, unit.dod).fade_per_day(technology, study.windows)
        envelope, state = (
            technology.envelope or Envelope("none", ()),
            (unit.energy_mwh, np.roll(stored, 1, axis=1), charge, discharge),
        )
        loss = technology.unexplained_loss_mw(state[1], stored, charge, discharge, hours)
        yield f"{name} gains energy from nothing", (envelope.loss_mw(*state) - loss) * hours
        yield f"{name} loses energy to nothing", (loss - envelope.steepest * (charge + discharge)) * hours
        yield f"{name} exceeds its hull's power", envelope.excess_mw(*state)
        yield f"{name} goes below zero", -np.minimum(np.minimum(charge, discharge), stored)
        yield f"{name} exceeds its power", np.maximum(charge, discharge) - unit.power_mw
        yield f"{name} exceeds 1C", unit.power_mw - unit.energy_mwh
        yield f"{name} exceeds its capacity", stored - unit.energy_mwh * (1 - fade * age)
        yield f"{name} exceeds its mean state of charge", stored.mean(axis=1) - unit.soc * unit.energy_mwh
        yield f"{name} passes its end of life", 0.0 if study.life.lasts(technology, fade) else np.inf
        for window, dod in zip(study.windows, unit.dod, strict=True):
            throughput = (charge + discharge)[:, window.covers(scenarios.days.steps)].sum(axis=1) * hours
            yield f"{name} exceeds its depth of discharge", throughput - 2 * window.cycles * dod * unit.energy_mwh


def _limits(study: Study, schedule: Schedule) -> Iterator[Check]:
    limits, units = study.limits, schedule.units
    places, buses = [(unit.bus, unit.technology) for unit in units], {unit.bus for unit in units}
    allowed = {(each.bus, each.technology.name): each for each in study.candidates}
    fixed = {place for place, each in allowed.items() if each.fixed}
    placed = len(set(places)) == len(places) and fixed <= set(places) <= allowed.keys()
    yield "the units are not the study's candidates", 0.0 if placed else np.inf
    yield "max_sites is exceeded", 0.0 if len(buses) <= limits.max_sites else np.inf
    yield "the budget is exceeded", 0.0 if schedule.capital_cost <= limits.budget * (1 + TOLERANCE) else np.inf
    yield "max_energy_mwh is exceeded", sum(unit.energy_mwh for unit in units) - limits.max_energy_mwh
    yield "max_power_mw is exceeded", sum(unit.power_mw for unit in units) - limits.max_power_mw
    for bus in buses:
        here, site = [unit for unit in units if unit.bus == bus], limits.sites[bus]
        yield f"bus {bus} has too much energy", sum(unit.energy_mwh for unit in here) - site.max_energy_mwh
        yield f"bus {bus} has too much power", sum(unit.power_mw for unit in here) - site.max_power_mw
    for unit in units:
        if not unit.fixed:
            yield (
                "a unit is too small",
                max(limits.min_energy_mwh - unit.energy_mwh, limits.min_power_mw - unit.power_mw),
            )
            yield "a duration is too short", unit.power_mw - unit.energy_mwh / limits.min_duration_hours
            yield "a duration is too long", unit.energy_mwh / limits.max_duration_hours - unit.power_mw


def _costs(study: Study, scenarios: Scenarios, schedule: Schedule) -> list[float]:
    network, weight = study.network, scenarios.probability * scenarios.days.step_hours
    hourly = scenarios.series_price() * schedule.output
    for row, supply in enumerate(study.supplies):
        mw, cost = schedule.output[:, :, row], supply.cost
        if isinstance(cost, Piecewise):
            hourly[:, :, row] += np.max([slope * mw + at_zero for slope, at_zero in cost.lines], axis=0)
        else:
            hourly[:, :, row] += cost.constant + cost.linear * mw + cost.quadratic * mw**2
    resistance = np.array([max(branch.r, 0) for branch in network.branches])
    parts = [
        *weight @ (hourly * scenarios.cost_factor()).sum(axis=1),
        weight @ (schedule.flow**2 @ resistance).sum(axis=1) * study.loss_price / network.base_mva,
        weight @ schedule.shed.sum(axis=(1, 2)) * study.value_of_lost_load,
        sum(study.limits.sites[bus].cost for bus in {unit.bus for unit in schedule.units}) * study.capital_per_day,
    ]
    paid = {(each.bus, each.technology.name) for each in study.candidates if each.paid}
    for row, unit in enumerate(schedule.units):
        technology, size = study.technologies[unit.technology], (unit.energy_mwh, unit.power_mw)
        parts.append(technology.capital_cost(*size) * study.capital_per_day * ((unit.bus, unit.technology) not in paid))
        parts.append(technology.fixed_om_per_year(*size) / DAYS_PER_YEAR)
        parts.append(weight @ schedule.discharge[:, :, row].sum(axis=1) * technology.variable_om_per_mwh)
    return [float(part) for part in parts]
