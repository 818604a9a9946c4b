"""The hours that stress the network most, and what each bus injects in them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from sstplan.grid.ac import Injections
from sstplan.planning.model.system import System
from sstplan.planning.schedule import Schedule

DAYS_PER_REASON = 4


@dataclass(frozen=True, eq=False)
class Hour:
    reason: str
    score: float
    future: int
    year: int
    day: int
    step: int
    injections: Injections


def stressed_hours(system: System, schedule: Schedule, days: int) -> Iterator[Hour]:
    """Among so many of the first days."""
    scenarios, network = system.scenarios, system.scenarios.study.network
    if not network.branches:
        return
    demand, loading = system.demand.sum(axis=2), schedule.flow / [branch.rate_mw for branch in network.branches]
    scores = {
        "highest demand": demand,
        "lowest demand": -demand,
        "heaviest loading": (((loading**2) ** 2) ** 2).sum(axis=2),
        "highest losses": schedule.flow**2 @ [max(branch.r, 0) for branch in network.branches],
        "most charging": schedule.charge.sum(axis=2),
        "most discharging": schedule.discharge.sum(axis=2),
    }
    injections = injections_of(system, schedule)
    for reason, by_step in scores.items():
        score = system.by_day(by_step)[:days]
        for number in np.argsort(-score.max(axis=1), kind="stable")[:DAYS_PER_REASON].tolist():
            step, (row, later) = int(score[number].argmax()), divmod(number, scenarios.length)
            if score[number, step]:
                when = (
                    int(scenarios.future[row]),
                    int(scenarios.year[row]),
                    int(scenarios.day[row] + later) % len(scenarios.days.labels),
                )
                yield Hour(
                    reason, float(score[number, step]), *when, step, injections(row, later * score.shape[1] + step)
                )


def injections_of(system: System, schedule: Schedule) -> Callable[[int, int], Injections]:
    """What each bus injects, for any day and step of the schedule."""
    study, network = system.scenarios.study, system.scenarios.study.network
    demand, most = system.scenarios.demand_mw() - schedule.shed, system.scenarios.output_range_mw()[1]
    bus, count = [network.index[supply.bus] for supply in study.supplies], len(network.buses)
    ends = np.array([(network.index[each.from_bus], network.index[each.to_bus]) for each in network.branches]).T
    resistance = np.array([max(branch.r, 0) for branch in network.branches])

    def at(row: int, step: int) -> Injections:
        flow, output = schedule.flow[row, step], schedule.output[row, step]
        net = np.bincount(ends[0], flow, count) - np.bincount(ends[1], flow, count)
        reserve = np.bincount(bus, np.clip(most[row, step] - output, 0, np.abs(output)), count)
        losses = float(resistance @ flow**2 / network.base_mva)
        return Injections(net.astype(float), demand[row, step].copy(), reserve.astype(float), losses)

    return at


def most_stressed(hours: Iterable[Hour]) -> list[Hour]:
    """For each reason, the worst hours of a few different days of the series."""
    kept: dict[str, dict[int, Hour]] = {}
    for hour in sorted(hours, key=lambda each: (each.reason, -each.score)):
        if len(by_day := kept.setdefault(hour.reason, {})) < DAYS_PER_REASON:
            by_day.setdefault(hour.day, hour)
    return [hour for by_day in kept.values() for hour in by_day.values()]
