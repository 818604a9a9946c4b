"""Solving the convex subproblem for a list of units, with one solver after another until one succeeds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sstplan.arrays import Floats
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import Rules
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.active_set import Focus, overloaded
from sstplan.planning.subproblem.diagnosis import refuse_unlimited_profit
from sstplan.planning.subproblem.formulation import Fleet, Market, typical_price
from sstplan.planning.subproblem.kirchhoff import Kirchhoff
from sstplan.planning.subproblem.newton import Mapper, Newton
from sstplan.planning.subproblem.solution import Dispatch, Operation
from sstplan.solvers import chain, interior
from sstplan.solvers.program import Solution
from sstplan.study.planning.scenarios import Scenarios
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


class Master:
    """Everything that stays the same during a search. It is what each worker is sent."""

    def __init__(self, problem: Problem, baseline: Dispatch, solver: SolverName) -> None:
        self.problem, self.baseline, self.solver = problem, baseline, solver
        system = problem.system
        self.price_unit = typical_price(system, baseline)
        self.baseline_cost = float(
            sum(system.costs(baseline.output, baseline.flow).values()) @ system.scenarios.probability
        )
        self.least_gap = 1e-10 * 24 * system.size_mw * self.price_unit
        """About the least duality gap that rounding lets a solver reach."""
        self.mapper: Mapper = map
        self.pulse: Callable[[], None] = lambda: None

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.problem.system.scenarios, self.problem.study, self.baseline, self.solver)

    def without_storage(self, rules: Rules) -> Operation:
        nothing = np.zeros((len(self.baseline.price), 0, self.problem.system.steps))
        sizes, cost = np.zeros((0, 2)), self.baseline_cost + rules.constant
        return Operation(self.baseline, (), sizes, nothing, nothing, nothing, np.zeros(len(rules.rows)), sizes, cost)

    def solve(
        self,
        columns: Sequence[Column],
        rules: Rules,
        focus: Focus,
        gap: float,
        near: Mapping[Column, float] | None = None,
        throughput_price: float = 0.0,
    ) -> Operation | None:
        """The best sizes and dispatch within the focus, to a duality gap of `gap` a day; None if every solver fails."""
        if not columns:
            return self.without_storage(rules)
        market = Market(self.problem.system, self.price_unit, focus.free, self.baseline.output)
        fleet = Fleet(self.problem, market, columns, rules, throughput_price)
        gap = max(gap, self.least_gap) / market.money_unit
        operation = None
        if (
            self.solver == "auto"
            and not fleet.units.envelopes.shape[0]
            and _dense_entries(fleet, focus) <= MOST_DENSE_ENTRIES
        ):
            newton = Newton(fleet, focus.watched, self.mapper)
            with np.errstate(all="ignore"):
                outcome = interior.solve(
                    newton, *newton.start(self.baseline, _first_sizes(fleet, near)), gap, self.pulse
                )
            operation = newton.operation(outcome) if isinstance(outcome, Solution) else None
        if operation is None:
            self.pulse()
            model = Kirchhoff(market, fleet)
            outcome = chain.solve(model.program, CHAINS[self.solver], gap)
            operation = model.operation(outcome) if isinstance(outcome, Solution) else None
        if operation is None and not focus.free.all():
            everything = replace(focus, free=np.ones_like(focus.free))
            return self.solve(columns, rules, everything, gap * market.money_unit, near, throughput_price)
        if operation is not None and not overloaded(self.problem.system, operation.dispatch.flow):
            refuse_unlimited_profit(self.problem.system, operation.dispatch)
        return operation

    def solve_feasibly(
        self,
        columns: Sequence[Column],
        rules: Rules,
        focus: Focus,
        gap: float,
        near: Mapping[Column, float] | None = None,
        throughput_price: float = 0.0,
    ) -> tuple[Operation | None, Focus]:
        """Solve, widening the focus until no line is overloaded."""
        for _ in range(MOST_WIDENINGS):
            operation = self.solve(columns, rules, focus, gap, near, throughput_price)
            if operation is None or not overloaded(self.problem.system, operation.dispatch.flow):
                return operation, focus
            focus, before = focus.widened(self.problem.system, self.baseline, operation.dispatch), focus
            if focus.count() == before.count():
                break
        return None, focus


def _rebuild(scenarios: Scenarios, study: Study, baseline: Dispatch, solver: SolverName) -> Master:
    return Master(Problem(System(scenarios), study), baseline, solver)


def _dense_entries(fleet: Fleet, focus: Focus) -> float:
    system, sites = fleet.problem.system, len(set(fleet.units.bus.tolist()))
    ports = np.minimum(focus.free.sum(axis=2), system.ports.shape[1])
    widths = ports + focus.watched.sum(axis=2) + len(system.flows.references) + sites
    per_scenario = (sites * system.steps) ** 2 + 3 * len(fleet.columns) * system.steps**2
    return float(2 * (widths**2).sum() + len(widths) * per_scenario)


def _first_sizes(fleet: Fleet, near: Mapping[Column, float] | None) -> Floats:
    """Each unit's energy to start from: a little above what it had, or its share of a guess at the total."""
    had = near or {}
    total = max(sum(had.values()), 1e-3 * fleet.problem.system.size_mw) if had else fleet.problem.system.size_mw / 3
    least = fleet.rules.least[fleet.candidate, 0]
    return np.maximum([had.get(column, 0.0) for column in fleet.columns], least) + 0.3 * total / len(fleet.columns)
