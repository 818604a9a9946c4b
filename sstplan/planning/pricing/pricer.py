"""Pricing: which units would pay at a solution's prices, and a proven bound on what any of them can earn.

Neighbouring buses and successive rounds have similar prices, so most candidates are settled without a solve, by
carrying another verdict's bound over the difference in prices.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.parallel.threads import in_parts
from sstplan.planning.model.devices import Multipliers
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import Charges, Choices
from sstplan.planning.pricing.cuts import following, most_revenue
from sstplan.planning.pricing.strategy_search import Job, Verdict

SPREADS = (0.6, 0.2, 0.0)
"""In each pass, a candidate waits if one of its technology nearer than this share of its bound is being solved."""
CLOSE_SPREADS = (0.7, 0.3)
"""Further passes of a tightening, as shares of its relative accuracy. At the last, neighbours need no solve."""
COVERED = 0.5
"""A candidate this near to a profitable one, as a share of that profit, would only duplicate it."""
LOOSENESS = 2.7
"""A bound within this many times the accuracy of a profitable neighbour's profit needs no solve of its own."""
PLENTY = 100
"""Once a profit of this many tolerances is found, another round is certain and the last pass is spared."""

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
    def __init__(self, problem: Problem, choices: Choices, price: Floats, charges: Charges, memory: Memory) -> None:
        """`price` is nodal, per MWh."""
        self.problem, self.memory, self.calendar, (self.cost, self.firm) = (
            problem,
            dict(memory),
            problem.calendar,
            charges,
        )
        self.price = np.ascontiguousarray(np.moveaxis(price * problem.system.weight[:, None, None], 2, 0))
        day = problem.system.scenarios.day  # Years are alike, so distances need only their sums.
        by_day = np.stack([self.price[:, day == each].sum(axis=1) for each in np.unique(day)], axis=1)
        self.rises = (following(by_day) - by_day).reshape(len(by_day), -1) / self.calendar.step_hours
        self._distances: dict[int, Floats] = {}
        count = len(problem.candidates)
        self.upper, self.profit = np.full(count, np.inf), np.full(count, -np.inf)
        self.own: dict[int, Verdict] = {}
        self.hints: Mapping[int, int] = {}
        """A strategy to try first, for candidates of which nothing is remembered."""
        self.guesses: Sequence[tuple[int, Multipliers]] = ()
        """The bus and the multipliers of each unit that runs at these prices. They give cuts without a solve."""

        # A donor's bound covers every candidate of its family, unless the node has narrowed the donor's strategies.
        self.fixed = np.array([each.fixed is not None for each in problem.candidates], dtype=bool)
        self.family = np.where(self.fixed, -1 - np.arange(count), problem.kind)
        self.narrowed = set(choices.splits)
        self.donor, self.apart = np.full(count, -1), np.full(count, np.inf)
        """The nearest solved candidate that stands for each, and its distance."""

    def improving(
        self, active: Ints, built: Collection[int], tolerance: Floats, accuracy: float, solve: Solver
    ) -> Pricing:
        """Bound every active candidate, closely enough to show that none earns above `tolerance` if that is so.

        The `built` candidates are solved first and never count as duplicates: a better strategy for a unit is most of
        what a round can gain. A profit or loss that is far from zero is found to within the share `accuracy`.
        """
        self._recall(active, tolerance)
        for spread in SPREADS:
            covered = (self.donor >= 0) & (self.upper <= (1 + LOOSENESS * accuracy) * self.profit[self.donor])
            waiting = self._unsolved(active[(self.upper > tolerance)[active] & ~covered[active]])
            if not waiting or (not spread and (self.profit > PLENTY * tolerance).any()):
                break
            self._solve(self._spread_out(waiting, spread, built), active, tolerance, accuracy, solve)
        paying = np.flatnonzero(self.profit > tolerance / 4).tolist()
        chosen, nearest = [], np.full(len(self.upper), np.inf)
        first, gain = self.problem.first, self.profit / self.problem.daily_cost[:, 0]
        for each in sorted(paying, key=lambda each: (each not in built, first[each], -gain[each])):
            if nearest[each] >= COVERED * self.profit[each] or self.fixed[each] or each in built:
                chosen.append(Column(each, self.own[each].strategy))
                nearest = np.minimum(nearest, self._distance(each))
        upper = np.full(len(self.upper), -np.inf)
        upper[active] = self.upper[active]
        return Pricing(upper, chosen, self.memory)

    def tighten(self, wanted: Ints, tolerance: Floats, relative: float, solve: Solver) -> None:
        """Bring each candidate's bound to within `tolerance + relative * |bound|` of its best profit."""
        self._recall(wanted, np.full(len(self.upper), -np.inf))
        for spread in sorted({*SPREADS, *(share * relative for share in CLOSE_SPREADS)}, reverse=True):
            width = self.upper[wanted] - self._lower(wanted)
            if waiting := self._unsolved(wanted[width > tolerance[wanted] + relative * np.abs(self.upper[wanted])]):
                self._solve(self._spread_out(waiting, spread), wanted, tolerance / 2, relative / 3, solve)

    def find_best(self, groups: Sequence[Sequence[int]], tolerance: Floats, solve: Solver) -> None:
        """Tighten bounds until the highest of each group is within `tolerance` of a profit that can be had."""
        done: set[int] = set()
        for count in (1, 4, 16, 64, len(self.upper)):
            batch: list[int] = []
            floor = np.full(len(self.upper), -np.inf)
            for group in groups:
                floor[group] = best = self.profit[group].max()
                rivals = [each for each in group if each not in done and self.upper[each] > best + tolerance[each]]
                batch += sorted(rivals, key=lambda each: (-self.profit[each], -self.upper[each]))[:count]
            if batch:
                self._solve(batch, np.concatenate(groups), tolerance / 2, 0.0, solve, floor)
                done.update(batch)

    def _unsolved(self, candidates: Ints) -> list[int]:
        return [each for each in candidates.tolist() if each not in self.own]

    def _lower(self, candidates: Ints) -> Floats:
        """A profit that each can have, by running as its donor does."""
        donors, nodes = self.donor[candidates], self.problem.nodes
        change = self.price[nodes[donors]] - self.price[nodes[candidates]]
        lower = self.profit[donors] - self._most_gain(change, self.firm[donors] - self.firm[candidates], candidates)
        return np.where((donors >= 0) & (self.cost[donors] == self.cost[candidates]).all(axis=(1, 2)), lower, -np.inf)

    def _recall(self, active: Ints, enough: Floats) -> None:
        earned = self._in_parts(
            lambda rows: self._most_gain(
                self.price[self.problem.nodes[active[rows]]], self.firm[active[rows]], active[rows]
            ),
            len(active),
        )
        self.upper[active] = earned + self.problem.income[active] + self._most_saving(-self.cost[active], active)
        known = [each for each in active.tolist() if each in self.memory and self.upper[each] > enough[each]]
        self.upper[known] = np.minimum(self.upper[known], self._carried([self.memory[each] for each in known], known))

    def _solve(
        self,
        batch: list[int],
        active: Ints,
        tolerance: Floats,
        relative: float,
        solve: Solver,
        floor: Floats | None = None,
    ) -> None:
        jobs = [self._job(each, float(tolerance[each]), relative) for each in batch]
        for verdict in solve(jobs if floor is None else [replace(job, floor=floor[job.candidate]) for job in jobs]):
            each = verdict.job.candidate
            self.own[each] = self.memory[each] = verdict
            self.upper[each], self.profit[each] = (
                min(self.upper[each], verdict.upper),
                max(self.profit[each], verdict.profit),
            )
            nearer = self._stands_for(each) & (self._distance(each) < self.apart)
            nearer[each] = True
            self.donor[nearer], self.apart[nearer] = each, self._distance(each)[nearer]
        moved = self._unsolved(active[np.isin(self.donor[active], batch)])
        verdicts = [self.own[donor] for donor in self.donor[moved].tolist()]
        for each, verdict, carried in zip(moved, verdicts, self._carried(verdicts, moved), strict=True):
            if carried < self.upper[each] or each not in self.memory:
                self.upper[each], self.memory[each] = min(carried, self.upper[each]), verdict

    def _job(self, candidate: int, tolerance: float, relative: float) -> Job:
        price, firm = self.price[self.problem.nodes[candidate]], self.firm[candidate]
        job = Job(candidate, price, self.cost[candidate], firm, tolerance, relative, hint=self.hints.get(candidate))
        job = replace(job, guesses=[own for bus, own in self.guesses if bus == self.problem.bus[candidate]])
        if (known := self.memory.get(candidate)) is None:
            return job
        cuts = known.cuts.copy()
        cuts[:, :, -2] += self._most_gain((price - known.job.price)[None], (firm - known.job.firm)[None], [candidate])
        return replace(job, cuts=cuts, hint=known.strategy)

    def _carried(self, verdicts: Sequence[Verdict], candidates: list[int]) -> Floats:
        """Verdicts' bounds, moved to the prices and costs of candidates whose strategies they cover."""
        return self._in_parts(lambda rows: self._carry(verdicts[rows], candidates[rows]), len(candidates))

    def _in_parts(self, function: Callable[[slice], Floats], count: int) -> Floats:
        """For so many candidates."""
        return in_parts(function, count, self.price[0].size, self.problem.system.threads)

    def _carry(self, verdicts: Sequence[Verdict], candidates: list[int]) -> Floats:
        price, cost, firm = (
            np.array([getattr(each.job, key) for each in verdicts]) for key in ("price", "cost", "firm")
        )
        gain = self._most_gain(
            self.price[self.problem.nodes[candidates]] - price, self.firm[candidates] - firm, candidates
        )
        return gain + self._most_saving(cost - self.cost[candidates], candidates) + [each.upper for each in verdicts]

    def _most_gain(self, change: Floats, firm: Floats, candidates: Ints | list[int]) -> Floats:
        """From a change in the prices at each candidate's nodes, and in those of firm power."""
        problem, gain = self.problem, most_revenue(self.calendar, change[:, 0], self.problem.leakage[candidates])
        if change.shape[1] > 1:
            gain += (np.maximum(change[:, 1:], 0).sum(axis=(2, 3)) * problem.most_sold[candidates]).sum(axis=1)
        return gain + np.maximum(firm, 0).sum(axis=1) * problem.firm[candidates]

    def _most_saving(self, saving: Floats, candidates: Ints | list[int]) -> Floats:
        """For 1 MWh, from a fall in the cost of sizes."""
        on_power = (saving[:, :, 1:] * self.problem.ratio[candidates][:, None]).max(axis=2)
        return (saving[:, :, 0] + on_power).max(axis=1)

    def _stands_for(self, donor: int) -> np.ndarray:
        return (self.family == self.family[donor]) & (donor not in self.narrowed)

    def _spread_out(self, waiting: list[int], spread: float, first: Collection[int] = ()) -> list[int]:
        if not spread:
            return waiting
        batch, nearest = [], np.full(len(self.upper), np.inf)
        for each in sorted(waiting, key=lambda each: (each not in first, -self.upper[each])):
            if nearest[each] >= spread * abs(self.upper[each]) or each in first:
                batch.append(each)
                nearest = np.where(self._stands_for(each), np.minimum(nearest, self._distance(each)), nearest)
        return batch

    def _distance(self, candidate: int) -> Floats:
        """About the most by which each candidate's revenue can differ from this one's."""
        bus = int(self.problem.bus[candidate])
        if bus not in self._distances:
            self._distances[bus] = np.abs(self.rises - self.rises[bus]).sum(axis=1)[self.problem.bus] / 2
        return self._distances[bus]
