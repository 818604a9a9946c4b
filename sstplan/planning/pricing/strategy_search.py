"""Finding the best strategy of each of some candidates at given prices, by cutting planes.

Profit is concave in (soc, dod, fade), so each solved strategy bounds all others. Every candidate solves its most
promising strategy in each wave, until none can matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import Choices
from sstplan.planning.pricing.arbitrage import Calendar, Trades, cut_constants
from sstplan.planning.pricing.arbitrage_batch import solve_trades
from sstplan.planning.pricing.arbitrage_program import solve_trade

CUTS_KEPT = 24
WAVE_STEPS = 3_000
"""A wave of fewer steps than this is mostly overhead, so it is filled up with further strategies."""
RANKS_TRIED = 60


@dataclass(frozen=True, eq=False)
class Job:
    candidate: int
    price: Floats
    """Weighted, by scenario and step."""
    cost: Floats
    """Per day, of 1 MWh and of 1 MW."""
    cuts: Floats
    """Valid at these prices; there may be none."""
    hint: int | None
    absolute: float
    relative: float
    """The search ends when no strategy can beat the best by more than `absolute + relative * |best|`."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """What is known of a technology at one bus's prices. Profits are per day, for 1 MWh, less its costs."""

    job: Job
    strategy: int
    profit: float
    upper: float
    """Proven, for every allowed strategy."""
    cuts: Floats


def calendar_of(problem: Problem) -> Calendar:
    return Calendar(problem.system.step_hours, problem.window, problem.cycles, problem.age_days)


class _Search:
    def __init__(self, problem: Problem, choices: Choices, job: Job) -> None:
        self.job, self.ratio, grid = job, problem.ratio[job.candidate], problem.grid(job.candidate)
        self.alive: Ints = choices.strategies(problem, job.candidate)
        self.features = grid.features if len(self.alive) == len(grid) else grid.features[:, self.alive]
        self.bounds = np.full(len(self.alive), np.inf)
        self.cuts = list(job.cuts)
        self.profit, self.settled = -np.inf, -np.inf
        for start in range(0, len(job.cuts), 8):
            self._tighten(job.cuts[start : start + 8])
        if job.hint is not None and job.hint in self.alive:
            self.next = int(np.searchsorted(self.alive, job.hint))
        elif self.cuts:
            self.next = int(self.bounds.argmax())
        else:
            self.next = grid.first_guess(self.alive)
        self.strategy = int(self.alive[self.next])

    def _tighten(self, cuts: Floats) -> None:
        constants = cut_constants(cuts, self.job.cost[0], self.job.cost[1], self.ratio)
        np.minimum(self.bounds, (cuts[:, :-2] @ self.features + constants[:, None]).min(axis=0), out=self.bounds)

    def propose(self, count: int) -> Ints:
        """The strategies to solve next: the most promising, and others spread over the ranking of those still alive."""
        if count == 1 or not np.isfinite(self.bounds[0]):
            return np.array([self.next])
        ranks = np.unique(np.geomspace(1, min(len(self.alive), RANKS_TRIED), count).round().astype(int) - 1)
        top = np.argpartition(-self.bounds, ranks)
        return np.unique(np.append(top[ranks[self.profit > -np.inf :]][: count - 1], self.next))

    def learn(self, solved: Ints, profits: Floats, cuts: Floats) -> bool:
        """Take in the solutions of the proposed strategies. Returns whether to go on."""
        self.cuts += list(cuts)
        self._tighten(cuts)
        if profits.max() > self.profit:
            self.profit, self.strategy = float(profits.max()), int(self.alive[solved[profits.argmax()]])
        slack = self.job.absolute + self.job.relative * abs(self.profit)
        going = self.bounds > (self.profit + slack if self.profit > -np.inf else np.inf)
        going[solved] = False
        self.settled = max(self.settled, float(self.bounds[~going].max()))
        self.alive, self.features, self.bounds = self.alive[going], self.features[:, going], self.bounds[going]
        if going.any():
            self.next = int(self.bounds.argmax())
        return bool(going.any())

    def verdict(self) -> Verdict:
        return Verdict(self.job, self.strategy, self.profit, self.settled, np.array(self.cuts[-CUTS_KEPT:]))


def best_strategies(problem: Problem, choices: Choices, jobs: Sequence[Job]) -> list[Verdict]:
    going = searches = [_Search(problem, choices, job) for job in jobs]
    while going:
        count = max(WAVE_STEPS // (len(going) * jobs[0].price.size), 1)
        count = count if all(problem.candidates[job.candidate].technology.envelope is None for job in jobs) else 1
        wave = [(search, search.propose(count)) for search in going]
        columns = [Column(search.job.candidate, int(row)) for search, rows in wave for row in search.alive[rows]]
        profits, cuts = solve_columns(problem, columns, [search.job for search, rows in wave for _ in rows])
        ends = np.cumsum([len(rows) for _, rows in wave])
        going = [
            search
            for (search, rows), end in zip(wave, ends, strict=True)
            if search.learn(rows, profits[end - len(rows) : end], cuts[end - len(rows) : end])
        ]
    return [search.verdict() for search in searches]


def solve_columns(problem: Problem, columns: Sequence[Column], jobs: Sequence[Job]) -> tuple[Floats, Floats]:
    """Each column's profit and cut. A general solver takes those with an envelope or that the batch fails on."""
    calendar, trades = calendar_of(problem), _trades(problem, columns, jobs)
    profits, cuts = np.full(len(jobs), np.nan), np.zeros((len(jobs), len(problem.cycles) + 4))
    plain = np.flatnonzero([problem.candidates[column.candidate].technology.envelope is None for column in columns])
    if len(plain):
        absolute, relative = np.array([job.absolute for job in jobs]), min(job.relative for job in jobs)
        profits[plain], cuts[plain] = solve_trades(calendar, trades.take(plain), absolute[plain] / 2, relative / 8)
    for row in np.flatnonzero(np.isnan(profits)).tolist():
        profits[row], cuts[row] = solve_trade(problem, calendar, columns[row], trades.take(slice(row, row + 1)))
    return profits, cuts


def _trades(problem: Problem, columns: Sequence[Column], jobs: Sequence[Job]) -> Trades:
    candidates = [column.candidate for column in columns]
    costs = np.array([job.cost for job in jobs])
    running = np.array([problem.candidates[each].technology.variable_om_per_mwh for each in candidates])
    return Trades(
        price=np.array([job.price for job in jobs]),
        discharge_cost=running[:, None, None] * problem.system.weight[:, None],
        efficiency=problem.efficiency[candidates],
        keep=problem.keep[candidates],
        limits=np.array([problem.grid(each).limits[row] for each, row in columns]),
        fade=np.array([problem.grid(each).fade[row] for each, row in columns]),
        power_cost=costs[:, 1],
        ratio=problem.ratio[candidates],
        energy_cost=costs[:, 0],
    )
