"""Solving the convex subproblem for a list of units, with one solver after another until one succeeds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sstplan.arrays import Floats
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import Rules
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.active_set import ActiveSet, overloaded
from sstplan.planning.subproblem.built_in import BuiltIn, dense_entries
from sstplan.planning.subproblem.diagnosis import refuse_unlimited_profit
from sstplan.planning.subproblem.fleet import Fleet
from sstplan.planning.subproblem.kirchhoff import Kirchhoff
from sstplan.planning.subproblem.market import Market, typical_price
from sstplan.planning.subproblem.solution import Clearing, Sizing
from sstplan.solvers import chain
from sstplan.solvers.program import Solution
from sstplan.study.planning.study import Study

SolverName = Literal["auto", "piqp", "clarabel", "ipopt"]

CHAINS: dict[str, tuple[str, ...]] = {
    "auto": ("piqp", "clarabel"),
    "piqp": ("piqp", "clarabel"),
    "clarabel": ("clarabel", "piqp"),
    "ipopt": ("ipopt", "clarabel", "piqp"),
}
MOST_DENSE_ENTRIES = 350_000_000
"""Beyond this the built-in method would need about 3 GB, and a general solver takes over."""
MOST_WIDENINGS = 30
NETWORK_HOURS, SITE_HOURS = 1 / 3, 8
"""A guess at all storage, in hours of the system's size. A start that is far too small costs more than a large one."""
START_ABOVE = 0.3


class Subproblem:
    """Everything that stays the same during a search. It is what each worker is sent."""

    def __init__(self, problem: Problem, baseline: Clearing, solver: SolverName) -> None:
        self.problem, self.baseline, self.solver = problem, baseline, solver
        system = problem.system
        self.price_unit = typical_price(system, baseline)
        self.baseline_cost = float(
            sum(system.costs(baseline.output, baseline.level).values()) @ system.scenarios.probability
        )
        self.least_gap = 1e-10 * 24 * system.size_mw * self.price_unit
        """About the least duality gap that rounding lets a solver reach."""
        self.pulse: Callable[[], None] = lambda: None

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.problem.system, self.problem.study, self.baseline, self.solver)

    def without_storage(self, rules: Rules) -> Sizing:
        sizes, cost = np.zeros((0, 2)), self.baseline_cost + rules.constant
        return Sizing(self.baseline, (), sizes, (), np.zeros(len(rules.rows)), sizes, cost)

    def solve(
        self,
        columns: Sequence[Column],
        rules: Rules,
        active_set: ActiveSet,
        gap: float,
        near: Mapping[Column, float] | None = None,
        throughput_price: float = 0.0,
    ) -> Sizing | None:
        """The best sizes within the active set, to a duality gap of `gap` a day; None if every solver fails."""
        if not columns:
            return self.without_storage(rules)
        market = Market(self.problem.system, self.price_unit, active_set.free, self.baseline.output)
        fleet = Fleet(self.problem, market, columns, rules, throughput_price)
        gap = max(gap, self.least_gap) / market.money_unit
        sizing = None
        if self.solver == "auto" and dense_entries(fleet, active_set.free, active_set.watched) <= MOST_DENSE_ENTRIES:
            sizing = BuiltIn(fleet, active_set.watched).solve(self.baseline, _first_sizes(fleet, near), gap, self.pulse)
        if sizing is None:
            self.pulse()
            model = Kirchhoff(market, fleet)
            outcome = chain.solve(model.program, CHAINS[self.solver], gap)
            sizing = model.sizing(outcome) if isinstance(outcome, Solution) else None
        if sizing is None and not active_set.free.all():
            everything = replace(active_set, free=np.ones_like(active_set.free))
            return self.solve(columns, rules, everything, gap * market.money_unit, near, throughput_price)
        if sizing is not None and not overloaded(self.problem.system, sizing.clearing.level):
            refuse_unlimited_profit(self.problem.system, sizing.clearing)
        return sizing

    def solve_feasibly(
        self,
        columns: Sequence[Column],
        rules: Rules,
        active_set: ActiveSet,
        gap: float,
        near: Mapping[Column, float] | None = None,
        throughput_price: float = 0.0,
    ) -> tuple[Sizing | None, ActiveSet]:
        """Solve, widening the active set until no line is overloaded."""
        for _ in range(MOST_WIDENINGS):
            sizing = self.solve(columns, rules, active_set, gap, near, throughput_price)
            if sizing is None or not overloaded(self.problem.system, sizing.clearing.level):
                return sizing, active_set
            active_set, before = active_set.widened(self.problem.system, self.baseline, sizing.clearing), active_set
            if active_set.count() == before.count():
                break
        return None, active_set


def _rebuild(system: System, study: Study, baseline: Clearing, solver: SolverName) -> Subproblem:
    return Subproblem(Problem(system, study), baseline, solver)


def _first_sizes(fleet: Fleet, near: Mapping[Column, float] | None) -> Floats:
    """Each unit's energy to start from: a little above what it had, or its share of a guess at the total."""
    had, system = near or {}, fleet.problem.system
    hours = NETWORK_HOURS if len(system.flows.lines) else SITE_HOURS
    total = max(sum(had.values()), 1e-3 * system.size_mw) if had else hours * system.size_mw
    least = fleet.rules.least[fleet.candidate, 0]
    return np.maximum([had.get(column, 0.0) for column in fleet.columns], least) + START_ABOVE * total / len(
        fleet.columns
    )
