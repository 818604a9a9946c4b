"""What a plan does for the network: the limits that pay each unit, and the voltages along a feeder."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sstplan.grid.radial import Feeder, is_radial
from sstplan.planning.schedule import Schedule
from sstplan.planning.search import Found
from sstplan.study.planning.scenarios import Scenarios

MOST_DRIVERS, LEAST_SHARE = 3, 0.05
VOLTAGE_TOLERANCE = 0.005


def drivers(found: Found, schedule: Schedule) -> Iterator[dict[str, Any]]:
    """The part of a unit's income at nodal prices that each limit causes, against power from the supplies at large."""
    system, clearing = found.subproblem.system, found.sizing.clearing
    constraints, island = system.constraints, system.flows.island
    congestion = (clearing.constraint_price - 2 * system.loss * clearing.level) * system.weight[:, None, None]
    study = system.scenarios.study
    at = [study.network.index[each.bus] for each in study.supplies]
    supplied = np.bincount(at, np.abs(schedule.output).mean(axis=(0, 1)), constraints.buses)
    for row, unit in enumerate(schedule.units if constraints.lines else ()):
        bus, pattern = study.network.index[unit.bus], np.zeros(constraints.nodes)
        sources = supplied * (island == island[bus])
        pattern[: constraints.buses] = -sources / (sources.sum() or 1.0)
        pattern[bus] += 1
        net = schedule.discharge[:, :, row] - schedule.charge[:, :, row]
        earned = -np.einsum("st,stc->c", net, congestion) * constraints.change(pattern)
        total = abs(float(system.weight @ (net * schedule.price[:, :, bus]).sum(axis=1)))
        for limit in np.argsort(-earned, kind="stable")[:MOST_DRIVERS].tolist():
            if earned[limit] > LEAST_SHARE * total:
                place = {"bus": unit.bus, "technology": unit.technology, "build_year": unit.build_year}
                yield {**place, "constraint": constraints.label(limit), "income_per_day": float(earned[limit])}


def voltage_warnings(scenarios: Scenarios, schedule: Schedule, baseline: Schedule) -> Iterator[str]:
    network, demand = scenarios.study.network, scenarios.demand_mw()
    if scenarios.study.security.voltage_limits or not (schedule.units and is_radial(network)):
        return
    feeder = Feeder(network)
    now, before = (feeder.voltages(each.flow, demand - each.shed) for each in (schedule, baseline))
    for sign, limits in zip((-1, 1), np.array([each.voltage_range for each in feeder.ac]).T, strict=True):
        own, other = ((sign * each).max(axis=(0, 1)) for each in (now, before))
        worse = (own - np.maximum(other, sign * limits)) * [not bus.internal for bus in network.buses]
        if worse[at := int(worse.argmax())] > VOLTAGE_TOLERANCE:
            yield (
                f"This plan makes voltages worse: bus {network.buses[at].id} reaches about {sign * own[at]:.2f} "
                f"per unit, against {sign * other[at]:.2f} without storage and a limit of {limits[at]:g}. "
                "Set network.voltage_limits."
            )
