"""Every day of every year and future without storage. A search, its plans and their replays all share it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.parallel.workers import Workers
from sstplan.planning.checks.verify import verify
from sstplan.planning.design import Design
from sstplan.planning.evaluation.audit import StoredClearing, schedule_of
from sstplan.planning.evaluation.ledger import Ledger
from sstplan.planning.model.features import has_period_rows
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.baseline import solve_between
from sstplan.planning.subproblem.contingencies import Pairs, secure_baseline
from sstplan.planning.subproblem.diagnosis import refuse_unlimited_profit
from sstplan.planning.subproblem.dispatcher import SolverName
from sstplan.planning.subproblem.solution import Clearing, Operation
from sstplan.progress import counter
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

CHUNK_CELLS = 200_000
"""Days times steps times the network's elements, in the part of a year that is solved at once."""
LONG_CELLS = 8_000_000
"""So many in all years take several seconds, and processes are then worth starting at once."""

Tasks = Sequence[tuple[Any, ...]]
Through = Callable[[Callable[[Tasks], Iterator[Any]], Tasks], Iterator[Any]]
"""Stands between tasks and the function that runs them, as a cache does."""


@dataclass(frozen=True, eq=False)
class BaselineDays:
    ledger: Ledger
    clearing: StoredClearing


@dataclass(frozen=True, eq=False)
class Baselines:
    conditions: tuple[object, ...]
    years: list[BaselineDays]
    """The years of each future follow each other. Years that are alike share an entry."""
    added_mw: Floats
    """The size of each expansion that is best built without storage."""
    watched: Pairs
    """The limits after outages that any year needs."""
    cost: float

    @classmethod
    def of(cls, system: System, clearing: Clearing, shown: Flags) -> "Baselines":
        """Return what is kept of a baseline that was solved for all scenarios at once."""
        scenarios, count = system.scenarios, len(system.scenarios.years())
        design = Design.without_storage(scenarios.study.life.years, system.added_mw(clearing.output))
        ledger = Ledger.of(system, schedule_of(system, design, Operation.without_units(clearing)), shown)
        stored = StoredClearing.of(system, clearing, len(system.constraints.lower))
        years = list(map(BaselineDays, ledger.split(count), stored.split(count)))
        watched, cost = list(scenarios.study.security.watched), system.cost(clearing.output, clearing.level)
        built = replace(scenarios, study=scenarios.study.with_expansions(design.added_mw))
        return cls(_conditions(built), years, design.added_mw, watched, cost)

    def suit(self, scenarios: Scenarios) -> bool:
        """Return whether these are the baselines of those scenarios."""
        return self.conditions == _conditions(scenarios)

    def around(self, system: System) -> list[Clearing]:
        """Return the baselines of the years just before and just after each of the system's stages, or single years."""
        scenarios, years = system.scenarios, system.scenarios.study.life.years
        middle, sides = scenarios.blended(np.arange(years, dtype=float)).round(9), list[list[Clearing]]()
        for rows in scenarios.years():
            first, own = years * scenarios.future[rows[0]], middle[scenarios.year[rows[0]]]
            stage = system.take(slice(rows[0], rows[-1] + 1))
            nearest = (self.years[first + side(own)] for side in (math.floor, math.ceil))
            sides.append([each.clearing.in_system(stage) for each in nearest])
        return [Clearing.joined(side) for side in zip(*sides, strict=True)]

    @property
    def ledger(self) -> Ledger:
        return Ledger.joined([year.ledger for year in self.years])


def _conditions(scenarios: Scenarios) -> tuple[object, ...]:
    """Return the files and days, and what refining or comparing can change in a baseline without changing those."""
    study = scenarios.study
    stores_linked = bool(study.network.stores) and study.linked
    sizes = tuple(each.max_mw for each in study.expansions)
    return (
        study.fingerprint,
        scenarios.days.labels,
        study.security.voltage_margins,
        sizes,
        stores_linked,
        study.billed_by_month,
    )


def alike_years(scenarios: Scenarios, *further: Floats) -> list[int]:
    """Return, for each year of each future, the first that is the same in conditions and in these tables."""
    table, firsts = np.column_stack([scenarios.conditions(), *further]), dict[bytes, int]()
    return [firsts.setdefault(table[rows[0]].tobytes(), number) for number, rows in enumerate(scenarios.years())]


class _Context(NamedTuple):
    system: System
    solver: SolverName
    shown: Flags


def solve_baselines(
    system: System, solver: SolverName, shown: Flags, workers: Workers, through: Through = lambda run, tasks: run(tasks)
) -> Baselines:
    """Solve and check all the system's scenarios, in parts of a year.

    Raises `InputError`, naming the day and the cause, if one is infeasible or its profit has no limit.
    """
    scenarios, study = system.scenarios, system.scenarios.study
    if not all(each.built for each in study.expansions):  # Their sizes join all years.
        system, clearing = secure_baseline(System(scenarios, system.scale), solver, workers)
        refuse_unlimited_profit(system, clearing)
        return Baselines.of(system, clearing, shown)
    alike, years, days = alike_years(scenarios), scenarios.years(), len(scenarios.days.labels)
    distinct, cells = sorted(set(alike)), days * study.cells_per_day
    chunks = np.array_split(np.arange(days), 1 if _joins_days(study) else min(-(-cells // CHUNK_CELLS), days))
    runs = [[each] for each in distinct]
    if solves_between(study, solver):
        runs = [list(run) for _, run in groupby(distinct, lambda each: scenarios.future[years[each][0]])]
    long = len(distinct) * cells >= LONG_CELLS
    if long:
        workers.pool.start()
    workers.share(_Context(System(scenarios, system.scale), solver, shown))
    tasks = [(run, chunk) for run in runs for chunk in chunks]
    solved = through(partial(workers.map if long else workers.map_light, _solve_run), tasks)
    done, count = counter(workers.phase, "Solving without storage", len(distinct) * days, "days"), 0
    parts, watched = defaultdict[int, list[BaselineDays]](list), list(study.security.watched)
    for (run, chunk), (found, pairs) in zip(tasks, solved, strict=True):
        for year, part in zip(run, found, strict=True):
            parts[year].append(part)
        watched = list(dict.fromkeys([*watched, *pairs]))
        done(count := count + len(run) * len(chunk))
    joined = {year: _joined(parts.pop(year)) for year in distinct}
    daily_cost = np.concatenate([joined[year].ledger.daily_cost for year in alike])
    added_mw, cost = np.array([each.max_mw for each in study.expansions]), scenarios.daily().probability @ daily_cost
    cost += sum(study.expansion_costs(added_mw).values())
    return Baselines(_conditions(scenarios), [joined[year] for year in alike], added_mw, watched, float(cost))


def solves_between(study: Study, solver: SolverName) -> bool:
    """Return whether a year is solved on the offers and limits that matter in an earlier and a later one."""
    sized = study.upgrades or not all(each.built for each in study.plants)
    joined = study.security.outages or study.network.stores or sized or has_period_rows(study)
    return solver == "auto" and bool(study.network.branches) and not joined


def _joins_days(study: Study) -> bool:
    return has_period_rows(study) or bool(study.network.stores and study.linked)


def _joined(parts: Sequence[BaselineDays]) -> BaselineDays:
    ledger = Ledger.joined([each.ledger for each in parts])
    return BaselineDays(ledger, StoredClearing.joined([each.clearing for each in parts]))


def _solve_run(context: _Context, years: list[int], days: Ints) -> tuple[list[BaselineDays], Pairs]:
    """The first and the last year show which offers and limits matter midway between them, and so on by halves."""
    whole, parts, watched = context.system, dict[int, BaselineDays](), list[tuple[int, int]]()
    rows_of_year = whole.scenarios.years()

    def solved(row: int, *around: Clearing) -> Clearing:
        scenarios = whole.scenarios.take(rows_of_year[years[row]])
        scenarios = scenarios if _joins_days(scenarios.study) else scenarios.daily().take(days)
        weight = scenarios.probability if _joins_days(scenarios.study) else np.ones(len(scenarios))
        system = System(replace(scenarios, probability=weight / weight.sum()), whole.scale)
        clearing = solve_between(system, *around) if around else None
        system, clearing = (system, clearing) if clearing else secure_baseline(system, context.solver)
        watched.extend(system.scenarios.study.security.watched)
        stored = StoredClearing.of(system, clearing, len(whole.constraints.lower))
        parts[row] = BaselineDays(_checked_ledger(system, clearing, context.shown), stored)
        return clearing

    def fill(first: int, one: Clearing, last: int, other: Clearing) -> None:
        if (row := (first + last) // 2) > first:
            midway = solved(row, one, other)
            fill(first, one, row, midway)
            fill(row, midway, last, other)

    earliest = solved(0)
    if last := len(years) - 1:
        fill(0, earliest, last, solved(last))
    return [parts[row] for row in range(len(years))], watched


def _checked_ledger(system: System, clearing: Clearing, shown: Flags) -> Ledger:
    refuse_unlimited_profit(system, clearing)
    study = system.scenarios.study
    design = Design.without_storage(study.life.years, system.added_mw(clearing.output))
    schedule = schedule_of(system, design, Operation.without_units(clearing))
    cost = system.cost(clearing.output, clearing.level) + sum(study.expansion_costs(design.added_mw).values())
    verify(study.without_storage(), system.scenarios, schedule, cost, system.size_mw)
    return Ledger.of(system, schedule, shown)
