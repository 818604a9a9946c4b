"""What is kept of a dispatch once it has been checked: its days' costs and totals, but few steps of each element."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sstplan.arrays import Flags, Floats
from sstplan.grid.radial import Feeder, is_radial
from sstplan.planning.model.features import meters_of
from sstplan.planning.model.system import System
from sstplan.planning.schedule import (
    Schedule,
    charging_cost,
    curtailed_mw,
    real_shedding,
    traded_supplies,
)
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

FULL = 0.9999
"""A branch is congested from this share of its rating."""


@dataclass(frozen=True, eq=False)
class Ledger:
    """Every array is by day first: through the futures, their years and those years' days."""

    costs: dict[str, Floats]
    """Each part of the running costs. Income is negative."""
    charging_cost: Floats
    system: dict[str, Floats]
    """The MW of demand, each kind of supply, storage, curtailment and lost load, and each meter's reading, by step."""
    traded: Floats
    """The output of each market's purchase and sale, by step."""
    supplied_mwh: Floats
    """The energy of each supply."""
    charge: Floats
    discharge: Floats
    stored: Floats
    reserves: Floats
    """These four are by step and unit, and the last then by product."""
    buses: dict[str, Floats]
    """Each bus's peak demand, mean price, spread in price, lost load and, on a feeder, range of voltage."""
    short: Flags
    """Whether load is lost, by step and bus."""
    links: dict[str, Floats]
    """Each branch's and DC line's peak flow, and the share of the day for which it is congested."""
    price: Floats
    flow: Floats
    """These two are by step and element, but only for the days that are shown."""

    @classmethod
    def of(cls, system: System, schedule: Schedule, shown: Flags) -> "Ledger":
        """`shown` has an entry for each day of the series."""
        scenarios, study, by_day = system.scenarios, system.scenarios.study, system.by_day
        shed, kept = by_day(real_shedding(scenarios, schedule)), shown[scenarios.daily().day]
        demand, price = scenarios.demand_mw(), by_day(schedule.price)
        flow = by_day(np.concatenate([schedule.flow, schedule.dc_flow], axis=2))
        buses = {
            "peak_demand_mw": by_day(demand).max(axis=1),
            "mean_price": price.mean(axis=1),
            "daily_spread": np.ptp(price, axis=1),
            "lost_load_mwh": shed.sum(axis=1) * system.step_hours,
            "peak_lost_load_mw": shed.max(axis=1),
        }
        if not study.security.voltage_limits and is_radial(study.network):
            voltage = by_day(Feeder(study.network).voltages(schedule.flow, demand - schedule.shed))
            buses |= {"lowest_voltage": voltage.min(axis=1), "highest_voltage": voltage.max(axis=1)}
        loaded = np.abs(flow)
        congested = loaded >= FULL * link_ratings_mw(study, schedule.added_mw)
        return cls(
            {part: values.ravel() for part, values in schedule.running_costs.items()},
            by_day(charging_cost(scenarios, schedule)).sum(axis=1),
            {name: by_day(values) for name, values in _totals(scenarios, schedule, demand).items()},
            by_day(schedule.output[:, :, traded_supplies(study)]),
            by_day(schedule.output).sum(axis=1) * system.step_hours,
            by_day(schedule.charge),
            by_day(schedule.discharge),
            by_day(schedule.stored),
            by_day(np.moveaxis(schedule.reserves, 0, 3)),
            buses,
            shed > 0,
            {"peak_flow_mw": loaded.max(axis=1), "congested_share": congested.mean(axis=1)},
            price[kept],
            flow[kept],
        )

    @classmethod
    def joined(cls, parts: Sequence["Ledger"]) -> "Ledger":
        """Return the ledger of days that follow each other."""
        return cls(*(_joined([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def split(self, count: int) -> list["Ledger"]:
        """Return the ledgers of so many years of equal length. They share this one's arrays."""
        return list(map(Ledger, *(_split(getattr(self, each.name), count) for each in fields(self))))

    @property
    def daily_cost(self) -> Floats:
        return np.sum(list(self.costs.values()), axis=0)


def _joined(parts: Sequence[Any]) -> Any:
    if isinstance(parts[0], dict):
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return np.concatenate(parts)


def _split(whole: Any, count: int) -> list[Any]:
    if isinstance(whole, dict):
        by_name = [np.split(each, count) for each in whole.values()]
        return [dict(zip(whole, own, strict=True)) for own in zip(*by_name, strict=True)]
    return np.split(whole, count)


def link_ratings_mw(study: Study, added_mw: Floats) -> Floats:
    """Return the rating of each branch, with so many MW of each expansion, and then of each DC line."""
    return np.append(study.ratings_mw(added_mw), [max(-each.min_mw, each.max_mw) for each in study.network.dc_lines])


def _totals(scenarios: Scenarios, schedule: Schedule, demand: Floats) -> dict[str, Floats]:
    kinds = np.array(
        [
            "renewable" if each.availability and each.kind == "generator" else each.kind
            for each in scenarios.study.supplies
        ]
    )
    constant = sum(bus.constant_mw for bus in scenarios.study.network.buses)
    return {
        "demand_mw": demand.sum(axis=2) + constant,
        **{f"{kind}_mw": schedule.output @ (kinds == kind) for kind in ("generator", "renewable", "market")},
        **({"feed_in_mw": schedule.output @ (kinds == "feed_in")} if "feed_in" in kinds else {}),
        "storage_mw": (schedule.discharge - schedule.charge).sum(axis=2),
        **({"stores_mw": (schedule.stores @ [1, -1, 0]).sum(axis=2)} if schedule.stores.size else {}),
        "curtailed_mw": curtailed_mw(scenarios, schedule),
        "lost_load_mw": schedule.shed.sum(axis=2),
        **{meter.name: meter.reading(schedule.output) for meter in meters_of(scenarios.study)},
    }
