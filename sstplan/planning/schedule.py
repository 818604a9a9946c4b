"""A solution in the study's own terms: its supplies, buses, branches and units."""

from dataclasses import dataclass

import numpy as np

from sstplan.arrays import Floats
from sstplan.planning.model.problem import Problem
from sstplan.planning.model.system import Kind
from sstplan.planning.model.unit import CHARGE, DISCHARGE, STORED
from sstplan.planning.plan import Unit
from sstplan.planning.subproblem.solution import Sizing


@dataclass(frozen=True, eq=False)
class Schedule:
    """Arrays are by scenario, step and element, in MW or MWh."""

    units: tuple[Unit, ...]
    output: Floats
    shed: Floats
    flow: Floats
    dc_flow: Floats
    price: Floats
    charge: Floats
    discharge: Floats
    stored: Floats
    running_costs: dict[str, Floats]
    """Of a day in each scenario, by part."""
    capital_cost: float
    """Of the units and their sites."""
    fixed_om_per_year: float


def schedule_of(problem: Problem, sizing: Sizing) -> Schedule:
    system, study, clearing = problem.system, problem.study, sizing.clearing
    candidates = [problem.candidates[column.candidate] for column in sizing.columns]
    order = sorted(range(len(candidates)), key=lambda row: (candidates[row].bus, candidates[row].technology.name))
    units, upkeep = [], 0.0
    for row in order:
        column, candidate = sizing.columns[row], candidates[row]
        energy, power = candidate.fixed or sizing.sizes[row].tolist()
        strategy, technology = problem.strategy(column), candidate.technology
        remaining = 1 - strategy.fade_per_day(technology, study.windows) * study.life.end_days
        capital = 0.0 if candidate.paid else technology.capital_cost(energy, power)
        upkeep += technology.fixed_om_per_year(energy, power)
        units.append(
            Unit(
                candidate.bus,
                technology.name,
                energy,
                power,
                strategy.soc,
                strategy.dod,
                remaining,
                bool(candidate.fixed),
                capital,
            )
        )
    charge, discharge, stored = (sizing.variable(name)[:, :, order] for name in (CHARGE, DISCHARGE, STORED))
    per_mwh = np.array([candidates[row].technology.variable_om_per_mwh for row in order])
    return Schedule(
        units=tuple(units),
        output=system.by_owner(clearing.output, (Kind.GENERATION, Kind.MARKET), len(study.supplies)),
        shed=system.by_owner(clearing.output, (Kind.LOST_LOAD,), len(study.network.buses)),
        flow=system.branch_flows(clearing.output, clearing.level),
        dc_flow=system.by_owner(clearing.output, (Kind.DC_LINE,), len(study.network.dc_lines)),
        price=clearing.price[:, :, : len(study.network.buses)],
        charge=charge,
        discharge=discharge,
        stored=stored,
        running_costs={
            **system.costs(clearing.output, clearing.level),
            "maintenance": discharge.sum(axis=1) @ per_mwh * system.step_hours,
        },
        capital_cost=sum(unit.capital_cost for unit in units)
        + sum(study.limits.sites[bus].cost for bus in {u.bus for u in units}),
        fixed_om_per_year=upkeep,
    )
