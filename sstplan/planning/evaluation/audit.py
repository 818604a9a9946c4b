"""Turning a dispatch into the schedule that is verified, and into what is kept of it afterwards."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from sstplan.arrays import Flags, Floats
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.planning.design import Design
from sstplan.planning.evaluation.ledger import Ledger
from sstplan.planning.model.system import System
from sstplan.planning.schedule import Schedule, fixed_om_by_year, schedule_from
from sstplan.planning.subproblem.solution import Clearing, Operation

Drivers = Counter[tuple[int, str | None]]
"""A unit's daily income at nodal prices, by its position and the limit that causes it. None stands for all income."""


@dataclass(frozen=True, eq=False)
class StoredClearing:
    """A clearing by day and step, without what follows from the rest. The two large arrays are in single precision."""

    output: Floats
    island_price: Floats
    constraint_price: Floats
    period_price: Floats

    @classmethod
    def of(cls, system: System, clearing: Clearing, constraints: int) -> "StoredClearing":
        """Keep the prices of so many first constraints. Those after them may be watched in this system alone."""
        output, price = clearing.output, clearing.constraint_price[:, :, :constraints]
        kept: list[np.ndarray] = [
            output.astype(np.float32),
            clearing.island_price,
            price.astype(np.float32),
            clearing.period_price,
        ]
        return cls(*map(system.by_day, kept))

    @classmethod
    def joined(cls, parts: Sequence["StoredClearing"]) -> "StoredClearing":
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def split(self, count: int) -> list["StoredClearing"]:
        return list(map(StoredClearing, *(np.split(getattr(self, each.name), count) for each in fields(self))))

    def in_system(self, system: System) -> Clearing:
        """Return a baseline's clearing of the system's days, to start from. Limits added since have no price."""
        known = self.constraint_price[:, :, : len(system.constraints.lower)]
        tables = (system.scenarios.laid_out(each).astype(float) for each in (self.output, self.island_price, known))
        return Clearing.without_units(system, *tables)


def schedule_of(system: System, design: Design, operation: Operation) -> Schedule:
    """Return the schedule with all running costs. The scenarios must hold whole billing periods."""
    scenarios, study = system.scenarios, system.scenarios.study
    schedule = schedule_from(system, operation.clearing, design.units, operation.values)
    costs, every_day = schedule.running_costs, np.ones(scenarios.length)
    costs["maintenance"] += fixed_om_by_year(study, design.units)[scenarios.year, None] / DAYS_PER_YEAR
    for part, paid in system.periods.paid(operation.clearing.output).items():
        costs[part] = np.outer(paid, every_day)
    if study.firm and study.firm.price_per_kw_year:
        income = 1000 * study.firm.price_per_kw_year * design.firm.sum(axis=0) / DAYS_PER_YEAR
        costs["capacity"] = -np.outer(income[scenarios.year], every_day)
    return replace(schedule, firm=design.firm, added_mw=design.added_mw)


@dataclass(frozen=True, eq=False)
class Audit:
    """What is kept of a design's dispatch, in one year or in several."""

    ledger: Ledger
    wear_price: Floats
    capacity_worth: Floats
    """These two are as in `Operation`, but by day."""
    drivers: Drivers

    @classmethod
    def of(cls, system: System, schedule: Schedule, operation: Operation, shown: Flags) -> "Audit":
        days = system.scenarios.length
        return cls(
            Ledger.of(system, schedule, shown),
            operation.wear_price.repeat(days, axis=0),
            operation.capacity_worth.repeat(days, axis=0),
            _drivers(system, schedule, operation.clearing),
        )

    @classmethod
    def joined(cls, years: Sequence["Audit"], shares: Floats) -> "Audit":
        """Return the audit of years that follow each other, each with its share of the probability."""
        drivers = Drivers()
        for year, share in zip(years, shares.tolist(), strict=True):
            drivers.update({key: share * income for key, income in year.drivers.items()})
        return cls(
            Ledger.joined([year.ledger for year in years]),
            np.concatenate([year.wear_price for year in years]),
            np.concatenate([year.capacity_worth for year in years]),
            drivers,
        )


def _drivers(system: System, schedule: Schedule, clearing: Clearing) -> Drivers:
    """Return what each limit adds to each unit's income on a mean day, against power from the supplies at large."""
    constraints, island, study, drivers = system.constraints, system.flows.island, system.scenarios.study, Drivers()
    if not (schedule.units and constraints.lines):
        return drivers
    weight = system.weight / system.scenarios.probability.sum()
    congestion = clearing.constraint_price - 2 * system.loss * clearing.level
    at = [study.network.index[each.bus] for each in study.supplies]
    supplied = np.bincount(at, np.abs(schedule.output).mean(axis=(0, 1)), constraints.buses)
    for row, unit in enumerate(schedule.units):
        bus, pattern = study.network.index[unit.bus], np.zeros(constraints.nodes)
        sources = supplied * (island == island[bus])
        pattern[: constraints.buses] = -sources / (sources.sum() or 1.0)
        pattern[bus] += 1
        net = (schedule.discharge[:, :, row] - schedule.charge[:, :, row]) * weight[:, None]
        earned = -np.tensordot(net, congestion, 2) * constraints.change(pattern)
        for limit in np.flatnonzero(earned).tolist():
            drivers.update({(row, constraints.label(limit)): float(earned[limit])})
        drivers.update({(row, None): float((net * schedule.price[:, :, bus]).sum())})
    return drivers
