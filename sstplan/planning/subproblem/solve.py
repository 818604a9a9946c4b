"""The convex subproblem: the best sizes and dispatch for a list of columns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sstplan.arrays import Floats
from sstplan.parallel.threads import ThreadTeam
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import Rules
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.active_set import ActiveSet, overloaded
from sstplan.planning.subproblem.diagnosis import refuse_unlimited_profit
from sstplan.planning.subproblem.dispatcher import MOST_WIDENINGS, Dispatcher, SolverName
from sstplan.planning.subproblem.fleet import Fleet, Member
from sstplan.planning.subproblem.market import Market
from sstplan.planning.subproblem.sizes import Sizes
from sstplan.planning.subproblem.solution import Clearing, Operation, Sizing

NETWORK_HOURS, SITE_HOURS = 1 / 3, 8
"""A guess at all storage, in hours of the system's size. A start that is far too small costs more than a large one."""
START_ABOVE = 0.3
PENALTY = 30
"""Breaking a soft rule by 1 MW or MWh costs this many times what the dearest candidate would."""


def members_of(problem: Problem, columns: Sequence[Column], throughput_price: float = 0.0) -> list[Member]:
    """Return the columns as members of a fleet."""
    return [
        Member(
            problem.unit(each.candidate), problem.duty(each), problem.nodes[each.candidate].tolist(), throughput_price
        )
        for each in columns
    ]


class Subproblem(Dispatcher):
    """Everything that stays the same during a search. It is what each worker is sent."""

    def __init__(self, problem: Problem, baseline: Clearing, solver: SolverName, approximate: bool = False) -> None:
        """If `approximate`, its plans will be run again before they count, and so need only be nearly feasible."""
        self.approximate = approximate
        super().__init__(problem.system, baseline, solver)
        self.problem, self.baseline_cost = problem, problem.system.cost(baseline.output, baseline.level)
        hours = problem.study.firm.duration_hours if problem.study.firm else 1
        self.penalty = PENALTY * (float((problem.daily_cost @ [max(2 * hours, 1), 1]).max(initial=0)) + self.price_unit)

    def __getstate__(self) -> dict[str, Any]:
        state = {key: value for key, value in vars(self).items() if key != "system"}
        return state | {"team": ThreadTeam(1), "solves": 0}

    @cached_property
    def system(self) -> System:  # type: ignore[override]
        return self.problem.system

    def without_storage(self, rules: Rules, strictness: float = 1.0) -> Sizing:
        market = Market(self.system.take(np.arange(1)), self.price_unit)
        sizes = Sizes(self.problem, market, (), rules, np.zeros(0), strictness * self.penalty)
        return sizes.sizing(Operation.without_units(self.baseline), None, self.baseline_cost)

    def solve(
        self,
        columns: Sequence[Column],
        rules: Rules,
        active_set: ActiveSet,
        gap: float,
        near: Mapping[Column, float] | None = None,
        throughput_price: float = 0.0,
        strictness: float = 1.0,
    ) -> Sizing | None:
        """The best sizes within the active set, to a duality gap of `gap` a day; None if every solver fails.

        `near` has energies to start from. `strictness` multiplies the penalty for breaking a soft rule.
        """
        if not columns:
            return self.without_storage(rules, strictness)
        market, start = self.market(active_set), self._first_sizes(columns, rules, near or {})
        sizes = Sizes(self.problem, market, columns, rules, start, strictness * self.penalty)
        members = members_of(self.problem, [columns[pool[0]] for pool in sizes.pools], throughput_price)
        fleet = Fleet(market, members, sizes.joining, sizes.of_devices, self.baseline, sizes.shortfall)
        if (solved := self.clear(fleet, active_set, gap)) is None:
            if active_set.free.all():
                return None
            everything = replace(active_set, free=np.ones_like(active_set.free))
            return self.solve(columns, rules, everything, gap, near, throughput_price, strictness)
        sizing = sizes.sizing(*solved, solved[0].running_cost_in(self.system))
        if not overloaded(self.system, sizing.clearing.level):
            refuse_unlimited_profit(self.system, sizing.clearing, sizing.firm)
        return sizing

    def solve_feasibly(
        self,
        columns: Sequence[Column],
        rules: Rules,
        active_set: ActiveSet,
        gap: float,
        near: Mapping[Column, float] | None = None,
        throughput_price: float = 0.0,
        strictness: float = 1.0,
    ) -> tuple[Sizing | None, ActiveSet]:
        """Solve, widening the active set until no line is overloaded."""
        for _ in range(MOST_WIDENINGS):
            sizing = self.solve(columns, rules, active_set, gap, near, throughput_price, strictness)
            if sizing is None or not overloaded(self.system, sizing.clearing.level):
                return sizing, active_set
            active_set, before = active_set.widened(self.system, self.baseline, sizing.clearing), active_set
            if active_set.count() == before.count():
                break
        return None, active_set

    def _first_sizes(self, columns: Sequence[Column], rules: Rules, had: Mapping[Column, float]) -> Floats:
        """Each unit's energy to start from: a little above what it had, or its share of a guess at the total."""
        system, firm = self.system, self.problem.study.firm
        hours = NETWORK_HOURS if len(system.flows.lines) or system.periods.peaks else SITE_HOURS
        total = max(sum(had.values()), 1e-3 * system.size_mw) if had else hours * system.size_mw
        total = max(total, 2 * firm.min_power_mw * firm.duration_hours if firm else 0)
        total = max([total, *(2 * float(need.max()) for need in system.needs.values())])
        least = rules.least[[column.candidate for column in columns], 0]
        return np.maximum([had.get(column, 0.0) for column in columns], least) + START_ABOVE * total / len(columns)
