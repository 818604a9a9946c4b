"""Running a design in every year of every future, one year at a time, and checking each."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Flags, Floats
from sstplan.parallel.threads import Team, ThreadTeam
from sstplan.parallel.workers import Workers
from sstplan.planning.checks.verify import verify
from sstplan.planning.design import Design, unit_order
from sstplan.planning.evaluation.audit import Audit, Drivers, StoredClearing, schedule_of
from sstplan.planning.evaluation.baselines import Baselines, alike_years
from sstplan.planning.model.problem import Problem
from sstplan.planning.subproblem.active_set import ActiveSet
from sstplan.planning.subproblem.contingencies import Pairs, broken_pairs
from sstplan.planning.subproblem.dispatcher import TIE_BREAK, Dispatcher, SolverName
from sstplan.planning.subproblem.solution import Operation, Sizing
from sstplan.planning.subproblem.solve import Subproblem, members_of
from sstplan.progress import counter


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A design that has been run and checked in all scenarios of a problem."""

    problem: Problem
    design: Design
    audit: Audit
    baselines: Baselines
    shown: Flags
    """By day of the series: whether the ledger has its prices and flows."""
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
    if not design.units and np.array_equal(design.upgrades, baselines.upgrades):
        ledger = baselines.ledger
        nothing = np.zeros((len(ledger.traded), 0))
        audit = Audit(ledger, nothing, nothing, Drivers())
        idle = Evaluation(problem, design, audit, baselines, shown, baselines.cost, baselines.watched)
        return idle, [year.clearing for year in baselines.years]
    alike = alike_years(scenarios, *_conditions_of_units(problem, design))
    distinct = sorted(set(alike))
    tasks = [
        (
            [year for year, first in enumerate(alike) if first == each],
            baselines.years[each].clearing,
            guides[each] if guides else None,
        )
        for each in distinct
    ]
    context = _Context(problem, design, solver, shown, gap)
    workers.share(context)
    if len(tasks) >= workers.count:
        results = workers.map_light(_run_year, tasks)
    else:  # All workers then share each year.
        results = (_run_year(context, *task, workers.team) for task in tasks)
    solved, done = dict[int, _Year](), counter(workers.phase, "Running that plan in every year", len(tasks), "years")
    for first, year in zip(distinct, results, strict=True):
        if year is None:
            return None
        solved[first] = year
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
    growth = [(1 + each.growth) ** scenarios.year for each in problem.study.reserves]
    return [*tables, *growth, design.firm.T[scenarios.year]]


def _run_year(
    context: _Context, years: list[int], baseline: StoredClearing, guide: ActiveSet | None, team: Team | None = None
) -> _Year | None:
    """Run the design in the first of some years that are alike, and check that dispatch in each of them."""
    problem, design, whole = context.problem, context.design, context.problem.system
    study, rows_of_year = problem.study, whole.scenarios.years()
    system = whole.take(rows_of_year[years[0]]).of_study(whole.scenarios.study.with_upgrades(design.upgrades))
    share = float(system.scenarios.probability.sum())
    operation: Operation | None = None
    while operation is None or (pairs := broken_pairs(system, operation.clearing)):
        system = system if operation is None else system.watching(pairs)
        dispatcher = Dispatcher(system, baseline.in_system(system), context.solver)
        dispatcher.team = team or ThreadTeam(1)
        members = members_of(problem.on(system), design.columns, TIE_BREAK * dispatcher.price_unit)
        active_set = guide and ActiveSet.first(system, dispatcher.baseline).with_those_of(guide)
        if (operation := dispatcher.dispatch(members, design.sizes, context.gap * share, active_set)[0]) is None:
            return None
    schedule = schedule_of(system, design, operation)
    cost = operation.running_cost_in(system) / share + design.fixed_cost
    cost += study.upgrade_cost(design.upgrades) * study.capital_per_day
    for year in years:
        scenarios = whole.scenarios.take(rows_of_year[year])
        verify(study, scenarios, schedule, cost * scenarios.probability.sum(), system.size_mw)
    clearing = StoredClearing.of(system, operation.clearing, len(whole.constraints.lower))
    prices_only = replace(clearing, output=clearing.output[:, :, :0].copy())
    watched = list(system.scenarios.study.security.watched)
    return _Year(Audit.of(system, schedule, operation, context.shown), prices_only, cost, watched)
