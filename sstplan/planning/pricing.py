"""Pricing: which units would pay at a solution's prices, and a proven bound on what any of them can earn.

Neighbouring buses and successive rounds have similar prices, so most candidates are settled without a solve, by
carrying another verdict's bound over the difference in prices.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.planning.arbitrage import most_revenue
from sstplan.planning.problem import Column, Problem
from sstplan.planning.rules import Choices
from sstplan.planning.strategy_search import Job, Verdict, calendar_of

SPREADS = (0.6, 0.2, 0.0)
"""In each pass, a candidate waits if one of its technology nearer than this share of its bound is being solved."""
COVERED = 0.5
"""A candidate this near to a profitable one, as a share of that profit, would only duplicate it."""

Memory = Mapping[int, Verdict]
"""For each candidate, the verdict that last bounded it: its own, or one for its technology at another bus."""
Solver = Callable[[Sequence[Job]], list[Verdict]]


@dataclass(frozen=True, eq=False)
class Pricing:
    upper: Floats
    """Of each candidate's profit per day for 1 MWh; minus infinity for those that may not be built."""
    columns: list[Column]
    """Profitable ones, best first, without near duplicates."""
    memory: Memory


class Pricer:
    def __init__(self, problem: Problem, choices: Choices, price: Floats, cost: Floats, memory: Memory) -> None:
        """`price` is nodal, per MWh. `cost` is each candidate's daily cost of 1 MWh and 1 MW."""
        self.problem, self.choices, self.cost = problem, choices, cost
        self.calendar = calendar_of(problem)
        self.price = np.ascontiguousarray(np.moveaxis(price * problem.system.weight[:, None, None], 2, 0))
        self.memory = dict(memory)
        self.upper = np.full(len(problem.candidates), np.inf)
        self.own: dict[int, Verdict] = {}
        self.rises = (np.roll(self.price, -1, axis=2) - self.price).reshape(
            len(self.price), -1
        ) / self.calendar.step_hours
        self._distances: dict[int, Floats] = {}

    def improving(self, active: Ints, tolerance: Floats, solve: Solver) -> Pricing:
        """Bound every active candidate, closely enough to show that none earns above `tolerance` if that is so."""
        self._recall(active)
        for spread in SPREADS:
            waiting = [each for each in active[self.upper[active] > tolerance[active]].tolist() if self._matters(each)]
            if not waiting:
                break
            self._solve(self._spread_out(waiting, spread), active, tolerance, 0.3, solve)
        paying = [each for each, verdict in self.own.items() if verdict.profit > tolerance[each] / 4]
        chosen: list[int] = []
        for each in sorted(paying, key=lambda each: -self.own[each].profit / self.problem.daily_cost[each, 0]):
            if all(
                self._distance(other, each) >= COVERED * self.own[each].profit or self._fixed(each) for other in chosen
            ):
                chosen.append(each)
        upper = np.full(len(self.upper), -np.inf)
        upper[active] = self.upper[active]
        return Pricing(upper, [Column(each, self.own[each].strategy) for each in chosen], self.memory)

    def tighten(self, wanted: Ints, tolerance: Floats, relative: float, solve: Solver) -> None:
        """Bring each candidate's bound to within `tolerance + relative * |bound|` of its best profit."""
        self._recall(wanted)
        for spread in SPREADS:
            width = tolerance + relative * np.abs(self.upper)
            waiting = [each for each in wanted.tolist() if self.upper[each] - self._lower(each) > width[each]]
            if waiting := [each for each in waiting if each not in self.own]:
                self._solve(self._spread_out(waiting, spread), wanted, tolerance / 2, relative / 4, solve)

    def find_best(self, groups: Sequence[Sequence[int]], tolerance: Floats, solve: Solver) -> None:
        """Tighten bounds until the highest of each group is within `tolerance` of a profit that can be had."""
        done: set[int] = set()
        for count in (1, 2, 4, 8, 16, 32, len(self.upper)):
            batch: list[int] = []
            for group in groups:
                best = max((self.own[each].profit for each in group if each in done), default=-np.inf)
                rivals = [each for each in group if each not in done and self.upper[each] > best + tolerance[each]]
                batch += sorted(rivals, key=lambda each: -self.upper[each])[:count]
            if batch:
                self._solve(batch, np.concatenate(groups), tolerance / 2, 0.0, solve)
                done.update(batch)

    def _lower(self, candidate: int) -> float:
        """A profit that the candidate can have, by running as the nearest solved one does."""
        near = self._nearest_own(candidate)
        if near is None or not np.array_equal(self.cost[candidate], self.cost[near]):
            return -np.inf
        prices = self.price[self.problem.bus[[near, candidate]]]
        return self.own[near].profit - self._most_gain(prices[0], prices[1], candidate)

    def _recall(self, active: Ints) -> None:
        prices = self.price[self.problem.bus[active]]
        revenue = most_revenue(self.calendar, prices, self.problem.loss_share[active], self.problem.keep[active])
        power = (self.cost[active, 1, None] * self.problem.ratio[active]).min(axis=1)
        self.upper[active] = revenue - self.cost[active, 0] - power
        for each in active.tolist():
            if each in self.memory and self.upper[each] > 0:
                self.upper[each] = min(self.upper[each], self._carried(self.memory[each], each))

    def _solve(self, batch: Sequence[int], active: Ints, tolerance: Floats, relative: float, solve: Solver) -> None:
        for verdict in solve([self._job(each, float(tolerance[each]), relative) for each in batch]):
            each = verdict.job.candidate
            self.own[each] = self.memory[each] = verdict
            self.upper[each] = min(self.upper[each], verdict.upper)
        for each in active.tolist():
            if each not in self.own and (near := self._nearest_own(each)) is not None:
                carried = self._carried(self.own[near], each)
                if carried < self.upper[each] or each not in self.memory:
                    self.upper[each], self.memory[each] = min(carried, self.upper[each]), self.own[near]

    def _job(self, candidate: int, tolerance: float, relative: float) -> Job:
        price, cuts, hint = (
            self.price[self.problem.bus[candidate]].copy(),
            np.empty((0, len(self.calendar.cycles) + 4)),
            None,
        )
        if (known := self.memory.get(candidate)) is not None:
            cuts, hint = known.cuts.copy(), known.strategy
            cuts[:, -2] += self._most_gain(price, known.job.price, candidate)
        return Job(candidate, price, self.cost[candidate], cuts, hint, tolerance, relative)

    def _carried(self, verdict: Verdict, candidate: int) -> float:
        """A verdict's bound, moved to this candidate's prices and costs. Its strategies must include the candidate's."""
        saving = verdict.job.cost - self.cost[candidate]
        gain = self._most_gain(self.price[self.problem.bus[candidate]], verdict.job.price, candidate)
        return float(verdict.upper + gain + saving[0] + (saving[1] * self.problem.ratio[candidate]).max())

    def _most_gain(self, new: Floats, old: Floats, candidate: int) -> float:
        own = slice(candidate, candidate + 1)
        return float(
            most_revenue(self.calendar, (new - old)[None], self.problem.loss_share[own], self.problem.keep[own])[0]
        )

    def _nearest_own(self, candidate: int) -> int | None:
        donors = [each for each in self.own if self._stands_for(each, candidate)]
        return min(donors, key=lambda each: self._distance(each, candidate), default=None)

    def _stands_for(self, donor: int, candidate: int) -> bool:
        """Whether a bound on the donor's strategies covers all of the candidate's."""
        if donor == candidate:
            return True
        alike = self.problem.candidates[donor].technology is self.problem.candidates[candidate].technology
        return alike and donor not in self.choices.splits and not (self._fixed(donor) or self._fixed(candidate))

    def _fixed(self, candidate: int) -> bool:
        return self.problem.candidates[candidate].fixed is not None

    def _matters(self, candidate: int) -> bool:
        if candidate in self.own:
            return False
        near = self._nearest_own(candidate)
        return near is None or self.upper[candidate] > (1.3 + COVERED) * self.own[near].profit

    def _spread_out(self, waiting: Sequence[int], spread: float) -> list[int]:
        if not spread:
            return list(waiting)
        batch: list[int] = []
        for each in sorted(waiting, key=lambda each: -self.upper[each]):
            reach = spread * abs(self.upper[each])
            if not any(self._stands_for(other, each) and self._distance(other, each) < reach for other in batch):
                batch.append(each)
        return batch

    def _distance(self, first: int, second: int) -> float:
        """About the most by which two candidates' revenues can differ."""
        bus = int(self.problem.bus[first])
        if bus not in self._distances:
            self._distances[bus] = np.abs(self.rises - self.rises[bus]).sum(axis=1) / 2
        return float(self._distances[bus][self.problem.bus[second]])
