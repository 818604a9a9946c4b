"""Running a design in every year of every future, one year at a time, and checking each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Flags, Floats
from sstplan.parallel.threads import Team, ThreadTeam
from sstplan.parallel.workers import Workers
from sstplan.planning.checks.verify import verify
from sstplan.planning.design import Design, unit_order
from sstplan.planning.evaluation.audit import Audit, Drivers, StoredClearing, schedule_of
from sstplan.planning.evaluation.baselines import Baselines, alike_years
from sstplan.planning.model.features import service_growth
from sstplan.planning.model.problem import Problem
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.active_set import ActiveSet
from sstplan.planning.subproblem.contingencies import Pairs, broken_pairs
from sstplan.planning.subproblem.dispatcher import TIE_BREAK, Dispatcher, Solved, SolverName
from sstplan.planning.subproblem.sizes import falls_short
from sstplan.planning.subproblem.solution import Operation, Sizing
from sstplan.planning.subproblem.solve import Subproblem, members_of
from sstplan.progress import counter

MOST_YEARS_IN_A_RUN = 5
"""Each year of a run starts from the dispatch of the one before, which saves up to half of its iterations."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A design that has been run and checked in all scenarios of a problem."""

    problem: Problem
    design: Design
    audit: Audit
    baselines: Baselines
    shown: Flags
    """Whether the ledger has the prices and flows of each day of the series."""
    cost: float
    watched: Pairs
    """The limits after outages that the years needed."""

    @classmethod
    def of(cls, subproblem: Subproblem, sizing: Sizing, shown: Flags) -> "Evaluation":
        """Return the evaluation of a plan that was sized on all scenarios at once, and so needs no further solve."""
        problem, system = subproblem.problem, subproblem.system
        design, operation = Design.of(problem, sizing), sizing.of_units(unit_order(problem, sizing))
        schedule = schedule_of(system, design, operation)
        verify(problem.study, system.scenarios, schedule, sizing.cost, system.size_mw)
        audit, baselines = (
            Audit.of(system, schedule, operation, shown),
            Baselines.of(system, subproblem.baseline, shown),
        )
        return cls(problem, design, audit, baselines, shown, sizing.cost, baselines.watched)

    @property
    def benefit(self) -> float:
        return self.baselines.cost - self.cost


class _Context(NamedTuple):
    problem: Problem
    design: Design
    solver: SolverName
    shown: Flags
    gap: float
    """The duality gap of a solve, as money on a mean day of its year."""


class _Task(NamedTuple):
    years: list[int]
    """Years that are alike. The first is solved, and that dispatch is checked in each."""
    baseline: StoredClearing
    guide: ActiveSet | None


class _Year(NamedTuple):
    audit: Audit
    clearing: StoredClearing
    cost: float
    """What a mean day of it costs, with the design's share of capital."""
    watched: Pairs


def evaluate(
    problem: Problem,
    design: Design,
    baselines: Baselines,
    solver: SolverName,
    shown: Flags,
    gap: float,
    workers: Workers,
    guides: list[ActiveSet] | None = None,
) -> tuple[Evaluation, list[StoredClearing]] | None:
    """Return the design's evaluation and each year's prices, or None if no solver can run it in some year.

    `guides` has, for each year of each future, the offers and limits that mattered in a year much like it.
    """
    scenarios = problem.scenarios
    if not design.units and np.array_equal(design.added_mw, baselines.added_mw):
        ledger = baselines.ledger
        nothing = np.zeros((len(ledger.traded), 0))
        audit = Audit(ledger, nothing, nothing, Drivers())
        idle = Evaluation(problem, design, audit, baselines, shown, baselines.cost, baselines.watched)
        return idle, [year.clearing for year in baselines.years]
    alike = alike_years(scenarios, *_conditions_of_units(problem, design))
    tasks = {
        first: _Task(
            [year for year, each in enumerate(alike) if each == first],
            baselines.years[first].clearing,
            guides[first] if guides else None,
        )
        for first in sorted(set(alike))
    }
    runs, context = _runs(problem, design, list(tasks), workers.count), _Context(problem, design, solver, shown, gap)
    arguments = [([tasks[first] for first in run],) for run in runs]
    workers.share(context)
    if len(runs) >= workers.count:
        results = workers.map_light(_run_years, arguments)
    else:  # All workers then share each year.
        results = (_run_years(context, *each, workers.team) for each in arguments)
    solved, done = dict[int, _Year](), counter(workers.phase, "Running that plan in every year", len(tasks), "years")
    for run, found in zip(runs, results, strict=True):
        if found is None:
            return None
        solved.update(zip(run, found, strict=True))
        done(len(solved))
    years = [solved[first] for first in alike]
    shares = np.array([scenarios.probability[rows].sum() for rows in scenarios.years()])
    audit, cost = Audit.joined([year.audit for year in years], shares), float(shares @ [year.cost for year in years])
    watched = list(dict.fromkeys(pair for year in years for pair in year.watched))
    return Evaluation(problem, design, audit, baselines, shown, cost, watched), [year.clearing for year in years]


def _conditions_of_units(problem: Problem, design: Design) -> list[Floats]:
    """Return all that tells one year from another for the design's units, as tables by scenario."""
    scenarios, duties = problem.scenarios, [problem.duty(each) for each in design.columns]
    tables = [np.asarray(table, float) for each in duties for table in (each.capacity, each.serving, each.pace)]
    return [*tables, *service_growth(scenarios), design.firm.T[scenarios.year]]


def _runs(problem: Problem, design: Design, years: list[int], workers: int) -> list[list[int]]:
    """Return the years in runs with the same units in service, as many for each worker."""
    rows, count = problem.scenarios.years(), len(problem.scenarios)
    serving = [np.broadcast_to(problem.duty(each).serving, (count, 1)) for each in design.columns]
    length = math.ceil(len(years) / (workers * math.ceil(len(years) / (workers * MOST_YEARS_IN_A_RUN))))
    stretches = [list(run) for _, run in groupby(years, lambda year: [each[rows[year][0], 0] for each in serving])]
    return [each[start : start + length] for each in stretches for start in range(0, len(each), length)]


def _run_years(context: _Context, tasks: Sequence[_Task], team: Team | None = None) -> list[_Year] | None:
    """Return the checked dispatch of each year in turn, or None if the design fails in one of them."""
    whole, design = context.problem.system, context.design
    expanded = whole.scenarios.study.with_expansions(design.added_mw)
    years: list[_Year] = []
    solved: Solved | None = None
    for task in tasks:
        system = whole.take(whole.scenarios.years()[task.years[0]]).of_study(expanded)
        system = system.watching(years[-1].watched) if years and years[-1].watched else system
        solved = _dispatch(context, task, system, solved, team)
        while solved and (pairs := broken_pairs(system, solved[0].clearing)):
            system = system.watching(pairs)
            solved = _dispatch(context, task, system, None, team)
        if solved is None or falls_short(system, solved[0]):
            return None
        years.append(_checked_year(context, task.years, system, solved[0]))
    return years


def _dispatch(
    context: _Context, task: _Task, system: System, earlier: Solved | None, team: Team | None
) -> Solved | None:
    dispatcher = Dispatcher(system, task.baseline.in_system(system), context.solver)
    dispatcher.team = team or ThreadTeam(1)
    members = members_of(context.problem.on(system), context.design.columns, TIE_BREAK * dispatcher.price_unit)
    active_set = task.guide and ActiveSet.first(system, dispatcher.baseline).with_those_of(task.guide)
    gap = context.gap * float(system.scenarios.probability.sum())
    return dispatcher.dispatch(members, context.design.sizes, gap, active_set, earlier)[0]


def _checked_year(context: _Context, years: list[int], system: System, operation: Operation) -> _Year:
    """Return what is kept of a dispatch, once it has been verified in each of these years."""
    design, whole, study = context.design, context.problem.system, context.problem.study
    rows_of_year, share = whole.scenarios.years(), float(system.scenarios.probability.sum())
    schedule = schedule_of(system, design, operation)
    cost = operation.running_cost_in(system) / share + design.fixed_cost
    cost += sum(study.expansion_costs(design.added_mw).values())
    for year in years:
        scenarios = whole.scenarios.take(rows_of_year[year])
        verify(study, scenarios, schedule, cost * scenarios.probability.sum(), system.size_mw)
    clearing = StoredClearing.of(system, operation.clearing, len(whole.constraints.lower))
    prices_only = replace(clearing, output=clearing.output[:, :, :0].copy())
    watched = list(system.scenarios.study.security.watched)
    return _Year(Audit.of(system, schedule, operation, context.shown), prices_only, cost, watched)
