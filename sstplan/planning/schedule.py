"""A solution in the study's own terms: its supplies, buses, branches and units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.planning.model.offers import Kind
from sstplan.planning.model.peaks import demand_bills
from sstplan.planning.model.problem import Problem
from sstplan.planning.model.system import System
from sstplan.planning.model.unit import CHARGE, DISCHARGE, STORED, reserve_name
from sstplan.planning.plan import Unit
from sstplan.planning.subproblem.solution import Clearing, Sizing
from sstplan.study.planning.study import Study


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
    reserves: Floats
    """By product first."""
    running_costs: dict[str, Floats]
    """By part, scenario and day. Income is negative."""
    upgrades: Floats
    """MW of each."""
    stores: Floats
    """For each of the network's own: its discharge, its charge and its content."""
    firm: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """By unit and year."""


def schedule_from(
    system: System, clearing: Clearing, units: Sequence[Unit] = (), values: Sequence[Mapping[str, Floats]] = ()
) -> Schedule:
    """`values` has each unit's variables. Demand charges are left out: a run of days need not hold whole months."""
    scenarios, study = system.scenarios, system.scenarios.study

    def variable(name: str) -> Floats:
        return np.moveaxis(np.reshape([own[name] for own in values], (len(units), *system.demand.shape[:2])), 0, 2)

    def daily(hourly: Floats) -> Floats:
        return hourly.reshape(len(scenarios), scenarios.length, -1).sum(axis=2) * system.step_hours

    reserves = np.reshape(
        [variable(reserve_name(each)) for each in study.reserves], (len(study.reserves), *variable(STORED).shape)
    )
    discharged = variable(DISCHARGE) + np.tensordot([each.activation for each in study.reserves], reserves, 1)
    costs = system.costs(clearing.output, clearing.level)
    costs["maintenance"] = daily(
        discharged @ [study.technologies[unit.technology].variable_om_per_mwh for unit in units]
    )
    for each, sold in zip(study.reserves, reserves, strict=True):
        costs[reserve_name(each)] = -daily(sold.sum(axis=2) * scenarios.reserve_price(each))
    return Schedule(
        tuple(units),
        system.by_owner(clearing.output, (Kind.GENERATION, Kind.MARKET), len(study.supplies)),
        system.by_owner(clearing.output, (Kind.LOST_LOAD,), len(study.network.buses)),
        system.branch_flows(clearing.output, clearing.level),
        system.by_owner(clearing.output, (Kind.DC_LINE,), len(study.network.dc_lines)),
        clearing.price[:, :, : len(study.network.buses)],
        variable(CHARGE),
        variable(DISCHARGE),
        variable(STORED),
        reserves,
        costs,
        system.by_owner(clearing.output, (Kind.UPGRADE,), len(study.upgrades)).max(axis=(0, 1)),
        clearing.output[:, :, system.offers.kind == Kind.STORE].reshape(
            *system.demand.shape[:2], len(study.network.stores), 3
        ),
    )


def unit_order(problem: Problem, sizing: Sizing) -> list[int]:
    """The columns' positions, as a plan lists its units."""
    return sorted(range(len(sizing.columns)), key=lambda row: problem.candidates[sizing.columns[row].candidate].place)


def schedule_of(problem: Problem, sizing: Sizing) -> Schedule:
    system, study, order = problem.system, problem.study, unit_order(problem, sizing)
    units, scenarios = [_unit(problem, sizing, row) for row in order], system.scenarios
    schedule = schedule_from(system, sizing.clearing, units, [sizing.values[row] for row in order])
    costs, firm, every_day = schedule.running_costs, sizing.firm[order], np.ones(scenarios.length)
    costs["maintenance"] += fixed_om_by_year(study, units)[scenarios.year, None] / DAYS_PER_YEAR
    if study.demand_charges:
        bills = [demand_bills(scenarios, each, schedule.output[:, :, each.supply])[1] for each in study.demand_charges]
        costs["demand_charges"] = np.outer(np.hstack(bills).sum(axis=1) / scenarios.length, every_day)
    if study.firm and study.firm.price_per_kw_year:
        income = 1000 * study.firm.price_per_kw_year * firm.sum(axis=0) / DAYS_PER_YEAR
        costs["capacity"] = -np.outer(income[scenarios.year], every_day)
    elif study.firm:  # Unpaid, the solver may leave it anywhere above the minimum.
        most = [
            np.minimum(problem.firm_per_mwh(sizing.columns[row]) * sizing.sizes[row, 0], sizing.sizes[row, 1])
            for row in order
        ]
        firm = within_connections(study, units, np.reshape(most, firm.shape))
    return replace(schedule, firm=firm)


def _unit(problem: Problem, sizing: Sizing, row: int) -> Unit:
    column, life = sizing.columns[row], problem.study.life
    candidate, grid, strategy = (
        problem.candidates[column.candidate],
        problem.grid(column.candidate),
        problem.strategy(column),
    )
    energy, power = candidate.fixed or sizing.sizes[row].tolist()
    last = life.years - int(grid.short[column.strategy])
    return Unit(
        candidate.bus,
        candidate.technology.name,
        energy,
        power,
        strategy.soc,
        strategy.dod,
        float(1 - grid.fade[column.strategy] @ grid.checked[:, last - 1]),
        bool(candidate.fixed),
        0.0 if candidate.paid else candidate.capital_cost(energy, power),
        candidate.build_year,
        last if last < life.years else None,
        strategy.taper,
    )


def years_of_service(study: Study, unit: Unit) -> slice:
    return slice(unit.build_year - 1, unit.last_year or study.life.years)


def fixed_om_by_year(study: Study, units: Sequence[Unit]) -> Floats:
    total = np.zeros(study.life.years)
    for unit in units:
        total[years_of_service(study, unit)] += study.technologies[unit.technology].fixed_om_per_year(
            unit.energy_mwh, unit.power_mw
        )
    return total


def capital_by_year(study: Study, units: Sequence[Unit]) -> Floats:
    """Of the units and their sites, as paid at the start of each year."""
    total = np.zeros(study.life.years)
    for unit in units:
        candidate = study.candidate(unit.place)
        total[unit.build_year - 1] += 0.0 if candidate.paid else candidate.capital_cost(unit.energy_mwh, unit.power_mw)
    for bus in {unit.bus for unit in units}:
        total[min(unit.build_year for unit in units if unit.bus == bus) - 1] += study.limits.sites[bus].cost
    return total


def within_connections(study: Study, units: Sequence[Unit], firm: Floats) -> Floats:
    """Firm power by unit and year, scaled down where the units at a market's bus exceed its export limit."""
    firm = firm.copy()
    for bus in {each.bus for each in study.connections}:
        here, limit = (
            [unit.bus == bus for unit in units],
            sum(c.export_limit_mw for c in study.connections if c.bus == bus),
        )
        firm[np.array(here, dtype=bool)] *= np.minimum(
            limit / np.maximum(firm[np.array(here, dtype=bool)].sum(axis=0), 1e-300), 1
        )
    return firm
