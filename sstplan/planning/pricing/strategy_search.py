"""Finding the best strategy of each of some candidates at given prices, by cutting planes.

Profit is concave in (soc, dod, capacity), so each solved strategy bounds all others. The most promising is solved
next, until none can matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.planning.machine_code import load_kernels
from sstplan.planning.model.devices import Multipliers
from sstplan.planning.model.problem import Problem
from sstplan.planning.model.rules import Choices
from sstplan.planning.pricing.kernels.arrays import FAR, Goal
from sstplan.stopping import pulse

if TYPE_CHECKING:
    from sstplan.planning.pricing.arbitrage import Arbitrage

RELATIVE_SHARE = 0.4
"""Of a job's relative accuracy, for each solve."""
CUTS_KEPT = 24
PROBE_SHARE = 0.25
"""Where solves are dear, the next is only this share of the way from the best strategy to the most promising one.
The most promising lies at the grid's edge, and a cut from nearer by rules out all that is beyond it too."""


@dataclass(frozen=True, eq=False)
class Job:
    candidate: int
    price: Floats
    """Weighted, by the candidate's node, scenario and step."""
    cost: Floats
    firm: Floats
    """Its `Charges`."""
    absolute: float
    relative: float
    """The search ends when no strategy can beat the best by more than `absolute + relative * |best|`."""
    floor: float = -np.inf
    """A strategy that cannot beat this profit needs no closer look."""
    cuts: Floats | None = None
    """Valid at these prices."""
    hint: int | None = None
    guesses: Sequence[Multipliers] = ()
    """The multipliers of units that run at these prices. If their cuts show that nothing pays, no solve is made."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """What is known of a technology at one bus's prices. Profits are per day, for 1 MWh, less its costs."""

    job: Job
    strategy: int
    profit: float
    upper: float
    """Proven, for every allowed strategy."""
    cuts: Floats


def arbitrage_for(problem: Problem, candidate: int) -> "Arbitrage":
    load_kernels()
    from sstplan.planning.pricing.arbitrage import Arbitrage

    return Arbitrage(problem, candidate)


def best_strategies(problem: Problem, choices: Choices, jobs: Sequence[Job]) -> list[Verdict]:
    verdicts: dict[int, Verdict] = {}

    def kind(row: int) -> tuple[object, ...]:
        return problem.kind[jobs[row].candidate], *problem.ratio[jobs[row].candidate]

    for _, alike in groupby(sorted(range(len(jobs)), key=kind), kind):
        rows = list(alike)
        arbitrage = arbitrage_for(problem, jobs[rows[0]].candidate)
        verdicts |= {
            row: _search(arbitrage, choices.strategies(problem, jobs[row].candidate), jobs[row]) for row in rows
        }
    return [verdicts[row] for row in range(len(jobs))]


def _probe(arbitrage: "Arbitrage", alive: Ints, best: int, promising: int) -> int:
    """Return the strategy to solve next, of those that are `alive`."""
    if not (len(alive) and arbitrage.problem.pricing_is_dear):
        return promising
    levels = arbitrage.grid.levels
    return arbitrage.grid.nearest(levels[best] + PROBE_SHARE * (levels[promising] - levels[best]), alive)


def _search(arbitrage: "Arbitrage", alive: Ints, job: Job) -> Verdict:
    grid, bounds, cuts = arbitrage.grid, np.full(len(alive), FAR), job.cuts
    chosen = job.hint if job.hint is not None and job.hint in alive else int(alive[grid.first_guess(alive)])
    strategy, best, settled, used = chosen, -np.inf, -np.inf, 0
    cutoff, enough, floor = -FAR, -FAR, job.floor
    arbitrage.at(job.price, job.cost, job.firm)
    if free := arbitrage.cuts_from(job.guesses):
        cuts, used = np.array([*free, *([] if cuts is None else cuts)]), len(free) + (0 if cuts is None else len(cuts))
        count, promising, settled = arbitrage.narrow(alive, bounds, cuts, job.absolute, -1)
        alive, bounds = alive[:count], bounds[:count]
        chosen = chosen if chosen in alive else _probe(arbitrage, alive, strategy, promising)
        floor = max(floor, job.absolute)
    while len(alive):
        pulse()
        profit, cut = arbitrage.solve(chosen, Goal(job.absolute / 2, RELATIVE_SHARE * job.relative, max(cutoff, floor)))
        if profit > best:
            strategy, best, slack = chosen, profit, job.absolute + job.relative * abs(profit)
            cutoff, enough = best + slack / 2, best + slack
        cuts = cut[None] if cuts is None else np.concatenate([cut[None], cuts])
        fresh, used = cuts[: len(cuts) - used], len(cuts)
        known = max(enough, floor) if max(best, floor) > -np.inf else FAR
        count, promising, highest = arbitrage.narrow(alive, bounds, fresh, known, chosen)
        alive, bounds, settled = alive[:count], bounds[:count], max(settled, highest)
        chosen = _probe(arbitrage, alive, strategy, promising)
    assert cuts is not None
    return Verdict(replace(job, guesses=()), strategy, best, settled, cuts[:CUTS_KEPT])
