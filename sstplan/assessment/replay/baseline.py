"""Every day of every year and future without storage. It does not depend on the plan, so replays can share it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.assessment.replay.ledger import schedule_of_days, totals
from sstplan.assessment.replay.lookahead import Lookahead
from sstplan.assessment.replay.setting import Setting
from sstplan.errors import SolverError
from sstplan.parallel.workers import Workers
from sstplan.planning.model.system import System
from sstplan.planning.schedule import Schedule
from sstplan.planning.search import Options, search
from sstplan.series.days import Days
from sstplan.solvers.program import Failure
from sstplan.study.planning.study import Future, Study

PROGRAM_CELLS = 3_000
"""Small days are solved several at a time, up to this size."""


@dataclass(frozen=True, eq=False)
class Baseline:
    """Arrays are by future, year and day."""

    totals: Floats
    price_range: Floats
    """The day's least and greatest price at each bus."""
    mean_price: Floats
    """By step, over the buses."""


def solve_baseline(setting: Setting, workers: Workers, show: Callable[[str], None]) -> Baseline:
    study, days = setting.study, np.arange(len(setting.days.labels))
    alike = [
        [(number, year) if year and _grows(study, future) else (0, 0) for year in range(study.life.years)]
        for number, future in enumerate(study.futures)
    ]
    distinct = sorted({key for keys in alike for key in keys})
    tasks = [(*key, chunk) for key in distinct for chunk in setting.chunks(days)]
    workers.share(setting)
    parts, done = [], 0
    for part in workers.map(_solve_chunk, tasks):
        parts.append(part)
        done += len(part[0])
        show(f"without storage, {done:,} of {len(distinct) * len(days):,} days")
    which = np.array([[distinct.index(key) for key in keys] for keys in alike])
    joined = (np.concatenate(each) for each in zip(*parts, strict=True))
    return Baseline(*(each.reshape(len(distinct), len(days), *each.shape[1:])[which] for each in joined))


def _grows(study: Study, future: Future) -> bool:
    rates = (future.demand_growth, future.renewable_growth, future.fuel_price_growth, future.market_price_growth)
    return any(rates) or any(supply.growth for supply in study.supplies)


def _solve_chunk(setting: Setting, future: int, year: int, days: Ints) -> tuple[Floats, Floats, Floats]:
    system = setting.system(future, year, days)
    schedule = baseline_schedule(setting, system)
    price_range = np.stack([schedule.price.min(axis=1), schedule.price.max(axis=1)], axis=1)
    return totals(system, schedule), price_range, schedule.price.mean(axis=2)


def baseline_schedule(setting: Setting, system: System) -> Schedule:
    """Raises `InputError`, naming the day and the cause, if one is infeasible or its profit has no limit."""
    groups = setting.chunks(np.arange(len(system.weight)), PROGRAM_CELLS)
    lookaheads = {length: Lookahead(setting, length) for length in {len(rows) for rows in groups}}
    solved = []
    for rows in groups:
        outcome = lookaheads[len(rows)].without_storage(system, rows)
        if isinstance(outcome, Failure):
            _explain(setting, system.scenarios.day[rows], outcome.detail)
        if np.abs(outcome.output[:, :, system.unlimited]).max(initial=0) > 0.99 * system.unlimited_mw:
            _explain(setting, system.scenarios.day[rows], "a supply without limit runs away")
        solved.append(outcome)
    return schedule_of_days(system, solved)


def _explain(setting: Setting, days: Ints, detail: str) -> NoReturn:
    """The planner says what is wrong with a day. A second day is there to make it name the first."""
    study, rows = setting.study, np.append(days, days[-1])
    suspects = select_days(setting.days, rows, np.ones(len(rows)))
    search(replace(study, candidates=(), profiles=replace(study.profiles, days=suspects)), Options(workers=1))
    raise SolverError(f"No solver could dispatch day {suspects.labels[0]} without storage ({detail}).")


def select_days(days: Days, rows: Ints, weights: Floats) -> Days:
    columns = {name: values[rows] for name, values in days.columns.items()}
    return Days(tuple(days.labels[row] for row in rows), weights, days.steps, columns)
