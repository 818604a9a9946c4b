"""Clearing the network with a fleet in it, by one solver after another until one succeeds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from sstplan.arrays import Floats
from sstplan.parallel.threads import Team, ThreadTeam
from sstplan.planning.model.offers import Kind
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.active_set import ActiveSet, overloaded
from sstplan.planning.subproblem.built_in import BuiltIn, dense_entries
from sstplan.planning.subproblem.fleet import Fleet, Member, fixed_fleet
from sstplan.planning.subproblem.kirchhoff import Kirchhoff
from sstplan.planning.subproblem.market import Market, typical_price
from sstplan.planning.subproblem.solution import Clearing, Operation
from sstplan.solvers import chain
from sstplan.solvers.program import Solution
from sstplan.solvers.staged.program import StagedSolution
from sstplan.stopping import pulse

SolverName = Literal["auto", "piqp", "clarabel", "ipopt"]
Solved = tuple[Operation, StagedSolution]

CHAINS: dict[str, tuple[str, ...]] = {
    "auto": ("piqp", "clarabel"),
    "piqp": ("piqp", "clarabel"),
    "clarabel": ("clarabel", "piqp"),
    "ipopt": ("ipopt", "clarabel", "piqp"),
}
MOST_DENSE_ENTRIES = 350_000_000
"""Beyond this the built-in method would need about 3 GB in one process, and a general solver takes over.
That is only on separate days. On linked ones a general solver needs many times more."""
MOST_WIDENINGS = 30
CREEPING_AFTER = 6
"""After so many widenings all offers are freed. A peak or an upgrade can gain from each of many steps in turn."""
ROUGH_GAP = 0.1
"""Of what the units' energy is worth at a typical price. Half the iterations reach it, and show what a set lacks."""
MOST_GAP = 1e-5
"""A dispatch is solved to this share of that worth. After a looser one, units seem to charge and discharge at once."""
NEGLECTED = 10
"""In gaps: what the held offers may still seem able to save. Freeing them saves about a tenth of that."""
TIE_BREAK = 1e-4
"""The share of a typical price that is put on throughput, to part charging from discharging where that is free."""


class Dispatcher:
    """Gaps and costs are money on an average day, weighted as the system's scenarios are."""

    def __init__(self, system: System, baseline: Clearing, solver: SolverName, price_unit: float | None = None) -> None:
        self.system, self.baseline, self.solver = system, baseline, solver
        self.price_unit = price_unit or typical_price(system, baseline)
        self.least_gap = 1e-10 * float(system.weight.sum()) * system.steps * system.size_mw * self.price_unit
        """About the least duality gap that rounding lets a solver reach."""
        self.team: Team = ThreadTeam(1)
        self.solves = 0

    def market(self, active_set: ActiveSet) -> Market:
        return Market(self.system, self.price_unit, active_set.free, self.baseline.output, self.system.periods.offers)

    def clear(self, fleet: Fleet, active_set: ActiveSet, gap: float, earlier: Solved | None = None) -> Solved | None:
        """Within the active set; None if every solver fails. `earlier` is the same fleet's, within another."""
        solved = earlier and self.built_in(fleet, active_set, gap, earlier)
        if (solved := solved or self.built_in(fleet, active_set, gap)) is None:
            self.solves += 1
            model = Kirchhoff(fleet.market, fleet)
            outcome = chain.solve(
                model.program, CHAINS[self.solver], max(gap, self.least_gap) / fleet.market.money_unit
            )
            solved = model.operation(outcome) if isinstance(outcome, Solution) else None
        return solved

    def built_in(self, fleet: Fleet, active_set: ActiveSet, gap: float, earlier: Solved | None = None) -> Solved | None:
        linked = self.system.scenarios.length > 1
        room = np.inf if linked else MOST_DENSE_ENTRIES * min(self.team.memories, len(self.system.weight))
        if self.solver != "auto" or dense_entries(fleet, active_set.free, active_set.watched) > room:
            return None
        self.solves += 1
        gap = max(gap, self.least_gap) / fleet.market.money_unit
        near, solution = (earlier[0].clearing, earlier[1]) if earlier else (self.baseline, None)
        return BuiltIn(fleet, active_set.watched).solve(near, gap, self.team, pulse, solution)

    def dispatch(
        self,
        members: Sequence[Member],
        sizes: Floats,
        gap: float,
        active_set: ActiveSet | None = None,
        earlier: Solved | None = None,
    ) -> tuple[Solved | None, ActiveSet]:
        """Return the best dispatch of units of these energies and powers, and the active set as wide as that took.

        It starts from `earlier`, a dispatch of the same units on the same days, perhaps of another year.
        """
        system, solved = self.system, earlier
        enough = max(gap, self.least_gap) * NEGLECTED
        gap = min(gap, MOST_GAP * self._worth(sizes)) if members else gap
        if active_set is None:
            active_set = ActiveSet.first(system, self.baseline)
            solved, active_set = (solved, active_set) if solved else self.roughly(members, sizes, gap, active_set)
        for attempt in range(MOST_WIDENINGS):
            if attempt == CREEPING_AFTER:
                active_set = replace(active_set, free=active_set.free | (system.offers.kind != Kind.LOST_LOAD))
            fleet = fixed_fleet(self.market(active_set), members, sizes, self.baseline)
            if (solved := self.clear(fleet, active_set, gap, solved if members else None)) is None:
                if active_set.free.all():
                    break
                active_set = replace(active_set, free=np.ones_like(active_set.free))
                continue
            clearing = solved[0].clearing
            if not overloaded(system, clearing.level) and active_set.neglected(system, clearing).sum() <= enough:
                return solved, active_set
            active_set, before = active_set.widened(system, self.baseline, clearing), active_set
            if active_set.count() == before.count():
                return None if overloaded(system, clearing.level) else solved, active_set
        return None, active_set

    def _worth(self, sizes: Floats) -> float:
        """Return what the units' energy is worth at a typical price, weighted as the scenarios are."""
        return float(sizes[:, 0].sum() * self.price_unit * self.system.scenarios.probability.sum())

    def roughly(
        self, members: Sequence[Member], sizes: Floats, gap: float, active_set: ActiveSet
    ) -> tuple[Solved | None, ActiveSet]:
        """Return a rough solve to start from, and the set with what that shows it to lack. A full set needs none."""
        system = self.system
        if not members or active_set.free[:, :, system.offers.kind != Kind.LOST_LOAD].all():
            return None, active_set
        fleet = fixed_fleet(self.market(active_set), members, sizes, self.baseline)
        solved = self.built_in(fleet, active_set, max(gap, ROUGH_GAP * self._worth(sizes)))
        return solved, active_set.widened(system, self.baseline, solved[0].clearing) if solved else active_set
