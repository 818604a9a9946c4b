"""Every day of every year and future without storage. Replays of one study share it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.assessment.appraisal.income import traded_supplies
from sstplan.assessment.replay.ledger import totals
from sstplan.assessment.replay.setting import Setting
from sstplan.parallel.workers import Workers
from sstplan.planning.model.system import System
from sstplan.planning.schedule import schedule_from
from sstplan.planning.subproblem.contingencies import secure_baseline
from sstplan.planning.subproblem.diagnosis import refuse_unlimited_profit
from sstplan.planning.subproblem.solution import Clearing
from sstplan.progress import counter
from sstplan.study.planning.study import Future, Study

if TYPE_CHECKING:
    from sstplan.assessment.replay.cache import Cache


@dataclass(frozen=True, eq=False)
class BaselineYear:
    """Arrays are by day. The last three are in single precision, since they are only started from."""

    totals: Floats
    traded: Floats
    """By step, the output of each market's purchase and sale."""
    output: Floats
    island_price: Floats
    constraint_price: Floats

    def clearing(self, system: System) -> Clearing:
        """Of the system's days. Constraints that have been added since have no price."""
        output, island, known = (
            system.scenarios.laid_out(each).astype(float)
            for each in (self.output, self.island_price, self.constraint_price)
        )
        return Clearing.without_units(system, output, island, known)


Baseline = list[list[BaselineYear]]
"""By future and year."""


def solve_baseline(setting: Setting, workers: Workers, show: Callable[[str], None], cache: "Cache") -> Baseline:
    """Raises `InputError`, naming the day and the cause, if one is infeasible or its profit has no limit."""
    study, days = setting.study, np.arange(len(setting.days.labels))
    alike = [
        [(number, year) if year and _grows(study, future) else (0, 0) for year in range(study.life.years)]
        for number, future in enumerate(study.futures)
    ]
    distinct, chunks = (
        sorted({key for keys in alike for key in keys}),
        [days] if study.demand_charges or (study.network.stores and study.linked) else setting.chunks(days),
    )
    workers.share(setting)
    tasks, years = [(*key, chunk) for key in distinct for chunk in chunks], {}
    parts = cache.results(partial(workers.map, _solve_chunk), tasks, tasks)
    done = counter(show, "without storage", len(distinct), "years")
    for key in distinct:
        years[key] = BaselineYear(*map(np.concatenate, zip(*(next(parts) for _ in chunks), strict=True)))
        done(len(years))
    return [[years[key] for key in keys] for keys in alike]


def _grows(study: Study, future: Future) -> bool:
    rates = (future.demand_growth, future.renewable_growth, future.fuel_price_growth, future.market_price_growth)
    return any(rates) or any(supply.growth for supply in study.supplies)


def _solve_chunk(setting: Setting, future: int, year: int, days: Ints) -> tuple[Floats, ...]:
    daily = setting.study.network.stores and not setting.study.linked
    system = setting.system(future, year, days) if daily else setting.system(future, year, days[:1], len(days))
    system, clearing = secure_baseline(system, "auto")
    refuse_unlimited_profit(system, clearing)
    schedule = schedule_from(system, clearing)
    kept = (clearing.output, clearing.island_price, clearing.constraint_price[:, :, : system.constraints.fixed])
    traded = schedule.output[:, :, traded_supplies(setting.study)]
    return totals(system, schedule), system.by_day(traded), *(system.by_day(each).astype(np.float32) for each in kept)
