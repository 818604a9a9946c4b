"""A solution in the study's own terms: its supplies, buses, branches and units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sstplan.arrays import Floats
from sstplan.grid.network import Polynomial
from sstplan.planning.model.offers import Kind
from sstplan.planning.model.reserves import reserve_name
from sstplan.planning.model.system import System
from sstplan.planning.model.unit import CHARGE, DISCHARGE, STORED
from sstplan.planning.plan import Unit
from sstplan.planning.subproblem.solution import Clearing
from sstplan.study.planning.scenarios import Scenarios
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
    added_mw: Floats
    """The size of each expansion."""
    stores: Floats
    """For each of the network's own: its discharge, its charge and its content."""
    firm: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """By unit and year."""


def schedule_from(
    system: System, clearing: Clearing, units: Sequence[Unit] = (), values: Sequence[Mapping[str, Floats]] = ()
) -> Schedule:
    """`values` has each unit's variables. What is paid by the period is left out, as the days may be part of one."""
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
    for service in system.constraints.services:
        if service.price is not None:
            costs[service.name] = -daily(variable(service.name).sum(axis=2) * service.price(scenarios))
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
        system.added_mw(clearing.output),
        clearing.output[:, :, system.offers.kind == Kind.STORE].reshape(
            *system.demand.shape[:2], len(study.network.stores), 3
        ),
    )


def traded_supplies(study: Study) -> list[int]:
    return [row for row, supply in enumerate(study.supplies) if supply.kind == "market"]


def charging_cost(scenarios: Scenarios, schedule: Schedule) -> Floats:
    """Return it by scenario and step, at nodal prices but at most a market's: nobody is paid for a full connection."""
    study, price, offered = scenarios.study, schedule.price.copy(), scenarios.series_price()
    for row, supply in enumerate(study.supplies):
        if supply.kind == "market" and supply.max_mw > 0 and isinstance(supply.cost, Polynomial):
            bus, asked = study.network.index[supply.bus], offered[:, :, row] + supply.cost.linear
            price[:, :, bus] = np.minimum(price[:, :, bus], asked * scenarios.cost_factor()[:, :, row])
    paid = price[:, :, [study.network.index[unit.bus] for unit in schedule.units]] * schedule.charge
    return np.asarray(paid.sum(axis=2) * scenarios.days.step_hours)


def curtailed_mw(scenarios: Scenarios, schedule: Schedule) -> Floats:
    """Return what the supplies with an availability series could have added, by scenario and step."""
    study = scenarios.study
    variable = [row for row, each in enumerate(study.supplies) if each.availability and each.kind != "feed_in"]
    built = replace(scenarios, study=study.with_expansions(schedule.added_mw)) if study.plants else scenarios
    return (built.output_range_mw()[1] - schedule.output)[:, :, variable].sum(axis=2)


def real_shedding(scenarios: Scenarios, schedule: Schedule) -> Floats:
    """Shed load without the traces that an interior-point method leaves everywhere."""
    demand = scenarios.demand_mw()
    priced = schedule.price > 0.99 * scenarios.study.value_of_lost_load
    if scenarios.study.security.voltage_limits:  # Part of what shedding is worth is then its reactive power.
        priced |= schedule.shed > 1e-4 * demand.max()
    return np.where(priced & (schedule.shed > 1e-6 * demand.max()), schedule.shed, 0.0)


def years_of_service(study: Study, unit: Unit) -> slice:
    return slice(unit.build_year - 1, unit.last_year or study.life.years)


def fixed_om_by_year(study: Study, units: Sequence[Unit]) -> Floats:
    total = np.zeros(study.life.years)
    for unit in units:
        total[years_of_service(study, unit)] += study.technologies[unit.technology].fixed_om_per_year(
            unit.energy_mwh, unit.power_mw
        )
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
