"""Every day of every year and future without storage. Replays of one study share it."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.assessment.appraisal.income import traded_supplies
from sstplan.assessment.replay.setting import Setting
from sstplan.assessment.replay.totals import totals
from sstplan.parallel.workers import Workers
from sstplan.planning.known_baseline import KnownBaseline
from sstplan.planning.model.system import System
from sstplan.planning.schedule import schedule_from
from sstplan.planning.subproblem.baseline import solve_between
from sstplan.planning.subproblem.contingencies import secure_baseline
from sstplan.planning.subproblem.diagnosis import refuse_unlimited_profit
from sstplan.planning.subproblem.solution import Clearing
from sstplan.progress import counter
from sstplan.study.planning.study import Future, Study

if TYPE_CHECKING:
    from sstplan.assessment.replay.cache import Cache

BRACKETED_FROM, BRACKETED_CELLS = 4, 200_000
"""With so many chunks in a year, a task has all years of its days, in chunks of that size."""
LONG_CELLS = 8_000_000
"""In all years. They take several seconds, so processes are worth starting at once."""
Part = tuple[Floats, ...]
"""The fields of a `BaselineYear`, for some of its days."""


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


def solve_baseline(
    setting: Setting, workers: Workers, show: Callable[[str], None], cache: "Cache", known: KnownBaseline | None
) -> Baseline:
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
    if len(chunks) >= BRACKETED_FROM and not (study.security.outages or study.network.stores or study.upgrades):
        runs, chunks = [list(run) for _, run in groupby(distinct, itemgetter(0))], setting.chunks(days, BRACKETED_CELLS)
    else:
        runs = [[key] for key in distinct]
    if len(distinct) * len(days) * setting.cells_per_day >= LONG_CELLS:
        workers.pool.start()
    workers.share(setting)
    tasks, parts = [(run, chunk) for run in runs for chunk in chunks], defaultdict[tuple[int, int], list[Part]](list)
    done, solved = counter(show, "without storage", len(distinct) * len(days), "days"), 0
    solve = partial(workers.map_light if study.demand_charges else workers.map, _solve_run)  # Peaks are compiled work.
    results = (
        (_recall_run(setting, known, *task) for task in tasks)
        if known and known.suits(study)
        else cache.results(solve, tasks, tasks)
    )
    for (run, chunk), found in zip(tasks, results, strict=True):
        for key, part in zip(run, found, strict=True):
            parts[key].append(part)
        done(solved := solved + len(run) * len(chunk))
    years = {key: BaselineYear(*map(np.concatenate, zip(*parts.pop(key), strict=True))) for key in distinct}
    return [[years[key] for key in keys] for keys in alike]


def _grows(study: Study, future: Future) -> bool:
    rates = (future.demand_growth, future.renewable_growth, future.fuel_price_growth, future.market_price_growth)
    return any(rates) or any(supply.growth for supply in study.supplies)


def _system(setting: Setting, year: tuple[int, int], days: Ints) -> System:
    """With the days as one run, if anything joins them."""
    study = setting.study
    joined = study.linked if study.network.stores else study.demand_charges
    return setting.system(*year, days[:1], len(days)) if joined else setting.system(*year, days)


def _recall_run(setting: Setting, known: KnownBaseline, years: list[tuple[int, int]], days: Ints) -> list[Part]:
    systems = (_system(setting, year, days) for year in years)
    return [_part(setting, system, known.clearing(system)) for system in systems]


def _solve_run(setting: Setting, years: list[tuple[int, int]], days: Ints) -> list[Part]:
    """The first and the last year show which offers and limits matter midway between them, and so on by halves."""
    parts: dict[int, Part] = {}

    def solved(row: int, *around: Clearing) -> Clearing:
        system = _system(setting, years[row], days)
        clearing = solve_between(system, *around) if around else None
        system, clearing = (system, clearing) if clearing else secure_baseline(system, "auto")
        parts[row] = _part(setting, system, clearing)
        return clearing

    def fill(first: int, one: Clearing, last: int, other: Clearing) -> None:
        if (row := (first + last) // 2) > first:
            midway = solved(row, one, other)
            fill(first, one, row, midway)
            fill(row, midway, last, other)

    earliest = solved(0)
    if last := len(years) - 1:
        fill(0, earliest, last, solved(last))
    return [parts[row] for row in range(len(years))]


def _part(setting: Setting, system: System, clearing: Clearing) -> Part:
    refuse_unlimited_profit(system, clearing)
    schedule = schedule_from(system, clearing)
    kept = (clearing.output, clearing.island_price, clearing.constraint_price[:, :, : system.constraints.fixed])
    traded = schedule.output[:, :, traded_supplies(setting.study)]
    return totals(system, schedule), system.by_day(traded), *(system.by_day(each).astype(np.float32) for each in kept)
